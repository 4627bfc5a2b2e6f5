//! Making a realm hold what a document says, whatever order it says it in.

use foldhash::{HashMap, HashSet};

use super::{WriteOptions, Writer, Written, validate};
use crate::error::{Faults, Within};
use crate::{Change, Entity, Error, ErrorKind, Key, Kind, Policy, Record, Settings, SettingsUpdate};

/// A policy, or part of one, to apply to a realm.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Document {
    /// The settings that it gives.
    pub settings: SettingsUpdate,
    /// Its records. Rules go oldest first; otherwise the order does not matter.
    pub records: Vec<Record>,
    /// Declare the actions that its rules and sections name.
    pub declare_actions: bool,
    /// Delete whatever it does not hold, and reset the settings that it does not give.
    pub prune: bool,
    /// Let pruning take the realm's last rule, or all the names of a realm without rules.
    pub allow_wipe: bool,
}

setters!(Document {
    /// Makes the realm equal the document, instead of merging.
    set prune(prune: bool);
    /// Lets pruning take the realm's last rule, or all the names of a realm without rules.
    set allow_wipe(allow_wipe: bool);
});

impl Policy {
    /// Merges a document in: each of its records replaces the one of that name, and its rules end
    /// up in its order. Several faults are reported at once.
    pub fn apply(&self, document: Document, options: &WriteOptions) -> Result<Written, Error> {
        if options.acting_as.is_some() {
            let message = "a write that acts as a subject cannot apply a policy";
            return Err(Error::new(ErrorKind::PermissionDenied, message).within("options.acting_as"));
        }
        let mut writer = Writer::new(self, options)?;
        writer.apply(document)?;
        writer.finish()?.unless_refused(options)
    }

    /// All of this policy, as a document that makes any realm equal to it.
    pub fn to_document(&self) -> Document {
        Document { records: self.records().collect(), prune: true, allow_wipe: true, ..Document::default() }
    }

    /// The write that would turn this policy into another.
    pub fn towards(&self, other: &Self) -> Result<Written, Error> {
        let options = WriteOptions::default();
        let mut writer = Writer::new(self, &options)?;
        writer.apply(other.to_document())?;
        writer.finish()
    }
}

fn at(index: usize, record: &Record) -> impl std::fmt::Display + use<> {
    struct At(usize, &'static str);
    impl std::fmt::Display for At {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(f, "records[{}].{}", self.0, self.1)
        }
    }
    At(
        index,
        match record {
            Record::Settings(_) => "settings",
            Record::Section(_) => "section",
            Record::Entity(_) => "entity",
            Record::Rule(_) => "rule",
        },
    )
}

impl Writer<'_> {
    fn apply(&mut self, mut document: Document) -> Result<(), Error> {
        let mut faults = Faults::default();
        let positions = index_by_key(&mut document.records, &mut faults);
        let mut settings = if document.prune { Settings::default() } else { self.policy().settings.clone() };
        if document.prune {
            self.prune(&document, &positions)?;
        }
        let records = || {
            document
                .records
                .iter()
                .enumerate()
                .filter(|(index, record)| positions.get(&record.key()) == Some(index))
        };
        // Entities first, so that anything may refer to one that comes later.
        for (index, record) in records() {
            match record {
                Record::Entity(_) => _ = faults.keep(self.put_unless_held(record).within(at(index, record))),
                Record::Settings(given) => settings = given.clone(),
                _ => {}
            }
        }
        let mut newest_so_far = 0;
        for (index, record) in records() {
            if faults.is_full() {
                break;
            }
            let outcome = match record {
                Record::Settings(_) => Ok(()),
                Record::Entity(entity) => self.entity_references(entity),
                Record::Section(section) => self
                    .section_references(section, document.declare_actions)
                    .and_then(|()| self.put_unless_held(record)),
                Record::Rule(rule) => {
                    faults.keep(self.draft.compile(rule.when.as_deref()).within(at(index, record)));
                    self.rule_references(rule, document.declare_actions)
                        .and_then(|()| self.put_after(rule, &mut newest_so_far))
                }
            };
            faults.keep(outcome.within(at(index, record)));
        }
        faults.keep(self.put_settings(document.settings.over(&settings)).within("settings"));
        faults.finish()?;
        self.draft.settle().map_err(|(keys, error)| {
            match keys.iter().filter_map(|key| positions.get(key)).max() {
                Some(index) => error.within(format_args!("records[{index}].entity.groups")),
                None => error,
            }
        })?;
        self.require_via_groups(&positions)
    }

    fn put_unless_held(&mut self, record: &Record) -> Result<(), Error> {
        if self.policy().stored(&record.key()).as_ref() == Some(record) {
            Ok(())
        } else {
            self.put(record.clone())
        }
    }

    /// A rule keeps its age if it is unchanged and already newer than the document's rules before it.
    fn put_after(&mut self, rule: &crate::Rule, newest_so_far: &mut u64) -> Result<(), Error> {
        if self.draft.compile(rule.when.as_deref()).is_err() {
            return Ok(());
        }
        match self
            .policy()
            .rule(&rule.id)
            .filter(|old| old.sequence > *newest_so_far && old.says_the_same_as(rule))
        {
            Some(old) => *newest_so_far = old.sequence,
            None => {
                *newest_so_far = self.policy().rules.next_sequence();
                self.put_as_newest(rule.clone())?;
            }
        }
        Ok(())
    }

    /// A document may turn a group into an object, which must not strand a rule that it leaves alone.
    fn require_via_groups(&self, positions: &HashMap<Key, usize>) -> Result<(), Error> {
        let (before, policy) = (&self.before.sides[Kind::Subject], self.policy());
        let side = &policy.sides[Kind::Subject];
        for group in
            before.groups.iter().filter_map(|id| side.id(before.name(*id))).filter(|id| !side.is_group(*id))
        {
            if let Some(rule) =
                side.listed.values_of(group).find(|rule| policy.rules.stored[*rule].via() == Some(group))
            {
                let key = Key::Entity(Kind::Subject, side.name(group).clone());
                let error = Error::refused(format!(
                    "{key} must stay a group: {} holds via it",
                    Key::Rule(policy.rules.stored[rule].id.clone())
                ));
                return Err(
                    error.within(format_args!("records[{}].entity", positions.get(&key).unwrap_or(&0)))
                );
            }
        }
        Ok(())
    }

    fn prune(&mut self, document: &Document, kept: &HashMap<Key, usize>) -> Result<(), Error> {
        let before = self.before;
        let keeps_rules = document.records.iter().any(|record| matches!(record, Record::Rule(_)));
        let keeps_entities = document.records.iter().any(|record| matches!(record, Record::Entity(_)));
        let (rules, entities) =
            (before.count(Kind::Rule), Kind::SIDES.map(|kind| before.count(kind)).iter().sum::<usize>());
        if !document.allow_wipe && !keeps_rules && (rules > 0 || (entities > 0 && !keeps_entities)) {
            let message = format!(
                "the policy has no rules, so pruning would wipe a realm of {rules} rules and {entities} names; if that is meant, set allow_wipe (--allow-wipe)"
            );
            return Err(Error::refused(message).within("prune"));
        }
        let doomed: HashSet<Key> =
            before.records().map(|record| record.key()).filter(|key| !kept.contains_key(key)).collect();
        doomed.into_iter().try_for_each(|key| self.change(Change::Delete(key)))
    }
}

/// Validates each record by itself, and finds where each sound one stands.
fn index_by_key(records: &mut [Record], faults: &mut Faults) -> HashMap<Key, usize> {
    let mut positions = HashMap::with_capacity_and_hasher(records.len(), Default::default());
    for (index, record) in records.iter_mut().enumerate() {
        let place = at(index, record);
        let (shape, may_repeat) = match record {
            Record::Settings(_) => (Ok(()), false),
            Record::Section(section) => (validate::section_shape(section), false),
            Record::Entity(entity) => (validate::entity_shape(entity), false),
            // Rules without ids get the same one only if they say the same.
            Record::Rule(rule) => {
                let is_unnamed = rule.id.is_empty();
                (validate::rule_shape(rule), is_unnamed)
            }
        };
        if faults.keep(shape.within(&place)).is_none() {
            // Its name stays declared, so that one fault is not reported at each use.
            let Record::Entity(Entity {
                kind: kind @ (Kind::Subject | Kind::Action | Kind::Resource),
                name,
                is_group,
                ..
            }) = record
            else {
                continue;
            };
            *record = Record::Entity(Entity { is_group: *is_group, ..Entity::new(*kind, name.clone()) });
        }
        if positions.insert(record.key(), index).is_some() && !may_repeat {
            faults.push(Error::invalid(format!("{} is given twice", record.key())).within(place));
        }
    }
    positions
}
