//! The data folder, and backups.

use gacl_client::{Admin, Entity, Error};
use gacl_server::{Server, Source};

use crate::harness::{Node, ballast, ban_han, copy_folder};
use crate::support::waiting::{assert_says, soon};

#[tokio::test(flavor = "multi_thread")]
async fn a_store_and_a_backup_of_format_1_open_whole() {
    opens_whole("format-1").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_and_a_backup_of_format_2_open_whole() {
    opens_whole("format-2").await;
}

async fn opens_whole(format: &str) {
    let fixture = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(format);
    let expected = |name: &str| {
        std::fs::read_to_string(fixture.join(name)).unwrap().parse::<gacl_client::Policy>().unwrap().to_yaml()
    };
    let mut stored = Node::start(|config, folder| {
        copy_folder(&fixture.join("store"), &folder.join("data"));
        config.seed = None;
    })
    .await;
    let restored = Node::start(|config, _| config.seed = None).await;
    restored.admin().restore(fixture.join("backup"), false).await.unwrap();
    for node in [&stored, &restored] {
        assert_eq!(node.export().await, expected("default.yaml"));
        assert_eq!(
            Admin::new(node.client_config().realm("ship")).unwrap().export(None).await.unwrap().to_yaml(),
            expected("ship.yaml")
        );
    }
    stored.restart().await;
    let revisions = stored.admin().list_revisions("").await.unwrap().items;
    assert_eq!(revisions[revisions.len() - 2].message, "the second revision");
    assert_eq!(stored.admin().export(Some(1)).await.unwrap().to_yaml(), expected("default-at-1.yaml"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_in_use_a_newer_format_and_foreign_data_are_refused() {
    let mut node = Node::ship().await;
    let refusal = async |node: &Node| Server::start(node.config.clone()).await.err().unwrap().to_string();
    assert_says(&refusal(&node).await, "another gacl server is using it");
    let mut elsewhere = node.config.clone();
    elsewhere.source = Source::Folder(node.path("other"));
    assert_says(&Server::start(elsewhere).await.err().unwrap(), "Address already in use");
    node.stop().await;
    std::fs::write(node.path("data/FORMAT"), "gacl store format 4\n").unwrap();
    assert_says(&refusal(&node).await, "the data has format version 4, and this gacl reads version 3");
    std::fs::remove_file(node.path("data/FORMAT")).unwrap();
    assert_says(&refusal(&node).await, "without gacl's FORMAT file");
}

#[tokio::test(flavor = "multi_thread")]
async fn long_names_and_large_records_survive_a_restart_without_blob_files() {
    let mut node = Node::ship().await;
    let long_names = (0..6000).map(|index| Entity::subject(format!("{}{index}", "n".repeat(500))).into());
    node.write(long_names.chain(ballast("s", 3_000_000))).await;
    let before = node.export().await;
    node.restart().await;
    assert!(node.export().await == before);
    assert_eq!(node.path("data/blobs").read_dir().unwrap().count(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_restores_every_realm_and_its_replicas_resume() {
    let mut node = Node::ship().await;
    node.admin().create_realm("empty", false).await.unwrap();
    node.write(ballast("s", 1_000_000)).await;
    let (backup, before, replica) = (node.path("backup"), node.export().await, node.replica().await);
    assert_eq!(node.admin().backup(&backup).await.unwrap(), ["default", "empty"]);

    let other = Node::ship().await;
    assert_says(&other.admin().restore(&backup, false).await.unwrap_err(), "has been written to");
    assert_eq!(other.admin().list_realms().await.unwrap().len(), 1);
    let watching = other.replica().await;
    other.admin().restore(&backup, true).await.unwrap();
    soon(watching.wait_for(2)).await.unwrap();
    assert!(watching.policy().unwrap().to_yaml() == before);

    let bytes = std::fs::read(&backup).unwrap();
    for damaged in
        [bytes[..bytes.len() - 1].to_vec(), [&bytes[..500], b"!", &bytes[501..]].concat(), Vec::new()]
    {
        std::fs::write(node.path("damaged"), damaged).unwrap();
        assert!(matches!(other.admin().restore(node.path("damaged"), true).await, Err(Error::Config(_))));
    }

    node.stop().await;
    (node.config.source, node.config.seed) = (Source::Folder(node.path("new")), None);
    let address = std::mem::replace(&mut node.config.listen, "127.0.0.1:0".into());
    node.resume().await;
    node.admin().restore(&backup, false).await.unwrap();
    node.config.listen = address;
    node.restart().await;
    soon(replica.wait_for(node.write([ban_han()]).await)).await.unwrap();
    assert_eq!((replica.revision(), node.resyncs()), (3, 0.0));
}
