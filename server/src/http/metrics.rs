//! The page `/metrics`.

use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::Scope;
use crate::app::App;
use crate::auth::Caller;
use crate::watchers::Watcher;

const MOST_REALMS: usize = 100;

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
    let lag = |watcher: &Watcher| {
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
    if app.committer().is_ok() {
        family(
            "store_up",
            "gauge",
            "Whether the last use of the store succeeded.",
            one(metrics.store_is_up.load(Relaxed).into()),
        );
    }
    text
}
