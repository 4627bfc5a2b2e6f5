//! A multimap of ids.

use super::SortedSet;

/// Changes wait until `flush`, which must come before a read: many go in far faster once sorted.
#[derive(Clone, Default)]
pub(crate) struct Pairs {
    set: SortedSet<u64>,
    /// Each with whether it is to be there.
    waiting: Vec<(u64, bool)>,
}

fn pair(key: u32, value: u32) -> u64 {
    u64::from(key) << 32 | u64::from(value)
}

impl Pairs {
    pub(crate) fn set(&mut self, key: u32, value: u32, is_there: bool) {
        self.waiting.push((pair(key, value), is_there));
    }

    pub(crate) fn is_flushed(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(crate) fn flush(&mut self) {
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting.sort_by_key(|(pair, _)| *pair);
        for changes in waiting.chunk_by(|left, right| left.0 == right.0) {
            match changes[changes.len() - 1] {
                (pair, true) => self.set.insert(pair),
                (pair, false) => self.set.remove(&pair),
            }
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.set.is_empty()
    }

    pub(crate) fn contains(&self, key: u32, value: u32) -> bool {
        debug_assert!(self.is_flushed());
        self.set.contains(&pair(key, value))
    }

    pub(crate) fn has(&self, key: u32) -> bool {
        debug_assert!(self.is_flushed());
        self.set.first_after(|other| *other < pair(key, 0)).is_some_and(|first| *first <= pair(key, u32::MAX))
    }

    pub(crate) fn values_of(&self, key: u32) -> impl Iterator<Item = u32> + Clone + use<'_> {
        debug_assert!(self.is_flushed());
        let from = self.set.after(move |other| *other < pair(key, 0));
        from.take_while(move |other| **other <= pair(key, u32::MAX)).map(|other| *other as u32)
    }
}
