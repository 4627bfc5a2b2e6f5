//! The Watch protocol, as a generated client sees it.

use gacl_client::Entity;
use gacl_proto::v1::watch_service_client::WatchServiceClient;
use gacl_proto::v1::{WatchEvent, WatchRequest, WatchResponse};
use prost::Message;
use tonic::{Code, Status, Streaming};

use crate::harness::{Node, ballast};
use crate::support::waiting::soon;

async fn watch(node: &Node) -> Result<Streaming<WatchResponse>, Status> {
    Ok(WatchServiceClient::new(node.channel())
        .watch(WatchRequest { heartbeat_millis: 20, ..Default::default() })
        .await?
        .into_inner())
}

/// The next whole event: its type, its revision and its number of changes.
async fn event(stream: &mut Streaming<WatchResponse>) -> (WatchEvent, u64, usize) {
    let (mut parts, mut changes) = (0.., 0);
    loop {
        let message = soon(stream.message()).await.unwrap().unwrap();
        assert!(
            message.encoded_len() <= 1 << 20
                && message.feature_level == 1
                && Some(message.part) == parts.next()
        );
        changes += message.changes.len();
        if message.is_last {
            return (message.event(), message.position.unwrap().revision, changes);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn it_sends_a_snapshot_then_heartbeats_and_updates_in_parts_of_at_most_1_mib() {
    let node = Node::ship().await;
    let mut stream = watch(&node).await.unwrap();
    assert_eq!(
        [event(&mut stream).await, event(&mut stream).await],
        [(WatchEvent::Snapshot, 1, 23), (WatchEvent::Heartbeat, 1, 0)]
    );
    let zeros = [("z".to_owned(), vec![0; 32_000].into())].into_iter().collect();
    let mut mutations = ballast("s", 5_000_000);
    mutations.push(Entity::subject("dense").attributes(zeros).into());
    node.write(mutations).await;
    let mut next = event(&mut stream).await;
    while next.0 == WatchEvent::Heartbeat {
        next = event(&mut stream).await;
    }
    assert_eq!(next, (WatchEvent::Update, 2, 501));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watcher_that_stops_reading_holds_up_no_write_and_later_catches_up() {
    let node = Node::start(|config, _| config.keep_bytes = 1 << 20).await;
    let (mut stalled, replica) = (watch(&node).await.unwrap(), node.replica().await);
    let (_, mut revision, _) = event(&mut stalled).await;
    let admin = node.admin();
    for index in 0..400 {
        soon(admin.write([Entity::subject("s").label(format!("{index}{}", "x".repeat(60_000))).into()]))
            .await
            .unwrap();
    }
    soon(replica.wait_for(401)).await.unwrap();
    assert!(node.metric("gacl_watcher_lag_revisions") > 200.0);
    let mut snapshots = 0;
    while revision < 401 {
        let (event, next, _) = event(&mut stalled).await;
        assert!(event == WatchEvent::Snapshot || next == revision + u64::from(event == WatchEvent::Update));
        (revision, snapshots) = (next, snapshots + usize::from(event == WatchEvent::Snapshot));
    }
    assert_eq!(snapshots, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_are_bounded_and_end_with_the_server() {
    let mut node = Node::start(|config, _| config.max_streams = 1).await;
    let mut stream = watch(&node).await.unwrap();
    assert_eq!(watch(&node).await.unwrap_err().code(), Code::ResourceExhausted);
    soon(node.stop()).await;
    while soon(stream.message()).await.is_ok_and(|message| message.is_some()) {}
}
