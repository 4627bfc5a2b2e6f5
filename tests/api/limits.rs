//! What one caller may send, get and have under way.

use gacl_client::{Admin, Check, Client, Error, Rule, WriteOptions};
use gacl_proto::v1;
use gacl_proto::v1::admin_service_client::AdminServiceClient;
use gacl_proto::v1::check_service_client::CheckServiceClient;
use gacl_proto::v1::read_service_client::ReadServiceClient;
use gacl_server::Scope;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Code;
use tonic::codec::CompressionEncoding::Gzip;
use tower::ServiceExt;

use crate::harness::{HAN_FLIES, Node, ballast, token};
use crate::support::http;
use crate::support::waiting::{assert_says, until};

#[tokio::test(flavor = "multi_thread")]
async fn gzip_is_taken_and_the_limit_holds_once_unpacked() {
    let node = Node::ship().await;
    let request =
        |action: String| v1::CheckRequest { subject: Some(HAN_FLIES.0.into()), action, ..Default::default() };
    let (checks, writes) = (CheckServiceClient::new(node.channel()), AdminServiceClient::new(node.channel()));
    for (mut checks, mut writes) in
        [(checks.clone().send_compressed(Gzip), writes.clone().send_compressed(Gzip)), (checks, writes)]
    {
        assert!(
            checks.check(request(HAN_FLIES.1.into())).await.unwrap().into_inner().decision.unwrap().allowed
        );
        let part = v1::StreamWriteRequest { realm: "x".repeat(5 << 20), ..Default::default() };
        for refusal in [
            checks.check(request("x".repeat(5 << 20))).await.unwrap_err(),
            writes.stream_write(tokio_stream::once(part)).await.unwrap_err(),
        ] {
            assert_eq!(
                (refusal.code(), refusal.message()),
                (Code::InvalidArgument, "a message may have at most 4194304 bytes, once unpacked")
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reply_past_64_mib_is_refused_with_the_reason() {
    let node = Node::ship().await;
    let rule = Rule::allow("large", ["read"], ["*"]).on(["*"]).value("x".repeat(65_000));
    node.admin().write_with([rule.into()], WriteOptions::default().create_missing(true)).await.unwrap();
    let checks = vec![Check::from(("user:a", "read", "doc:1")); 10_000];
    assert_eq!(node.admin().batch_check(&checks[..1000]).await.unwrap().len(), 1000);
    let error = node.admin().batch_check(&checks).await.unwrap_err();
    assert!(matches!(error, Error::Rejected(_)));
    assert_says(&error, "more than 64 MiB; ask for fewer checks");
    let body = json!({"subject": {"type": "user", "id": "a"}, "action": {"name": "read"}, "resource": {"type": "doc", "id": "1"}, "evaluations": vec![json!({}); 10_000]});
    assert_says(&http::post_json(&node.http("/access/v1/evaluations"), &body).body, "more than 64 MiB");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_that_has_spent_its_allowance_is_refused_and_another_is_not() {
    let mut tokens = Vec::new();
    let node = Node::start(|config, folder| {
        let file = config.tokens.insert(folder.join("tokens"));
        tokens = ["greedy", "modest"].map(|name| token(file, name, Scope::Admin, "*")).into();
    })
    .await;
    let [greedy, modest] =
        [0, 1].map(|index| Client::new(node.client_config().token(&tokens[index])).unwrap());
    Admin::new(node.client_config().token(&tokens[1])).unwrap().write(ballast("s", 1 << 20)).await.unwrap();
    let endpoint = tonic::transport::Endpoint::from_shared(node.url().to_owned())
        .unwrap()
        .initial_stream_window_size(1024);
    let (mut reads, mut unread) = (ReadServiceClient::new(endpoint.connect_lazy()), Vec::new());
    let refusal = loop {
        let mut request = tonic::Request::new(v1::ExportRequest::default());
        request.metadata_mut().insert("authorization", format!("Bearer {}", tokens[0]).parse().unwrap());
        match reads.export(request).await {
            Ok(stream) => unread.push(stream),
            Err(refusal) => break refusal,
        }
    };
    assert_eq!((refusal.code(), unread.len()), (Code::ResourceExhausted, 256));
    let batch = vec![Check::from(HAN_FLIES); 1000];
    assert_says(&greedy.batch_check(&batch).await.unwrap_err(), "256 MiB of requests and replies under way");
    let over_http = |token: &str| {
        let headers = ["content-type: application/json", &format!("authorization: Bearer {token}")];
        http::request("POST", &node.http("/access/v1/evaluation"), &headers, &format!("{:2000}", "{}")).status
    };
    assert_eq!([over_http(&tokens[0]), over_http(&tokens[1])], [429, 400]);
    modest.batch_check(&batch).await.unwrap();
    drop(unread);
    until(async || greedy.batch_check(&batch).await.ok()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_request_that_was_let_in_is_not_refused_halfway() {
    const SIZE: usize = 4 << 20;
    let node = Node::ship().await;
    let (mut streams, mut sockets) = (Vec::new(), Vec::new());
    let url = node.http("/access/v1/evaluation");
    let address = url.split('/').nth(2).unwrap();
    // Between them they announce the whole quota, and send next to nothing yet.
    for _ in 0..32 {
        let (sender, receiver) = tokio::sync::mpsc::unbounded_channel::<Result<Vec<u8>, std::io::Error>>();
        sender.send(Ok([&[0][..], &(SIZE as u32).to_be_bytes()].concat())).unwrap();
        let body = axum::body::Body::from_stream(UnboundedReceiverStream::new(receiver));
        let request =
            ::http::Request::post("/gacl.v1.CheckService/Check").header("content-type", "application/grpc");
        let reply = node.channel().oneshot(request.body(tonic::body::Body::new(body)).unwrap());
        streams.push((sender, tokio::spawn(reply)));

        let mut socket = TcpStream::connect(address).await.unwrap();
        let head = format!("host: {address}\r\ncontent-type: application/json\r\ncontent-length: {SIZE}");
        socket
            .write_all(format!("POST /access/v1/evaluation HTTP/1.1\r\n{head}\r\n\r\n ").as_bytes())
            .await
            .unwrap();
        sockets.push(socket);
    }
    let batch = vec![Check::from(HAN_FLIES); 1000];
    let refusal = until(async || node.admin().batch_check(&batch).await.err()).await;
    assert_says(&refusal, "256 MiB of requests and replies under way");

    let (sender, reply) = streams.remove(0);
    sender.send(Ok(vec![0; SIZE])).unwrap();
    drop(sender);
    assert_says(&tonic::Status::from_header_map(reply.await.unwrap().unwrap().headers()).unwrap(), "decode");
    let mut status = [0; 12];
    sockets[0].write_all(&vec![b' '; SIZE - 1]).await.unwrap();
    sockets[0].read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 400");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_whose_token_may_read_no_realm_is_not_ready() {
    let mut secret = String::new();
    let leader = Node::start(|config, folder| {
        secret = token(config.tokens.insert(folder.join("tokens")), "f", Scope::Admin, "shop")
    })
    .await;
    let follower = Node::follower(leader.client_config().token(&secret), |_| {}).await;
    let readiness = || http::get(&follower.http("/readyz"));
    assert_eq!(
        until(async || Some(readiness()).filter(|reply| reply.body.contains("has no realm"))).await.status,
        503
    );
    Admin::new(leader.client_config().token(&secret)).unwrap().create_realm("shop", false).await.unwrap();
    until(async || (readiness().status == 200).then_some(())).await;
}
