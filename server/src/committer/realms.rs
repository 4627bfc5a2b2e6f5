//! Tasks that change which realms there are. Each runs alone in its batch.

use std::sync::Arc;

use gacl_engine::{Policy, Timestamp};
use gacl_proto::DEFAULT_REALM;

use super::Pending;
use crate::base::Error;
use crate::base::random::random_number;
use crate::realm::{Journal, Realm, State};
use crate::store::{Checkpoint, Head};

/// A realm of a backup, with its checkpoint written ahead of the commit.
pub(crate) struct Restored {
    pub(crate) name: String,
    pub(crate) state: State,
    pub(crate) checkpoint: Checkpoint,
}

fn random() -> Result<u64, Error> {
    random_number().map_err(Error::internal)
}

impl Pending<'_> {
    /// Returns false if `if_missing` found it there.
    pub(crate) fn create_realm(&mut self, name: &str, if_missing: bool) -> Result<bool, Error> {
        if if_missing && self.realm(name).is_ok() {
            return Ok(false);
        }
        self.require_free(name)?;
        let state = self.past_earlier_revisions(name, State { policy: Policy::default(), tag: random()? })?;
        let head = self.new_head(&state, None)?;
        self.stage_new(name, state, head, Journal::default());
        Ok(true)
    }

    pub(crate) fn rename_realm(&mut self, name: &str, new_name: &str) -> Result<(), Error> {
        let (realm, state) = self.removable(name)?;
        self.require_free(new_name)?;
        let renamed =
            self.past_earlier_revisions(new_name, State { policy: state.policy.clone(), tag: state.tag })?;
        let old = self.catalog.by_id(realm.id).cloned().unwrap_or_default();
        let keeps_history = renamed.position() == state.position();
        let head = if keeps_history { (realm.id, old) } else { self.new_head(&renamed, None)? };
        self.withdraw(name, &state)?;
        if !keeps_history {
            self.erased.push(realm.id);
        }
        self.stage_new(
            new_name,
            renamed,
            head,
            if keeps_history { realm.journal().clone() } else { Journal::default() },
        );
        Ok(())
    }

    pub(crate) fn delete_realm(&mut self, name: &str, cascade: bool) -> Result<(), Error> {
        let (realm, state) = self.removable(name)?;
        if !cascade && !state.policy.is_empty() {
            return Err(Error::failed_precondition(format!(
                "the realm {name:?} is not empty; delete with cascade to remove all that it holds"
            )));
        }
        self.withdraw(name, &state)?;
        self.erased.push(realm.id);
        Ok(())
    }

    /// A realm keeps its revision and tag if it can, so that a replica of the same state resumes.
    pub(crate) fn restore_realms(&mut self, realms: Vec<Restored>, replace: bool) -> Result<(), Error> {
        let mut planned = Vec::new();
        for Restored { name, state, checkpoint } in realms {
            let old = self.realm(&name).ok();
            match &old {
                Some((_, old)) if old.position() == state.position() => continue,
                Some((realm, _)) if !replace && !realm.is_untouched() => {
                    return Err(Error::already_exists(format!(
                        "the realm {name:?} has been written to; restore with replace to overwrite it"
                    )));
                }
                _ => {}
            }
            let state = self.past_earlier_revisions(&name, state)?;
            planned.push((
                self.new_head(&state, Some(checkpoint))?,
                state,
                name,
                old.map(|(realm, _)| realm.id),
            ));
        }
        for (head, state, name, old_id) in planned {
            self.erased.extend(old_id);
            self.stage_new(&name, state, head, Journal::default());
        }
        Ok(())
    }

    pub(super) fn drop_expired_tombstones(&mut self) {
        self.erased.extend(self.catalog.expired_tombstones(Timestamp::now()));
        self.erased.sort_unstable();
        self.erased.dedup();
    }

    /// An id and a head for a realm with this state and no history.
    fn new_head(&self, state: &State, checkpoint: Option<Checkpoint>) -> Result<(u64, Head), Error> {
        let checkpoint = match checkpoint {
            Some(written) => written,
            None => Checkpoint::write(self.store(), &state.policy, state.tag, 0)?,
        };
        // The state may have been renumbered since its checkpoint was written.
        let revision = state.policy.revision();
        let checkpoint = Checkpoint { revision, tag: state.tag, ..checkpoint };
        Ok((random()?, Head { checkpoint, oldest: revision + 1, ..Head::default() }))
    }

    /// Renumbers a state if the name has had its revision already. Revisions under one name must only grow,
    /// or a lagging server would take the old realm for one that satisfies `at_least`.
    fn past_earlier_revisions(&self, name: &str, state: State) -> Result<State, Error> {
        let last = self.last_revision(name, self.realm(name).map_or(0, |(_, state)| state.policy.revision()));
        if last == 0 || state.policy.revision() > last {
            return Ok(state);
        }
        Ok(State { policy: state.policy.draft().finish(last + 1)?, tag: random()? })
    }

    fn last_revision(&self, name: &str, current: u64) -> u64 {
        self.catalog.tombstone_of(name).map_or(current, |tombstone| tombstone.revision.max(current))
    }

    fn withdraw(&mut self, name: &str, state: &State) -> Result<(), Error> {
        let id = random()?;
        let last = self.last_revision(name, state.policy.revision());
        self.erased.extend(self.catalog.tombstone_of(name).map(|earlier| earlier.id));
        self.drop_expired_tombstones();
        self.tombstone = (last > 0).then(|| Head::tombstone(id, name, last));
        self.withdrawn.push(name.to_owned());
        Ok(())
    }

    /// The realm has counted on from its name's tombstone, so that goes.
    fn stage_new(&mut self, name: &str, state: State, (id, head): (u64, Head), journal: Journal) {
        self.erased.extend(self.catalog.tombstone_of(name).map(|tombstone| tombstone.id));
        self.drop_expired_tombstones();
        let freshness = self.context.fresh_at(self.asked_at);
        self.stage_realm(Realm::new(id, name.to_owned(), Arc::new(state), journal, freshness), head);
    }

    fn require_free(&self, name: &str) -> Result<(), Error> {
        self.realm(name)
            .map_or(Ok(()), |_| Err(Error::already_exists(format!("the realm {name:?} already exists"))))
    }

    fn removable(&self, name: &str) -> Result<(Arc<Realm>, Arc<State>), Error> {
        if name == DEFAULT_REALM {
            return Err(Error::failed_precondition("the realm \"default\" always exists"));
        }
        self.realm(name)
    }
}
