//! The realms as published: all that checks, reads and watchers see, and all of it durable.
//!
//! [`Realms`] maps each name to a [`Realm`], whose [`State`] is a policy and its tag. A reader loads that state
//! without a lock. Only the committer or a follower publishes, and only what is durable or confirmed.
//! [`Freshness`] says when a realm was last known to be current, and the [`Journal`] has what a watcher needs
//! in order to catch up. `backup` makes states of a backup's parts.

pub(crate) mod backup;
mod freshness;
mod journal;
mod watchers;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use arc_swap::ArcSwap;
use gacl_engine::{Kind, Policy};
use gacl_proto::DEFAULT_REALM;
use gacl_proto::v1::Position;
use tokio::sync::{RwLock, watch};

pub(crate) use self::freshness::Freshness;
pub(crate) use self::journal::{Journal, Recent, Retention};
pub(crate) use self::watchers::{Connected, Watcher, Watchers};
use crate::base::{Error, lock};
use crate::store::Entry;

pub(crate) struct State {
    pub(crate) policy: Policy,
    pub(crate) tag: u64,
}

impl State {
    pub(crate) fn position(&self) -> Position {
        Position { revision: self.policy.revision(), tag: self.tag }
    }
}

/// One history of one realm. When that is deleted, renamed or replaced, this is closed, and
/// whoever holds it looks the name up again.
pub(crate) struct Realm {
    pub(crate) id: u64,
    pub(crate) name: String,
    pub(crate) freshness: Arc<Freshness>,
    /// Changes only while `journal` is locked.
    pub(crate) state: ArcSwap<State>,
    journal: Mutex<Journal>,
    /// This server's lock on the realm. Small writes share it, since the committer orders them. A large
    /// one holds it alone while it is evaluated, so that the realm does not move under it.
    pub(crate) write_lock: Arc<RwLock<()>>,
    /// The revisions that listings are paging through, the last used first.
    pub(crate) listed: Mutex<Vec<(Policy, std::time::Instant)>>,
    /// Whether it is closed. Receivers are woken by each publication too.
    closed: watch::Sender<bool>,
}

/// What a watcher at some position needs next.
pub(crate) enum Next {
    UpToDate,
    /// These, which end at the current revision.
    Recent(Vec<Arc<Recent>>),
    /// The store's entries, through this revision.
    Stored(u64),
    Snapshot,
    Closed,
}

impl Realm {
    pub(crate) fn new(
        id: u64,
        name: String,
        state: Arc<State>,
        journal: Journal,
        freshness: Arc<Freshness>,
    ) -> Arc<Self> {
        for (key, fault) in state.policy.faulty_conditions().take(100) {
            tracing::warn!(
                realm = name,
                record = key.to_string(),
                fault,
                "this condition always fails closed; rewrite it"
            );
        }
        Arc::new(Self {
            id,
            name,
            freshness,
            state: ArcSwap::new(state),
            journal: Mutex::new(journal),
            write_lock: Arc::default(),
            listed: Mutex::default(),
            closed: watch::Sender::new(false),
        })
    }

    pub(crate) fn journal(&self) -> MutexGuard<'_, Journal> {
        lock(&self.journal)
    }

    /// `entries` lead to `state`. History before `oldest_kept` is forgotten.
    pub(crate) fn publish(&self, state: Arc<State>, entries: Vec<Entry>, oldest_kept: u64) {
        let mut journal = self.journal();
        for entry in entries {
            journal.append(entry);
        }
        journal.forget_before(oldest_kept);
        let old = self.state.swap(state);
        drop(journal);
        self.closed.send_modify(|_| {});
        drop(old);
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<bool> {
        self.closed.subscribe()
    }

    pub(crate) fn next_after(&self, position: Option<Position>) -> Next {
        let journal = self.journal();
        match position {
            _ if *self.closed.borrow() => Next::Closed,
            Some(position) if position == self.state.load().position() => Next::UpToDate,
            Some(position) => journal.next_after(position),
            None => Next::Snapshot,
        }
    }

    /// Empty, and not because someone emptied it.
    pub(crate) fn is_untouched(&self) -> bool {
        self.journal().headers().is_empty() && self.state.load().policy.is_empty()
    }

    pub(crate) fn describe(&self) -> gacl_engine::Realm {
        let journal = self.journal();
        let state = self.state.load();
        let mut realm = gacl_engine::Realm::default();
        realm.name.clone_from(&self.name);
        realm.revision = state.policy.revision();
        realm.oldest_revision =
            journal.headers().front().map_or(realm.revision, |oldest| oldest.parent().revision);
        [realm.subjects, realm.actions, realm.resources, realm.rules] =
            [Kind::Subject, Kind::Action, Kind::Resource, Kind::Rule]
                .map(|kind| state.policy.count(kind) as u64);
        realm
    }
}

#[derive(Default)]
pub(crate) struct Realms(ArcSwap<BTreeMap<String, Arc<Realm>>>);

impl Realms {
    pub(crate) fn get(&self, name: &str) -> Option<Arc<Realm>> {
        self.0.load().get(name).cloned()
    }

    pub(crate) fn all(&self) -> Arc<BTreeMap<String, Arc<Realm>>> {
        self.0.load_full()
    }

    /// Sets or removes the realm of a name, and closes the one that had it.
    pub(crate) fn set(&self, name: &str, realm: Option<Arc<Realm>>) {
        let old = self.0.rcu(|realms| {
            let mut realms = BTreeMap::clone(realms);
            match &realm {
                Some(realm) => realms.insert(name.to_owned(), realm.clone()),
                None => realms.remove(name),
            };
            realms
        });
        if let Some(old) = old.get(name) {
            old.closed.send_replace(true);
        }
    }
}

/// For realms and tokens, whose names stand in URLs, metrics and logs as they are.
pub(crate) fn validate_name(what: &str, name: &str) -> Result<(), String> {
    let is_sound = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if is_sound {
        Ok(())
    } else {
        Err(format!(
            "{what} has up to 64 letters, digits, `-`, `_` and `.`, and starts with a letter or digit"
        ))
    }
}

pub(crate) fn realm_name(given: &str) -> Result<&str, Error> {
    if given.is_empty() {
        return Ok(DEFAULT_REALM);
    }
    validate_name("a realm's name", given)
        .map(|()| given)
        .map_err(|error| Error::invalid_argument(format!("realm: {error}")))
}
