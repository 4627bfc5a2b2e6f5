//! How fast a write reaches many replicas, and what a watcher costs its server.

use anyhow::{Context, Result};
use gacl_client::{Entity, Mutation};
use gacl_proto::v1;
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::task::JoinSet;

use crate::harness::Server;
use crate::load::{EMPTY_RPC, Link, frame};
use crate::report::{awaited, quantile, ratio, row, table, time};

const WRITES: usize = 500;

fn change(number: usize) -> [Mutation; 1] {
    [Entity::subject(format!("user:{number}")).into()]
}

pub async fn run() -> Result<()> {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, rustix::process::Rlimit { current: limit.maximum, ..limit })?;
    let server = Server::start()?;
    let (admin, mut replicas, mut links) = (server.admin("default")?, Vec::new(), Vec::new());
    for _ in 0..100 {
        replicas.push(server.replica("default").await?);
        links.push(Link::open(&server.url).await?);
    }
    let (mut spreads, mut rounds) = (Vec::new(), Vec::new());
    for number in 0..WRITES {
        let revision = admin.write(change(number)).await?.revision;
        let (seconds, waited) = awaited(async {
            for replica in &replicas {
                replica.wait_for(revision).await?;
            }
            anyhow::Ok(())
        })
        .await;
        spreads.push(waited.map(|()| seconds)?);
        let calls = links.iter().cloned().map(|link| async move { link.call(EMPTY_RPC, frame(&())).await });
        let (seconds, called) = awaited(async { JoinSet::from_iter(calls).join_all().await }).await;
        rounds.push(called.into_iter().collect::<Result<()>>().map(|()| seconds)?);
    }
    let (spread, round) = (quantile(&mut spreads, 0.99), quantile(&mut rounds, 0.99));
    table("Watchers, each on a connection of its own");
    ratio(
        "from the acknowledgement to all of 100 replicas, p99, to 100 empty RPCs at once",
        format!("{} to {}", time(spread), time(round)),
        spread / round,
    );
    drop((replicas, links));
    a_thousand().await
}

async fn a_thousand() -> Result<()> {
    const COUNT: usize = 1000;
    let server = Server::start()?;
    let (admin, mut streams) = (server.admin("default")?, Vec::new());
    admin.write(change(0)).await?;
    let before = server.memory("VmRSS")?;
    for _ in 0..COUNT {
        let request = frame(&v1::WatchRequest { heartbeat_millis: 10_000, ..Default::default() });
        streams.push(Link::open(&server.url).await?.start("/gacl.v1.WatchService/Watch", request).await?);
    }
    let (mut spreads, cpu_before) = (Vec::new(), server.cpu_seconds()?);
    for number in 1..=200 {
        admin.write(change(number)).await?;
        let name = format!("user:{number}");
        let (seconds, received) = awaited(async {
            for stream in &mut streams {
                let mut has_it = false;
                while !has_it {
                    let data = stream.data().await.context("a stream ended")??;
                    stream.flow_control().release_capacity(data.len())?;
                    has_it = data.windows(name.len()).any(|window| window == name.as_bytes());
                }
            }
            anyhow::Ok(())
        })
        .await;
        spreads.push(received.map(|()| seconds)?);
    }
    row(
        "to all of 1,000 watchers",
        format!("p50 {}, p99 {}", time(quantile(&mut spreads, 0.5)), time(quantile(&mut spreads, 0.99))),
    );
    row(
        "the server's memory for each",
        format!("{:.0} kB", (server.memory("VmRSS")? - before) / 1e3 / COUNT as f64),
    );
    row(
        "the server's CPU for each message to each",
        time((server.cpu_seconds()? - cpu_before) / (spreads.len() * COUNT) as f64),
    );
    Ok(())
}
