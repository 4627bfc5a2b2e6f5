//! Managing realms.

use gacl_engine::Realm;
use gacl_proto::v1::realm_service_client::RealmServiceClient;
use gacl_proto::v1::{self};

use crate::client::{call, receive};
use crate::{Admin, Client, Error};

impl Client {
    /// All the realms that this caller may read, by name.
    pub async fn list_realms(&self) -> Result<Vec<Realm>, Error> {
        let mut realms = Vec::new();
        let mut page_token = String::new();
        loop {
            let page = call!(
                self.connection,
                RealmServiceClient.list_realms,
                v1::ListRealmsRequest { page_token, ..Default::default() }
            )?;
            realms.extend(page.realms);
            page_token = page.next_page_token;
            if page_token.is_empty() {
                return receive(realms);
            }
        }
    }

    /// This client's realm.
    pub async fn realm(&self) -> Result<Realm, Error> {
        receive(
            call!(
                self.connection,
                RealmServiceClient.get_realm,
                v1::GetRealmRequest { realm: self.connection.realm() }
            )?
            .realm,
        )
    }
}

impl Admin {
    /// Creates an empty realm, and returns false if `if_missing` found it there already.
    pub async fn create_realm(&self, name: &str, if_missing: bool) -> Result<bool, Error> {
        Ok(call!(
            self.connection,
            RealmServiceClient.create_realm,
            v1::CreateRealmRequest { realm: name.into(), if_missing },
            call_at_most_once
        )?
        .created)
    }

    /// Renames a realm, with its history.
    pub async fn rename_realm(&self, name: &str, new_name: &str) -> Result<(), Error> {
        call!(
            self.connection,
            RealmServiceClient.rename_realm,
            v1::RenameRealmRequest { realm: name.into(), new_name: new_name.into() },
            call_at_most_once
        )
        .map(drop)
    }

    /// Deletes a realm and its history. Without `cascade`, it must be empty.
    pub async fn delete_realm(&self, name: &str, cascade: bool) -> Result<(), Error> {
        call!(
            self.connection,
            RealmServiceClient.delete_realm,
            v1::DeleteRealmRequest { realm: name.into(), cascade },
            call_at_most_once
        )
        .map(drop)
    }
}
