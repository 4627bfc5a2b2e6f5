//! The rules, and the ways to find them.

use std::sync::Arc;

use super::shelf::Shelf;
use super::{EVERYTHING, Filed, Id, NO_RESOURCE, SOME_DENY, Sides};
use crate::collections::{Ids, Pages, Slab, SortedSet};
use crate::condition::Condition;
use crate::{Effect, Kind, Name, Rule, Timestamp};

pub(crate) type RuleId = u32;

/// What a decision reads comes first, to lie in one cache line.
#[derive(Clone, Default)]
#[repr(C)]
pub(crate) struct StoredRule {
    pub(crate) id: Name,
    pub(crate) details: Option<Arc<Details>>,
    pub(crate) sequence: u64,
    pub(crate) subjects: Ids,
    pub(crate) actions: Ids,
    /// Holds `NO_RESOURCE` for a rule without resources.
    pub(crate) resources: Ids,
    pub(crate) denies: bool,
    pub(crate) enabled: bool,
}

/// What most rules do not have.
pub(crate) struct Details {
    pub(crate) value: Option<Name>,
    pub(crate) note: String,
    pub(crate) section: Option<Name>,
    pub(crate) via: Option<Id>,
    pub(crate) when: Option<Condition>,
    pub(crate) expires: Option<Timestamp>,
}

impl StoredRule {
    pub(crate) fn list(&self, kind: Kind) -> &[Id] {
        match kind {
            Kind::Subject => &self.subjects,
            Kind::Action => &self.actions,
            Kind::Resource | Kind::Rule => &self.resources,
        }
    }

    pub(crate) fn via(&self) -> Option<Id> {
        self.details.as_ref()?.via
    }

    pub(crate) fn when(&self) -> Option<&Condition> {
        self.details.as_ref()?.when.as_ref()
    }

    pub(crate) fn section(&self) -> Option<&Name> {
        self.details.as_ref()?.section.as_ref()
    }

    pub(crate) fn expires(&self) -> Option<Timestamp> {
        self.details.as_ref()?.expires
    }

    pub(crate) fn is_guarded(&self) -> bool {
        !self.enabled || self.via().is_some() || self.when().is_some() || self.expires().is_some()
    }

    /// A wide rule would be filed too many times, so it is found by its lists instead.
    fn is_wide(&self) -> bool {
        const MOST_FILINGS_PER_NAME: usize = 8;
        let lens = [self.subjects.len(), self.actions.len(), self.resources.len()];
        lens.iter().fold(1usize, |filings, len| filings.saturating_mul(*len))
            > MOST_FILINGS_PER_NAME * lens.iter().sum::<usize>()
    }

    fn action_places(&self) -> impl Iterator<Item = Id> + '_ {
        let denies_some = self.denies && self.actions.iter().any(|action| *action != EVERYTHING);
        self.actions.iter().copied().chain(denies_some.then_some(SOME_DENY))
    }

    fn places(&self) -> impl Iterator<Item = (Kind, Id)> + '_ {
        let subjects = self.subjects.iter().map(|id| (Kind::Subject, *id));
        let resources = self.resources.iter().map(|id| (Kind::Resource, *id));
        subjects.chain(self.action_places().map(|id| (Kind::Action, id))).chain(resources)
    }

    fn filings(&self, id: RuleId) -> impl Iterator<Item = (Id, Filed)> + '_ {
        self.resources.iter().flat_map(move |resource| {
            self.action_places().flat_map(move |action| {
                self.subjects.iter().map(move |subject| (*resource, Filed::new(*subject, action, id, self)))
            })
        })
    }
}

#[derive(Clone, Default)]
pub(crate) struct Rules {
    pub(crate) stored: Slab<StoredRule>,
    by_id: SortedSet<RuleId>,
    /// Oldest first.
    pub(crate) by_sequence: SortedSet<(u64, RuleId)>,
    /// By resource place.
    pub(crate) shelves: Pages<Shelf>,
    /// (place, wide rule) for subjects, actions and resources.
    pub(crate) wide: [SortedSet<(Id, RuleId)>; 3],
    pub(crate) by_section: SortedSet<(Name, RuleId)>,
    pub(crate) denying: SortedSet<RuleId>,
    pub(crate) conditional_count: usize,
}

impl Rules {
    pub(crate) fn find(&self, id: &str) -> Option<RuleId> {
        self.by_id.find_by(|other| self.stored[*other].id.as_str().cmp(id)).copied()
    }

    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn oldest_first(&self) -> impl Iterator<Item = RuleId> + '_ {
        self.by_sequence.iter().map(|(_, id)| *id)
    }

    pub(crate) fn in_section<'a>(&'a self, section: &'a str) -> impl Iterator<Item = RuleId> + 'a {
        let from = self.by_section.after(|(name, _)| name.as_str() < section);
        from.take_while(move |(name, _)| *name == section).map(|(_, id)| *id)
    }

    pub(crate) fn next_sequence(&self) -> u64 {
        self.by_sequence.last().map_or(1, |(sequence, _)| sequence.saturating_add(1))
    }

    pub(crate) fn rule(&self, id: RuleId, sides: &Sides) -> Rule {
        let stored = &self.stored[id];
        let mut rule = Rule {
            id: stored.id.clone(),
            effect: if stored.denies { Effect::Deny } else { Effect::Allow },
            actions: sides[Kind::Action].names(&stored.actions),
            subjects: sides[Kind::Subject].names(&stored.subjects),
            enabled: stored.enabled,
            sequence: stored.sequence,
            ..Rule::default()
        };
        if *stored.resources != [NO_RESOURCE] {
            rule.resources = sides[Kind::Resource].names(&stored.resources);
        }
        if let Some(details) = &stored.details {
            rule.value = details.value.as_ref().map(Name::to_string);
            rule.note.clone_from(&details.note);
            rule.section.clone_from(&details.section);
            rule.via = details.via.map(|via| sides[Kind::Subject].name(via).clone());
            rule.when = details.when.as_ref().map(|when| when.source().to_owned());
            rule.expires = details.expires;
        }
        rule
    }

    pub(crate) fn put(&mut self, rule: Rule, when: Option<Condition>, sides: &mut Sides) {
        self.delete(&rule.id, sides);
        let stored = store(rule, when, sides);
        let id = self.stored.insert(stored.clone());
        let all = &self.stored;
        self.by_id.insert_by(id, |other| all[*other].id.cmp(&stored.id));
        self.by_sequence.insert((stored.sequence, id));
        if let Some(section) = stored.section() {
            self.by_section.insert((section.clone(), id));
        }
        if stored.denies {
            self.denying.insert(id);
        }
        self.conditional_count += usize::from(stored.when().is_some());
        for (kind, place) in stored.places().chain(stored.via().map(|via| (Kind::Subject, via))) {
            sides[kind].list(place, id);
        }
        if stored.is_wide() {
            stored.places().for_each(|(kind, place)| self.wide[kind as usize].insert((place, id)));
        } else {
            stored.filings(id).for_each(|(resource, filed)| self.shelves[resource].insert(filed));
        }
    }

    pub(crate) fn delete(&mut self, name: &Name, sides: &mut Sides) {
        let Some(id) = self.find(name) else { return };
        let all = &self.stored;
        self.by_id.remove_by(|other| all[*other].id.cmp(name));
        let stored = self.stored.remove(id);
        self.by_sequence.remove(&(stored.sequence, id));
        if let Some(section) = stored.section() {
            self.by_section.remove(&(section.clone(), id));
        }
        if stored.denies {
            self.denying.remove(&id);
        }
        self.conditional_count -= usize::from(stored.when().is_some());
        for (kind, place) in stored.places().chain(stored.via().map(|via| (Kind::Subject, via))) {
            sides[kind].unlist(place, id);
        }
        if stored.is_wide() {
            stored.places().for_each(|(kind, place)| self.wide[kind as usize].remove(&(place, id)));
        } else {
            stored.filings(id).for_each(|(resource, filed)| self.shelves[resource].remove(&filed));
        }
    }
}

fn store(rule: Rule, when: Option<Condition>, sides: &mut Sides) -> StoredRule {
    let [subjects, actions, resources] =
        Kind::SIDES.map(|kind| rule.list(kind).iter().map(|name| sides[kind].intern(name)).collect::<Ids>());
    let via = rule.via.map(|via| sides[Kind::Subject].intern(&via));
    let Rule { id, effect, value, note, section, enabled, expires, sequence, .. } = rule;
    let is_plain = value.is_none()
        && note.is_empty()
        && section.is_none()
        && via.is_none()
        && when.is_none()
        && expires.is_none();
    StoredRule {
        id,
        details: (!is_plain)
            .then(|| Arc::new(Details { value: value.map(Name::from), note, section, via, when, expires })),
        sequence,
        subjects,
        actions,
        resources: if resources.is_empty() { [NO_RESOURCE].into_iter().collect() } else { resources },
        denies: effect != Effect::Allow,
        enabled,
    }
}

/// Whichever of two iterators ends first, at the cost of that one.
pub(crate) fn shorter<I: Iterator + Clone>(first: I, second: I) -> I {
    let (mut left, mut right) = (first.clone(), second.clone());
    loop {
        match (left.next(), right.next()) {
            (None, _) => return first,
            (_, None) => return second,
            _ => {}
        }
    }
}
