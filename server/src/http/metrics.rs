//! The page `/metrics`. The only label that users name is the realm, and that is capped.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, UNIX_EPOCH};

use prometheus::core::Collector;
use prometheus::{Gauge, GaugeVec, Opts, TextEncoder};

use crate::Scope;
use crate::admission::Caller;
use crate::app::App;
use crate::realm::Watcher;

const MOST_REALMS: usize = 100;

pub(crate) fn render(app: &App, caller: &Caller) -> prometheus::Result<String> {
    let mut families = app.metrics.registry.gather();
    let realms = app.realms.all();
    let watchers = app.watchers.all();
    let revisions = GaugeVec::new(
        Opts::new("gacl_revision", "The current revision of each of the first 100 realms."),
        &["realm"],
    )?;
    for realm in realms.values().filter(|realm| caller.may(Scope::Read, &realm.name)).take(MOST_REALMS) {
        revisions.with_label_values(&[&realm.name]).set(realm.state.load().policy.revision() as f64);
    }
    families.extend(revisions.collect().into_iter().filter(|family| !family.get_metric().is_empty()));
    let lag = |watcher: &Watcher| {
        let revision = realms.get(&watcher.realm)?.state.load().policy.revision();
        Some(revision.saturating_sub(watcher.last_sent.load(Relaxed)))
    };
    let staleness = realms
        .values()
        .map(|realm| realm.freshness.staleness())
        .fold(app.freshness.staleness(), Duration::max);
    let expiry = app.certificates.as_ref().and_then(|it| it.expiry()?.duration_since(UNIX_EPOCH).ok());
    for (name, help, value) in [
        ("gacl_watchers", "Open Watch streams.", Some(watchers.len() as f64)),
        (
            "gacl_watcher_lag_revisions",
            "How far the slowest watcher is behind.",
            Some(watchers.iter().filter_map(|watcher| lag(watcher)).max().unwrap_or(0) as f64),
        ),
        (
            "gacl_staleness_seconds",
            "How long ago this server was last known to be current.",
            Some(staleness.as_secs_f64()),
        ),
        ("gacl_ready", "Whether this server answers checks.", Some(app.require_ready().is_ok().into())),
        (
            "gacl_store_up",
            "Whether the last use of the store succeeded.",
            app.committer().is_ok().then(|| app.metrics.store_is_up.load(Relaxed).into()),
        ),
        (
            "gacl_certificate_expiry_timestamp_seconds",
            "When the TLS certificate expires.",
            expiry.map(|it| it.as_secs_f64()),
        ),
    ] {
        let Some(value) = value else { continue };
        let gauge = Gauge::new(name, help)?;
        gauge.set(value);
        families.extend(gauge.collect());
    }
    TextEncoder::new().encode_to_string(&families)
}
