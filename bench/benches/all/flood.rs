//! One token sends the largest requests that it may, while another's checks are timed.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use gacl_engine::Strategy;
use gacl_proto::v1;
use gacl_server::{Scope, TokenEntry};
use prost::bytes::Bytes;

use crate::company::Company;
use crate::harness::Server;
use crate::load::{Link, frame};
use crate::report::{quantile, row, table, time};

const CAP: u64 = 2 << 30;
const LENGTH: Duration = Duration::from_secs(8);
const CALLS_EACH: usize = 20;
/// The first crowd fits the token's quota, and so is decoded. The second is far past it.
const CROWDS: [usize; 2] = [40, 2000];

/// Calls until the time is over, on a thread of its own. Returns how many were answered, and how many refused.
fn flood(url: String, token: String, body: Bytes, crowd: usize) -> Result<[usize; 2]> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let counts = Arc::new([0, 0].map(AtomicUsize::new));
        for _ in 0..crowd / CALLS_EACH {
            for link in vec![Link::open(&url).await?.with_token(&token)?; CALLS_EACH] {
                let (body, counts) = (body.clone(), counts.clone());
                tokio::spawn(async move {
                    loop {
                        let outcome = link.call("/gacl.v1.CheckService/BatchCheck", body.clone()).await;
                        counts[usize::from(outcome.is_err())].fetch_add(1, Relaxed);
                    }
                });
            }
        }
        tokio::time::sleep(LENGTH).await;
        Ok(counts.each_ref().map(|count| count.load(Relaxed)))
    })
}

/// A failed check ends the run.
async fn keep_checking(link: &Link, body: &Bytes) -> Result<String> {
    let (start, mut samples) = (Instant::now(), Vec::new());
    while start.elapsed() < LENGTH {
        let since = Instant::now();
        link.call("/gacl.v1.CheckService/Check", body.clone()).await?;
        samples.push(since.elapsed().as_secs_f64());
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    Ok(format!(
        "{} checks, p50 {}, p99 {}",
        samples.len(),
        time(quantile(&mut samples, 0.5)),
        time(quantile(&mut samples, 0.99))
    ))
}

pub async fn run(company: &Company) -> Result<()> {
    let mut server = Server::start()?;
    server.load("default", company.document(Strategy::DenyOverrides)).await?;
    let [greedy, modest] = ["greedy", "modest"].map(|name| {
        TokenEntry::generate(name, &[Scope::Check], &["default".into()]).map_err(anyhow::Error::msg)
    });
    let (greedy, modest) = (greedy?, modest?);
    server.confine(&format!("{}\n{}\n", greedy.1, modest.1), CAP)?;
    let link = Link::open(&server.url).await?.with_token(&modest.0)?;
    let check = frame(&v1::CheckRequest {
        subject: Some("user:u1".into()),
        action: "a1".into(),
        resource: Some("doc:d1".into()),
        ..Default::default()
    });
    table("Another token's checks, with requests of 4 MiB under way and memory capped at 2 GiB");
    row("quiet", keep_checking(&link, &check).await?);
    let long = v1::Check {
        subject: Some("s".repeat(200)),
        action: "a1".into(),
        resource: Some("r".repeat(200)),
        facts: None,
    };
    let kinds = [
        ("10,000 checks of long names", vec![long; 10_000]),
        ("two million empty checks", vec![v1::Check::default(); 2_000_000]),
    ]
    .map(|(what, checks)| (what, frame(&v1::BatchCheckRequest { checks, ..Default::default() })));
    for (crowd, (what, body)) in CROWDS.into_iter().flat_map(|crowd| kinds.clone().map(|kind| (crowd, kind)))
    {
        let (url, token) = (server.url.clone(), greedy.0.clone());
        let flood = tokio::task::spawn_blocking(move || flood(url, token, body, crowd));
        let (times, [answered, refused]) = (keep_checking(&link, &check).await?, flood.await??);
        row(
            &format!("{crowd} of {what}"),
            format!(
                "{times}; the flood had {answered} answers and {refused} refusals; {:.0} MB at most",
                server.memory("VmHWM")? / 1e6
            ),
        );
    }
    Ok(())
}
