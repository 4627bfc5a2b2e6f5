//! Making a realm hold what a document says, whatever order it says it in.

use std::ops::ControlFlow;

use foldhash::{HashMap, HashSet};

use super::{WriteOptions, Writer, Written, validate};
use crate::base::error::{Faults, Within};
use crate::index::Id;
use crate::policy::RECORDS_AT_ONCE;
use crate::{
    Change, Entity, EntityKind, Error, ErrorKind, Key, Kind, Policy, Record, Section, Settings,
    SettingsUpdate,
};

/// A policy, or part of one, to apply to a realm.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Document {
    /// The settings that it gives.
    pub settings: SettingsUpdate,
    /// Its records. Rules go oldest first; otherwise the order does not matter.
    pub records: Vec<Record>,
    /// Declare the actions that its rules, roles and sections name.
    pub declare_actions: bool,
    /// Delete whatever it does not hold, and reset the settings that it does not give.
    pub prune: bool,
    /// Let pruning take the realm's last rule, or all the names of a realm without rules.
    pub allow_wipe: bool,
}

impl Document {
    /// The feature level that has all that it sets.
    #[doc(hidden)]
    pub fn feature_level(&self) -> u32 {
        self.records.iter().map(Record::feature_level).fold(self.settings.feature_level(), u32::max)
    }
}

setters!(Document {
    /// Makes the realm equal the document, instead of merging.
    set prune(prune: bool);
    /// Lets pruning take the realm's last rule, or all the names of a realm without rules.
    set allow_wipe(allow_wipe: bool);
});

pub(crate) fn apply(policy: &Policy, document: Document, options: &WriteOptions) -> Result<Written, Error> {
    if options.acting_as.is_some() {
        let message = "a write that acts as a subject cannot apply a policy";
        return Err(Error::new(ErrorKind::PermissionDenied, message).within("options.acting_as"));
    }
    let mut writer = Writer::new(policy, options)?;
    writer.apply_document(document)?;
    writer.finish()?.unless_refused(options)
}

/// The policy, at revision 0, of a document whose records are never all in memory.
pub(crate) fn from_records(
    head: &Document,
    mut records: impl FnMut(&mut Visit<'_>),
) -> Result<Policy, Error> {
    let empty = Policy::default();
    let options = WriteOptions::default();
    let mut writer = Writer { touched: None, ..Writer::new(&empty, &options)? };
    writer.apply(head, &mut records)?;
    writer.draft.finish(0)
}

pub(crate) fn to_document(policy: &Policy) -> Document {
    Document { records: policy.records().collect(), prune: true, allow_wipe: true, ..Document::default() }
}

pub(crate) fn towards(policy: &Policy, other: &Policy) -> Result<Written, Error> {
    let options = WriteOptions::default();
    let mut writer = Writer { trusted: Some(other), ..Writer::new(policy, &options)? };
    writer.apply_document(other.to_document())?;
    writer.finish()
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

/// Is given a document's records a few at a time, with the position of the first.
pub(crate) type Visit<'a> = dyn FnMut(usize, &mut [Record]) -> ControlFlow<()> + 'a;

/// Gives a visitor the same records each time.
type Records<'a> = dyn FnMut(&mut Visit<'_>) + 'a;

/// What a pass over the records has come across.
#[derive(Default)]
struct Given {
    faults: Faults,
    settings: Option<Settings>,
    sections: HashMap<Key, (usize, Section)>,
    /// By kind: a bit for the id of each entity and rule.
    ids: [Vec<u64>; 4],
    newest_rule: u64,
    /// Rules without ids get the same one if they say the same, and the last of them counts.
    unnamed_rules: HashMap<Id, usize>,
    superseded: HashSet<usize>,
}

impl Given {
    fn has(&self, kind: Kind, id: Id) -> bool {
        self.ids[kind as usize].get(id as usize / 64).is_some_and(|bits| bits >> (id % 64) & 1 == 1)
    }

    fn add(&mut self, kind: Kind, id: Id) {
        let bits = &mut self.ids[kind as usize];
        bits.resize(bits.len().max(id as usize / 64 + 1), 0);
        bits[id as usize / 64] |= 1 << (id % 64);
    }
}

impl Writer<'_> {
    fn apply_document(&mut self, mut document: Document) -> Result<(), Error> {
        let mut records = std::mem::take(&mut document.records);
        self.apply(&document, &mut |visit| {
            let chunks = (0..).step_by(RECORDS_AT_ONCE).zip(records.chunks_mut(RECORDS_AT_ONCE));
            for (first, some) in chunks {
                if visit(first, some).is_break() {
                    break;
                }
            }
        })
    }

    /// Records go in as they come, and may name what comes later. Only a fault takes a second pass, to place it.
    fn apply(&mut self, document: &Document, records: &mut Records<'_>) -> Result<(), Error> {
        let mut given = self.put_all(records, &HashSet::default());
        if !given.superseded.is_empty() {
            self.draft = self.before.draft();
            self.warnings = Vec::new();
            given = self.put_all(records, &given.superseded);
        }
        self.draft.flush();
        if document.prune {
            self.prune(document, &given)?;
        }
        let is_whole = self.declare_dangling(document.declare_actions)?;
        let Given { mut faults, settings, sections, .. } = given;
        let mut sections: Vec<(usize, Section)> = sections.into_values().collect();
        sections.sort_unstable_by_key(|(index, _)| *index);
        for (index, section) in sections {
            let checked = self.section_references(&section, document.declare_actions);
            let record = Record::Section(section);
            let place = at(index, &record);
            faults.keep(checked.and_then(|()| self.put(record)).within(place));
        }
        if !is_whole {
            records(&mut |first, some| {
                for (index, record) in (first..).zip(some) {
                    faults.keep(self.references(record).within(at(index, record)));
                }
                if faults.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
        }
        let kept = if document.prune { Settings::default() } else { self.policy().settings.clone() };
        faults.keep(self.put_settings(document.settings.over(&settings.unwrap_or(kept))).within("settings"));
        faults.finish()?;
        self.draft.settle().map_err(|(keys, error)| {
            let mut field = String::new();
            records(&mut |first, some| {
                for (index, record) in (first..).zip(some) {
                    if let Record::Entity(entity) = &*record
                        && keys.contains(&record.key())
                    {
                        field = format!(
                            "records[{index}].entity.{}",
                            if entity.is_role() { "includes" } else { "groups" }
                        );
                    }
                }
                ControlFlow::Continue(())
            });
            error.at(&field)
        })
    }

    fn put_all(&mut self, records: &mut Records<'_>, skipped: &HashSet<usize>) -> Given {
        let mut given = Given::default();
        records(&mut |first, some| {
            self.draft.prefetch(some.iter());
            for (index, record) in (first..).zip(some) {
                if !skipped.contains(&index)
                    && let Err(error) = self.put_given(index, record, &mut given)
                {
                    given.faults.push(error.within(at(index, record)));
                    // Its name stays declared, so that one fault is not reported at each use.
                    if let Record::Entity(Entity { kind, name, .. }) = record {
                        let bare = Record::Entity(Entity::new(*kind, name.clone()));
                        if let Ok(id) = self.draft.put(&bare) {
                            given.add(*kind, id);
                        }
                    }
                }
            }
            ControlFlow::Continue(())
        });
        given
    }

    fn put_given(&mut self, index: usize, record: &mut Record, given: &mut Given) -> Result<(), Error> {
        let is_unnamed = matches!(record, Record::Rule(rule) if rule.id.is_empty());
        shape(record)?;
        self.vet(record)?;
        let twice = |key: Key| Err(Error::invalid(format!("{key} is given twice")));
        let policy = &self.draft.policy;
        let (kind, known) = match &*record {
            Record::Settings(settings) => {
                return given.settings.replace(settings.clone()).map_or(Ok(()), |_| twice(Key::Settings));
            }
            Record::Section(section) => {
                self.refuse_blind_loss_of_agents(section)?;
                return given
                    .sections
                    .insert(record.key(), (index, section.clone()))
                    .map_or(Ok(()), |_| twice(record.key()));
            }
            Record::Entity(entity) => (entity.kind, policy.sides[entity.kind.of_entity()?].id(&entity.name)),
            Record::Rule(rule) => (Kind::Rule, policy.rules.find(&rule.id)),
        };
        if known.is_some_and(|id| given.has(kind, id)) && !is_unnamed {
            return twice(record.key());
        }
        let unchanged = match record {
            Record::Entity(entity) => {
                let side = &policy.sides[entity.kind.of_entity()?];
                let unchanged = known.filter(|id| side.entity(*id) == *entity);
                self.refuse_blind_loss(entity)?;
                self.refuse_new_principal(entity)?;
                unchanged
            }
            // A rule keeps its age if it is unchanged and already newer than the document's rules before it.
            Record::Rule(rule) => {
                let is_in_order = |id: &Id| policy.rules[*id].sequence > given.newest_rule;
                let unchanged =
                    known.filter(|id| is_in_order(id) && policy.rule_record(*id).says_the_same_as(rule));
                rule.sequence =
                    unchanged.map_or_else(|| policy.rules.next_sequence(), |id| policy.rules[id].sequence);
                given.newest_rule = rule.sequence;
                unchanged
            }
            _ => None,
        };
        let id = unchanged.map_or_else(|| self.put_unflushed(record), Ok)?;
        given.add(kind, id);
        if is_unnamed {
            given.superseded.extend(given.unnamed_rules.insert(id, index));
        }
        Ok(())
    }

    /// Declares the names that are only referred to, where it may. Returns whether none is left.
    fn declare_dangling(&mut self, declares_actions: bool) -> Result<bool, Error> {
        let mut is_whole = true;
        for kind in EntityKind::ALL {
            let policy = self.policy();
            let side = &self.policy().sides[kind];
            let is_via = |id| {
                kind == EntityKind::Subject
                    && side.listed.values_of(id).any(|rule| policy.rules[rule].via() == Some(id))
            };
            let declare = |id| Entity {
                is_group: side.members(id).next().is_some() || is_via(id),
                ..Entity::new(kind.into(), side.name(id))
            };
            let mut dangling = side.dangling();
            if self.options.create_missing || (declares_actions && kind == EntityKind::Action) {
                is_whole &= dangling.extract_if(.., |id| side.name(*id).contains('*')).count() == 0;
                let entities: Vec<Entity> = dangling.into_iter().map(declare).collect();
                for entity in entities {
                    self.put_unflushed(&Record::Entity(entity)).map(drop)?;
                }
                self.draft.flush();
            } else {
                is_whole &= dangling.is_empty();
            }
        }
        Ok(is_whole)
    }

    /// A record that is malformed has had its fault.
    fn references(&mut self, record: &mut Record) -> Result<(), Error> {
        match (shape(record), record) {
            (Ok(()), Record::Entity(entity)) => self.entity_references(entity),
            (Ok(()), Record::Rule(rule)) => self.rule_references(rule),
            _ => Ok(()),
        }
    }

    fn prune(&mut self, document: &Document, given: &Given) -> Result<(), Error> {
        let before = self.before;
        let [keeps_entities, keeps_rules] =
            [&given.ids[..3], &given.ids[3..]].map(|ids| ids.iter().any(|bits| !bits.is_empty()));
        let rules = before.count(Kind::Rule);
        let entities = EntityKind::ALL.map(|kind| before.sides[kind].len()).iter().sum::<usize>();
        if !document.allow_wipe
            && !keeps_rules
            && given.faults.is_empty()
            && (rules > 0 || (entities > 0 && !keeps_entities))
        {
            let message = format!(
                "the policy has no rules, so pruning would wipe a realm of {rules} rules and {entities} names; if that is meant, set allow_wipe (--allow-wipe)"
            );
            return Err(Error::refused(message).within("prune"));
        }
        // No id is freed before the draft is settled, so the old ones still mean the same.
        let sections = before.sections.iter().map(|section| Key::Section(section.kind, section.name.clone()));
        let entities = EntityKind::ALL.into_iter().flat_map(|kind| {
            let side = &before.sides[kind];
            side.ids_from("").filter(move |id| !given.has(kind.into(), *id)).map(|id| side.key(id))
        });
        let rules = before.rules.oldest_first().filter(|id| !given.has(Kind::Rule, *id));
        let doomed = (sections.filter(|key| !given.sections.contains_key(key)))
            .chain(entities)
            .chain(rules.map(|id| Key::Rule(before.rules[id].id.clone())));
        for key in doomed {
            self.change_unflushed(Change::Delete(key))?;
        }
        self.draft.flush();
        Ok(())
    }
}

fn shape(record: &mut Record) -> Result<(), Error> {
    match record {
        Record::Settings(_) => Ok(()),
        Record::Section(section) => validate::section_shape(section),
        Record::Entity(entity) => validate::entity_shape(entity),
        Record::Rule(rule) => validate::rule_shape(rule),
    }
}
