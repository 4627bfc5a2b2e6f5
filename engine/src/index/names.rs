//! The table from names to what a check needs of them, in one cache line.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::RandomState;

use super::{EVERYTHING, Id};
use crate::collections::Table;

const LONGEST_INLINE: usize = 19;
const DIGEST: u32 = 0xff;

/// A short name itself, or a digest of a long one. The low byte of `tail` is length + 1, or `DIGEST`.
#[derive(Clone, Copy, Default, Eq)]
#[repr(C, packed(4))]
struct NameKey {
    first: u64,
    last: u64,
    tail: u32,
}

impl PartialEq for NameKey {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        (self.first ^ other.first) | (self.last ^ other.last) | u64::from(self.tail ^ other.tail) == 0
    }
}

impl Hash for NameKey {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.first);
        state.write_u64(self.last);
        state.write_u32(self.tail);
    }
}

/// An id, three flags, and the first two groups, which is all that most names have.
#[derive(Clone, Copy, Default)]
pub(crate) struct NameEntry {
    id_and_flags: u32,
    groups: [Id; 2],
}

impl NameEntry {
    const GROUP: u32 = 1 << 31;
    const LISTED: u32 = 1 << 30;
    const MORE_GROUPS: u32 = 1 << 29;

    pub(super) fn new(id: Id, is_group: bool, is_listed: bool, groups: &[Id]) -> Self {
        let flags =
            [(is_group, Self::GROUP), (is_listed, Self::LISTED), (groups.len() > 2, Self::MORE_GROUPS)];
        Self {
            id_and_flags: flags.into_iter().filter(|(set, _)| *set).fold(id, |bits, (_, flag)| bits | flag),
            groups: [0, 1].map(|at| groups.get(at).copied().unwrap_or(EVERYTHING)),
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> Id {
        self.id_and_flags & (Self::MORE_GROUPS - 1)
    }

    #[inline]
    pub(crate) fn is_group(&self) -> bool {
        self.id_and_flags & Self::GROUP != 0
    }

    /// Whether any rule names it.
    #[inline]
    pub(crate) fn is_listed(&self) -> bool {
        self.id_and_flags & Self::LISTED != 0
    }

    /// Its groups, unless there are too many to lie here.
    #[inline]
    pub(super) fn groups(&self) -> Option<&[Id]> {
        let count = usize::from(self.groups[0] != EVERYTHING) + usize::from(self.groups[1] != EVERYTHING);
        (self.id_and_flags & Self::MORE_GROUPS == 0).then(|| &self.groups[..count])
    }
}

#[derive(Clone, Default)]
pub(super) struct NameTable {
    table: Table<NameKey, NameEntry>,
    digester: RandomState,
}

impl NameTable {
    /// Overlapping reads cover every byte, without a copy whose length varies.
    #[inline(always)]
    fn key(&self, name: &str) -> NameKey {
        let bytes = name.as_bytes();
        let tail = bytes.len() as u32 + 1;
        if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
            let (first, last) = (u64::from_le_bytes(*first), u64::from_le_bytes(*last));
            match bytes.len() {
                ..=16 => NameKey { first, last, tail },
                17..=LONGEST_INLINE => NameKey {
                    first,
                    last,
                    tail: u32::from_le_bytes([0, bytes[8], bytes[9], bytes[10]]) | tail,
                },
                _ => NameKey { first: self.digest(name), last, tail: DIGEST },
            }
        } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
            NameKey { first: u32::from_le_bytes(*first).into(), last: u32::from_le_bytes(*last).into(), tail }
        } else if let (Some(&first), Some(&last)) = (bytes.first(), bytes.last()) {
            NameKey {
                first: u16::from_le_bytes([first, bytes[bytes.len() / 2]]).into(),
                last: last.into(),
                tail,
            }
        } else {
            NameKey { first: 0, last: 0, tail }
        }
    }

    #[inline(never)]
    fn digest(&self, name: &str) -> u64 {
        self.digester.hash_one(name)
    }

    pub(super) fn preload<'a, const N: usize>(&self, names: impl Iterator<Item = &'a str>) {
        let blank = NameKey::default();
        let mut slots = [&blank; N];
        slots.iter_mut().zip(names).for_each(|(slot, name)| *slot = self.table.key_at_home(self.key(name)));
        std::hint::black_box(slots.iter().fold(0, |bits, slot| bits | slot.tail));
    }

    /// `is_the_name` confirms an id that was found by digest.
    #[inline(always)]
    pub(super) fn find(&self, name: &str, is_the_name: impl Fn(Id) -> bool) -> Option<NameEntry> {
        let key = self.key(name);
        self.table.find(key, |entry| key.tail != DIGEST || is_the_name(entry.id())).map(|(_, entry)| *entry)
    }

    pub(super) fn put(&mut self, name: &str, entry: NameEntry) {
        let key = self.key(name);
        match self.table.find(key, |other| other.id() == entry.id()) {
            Some((at, _)) => *self.table.value_mut(at) = entry,
            None => self.table.insert(key, entry),
        }
    }

    pub(super) fn remove(&mut self, name: &str, id: Id) {
        if let Some((at, _)) = self.table.find(self.key(name), |entry| entry.id() == id) {
            self.table.remove_at(at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_and_the_length_of_a_name_reach_its_key() {
        let table = NameTable::default();
        let mut keys = std::collections::HashSet::new();
        for len in 0..40 {
            assert!(keys.insert(table.key(&"a".repeat(len))));
            for at in 0..len {
                let name = format!("{}b{}", "a".repeat(at), "a".repeat(len - at - 1));
                assert!(keys.insert(table.key(&name)), "{name}");
            }
        }
        assert!(!keys.contains(&NameKey::default()));
    }
}
