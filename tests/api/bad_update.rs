//! Replicas and followers against a server that sends what cannot be right.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gacl_client::{Error, Replica};
use gacl_proto::v1::realm_service_server::{RealmService, RealmServiceServer};
use gacl_proto::v1::watch_service_server::{WatchService, WatchServiceServer};
use gacl_proto::v1::{self, Change, Position, WatchEvent, WatchRequest, WatchResponse};
use tokio::net::TcpListener;
use tokio_stream::wrappers::TcpListenerStream;
use tonic::{Request, Response, Status, Streaming};

use crate::harness::Node;
use crate::support::waiting::{soon, until};

const FIRST: Position = Position { revision: 1, tag: 10 };
const SECOND: Position = Position { revision: 2, tag: 20 };

struct DamagedJournal;

#[tonic::async_trait]
impl WatchService for DamagedJournal {
    type WatchStream = tokio_stream::Once<Result<WatchResponse, Status>>;

    async fn watch(&self, request: Request<WatchRequest>) -> Result<Response<Self::WatchStream>, Status> {
        let (event, position, changes) = match request.into_inner().after {
            None => (WatchEvent::Snapshot, FIRST, Vec::new()),
            Some(FIRST) => (WatchEvent::Update, SECOND, vec![Change::default()]),
            Some(_) => (WatchEvent::Snapshot, SECOND, Vec::new()),
        };
        Ok(Response::new(tokio_stream::once(Ok(WatchResponse {
            feature_level: 1,
            event: event.into(),
            position: Some(position),
            changes,
            is_last: true,
            staleness_millis: Some(0),
            ..WatchResponse::default()
        }))))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn it_gets_past_the_update_by_a_snapshot() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let server = tonic::transport::Server::builder().add_service(WatchServiceServer::new(DamagedJournal));
    tokio::spawn(server.serve_with_incoming(TcpListenerStream::new(listener)));
    let replica = soon(Replica::connect(url)).await.unwrap();
    soon(replica.wait_for(2)).await.unwrap();
    assert_eq!(replica.revision(), 2);
}

/// An upstream with one empty realm. Once told to, it states another digest for the same revision.
#[derive(Clone, Default)]
struct ChangesItsDigest(Arc<AtomicBool>);

#[tonic::async_trait]
impl WatchService for ChangesItsDigest {
    type WatchStream = tokio_stream::Once<Result<WatchResponse, Status>>;

    async fn watch(&self, request: Request<WatchRequest>) -> Result<Response<Self::WatchStream>, Status> {
        let is_in_sync = request.into_inner().after == Some(FIRST);
        Ok(Response::new(tokio_stream::once(Ok(WatchResponse {
            feature_level: 1,
            event: if is_in_sync { WatchEvent::Heartbeat } else { WatchEvent::Snapshot }.into(),
            position: Some(FIRST),
            is_last: true,
            staleness_millis: Some(0),
            digest: Some(self.0.load(Ordering::Relaxed).into()),
            ..WatchResponse::default()
        }))))
    }
}

type Reply<T> = Result<Response<T>, Status>;

fn unused<T>() -> Reply<T> {
    Err(Status::unimplemented("a follower only lists realms"))
}

#[tonic::async_trait]
impl RealmService for ChangesItsDigest {
    type BackupStream = tokio_stream::Empty<Result<v1::BackupResponse, Status>>;

    async fn list_realms(&self, _: Request<v1::ListRealmsRequest>) -> Reply<v1::ListRealmsResponse> {
        let realms = vec![v1::Realm { name: "default".into(), ..Default::default() }];
        Ok(Response::new(v1::ListRealmsResponse { realms, ..Default::default() }))
    }

    async fn get_realm(&self, _: Request<v1::GetRealmRequest>) -> Reply<v1::GetRealmResponse> {
        unused()
    }

    async fn create_realm(&self, _: Request<v1::CreateRealmRequest>) -> Reply<v1::CreateRealmResponse> {
        unused()
    }

    async fn rename_realm(&self, _: Request<v1::RenameRealmRequest>) -> Reply<v1::RenameRealmResponse> {
        unused()
    }

    async fn delete_realm(&self, _: Request<v1::DeleteRealmRequest>) -> Reply<v1::DeleteRealmResponse> {
        unused()
    }

    async fn backup(&self, _: Request<v1::BackupRequest>) -> Reply<Self::BackupStream> {
        unused()
    }

    async fn restore(&self, _: Request<Streaming<v1::RestoreRequest>>) -> Reply<v1::RestoreResponse> {
        unused()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_serves_no_policy_that_its_replica_has_disowned() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let upstream = ChangesItsDigest::default();
    let server = tonic::transport::Server::builder()
        .add_service(WatchServiceServer::new(upstream.clone()))
        .add_service(RealmServiceServer::new(upstream.clone()));
    tokio::spawn(server.serve_with_incoming(TcpListenerStream::new(listener)));
    let follower = Node::follower(&url, |config| config.max_staleness = None).await;
    let check = async || follower.admin().check(("ana", "read")).await;
    assert_eq!(until(async || check().await.ok()).await.revision, 1);
    upstream.0.store(true, Ordering::Relaxed);
    assert!(matches!(until(async || check().await.err()).await, Error::Unavailable(_)));
    upstream.0.store(false, Ordering::Relaxed);
    assert_eq!(until(async || check().await.ok()).await.revision, 1);
}
