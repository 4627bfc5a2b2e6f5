//! Making a write, and showing its reply.

use gacl_engine::{Mutation, WriteResult};

use super::diff;
use crate::options::{Global, Writing};
use crate::output::{self, CommandResult, DONE};

const MOST_DELETED_SHOWN: usize = 50;
const MOST_CONFLICTS_SHOWN: usize = 50;

pub async fn write(
    global: &Global,
    writing: &Writing,
    mutations: impl IntoIterator<Item = Mutation>,
) -> CommandResult {
    show(
        global,
        writing,
        &global.admin()?.write_with(mutations, writing.options()).await.map_err(without_paths)?,
    )
}

/// A field's path in a request that the user never saw would only confuse.
pub fn without_paths(error: gacl_client::Error) -> anyhow::Error {
    match error {
        gacl_client::Error::Rejected(error) => {
            anyhow::anyhow!(error.faults().iter().map(|fault| &*fault.message).collect::<Vec<_>>().join("\n"))
        }
        error => error.into(),
    }
}

pub fn show(global: &Global, writing: &Writing, result: &WriteResult) -> CommandResult {
    if global.json {
        output::json(result)?;
        return DONE;
    }
    let changes = output::count(result.change_count, "change");
    match &result.diff {
        Some(diff) => diff::show(diff).and_then(|()| say!("dry run: nothing was written")),
        None if writing.dry_run => say!("dry run of {changes}: nothing was written"),
        None if result.replayed => {
            say!("revision {}: {changes}, made earlier with this request id", result.revision)
        }
        None if result.change_count == 0 => say!("no change; still at revision {}", result.revision),
        None => {
            let shown = &result.deleted[..result.deleted.len().min(MOST_DELETED_SHOWN)];
            for key in shown {
                say!("deleted {key}")?;
            }
            if result.deleted_count > shown.len() as u64 {
                say!("deleted {} more", result.deleted_count - shown.len() as u64)?;
            }
            say!("revision {}: {changes}", result.revision)
        }
    }?;
    output::flush()?;
    for warning in &result.warnings {
        note!("warning: {warning}");
    }
    if let Some(found) = &result.conflicts {
        let (shown, rest) = found.conflicts.split_at(found.conflicts.len().min(MOST_CONFLICTS_SHOWN));
        for conflict in shown {
            note!("warning: conflict: {conflict}");
        }
        if !rest.is_empty() {
            note!("warning: and {}; --json has them all", output::count(rest.len(), "more conflict"));
        }
        if !found.is_complete {
            note!("warning: the search for conflicts was cut short; `gacl conflicts` looks further");
        }
    }
    DONE
}
