//! The outcome of a write.

use super::redact::Redaction;
use super::withdrawal::{self, Reach};
use super::{WriteOptions, WriteResult};
use crate::query::{Step, conflicts};
use crate::{Change, Conflicts, Diff, Effort, Error, Key, Policy};

/// A write that the engine accepted: the new policy, and how it differs from the old.
#[derive(Clone, Debug)]
pub struct Written {
    pub(super) before: Policy,
    pub(super) after: Policy,
    /// Sorted.
    pub(super) changed: Vec<Key>,
    pub(super) warnings: Vec<String>,
    pub(super) redaction: Option<Redaction>,
}

impl Written {
    /// The policy after the write. Its revision is the next one, unless nothing changed.
    pub fn policy(&self) -> &Policy {
        &self.after
    }

    /// The number of records that changed.
    pub fn change_count(&self) -> usize {
        self.changed.len()
    }

    /// What turns the old policy into the new.
    pub fn changes(&self) -> impl Iterator<Item = Change> + '_ {
        self.changes_towards(&self.after)
    }

    /// What turns the new policy into the old.
    #[doc(hidden)]
    pub fn undo(&self) -> impl Iterator<Item = Change> + '_ {
        self.changes_towards(&self.before)
    }

    /// The reply to this write, without conflicts or a diff.
    pub fn result(&self) -> WriteResult {
        /// Leaves room in a 4 MiB reply even if every name is as long as can be.
        const MOST_LISTED: usize = 2000;
        let mut deleted = self.changed.iter().filter(|key| **key != Key::Settings && !self.after.holds(key));
        let listed: Vec<Key> = deleted.by_ref().take(MOST_LISTED).cloned().collect();
        let mut result = WriteResult {
            revision: self.after.revision,
            change_count: self.changed.len() as u64,
            deleted_count: (listed.len() + deleted.count()) as u64,
            deleted: listed,
            warnings: self.warnings.clone(),
            ..WriteResult::default()
        };
        if let Some(redaction) = &self.redaction {
            result.deleted.retain(|key| redaction.shows(key));
            for warning in &mut result.warnings {
                *warning = redaction.text(&self.after, warning);
            }
        }
        result
    }

    /// The reply with the conflicts that this write brings about, and a warning of each older one that it turns
    /// the other way.
    #[doc(hidden)]
    pub fn result_with_conflicts(&self, effort: Effort) -> WriteResult {
        let mut result = self.result();
        result.conflicts = Some(Conflicts { conflicts: Vec::new(), is_complete: true });
        if self.may_bring_conflicts() {
            let (conflicts, reversals) = self.step().conflicts_and_reversals(effort);
            result.conflicts = Some(conflicts);
            result
                .warnings
                .extend(reversals.iter().map(|it| format!("a conflict now goes the other way: {it}")));
        }
        result
    }

    /// The conflicts that this write brings about.
    pub fn conflicts(&self, effort: Effort) -> Conflicts {
        if !self.may_bring_conflicts() {
            return Conflicts { conflicts: Vec::new(), is_complete: true };
        }
        self.step().conflicts(effort)
    }

    /// False if it is clear without a search that there are none.
    #[doc(hidden)]
    pub fn may_bring_conflicts(&self) -> bool {
        conflicts::can_conflict(&self.after) && !self.changed.is_empty()
    }

    /// The records that this write changes, and who gains or loses what.
    pub fn diff(&self, effort: Effort) -> Diff {
        self.step().diff(effort)
    }

    fn step(&self) -> Step<'_> {
        Step { before: &self.before, after: &self.after, changed: &self.changed }
    }

    fn changes_towards<'a>(&'a self, policy: &'a Policy) -> impl Iterator<Item = Change> + 'a {
        self.changed
            .iter()
            .map(|key| policy.stored(key).map_or_else(|| Change::Delete(key.clone()), Change::Put))
    }

    pub(super) fn unless_refused(self, options: &WriteOptions) -> Result<Self, Error> {
        if !self.after.settings.refuse_conflicts {
            return Ok(self);
        }
        let found = self.conflicts(Effort::THOROUGH.first_only());
        if found.conflicts.is_empty() && found.is_complete {
            return Ok(self);
        }
        let reach = withdrawal::reach(&self.before, &self.after, &self.changed);
        // Leaving a group may also lift its deny, and so lay bare a conflict that an allow wins.
        let gives_access = || self.diff(Effort::THOROUGH).access.iter().any(|change| change.gained);
        match found.conflicts.first() {
            Some(_) if reach == Reach::Withdraws && !gives_access() => Ok(self),
            // A delegated caller may not be allowed to read the realm's rules.
            Some(_) if options.acting_as.is_some() => {
                Err(Error::refused("this realm refuses conflicts, and the write brings one about"))
            }
            Some(conflict) => Err(Error::refused(format!(
                "this realm refuses conflicts, and the write brings one about: {conflict}"
            ))),
            // The search was cut short without finding any, which is no reason to hold up a withdrawal.
            None if reach < Reach::MayGive => Ok(self),
            None => Err(Error::refused(
                "this realm refuses conflicts, and the write reaches too far to rule them out; split it, or turn refuse_conflicts off",
            )),
        }
    }
}
