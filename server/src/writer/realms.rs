//! Jobs that change which realms there are. Each runs alone in its batch.

use std::sync::Arc;

use gacl_engine::{Change, Policy};
use gacl_proto::{DEFAULT_REALM, to_status};
use tonic::Status;

use super::pending::{Staged, random};
use super::{Pending, Tombstones};
use crate::realm::{Journal, Realm, State};
use crate::store::record_writes;

impl Pending<'_> {
    /// Returns false if `if_missing` found it there.
    pub(crate) fn create_realm(&mut self, name: &str, if_missing: bool) -> Result<bool, Status> {
        if if_missing && self.realm(name).is_ok() {
            return Ok(false);
        }
        self.require_free(name)?;
        let (id, state) = (
            random()?,
            self.past_earlier_revisions(name, State { policy: Policy::default(), tag: random()? })?,
        );
        self.stage_realm(id, name, Arc::new(state), Journal::default());
        Ok(true)
    }

    pub(crate) fn rename_realm(&mut self, name: &str, new_name: &str) -> Result<(), Status> {
        let (realm, state) = self.removable(name)?;
        self.require_free(new_name)?;
        let renamed =
            self.past_earlier_revisions(new_name, State { policy: state.policy.clone(), tag: state.tag })?;
        let new_id = random()?;
        self.withdraw(name, &state)?;
        if renamed.position() == state.position() {
            self.stage_realm(realm.id, new_name, state, realm.journal().clone());
        } else {
            self.stage_afresh(new_id, new_name, renamed, Some(realm.id));
        }
        Ok(())
    }

    pub(crate) fn delete_realm(&mut self, name: &str, cascade: bool) -> Result<(), Status> {
        let (realm, state) = self.removable(name)?;
        if !cascade && !state.policy.is_empty() {
            return Err(Status::failed_precondition(format!(
                "the realm {name:?} is not empty; delete with cascade to remove all that it holds"
            )));
        }
        self.withdraw(name, &state)?;
        self.erased.push(realm.id);
        Ok(())
    }

    /// A realm keeps its revision and tag if it can, so that a replica of the same state resumes.
    pub(crate) fn restore_realms(
        &mut self,
        realms: Vec<(String, State)>,
        replace: bool,
    ) -> Result<(), Status> {
        let mut planned = Vec::new();
        for (name, state) in realms {
            let old = self.realm(&name).ok();
            match &old {
                Some((_, old)) if old.position() == state.position() => continue,
                Some((realm, _)) if !replace && !realm.is_untouched() => {
                    return Err(Status::already_exists(format!(
                        "the realm {name:?} has been written to; restore with replace to overwrite it"
                    )));
                }
                _ => planned.push((
                    random()?,
                    self.past_earlier_revisions(&name, state)?,
                    name,
                    old.map(|(realm, _)| realm.id),
                )),
            }
        }
        for (id, state, name, old_id) in planned {
            self.stage_afresh(id, &name, state, old_id);
        }
        Ok(())
    }

    /// A realm with this state and no history, in place of the one stored as `old_id`.
    fn stage_afresh(&mut self, id: u64, name: &str, state: State, old_id: Option<u64>) {
        let records = record_writes(state.policy.records().map(Change::Put)).1.collect();
        self.erased.extend(old_id);
        self.stage_realm(id, name, Arc::new(state), Journal::default()).records = records;
    }

    /// Renumbers a state if the name has had its revision already.
    fn past_earlier_revisions(&self, name: &str, state: State) -> Result<State, Status> {
        let last = self.last_revision(name, self.realm(name).map_or(0, |(_, state)| state.policy.revision()));
        if last == 0 || state.policy.revision() > last {
            return Ok(state);
        }
        Ok(State { policy: state.policy.draft().finish(last + 1).map_err(to_status)?, tag: random()? })
    }

    fn last_revision(&self, name: &str, current: u64) -> u64 {
        self.context.tombstones.of(name).map_or(current, |tombstone| tombstone.revision.max(current))
    }

    fn withdraw(&mut self, name: &str, state: &State) -> Result<(), Status> {
        let (id, last) = (random()?, self.last_revision(name, state.policy.revision()));
        self.erased.extend(self.context.tombstones.of(name).map(|earlier| earlier.id));
        self.tombstone = (last > 0).then(|| Tombstones::head(id, name, last));
        self.withdrawn.push(name.to_owned());
        Ok(())
    }

    fn stage_realm(&mut self, id: u64, name: &str, state: Arc<State>, journal: Journal) -> &mut Staged {
        let realm = Realm::new(id, name.to_owned(), state, journal, self.context.freshness.clone());
        self.staged.entry(name.to_owned()).or_insert(Staged::new(realm, true))
    }

    fn require_free(&self, name: &str) -> Result<(), Status> {
        self.realm(name)
            .map_or(Ok(()), |_| Err(Status::already_exists(format!("the realm {name:?} already exists"))))
    }

    fn removable(&self, name: &str) -> Result<(Arc<Realm>, Arc<State>), Status> {
        if name == DEFAULT_REALM {
            return Err(Status::failed_precondition("the realm \"default\" always exists"));
        }
        self.realm(name)
    }
}
