//! The fault test: real servers under writers, watchers and checkers, a seeded schedule of faults,
//! a recorded history, and a validator that judges it afterwards.
//!
//! `FAULT_SEED` picks the schedule, and `FAULT_ROUNDS` sets the number of faults.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support"]
mod support {
    pub mod naive;
    pub mod nginx;
    pub mod postgres;
    pub mod process;
    pub mod proxy;
    pub mod random_edits;
    pub mod running;
    pub mod waiting;
}

mod checkpoints;
mod cluster;
mod history;
mod migration;
mod starts;
mod traffic;
mod validator;

use cluster::{Cluster, Fault};
use history::{Event, History, Outcome};
use traffic::Traffic;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// Each fault comes at least once. The next waits until writes get through again.
async fn run(mut cluster: Cluster, faults: &[Fault]) -> History {
    let (seed, rounds) = (setting("FAULT_SEED", 1), setting("FAULT_ROUNDS", 10) as usize);
    let mut random = fastrand::Rng::with_seed(seed);
    let mut schedule: Vec<Fault> = faults.iter().copied().cycle().take(rounds.max(faults.len())).collect();
    random.shuffle(&mut schedule);
    let traffic = Traffic::start(&cluster, seed).await;
    for fault in schedule {
        traffic.acknowledgements(random.usize(5..40)).await;
        cluster.inflict(fault, &mut random, &traffic).await;
    }
    traffic.acknowledgements(20).await;
    let history = traffic.finish(&cluster).await;
    eprintln!("seed {seed}: {}", history.summary());
    assert_eq!(validator::judge(&history), Ok(()));
    history
}

#[tokio::test(flavor = "multi_thread")]
async fn sled_under_kills() {
    run(
        Cluster::sled().await,
        &[Fault::KillFirstServer, Fault::KillFirstServer, Fault::KillDuringLargeWrite],
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sled_and_a_follower_under_mixed_faults_and_a_validator_that_can_fail() {
    let history = run(
        Cluster::sled().await,
        &[Fault::KillAnyServer, Fault::CutLink, Fault::CutLinkInMessage, Fault::SilenceLink],
    )
    .await;
    let verdict = |tamper: fn(&mut History)| {
        let mut tampered = history.clone();
        tamper(&mut tampered);
        validator::judge(&tampered).unwrap_err()
    };
    let says = support::waiting::assert_says;
    /// An update that another follows. A snapshot would make up for a gap.
    fn inner_update(stream: &[Event]) -> usize {
        stream.windows(2).position(|pair| pair.iter().all(|event| !event.is_snapshot)).unwrap()
    }
    says(
        &verdict(|History { streams, .. }| {
            let at = inner_update(&streams[0]);
            streams[0].remove(at);
        }),
        "has a gap or a repeat",
    );
    says(
        &verdict(|History { streams, .. }| {
            let at = inner_update(&streams[0]);
            streams[0].extend_from_within(at..=at)
        }),
        "has a gap or a repeat",
    );
    says(
        &verdict(|history| _ = history.writes.insert("never".into(), Outcome::Acknowledged(2))),
        "was acknowledged at revision 2, and is lost",
    );
    says(&verdict(|history| drop(history.log[2].changes.pop())), "differs from the log");
    says(&verdict(|history| history.answers[0].answer.allowed ^= true), "the naive evaluator answers");
    says(&verdict(|history| history.answers[0].at_least = u64::MAX), "at least");
    says(
        &verdict(|history| history.answers[0].current_at += std::time::Duration::from_secs(3600)),
        "stale without knowing it",
    );
    says(&verdict(|history| history.final_states[0].1 ^= 1), "did not converge");
    says(
        &verdict(|history| {
            history.streams.clear();
            let Event { changes, .. } = &mut history.log[2];
            changes.retain(|change| !change.key().to_string().contains(".last"));
        }),
        "is half applied",
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn three_servers_on_postgres_under_kills_restarts_and_a_failover() {
    let faults = [
        Fault::KillAnyServer,
        Fault::KillDuringLargeWrite,
        Fault::CutLink,
        Fault::SilenceLink,
        Fault::RestartDatabase,
        Fault::FailOver,
    ];
    run(Cluster::postgres().await, &faults).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and nginx"]
async fn three_servers_behind_nginx_under_a_switchover_a_held_lock_and_freezes() {
    let faults =
        [Fault::SwitchOver, Fault::HoldLock, Fault::FreezeServer, Fault::KillAnyServer, Fault::CutLink];
    run(Cluster::postgres().await.behind_nginx(), &faults).await;
}
