use clap::Subcommand;
use gacl_client::Client;
use serde_json::json;

use super::record;
use crate::options::Global;
use crate::output::{self, CommandResult, DONE, count};

#[derive(Subcommand)]
pub enum RealmCommand {
    /// Create an empty realm
    Add {
        name: String,
        /// Succeed if it exists
        #[arg(long)]
        if_missing: bool,
    },
    /// Show a realm's revision and size. For its settings, see `gacl settings`
    Get { name: Option<String> },
    /// Rename a realm. Its history is dropped only if an earlier realm of the new name had got as far
    Rename { name: String, new_name: String },
    /// Delete a realm and its history
    #[command(visible_alias = "delete")]
    Remove {
        name: String,
        /// Even if it holds records
        #[arg(long)]
        cascade: bool,
    },
    /// List the realms
    List,
}

impl RealmCommand {
    pub async fn run(self, global: &Global) -> CommandResult {
        let admin = global.admin()?;
        let (name, outcome) = match self {
            Self::Add { name, if_missing } => {
                let outcome = if admin.create_realm(&name, if_missing).await? { "created" } else { "exists" };
                (name, outcome)
            }
            Self::Rename { name, new_name } => {
                admin.rename_realm(&name, &new_name).await.map(|()| (new_name, "renamed"))?
            }
            Self::Remove { name, cascade } => {
                admin.delete_realm(&name, cascade).await.map(|()| (name, "deleted"))?
            }
            Self::Get { name } => {
                let client = Client::new(global.config()?.realm(name.as_ref().unwrap_or(&global.realm)))?;
                return record::show_fields(global, &serde_json::to_value(client.realm().await?)?);
            }
            Self::List => {
                return record::show_list(global, &admin.list_realms().await?, |realm| {
                    let sizes = [
                        count(realm.subjects, "subject"),
                        count(realm.resources, "resource"),
                        count(realm.rules, "rule"),
                    ];
                    format!("{}  revision {}, {}", realm.name, realm.revision, sizes.join(", "))
                });
            }
        };
        if global.json {
            output::json(&json!({"realm": name, "outcome": outcome}))
        } else {
            say!("realm {name}: {outcome}")
        }?;
        DONE
    }
}
