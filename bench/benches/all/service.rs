//! The server over gRPC: checks, batches and durable writes.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use gacl_engine::{Entity, Strategy};
use gacl_proto::{IntoProto, v1};
use prost::bytes::Bytes;

use crate::company::Company;
use crate::harness::Server;
use crate::load::{EMPTY_RPC, Load, drive, frame};
use crate::report::{digits, quantile, ratio, row, table, time, timed};

pub const PUT_ENTITY: &str = "/gacl.v1.AdminService/PutEntity";
const ROUNDS: usize = 7;

/// Each moves one of the first `subjects` subjects to a group, and is a change.
pub fn moves(numbers: Range<usize>, subjects: usize) -> Arc<[Bytes]> {
    let put = |number: usize| {
        let entity = Entity::subject(format!("user:u{}", number % subjects))
            .in_groups([format!("team:g{}", number / subjects % 100)]);
        frame(&v1::PutEntityRequest { entity: entity.into_proto(), ..Default::default() })
    };
    numbers.map(put).collect()
}

fn median(mut loads: Vec<Load>) -> Load {
    loads.sort_by(|left, right| left.rate.total_cmp(&right.rate));
    loads[loads.len() / 2]
}

fn show(load: Load) -> String {
    format!("{:.0} a second, p50 {}, p99 {}", load.rate, time(load.p50), time(load.p99))
}

pub async fn run(company: &Company) -> Result<()> {
    let (server, checks) = (Server::start()?, company.named_checks());
    server.load("default", company.document(Strategy::DenyOverrides)).await?;
    let single = |[subject, action, resource]: [String; 3]| v1::CheckRequest {
        subject: Some(subject),
        action,
        resource: Some(resource),
        ..Default::default()
    };
    let batched = |[subject, action, resource]: [String; 3]| v1::Check {
        subject: Some(subject),
        action,
        resource: Some(resource),
        facts: None,
    };
    let batch = |checks: &[[String; 3]]| {
        frame(&v1::BatchCheckRequest {
            checks: checks.iter().cloned().map(batched).collect(),
            ..Default::default()
        })
    };
    let calls: [(_, Arc<[Bytes]>); 3] = [
        (EMPTY_RPC, vec![frame(&()); 100_000].into()),
        (
            "/gacl.v1.CheckService/Check",
            checks[..100_000].iter().cloned().map(|check| frame(&single(check))).collect(),
        ),
        ("/gacl.v1.CheckService/BatchCheck", checks.chunks(100).map(batch).collect()),
    ];
    let mut loads: [Vec<Load>; 3] = Default::default();
    for _ in 0..ROUNDS {
        for ((path, bodies), loads) in calls.iter().zip(&mut loads) {
            loads.push(drive(&server.url, path, bodies, 64)?);
        }
    }
    let [empty, single, batch] = loads.map(median);
    table("The server, with 64 calls under way");
    row("an empty RPC", show(empty));
    ratio("Check, to the empty RPC", show(single), single.rate / empty.rate);
    ratio(
        "BatchCheck of 100, in checks, to Check",
        format!("{} million checks a second", digits(batch.rate / 1e4)),
        batch.rate * 100.0 / single.rate,
    );

    let (mut file, mut syncs, mut alone, mut together) =
        (std::fs::File::create(server.folder.path().join("baseline"))?, Vec::new(), Vec::new(), Vec::new());
    for start in (0..ROUNDS).map(|round| round * 21_000) {
        let (seconds, synced) =
            timed(|| (0..1000).try_for_each(|_| file.write_all(&[0; 200]).and_then(|()| file.sync_data())));
        syncs.push(synced.map(|()| 1000.0 / seconds)?);
        alone.push(drive(&server.url, PUT_ENTITY, &moves(start..start + 1000, 100_000), 1)?);
        together.push(drive(&server.url, PUT_ENTITY, &moves(start + 1000..start + 21_000, 100_000), 64)?);
    }
    let (syncs, alone, together) = (quantile(&mut syncs, 0.5), median(alone), median(together));
    row("the disk: 200 bytes appended and synced, one after another", format!("{syncs:.0} a second"));
    row("durable writes, one writer", show(alone));
    ratio("durable writes, 64 writers, to the disk", show(together), together.rate / syncs);
    row("the same, to one writer", format!("{} ×", digits(together.rate / alone.rate)));
    Ok(())
}
