//! Members, grouped by a key.

use std::hash::Hash;

use foldhash::HashMap;

pub(crate) struct Class<K, M> {
    pub(crate) key: K,
    pub(crate) members: Vec<M>,
}

/// Classes are numbered in the order in which their keys are first seen.
pub(crate) struct Partition<K, M> {
    positions: HashMap<K, usize>,
    members: Vec<Vec<M>>,
}

impl<K: Clone + Eq + Hash, M> Partition<K, M> {
    pub(crate) fn new() -> Self {
        Self { positions: HashMap::default(), members: Vec::new() }
    }

    /// The position of the class with this key, which is begun if there is none.
    pub(crate) fn position_of(&mut self, key: &K) -> usize {
        if let Some(position) = self.positions.get(key) {
            return *position;
        }
        self.positions.insert(key.clone(), self.members.len());
        self.members.push(Vec::new());
        self.members.len() - 1
    }

    pub(crate) fn add_at(&mut self, position: usize, member: M) {
        self.members[position].push(member);
    }

    /// Returns the position of the member's class.
    pub(crate) fn add(&mut self, key: &K, member: M) -> usize {
        let position = self.position_of(key);
        self.add_at(position, member);
        position
    }

    pub(crate) fn into_classes(self) -> impl Iterator<Item = Class<K, M>> {
        let mut keys: Vec<Option<K>> = vec![None; self.members.len()];
        for (key, position) in self.positions {
            keys[position] = Some(key);
        }
        keys.into_iter().flatten().zip(self.members).map(|(key, members)| Class { key, members })
    }
}
