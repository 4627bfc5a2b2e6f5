//! The tower layer, in front of axum and tonic.

use std::time::Duration;

use gacl_client::{Access, Decision, GuardLayer, Replica};
use tokio::net::TcpListener;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::Node;
use crate::support::http;
use crate::support::waiting::soon;

#[tokio::test(flavor = "multi_thread")]
async fn it_passes_an_allow_refuses_a_deny_and_is_unavailable_when_stale() {
    let mut node = Node::ship().await;
    let replica = Replica::connect(node.client_config().max_staleness(Duration::from_secs(3))).await.unwrap();
    let layer = GuardLayer::new(replica.clone(), |request| {
        Some(Access::new(request.headers.get("who")?.to_str().ok()?, "Rooms:Cockpit"))
    });
    let (web, grpc) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let [web_url, grpc_url] =
        [&web, &grpc].map(|listener| format!("http://{}/", listener.local_addr().unwrap()));
    let page = |axum::Extension(decision): axum::Extension<Decision>| async move {
        decision.rule.unwrap().to_string()
    };
    tokio::spawn(
        axum::serve(web, axum::Router::new().route("/", axum::routing::get(page)).layer(layer.clone()))
            .into_future(),
    );
    let guarded = tower::Layer::layer(&layer, tonic_health::server::health_reporter().1);
    tokio::spawn(
        tonic::transport::Server::builder()
            .add_service(guarded)
            .serve_with_incoming(tokio_stream::wrappers::TcpListenerStream::new(grpc)),
    );

    let ask = async |who: &str| {
        let mut request = tonic::Request::new(HealthCheckRequest::default());
        request.metadata_mut().insert("who", who.parse().unwrap());
        let code =
            HealthClient::new(tonic::transport::Endpoint::new(grpc_url.clone()).unwrap().connect_lazy())
                .check(request)
                .await
                .map_or_else(|status| status.code(), |_| Code::Ok);
        let reply = http::request("GET", &web_url, &[&format!("who: {who}")], "");
        (reply.status, reply.body, code)
    };
    assert_eq!(ask("Humans:Han").await, (200, "crew".to_owned(), Code::Ok));
    for who in ["Androids:C3PO", "*"] {
        assert_eq!(ask(who).await, (403, String::new(), Code::PermissionDenied));
    }
    assert_eq!(http::get(&web_url).status, 403);
    node.stop().await;
    soon(replica.wait_for(9)).await.unwrap_err();
    assert_eq!(ask("Humans:Han").await, (503, String::new(), Code::Unavailable));
}
