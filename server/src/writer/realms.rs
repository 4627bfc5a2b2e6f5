//! Jobs that change which realms there are. Each runs alone in its batch.

use std::sync::Arc;

use gacl_engine::{Change, Policy};
use gacl_proto::DEFAULT_REALM;
use tonic::Status;

use super::Pending;
use super::pending::{Staged, random};
use crate::realm::{Journal, Realm, State};
use crate::store::record_writes;

impl Pending<'_> {
    /// Returns false if `if_missing` found it there.
    pub(crate) fn create_realm(&mut self, name: &str, if_missing: bool) -> Result<bool, Status> {
        if if_missing && self.realm(name).is_ok() {
            return Ok(false);
        }
        self.require_free(name)?;
        self.stage_realm(
            random()?,
            name,
            Arc::new(State { policy: Policy::default(), tag: random()? }),
            Journal::default(),
        );
        Ok(true)
    }

    pub(crate) fn rename_realm(&mut self, name: &str, new_name: &str) -> Result<(), Status> {
        let (realm, state) = self.removable(name)?;
        self.require_free(new_name)?;
        self.stage_realm(realm.id, new_name, state, realm.journal().clone());
        self.withdrawn.push(name.to_owned());
        Ok(())
    }

    pub(crate) fn delete_realm(&mut self, name: &str, cascade: bool) -> Result<(), Status> {
        let (realm, state) = self.removable(name)?;
        if !cascade && !state.policy.is_empty() {
            return Err(Status::failed_precondition(format!(
                "the realm {name:?} is not empty; delete with cascade to remove all that it holds"
            )));
        }
        self.withdrawn.push(name.to_owned());
        self.erased.push(realm.id);
        Ok(())
    }

    /// Each realm keeps its revision and tag, so that a replica of the same state resumes.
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
                Some((_, old)) if old.policy.revision() > 0 && !replace => {
                    return Err(Status::already_exists(format!(
                        "the realm {name:?} has been written to; restore with replace to overwrite it"
                    )));
                }
                _ => planned.push((random()?, name, state, old.map(|(realm, _)| realm.id))),
            }
        }
        for (id, name, state, old_id) in planned {
            let records = record_writes(state.policy.records().map(Change::Put)).1.collect();
            self.erased.extend(old_id);
            self.stage_realm(id, &name, Arc::new(state), Journal::default()).records = records;
        }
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
