//! `RealmService`.

use gacl_proto::v1::realm_service_server::RealmService;
use gacl_proto::{IntoProto, backup_parts, v1};
use tonic::{Request, Response, Status, Streaming};

use super::streams::Upload;
use super::{Outflow, Reply, Service, open, spawn_stream};
use crate::Scope;
use crate::base::Error;
use crate::committer::Restored;
use crate::realm::backup::{gather, rebuild};
use crate::store::Checkpoint;

#[tonic::async_trait]
impl RealmService for Service {
    type BackupStream = Outflow<v1::BackupResponse>;

    async fn list_realms(&self, request: Request<v1::ListRealmsRequest>) -> Reply<v1::ListRealmsResponse> {
        let (caller, request) = open(request)?;
        caller.require_scope(Scope::Read)?;
        // A follower takes a realm that is not listed for one that does not exist.
        self.0.confirm_current(&self.0.freshness, || false).await?;
        let all = self.0.realms.all();
        let search = request.search.to_lowercase();
        let mut wanted = all.values().filter(|realm| {
            realm.name > request.page_token
                && realm.name.to_ascii_lowercase().contains(&search)
                && caller.may(Scope::Read, &realm.name)
        });
        let size = if request.page_size == 0 {
            1000
        } else {
            gacl_engine::limits::PAGE_ITEMS.min(request.page_size as usize)
        };
        let realms: Vec<v1::Realm> =
            wanted.by_ref().take(size).map(|realm| realm.describe().into_proto()).collect();
        let next_page_token =
            wanted.next().and(realms.last()).map(|last| last.name.clone()).unwrap_or_default();
        Ok(Response::new(v1::ListRealmsResponse { realms, next_page_token }))
    }

    async fn get_realm(&self, request: Request<v1::GetRealmRequest>) -> Reply<v1::GetRealmResponse> {
        let (caller, request) = open(request)?;
        let view = self.0.view(&caller, Scope::Read, &request.realm, 0).await?;
        Ok(Response::new(v1::GetRealmResponse { realm: view.realm.describe().into_proto() }))
    }

    async fn create_realm(&self, request: Request<v1::CreateRealmRequest>) -> Reply<v1::CreateRealmResponse> {
        let (caller, request) = open(request)?;
        Ok(Response::new(v1::CreateRealmResponse {
            created: self.0.create_realm(&caller, &request.realm, request.if_missing).await?,
        }))
    }

    async fn rename_realm(&self, request: Request<v1::RenameRealmRequest>) -> Reply<v1::RenameRealmResponse> {
        let (caller, request) = open(request)?;
        self.0.rename_realm(&caller, &request.realm, &request.new_name).await?;
        Ok(Response::new(v1::RenameRealmResponse {}))
    }

    async fn delete_realm(&self, request: Request<v1::DeleteRealmRequest>) -> Reply<v1::DeleteRealmResponse> {
        let (caller, request) = open(request)?;
        self.0.delete_realm(&caller, &request.realm, request.cascade).await?;
        Ok(Response::new(v1::DeleteRealmResponse {}))
    }

    async fn backup(&self, request: Request<v1::BackupRequest>) -> Reply<Self::BackupStream> {
        let (caller, _) = open(request)?;
        caller.require(Scope::Admin, "*")?;
        let realms = self.0.committer()?.all_realms().await?;
        let permit = caller.quota.large_streams.charge(1)?;
        let parts = spawn_stream(&self.0, &caller, |outlet| async move {
            let _permit = permit;
            for (index, (realm, state)) in realms.iter().enumerate() {
                for part in backup_parts(realm, &state.policy, state.tag, index + 1 == realms.len()) {
                    outlet.send(v1::BackupResponse { part: Some(part) }).await?;
                }
            }
            Ok(())
        });
        parts.map(Response::new)
    }

    async fn restore(&self, request: Request<Streaming<v1::RestoreRequest>>) -> Reply<v1::RestoreResponse> {
        let (caller, messages) = open(request)?;
        caller.require(Scope::Admin, "*")?;
        let committer = self.0.committer()?;
        let mut upload = Upload::new(&caller, messages)?;
        let mut realms: Vec<v1::BackupPart> = Vec::new();
        let mut replace = None;
        while !realms.last().is_some_and(|realm| realm.is_last) {
            let message = upload.next().await?;
            replace.get_or_insert(message.replace);
            gather(
                &mut realms,
                message.part.ok_or_else(|| Status::invalid_argument("part: this must be set"))?,
            )?;
        }
        let names = realms.iter().map(|realm| realm.realm.clone()).collect();
        let store = committer.store.clone();
        let prepare = move |part: v1::BackupPart| {
            let name = part.realm.clone();
            let state = rebuild(part)?;
            let checkpoint = Checkpoint::write(&*store, &state.policy, state.tag, 0)?;
            Ok(Restored { name, state, checkpoint })
        };
        let states =
            caller.slowly(move || realms.into_iter().map(prepare).collect::<Result<Vec<_>, Error>>()).await?;
        committer.submit(None, move |pending| pending.restore_realms(states, replace == Some(true))).await?;
        tracing::info!(caller = caller.name(), realms = ?names, "restored a backup");
        Ok(Response::new(v1::RestoreResponse { realms: names }))
    }
}
