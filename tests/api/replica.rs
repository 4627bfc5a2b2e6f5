//! A replica follows every change, and knows when it does not.

use std::time::Duration;

use gacl_client::engine::Timestamp;
use gacl_client::{Admin, Config, Entity, Error, Kind, Replica, Rule};

use crate::harness::{HAN_FLIES, Node, ballast, ban_han, copy_folder};
use crate::support::proxy::Proxy;
use crate::support::waiting::{assert_says, soon, until};

async fn connect(config: impl Into<Config>) -> Replica {
    soon(Replica::connect(config)).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn it_follows_across_a_restart_without_a_snapshot_and_stops_when_dropped() {
    let mut node = Node::ship().await;
    let replica = node.replica().await;
    assert!(replica.check(HAN_FLIES).unwrap().allowed);
    node.restart().await;
    soon(replica.wait_for(node.write([ban_han()]).await)).await.unwrap();
    assert_eq!(replica.clone().check(HAN_FLIES).unwrap().rule.unwrap(), "ban");
    assert_eq!((node.resyncs(), node.metric("gacl_watchers")), (0.0, 1.0));

    let mut updates = replica.updates();
    drop(replica);
    assert!(updates.next().await.is_some() && soon(updates.next()).await.is_none());
    until(async || (node.metric("gacl_watchers") == 0.0).then_some(())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn connecting_fails_with_the_cause() {
    let mut node = Node::ship().await;
    assert!(matches!(
        Replica::connect(node.client_config().realm("nowhere")).await,
        Err(Error::RealmNotFound(_))
    ));
    assert_says(&Replica::connect("localhost:7420").await.unwrap_err(), "must start with http://");
    node.stop().await;
    assert!(matches!(
        Replica::connect(node.client_config().connect_timeout(Duration::from_millis(100))).await,
        Err(Error::Unavailable(_))
    ));
}

#[tokio::test(flavor = "multi_thread")]
async fn cut_off_it_answers_up_to_its_bound_then_fails_then_recovers() {
    let node = Node::ship().await;
    let link = Proxy::start(node.url()).await;
    let bounded = connect(Config::new(&link.url).max_staleness(Duration::from_secs(2))).await;
    let unlimited = connect(Config::new(&link.url).max_staleness(None)).await;
    let mut updates = bounded.updates();
    link.set_down(true);
    node.write([ban_han()]).await;
    assert!(matches!(soon(bounded.wait_for(2)).await, Err(Error::Stale { .. })));
    assert!(
        bounded.check(HAN_FLIES).is_err()
            && bounded.policy().is_err()
            && bounded.staleness() >= Duration::from_secs(2)
    );
    assert!(unlimited.check(HAN_FLIES).unwrap().allowed);

    assert!(updates.next().await.unwrap().is_ok());
    assert!(matches!(soon(updates.next()).await, Some(Err(Error::Stale { .. }))));
    assert!(bounded.updates().next().await.unwrap().is_err());
    link.set_down(false);
    let recovered = soon(updates.next()).await.unwrap().unwrap();
    assert_eq!((recovered.changes(), recovered.policy().revision()), (None, 2));
    assert!(!bounded.check(HAN_FLIES).unwrap().allowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn it_knows_that_it_is_stale_even_if_its_task_never_runs() {
    let node = Node::ship().await;
    let config = node.client_config().max_staleness(Duration::from_secs(1));
    let on_idle_runtime = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        (runtime.block_on(connect(config)), runtime)
    };
    let (replica, runtime) = tokio::task::spawn_blocking(on_idle_runtime).await.unwrap();
    assert!(matches!(until(async || replica.check(HAN_FLIES).err()).await, Error::Stale { .. }));
    runtime.shutdown_background();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_expires_in_a_replica_that_is_cut_off() {
    let mut node = Node::ship().await;
    let (replica, expires) = (node.replica().await, Timestamp::now() + Duration::from_secs(3));
    let check = ("Androids:C3PO", "Rooms:Guns");
    soon(
        replica
            .wait_for(node.write([Rule::allow("loan", [check.1], [check.0]).expires(expires).into()]).await),
    )
    .await
    .unwrap();
    node.stop().await;
    until(async || (!replica.check(check).unwrap().allowed).then_some(())).await;
    assert!(Timestamp::now() >= expires);
}

#[tokio::test(flavor = "multi_thread")]
async fn it_notices_a_link_that_goes_silent() {
    let node = Node::ship().await;
    let link = Proxy::start(node.url()).await;
    let replica = connect(Config::new(&link.url).silence_timeout(Duration::from_millis(500))).await;
    link.silence();
    soon(replica.wait_for(node.write([ban_han()]).await)).await.unwrap();
    assert!(!replica.check(HAN_FLIES).unwrap().allowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_snapshot_or_a_revision_that_is_cut_half_way_takes_no_effect() {
    let node = Node::ship().await;
    node.write(ballast("a", 3_000_000)).await;
    let link = Proxy::start(node.url()).await;
    link.cut_after(1_500_000);
    let replica = connect(Config::new(&link.url).connect_timeout(Duration::from_secs(60))).await;
    let mut updates = replica.updates();
    assert_eq!(
        (link.has_fuse(), updates.next().await.unwrap().unwrap().policy().count(Kind::Subject)),
        (false, 313)
    );

    link.cut_after(1_500_000);
    node.write(ballast("b", 3_000_000)).await;
    let update = soon(updates.next()).await.unwrap().unwrap();
    assert_eq!(
        (link.has_fuse(), update.changes().unwrap().len(), update.policy().count(Kind::Subject)),
        (false, 300, 613)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn it_catches_up_from_the_stored_journal_or_else_by_snapshot() {
    let mut node = Node::start(|config, _| config.keep_revisions = 5).await;
    let link = Proxy::start(node.url()).await;
    let replica = connect(&link.url).await;
    for (missed, resyncs) in [(5, 0.0), (6, 1.0)] {
        link.set_down(true);
        for index in 0..missed {
            node.write([Entity::subject(format!("s{missed}.{index}")).into()]).await;
        }
        node.restart().await;
        link.set_down(false);
        soon(replica.wait_for(node.admin().realm().await.unwrap().revision)).await.unwrap();
        assert_eq!((replica.policy().unwrap().to_yaml(), node.resyncs()), (node.export().await, resyncs));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn it_stops_answering_for_a_deleted_realm_and_follows_the_one_made_again() {
    let node = Node::start(|config, _| config.seed.as_mut().unwrap().0 = "ship".into()).await;
    let (admin, replica) = (
        Admin::new(node.client_config().realm("ship")).unwrap(),
        connect(node.client_config().realm("ship")).await,
    );
    admin.delete_realm("ship", true).await.unwrap();
    assert!(matches!(soon(replica.wait_for(2)).await, Err(Error::RealmNotFound(_))));
    assert!(replica.check(HAN_FLIES).is_err());
    admin.create_realm("ship", false).await.unwrap();
    assert_eq!(
        admin.write([Entity::subject("only").into()]).await.unwrap().revision,
        3,
        "it counts on from the old realm"
    );
    until(async || replica.policy().ok()?.entity(Kind::Subject, "only")).await;
    assert!(!replica.check(HAN_FLIES).unwrap().allowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_restore_of_older_data_it_takes_the_servers_policy_at_the_same_revision() {
    let mut node = Node::ship().await;
    node.stop().await;
    copy_folder(&node.path("data"), &node.path("copy"));
    node.resume().await;
    let link = Proxy::start(node.url()).await;
    let replica = connect(&link.url).await;
    soon(replica.wait_for(node.write([Entity::subject("lost").into()]).await)).await.unwrap();

    link.set_down(true);
    node.stop().await;
    std::fs::remove_dir_all(node.path("data")).unwrap();
    std::fs::rename(node.path("copy"), node.path("data")).unwrap();
    node.resume().await;
    assert_eq!(node.write([ban_han()]).await, replica.revision());
    let mut updates = replica.updates();
    link.set_down(false);
    updates.next().await;
    assert_eq!(soon(updates.next()).await.unwrap().unwrap().policy().to_yaml(), node.export().await);
}

#[tokio::test(flavor = "multi_thread")]
async fn it_starts_from_its_cache_within_its_bound_and_ignores_a_damaged_one() {
    let mut node = Node::ship().await;
    let cache = node.path("cache");
    let config = node.client_config().cache_file(&cache).connect_timeout(Duration::from_millis(200));
    drop(connect(config.clone().connect_timeout(Duration::from_secs(60))).await);
    node.stop().await;
    let sound = std::fs::read(&cache).unwrap();
    assert!(Replica::connect(config.clone().max_staleness(Duration::from_millis(1))).await.is_err());
    assert!(Replica::connect(config.clone().realm("other")).await.is_err());
    for at in [0, 9, 40, sound.len() / 2, sound.len() - 1] {
        let mut damaged = sound.clone();
        damaged[at] ^= 1;
        std::fs::write(&cache, damaged).unwrap();
        assert!(Replica::connect(config.clone()).await.is_err(), "byte {at}");
    }
    std::fs::write(&cache, sound).unwrap();
    let replica = connect(config).await;
    assert!(replica.check(HAN_FLIES).unwrap().allowed);
    node.resume().await;
    soon(replica.wait_for(node.write([ban_han()]).await)).await.unwrap();
    assert_eq!(node.metric("gacl_snapshots_total{reason=\"new\"}") + node.resyncs(), 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_of_updates_that_falls_behind_gets_a_snapshot() {
    let node = Node::ship().await;
    let (replica, mut writes) = (node.replica().await, tokio::task::JoinSet::new());
    let mut updates = replica.updates();
    updates.next().await;
    for writer in 0..22 {
        let admin = node.admin();
        writes.spawn(async move {
            for index in 0..50 {
                admin.write([Entity::subject(format!("s{writer}.{index}")).into()]).await.unwrap();
            }
        });
    }
    writes.join_all().await;
    soon(replica.wait_for(1101)).await.unwrap();
    let update = updates.next().await.unwrap().unwrap();
    assert_eq!((update.changes(), update.policy().revision()), (None, 1101));
}
