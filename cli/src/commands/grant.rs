use clap::Args;
use gacl_engine::{Mutation, Timestamp};

use super::written;
use crate::options::{self, Global, Writing};
use crate::output::CommandResult;

#[derive(Args)]
pub struct Grant {
    subject: String,
    /// An action or a role, a list such as 'read, edit', or such as '* - create, delete'
    actions: String,
    resource: String,
    /// When the grant ends: a time with its zone, or a duration from now
    #[arg(long, value_name = "TIME", value_parser = options::instant)]
    expires: Option<Timestamp>,
    /// Deny the actions instead
    #[arg(long)]
    deny: bool,
    #[command(flatten)]
    writing: Writing,
}

impl Grant {
    pub async fn run(self, global: &Global) -> CommandResult {
        let mut grant = gacl_engine::Grant::new(self.subject, self.actions, self.resource).deny(self.deny);
        grant.expires = self.expires;
        written::write(global, &self.writing, [Mutation::Grant(grant)]).await
    }
}

#[derive(Args)]
pub struct Revoke {
    subject: String,
    /// An action or a role, a list such as 'read, edit', or such as '* - create, delete'
    #[arg(required_unless_present = "below")]
    actions: Option<String>,
    #[arg(required_unless_present = "below", conflicts_with = "below")]
    resource: Option<String>,
    /// Take back the grants on this resource and on all below it; with no actions, all of them
    #[arg(long, value_name = "RESOURCE")]
    below: Option<String>,
    /// Take back just these names, and leave whole any role that overlaps them
    #[arg(long)]
    exact: bool,
    /// It is a deny that is taken back
    #[arg(long)]
    deny: bool,
    #[command(flatten)]
    writing: Writing,
}

impl Revoke {
    pub async fn run(self, global: &Global) -> CommandResult {
        let is_below = self.below.is_some();
        let resource = self.below.or(self.resource).unwrap_or_default();
        let revoke = gacl_engine::Grant::new(self.subject, self.actions.unwrap_or_default(), resource);
        let revoke = revoke.deny(self.deny).exact(self.exact).below(is_below);
        written::write(global, &self.writing, [Mutation::Revoke(revoke)]).await
    }
}
