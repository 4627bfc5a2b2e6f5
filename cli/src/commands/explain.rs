use clap::Args;
use gacl_engine::{Explanation, Outcome as RuleOutcome};

use super::check::{Question, verdict, warn_of_condition};
use crate::options::Global;
use crate::output::{self, CommandResult, Tone};
use crate::source::Source;

#[derive(Args)]
pub struct Explain {
    #[command(flatten)]
    question: Question,
}

impl Explain {
    pub async fn run(self, global: &Global) -> CommandResult {
        let facts = self.question.asking.facts();
        let check = self.question.to_check(&facts)?;
        let explanation = Source::open(global, self.question.asking.at_least)?.explain(check).await?;
        if global.json { output::json(&explanation) } else { show(&explanation) }?;
        Ok(output::exit_code(explanation.decision.allowed))
    }
}

fn show(
    Explanation { decision, strategy, summary, candidates, omitted, .. }: &Explanation,
) -> std::io::Result<()> {
    warn_of_condition(decision);
    output::line(
        Tone::of(decision.allowed),
        verdict(decision.allowed),
        &format!(" ({summary}; strategy {strategy})"),
    )?;
    for candidate in candidates {
        say!("")?;
        let tone = Tone::of(decision.allowed).filter(|_| candidate.outcome == RuleOutcome::Decided);
        output::line(tone, &candidate.rule.id, &format!(" {}", candidate.reason))?;
        say!("  rule      {}", candidate.rule)?;
        for (side, path) in [
            ("subject", &candidate.subject_path),
            ("action", &candidate.role_path),
            ("resource", &candidate.resource_path),
        ] {
            if !path.is_empty() {
                say!("  {side:9} {}", path.join(" → "))?;
            }
        }
    }
    if *omitted > 0 { say!("\u{2026} and {}", output::count(*omitted, "older rule")) } else { Ok(()) }
}
