use clap::Args;
use gacl_engine::{GrantRestriction, Key, Name, SettingsUpdate, Strategy};

use super::{record, written};
use crate::options::{Global, Writing};
use crate::output::CommandResult;

#[derive(Args)]
pub struct Settings {
    /// nearest, deny-overrides, zend or phpgacl
    #[arg(long)]
    strategy: Option<Strategy>,
    /// The subject that a check without one is made as. '' removes it
    #[arg(long, value_name = "SUBJECT")]
    guest: Option<String>,
    /// Refuse writes that bring about conflicts
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    refuse_conflicts: Option<bool>,
    /// What a delegated grant needs: general, specific or held
    #[arg(long, value_name = "RESTRICTION")]
    grant_restriction: Option<GrantRestriction>,
    #[command(flatten)]
    writing: Writing,
}

impl Settings {
    pub async fn run(self, global: &Global) -> CommandResult {
        let mut update = SettingsUpdate::default();
        update.strategy = self.strategy;
        update.guest = self.guest.map(Name::from);
        update.refuse_conflicts = self.refuse_conflicts;
        update.grant_restriction = self.grant_restriction;
        if update == SettingsUpdate::default() {
            return record::get(global, &Key::Settings).await;
        }
        written::write(global, &self.writing, [update.into()]).await
    }
}
