use clap::Args;
use gacl_engine::Policy;

use crate::options::Global;
use crate::output::{self, CommandResult, DONE};
use crate::progress::Step;
use crate::source::Source;

#[derive(Args)]
pub struct Export {
    /// A past revision, instead of the current one
    #[arg(long, conflicts_with = "file")]
    revision: Option<u64>,
}

impl Export {
    pub async fn run(self, global: &Global) -> CommandResult {
        let step = Step::start("exporting");
        let policy = match self.revision {
            Some(revision) => global.admin()?.export(Some(revision)).await?,
            None => Source::open(global, 0)?.policy().await?,
        };
        drop(step);
        print(global, &policy)
    }
}

pub fn print(global: &Global, policy: &Policy) -> CommandResult {
    let step = Step::start("writing");
    let text = if global.json { policy.to_json() } else { policy.to_yaml() };
    drop(step);
    output::raw(&text)?;
    DONE
}
