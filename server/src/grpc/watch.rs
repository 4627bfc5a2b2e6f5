//! `WatchService`.

use std::time::Duration;

use gacl_engine::Timestamp;
use gacl_proto::clock::Moment;
use gacl_proto::v1::watch_service_server::WatchService;
use gacl_proto::v1::{self};
use tonic::{Request, Response};

use super::feed::Feed;
use super::{Outflow, Reply, Service, open, spawn_stream};
use crate::Scope;
use crate::connection::listener::Peer;
use crate::realm::Watcher;

#[tonic::async_trait]
impl WatchService for Service {
    type WatchStream = Outflow<v1::WatchResponse>;

    async fn watch(&self, request: Request<v1::WatchRequest>) -> Reply<Self::WatchStream> {
        let started = Moment::now();
        let peer = request.extensions().get::<Peer>().map(|it| it.address.clone()).unwrap_or_default();
        let (caller, request) = open(request)?;
        let view = self.0.view(&caller, Scope::Read, &request.realm, 0).await?;
        let millis =
            if request.heartbeat_millis == 0 { 1000 } else { request.heartbeat_millis.clamp(20, 10_000) };
        let last_sent = request.after.map_or(0, |after| after.revision).into();
        let watcher = Watcher {
            realm: view.realm.name.clone(),
            caller: caller.name().to_owned(),
            peer,
            since: Timestamp::now(),
            last_sent,
        };
        let feed = |outlet| {
            Feed::new(self.0.clone(), watcher, request.after, outlet, started)
                .run(Duration::from_millis(millis.into()))
        };
        spawn_stream(&self.0, &caller, feed).map(Response::new)
    }
}
