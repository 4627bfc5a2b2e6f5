use gacl_client::{Error, Replica};
use gacl_engine::{Change, Policy, RecordChange};
use serde_json::json;

use crate::options::Global;
use crate::output::{self, DONE, Outcome};

pub async fn run(global: &Global) -> Outcome {
    let replica = Replica::connect(global.config()?).await?;
    let (mut updates, mut previous) = (replica.updates(), Policy::default());
    while let Some(update) = updates.next().await {
        let update = match update {
            Err(error @ Error::Stale { .. }) => {
                note!("warning: {error}");
                continue;
            }
            update => update?,
        };
        let (policy, revision) = (update.policy(), update.policy().revision());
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
            Some(changes) => changes.iter().try_for_each(|change| {
                let mut shown = RecordChange::default();
                shown.key = change.key();
                (shown.before, shown.after) = (previous.get(&shown.key), policy.get(&shown.key));
                say!("revision {revision}: {shown}")
            }),
        }?;
        output::flush()?;
        previous = policy.clone();
    }
    DONE
}
