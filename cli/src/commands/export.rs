use clap::Args;
use gacl_engine::Policy;

use crate::options::Global;
use crate::output::{self, DONE, Outcome};
use crate::source::Source;

#[derive(Args)]
pub struct Export {
    /// A past revision, instead of the current one
    #[arg(long, conflicts_with = "file")]
    revision: Option<u64>,
}

impl Export {
    pub async fn run(self, global: &Global) -> Outcome {
        let policy = match self.revision {
            Some(revision) => global.admin()?.export(Some(revision)).await?,
            None => Source::open(global, 0)?.policy().await?,
        };
        print(global, &policy)
    }
}

pub fn print(global: &Global, policy: &Policy) -> Outcome {
    output::raw(&if global.json { policy.to_json() } else { policy.to_yaml() })?;
    DONE
}
