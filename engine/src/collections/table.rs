//! A hash table from names to ids, whose searches read one cache line.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;

use super::{Array, prefetch};

const SLOTS: usize = 7;
/// On average. Past this, too many searches go on to a second bucket.
const MOST_FILLED: usize = 4;

/// It holds no names: a byte of the hash proposes an id, and the caller knows that id's name.
#[derive(Clone, Default)]
pub(crate) struct Table {
    buckets: Array<Bucket>,
    bucket_count: u32,
    len: usize,
    hasher: RandomState,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Entry {
    pub(crate) id: u32,
    /// What else to start loading along with the id. Nothing may depend on it.
    pub(crate) hint: u32,
}

/// One cache line.
#[derive(Clone, Default)]
#[repr(C, align(64))]
struct Bucket {
    /// 0 marks a free slot.
    tags: [u8; SLOTS],
    /// The entries that found this bucket full, and lie further on. At its highest, it stays.
    passed: u8,
    entries: [Entry; SLOTS],
}

impl Bucket {
    /// The top bit of each byte whose tag is this one, and rarely of another that is in use.
    #[inline(always)]
    fn slots_with(&self, tag: u8) -> u64 {
        const ONES: u64 = (u64::MAX / 255) >> 8;
        let [a, b, c, d, e, f, g] = self.tags;
        let differences = u64::from_le_bytes([a, b, c, d, e, f, g, self.passed]) ^ (ONES * u64::from(tag));
        differences.wrapping_sub(ONES) & !differences & (ONES << 7)
    }

    #[inline(always)]
    fn first_of(&self, slots: u64) -> Option<Entry> {
        self.entries.get(slots.trailing_zeros() as usize / 8).copied()
    }
}

/// A search whose first bucket is on its way into the cache.
#[derive(Clone, Copy)]
pub(crate) struct Search<'a> {
    bucket: &'a Bucket,
    at: u32,
    tag: u8,
}

impl Search<'_> {
    /// Nearly always the id sought, if that is there.
    #[inline(always)]
    pub(crate) fn guess(&self) -> Option<Entry> {
        self.bucket.first_of(self.bucket.slots_with(self.tag))
    }
}

impl Table {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(crate) fn search(&self, name: &[u8]) -> Search<'_> {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(name);
        let hash = hasher.finish();
        let at = (((hash >> 32) * u64::from(self.bucket_count)) >> 32) as u32;
        let bucket = &self.buckets[at];
        prefetch(bucket);
        // Not 1, which `slots_with` could take a free slot for.
        Search { bucket, at, tag: (hash as u8).max(2) }
    }

    /// The first proposed id that `is_it` accepts.
    pub(crate) fn find(&self, search: Search<'_>, is_it: impl Fn(u32) -> bool) -> Option<u32> {
        let mut at = search.at;
        for _ in 0..self.bucket_count {
            let bucket = &self.buckets[at];
            let mut slots = bucket.slots_with(search.tag);
            while let Some(Entry { id, .. }) = bucket.first_of(slots) {
                if is_it(id) {
                    return Some(id);
                }
                slots &= slots - 1;
            }
            if bucket.passed == 0 {
                break;
            }
            at = (at + 1) % self.bucket_count;
        }
        None
    }

    /// Adds the entry of a name that is not there. Growing reads every name.
    pub(crate) fn insert<'a>(&mut self, entry: Entry, name_of: impl Fn(u32) -> &'a [u8]) {
        if self.len >= self.bucket_count as usize * MOST_FILLED {
            let buckets = (0..self.bucket_count).map(|at| &self.buckets[at]);
            let slots = buckets.flat_map(|bucket| bucket.tags.iter().zip(bucket.entries));
            // In the order of their hashes, so that the new buckets fill one after another.
            let entries: Vec<Entry> = slots.filter(|(tag, _)| **tag != 0).map(|(_, entry)| entry).collect();
            self.buckets = Array::default();
            self.bucket_count = self.bucket_count * 2 + 8;
            for some in entries.chunks(32) {
                let mut names = [&[][..]; 32];
                for (name, entry) in names.iter_mut().zip(some) {
                    *name = name_of(entry.id);
                }
                for name in &names {
                    prefetch(name.as_ptr_range().end.wrapping_sub(1));
                }
                for (entry, name) in some.iter().zip(names) {
                    self.place(*entry, name);
                }
            }
        }
        self.len += 1;
        self.place(entry, name_of(entry.id));
    }

    fn place(&mut self, entry: Entry, name: &[u8]) {
        let Search { mut at, tag, .. } = self.search(name);
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(slot) = bucket.tags.iter().position(|tag| *tag == 0) {
                bucket.tags[slot] = tag;
                bucket.entries[slot] = entry;
                return;
            }
            bucket.passed = bucket.passed.saturating_add(1);
            at = (at + 1) % self.bucket_count;
        }
    }

    /// Changes the hint of a name that is there.
    pub(crate) fn replace(&mut self, entry: Entry, name: &[u8]) {
        self.remove(entry.id, name);
        self.len += 1;
        self.place(entry, name);
    }

    /// Removes the id of a name that is there.
    pub(crate) fn remove(&mut self, id: u32, name: &[u8]) {
        let Search { mut at, tag, .. } = self.search(name);
        for _ in 0..self.bucket_count {
            let bucket = &mut self.buckets[at];
            if let Some(slot) =
                (0..SLOTS).find(|slot| (bucket.tags[*slot], bucket.entries[*slot].id) == (tag, id))
            {
                bucket.tags[slot] = 0;
                self.len -= 1;
                return;
            }
            bucket.passed -= u8::from(bucket.passed < u8::MAX);
            at = (at + 1) % self.bucket_count;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_hash_set_and_leaves_its_clones_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let names: Vec<String> = (0..3000).map(|id| format!("name{id}")).collect();
        let name = |id: u32| names[id as usize].as_bytes();
        let mut table = Table::default();
        let mut model = HashSet::new();
        let mut kept = Vec::new();
        for step in 0..40_000 {
            let id = random.u32(..3000);
            if model.remove(&id) {
                table.remove(id, name(id));
            } else {
                table.insert(Entry { id, hint: 0 }, name);
                model.insert(id);
            }
            if step % 2000 == 0 {
                kept.push((table.clone(), model.clone()));
            }
        }
        for (table, model) in kept {
            assert_eq!(table.len(), model.len());
            for id in 0..3000 {
                let found = table.find(table.search(name(id)), |other| name(other) == name(id));
                assert_eq!(found, model.get(&id).copied());
            }
        }
    }
}
