//! The places of one name.

use foldhash::HashMap;

use super::{Form, Party};
use crate::index::{EVERYTHING, Id, NO_RESOURCE, SOME_DENY, Side};
use crate::{Kind, name};

/// Ids are small numbers, and those of groups lie together, so their low bits serve as a hash.
const MARKS: usize = 4096;
const MOST_SCANNED: usize = 32;

/// An ordered set of places. Marks rule most others out at once; long lists also get a map.
pub(crate) struct Places {
    ids: Vec<Id>,
    /// Only a mark that equals `stamp` counts, so clearing need not visit them.
    marks: [u8; MARKS],
    stamp: u8,
    positions: HashMap<Id, u32>,
}

impl Default for Places {
    fn default() -> Self {
        let positions = HashMap::with_capacity_and_hasher(256, Default::default());
        Self { ids: Vec::with_capacity(256), marks: [0; MARKS], stamp: 1, positions }
    }
}

impl Places {
    #[inline]
    pub(crate) fn ids(&self) -> &[Id] {
        &self.ids
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        if self.ids.len() > MOST_SCANNED || self.stamp == u8::MAX {
            self.wipe();
        }
        self.ids.clear();
        self.stamp += 1;
    }

    #[cold]
    fn wipe(&mut self) {
        self.positions.clear();
        (self.marks, self.stamp) = ([0; MARKS], 0);
    }

    #[inline(always)]
    fn may_contain(&self, id: Id) -> bool {
        self.marks[id as usize % MARKS] == self.stamp
    }

    #[inline(always)]
    pub(crate) fn contains(&self, id: Id) -> bool {
        self.may_contain(id) && self.position(id).is_some()
    }

    #[inline(always)]
    pub(crate) fn position(&self, id: Id) -> Option<usize> {
        if self.ids.len() <= MOST_SCANNED {
            self.ids.iter().position(|other| *other == id)
        } else {
            self.mapped_position(id)
        }
    }

    #[inline(never)]
    fn mapped_position(&self, id: Id) -> Option<usize> {
        self.positions.get(&id).map(|position| *position as usize)
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, id: Id) {
        if !self.contains(id) {
            self.marks[id as usize % MARKS] = self.stamp;
            self.ids.push(id);
            if self.ids.len() > MOST_SCANNED {
                self.map_new_positions();
            }
        }
    }

    #[inline(never)]
    fn map_new_positions(&mut self) {
        for position in self.positions.len()..self.ids.len() {
            self.positions.insert(self.ids[position], position as u32);
        }
    }

    #[inline(never)]
    pub(crate) fn add_all(&mut self, ids: &[Id]) {
        ids.iter().for_each(|id| self.add(*id));
    }

    /// A short lineage that is all new is copied whole, without a loop.
    #[inline(always)]
    fn add_lineage(&mut self, side: &Side, group: Id) {
        let (lineage, held) = (side.lineage(group), self.ids.len());
        match lineage.padded() {
            Some(padded)
                if held == 0
                    || (held + padded.len() <= MOST_SCANNED
                        && !padded.iter().any(|id| self.may_contain(*id))) =>
            {
                padded.iter().for_each(|id| self.marks[*id as usize % MARKS] = self.stamp);
                self.ids.extend_from_slice(padded);
                self.ids.truncate(held + lineage.len());
            }
            _ => self.add_all(lineage),
        }
    }

    /// Fills in a party's places, nearest first and in `zend` order. The party itself and the
    /// wildcards are left out unless some rule lists them.
    #[inline(always)]
    pub(crate) fn gather(&mut self, side: &Side, party: &Party<'_>, joined: &[(Kind, Id)]) {
        self.clear();
        match (&party.entry, party.form) {
            (Some(entry), _) if entry.is_group() => self.add_all(side.lineage(entry.id())),
            (Some(entry), _) => {
                if entry.is_listed() {
                    self.add(entry.id());
                }
                for group in side.direct_groups(entry).iter().rev() {
                    self.add_lineage(side, *group);
                }
            }
            (None, Form::Absent) if side.kind == Kind::Resource => self.add_all(&[NO_RESOURCE]),
            (None, Form::EveryAction) => self.add_all(&[SOME_DENY]),
            (None, _) => {}
        }
        if !joined.is_empty() || !side.wildcards.is_empty() || side.everything_is_listed {
            self.gather_joined_and_wildcards(side, party, joined);
        }
    }

    #[inline(never)]
    fn gather_joined_and_wildcards(&mut self, side: &Side, party: &Party<'_>, joined: &[(Kind, Id)]) {
        for (_, group) in joined.iter().filter(|(kind, _)| *kind == side.kind) {
            self.add_all(side.lineage(*group));
        }
        if !side.wildcards.is_empty()
            && let Some(wildcard) = name::split(party.name).0.and_then(|section| side.wildcard(section))
        {
            self.add(wildcard);
        }
        if side.everything_is_listed {
            self.add(EVERYTHING);
        }
    }
}
