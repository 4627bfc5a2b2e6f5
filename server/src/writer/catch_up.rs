//! Bringing what is published up to what is stored.

use std::sync::Arc;
use std::time::Instant;

use gacl_engine::{Change, Draft, Policy};
use prost::bytes::Bytes;

use super::Context;
use crate::realm::{Journal, Realm, State};
use crate::store::{Head, Loaded, StoreError, decode_changes};

impl Context {
    pub(super) fn refresh(&self) -> Result<(), StoreError> {
        let asked_at = Instant::now();
        self.catch_up(self.store.heads()?, asked_at)
    }

    pub(super) fn catch_up(&self, heads: Vec<Head>, asked_at: Instant) -> Result<(), StoreError> {
        let (published, heads) = (self.realms.all(), self.tombstones.take_from(heads));
        let names: foldhash::HashSet<&String> = heads.iter().map(|head| &head.name).collect();
        published.keys().filter(|name| !names.contains(name)).for_each(|name| self.realms.set(name, None));
        for head in &heads {
            let realm = published.get(&head.name).filter(|realm| realm.id == head.id);
            if !realm.map_or(Ok(false), |realm| self.follow_journal(realm, head))? {
                self.reload(head)?;
            }
        }
        self.freshness.confirm(Some(asked_at));
        Ok(())
    }

    /// False if the journal does not lead from what is published to this head.
    fn follow_journal(&self, realm: &Realm, head: &Head) -> Result<bool, StoreError> {
        loop {
            let mut state = realm.state.load_full();
            if state.policy.revision() >= head.revision {
                return Ok((state.policy.revision(), state.tag) == (head.revision, head.tag));
            }
            let entries = self.store.entries(head.id, state.policy.revision() + 1..=head.revision)?;
            for entry in &entries {
                if entry.header.parent() != state.position() {
                    return Ok(false);
                }
                let mut draft = state.policy.draft();
                apply(&mut draft, entry.changes.clone())?;
                state = Arc::new(State {
                    policy: draft.finish(entry.header.revision).map_err(StoreError::damaged)?,
                    tag: entry.header.tag,
                });
            }
            if entries.is_empty() {
                return Ok(false);
            }
            let oldest_kept = realm.journal().oldest_to_keep(&entries, self.retention);
            realm.publish(state, entries, oldest_kept);
        }
    }

    fn reload(&self, listed: &Head) -> Result<(), StoreError> {
        let mut draft = Policy::default().draft();
        let loaded = self.store.load(listed.id, &mut |record| apply(&mut draft, record))?;
        let Some(Loaded { head, headers }) = loaded.filter(|loaded| loaded.head.name == listed.name) else {
            self.realms.set(&listed.name, None);
            return Ok(());
        };
        let policy = draft.finish(head.revision).map_err(StoreError::damaged)?;
        tracing::debug!(realm = head.name, revision = head.revision, "loaded a realm");
        let state = Arc::new(State { policy, tag: head.tag });
        self.realms.set(
            &listed.name,
            Some(Realm::new(head.id, head.name, state, Journal::new(headers), self.freshness.clone())),
        );
        Ok(())
    }
}

fn apply(draft: &mut Draft, changes: Bytes) -> Result<(), StoreError> {
    decode_changes::<Change>(changes).try_for_each(|change| draft.apply(change?).map_err(StoreError::damaged))
}
