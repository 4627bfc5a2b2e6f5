use clap::Args;

use super::written;
use crate::options::{Global, Writing};
use crate::output::{self, CommandResult, DONE};
use crate::source::all_pages;

#[derive(Args)]
pub struct Log {
    /// The most revisions to show, newest first
    #[arg(long, short = 'n', default_value_t = 50)]
    limit: usize,
}

impl Log {
    pub async fn run(self, global: &Global) -> CommandResult {
        let admin = global.admin()?;
        let size = self.limit.clamp(1, 500) as u32;
        let revisions =
            all_pages(Some(self.limit), async |token| admin.list_revisions_by(size, &token).await).await?;
        if global.json {
            output::json(&revisions)?;
            return DONE;
        }
        for entry in revisions {
            let mut columns = vec![
                format!("{:>6}", entry.revision),
                format!("{:.0}", entry.time.unwrap_or_default()),
                output::count(entry.change_count, "change"),
            ];
            let optional = [("by ", entry.caller), ("as ", entry.acting_as), ("", entry.message)];
            columns.extend(
                optional
                    .into_iter()
                    .filter(|(_, text)| !text.is_empty())
                    .map(|(word, text)| format!("{word}{text}")),
            );
            say!("{}", columns.join("  "))?;
        }
        DONE
    }
}

#[derive(Args)]
pub struct Rollback {
    revision: u64,
    #[command(flatten)]
    writing: Writing,
}

impl Rollback {
    pub async fn run(self, global: &Global) -> CommandResult {
        let mut options = self.writing.options();
        if options.message.is_empty() {
            options.message = format!("rollback to revision {}", self.revision);
        }
        written::show(global, &self.writing, &global.admin()?.rollback(self.revision, options).await?)
    }
}
