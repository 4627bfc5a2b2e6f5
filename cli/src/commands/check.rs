use std::path::PathBuf;

use anyhow::bail;
use clap::Args;
use gacl_client::Replica;
use gacl_engine::{Decision, Facts};

use super::check_stream;
use crate::options::{self, Asking, Global, Staleness};
use crate::output::{self, CommandResult, Tone};
use crate::source::Source;

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    question: Question,
    /// Answer from a replica in this process
    #[arg(long, conflicts_with = "file")]
    local: bool,
    /// Read one JSON check a line, and print one JSON answer a line
    #[arg(long, conflicts_with_all = ["names", "guest", "context", "subject_attributes", "resource_attributes", "subject_groups", "resource_groups"])]
    stdin: bool,
    /// With --local: how long to keep answering when cut off, or `unlimited`
    #[arg(long, env = "GACL_MAX_STALENESS", default_value = "5m", value_name = "DURATION", value_parser = options::staleness)]
    max_staleness: Staleness,
    /// With --local: keep the policy in this file, to start from while no server answers
    #[arg(long, env = "GACL_CACHE", value_name = "FILE")]
    cache: Option<PathBuf>,
}

/// A check as `check` and `explain` take it.
#[derive(Args)]
pub struct Question {
    /// SUBJECT ACTION [RESOURCE]
    #[arg(num_args = 0..=3, value_name = "NAME")]
    names: Vec<String>,
    /// Ask without a subject, as the realm's guest
    #[arg(long)]
    guest: bool,
    #[command(flatten)]
    pub asking: Asking,
}

impl Question {
    pub fn to_check<'a>(&'a self, facts: &'a Option<Facts>) -> anyhow::Result<gacl_engine::Check<'a>> {
        let mut names = self.names.iter().map(String::as_str);
        let subject = if self.guest { None } else { names.next() };
        let (Some(action), resource, None) = (names.next(), names.next(), names.next()) else {
            bail!("expected SUBJECT ACTION [RESOURCE], or --guest ACTION [RESOURCE]");
        };
        Ok(gacl_engine::Check::new(subject, action).on(resource).with(facts.as_ref()))
    }
}

impl Check {
    pub async fn run(self, global: &Global) -> CommandResult {
        let is_inherited = std::env::var_os("GACL_CACHE").is_some();
        if self.cache.is_some() && !self.local && !is_inherited {
            bail!("--cache needs --local");
        }
        if self.stdin {
            return check_stream::run(&self.source(global).await?).await;
        }
        let facts = self.question.asking.facts();
        let check = self.question.to_check(&facts)?;
        let decision = self.source(global).await?.check(check).await?;
        if global.json { output::json(&decision) } else { show(&decision) }?;
        Ok(output::exit_code(decision.allowed))
    }

    async fn source(&self, global: &Global) -> anyhow::Result<Source> {
        let at_least = self.question.asking.at_least;
        if !self.local {
            return Source::open(global, at_least);
        }
        let mut config = global.config()?.max_staleness(self.max_staleness.0);
        if let Some(path) = &self.cache {
            config = config.cache_file(path);
        }
        let replica = Replica::connect(config).await?;
        match tokio::time::timeout(std::time::Duration::from_secs(3), replica.wait_for(at_least)).await {
            Ok(waited) => Ok(waited.map(|()| Source::Local(replica))?),
            Err(_) => bail!("the realm is at revision {}, not yet at {at_least}", replica.revision()),
        }
    }
}

pub fn verdict(allowed: bool) -> &'static str {
    if allowed { "allow" } else { "deny" }
}

fn show(decision: &Decision) -> std::io::Result<()> {
    let mut details = vec![
        decision.rule.as_ref().map_or_else(|| "no rule matches".to_owned(), |rule| format!("rule {rule}")),
    ];
    details.extend(decision.value.as_ref().map(|value| format!("value {value}")));
    if decision.conflict {
        details.push("in a conflict".to_owned());
    }
    warn_of_condition(decision);
    output::line(Tone::of(decision.allowed), verdict(decision.allowed), &format!(" ({})", details.join(", ")))
}

pub fn warn_of_condition(decision: &Decision) {
    if let Some(error) = &decision.condition_error {
        note!("warning: a condition failed, in {error}");
    }
}
