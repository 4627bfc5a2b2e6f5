//! Counters, and their Prometheus text. The only label that users name is the realm, and that is capped.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use gacl_engine::Decision;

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

    pub(crate) fn samples(&self) -> Vec<(String, f64)> {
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
    pub(crate) decisions: [AtomicU64; 3],
    /// To a new watcher, and to one that could not resume.
    pub(crate) snapshots: [AtomicU64; 2],
    pub(crate) writes: AtomicU64,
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
