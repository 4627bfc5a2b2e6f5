//! Creating, renaming and deleting realms.

use crate::Scope;
use crate::admission::Caller;
use crate::app::App;
use crate::base::Error;
use crate::realm::realm_name;

impl App {
    pub(crate) async fn create_realm(
        &self,
        caller: &Caller,
        name: &str,
        if_missing: bool,
    ) -> Result<bool, Error> {
        let name = administered(caller, name)?;
        self.committer()?.submit(None, move |pending| pending.create_realm(&name, if_missing)).await
    }

    pub(crate) async fn rename_realm(
        &self,
        caller: &Caller,
        name: &str,
        new_name: &str,
    ) -> Result<(), Error> {
        let name = administered(caller, name)?;
        let new_name = administered(caller, new_name)?;
        self.committer()?.submit(None, move |pending| pending.rename_realm(&name, &new_name)).await
    }

    pub(crate) async fn delete_realm(&self, caller: &Caller, name: &str, cascade: bool) -> Result<(), Error> {
        let deleted = name;
        let name = administered(caller, name)?;
        self.committer()?.submit(None, move |pending| pending.delete_realm(&name, cascade)).await?;
        // Its history is gone, so the log is the only record.
        tracing::info!(caller = caller.name(), realm = deleted, "deleted a realm");
        Ok(())
    }
}

fn administered(caller: &Caller, realm: &str) -> Result<String, Error> {
    let realm = realm_name(realm)?;
    caller.require(Scope::Admin, realm).map(|()| realm.to_owned())
}
