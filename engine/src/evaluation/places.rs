//! A set of places, tuned for what a check does with it: fill it, test it many times, and clear it.

use foldhash::HashSet;

use crate::Timestamp;
use crate::index::{Id, Node, Side};

/// Ids are small numbers, and those of hubs lie together, so their low bits serve as a hash.
const SLOTS: usize = 4096;
/// Up to this many ids go in without a look at what is there, which would be a branch that no
/// processor can predict.
const SHORT: usize = 128;

/// An ordered set that is cleared at no cost.
pub(crate) struct Places {
    /// Never shorter than `SHORT`. The first `len` count.
    ids: Vec<Id>,
    len: usize,
    /// `base` plus the position of an id with these low bits. Anything less is left from an earlier
    /// use, so clearing only has to raise `base`.
    slots: Box<[u32; SLOTS]>,
    base: u32,
    /// Past the first `SHORT`: the ids whose slot was taken.
    collided: HashSet<Id>,
}

impl Default for Places {
    fn default() -> Self {
        Self {
            ids: vec![0; SHORT],
            len: 0,
            slots: Box::new([0; SLOTS]),
            base: 1,
            collided: HashSet::default(),
        }
    }
}

impl Places {
    /// The ids in the order in which they were added. `add_chain` does not look for repeats while the set is
    /// short, so an id can occur twice.
    #[inline(always)]
    pub(crate) fn ids(&self) -> &[Id] {
        &self.ids[..self.len]
    }

    /// The ids from this position on that do not occur earlier.
    pub(crate) fn distinct_from(&self, start: usize) -> impl Iterator<Item = Id> {
        let is_first = |at: &usize| *at >= SHORT || !self.ids[..*at].contains(&self.ids[*at]);
        (start..self.len).filter(is_first).map(|at| self.ids[at])
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.base += self.len as u32;
        if std::mem::take(&mut self.len) > SHORT || self.base > u32::MAX / 2 {
            self.wipe();
        }
    }

    #[cold]
    fn wipe(&mut self) {
        self.collided.clear();
        if self.base > u32::MAX / 2 {
            self.slots.fill(0);
            self.base = 1;
        }
    }

    /// True of every id that is here, and of few others.
    #[inline(always)]
    pub(crate) fn may_contain(&self) -> impl Fn(Id) -> bool + Copy {
        let slots = &*self.slots;
        let base = self.base;
        move |id| slots[id as usize % SLOTS] >= base
    }

    #[inline(always)]
    pub(crate) fn contains(&self, id: Id) -> bool {
        let position = self.slots[id as usize % SLOTS].checked_sub(self.base);
        position.is_some_and(|at| self.ids.get(at as usize) == Some(&id) || self.has_lost_its_slot(id))
    }

    #[cold]
    fn has_lost_its_slot(&self, id: Id) -> bool {
        self.collided.contains(&id) || self.ids[..self.len.min(SHORT)].contains(&id)
    }

    pub(crate) fn position(&self, id: Id) -> Option<usize> {
        self.ids().iter().position(|other| *other == id)
    }

    /// Returns whether it is new.
    #[inline(always)]
    pub(crate) fn add(&mut self, id: Id) -> bool {
        let len = self.len;
        self.add_all(&[id]);
        self.len > len
    }

    #[inline(always)]
    pub(crate) fn add_all(&mut self, ids: &[Id]) {
        if self.ids.len() < self.len + ids.len() {
            self.grow(ids.len());
        }
        let list = &mut self.ids[..];
        let slots = &mut *self.slots;
        let base = self.base;
        let mut len = self.len;
        for &id in ids {
            let slot = &mut slots[id as usize % SLOTS];
            match slot.checked_sub(base) {
                None => *slot = base + len as u32,
                Some(at) if list[at as usize] == id || !collide(&mut self.collided, &list[..len], id) => {
                    continue;
                }
                Some(_) => {}
            }
            list[len] = id;
            len += 1;
        }
        self.len = len;
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        self.ids.resize(2 * (self.len + more), 0);
    }

    /// Adds a place and all its ancestors. If it is here already, so are they.
    #[inline(always)]
    pub(crate) fn add_chain(&mut self, first: Id, ancestors: &[Id]) {
        match self.ids.first_chunk_mut::<SHORT>() {
            Some(ids) if self.len + ancestors.len() < SHORT => {
                let slots = &mut *self.slots;
                let base = self.base;
                let mut len = self.len;
                let mut id = first;
                let mut rest = ancestors;
                // In this shape the loop is not unrolled, which for a few ids costs more than it saves.
                loop {
                    ids[len % SHORT] = id;
                    slots[id as usize % SLOTS] = base + len as u32;
                    len += 1;
                    let [next, others @ ..] = rest else { break };
                    id = *next;
                    rest = others;
                }
                self.len = len;
            }
            _ => {
                if self.add(first) && !ancestors.is_empty() {
                    self.add_all(ancestors);
                }
            }
        }
    }

    /// Adds hubs with their ancestors, the last hub first.
    #[inline(never)]
    pub(crate) fn add_lineages(&mut self, side: &Side, hubs: &[Id]) {
        for hub in hubs.iter().rev() {
            self.add_chain(*hub, side.above(side.node(*hub)));
        }
    }

    /// Adds all that a node is in at `now`, each once: depth first, last parent first.
    #[inline]
    pub(crate) fn add_above(&mut self, side: &Side, node: Node<'_>, now: impl Fn() -> Timestamp) {
        if node.is_hub() {
            return self.add_all(side.above(node));
        }
        for parent in side.live_parents(node, now).rev() {
            // If it is here already, so are its ancestors.
            if self.add(parent) {
                self.add_all(side.above(side.node(parent)));
            }
        }
    }
}

/// For an id whose slot is another's. Returns whether it is new.
#[cold]
fn collide(collided: &mut HashSet<Id>, ids: &[Id], id: Id) -> bool {
    !ids[..ids.len().min(SHORT)].contains(&id) && (ids.len() < SHORT || collided.insert(id))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_list_through_collisions_and_a_base_that_comes_round() {
        let mut random = fastrand::Rng::with_seed(4);
        let mut places = Places { base: u32::MAX / 2 - 500, ..Places::default() };
        let pool: Vec<Id> = (0..300).map(|number| number % 100 + number / 100 * SLOTS as u32).collect();
        for _ in 0..200 {
            let mut list = Vec::new();
            places.clear();
            for _ in 0..random.usize(..400) {
                let id = pool[random.usize(..pool.len())];
                if random.bool() {
                    places.add_chain(id, &[])
                } else {
                    assert_eq!(places.add(id), !list.contains(&id))
                }
                if !list.contains(&id) {
                    list.push(id);
                }
            }
            let firsts = (0..).zip(places.ids()).filter(|(at, id)| places.position(**id) == Some(*at));
            assert!(firsts.map(|(_, id)| id).eq(&list));
            assert!(pool.iter().all(|id| places.contains(*id) == list.contains(id)));
        }
        assert!(places.base < 50_000);
    }
}
