//! One module for each command, or for each family of them.

mod apply;
mod backup;
mod check;
mod check_stream;
mod conflicts;
mod diff;
mod entity;
mod explain;
mod export;
mod grant;
mod history;
mod import;
mod lookup;
mod realm;
mod record;
mod role;
mod rule;
mod section;
mod serve;
mod settings;
mod sql;
mod test;
mod token;
mod tree;
mod verify;
mod watch;
mod written;

use clap::{CommandFactory, Subcommand};
use gacl_engine::Kind;

use crate::logging::{self, LogFormat};
use crate::options::Global;
use crate::output::{self, CommandResult, DONE};

#[derive(Subcommand)]
pub enum Command {
    /// Run a server
    Serve(serve::Serve),
    /// May a subject do an action, optionally on a resource?
    Check(check::Check),
    /// Decide a check, and say why
    Explain(explain::Explain),
    /// List the subjects that may do an action
    Who(lookup::Who),
    /// List the resources on which a subject may do an action
    What(lookup::What),
    /// List the actions that a subject may do
    Can(lookup::Can),
    /// Print a SQL condition for the rows of a table on which a subject may do an action
    Sql(sql::Sql),
    /// Merge a policy file into the realm, as one write
    Apply(apply::Apply),
    /// Print the realm as a policy file
    Export(export::Export),
    /// Run the tests in policy files, offline
    Test(test::Test),
    /// Show what differs between two policies, and who gains or loses
    Diff(diff::Diff),
    /// List the checks that only the age of two rules decides
    Conflicts(conflicts::Conflicts),
    /// Draw the groups and their members, with their rules
    Tree(tree::Tree),
    /// Print each change as it happens
    Watch,
    /// Show the history
    Log(history::Log),
    /// Restore an earlier revision, as a new one
    Rollback(history::Rollback),
    /// Give a subject actions on a resource, or deny them
    Grant(grant::Grant),
    /// Take granted actions back
    Revoke(grant::Revoke),
    /// Add, list and change subjects
    #[command(subcommand)]
    Subject(entity::GroupedCommand),
    /// Add, list and change groups of subjects
    #[command(subcommand)]
    SubjectGroup(entity::GroupedCommand),
    /// Add, list and change resources
    #[command(subcommand)]
    Resource(entity::GroupedCommand),
    /// Add, list and change groups of resources
    #[command(subcommand)]
    ResourceGroup(entity::GroupedCommand),
    /// Add, list and change actions
    #[command(subcommand)]
    Action(entity::EntityCommand),
    /// Add, list and change roles, which are named sets of actions
    #[command(subcommand)]
    Role(role::RoleCommand),
    /// Add, search and change rules
    #[command(subcommand)]
    Rule(rule::RuleCommand),
    /// Add, list and change sections
    #[command(subcommand)]
    Section(section::SectionCommand),
    /// Show or change the realm's settings
    Settings(settings::Settings),
    /// Add, list, rename and remove realms
    #[command(subcommand)]
    Realm(realm::RealmCommand),
    /// Make and remove the entries of a tokens file
    #[command(subcommand)]
    Token(token::TokenCommand),
    /// Print another system's policy as a policy file
    #[command(subcommand)]
    Import(import::Import),
    /// Save every realm to a file
    Backup(backup::Backup),
    /// Put back the realms of a backup
    Restore(backup::Restore),
    /// Check a data folder, a database or a backup for damage
    Verify(verify::Verify),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Command {
    pub async fn run(self, global: &Global) -> CommandResult {
        if !matches!(self, Self::Serve(_)) {
            logging::start(LogFormat::Text, "warn")?;
        }
        match self {
            Self::Serve(command) => command.run(global).await,
            Self::Verify(command) => command.run(global).await,
            Self::Check(command) => command.run(global).await,
            Self::Explain(command) => command.run(global).await,
            Self::Who(command) => command.run(global).await,
            Self::What(command) => command.run(global).await,
            Self::Can(command) => command.run(global).await,
            Self::Sql(command) => command.run(global).await,
            Self::Apply(command) => command.run(global).await,
            Self::Export(command) => command.run(global).await,
            Self::Test(command) => command.run(global),
            Self::Diff(command) => command.run(global).await,
            Self::Conflicts(command) => command.run(global).await,
            Self::Tree(command) => command.run(global).await,
            Self::Watch => watch::run(global).await,
            Self::Log(command) => command.run(global).await,
            Self::Rollback(command) => command.run(global).await,
            Self::Grant(command) => command.run(global).await,
            Self::Revoke(revoke) => revoke.run(global).await,
            Self::Subject(command) => command.run(global, Kind::Subject, false).await,
            Self::SubjectGroup(command) => command.run(global, Kind::Subject, true).await,
            Self::Resource(command) => command.run(global, Kind::Resource, false).await,
            Self::ResourceGroup(command) => command.run(global, Kind::Resource, true).await,
            Self::Action(command) => command.run(global, Kind::Action, false).await,
            Self::Role(command) => command.run(global).await,
            Self::Rule(command) => command.run(global).await,
            Self::Section(command) => command.run(global).await,
            Self::Settings(command) => command.run(global).await,
            Self::Realm(command) => command.run(global).await,
            Self::Token(command) => command.run(global),
            Self::Import(command) => command.run(global),
            Self::Backup(command) => command.run(global).await,
            Self::Restore(command) => command.run(global).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut crate::Cli::command(), "gacl", &mut script);
                output::raw(&String::from_utf8(script)?)?;
                DONE
            }
        }
    }
}
