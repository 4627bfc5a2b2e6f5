//! Backup and restore of all realms.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use gacl_proto::backup_file;
use gacl_proto::v1::realm_service_client::RealmServiceClient;
use gacl_proto::v1::{self};

use crate::admin::stream_of;
use crate::client::call;
use crate::{Admin, Error};

impl Admin {
    /// Writes every realm's current policy, as of one instant, to a checksummed file. Returns the
    /// realms' names. History is not included. This blocks on the file.
    pub async fn backup(&self, path: impl AsRef<Path>) -> Result<Vec<String>, Error> {
        let failed = |error| unusable("write", path.as_ref(), error);
        let mut parts = call!(self.connection, RealmServiceClient.backup, v1::BackupRequest {})?;
        let mut file =
            backup_file::Writer::create(path.as_ref(), &[], backup_file::BACKUP).map_err(failed)?;
        let mut realms = Vec::new();
        let mut records = 0;
        loop {
            let part = self
                .connection
                .next(&mut parts)
                .await?
                .part
                .ok_or_else(|| Error::bad_reply("a part is empty"))?;
            Error::require_feature_level(part.feature_level)?;
            file.push(&part).map_err(failed)?;
            records += part.records.len() as u64;
            (self.connection.config().progress)(records, None);
            realms.push(part.realm);
            realms.dedup();
            if part.is_last {
                return file.finish().map(|()| realms).map_err(failed);
            }
        }
    }

    /// Puts back the realms of a backup, all or none, and returns their names. Without `replace`,
    /// none of them may have been written to. Other realms stay as they are. This blocks on the file.
    pub async fn restore(&self, path: impl AsRef<Path>, replace: bool) -> Result<Vec<String>, Error> {
        let bytes = std::fs::read(&path).map_err(|error| unusable("read", path.as_ref(), error))?;
        let parts: Result<Arc<[_]>, String> =
            backup_file::read(&bytes, backup_file::BACKUP).and_then(Iterator::collect);
        let parts = parts.map_err(|error| unusable("read", path.as_ref(), error))?;
        for part in parts.iter() {
            Error::require_feature_level(part.feature_level)?;
        }
        let send = |transport| {
            let requests = stream_of(
                parts.clone(),
                self.connection.config(),
                |part| part.records.len(),
                move |part| v1::RestoreRequest { part: Some(part), replace },
            );
            async move { RealmServiceClient::new(transport).restore(requests).await }
        };
        Ok(self.connection.call_at_most_once(send).await?.realms)
    }
}

fn unusable(verb: &str, path: &Path, error: impl Display) -> Error {
    Error::Config(format!("cannot {verb} the backup {}: {error}", path.display()))
}
