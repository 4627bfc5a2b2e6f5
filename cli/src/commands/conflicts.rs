use clap::Args;

use super::diff::effort;
use crate::options::Global;
use crate::output::{self, CommandResult, DONE, Tone};
use crate::source::Source;

#[derive(Args)]
pub struct Conflicts {
    /// List everything, however long the search takes
    #[arg(long)]
    all: bool,
}

impl Conflicts {
    pub async fn run(self, global: &Global) -> CommandResult {
        let found = match Source::open(global, 0)? {
            Source::Server(client) if !self.all => client.list_conflicts().await?,
            source => source.policy().await?.conflicts(effort(self.all)),
        };
        if global.json {
            output::json(&found)?;
            return DONE;
        }
        for conflict in &found.conflicts {
            output::line(Some(Tone::Warning), "conflict", &format!(": {conflict}"))?;
            say!("  to resolve it, do one of these:")?;
            for remedy in &conflict.remedies {
                say!("  - {}", remedy.description)?;
            }
        }
        if !found.is_complete {
            say!("the search was cut short, so there may be more; --all has no bound")?;
        } else if found.conflicts.is_empty() {
            say!("no conflicts")?;
        }
        DONE
    }
}
