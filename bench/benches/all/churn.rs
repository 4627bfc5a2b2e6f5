//! A million small writes under the default retention, without and then with a watcher that never reads.

use anyhow::Result;
use gacl_engine::Entity;
use gacl_proto::v1;

use crate::harness::Server;
use crate::load::{Link, drive, frame};
use crate::report::{megabytes, row, table};
use crate::service::{PUT_ENTITY, moves};

pub async fn run() -> Result<()> {
    const STEP: usize = 200_000;
    let server = Server::start()?;
    server
        .admin("default")?
        .write((0..100).map(|group| Entity::subject_group(format!("team:g{group}")).into()))
        .await?;
    table("A million writes to 1,000 subjects, keeping 10,000 revisions");
    let mut stalled = None;
    for step in 0..5 {
        if step == 3 {
            stalled = Some(
                Link::open(&server.url)
                    .await?
                    .start("/gacl.v1.WatchService/Watch", frame(&v1::WatchRequest::default()))
                    .await?,
            );
        }
        let load = drive(&server.url, PUT_ENTITY, &moves(step * STEP..(step + 1) * STEP, 1000), 64)?;
        let sizes = format!(
            "{} on disk, {} resident, {:.0} a second",
            megabytes(server.disk_bytes()?),
            megabytes(server.memory("VmRSS")?),
            load.rate
        );
        row(
            &format!(
                "after {}{}",
                (step + 1) * STEP,
                if stalled.is_some() { ", with a stalled watcher" } else { "" }
            ),
            sizes,
        );
    }
    anyhow::ensure!(
        server.admin("default")?.realm().await?.revision == 5 * STEP as u64 + 1,
        "some writes changed nothing"
    );
    Ok(())
}
