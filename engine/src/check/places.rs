//! The places of one name.

use foldhash::HashMap;

use super::{Form, Party};
use crate::index::{EVERYTHING, Id, NO_RESOURCE, SOME_DENY, Side};
use crate::{Kind, name};

/// An ordered set of places. A filter rules most others out at once; long lists also get a map.
pub(crate) struct Places {
    ids: Vec<Id>,
    filter: [u64; 8],
    positions: HashMap<Id, u32>,
}

impl Default for Places {
    fn default() -> Self {
        let positions = HashMap::with_capacity_and_hasher(256, Default::default());
        Self { ids: Vec::with_capacity(256), filter: [0; 8], positions }
    }
}

impl Places {
    const MOST_SCANNED: usize = 24;

    #[inline]
    pub(crate) fn ids(&self) -> &[Id] {
        &self.ids
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        if self.ids.len() > Self::MOST_SCANNED {
            self.positions.clear();
        }
        self.ids.clear();
        self.filter = [0; 8];
    }

    #[inline]
    pub(crate) fn may_contain(&self, id: Id) -> bool {
        self.filter[id as usize / 64 % 8] >> (id % 64) & 1 != 0
    }

    #[inline]
    pub(crate) fn contains(&self, id: Id) -> bool {
        self.may_contain(id) && self.position(id).is_some()
    }

    #[inline]
    pub(crate) fn position(&self, id: Id) -> Option<usize> {
        if self.ids.len() <= Self::MOST_SCANNED {
            self.ids.iter().position(|other| *other == id)
        } else {
            self.positions.get(&id).map(|position| *position as usize)
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, id: Id) {
        if self.contains(id) {
            return;
        }
        self.filter[id as usize / 64 % 8] |= 1 << (id % 64);
        self.ids.push(id);
        if self.ids.len() > Self::MOST_SCANNED {
            self.map_new_positions();
        }
    }

    #[inline(never)]
    fn map_new_positions(&mut self) {
        for position in self.positions.len()..self.ids.len() {
            self.positions.insert(self.ids[position], position as u32);
        }
    }

    #[inline]
    pub(crate) fn add_all(&mut self, ids: &[Id]) {
        ids.iter().for_each(|id| self.add(*id));
    }

    /// Fills in a party's places, nearest first and in `zend` order. The party itself and the
    /// wildcards are left out unless some rule lists them.
    #[inline]
    pub(crate) fn gather(&mut self, side: &Side, party: &Party<'_>, joined: &[(Kind, Id)]) {
        self.clear();
        match (&party.entry, party.form) {
            (Some(entry), _) if entry.is_group() => self.add_all(side.lineage(entry.id())),
            (Some(entry), _) => {
                if entry.is_listed() {
                    self.add(entry.id());
                }
                for group in side.direct_groups(entry).iter().rev() {
                    self.add_all(side.lineage(*group));
                }
            }
            (None, Form::Absent) if side.kind == Kind::Resource => self.add(NO_RESOURCE),
            (None, Form::EveryAction) => self.add(SOME_DENY),
            (None, _) => {}
        }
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
