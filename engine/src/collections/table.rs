//! A hash table whose hits cost one cache line.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;

use super::Pages;

/// Open addressing with linear probing, at most half full. The default key marks a free slot.
///
/// Equal keys may repeat: a key can be a digest, and `accept` tells its owners apart.
#[derive(Clone, Default)]
pub(crate) struct Table<K, V> {
    slots: Pages<Slot<K, V>, 128>,
    mask: u32,
    len: u32,
    hasher: RandomState,
}

/// Aligned, so that no slot straddles two cache lines.
#[derive(Clone, Default)]
#[repr(align(32))]
struct Slot<K, V> {
    key: K,
    value: V,
}

impl<K: Copy + Default + Eq + Hash, V: Clone + Default> Table<K, V> {
    /// Where the search for `key` starts.
    #[inline(always)]
    fn home(&self, key: K) -> u32 {
        (self.hasher.hash_one(key) >> 32) as u32 & self.mask
    }

    /// Reading this early lets the cache miss of a search overlap with others.
    #[inline(always)]
    pub(crate) fn key_at_home(&self, key: K) -> &K {
        &self.slots[self.home(key)].key
    }

    #[inline(always)]
    pub(crate) fn find(&self, key: K, accept: impl Fn(&V) -> bool) -> Option<(u32, &V)> {
        let mut at = self.home(key);
        loop {
            let slot = &self.slots[at];
            if slot.key == key && accept(&slot.value) {
                return Some((at, &slot.value));
            }
            if slot.key == K::default() {
                return None;
            }
            at = (at + 1) & self.mask;
        }
    }

    pub(crate) fn value_mut(&mut self, at: u32) -> &mut V {
        &mut self.slots[at].value
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        if self.len * 2 >= self.mask {
            self.grow();
        }
        self.len += 1;
        self.place(Slot { key, value });
    }

    fn place(&mut self, slot: Slot<K, V>) {
        let mut at = self.home(slot.key);
        while self.slots[at].key != K::default() {
            at = (at + 1) & self.mask;
        }
        self.slots[at] = slot;
    }

    fn grow(&mut self) {
        let (old, old_mask) = (std::mem::take(&mut self.slots), self.mask);
        self.mask = (old_mask * 2 + 1).max(127);
        for slot in (0..=old_mask).map(|at| &old[at]).filter(|slot| slot.key != K::default()) {
            self.place(slot.clone());
        }
    }

    /// Later slots of the run move back into the gap, so there are no tombstones.
    pub(crate) fn remove_at(&mut self, mut gap: u32) {
        let mut at = (gap + 1) & self.mask;
        while self.slots[at].key != K::default() {
            let displacement = at.wrapping_sub(self.home(self.slots[at].key)) & self.mask;
            if displacement >= at.wrapping_sub(gap) & self.mask {
                self.slots[gap] = self.slots[at].clone();
                gap = at;
            }
            at = (at + 1) & self.mask;
        }
        self.slots[gap] = Slot::default();
        self.len -= 1;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_hash_map_and_leaves_its_clones_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut table, mut model) = (Table::<u64, u32>::default(), HashMap::new());
        let mut kept = Vec::new();
        for step in 0..20_000 {
            let key = random.u64(1..3000);
            match table.find(key, |_| true) {
                Some((at, _)) => (table.remove_at(at), model.remove(&key)),
                None => (table.insert(key, step), model.insert(key, step)),
            };
            if step % 2000 == 0 {
                kept.push((table.clone(), model.clone()));
            }
        }
        for (table, model) in kept {
            for key in 1..3000 {
                assert_eq!(table.find(key, |_| true).map(|(_, value)| value), model.get(&key));
            }
        }
    }
}
