//! A follower: one replica of each upstream realm, published as this server's own.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use gacl_client::{Client, Config, Error, Replica, Update};
use gacl_proto::clock::Moment;
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use crate::app::App;
use crate::realm::{Freshness, Journal, Realm, State};
use crate::store::{Entry, Header, encode_changes};

const LIST_INTERVAL: Duration = Duration::from_millis(500);
const FRESHNESS_INTERVAL: Duration = Duration::from_millis(50);

/// Keeps a task for each realm that the upstream lists.
pub(crate) async fn run(app: Arc<App>, upstream: Config, client: Client, list_now: Arc<Notify>) {
    let upstream = upstream.max_staleness(app.max_staleness);
    let mut tasks: BTreeMap<String, AbortOnDropHandle<()>> = BTreeMap::new();
    let mut was_reachable = true;
    let mut had_realms = true;
    loop {
        let asked_at = Moment::now();
        match client.list_realms().await {
            Ok(listed) => {
                was_reachable = true;
                if std::mem::replace(&mut had_realms, !listed.is_empty()) && listed.is_empty() {
                    tracing::warn!(
                        "the token may read no realm of the upstream, so this follower is not ready"
                    );
                }
                for realm in &listed {
                    let follow = || {
                        tokio::spawn(follow_realm(
                            app.clone(),
                            upstream.clone().realm(&realm.name),
                            realm.name.clone(),
                        ))
                    };
                    if tasks.get(&realm.name).is_none_or(AbortOnDropHandle::is_finished) {
                        tasks.insert(realm.name.clone(), AbortOnDropHandle::new(follow()));
                    }
                }
                if listed.iter().all(|realm| app.realms.get(&realm.name).is_some()) {
                    app.freshness.confirm(Some(asked_at));
                }
                // A realm that the token has lost is no longer listed, though its replica only loses touch.
                let listed: BTreeSet<&String> = listed.iter().map(|realm| &realm.name).collect();
                tasks.retain(|name, task| listed.contains(name) && !task.is_finished());
                for name in app.realms.all().keys().filter(|name| !listed.contains(name)) {
                    app.realms.set(name, None);
                }
            }
            Err(error) if std::mem::take(&mut was_reachable) => {
                tracing::warn!(error = error.to_string(), "cannot list the upstream's realms");
            }
            Err(_) => {}
        }
        let _ = tokio::time::timeout(LIST_INTERVAL.min(app.max_staleness / 5), list_now.notified()).await;
    }
}

/// Returns when the realm is gone, or cannot be followed.
async fn follow_realm(app: Arc<App>, config: Config, name: String) {
    let replica = match Replica::connect(config).await {
        Ok(replica) => replica,
        Err(error) => {
            return tracing::warn!(realm = name, error = error.to_string(), "cannot follow a realm");
        }
    };
    let mut updates = replica.updates();
    let mut ticks = tokio::time::interval(FRESHNESS_INTERVAL);
    loop {
        tokio::select! {
            Some(update) = updates.next() => match update {
                Ok(update) => publish(&app, &name, &update),
                Err(Error::RealmNotFound(_) | Error::TooOld(_)) => return app.realms.set(&name, None),
                Err(_) => stop_serving(&app, &name),
            },
            _ = ticks.tick() => {
                // A heartbeat is no update, so the replica's freshness is copied while this is level with it.
                if let (Some(Ok(latest)), Some(realm)) = (replica.updates().next().await, app.realms.get(&name))
                    && realm.state.load().tag == latest.tag()
                    && realm.state.load().policy.digest() == latest.policy().digest()
                {
                    confirm(&realm, &latest);
                }
            }
        }
    }
}

/// Whatever the replica will not answer from, this server must not either. A replica that is merely cut
/// off has taken the realm's freshness with it, but one that has found a wrong digest has not.
fn stop_serving(app: &App, name: &str) {
    if let Some(realm) = app.realms.get(name)
        && app.require_fresh(&realm.freshness).is_ok()
    {
        realm.freshness.withdraw();
    }
}

fn confirm(realm: &Realm, update: &Update) {
    realm.freshness.confirm(Some(Moment::now() - update.staleness()));
}

fn publish(app: &App, name: &str, update: &Update) {
    let state = Arc::new(State { policy: update.policy().clone(), tag: update.tag() });
    if let (Some(changes), Some(realm)) = (update.changes(), app.realms.get(name)) {
        let header = Header {
            revision: state.policy.revision(),
            tag: state.tag,
            parent_tag: realm.state.load().tag,
            feature_level: state.policy.feature_level(),
            digest: Some(state.policy.digest()),
            ..Header::default()
        };
        realm.publish(
            state,
            vec![Entry { header, changes: encode_changes(changes.iter().cloned()), ..Entry::default() }],
            u64::MAX,
        );
        confirm(&realm, update);
    } else {
        let realm =
            Realm::new(0, name.to_owned(), state, Journal::default(), Arc::new(Freshness::unconfirmed()));
        confirm(&realm, update);
        app.realms.set(name, Some(realm));
    }
}
