//! Checks in-process on both workloads: against the baseline, the naive evaluator and the peers.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use gacl_client::{Check, Replica};
use gacl_engine::{Change, Document, Kind, Policy, Record, Strategy};

use crate::company::Company;
use crate::drive::{Drive, Spelling};
use crate::harness::{Named, Server};
use crate::naive::Naive;
use crate::report::{digits, megabytes, race, ratio, row, table, time};
use crate::{casbin, cedar};

pub const ROUNDS: usize = 5;
const STRATEGIES: [Strategy; 4] =
    [Strategy::DenyOverrides, Strategy::Nearest, Strategy::Zend, Strategy::Phpgacl];

pub fn allowed(replica: &Replica, [subject, action, resource]: &Named) -> bool {
    replica.check((&**subject, &**action, &**resource)).is_ok_and(|decision| black_box(decision).allowed)
}

pub fn check_all(replica: &Replica, checks: &[Named]) {
    black_box(checks.iter().filter(|check| allowed(replica, check)).count());
}

/// Looks the three names up, and does nothing else.
pub fn baseline(Document { records, .. }: Document) -> impl Fn(&[Named]) {
    let maps: [foldhash::HashMap<Box<str>, usize>; 3] =
        [Kind::Subject, Kind::Action, Kind::Resource].map(|kind| {
            let objects = records.iter().filter_map(|record| match record {
                Record::Entity(entity) if entity.kind == kind && !entity.is_group => {
                    Some((*entity.name).into())
                }
                _ => None,
            });
            objects.zip(0..).collect()
        });
    move |checks| {
        _ = black_box(
            checks.iter().map(|[s, a, r]| maps[0][&**s] + maps[1][&**a] + maps[2][&**r]).sum::<usize>(),
        )
    }
}

/// It reads every rule for each check, so it gets as many as it can answer in a few seconds.
fn agrees_with_naive(policy: &Policy, checks: &[Named]) -> Result<usize> {
    let mut naive = Naive::default();
    policy.records().for_each(|record| naive.apply(Change::Put(record)));
    let (since, mut count) = (Instant::now(), 0);
    for [s, a, r] in checks.iter().take_while(|_| since.elapsed() < Duration::from_secs(2)) {
        let (ours, theirs) =
            (policy.check((&**s, &**a, &**r))?, naive.check((&**s, &**a, &**r).into()).unwrap_or_default());
        ensure!(
            (ours.allowed, ours.rule.map(|id| id.to_string())) == (theirs.allowed, theirs.rule),
            "the naive evaluator differs on {s} {a} {r}"
        );
        count += 1;
    }
    Ok(count)
}

/// A row for each strategy. Returns the answers under `deny-overrides`, and the seconds that one takes.
async fn by_strategy(
    what: &str,
    document: impl Fn(Strategy) -> Document,
    checks: &[Named],
    allows: usize,
) -> Result<(Vec<bool>, f64)> {
    let (look_up, mut first, mut compared) = (baseline(document(Strategy::Phpgacl)), None, 0);
    let as_checks: Vec<Check<'_>> = checks.iter().map(|[s, a, r]| Check::new(&**s, a).on(&**r)).collect();
    table(&format!("A check in-process on {what}, to the baseline"));
    for strategy in STRATEGIES {
        let server = Server::start()?;
        server.load("default", document(strategy)).await?;
        let replica = server.replica("default").await?;
        let in_batches = || as_checks.chunks(100).for_each(|batch| _ = black_box(replica.batch_check(batch)));
        let seconds = race(ROUNDS, &[&|| look_up(checks), &|| check_all(&replica, checks), &in_batches]);
        let [base, one, batched] = [0, 1, 2].map(|index| seconds[index] / checks.len() as f64);
        row(
            &format!("`{strategy}`"),
            format!(
                "{} to {}: {} ×; in batches of 100, {} ×",
                time(one),
                time(base),
                digits(one / base),
                digits(batched / base)
            ),
        );
        compared += agrees_with_naive(&replica.policy()?, checks)?;
        if first.is_none() {
            let answers: Vec<bool> = checks.iter().map(|check| allowed(&replica, check)).collect();
            ensure!(
                answers.iter().filter(|allowed| **allowed).count() == allows,
                "gacl does not allow {allows}"
            );
            let probe = server.probe("default")?;
            row(
                "a replica",
                format!(
                    "{} resident, synced in {}, {} allocations in 100,000 checks",
                    megabytes(probe.resident_bytes),
                    time(probe.sync_seconds),
                    probe.allocations
                ),
            );
            first = Some((answers, one));
        }
    }
    row("allowed under `deny-overrides`; compared with the naive evaluator", format!("{allows}; {compared}"));
    Ok(first.unwrap_or_default())
}

pub async fn on_drive(drive: &Drive) -> Result<()> {
    let checks = drive.named_checks();
    let (answers, seconds) =
        by_strategy("`drive`", |it| drive.document(it, Spelling::Plain), &checks, 355_940).await?;
    let cedar = cedar::drive(drive, &answers)?;
    ratio("Cedar at its best, to gacl", time(cedar), cedar / seconds);
    let with_roles =
        by_strategy("`drive` with roles", |it| drive.document(it, Spelling::Roles), &checks, 355_940).await?;
    ensure!(with_roles.0 == answers, "the two spellings differ");

    table("`drive` at a tenth of its size");
    let (server, small) = (Server::start()?, Drive::new(10));
    server.load("default", small.document(Strategy::DenyOverrides, Spelling::Plain)).await?;
    let probe = server.probe("default")?;
    row(
        "a replica",
        format!("{} resident, synced in {}", megabytes(probe.resident_bytes), time(probe.sync_seconds)),
    );
    let (tiny, options) = (Drive::new(100), Default::default());
    let mut compared = 0;
    for (strategy, spelling) in
        STRATEGIES.into_iter().flat_map(|it| [(it, Spelling::Plain), (it, Spelling::Roles)])
    {
        compared += agrees_with_naive(
            Policy::default().apply(tiny.document(strategy, spelling), &options)?.policy(),
            &tiny.named_checks(),
        )?;
    }
    row("at a hundredth, compared with the naive evaluator", compared.to_string());
    Ok(())
}

pub async fn on_company(company: &Company) -> Result<()> {
    let checks = company.named_checks();
    let (answers, seconds) = by_strategy("`company`", |it| company.document(it), &checks, 602_316).await?;
    for (peer, theirs) in [
        ("Cedar at its best", cedar::flattened(company, &answers)?),
        ("Cedar, a policy for each rule", cedar::rule_by_rule(company, &answers)?),
        ("casbin-rs", casbin::time(company, &checks, &answers).await?),
    ] {
        ratio(&format!("{peer}, to gacl"), time(theirs), theirs / seconds);
    }
    Ok(())
}
