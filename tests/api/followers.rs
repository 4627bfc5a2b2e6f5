//! Followers, and clients that move between servers.

use std::time::Duration;

use gacl_client::{Admin, Client, Config, Error, Lookup, Replica};
use gacl_server::Scope;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::{HAN_FLIES, Node, SHIP, ban_han, document, token};
use crate::support::http;
use crate::support::proxy::Proxy;
use crate::support::waiting::{assert_says, soon, until};

async fn health_becomes(node: &Node, expected: ServingStatus) {
    let mut statuses =
        HealthClient::new(node.channel()).watch(HealthCheckRequest::default()).await.unwrap().into_inner();
    while soon(statuses.message()).await.unwrap().unwrap().status() != expected {}
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_is_unhealthy_until_synced_answers_reads_and_names_its_upstream() {
    let leader = Node::ship().await;
    let link = Proxy::start(leader.url()).await;
    link.set_down(true);
    let follower = Node::follower(&link.url, |_| {}).await;
    health_becomes(&follower, ServingStatus::NotServing).await;
    assert_eq!(
        [http::get(&follower.http("/healthz")).status, http::get(&follower.http("/readyz")).status],
        [200, 503]
    );
    assert!(matches!(follower.admin().check(HAN_FLIES).await, Err(Error::Unavailable(_))));

    link.set_down(false);
    health_becomes(&follower, ServingStatus::Serving).await;
    let client = follower.admin().at_least(leader.write([ban_han()]).await);
    assert!(!client.check(HAN_FLIES).await.unwrap().allowed);
    assert_eq!(client.lookup(&Lookup::who("Rooms:Cockpit")).await.unwrap().names.len(), 4);
    assert_says(
        &follower.admin().write([ban_han()]).await.unwrap_err(),
        &format!("a follower, without writes or history; ask {}", link.url),
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_gains_and_loses_realms_with_its_upstream() {
    let leader = Node::ship().await;
    let follower = Node::follower(leader.url(), |_| {}).await;
    leader.admin().create_realm("new", false).await.unwrap();
    let replica = soon(Replica::connect(follower.client_config().realm("new"))).await.unwrap();
    let mut updates = replica.updates();
    leader.admin().delete_realm("new", false).await.unwrap();
    assert!(matches!(soon(replica.wait_for(1)).await, Err(Error::RealmNotFound(_))));
    assert!(updates.next().await.unwrap().is_ok());
    assert!(matches!(updates.next().await, Some(Err(Error::RealmNotFound(_)))));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_drops_a_realm_that_its_token_has_lost() {
    let mut secret = String::new();
    let leader = Node::start(|config, folder| {
        config.tokens = Some(folder.join("tokens"));
        secret = token(&folder.join("tokens"), "follower", Scope::Admin, "*");
    })
    .await;
    let upstream = leader.client_config().token(secret);
    Admin::new(upstream.clone()).unwrap().create_realm("shop", false).await.unwrap();
    let follower = Node::follower(upstream, |_| {}).await;
    health_becomes(&follower, ServingStatus::Serving).await;
    let shop = Client::new(follower.client_config().realm("shop")).unwrap();
    assert!(shop.check(HAN_FLIES).await.is_ok());

    let narrowed =
        std::fs::read_to_string(leader.path("tokens")).unwrap().replace("realms=*", "realms=default");
    std::fs::write(leader.path("narrowed"), narrowed).unwrap();
    std::fs::rename(leader.path("narrowed"), leader.path("tokens")).unwrap();
    until(async || matches!(shop.check(HAN_FLIES).await, Err(Error::RealmNotFound(_))).then_some(())).await;
    assert!(follower.admin().check(HAN_FLIES).await.unwrap().allowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn staleness_adds_up_along_a_chain() {
    let leader = Node::ship().await;
    let link = Proxy::start(leader.url()).await;
    let first = Node::follower(&link.url, |_| {}).await;
    let second =
        Node::follower(first.url(), |config| config.max_staleness = Some(Duration::from_secs(4))).await;
    health_becomes(&second, ServingStatus::Serving).await;
    let replica =
        soon(Replica::connect(first.client_config().max_staleness(Duration::from_secs(4)))).await.unwrap();
    link.set_down(true);
    assert!(matches!(soon(replica.wait_for(2)).await, Err(Error::Stale { .. })));
    health_becomes(&second, ServingStatus::NotServing).await;
    until(async || second.admin().check(HAN_FLIES).await.err()).await;
    assert!(first.admin().check(HAN_FLIES).await.unwrap().allowed);
    link.set_down(false);
    health_becomes(&second, ServingStatus::Serving).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn clients_resume_on_another_server_without_a_snapshot_and_never_go_back_in_time() {
    let leader = Node::ship().await;
    let (direct, upstream) = (Proxy::start(leader.url()).await, Proxy::start(leader.url()).await);
    let follower = Node::follower(&upstream.url, |_| {}).await;
    health_becomes(&follower, ServingStatus::Serving).await;
    let both = Config::new(format!("{}, {}", direct.url, follower.url()));
    let replica = soon(Replica::connect(both.clone())).await.unwrap();
    upstream.set_down(true);
    soon(replica.wait_for(leader.write([ban_han()]).await)).await.unwrap();

    let mut updates = replica.updates();
    direct.set_down(true);
    until(async || (follower.metric("gacl_watchers") == 1.0).then_some(())).await;
    assert_eq!(Client::new(both).unwrap().check(HAN_FLIES).await.unwrap().revision, 1);
    leader.write([gacl_client::Entity::subject("later").into()]).await;
    upstream.set_down(false);
    updates.next().await;
    let update = soon(updates.next()).await.unwrap().unwrap();
    assert_eq!((update.policy().revision(), update.changes().is_some(), follower.resyncs()), (3, true, 0.0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lagging_follower_cannot_pass_off_a_deleted_realm() {
    let mut leader = Node::start(|config, _| config.seed = Some(("ship".into(), document(SHIP)))).await;
    let upstream = Proxy::start(leader.url()).await;
    let follower = Node::follower(&upstream.url, |_| {}).await;
    health_becomes(&follower, ServingStatus::Serving).await;
    let both = Config::new(format!("{},{}", leader.url(), follower.url())).realm("ship");
    let replica = soon(Replica::connect(both.cache_file(leader.path("cache")))).await.unwrap();
    upstream.set_down(true);
    leader.admin().delete_realm("ship", true).await.unwrap();
    until(async || (follower.metric("gacl_watchers") == 1.0).then_some(())).await;

    leader.config.seed = None;
    leader.restart().await;
    leader.admin().create_realm("ship", false).await.unwrap();
    let revision = Client::new(leader.client_config().realm("ship")).unwrap().realm().await.unwrap().revision;
    let lagging = Client::new(follower.client_config().realm("ship")).unwrap();
    assert!(lagging.check(HAN_FLIES).await.unwrap().allowed);
    assert!(matches!(lagging.at_least(revision).check(HAN_FLIES).await, Err(Error::Unavailable(_))));
    assert!(!replica.check(HAN_FLIES).is_ok_and(|decision| decision.allowed));
    assert!(!leader.path("cache").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_moves_on_from_a_follower() {
    let leader = Node::ship().await;
    let follower = Node::follower(leader.url(), |_| {}).await;
    let admin = Admin::new(format!("{},{}", follower.url(), leader.url())).unwrap();
    assert_eq!(admin.write([ban_han()]).await.unwrap().revision, 2);
}
