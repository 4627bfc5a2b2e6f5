//! `RealmService`.

use gacl_engine::{Document, Policy, WriteOptions};
use gacl_proto::v1::realm_service_server::RealmService;
use gacl_proto::{FEATURE_LEVEL, IntoProto, in_parts, to_status, v1};
use tonic::{Request, Response, Status, Streaming};

use super::streams::Upload;
use super::{Outflow, Reply, Service, open, receive_field, spawn_stream};
use crate::Scope;
use crate::app::realm_name;
use crate::realm::State;
use crate::writer::Batching;

#[tonic::async_trait]
impl RealmService for Service {
    type BackupStream = Outflow<v1::BackupResponse>;

    async fn list_realms(&self, request: Request<v1::ListRealmsRequest>) -> Reply<v1::ListRealmsResponse> {
        let (caller, request) = open(request)?;
        caller.require_scope(Scope::Read)?;
        // A follower takes a realm that is not listed for one that does not exist.
        self.0.confirm_current(&self.0.freshness, || false).await?;
        let (all, search) = (self.0.realms.all(), request.search.to_lowercase());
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
        let realms = self.0.writer()?.all_realms().await?;
        let parts = spawn_stream(&self.0, &caller, |outlet| async move {
            for (index, (realm, state)) in realms.iter().enumerate() {
                let v1::Position { revision, tag } = state.position();
                for (records, ends_realm) in in_parts(state.policy.records().map(IntoProto::into_proto)) {
                    let is_last = ends_realm && index + 1 == realms.len();
                    let part = v1::BackupPart {
                        realm: realm.clone(),
                        revision,
                        tag,
                        records,
                        feature_level: state.policy.feature_level(),
                        is_last,
                    };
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
        let (writer, mut upload) = (self.0.writer()?, Upload::new(&caller, messages)?);
        let (mut realms, mut replace): (Vec<v1::BackupPart>, _) = (Vec::new(), None);
        while !realms.last().is_some_and(|realm| realm.is_last) {
            let message = upload.next().await?;
            replace.get_or_insert(message.replace);
            gather(
                &mut realms,
                message.part.ok_or_else(|| Status::invalid_argument("part: this must be set"))?,
            )?;
        }
        let names = realms.iter().map(|realm| realm.realm.clone()).collect();
        let states =
            self.0.slowly(move || realms.into_iter().map(rebuild).collect::<Result<Vec<_>, _>>()).await?;
        writer
            .submit(Batching::Alone, move |pending| pending.restore_realms(states, replace == Some(true)))
            .await?;
        tracing::info!(caller = caller.name(), realms = ?names, "restored a backup");
        Ok(Response::new(v1::RestoreResponse { realms: names }))
    }
}

/// Joins each realm's parts into one.
fn gather(realms: &mut Vec<v1::BackupPart>, mut part: v1::BackupPart) -> Result<(), Status> {
    part.realm = realm_name(&part.realm)?.to_owned();
    if part.feature_level > FEATURE_LEVEL {
        return Err(Status::failed_precondition(format!(
            "the backup needs feature level {}, and this server has {FEATURE_LEVEL}",
            part.feature_level
        )));
    }
    if let Some(last) = realms
        .last_mut()
        .filter(|last| (&last.realm, last.revision, last.tag) == (&part.realm, part.revision, part.tag))
    {
        last.records.append(&mut part.records);
        last.is_last = part.is_last;
    } else if realms.iter().any(|earlier| earlier.realm == part.realm) || part.revision > 1 << 62 {
        return Err(Status::invalid_argument(format!(
            "part: the realm {:?} comes twice, or has an impossible revision",
            part.realm
        )));
    } else {
        realms.push(part);
    }
    Ok(())
}

/// A backup comes from outside, so it is validated like any write before it is taken as it is.
fn rebuild(realm: v1::BackupPart) -> Result<(String, State), Status> {
    let mut document = Document::default();
    document.records = receive_field("part.records", realm.records)?;
    let (mut draft, mut newest) = (Policy::default().draft(), 0);
    for record in &document.records {
        if let gacl_engine::Record::Rule(rule) = record
            && (rule.id.is_empty()
                || rule.sequence > 1 << 62
                || rule.sequence <= std::mem::replace(&mut newest, rule.sequence))
        {
            return Err(Status::invalid_argument("part.records: rules need ids, and must come oldest first"));
        }
        draft.apply(gacl_engine::Change::Put(record.clone())).map_err(to_status)?;
    }
    let policy = draft.finish(realm.revision).map_err(to_status)?;
    if policy.apply(document, &WriteOptions::default()).map_err(to_status)?.change_count() > 0 {
        return Err(Status::invalid_argument("part.records: these are not records as a backup has them"));
    }
    Ok((realm.realm, State { policy, tag: realm.tag }))
}
