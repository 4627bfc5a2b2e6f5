//! Counters, and their Prometheus text. The only label that users name is the realm, and that is capped.

use std::fmt::Write;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use gacl_engine::Decision;

use crate::Scope;
use crate::app::App;
use crate::auth::Caller;

const MOST_REALMS: usize = 100;

/// Upper bounds in nanoseconds, from 1 µs to 10 s.
const BUCKETS: [u64; 15] = [
    1_000,
    3_000,
    10_000,
    30_000,
    100_000,
    300_000,
    1_000_000,
    3_000_000,
    10_000_000,
    30_000_000,
    100_000_000,
    300_000_000,
    1_000_000_000,
    3_000_000_000,
    10_000_000_000,
];

#[derive(Default)]
pub(crate) struct Histogram {
    counts: [AtomicU64; BUCKETS.len() + 1],
    nanos: AtomicU64,
}

impl Histogram {
    pub(crate) fn observe(&self, time: Duration) {
        let nanos = time.as_nanos() as u64;
        self.counts[BUCKETS.partition_point(|bound| *bound < nanos)].fetch_add(1, Relaxed);
        self.nanos.fetch_add(nanos, Relaxed);
    }

    fn samples(&self) -> Vec<(String, f64)> {
        let bounds = BUCKETS.iter().map(|nanos| (*nanos as f64 / 1e9).to_string()).chain(["+Inf".to_owned()]);
        let mut total = 0.0;
        let mut samples = Vec::new();
        for (bound, count) in bounds.zip(&self.counts) {
            total += count.load(Relaxed) as f64;
            samples.push((format!("_bucket{{le=\"{bound}\"}}"), total));
        }
        samples.extend([
            ("_sum".to_owned(), self.nanos.load(Relaxed) as f64 / 1e9),
            ("_count".to_owned(), total),
        ]);
        samples
    }
}

#[derive(Default)]
pub(crate) struct Metrics {
    /// Allowed, denied, malformed.
    decisions: [AtomicU64; 3],
    /// To a new watcher, and to one that could not resume.
    snapshots: [AtomicU64; 2],
    writes: AtomicU64,
    pub(crate) check_time: Histogram,
    pub(crate) commit_time: Histogram,
    pub(crate) store_is_up: AtomicBool,
}

impl Metrics {
    pub(crate) fn count_decisions(&self, decisions: &[Decision]) {
        let allowed = decisions.iter().filter(|decision| decision.allowed).count();
        for (counter, count) in
            self.decisions.iter().zip([allowed, decisions.len() - allowed]).filter(|(_, count)| *count > 0)
        {
            counter.fetch_add(count as u64, Relaxed);
        }
    }

    pub(crate) fn count_malformed_check(&self) {
        self.decisions[2].fetch_add(1, Relaxed);
    }

    pub(crate) fn count_snapshot(&self, is_resync: bool) {
        self.snapshots[usize::from(is_resync)].fetch_add(1, Relaxed);
    }

    pub(crate) fn count_writes(&self, count: usize) {
        self.writes.fetch_add(count as u64, Relaxed);
    }
}

pub(crate) fn render(app: &App, caller: &Caller) -> String {
    let mut text = String::new();
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = writeln!(text, "# HELP gacl_{name} {help}\n# TYPE gacl_{name} {kind}");
        samples.into_iter().for_each(|(rest, value)| _ = writeln!(text, "gacl_{name}{rest} {value}"));
    };
    let one = |value: f64| vec![(String::new(), value)];
    let labelled = |label: &str, values: &[&str], counters: &[AtomicU64]| {
        values
            .iter()
            .zip(counters)
            .map(|(value, counter)| (format!("{{{label}=\"{value}\"}}"), counter.load(Relaxed) as f64))
            .collect()
    };
    let (metrics, realms, watchers) = (&app.metrics, app.realms.all(), app.watchers.all());
    let readable = realms.values().filter(|realm| caller.may(Scope::Read, &realm.name)).take(MOST_REALMS);
    let revisions = readable
        .map(|realm| (format!("{{realm=\"{}\"}}", realm.name), realm.state.load().policy.revision() as f64));
    let lag = |watcher: &crate::watch::Watcher| {
        Some(
            realms
                .get(&watcher.realm)?
                .state
                .load()
                .policy
                .revision()
                .saturating_sub(watcher.last_sent.load(Relaxed)),
        )
    };
    let staleness = realms
        .values()
        .map(|realm| realm.freshness.staleness())
        .fold(app.freshness.staleness(), Duration::max);

    family(
        "decisions_total",
        "counter",
        "Checks answered.",
        labelled("result", &["allow", "deny", "error"], &metrics.decisions),
    );
    family("check_seconds", "histogram", "Time to decide a single check.", metrics.check_time.samples());
    family(
        "writes_total",
        "counter",
        "Revisions committed by this server.",
        one(metrics.writes.load(Relaxed) as f64),
    );
    family(
        "commit_seconds",
        "histogram",
        "Time to make one batch of writes durable.",
        metrics.commit_time.samples(),
    );
    family("revision", "gauge", "The current revision of each of the first 100 realms.", revisions.collect());
    family("watchers", "gauge", "Open Watch streams.", one(watchers.len() as f64));
    family(
        "watcher_lag_revisions",
        "gauge",
        "How far the slowest watcher is behind.",
        one(watchers.iter().filter_map(|watcher| lag(watcher)).max().unwrap_or(0) as f64),
    );
    family(
        "snapshots_total",
        "counter",
        "Snapshots sent to watchers.",
        labelled("reason", &["new", "resync"], &metrics.snapshots),
    );
    family(
        "staleness_seconds",
        "gauge",
        "How long ago this server was last known to be current.",
        one(staleness.as_secs_f64()),
    );
    family("ready", "gauge", "Whether this server answers checks.", one(app.require_ready().is_ok().into()));
    if app.writer().is_ok() {
        family(
            "store_up",
            "gauge",
            "Whether the last use of the store succeeded.",
            one(metrics.store_is_up.load(Relaxed).into()),
        );
    }
    text
}
