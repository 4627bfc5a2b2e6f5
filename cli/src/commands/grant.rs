use clap::Args;
use gacl_engine::{Mutation, Timestamp};

use super::written;
use crate::options::{self, Global, Writing};
use crate::output::CommandResult;

#[derive(Args)]
pub struct Grant {
    #[command(flatten)]
    terms: Terms,
    /// When the grant ends: a time with its zone, or a duration from now
    #[arg(long, value_name = "TIME", value_parser = options::instant)]
    expires: Option<Timestamp>,
}

#[derive(Args)]
pub struct Terms {
    subject: String,
    /// An action or a role, a list such as 'read, edit', or such as '* - create, delete'
    actions: String,
    resource: String,
    /// It is a deny that is given or taken back
    #[arg(long)]
    deny: bool,
    #[command(flatten)]
    writing: Writing,
}

impl Grant {
    pub async fn run(self, global: &Global) -> CommandResult {
        let mut grant = self.terms.grant();
        grant.expires = self.expires;
        written::write(global, &self.terms.writing, [Mutation::Grant(grant)]).await
    }
}

impl Terms {
    pub async fn revoke(self, global: &Global) -> CommandResult {
        written::write(global, &self.writing, [Mutation::Revoke(self.grant())]).await
    }

    fn grant(&self) -> gacl_engine::Grant {
        gacl_engine::Grant::new(&self.subject, &self.actions, &self.resource).deny(self.deny)
    }
}
