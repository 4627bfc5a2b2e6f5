//! Tokens, scopes and TLS.

use gacl_client::{Admin, Client, Entity, Error, Grant, Mutation, Replica, WriteOptions};
use gacl_proto::v1::WatchRequest;
use gacl_proto::v1::watch_service_client::WatchServiceClient;
use gacl_server::{Scope, Server, Tls};
use prost::Message;
use prost_types::{DescriptorProto, FileDescriptorSet};
use tonic::{Code, Request};

use crate::harness::{HAN_FLIES, Node, ban_han, token};
use crate::support::waiting::{assert_says, soon, until};
use crate::support::{certificates, http};

#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Check,
    Read,
    /// The scope `read`, for any realm; the reply is filtered.
    ReadAnywhere,
    /// `admin`, or `delegate` together with `acting_as`.
    Write,
    Admin,
    AdminOfAll,
}

fn needs(rpc: &str) -> Needs {
    match rpc {
        "Check" | "BatchCheck" | "Lookup" | "Filter" | "FilterRows" => Needs::Check,
        "Get" | "ListEntities" | "ListRules" | "ListSections" | "IsMember" | "Export" | "Explain"
        | "ListConflicts" | "DiffRevisions" | "ListRevisions" | "GetRealm" | "Watch" => Needs::Read,
        "ListRealms" => Needs::ReadAnywhere,
        "Write" | "StreamWrite" | "Apply" | "Rollback" | "PutEntity" | "PutSection" | "PutRule"
        | "EditRule" | "UpdateSettings" | "Delete" | "Rename" | "Join" | "Leave" | "Move" | "Grant"
        | "Revoke" => Needs::Write,
        "CreateRealm" | "RenameRealm" | "DeleteRealm" => Needs::Admin,
        "Backup" | "Restore" => Needs::AdminOfAll,
        _ => panic!("{rpc} has no rule in this test"),
    }
}

/// A request of any type with only `options.acting_as` set, or nothing. An empty realm is `default`.
fn request_bytes(input: &DescriptorProto, acts_as_subject: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Some(options) =
        input.field.iter().find(|field| field.name() == "options").filter(|_| acts_as_subject)
    {
        let value =
            gacl_proto::v1::WriteOptions { acting_as: Some("Humans:Han".into()), ..Default::default() };
        prost::encoding::message::encode(options.number() as u32, &value, &mut bytes);
    }
    bytes
}

/// Whether the server turned the caller away, as opposed to serving the call or finding fault with its content.
async fn refusal(node: &Node, path: &str, message: &[u8], token: Option<&str>) -> Option<Code> {
    let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat();
    let mut request =
        ::http::Request::post(path).header("content-type", "application/grpc").header("te", "trailers");
    if let Some(token) = token {
        request = request.header("authorization", format!("Bearer {token}"));
    }
    let body = tonic::body::Body::new(axum::body::Body::from(frame));
    let response = tower::ServiceExt::oneshot(node.channel(), request.body(body).unwrap()).await.unwrap();
    let code = tonic::Status::from_header_map(response.headers()).map(|status| status.code());
    assert_ne!(code, Some(Code::Unimplemented), "{path}");
    code.filter(|code| matches!(code, Code::Unauthenticated | Code::PermissionDenied))
}

#[tokio::test(flavor = "multi_thread")]
async fn every_rpc_meets_every_scope_a_wrong_realm_a_bad_token_and_none() {
    let mut tokens = Vec::new();
    let node = Node::start(|config, folder| {
        let file = config.tokens.insert(folder.join("tokens"));
        for scope in [Scope::Check, Scope::Read, Scope::Delegate, Scope::Admin] {
            tokens.extend(
                ["*", "default", "other"].map(|realm| (scope, realm, token(file, "t", scope, realm))),
            );
        }
    })
    .await;
    let files = FileDescriptorSet::decode(gacl_proto::DESCRIPTORS).unwrap().file;
    let mut count = 0;
    for (service, rpc) in files
        .iter()
        .flat_map(|file| &file.service)
        .flat_map(|service| service.method.iter().map(move |rpc| (service, rpc)))
    {
        let input = files
            .iter()
            .flat_map(|file| &file.message_type)
            .find(|message| rpc.input_type() == format!(".gacl.v1.{}", message.name()))
            .unwrap();
        let (path, needs) = (format!("/gacl.v1.{}/{}", service.name(), rpc.name()), needs(rpc.name()));
        for stranger in [None, Some("gacl_0000"), Some("")] {
            assert_eq!(refusal(&node, &path, &[], stranger).await, Some(Code::Unauthenticated), "{path}");
        }
        for ((scope, realm, token), acts_as_subject) in
            tokens.iter().flat_map(|token| [(token, false), (token, true)])
        {
            let has_scope = match (needs, scope) {
                (_, Scope::Admin)
                | (Needs::Check, Scope::Check)
                | (Needs::Check | Needs::Read | Needs::ReadAnywhere, Scope::Read) => true,
                (Needs::Write, Scope::Delegate) => acts_as_subject,
                _ => false,
            };
            let has_realm = *realm == "*"
                || needs == Needs::ReadAnywhere
                || (*realm == "default" && needs != Needs::AdminOfAll);
            let refused = refusal(&node, &path, &request_bytes(input, acts_as_subject), Some(token)).await;
            assert_eq!(
                refused,
                (!has_scope || !has_realm).then_some(Code::PermissionDenied),
                "{path} with {scope} for {realm}"
            );
        }
        count += 1;
    }
    assert_eq!(count, 39);
}

#[tokio::test(flavor = "multi_thread")]
async fn tokens_come_and_go_without_a_restart_and_a_removed_one_loses_its_streams() {
    let mut first = String::new();
    let node = Node::start(|config, folder| {
        first = token(config.tokens.insert(folder.join("tokens")), "first", Scope::Admin, "*")
    })
    .await;
    let admin = Admin::new(node.client_config().token(&first)).unwrap();
    admin.create_realm("secret", false).await.unwrap();
    admin.write([ban_han()]).await.unwrap();
    assert_eq!(admin.list_revisions("").await.unwrap().items[0].caller, "first");
    let mut request = Request::new(WatchRequest::default());
    request.metadata_mut().insert("authorization", format!("Bearer {first}").parse().unwrap());
    let mut stream = WatchServiceClient::new(node.channel()).watch(request).await.unwrap().into_inner();

    // A faulty line must not keep the removed token alive.
    std::fs::write(node.path("tokens"), "this line is not an entry\n").unwrap();
    let second = Client::new(node.client_config().token(token(
        &node.path("tokens"),
        "second",
        Scope::Read,
        "default",
    )))
    .unwrap();
    let ending = until(async || soon(stream.message()).await.err()).await;
    assert_eq!(ending.code(), Code::Unauthenticated);
    assert!(matches!(admin.check(HAN_FLIES).await, Err(Error::Unauthenticated(_))));
    assert_eq!(until(async || second.list_realms().await.ok()).await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_that_only_delegates_learns_nothing_of_the_policy() {
    let (mut root, mut app) = (String::new(), String::new());
    let node = Node::start(|config, folder| {
        let file = config.tokens.insert(folder.join("tokens"));
        (root, app) =
            (token(file, "root", Scope::Admin, "*"), token(file, "app", Scope::Delegate, "default"));
    })
    .await;
    let [root, app] = [root, app].map(|token| Admin::new(node.client_config().token(token)).unwrap());
    root.write([
        Entity::resource("log").into(),
        Entity::action("grant").into(),
        Mutation::Grant(Grant::new("Humans:Han", "grant", "log")),
    ])
    .await
    .unwrap();
    let (as_han, share) = (WriteOptions::default().acting_as("Humans:Han"), |to: &str| {
        [Mutation::Grant(Grant::new(to, "Rooms:Guns", "log"))]
    });
    let tried = app.write_with(share("Jedi"), as_han.clone().dry_run(true)).await.unwrap();
    assert_eq!((tried.change_count, tried.diff, tried.conflicts), (1, None, None));
    assert!(!app.write_with(share("Jedy"), as_han.clone()).await.unwrap_err().to_string().contains("Jedi"));
    assert_says(&app.rollback(1, as_han.clone()).await.unwrap_err(), "cannot roll back");
    app.write_with(share("Jedi"), as_han).await.unwrap();
    let entry = root.list_revisions("").await.unwrap().items.remove(0);
    assert_eq!((&*entry.caller, &*entry.acting_as), ("app", "Humans:Han"));
    assert_eq!(http::get(&node.http("/metrics")).status, 401);
}

#[tokio::test(flavor = "multi_thread")]
async fn without_tokens_only_loopback_is_served() {
    let mut node = Node::ship().await;
    node.stop().await;
    node.config.http = Some("0.0.0.0:0".into());
    assert_says(&Server::start(node.config.clone()).await.err().unwrap(), "give --tokens, or --insecure");
}

#[tokio::test(flavor = "multi_thread")]
async fn tls_checks_both_ends() {
    let node = Node::start(|config, folder| {
        certificates::write_into(folder);
        config.listen = "127.0.0.1:0".into();
        config.tls.insert(Tls::new(folder.join("server.pem"), folder.join("server.key"))).client_ca =
            Some(folder.join("ca.pem"));
    })
    .await;
    let stranger = tempfile::tempdir().unwrap();
    certificates::write_into(stranger.path());
    let pem = |folder: &tempfile::TempDir, name: &str| std::fs::read(folder.path().join(name)).unwrap();
    let trusting = |folder| node.client_config().ca_certificate(pem(folder, "ca.pem"));
    let shown = |config: gacl_client::Config, folder| {
        config.identity(pem(folder, "client.pem"), pem(folder, "client.key"))
    };
    let sound = shown(trusting(&node.folder), &node.folder);
    assert!(Client::new(sound.clone()).unwrap().check(HAN_FLIES).await.unwrap().allowed);
    assert!(Replica::connect(sound).await.unwrap().check(HAN_FLIES).unwrap().allowed);
    let plain = node.url().replace("https", "http").into();
    for config in [
        trusting(&node.folder),
        shown(trusting(&node.folder), &stranger),
        shown(trusting(&stranger), &node.folder),
        plain,
    ] {
        assert!(matches!(Client::new(config).unwrap().check(HAN_FLIES).await, Err(Error::Unavailable(_))));
    }
}
