//! `company` on two threads, under change, and at ten times the size.

use std::time::{Duration, Instant};

use anyhow::Result;
use gacl_client::{Entity, Policy, Replica, Rule, WriteOptions};
use gacl_engine::{Change, Mutation, Record, Strategy};

use crate::checks::{ROUNDS, allowed, baseline, check_all};
use crate::company::{ACTIONS, Company};
use crate::harness::{Named, Server};
use crate::report::{self, digits, megabytes, quantile, race, ratio, row, table, time};

pub async fn run(company: &Company) -> Result<()> {
    let (server, checks) = (Server::start()?, company.named_checks());
    server.load("deny-overrides", company.document(Strategy::DenyOverrides)).await?;
    let (replica, look_up, probe) = (
        &server.replica("deny-overrides").await?,
        baseline(company.document(Strategy::DenyOverrides)),
        server.probe("deny-overrides")?,
    );
    let on_two_threads = || {
        std::thread::scope(|scope| {
            checks.chunks(checks.len() / 2).for_each(|half| _ = scope.spawn(|| check_all(replica, half)))
        })
    };
    let seconds = race(ROUNDS, &[&|| check_all(replica, &checks), &on_two_threads]);
    table("`company` on two threads, and under change");
    ratio(
        "two threads, to one",
        format!("{} million checks a second", digits(1.0 / seconds[1])),
        seconds[0] / seconds[1],
    );
    let (quiet, busy, rate) = under_change(&server, replica, &checks).await?;
    ratio(
        &format!("p99 with {rate:.0} changes a second, to the quiet p99"),
        format!("{} to {}", time(busy), time(quiet)),
        busy / quiet,
    );

    let large = Company::new(10);
    server.load("large", large.document(Strategy::DenyOverrides)).await?;
    let (large_probe, large_replica, large_checks) =
        (server.probe("large")?, server.replica("large").await?, large.named_checks());
    let large_look_up = baseline(large.document(Strategy::DenyOverrides));
    let seconds = race(
        ROUNDS,
        &[
            &|| check_all(replica, &checks),
            &|| check_all(&large_replica, &large_checks),
            &|| look_up(&checks),
            &|| large_look_up(&large_checks),
        ],
    );
    table("Ten times the objects, groups and rules");
    ratio("a check", time(seconds[1] / 1e6), seconds[1] / seconds[0]);
    row("the baseline", format!("{}: {} ×", time(seconds[3] / 1e6), digits(seconds[3] / seconds[2])));
    ratio(
        "resident memory",
        megabytes(large_probe.resident_bytes),
        large_probe.resident_bytes / probe.resident_bytes,
    );
    ratio("sync from cold", time(large_probe.sync_seconds), large_probe.sync_seconds / probe.sync_seconds);
    let [small, large] = [(replica, company), (&large_replica, &large)]
        .map(|(replica, company)| Ok::<_, anyhow::Error>((replica.policy()?, small_changes(company, 4000))));
    let (small, large) = (small?, large?);
    let seconds = race(ROUNDS, &[&|| apply_each(&small.0, &small.1), &|| apply_each(&large.0, &large.1)]);
    let [before, after] = [0, 1].map(|index| time(seconds[index] / small.1.len() as f64));
    ratio("applying one small change", format!("{after} to {before}"), seconds[1] / seconds[0]);
    Ok(())
}

/// By turns, a subject moves to another group, and a rule is added.
fn small_changes(company: &Company, count: usize) -> Vec<Record> {
    let mut random = fastrand::Rng::with_seed(1);
    let change = |number: usize| {
        let [team, folder] =
            ["team", "folder"].map(|side| format!("{side}:g{}", random.usize(..company.group_count())));
        if number.is_multiple_of(2) {
            return Record::Entity(
                Entity::subject(format!("user:u{}", random.usize(..company.subjects.len())))
                    .in_groups([team]),
            );
        }
        let mut rule = Rule::allow(format!("new{number}"), [format!("a{}", random.usize(..ACTIONS))], [team])
            .on([folder]);
        rule.sequence = 1_000_000 + number as u64;
        Record::Rule(rule)
    };
    (0..count).map(change).collect()
}

/// As a replica does it: each change is a revision, and the one before is freed.
fn apply_each(start: &Policy, records: &[Record]) {
    let next = |policy: Policy, record: &Record| {
        let mut draft = policy.draft();
        draft.apply(Change::Put(record.clone())).and_then(|()| draft.finish(policy.revision() + 1))
    };
    assert!(records.iter().try_fold(start.clone(), next).is_ok());
}

/// The p99 of single checks when quiet and when busy, and the rate of changes that arrived.
async fn under_change(server: &Server, replica: &Replica, checks: &[Named]) -> Result<(f64, f64, f64)> {
    let p99 = || {
        let mut samples: Vec<f64> = checks
            .iter()
            .cycle()
            .take(4_000_000)
            .map(|check| report::timed(|| allowed(replica, check)).0)
            .collect();
        (Instant::now(), replica.revision(), quantile(&mut samples, 0.99))
    };
    let quiet = p99().2;
    let (admin, mut changes) =
        (server.admin("deny-overrides")?, small_changes(&Company::new(1), 60_000).into_iter());
    let (since, first_revision) = (Instant::now(), replica.revision());
    let writer = tokio::spawn(async move {
        let (mut ticks, mut writes) =
            (tokio::time::interval(Duration::from_millis(1)), tokio::task::JoinSet::new());
        while let (_, Some(record)) = (ticks.tick().await, changes.next()) {
            let (admin, mutation) = (
                admin.clone(),
                match record {
                    Record::Rule(rule) => Mutation::from(rule),
                    Record::Entity(entity) => entity.into(),
                    _ => continue,
                },
            );
            writes.spawn(async move { admin.write_with([mutation], WriteOptions::default()).await });
        }
    });
    let (until, last_revision, busy) = p99();
    writer.abort();
    Ok((quiet, busy, (last_revision - first_revision) as f64 / (until - since).as_secs_f64()))
}
