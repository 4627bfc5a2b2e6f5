//! What the server counts as it works.

use std::sync::atomic::AtomicBool;

use gacl_engine::Decision;
use prometheus::{Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts, Registry};

const BUCKETS: [f64; 15] =
    [1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0];

pub(crate) struct Metrics {
    pub(crate) registry: Registry,
    /// Allowed, denied, malformed.
    decisions: [IntCounter; 3],
    /// To a new watcher, and to one that could not resume.
    snapshots: [IntCounter; 2],
    writes: IntCounter,
    pub(crate) check_time: Histogram,
    pub(crate) commit_time: Histogram,
    pub(crate) store_is_up: AtomicBool,
}

impl Metrics {
    pub(crate) fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let histogram = |name, help| {
            let histogram = Histogram::with_opts(HistogramOpts::new(name, help).buckets(BUCKETS.into()))?;
            registry.register(Box::new(histogram.clone())).map(|()| histogram)
        };
        let counters = |name, help, labels: &[&str]| {
            let counters = IntCounterVec::new(Opts::new(name, help), labels)?;
            registry.register(Box::new(counters.clone())).map(|()| counters)
        };
        let decisions = counters("gacl_decisions_total", "Checks answered.", &["result"])?;
        let snapshots = counters("gacl_snapshots_total", "Snapshots sent to watchers.", &["reason"])?;
        Ok(Self {
            decisions: ["allow", "deny", "error"].map(|result| decisions.with_label_values(&[result])),
            snapshots: ["new", "resync"].map(|reason| snapshots.with_label_values(&[reason])),
            writes: counters("gacl_writes_total", "Revisions committed by this server.", &[])?
                .with_label_values::<&str>(&[]),
            check_time: histogram("gacl_check_seconds", "Time to decide a single check.")?,
            commit_time: histogram("gacl_commit_seconds", "Time to make one batch of writes durable.")?,
            store_is_up: AtomicBool::default(),
            registry,
        })
    }

    pub(crate) fn count_decisions(&self, decisions: &[Decision]) {
        let allowed = decisions.iter().filter(|decision| decision.allowed).count();
        for (counter, count) in
            self.decisions.iter().zip([allowed, decisions.len() - allowed]).filter(|(_, count)| *count > 0)
        {
            counter.inc_by(count as u64);
        }
    }

    pub(crate) fn count_malformed_check(&self) {
        self.decisions[2].inc();
    }

    pub(crate) fn count_snapshot(&self, is_resync: bool) {
        self.snapshots[usize::from(is_resync)].inc();
    }

    pub(crate) fn count_writes(&self, count: usize) {
        self.writes.inc_by(count as u64);
    }
}
