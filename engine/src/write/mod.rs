//! Writes: mutations are validated against the policy and come down to puts and deletes of records.

mod apply;
mod delegate;
mod delete;
mod edit;
mod grant;
mod mutation;
mod put;
mod rename;
mod request;
mod validate;

pub use apply::Document;
pub use mutation::{
    Cascade, Delete, EditRule, Grant, Membership, Move, Mutation, PutEntity, PutMode, PutRule, PutSection,
    Rename,
};
use put::derived_id;
pub use request::{WriteOptions, WriteResult};

use crate::error::Within;
use crate::{Change, Draft, Effort, Error, ErrorKind, Key, Policy, Record, limits};

impl Policy {
    /// Applies mutations in order, all or none. This policy stays as it is.
    ///
    /// Of the options, the engine heeds `create_missing` and `acting_as`; the rest are a server's.
    pub fn write(
        &self,
        mutations: impl IntoIterator<Item = Mutation>,
        options: &WriteOptions,
    ) -> Result<Written, Error> {
        let mut writer = Writer::new(self, options)?;
        for (index, mutation) in mutations.into_iter().enumerate() {
            let field = mutation.field();
            writer.run(mutation).within(format_args!("mutations[{index}].{field}"))?;
        }
        writer.finish()?.unless_refused(options)
    }

    /// Brings back an earlier state as the next revision. `undo` is each later revision's
    /// [`Written::undo`], newest first.
    #[doc(hidden)]
    pub fn roll_back(&self, undo: impl IntoIterator<Item = Change>) -> Result<Written, Error> {
        let options = WriteOptions::default();
        let mut writer = Writer::new(self, &options)?;
        undo.into_iter().try_for_each(|change| writer.change(change))?;
        writer.finish()
    }
}

/// A write that the engine accepted: the new policy, and how it differs from the old.
#[derive(Clone, Debug)]
pub struct Written {
    pub(crate) before: Policy,
    pub(crate) after: Policy,
    /// Sorted.
    pub(crate) changed: Vec<Key>,
    warnings: Vec<String>,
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
        WriteResult {
            revision: self.after.revision,
            change_count: self.changed.len() as u64,
            deleted_count: (listed.len() + deleted.count()) as u64,
            deleted: listed,
            warnings: self.warnings.clone(),
            ..WriteResult::default()
        }
    }

    fn changes_towards<'a>(&'a self, policy: &'a Policy) -> impl Iterator<Item = Change> + 'a {
        self.changed
            .iter()
            .map(|key| policy.stored(key).map_or_else(|| Change::Delete(key.clone()), Change::Put))
    }

    fn unless_refused(self, options: &WriteOptions) -> Result<Self, Error> {
        if !self.after.settings.refuse_conflicts {
            return Ok(self);
        }
        let found = self.conflicts(Effort::THOROUGH.first_only());
        match found.conflicts.first() {
            // A delegated caller may not be allowed to read the realm's rules.
            Some(_) if options.acting_as.is_some() => {
                Err(Error::refused("this realm refuses conflicts, and the write brings one about"))
            }
            Some(conflict) => Err(Error::refused(format!(
                "this realm refuses conflicts, and the write brings one about: {conflict}"
            ))),
            None if found.is_complete => Ok(self),
            None => Err(Error::refused(
                "this realm refuses conflicts, and the write reaches too far to rule them out; split it, or turn refuse_conflicts off",
            )),
        }
    }
}

/// One write under way.
struct Writer<'a> {
    before: &'a Policy,
    draft: Draft,
    options: &'a WriteOptions,
    touched: Vec<Key>,
    warnings: Vec<String>,
}

impl<'a> Writer<'a> {
    fn new(before: &'a Policy, options: &'a WriteOptions) -> Result<Self, Error> {
        if let Some(actor) = &options.acting_as {
            crate::name::validate(actor).within("options.acting_as")?;
            if options.create_missing {
                let message = "a write that acts as a subject cannot declare names";
                return Err(Error::new(ErrorKind::PermissionDenied, message).within("options.create_missing"));
            }
        }
        Ok(Self { before, draft: before.draft(), options, touched: Vec::new(), warnings: Vec::new() })
    }

    fn policy(&self) -> &Policy {
        &self.draft.policy
    }

    fn run(&mut self, mutation: Mutation) -> Result<(), Error> {
        if let Some(actor) = &self.options.acting_as {
            delegate::permit(self.policy(), actor, &mutation)?;
        }
        let field_with_groups = match &mutation {
            Mutation::PutEntity(_) => "entity.groups",
            Mutation::Join(_) => "group",
            _ => "groups",
        };
        match mutation {
            Mutation::PutEntity(put) => self.put_entity(put),
            Mutation::PutSection(put) => self.put_section(put),
            Mutation::PutRule(put) => self.put_rule(put),
            Mutation::UpdateSettings(update) => self.put_settings(update.over(&self.policy().settings)),
            Mutation::Delete(delete) => self.delete(&delete),
            Mutation::Rename(rename) => self.rename(&rename),
            Mutation::Join(membership) => self.join(&membership),
            Mutation::Leave(membership) => self.leave(&membership),
            Mutation::Move(to) => self.move_to(to),
            Mutation::EditRule(edit) => self.edit_rule(&edit),
            Mutation::Grant(grant) => self.grant(&grant),
            Mutation::Revoke(grant) => self.revoke(&grant),
        }?;
        self.draft.settle().map_err(|(_, error)| error.within(field_with_groups))
    }

    fn put(&mut self, record: Record) -> Result<(), Error> {
        let weight = record.weight();
        if weight > limits::RECORD_BYTES {
            return Err(Error::too_large(&record.key().to_string(), weight, limits::RECORD_BYTES, "bytes"));
        }
        self.change(Change::Put(record))
    }

    fn change(&mut self, change: Change) -> Result<(), Error> {
        if self.touched.len() >= 2 * limits::WRITE_CHANGES {
            self.sort_touched()?;
        }
        self.touched.push(change.key());
        self.draft.apply_at_once(change)
    }

    fn sort_touched(&mut self) -> Result<(), Error> {
        self.touched.sort_unstable();
        self.touched.dedup();
        if self.touched.len() > limits::WRITE_CHANGES {
            return Err(Error::too_large("a write", self.touched.len(), limits::WRITE_CHANGES, "changes"));
        }
        Ok(())
    }

    fn warn(&mut self, warning: String) {
        const MOST_WARNINGS: usize = 100;
        match self.warnings.len() {
            ..MOST_WARNINGS => self.warnings.push(warning),
            MOST_WARNINGS => self.warnings.push("further warnings are left out".to_owned()),
            _ => {}
        }
    }

    fn finish(mut self) -> Result<Written, Error> {
        self.sort_touched()?;
        let (before, mut changed) = (self.before.clone(), self.touched);
        let after = self.draft.finish(before.revision + 1)?;
        changed.retain(|key| match (before.holds(key), after.holds(key)) {
            (true, true) => before.stored(key) != after.stored(key),
            (held, holds) => held != holds,
        });
        let after = if changed.is_empty() { before.clone() } else { after };
        Ok(Written { before, after, changed, warnings: self.warnings })
    }
}

fn not_found(key: &Key) -> Error {
    Error::new(ErrorKind::NotFound, format!("there is no {key}"))
}

fn already_exists(key: &Key) -> Error {
    Error::new(ErrorKind::AlreadyExists, format!("{key} already exists"))
}
