use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::Args;
use gacl_server::Verification;

use crate::options::Global;
use crate::output::{self, CommandResult, DONE, Tone, count};
use crate::progress::Step;

#[derive(Args)]
pub struct Verify {
    /// A stopped server's data folder, a postgres:// URL, or a backup file
    place: String,
    /// Save the newest sound revision of each realm to this new backup file
    #[arg(long, value_name = "FILE")]
    salvage: Option<PathBuf>,
}

impl Verify {
    pub async fn run(self, global: &Global) -> CommandResult {
        if let Some(path) = &self.salvage {
            ensure!(!path.exists(), "{} exists; give --salvage a new file", path.display());
        }
        let step = Step::start("verifying");
        let found = Verification::of(&self.place).await?;
        drop(step);
        if global.json {
            output::json(&found)?;
        } else {
            for realm in &found.realms {
                output::line(
                    Tone::of(true),
                    "sound",
                    &format!(": realm {:?} at revision {}", realm.name, realm.revision),
                )?;
            }
            for fault in &found.faults {
                output::line(Tone::of(false), "damaged", &format!(": {fault}"))?;
            }
        }
        output::flush()?;
        if !found.has_digests && found.faults.is_empty() {
            note!("it has format 1, without digests, so this shows only that it can be read");
        }
        let Some(path) = self.salvage else {
            return if found.faults.is_empty() { DONE } else { Ok(ExitCode::from(2)) };
        };
        ensure!(!found.realms.is_empty(), "no realm is sound; restore a backup");
        found.save(&path).with_context(|| format!("cannot write {}", path.display()))?;
        note!(
            "saved {} to {}, for `gacl restore` on a server with a new store",
            count(found.realms.len(), "realm"),
            path.display()
        );
        if !found.faults.is_empty() {
            note!("what was lost may have revoked a right; check before you serve it");
        }
        DONE
    }
}
