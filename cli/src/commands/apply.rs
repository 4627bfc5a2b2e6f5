use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use gacl_client::Error;

use super::written;
use crate::options::{Global, Writing};
use crate::output::Outcome;
use crate::source::{in_file, read_policy_file};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct Apply {
    /// The policy file, or - for standard input
    #[arg(value_name = "FILE")]
    path: PathBuf,
    /// Make the realm equal the file, deleting what the file lacks
    #[arg(long)]
    prune: bool,
    /// Let --prune remove all of the realm's rules
    #[arg(long, requires = "prune")]
    allow_wipe: bool,
    /// Create the realm if it does not exist
    #[arg(long, conflicts_with = "dry_run")]
    create_realm: bool,
    #[command(flatten)]
    writing: Writing,
}

impl Apply {
    pub async fn run(self, global: &Global) -> Outcome {
        let admin = global.admin()?;
        let reading = progress(format!("reading {}", self.path.display()));
        let file = read_policy_file(&self.path)?;
        reading.abort();
        let is_new_realm = self.create_realm && admin.create_realm(&global.realm, true).await?;
        let document = file.to_document().prune(self.prune).allow_wipe(self.allow_wipe);
        let applying = progress(format!("applying {} records", document.records.len()));
        let applied = admin.apply(document, self.writing.options()).await;
        applying.abort();
        if is_new_realm && matches!(applied, Err(Error::Rejected(_))) {
            // Without cascade, so that it stays if someone else has written to it.
            let _ = admin.delete_realm(&global.realm, false).await;
        } else if is_new_realm {
            note!("created the realm {}", global.realm);
        }
        match applied {
            Ok(result) => written::show(global, &self.writing, &result),
            Err(Error::Rejected(error)) if error.faults().iter().any(|fault| !fault.field.is_empty()) => {
                Err(in_file(&self.path, &file.locate(error)))
            }
            Err(Error::RealmNotFound(message)) => anyhow::bail!("{message}; to make it, add --create-realm"),
            Err(error) => Err(error.into()),
        }
    }
}

/// Silent unless the step takes long.
fn progress(step: String) -> tokio::task::JoinHandle<()> {
    let since = Instant::now();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(PROGRESS_INTERVAL).await;
            note!("{step}… {:.0?}", since.elapsed());
        }
    })
}
