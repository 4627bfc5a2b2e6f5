use clap::{Args, Subcommand};
use gacl_engine::{Entity, Key, Kind, Name, Record};

use super::entity::EntityCommand;
use super::record;
use crate::options::{Global, Writing};
use crate::output::CommandResult;

#[derive(Subcommand)]
pub enum RoleCommand {
    #[command(flatten)]
    Entity(Box<EntityCommand>),
    /// Make it include more actions or roles
    Include(Inclusion),
    /// Make it stop including some
    Exclude(Inclusion),
}

#[derive(Args)]
pub struct Inclusion {
    role: String,
    #[arg(required = true, value_name = "ACTION")]
    actions: Vec<String>,
    #[command(flatten)]
    writing: Writing,
}

impl RoleCommand {
    pub async fn run(self, global: &Global) -> CommandResult {
        let (Inclusion { role, actions, writing }, is_included) = match self {
            Self::Entity(command) => return command.run(global, Kind::Action, true).await,
            Self::Include(inclusion) => (inclusion, true),
            Self::Exclude(inclusion) => (inclusion, false),
        };
        let actions: Vec<Name> = actions.iter().map(Name::from).collect();
        let change = |record| {
            let Record::Entity(mut entity @ Entity { is_group: true, .. }) = record else {
                anyhow::bail!("{role:?} is an action, not a role");
            };
            if is_included {
                entity.includes.extend_from_slice(&actions);
            } else if let Some(stray) = actions.iter().find(|action| !entity.includes.contains(action)) {
                // A misspelt name, or one that comes through another role, must not pass for excluded.
                anyhow::bail!(
                    "{role:?} does not itself include {stray:?}; it includes {}",
                    entity.includes.join(", ")
                );
            } else {
                entity.includes.retain(|action| !actions.contains(action));
            }
            Ok(vec![entity.into()])
        };
        record::edit(global, &writing, &Key::Entity(Kind::Action, Name::from(&role)), change).await
    }
}
