use std::path::PathBuf;

use clap::Args;
use gacl_client::Error;

use super::written;
use crate::options::{Global, Writing};
use crate::output::CommandResult;
use crate::progress::Step;
use crate::source::{in_file, read_policy_file};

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
    pub async fn run(self, global: &Global) -> CommandResult {
        let admin = global.admin()?;
        let reading = Step::start("reading");
        let file = read_policy_file(&self.path)?;
        drop(reading);
        let is_new_realm = self.create_realm && admin.create_realm(&global.realm, true).await?;
        let document = file.to_document().prune(self.prune).allow_wipe(self.allow_wipe);
        let applying = Step::start("applying");
        let applied = admin.apply(document, self.writing.options()).await;
        drop(applying);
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
