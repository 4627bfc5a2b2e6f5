//! Creating, renaming and deleting realms.

use tonic::Status;

use crate::Scope;
use crate::app::App;
use crate::auth::Caller;
use crate::realm::realm_name;

impl App {
    pub(crate) async fn create_realm(
        &self,
        caller: &Caller,
        name: &str,
        if_missing: bool,
    ) -> Result<bool, Status> {
        let name = administered(caller, name)?;
        self.committer()?.submit(None, move |pending| pending.create_realm(&name, if_missing)).await
    }

    pub(crate) async fn rename_realm(
        &self,
        caller: &Caller,
        name: &str,
        new_name: &str,
    ) -> Result<(), Status> {
        let (name, new_name) = (administered(caller, name)?, administered(caller, new_name)?);
        self.committer()?.submit(None, move |pending| pending.rename_realm(&name, &new_name)).await
    }

    pub(crate) async fn delete_realm(
        &self,
        caller: &Caller,
        name: &str,
        cascade: bool,
    ) -> Result<(), Status> {
        let (name, deleted) = (administered(caller, name)?, name);
        self.committer()?.submit(None, move |pending| pending.delete_realm(&name, cascade)).await?;
        // Its history is gone, so the log is the only record.
        tracing::info!(caller = caller.name(), realm = deleted, "deleted a realm");
        Ok(())
    }
}

fn administered(caller: &Caller, realm: &str) -> Result<String, Status> {
    let realm = realm_name(realm)?;
    caller.require(Scope::Admin, realm).map(|()| realm.to_owned())
}
