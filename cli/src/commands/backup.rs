use std::path::PathBuf;

use clap::Args;

use crate::options::Global;
use crate::output::{self, CommandResult, DONE};
use crate::progress::Step;

#[derive(Args)]
pub struct Backup {
    /// The file to write; it is replaced only by a whole backup
    #[arg(value_name = "FILE")]
    path: PathBuf,
}

impl Backup {
    pub async fn run(self, global: &Global) -> CommandResult {
        let step = Step::start("saving");
        let realms = of_every_realm(global)?.backup(&self.path).await?;
        drop(step);
        show(global, "saved", &realms)
    }
}

#[derive(Args)]
pub struct Restore {
    /// A file that `gacl backup` wrote
    #[arg(value_name = "FILE")]
    path: PathBuf,
    /// Overwrite realms that have been written to, and drop their history
    #[arg(long)]
    replace: bool,
}

impl Restore {
    pub async fn run(self, global: &Global) -> CommandResult {
        let step = Step::start("restoring");
        let realms = of_every_realm(global)?.restore(&self.path, self.replace).await?;
        drop(step);
        show(global, "restored", &realms)
    }
}

fn of_every_realm(global: &Global) -> anyhow::Result<gacl_client::Admin> {
    anyhow::ensure!(
        global.realm == "default",
        "backup and restore cover every realm, so they take no --realm or GACL_REALM"
    );
    global.admin()
}

fn show(global: &Global, verb: &str, realms: &[String]) -> CommandResult {
    if global.json {
        output::json(&serde_json::json!({"realms": realms}))
    } else {
        say!("{verb} {}: {}", output::count(realms.len(), "realm"), realms.join(", "))
    }?;
    DONE
}
