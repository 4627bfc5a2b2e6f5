//! The places of one name.

use foldhash::HashMap;

use super::{Form, Party};
use crate::index::{EVERYTHING, Id, NO_RESOURCE, SOME_DENY, Side};
use crate::{Kind, name};

/// Ids are small numbers, and those of groups lie together, so their low bits serve as a hash.
const SLOTS: usize = 2048;

/// An ordered set of places.
pub(crate) struct Places {
    ids: Vec<Id>,
    /// `base` plus the position of the first id with these low bits. Anything less is left from an
    /// earlier use, so clearing only has to raise `base`.
    slots: [u32; SLOTS],
    base: u32,
    /// The positions of the ids whose slot was taken.
    collided: HashMap<Id, usize>,
}

impl Default for Places {
    fn default() -> Self {
        let collided = HashMap::with_capacity_and_hasher(32, Default::default());
        Self { ids: Vec::with_capacity(256), slots: [0; SLOTS], base: 1, collided }
    }
}

impl Places {
    #[inline]
    pub(crate) fn ids(&self) -> &[Id] {
        &self.ids
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.base += self.ids.len() as u32;
        self.ids.clear();
        if self.base > u32::MAX / 2 || !self.collided.is_empty() {
            self.wipe();
        }
    }

    #[cold]
    fn wipe(&mut self) {
        self.collided.clear();
        if self.base > u32::MAX / 2 {
            (self.slots, self.base) = ([0; SLOTS], 1);
        }
    }

    #[inline(always)]
    fn is_taken(&self, id: Id) -> bool {
        self.slots[id as usize % SLOTS] >= self.base
    }

    #[inline(always)]
    pub(crate) fn contains(&self, id: Id) -> bool {
        self.position(id).is_some()
    }

    #[inline(always)]
    pub(crate) fn position(&self, id: Id) -> Option<usize> {
        let position = self.slots[id as usize % SLOTS].checked_sub(self.base)? as usize;
        if self.ids.get(position) == Some(&id) { Some(position) } else { self.collided_position(id) }
    }

    #[cold]
    fn collided_position(&self, id: Id) -> Option<usize> {
        self.collided.get(&id).copied()
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, id: Id) {
        if !self.is_taken(id) {
            self.slots[id as usize % SLOTS] = self.base + self.ids.len() as u32;
            self.ids.push(id);
        } else if !self.contains(id) {
            self.add_collided(id);
        }
    }

    #[cold]
    fn add_collided(&mut self, id: Id) {
        self.collided.insert(id, self.ids.len());
        self.ids.push(id);
    }

    #[inline(always)]
    pub(crate) fn add_all(&mut self, ids: &[Id]) {
        for id in ids {
            self.add(*id);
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
                    self.add_all(side.lineage(*group));
                }
            }
            (None, Form::Absent) if side.kind == Kind::Resource => self.add(NO_RESOURCE),
            (None, Form::EveryAction) => self.add(SOME_DENY),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_list_through_collisions_and_a_base_that_comes_round() {
        let (mut random, mut places) = (fastrand::Rng::with_seed(4), Places::default());
        places.base = u32::MAX / 2 - 500;
        let pool: Vec<Id> = (0..30).map(|number| number % 10 + number / 10 * SLOTS as u32).collect();
        for _ in 0..200 {
            let mut list = Vec::new();
            places.clear();
            for _ in 0..random.usize(..20) {
                let id = pool[random.usize(..pool.len())];
                places.add(id);
                list.extend((!list.contains(&id)).then_some(id));
            }
            assert_eq!(places.ids(), list);
            assert!(pool.iter().all(|id| places.position(*id) == list.iter().position(|held| held == id)));
        }
        assert!(places.base < 5000);
    }
}
