//! A replica against a server whose journal holds an update that cannot be applied.

use gacl_client::Replica;
use gacl_proto::v1::watch_service_server::{WatchService, WatchServiceServer};
use gacl_proto::v1::{Change, Position, WatchEvent, WatchRequest, WatchResponse};
use tokio::net::TcpListener;
use tokio_stream::wrappers::TcpListenerStream;
use tonic::{Request, Response, Status};

use crate::support::waiting::soon;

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
