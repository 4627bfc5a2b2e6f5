//! The rules, and the ways to find them.

use std::ops::Index;

use triomphe::Arc;

use super::node::Flag;
use super::{Id, OverflowList, Posting, RuleId, Side, Sides, StoredRule};
use crate::collections::{Array, Entry, Pairs, SortedSet, Table};
use crate::condition::Condition;
use crate::{EntityKind, Error, Name, Rule};

#[derive(Clone, Default)]
pub(crate) struct Rules {
    stored: Array<StoredRule>,
    free: SortedSet<RuleId>,
    by_id: Table,
    /// Oldest first.
    pub(crate) by_sequence: SortedSet<(u64, RuleId)>,
    /// By resource place.
    pub(crate) overflow_lists: Array<Option<Arc<OverflowList>>>,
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
        if let Some(id) = &known {
            self.enter(*id, false, sides);
        }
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
        for (kind, place) in rule.places().chain(rule.via().map(|via| (EntityKind::Subject, via))) {
            sides[kind].list(place, id, is_in);
        }
        if rule.is_wide() {
            for (kind, place) in rule.places() {
                self.wide[kind as usize].set(place, id, is_in);
            }
            for pairs in &mut self.wide {
                pairs.flush();
            }
            return;
        }
        let mut poster = Poster {
            stored: &self.stored,
            overflow_lists: &mut self.overflow_lists,
            side: &mut sides[EntityKind::Resource],
        };
        for resource in rule.list(EntityKind::Resource) {
            for subject in rule.list(EntityKind::Subject) {
                let posting = Posting { subject: *subject, rule: id };
                if is_in {
                    poster.add(*resource, posting);
                } else {
                    poster.remove(*resource, posting);
                }
            }
        }
    }
}

/// Keeps a resource's postings in its node while they fit, and from then on in its overflow list.
struct Poster<'a> {
    stored: &'a Array<StoredRule>,
    overflow_lists: &'a mut Array<Option<Arc<OverflowList>>>,
    side: &'a mut Side,
}

impl Poster<'_> {
    fn add(&mut self, resource: Id, posting: Posting) {
        let nodes = &mut self.side.nodes;
        if nodes.get(resource).has_overflowed() || !nodes.add_posting(resource, posting) {
            let overflow = Arc::make_mut(self.overflow_lists[resource].get_or_insert_default());
            for moved in nodes.get(resource).postings().to_vec() {
                nodes.remove_posting(resource, moved);
                overflow.insert(moved, &|id| &self.stored[id]);
            }
            overflow.insert(posting, &|id| &self.stored[id]);
            nodes.set(resource, Flag::Overflowed, true);
        }
    }

    fn remove(&mut self, resource: Id, posting: Posting) {
        if !self.side.node(resource).has_overflowed() {
            return self.side.nodes.remove_posting(resource, posting);
        }
        let overflow = Arc::make_mut(self.overflow_lists[resource].get_or_insert_default());
        overflow.remove(posting, &self.stored[posting.rule]);
        if overflow.is_empty() {
            self.overflow_lists.set(resource, None);
            self.side.nodes.set(resource, Flag::Overflowed, false);
        }
    }
}

/// Whichever of two iterators ends first, at the cost of that one.
pub(crate) fn shorter<I: Iterator + Clone>(first: I, second: I) -> I {
    let mut left = first.clone();
    let mut right = second.clone();
    loop {
        match (left.next(), right.next()) {
            (None, _) => return first,
            (_, None) => return second,
            _ => {}
        }
    }
}
