use gacl_client::{Error, Replica};
use gacl_engine::{Change, Policy, RecordChange};
use serde_json::json;

use crate::options::Global;
use crate::output::{self, CommandResult, DONE};

pub async fn run(global: &Global) -> CommandResult {
    let replica = Replica::connect(global.config()?).await?;
    let mut updates = replica.updates();
    let mut previous = Policy::default();
    while let Some(update) = updates.next().await {
        let update = match update {
            Err(error @ Error::Stale { .. }) => {
                note!("warning: {error}");
                continue;
            }
            update => update?,
        };
        let policy = update.policy();
        let revision = update.policy().revision();
        match update.changes() {
            None if global.json => output::json(
                &json!({"revision": revision, "snapshot": true, "changes": policy.records().map(Change::Put).collect::<Vec<_>>()}),
            ),
            Some(changes) if global.json => {
                output::json(&json!({"revision": revision, "snapshot": false, "changes": changes}))
            }
            None => {
                say!("revision {revision}: snapshot of {}", output::count(policy.records().count(), "record"))
            }
            Some(changes) => {
                for change in changes {
                    let mut shown = RecordChange::default();
                    shown.key = change.key();
                    shown.before = previous.get(&shown.key);
                    shown.after = policy.get(&shown.key);
                    say!("revision {revision}: {shown}")?;
                }
                Ok(())
            }
        }?;
        output::flush()?;
        previous = policy.clone();
    }
    DONE
}
