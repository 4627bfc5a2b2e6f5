//! The rules, and the ways to find them.

use std::ops::Index;

use triomphe::Arc;

use super::node::Flag;
use super::{Filing, Id, RuleId, Shelf, Side, Sides, StoredRule};
use crate::collections::{Array, Entry, Pairs, SortedSet, Table};
use crate::condition::Condition;
use crate::{Error, Kind, Name, Rule};

#[derive(Clone, Default)]
pub(crate) struct Rules {
    stored: Array<StoredRule>,
    free: SortedSet<RuleId>,
    by_id: Table,
    /// Oldest first.
    pub(crate) by_sequence: SortedSet<(u64, RuleId)>,
    /// By resource place.
    pub(crate) shelves: Array<Option<Arc<Shelf>>>,
    /// (place, wide rule) for subjects, actions and resources.
    pub(crate) wide: [Pairs; 3],
    pub(crate) by_section: SortedSet<(Name, RuleId)>,
    pub(crate) denying: SortedSet<RuleId>,
    pub(crate) conditional_count: usize,
    /// The numbers of conditions that read groups, and that need level 2.
    pub(crate) group_reading_count: usize,
    pub(crate) level_2_count: usize,
    /// Those whose condition has a fault.
    pub(crate) faulty: SortedSet<RuleId>,
}

impl Index<RuleId> for Rules {
    type Output = StoredRule;

    #[inline(always)]
    fn index(&self, id: RuleId) -> &StoredRule {
        &self.stored[id]
    }
}

impl Rules {
    pub(crate) fn find(&self, id: &str) -> Option<RuleId> {
        self.by_id.find(self.by_id.search(id.as_bytes()), |other| self[other].id == id)
    }

    /// Starts the first load of `find`.
    pub(crate) fn prefetch(&self, id: &str) {
        self.by_id.search(id.as_bytes());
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

    /// A rule that is replaced keeps its `RuleId`.
    pub(crate) fn put(
        &mut self,
        rule: &Rule,
        when: Option<Condition>,
        sides: &mut Sides,
    ) -> Result<RuleId, Error> {
        let new = StoredRule::new(rule, when, sides)?;
        let known = self.find(&rule.id);
        known.iter().for_each(|id| self.enter(*id, false, sides));
        let id = known.or_else(|| self.free.last().copied().inspect(|id| self.free.remove(id)));
        let id = id.unwrap_or(self.len() as RuleId);
        self.stored[id] = new;
        if known.is_none() {
            let stored = &self.stored;
            self.by_id.insert(Entry { id, hint: 0 }, |id| stored[id].id.as_bytes());
        }
        self.enter(id, true, sides);
        Ok(id)
    }

    pub(crate) fn delete(&mut self, name: &str, sides: &mut Sides) {
        if let Some(id) = self.find(name) {
            self.enter(id, false, sides);
            self.by_id.remove(id, name.as_bytes());
            self.stored[id] = StoredRule::default();
            self.free.insert(id);
        }
    }

    /// Enters a stored rule in every index, or takes it out.
    fn enter(&mut self, id: RuleId, is_in: bool, sides: &mut Sides) {
        let rule = &self.stored[id];
        self.by_sequence.set((rule.sequence, id), is_in);
        if let Some(section) = rule.section() {
            self.by_section.set((section.clone(), id), is_in);
        }
        if rule.denies() {
            self.denying.set(id, is_in);
        }
        if let Some(when) = rule.when() {
            let counts = [
                (&mut self.conditional_count, true),
                (&mut self.group_reading_count, when.needs().groups),
                (&mut self.level_2_count, when.needs().level_2),
            ];
            for (count, _) in counts.into_iter().filter(|(_, counts)| *counts) {
                *count = if is_in { *count + 1 } else { *count - 1 };
            }
            if when.fault().is_some() {
                self.faulty.set(id, is_in);
            }
        }
        for (kind, place) in rule.places().chain(rule.via().map(|via| (Kind::Subject, via))) {
            sides[kind].list(place, id, is_in);
        }
        if rule.is_wide() {
            rule.places().for_each(|(kind, place)| self.wide[kind as usize].set(place, id, is_in));
            return self.wide.iter_mut().for_each(Pairs::flush);
        }
        let mut filer =
            Filer { stored: &self.stored, shelves: &mut self.shelves, side: &mut sides[Kind::Resource] };
        for resource in rule.list(Kind::Resource) {
            for subject in rule.list(Kind::Subject) {
                if is_in {
                    filer.file(*resource, [*subject, id])
                } else {
                    filer.unfile(*resource, [*subject, id])
                }
            }
        }
    }
}

/// Files rules in their resource's node while they fit, and from then on on its shelf.
struct Filer<'a> {
    stored: &'a Array<StoredRule>,
    shelves: &'a mut Array<Option<Arc<Shelf>>>,
    side: &'a mut Side,
}

impl Filer<'_> {
    fn file(&mut self, resource: Id, filing: Filing) {
        let nodes = &mut self.side.nodes;
        if nodes.get(resource).is_shelved() || !nodes.add_filing(resource, filing) {
            let shelf = Arc::make_mut(self.shelves[resource].get_or_insert_default());
            for moved in nodes.get(resource).filings().to_vec() {
                nodes.remove_filing(resource, moved);
                shelf.insert(moved, &|id| &self.stored[id]);
            }
            shelf.insert(filing, &|id| &self.stored[id]);
            nodes.set(resource, Flag::Shelved, true);
        }
    }

    fn unfile(&mut self, resource: Id, filing: Filing) {
        if !self.side.node(resource).is_shelved() {
            return self.side.nodes.remove_filing(resource, filing);
        }
        let shelf = Arc::make_mut(self.shelves[resource].get_or_insert_default());
        shelf.remove(filing, &self.stored[filing[1]]);
        if shelf.is_empty() {
            self.shelves.set(resource, None);
            self.side.nodes.set(resource, Flag::Shelved, false);
        }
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
