//! A set of places.

use crate::Timestamp;
use crate::index::{Id, Node, Side};

/// An ordered set that is cleared at no cost.
pub(crate) struct Places {
    ids: Vec<Id>,
    /// Open addressing. A slot holds `base` plus a position in `ids`. Anything less is left from an
    /// earlier use, so clearing only has to raise `base`.
    slots: Vec<u32>,
    base: u32,
}

impl Default for Places {
    fn default() -> Self {
        Self { ids: Vec::with_capacity(128), slots: vec![0; 1024], base: 1 }
    }
}

impl Places {
    #[inline(always)]
    pub(crate) fn ids(&self) -> &[Id] {
        &self.ids
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.base += self.ids.len() as u32;
        self.ids.clear();
        if self.base > u32::MAX / 2 {
            self.rebuild(self.slots.len());
        }
    }

    #[cold]
    fn rebuild(&mut self, slots: usize) {
        self.slots.clear();
        self.slots.resize(slots, 0);
        self.base = 1;
        for (position, id) in (1..).zip(&self.ids) {
            let free = self.seek(*id).err().unwrap_or_default();
            self.slots[free] = position;
        }
    }

    /// The id's position, or else the free slot that it would take.
    #[inline(always)]
    fn seek(&self, id: Id) -> Result<usize, usize> {
        let mut at = (u64::from(id).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 36) as usize;
        loop {
            at &= self.slots.len() - 1;
            let position = self.slots[at].checked_sub(self.base).ok_or(at)? as usize;
            if self.ids[position] == id {
                return Ok(position);
            }
            at += 1;
        }
    }

    #[inline(always)]
    pub(crate) fn contains(&self, id: Id) -> bool {
        self.seek(id).is_ok()
    }

    #[inline(always)]
    pub(crate) fn position(&self, id: Id) -> Option<usize> {
        self.seek(id).ok()
    }

    /// Returns whether it is new.
    #[inline(always)]
    pub(crate) fn add(&mut self, id: Id) -> bool {
        let Err(free) = self.seek(id) else { return false };
        self.slots[free] = self.base + self.ids.len() as u32;
        self.ids.push(id);
        if self.ids.len() * 4 > self.slots.len() {
            self.rebuild(self.slots.len() * 4);
        }
        true
    }

    #[inline(always)]
    pub(crate) fn add_all(&mut self, ids: &[Id]) {
        for id in ids {
            self.add(*id);
        }
    }

    /// Adds a hub and its ancestors. If it is here already, so are they.
    #[inline(always)]
    pub(crate) fn add_lineage(&mut self, side: &Side, hub: Id) {
        if self.add(hub) {
            self.add_all(side.above(side.node(hub)));
        }
    }

    /// Adds all that a node is in at `now`: depth first, last parent first.
    #[inline]
    pub(crate) fn add_above(&mut self, side: &Side, node: Node<'_>, now: impl Fn() -> Timestamp) {
        if node.is_hub() {
            self.add_all(side.above(node));
        } else {
            side.live_parents(node, now).rev().for_each(|parent| self.add_lineage(side, parent));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_list_as_it_grows_and_its_base_comes_round() {
        let (mut random, mut places) = (fastrand::Rng::with_seed(4), Places::default());
        places.base = u32::MAX / 2 - 500;
        for round in 0..60 {
            let mut list = Vec::new();
            places.clear();
            for _ in 0..random.usize(..=round * 20) {
                let id = random.u32(..1500);
                assert_eq!(places.add(id), !list.contains(&id));
                list.extend((!list.contains(&id)).then_some(id));
            }
            assert_eq!(places.ids(), list);
            assert!(
                (0..1500)
                    .step_by(7)
                    .all(|id| places.position(id) == list.iter().position(|held| *held == id))
            );
        }
        assert!(places.base < 50_000 && places.slots.len() > 1024);
    }
}
