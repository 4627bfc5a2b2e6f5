//! Kills while checkpoints are made.

use std::collections::BTreeSet;

use gacl_client::{Admin, Entity};

use crate::setting;
use crate::support::postgres::Database;
use crate::support::process::Server;
use crate::support::waiting::until;

/// Each write rewrites all of a bulk of records, so a checkpoint is always due or under way.
async fn run(store: &str) {
    let mut server = Server::start(&format!("{store} --keep-revisions 2 --log gacl_server=debug"));
    let (mut random, mut acknowledged) =
        (fastrand::Rng::with_seed(setting("FAULT_SEED", 1)), BTreeSet::new());
    for round in 0..setting("FAULT_ROUNDS", 10) {
        let (admin, (sender, mut written)) =
            (Admin::new(&server.url).unwrap(), tokio::sync::mpsc::unbounded_channel());
        until(async || admin.write([]).await.ok()).await;
        let writer = tokio::spawn(async move {
            for mark in (0..).map(|number| format!("mark-{round}-{number}")) {
                let bulk = (0..500).map(|index| Entity::subject(format!("bulk-{index}")).label(&mark));
                if admin.write(bulk.chain([Entity::subject(&mark)]).map(Into::into)).await.is_err()
                    || sender.send(mark).is_err()
                {
                    break;
                }
            }
        });
        for _ in 0..random.usize(3..7) {
            acknowledged.insert(written.recv().await.unwrap());
        }
        // The moment is the fault's own parameter. A checkpoint starts as a write is acknowledged.
        tokio::time::sleep(std::time::Duration::from_micros(random.u64(..15_000))).await;
        server.kill();
        writer.await.unwrap();
        acknowledged.extend(std::iter::from_fn(|| written.try_recv().ok()));
        server.resume();
        let policy = server.run("export").ok();
        assert!(acknowledged.iter().all(|mark| policy.contains(&format!("  {mark}:"))), "round {round}");
        let labels: BTreeSet<_> =
            policy.lines().filter_map(|line| Some(line.split_once("label: ")?.1)).collect();
        assert_eq!(labels.len(), 1, "a write is half applied");
    }
    assert!(server.log().matches("made a checkpoint").count() > 3, "{}", server.log());
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sled_no_acknowledged_write_is_lost() {
    run("").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn on_postgres_no_acknowledged_write_is_lost() {
    let database = Database::new();
    run(&format!("--store {}", database.url())).await;
}
