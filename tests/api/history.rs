//! The history, rollback, and realms.

use gacl_client::{Admin, Entity, Error, WriteOptions};

use crate::harness::{Node, ballast, ban_han};
use crate::support::random_edits::Edits;
use crate::support::waiting::assert_says;

#[tokio::test(flavor = "multi_thread")]
async fn after_any_writes_a_rollback_exports_the_same_bytes() {
    let mut node = Node::start(|config, _| config.seed = None).await;
    let (mut edits, mut exports) = (Edits::new(2), vec![node.export().await]);
    let mut mutations = edits.start();
    for step in 0..150 {
        let target = edits.random.usize(..exports.len());
        let rolls_back = step % 8 == 7;
        let admin = node.admin();
        let result = if rolls_back {
            admin.rollback(target as u64, WriteOptions::default()).await
        } else {
            admin.write(mutations).await
        };
        if result.is_ok_and(|result| result.change_count > 0) {
            exports.push(node.export().await);
        }
        assert_eq!(admin.export(Some(target as u64)).await.unwrap().to_yaml(), exports[target]);
        assert!(!rolls_back || node.export().await == exports[target]);
        if step % 50 == 25 {
            node.restart().await;
        }
        mutations = vec![edits.mutation()];
    }
    assert!(exports.len() > 30);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_history_is_bounded_by_count_and_by_bytes() {
    let mut node = Node::start(|config, _| (config.keep_revisions, config.keep_bytes) = (3, 100_000)).await;
    for index in 0..5 {
        node.admin()
            .write_with(
                [Entity::subject(format!("s{index}")).into()],
                WriteOptions::default().message(format!("m{index}")),
            )
            .await
            .unwrap();
    }
    node.restart().await;
    let listed = node.admin().list_revisions("").await.unwrap().items;
    assert_eq!(
        listed.iter().map(|entry| (entry.revision, &*entry.message)).collect::<Vec<_>>(),
        [(6, "m4"), (5, "m3"), (4, "m2")]
    );
    assert_eq!(node.admin().diff_revisions(Some(3), Some(5)).await.unwrap().record_count, 2);
    assert_says(
        &node.admin().rollback(2, WriteOptions::default()).await.unwrap_err(),
        "revision 2 is not in the history, which goes from 3 to 6",
    );
    node.write(ballast("big", 200_000)).await;
    assert_eq!(node.admin().realm().await.unwrap().oldest_revision, 6);
}

#[tokio::test(flavor = "multi_thread")]
async fn realms_are_apart_and_a_rename_carries_the_history() {
    let mut node = Node::ship().await;
    let in_realm = |node: &Node, realm: &str| Admin::new(node.client_config().realm(realm)).unwrap();
    assert!(matches!(in_realm(&node, "shop").write([ban_han()]).await, Err(Error::RealmNotFound(_))));
    assert!(
        node.admin().create_realm("shop", false).await.unwrap()
            && !node.admin().create_realm("shop", true).await.unwrap()
    );
    assert_says(&in_realm(&node, "shop").write([ban_han()]).await.unwrap_err(), "is not declared");
    in_realm(&node, "shop").write([Entity::subject("ana").into()]).await.unwrap();
    assert_says(&node.admin().rename_realm("shop", "default").await.unwrap_err(), "already exists");
    node.admin().rename_realm("shop", "store").await.unwrap();
    node.restart().await;
    assert_eq!(
        node.admin().list_realms().await.unwrap().iter().map(|realm| &*realm.name).collect::<Vec<_>>(),
        ["default", "store"]
    );
    assert!(in_realm(&node, "store").export(Some(0)).await.unwrap().is_empty());
    assert_says(&node.admin().delete_realm("store", false).await.unwrap_err(), "is not empty");
    assert_says(&node.admin().delete_realm("default", true).await.unwrap_err(), "always exists");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_realm_renamed_to_a_name_that_was_further_on_counts_on_from_there() {
    let mut node = Node::ship().await;
    let in_realm = |node: &Node, realm: &str| Admin::new(node.client_config().realm(realm)).unwrap();
    for (realm, writes) in [("live", 3), ("next", 1)] {
        node.admin().create_realm(realm, false).await.unwrap();
        for number in 0..writes {
            in_realm(&node, realm).write([Entity::subject(format!("{realm}{number}")).into()]).await.unwrap();
        }
    }
    node.admin().rename_realm("live", "old").await.unwrap();
    node.admin().rename_realm("next", "live").await.unwrap();
    node.restart().await;
    let live = in_realm(&node, "live").export(None).await.unwrap();
    assert_eq!((live.revision(), live.records().count()), (4, 1));
    assert!(live.entity(gacl_client::Kind::Subject, "next0").is_some());
    assert_eq!(node.admin().list_realms().await.unwrap().len(), 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_realm_that_was_emptied_is_not_seeded_again() {
    let mut node = Node::ship().await;
    node.admin().rollback(0, WriteOptions::default()).await.unwrap();
    node.restart().await;
    assert!(node.admin().export(None).await.unwrap().is_empty());
}
