//! Publishing one realm as the store has it: by its newer journal entries, or else by loading it whole.

use std::sync::Arc;

use gacl_proto::clock::Moment;

use super::Context;
use crate::realm::{Freshness, Journal, Realm, State};
use crate::store::{Catalog, Head, StoreError, replay};

/// An entry past this size is left to a thread of its own.
const QUICK_BYTES: u64 = 256 << 10;

fn is_at(state: &State, head: &Head) -> bool {
    state.position() == head.position() && head.digest.is_none_or(|it| it == state.policy.digest())
}

impl Context {
    /// At the start. Another server may replace a checkpoint while it is read, so a failure counts
    /// only if the head has stayed the same.
    pub(super) fn load_all(&self) -> Result<Catalog, StoreError> {
        loop {
            let asked_at = Moment::now();
            let catalog = self.store.catalog()?;
            catalog.verify()?;
            let failure =
                catalog.realms().find_map(|head| Some((head, self.bring_up(head, asked_at).err()?)));
            let Some((head, error)) = failure else { return Ok(catalog) };
            if self.store.catalog()?.by_id(head.id).is_some_and(|now| now.checkpoint == head.checkpoint) {
                return Err(error);
            }
        }
    }

    /// Vouches for what is published if that is still what is stored. It publishes nothing, since the
    /// commit that is being waited for may already be there.
    pub(super) fn confirm_unchanged(&self) {
        let asked_at = Moment::now();
        let Ok(catalog) = self.store.catalog() else { return };
        if catalog.verify().is_err() {
            return;
        }
        let mut is_all_there = catalog.realms().count() == self.realms.all().len();
        for head in catalog.realms() {
            match self.realms.get(&head.name).filter(|realm| realm.id == head.id) {
                Some(realm) => realm.freshness.confirm(is_at(&realm.state.load(), head).then_some(asked_at)),
                None => is_all_there = false,
            }
        }
        self.freshness.confirm(is_all_there.then_some(asked_at));
    }

    /// Does what takes no time. False if that was not enough.
    pub(super) fn bring_up_quickly(&self, head: &Head, asked_at: Moment) -> bool {
        self.realms
            .get(&head.name)
            .is_some_and(|realm| self.follow_journal(&realm, head, asked_at, true).unwrap_or(false))
    }

    pub(super) fn bring_up(&self, head: &Head, asked_at: Moment) -> Result<(), StoreError> {
        let realm = self.realms.get(&head.name);
        if realm.is_some_and(|realm| self.follow_journal(&realm, head, asked_at, false).unwrap_or(false)) {
            return Ok(());
        }
        self.reload(head, asked_at).map_err(|error| error.in_realm(&head.name))
    }

    /// False if the journal does not lead from what is published to this head.
    fn follow_journal(
        &self,
        realm: &Realm,
        head: &Head,
        asked_at: Moment,
        is_hurried: bool,
    ) -> Result<bool, StoreError> {
        if realm.id != head.id {
            return Ok(false);
        }
        for page in 0.. {
            let mut state = realm.state.load_full();
            if state.policy.revision() >= head.revision {
                let is_same = is_at(&state, head);
                realm.freshness.confirm(is_same.then_some(asked_at));
                return Ok(is_same);
            }
            let entries = self.store.entries(head.id, state.policy.revision() + 1..=head.revision)?;
            let is_slow = page > 0 || entries.iter().any(|entry| entry.header.bytes > QUICK_BYTES);
            if entries.is_empty() || (is_hurried && is_slow) {
                break;
            }
            let mut applied = Vec::new();
            for entry in entries {
                if entry.header.parent() != state.position() {
                    return Ok(false);
                }
                let mut draft = state.policy.draft();
                let entry = replay::apply_entry(&*self.store, &mut draft, entry)?;
                let policy = draft.finish(entry.header.revision).map_err(StoreError::damaged)?;
                state = Arc::new(State { policy, tag: entry.header.tag });
                applied.push(entry);
            }
            let oldest_kept = realm.journal().oldest_to_keep(&applied, self.retention);
            realm.publish(state, applied, oldest_kept);
        }
        Ok(false)
    }

    fn reload(&self, head: &Head, asked_at: Moment) -> Result<(), StoreError> {
        let state = Arc::new(State { policy: replay::load(&*self.store, head)?, tag: head.tag });
        // A retry may name a write that has only just left the history.
        let last = state.policy.revision();
        let headers = self
            .store
            .headers(head.id, last.saturating_sub(self.retention.revisions.saturating_mul(2))..=last)?;
        let journal = Journal::new(headers, state.position(), self.retention);
        tracing::debug!(realm = head.name, revision = last, "loaded a realm");
        self.realms.set(
            &head.name,
            Some(Realm::new(head.id, head.name.clone(), state, journal, self.fresh_at(asked_at))),
        );
        Ok(())
    }

    /// Each realm has its own, so that one that lags or is damaged holds up no other.
    pub(super) fn fresh_at(&self, instant: Moment) -> Arc<Freshness> {
        Arc::new(if self.store.is_shared() { Freshness::At(Some(instant).into()) } else { Freshness::Always })
    }
}
