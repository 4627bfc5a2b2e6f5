//! Checks in-process: against the baseline and the peers, on two threads, under change, and at ten times the size.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use gacl_client::{Check, Entity, Policy, Replica, Rule, WriteOptions};
use gacl_engine::{Change, Mutation, Record, Strategy};

use crate::company::{ACTIONS, Company};
use crate::harness::Server;
use crate::report::{self, at_least, at_most, digits, megabytes, quantile, race, row, table, time};
use crate::{casbin, cedar};

const ROUNDS: usize = 5;

pub type Named = [String; 3];

fn allowed(replica: &Replica, [subject, action, resource]: &Named) -> bool {
    replica.check((&**subject, &**action, &**resource)).is_ok_and(|decision| black_box(decision).allowed)
}

fn check_all(replica: &Replica, checks: &[Named]) {
    black_box(checks.iter().filter(|check| allowed(replica, check)).count());
}

fn baseline(company: &Company) -> impl Fn(&[Named]) {
    let map = |prefix: &str, count| {
        (0..count).map(|n| (format!("{prefix}{n}").into(), n)).collect::<foldhash::HashMap<Box<str>, usize>>()
    };
    let maps =
        [map("user:u", company.subjects.len()), map("a", ACTIONS), map("doc:d", company.resources.len())];
    move |checks| {
        _ = black_box(
            checks.iter().map(|[s, a, r]| maps[0][&**s] + maps[1][&**a] + maps[2][&**r]).sum::<usize>(),
        )
    }
}

pub async fn run(company: &Company, with_peers: bool, with_scale: bool) -> Result<()> {
    let (server, checks, mut replicas) = (Server::start()?, company.named_checks(), Vec::new());
    let strategies = [Strategy::DenyOverrides, Strategy::Nearest, Strategy::Zend, Strategy::Phpgacl];
    for strategy in strategies {
        server.load(&strategy.to_string(), company.document(strategy)).await?;
        replicas.push(server.replica(&strategy.to_string()).await?);
    }
    let (replica, look_up) = (&replicas[0], baseline(company));
    let answers: Vec<bool> = checks.iter().map(|check| allowed(replica, check)).collect();
    ensure!(
        answers.iter().filter(|allowed| **allowed).count() == 602_316,
        "gacl gives the wrong number of allows"
    );
    let as_checks: Vec<Check<'_>> = checks.iter().map(|[s, a, r]| Check::new(&**s, a).on(&**r)).collect();
    let by_strategy = |index: usize| check_all(&replicas[index], &checks);
    let in_batches = || as_checks.chunks(100).for_each(|batch| _ = black_box(replica.batch_check(batch)));
    let on_two_threads = |work: &(dyn Fn(&[Named]) + Sync)| {
        std::thread::scope(|scope| {
            checks.chunks(checks.len() / 2).for_each(|half| _ = scope.spawn(|| work(half)))
        })
    };
    let seconds = race(
        ROUNDS,
        &[
            &|| look_up(&checks),
            &|| by_strategy(0),
            &|| by_strategy(1),
            &|| by_strategy(2),
            &|| by_strategy(3),
            &in_batches,
            &|| on_two_threads(&|half| check_all(replica, half)),
            &|| on_two_threads(&look_up),
        ],
    );
    let each: Vec<f64> = seconds.iter().map(|seconds| seconds / checks.len() as f64).collect();

    table("A check in-process, on `company`");
    row("baseline: the three names looked up in a `HashMap`", time(each[0]));
    for (index, strategy) in strategies.iter().enumerate() {
        at_most(
            &format!("gacl, `{strategy}`, to the baseline"),
            time(each[index + 1]),
            each[index + 1] / each[0],
            if index == 0 { 1.5 } else { 2.0 },
        );
    }
    row("gacl, in batches of 100", time(each[5]));
    let mut cedar_load = None;
    if with_peers {
        let (load, flattened) = cedar::flattened(company, &answers)?;
        cedar_load = Some(load);
        at_least("Cedar at its best, to gacl", time(flattened), flattened / each[1], 30.0);
        for (peer, seconds) in [
            ("Cedar, a policy for each rule", cedar::rule_by_rule(company, &answers)?),
            ("casbin-rs", casbin::time(company, &checks, &answers).await?),
        ] {
            row(&format!("{peer}, to gacl"), format!("{}: {} ×", time(seconds), digits(seconds / each[1])));
        }
    }
    at_least(
        "two threads, to one",
        format!("{} million checks a second", digits(1e-6 / each[6])),
        each[1] / each[6],
        1.8,
    );
    row("the same for the baseline", format!("{} ×", digits(each[0] / each[7])));
    let (quiet, busy, rate) = under_change(&server, replica, &checks).await?;
    at_most(
        &format!("p99 with {rate:.0} changes a second, to the quiet p99"),
        format!("{} to {}", time(busy), time(quiet)),
        busy / quiet,
        2.0,
    );

    table("A replica of `company`");
    let probe = server.probe("deny-overrides")?;
    println!(
        "| allocations in 100,000 checks | {} | none, {} |",
        probe.allocations,
        report::verdict(probe.allocations == 0.0)
    );
    println!(
        "| the whole process, resident | {} | ≤ 50 MB, {} |",
        megabytes(probe.resident_bytes),
        report::verdict(probe.resident_bytes <= 50e6)
    );
    match cedar_load {
        Some(load) => at_most(
            "synced from cold, to Cedar loading its entities",
            format!("{} to {}", time(probe.sync_seconds), time(load)),
            probe.sync_seconds / load,
            0.25,
        ),
        None => row("synced from cold", time(probe.sync_seconds)),
    }
    if with_scale {
        let large = Company::new(10);
        server.load("large", large.document(Strategy::DenyOverrides)).await?;
        let (large_probe, large_replica, large_checks, large_look_up) =
            (server.probe("large")?, server.replica("large").await?, large.named_checks(), baseline(&large));
        let seconds = race(
            ROUNDS,
            &[
                &|| by_strategy(0),
                &|| check_all(&large_replica, &large_checks),
                &|| look_up(&checks),
                &|| large_look_up(&large_checks),
            ],
        );
        table("Ten times the objects, groups and rules");
        at_most("a check", time(seconds[1] / 1e6), seconds[1] / seconds[0], 2.0);
        row("the baseline", format!("{}: {} ×", time(seconds[3] / 1e6), digits(seconds[3] / seconds[2])));
        at_most(
            "resident memory",
            megabytes(large_probe.resident_bytes),
            large_probe.resident_bytes / probe.resident_bytes,
            11.0,
        );
        at_most(
            "sync from cold",
            time(large_probe.sync_seconds),
            large_probe.sync_seconds / probe.sync_seconds,
            11.0,
        );
        let [small, large] = [(replica, company), (&large_replica, &large)].map(|(replica, company)| {
            Ok::<_, anyhow::Error>((replica.policy()?, small_changes(company, 4000)))
        });
        let (small, large) = (small?, large?);
        let seconds = race(ROUNDS, &[&|| apply_each(&small.0, &small.1), &|| apply_each(&large.0, &large.1)]);
        let [before, after] = [0, 1].map(|index| time(seconds[index] / small.1.len() as f64));
        at_most("applying one small change", format!("{after} to {before}"), seconds[1] / seconds[0], 2.0);
    }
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
