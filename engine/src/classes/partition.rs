//! Members, grouped by a key.

use std::hash::Hash;

use foldhash::HashMap;

pub(crate) struct Class<K, M> {
    pub(crate) key: K,
    pub(crate) members: Vec<M>,
}

/// Classes keep the order in which their keys were first seen.
pub(crate) struct Partition<K, M> {
    positions: HashMap<K, usize>,
    pub(crate) classes: Vec<Class<K, M>>,
}

impl<K: Clone + Eq + Hash, M> Partition<K, M> {
    pub(crate) fn new() -> Self {
        Self { positions: HashMap::default(), classes: Vec::new() }
    }

    /// The position of the class with this key, which is begun if there is none.
    pub(crate) fn position_of(&mut self, key: &K) -> usize {
        if let Some(position) = self.positions.get(key) {
            return *position;
        }
        self.positions.insert(key.clone(), self.classes.len());
        self.classes.push(Class { key: key.clone(), members: Vec::new() });
        self.classes.len() - 1
    }

    /// Returns the position of the member's class.
    pub(crate) fn add(&mut self, key: &K, member: M) -> usize {
        let position = self.position_of(key);
        self.classes[position].members.push(member);
        position
    }
}
