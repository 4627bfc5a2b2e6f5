//! Writes: mutations are validated against the policy and come down to puts and deletes of records.
//!
//! A `Writer` runs the mutations of one write against a draft, and the result is a [`Written`]. If the write acts
//! as a subject, `delegate` judges each mutation first, against the draft as it then is.
//!
//! The draft is settled after each mutation, so each sees a sound policy. An error drops the draft, and so no
//! write is ever half made.

mod actions;
pub(crate) mod apply;
mod delegate;
mod delete;
mod edit;
mod grant;
mod group_conditions;
mod lifted;
mod put;
mod redact;
pub(crate) mod remedies;
mod rename;
mod request;
mod revoke;
mod validate;
mod withdrawal;
mod written;

pub use apply::Document;
use put::derived_id;
use redact::Redaction;
pub use request::{WriteOptions, WriteResult};
pub use written::Written;

use crate::base::error::Within;
use crate::index::Id;
use crate::policy::warnings;
use crate::{Change, Draft, Error, ErrorKind, Key, Kind, Mutation, Policy, Record, limits};

pub(crate) fn write(
    policy: &Policy,
    mutations: impl IntoIterator<Item = Mutation>,
    options: &WriteOptions,
) -> Result<Written, Error> {
    let Some(actor) = options.acting_as.as_ref().filter(|_| options.hides_policy) else {
        return run_all(policy, mutations, options);
    };
    let mut redaction = Redaction::default();
    redaction.allow(actor);
    let mutations = mutations.into_iter().inspect(|mutation| redaction.allow_names_in(mutation));
    match run_all(policy, mutations, options) {
        Ok(written) => Ok(Written { redaction: Some(redaction), ..written }),
        Err(error) => Err(redaction.error(policy, &error)),
    }
}

fn run_all(
    policy: &Policy,
    mutations: impl IntoIterator<Item = Mutation>,
    options: &WriteOptions,
) -> Result<Written, Error> {
    let mut writer = Writer::new(policy, options)?;
    for (index, mutation) in mutations.into_iter().enumerate() {
        let field = mutation.field();
        writer.run(mutation).within(format_args!("mutations[{index}].{field}"))?;
    }
    writer.finish()?.unless_refused(options)
}

pub(crate) fn roll_back(policy: &Policy, undo: impl IntoIterator<Item = Change>) -> Result<Written, Error> {
    let options = WriteOptions::default();
    let mut writer = Writer::new(policy, &options)?;
    for change in undo {
        writer.change_unflushed(change)?;
    }
    let faulty: Vec<_> = writer.policy().faulty_conditions().collect();
    for (key, fault) in &faulty {
        writer.warn(crate::policy::fails_closed(key, fault));
    }
    writer.finish()
}

/// One write under way.
struct Writer<'a> {
    before: &'a Policy,
    /// Another stored policy, that records are taken from.
    trusted: Option<&'a Policy>,
    draft: Draft,
    options: &'a WriteOptions,
    /// `None` where only the resulting policy is wanted.
    touched: Option<Vec<Key>>,
    warnings: Vec<String>,
}

impl<'a> Writer<'a> {
    fn new(before: &'a Policy, options: &'a WriteOptions) -> Result<Self, Error> {
        if let Some(actor) = &options.acting_as {
            crate::model::name::validate(actor).within("options.acting_as")?;
            if options.create_missing {
                let message = "a write that acts as a subject cannot declare names";
                return Err(Error::new(ErrorKind::PermissionDenied, message).within("options.create_missing"));
            }
        }
        Ok(Self {
            before,
            trusted: None,
            draft: before.draft(),
            options,
            touched: Some(Vec::new()),
            warnings: Vec::new(),
        })
    }

    fn policy(&self) -> &Policy {
        &self.draft.policy
    }

    fn run(&mut self, mutation: Mutation) -> Result<(), Error> {
        let mutation = match &self.options.acting_as {
            Some(actor) => delegate::permit(self.policy(), actor, mutation)?,
            None => mutation,
        };
        let field_with_groups = match &mutation {
            Mutation::PutEntity(put) if put.entity.is_role() => "entity.includes",
            Mutation::PutEntity(put) if put.entity.agent.is_some() || put.entity.groups.is_empty() => {
                "entity"
            }
            Mutation::PutEntity(_) => "entity.groups",
            Mutation::PutSection(_) => "section",
            Mutation::PutRule(_) => "rule",
            Mutation::Rename(_) => "new_name",
            Mutation::UpdateSettings(update) if update.strategy.is_none() => "guest",
            Mutation::UpdateSettings(_) => "strategy",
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

    fn put(&mut self, mut record: Record) -> Result<(), Error> {
        if let Record::Entity(entity) = &mut record {
            self.drop_ended_memberships(entity)?;
        }
        self.put_unflushed(&record)?;
        self.draft.flush();
        Ok(())
    }

    /// Returns the id of an entity or a rule. Until a flush, only single records can be read.
    fn put_unflushed(&mut self, record: &Record) -> Result<Id, Error> {
        let weight = record.weight();
        if weight > limits::RECORD_BYTES {
            return Err(Error::too_large(&record.key().to_string(), weight, limits::RECORD_BYTES, "bytes"));
        }
        self.warn_of_past_ends(record);
        self.touch(|| record.key())?;
        self.draft.put(record)
    }

    fn change(&mut self, change: Change) -> Result<(), Error> {
        self.change_unflushed(change).map(|()| self.draft.flush())
    }

    fn change_unflushed(&mut self, change: Change) -> Result<(), Error> {
        self.touch(|| change.key())?;
        self.draft.apply(change)
    }

    fn touch(&mut self, key: impl FnOnce() -> Key) -> Result<(), Error> {
        let Some(touched) = &mut self.touched else { return Ok(()) };
        touched.push(key());
        if touched.len() > 2 * limits::WRITE_CHANGES { sort_keys(touched) } else { Ok(()) }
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
        let before = self.before.clone();
        let mut changed = self.touched.unwrap_or_default();
        sort_keys(&mut changed)?;
        let after = self.draft.finish(before.revision + 1)?;
        changed.retain(|key| match (before.holds(key), after.holds(key)) {
            (true, true) => before.stored(key) != after.stored(key),
            (held, holds) => held != holds,
        });
        let after = if changed.is_empty() { before.clone() } else { after };
        if after.feature_level() > before.feature_level() {
            let level = after.feature_level();
            self.warnings.insert(0, format!(
                "this raises the realm to feature level {level}: replicas, followers, command lines and servers that know only level {} stop here, until they are upgraded",
                level - 1
            ));
        }
        self.warnings.extend(lifted::warnings(&before, &after, &changed));
        for (rule, section) in warnings::allows_to_agents(&after) {
            let keys = [Key::Rule(rule.clone()), Key::Section(Kind::Subject, section.clone())];
            if keys.iter().any(|key| changed.binary_search(key).is_ok()) {
                self.warnings.push(warnings::gives_agents_nothing(rule, section));
            }
        }
        Ok(Written { before, after, changed, warnings: self.warnings, redaction: None })
    }
}

fn sort_keys(keys: &mut Vec<Key>) -> Result<(), Error> {
    keys.sort();
    keys.dedup();
    if keys.len() > limits::WRITE_CHANGES {
        return Err(Error::too_large("a write", keys.len(), limits::WRITE_CHANGES, "changes"));
    }
    Ok(())
}

fn not_found(key: &Key) -> Error {
    Error::new(ErrorKind::NotFound, format!("there is no {key}"))
}

fn already_exists(key: &Key) -> Error {
    Error::new(ErrorKind::AlreadyExists, format!("{key} already exists"))
}
