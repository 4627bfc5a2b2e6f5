use clap::Args;
use gacl_engine::Mutation;

use super::written;
use crate::options::{Global, Writing};
use crate::output::Outcome;

#[derive(Args)]
pub struct Grant {
    subject: String,
    /// An action, a list such as 'read, edit', or such as '* - create, delete'
    actions: String,
    resource: String,
    #[command(flatten)]
    writing: Writing,
}

impl Grant {
    pub async fn run(self, global: &Global, direction: fn(gacl_engine::Grant) -> Mutation) -> Outcome {
        written::write(
            global,
            &self.writing,
            [direction(gacl_engine::Grant::new(self.subject, self.actions, self.resource))],
        )
        .await
    }
}
