//! A name and all that a check needs of it, side by side.
//!
//! A node fills whole cells of one cache line each, and its id is the number of its first cell. It is
//! a header, its postings, the places above it, spare room, and last its name.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::{Id, RuleId};
use crate::collections::{Array, Pages, SortedSet, prefetch};

const CELL: usize = 16;
/// The words that can be addressed from a node's start: any byte is an offset that needs no check.
const REACH: usize = 256;
/// The cells of a page that a node may start in. A few more follow, which only hold ends.
const PAGE_CELLS: u32 = 256;
const HEADER: usize = size_of::<Header>() / 4;
/// The words that a node has for its lists, at the least. A name of 16 bytes then takes one cell,
/// and one of 80, such as a section and a UUID, takes two.
const ROOM: usize = 9;

/// An entry in the list of the rules on a resource place.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Posting {
    /// One of the rule's subject places.
    pub(crate) subject: Id,
    pub(crate) rule: RuleId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// Referred to but not declared. This lets changes come in any order; none is left once settled.
    Missing,
    Wildcard,
    Object,
    Group,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    /// Offsets in words. The places above start where the postings end, unless they are `Far`.
    end_of_postings: u8,
    end_of_above: u8,
    /// 0 if the id is free.
    start_of_name: u8,
    flags: u8,
    name_len: u16,
    state: u8,
    /// Of a hub: the hubs in the longest chain from here up.
    pub(super) depth: u8,
    /// The groups at or below this.
    pub(super) size: u32,
}

#[derive(Clone, Copy)]
pub(super) enum Flag {
    /// Some rule names it.
    Listed = 1,
    Hub = 2,
    /// It is a hub with several parents.
    Forked = 4,
    /// It is a group, and counted in the sizes of those above it.
    Counted = 8,
    /// Some of its memberships expire.
    Expiring = 16,
    /// Its postings outgrew it, and are all in an overflow list.
    Overflowed = 32,
    /// The places above it outgrew it.
    Far = 64,
    Agent = 128,
}

#[derive(Clone)]
#[repr(align(64))]
struct Page([u32; CELL * (PAGE_CELLS as usize - 1) + REACH]);

impl Page {
    #[inline(always)]
    fn start_of(id: Id) -> usize {
        (id % PAGE_CELLS) as usize * CELL
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    pub(crate) id: Id,
    words: &'a [u32; REACH],
}

impl<'a> Node<'a> {
    #[inline(always)]
    pub(super) fn header(self) -> &'a Header {
        &cast_slice(&self.words[..HEADER])[0]
    }

    #[inline(always)]
    pub(super) fn is(self, flag: Flag) -> bool {
        self.header().flags & flag as u8 != 0
    }

    pub(super) fn is_free(self) -> bool {
        self.header().start_of_name == 0
    }

    #[inline(always)]
    pub(crate) fn state(self) -> State {
        [State::Missing, State::Wildcard, State::Object, State::Group][usize::from(self.header().state % 4)]
    }

    #[inline(always)]
    pub(crate) fn is_group(self) -> bool {
        self.header().state == State::Group as u8
    }

    pub(crate) fn is_declared(self) -> bool {
        matches!(self.state(), State::Object | State::Group)
    }

    #[inline(always)]
    pub(crate) fn is_hub(self) -> bool {
        self.is(Flag::Hub)
    }

    #[inline(always)]
    pub(crate) fn is_listed(self) -> bool {
        self.is(Flag::Listed)
    }

    #[inline(always)]
    pub(crate) fn is_agent(self) -> bool {
        self.is(Flag::Agent)
    }

    #[inline(always)]
    pub(crate) fn is_expiring(self) -> bool {
        self.is(Flag::Expiring)
    }

    #[inline(always)]
    pub(crate) fn has_overflowed(self) -> bool {
        self.is(Flag::Overflowed)
    }

    /// The number of groups at or below it.
    #[inline(always)]
    pub(crate) fn size(self) -> u32 {
        self.header().size
    }

    #[inline(always)]
    pub(crate) fn postings(self) -> &'a [Posting] {
        cast_slice(self.words[HEADER..self.end_of_postings().max(HEADER)].as_chunks::<2>().0)
    }

    #[inline(always)]
    pub(crate) fn name_bytes(self) -> &'a [u8] {
        let name = &self.words[self.start_of_name()..];
        &cast_slice(name)[..self.header().name_len.into()]
    }

    /// Unlike `memcmp`, it reads nothing past the name, where the next cache line starts.
    #[inline(always)]
    pub(super) fn is_named(self, name: &[u8]) -> bool {
        #[inline(always)]
        fn ends_agree<const N: usize>(left: &[u8], right: &[u8]) -> bool {
            (left.first_chunk::<N>() == right.first_chunk()) & (left.last_chunk::<N>() == right.last_chunk())
        }
        let own = self.name_bytes();
        own.len() == name.len()
            && match name.len() {
                0..4 => own.iter().eq(name),
                4..8 => ends_agree::<4>(own, name),
                8..=16 => ends_agree::<8>(own, name),
                _ => {
                    own.as_chunks::<16>().0.iter().eq(name.as_chunks::<16>().0) & ends_agree::<16>(own, name)
                }
            }
    }

    pub(crate) fn name(self) -> &'a str {
        std::str::from_utf8(self.name_bytes()).unwrap_or_default()
    }

    /// Starts loading its first cell, which has its lists unless they are long.
    #[inline(always)]
    pub(crate) fn prefetch(self) {
        prefetch(self.words);
    }

    /// Starts loading the cell that has the end of its name, if that is this long and it is a leaf.
    #[inline(always)]
    pub(super) fn prefetch_name(self, len: usize) {
        prefetch(&self.words[(cells_for(len) - 1) * CELL % REACH]);
    }

    #[inline(always)]
    fn end_of_postings(self) -> usize {
        self.header().end_of_postings.into()
    }

    #[inline(always)]
    fn start_of_name(self) -> usize {
        self.header().start_of_name.into()
    }

    #[inline(always)]
    fn near_above(self) -> Range<usize> {
        self.end_of_postings()..self.header().end_of_above.into()
    }
}

#[inline(always)]
fn cells_for(name_len: usize) -> usize {
    (HEADER + ROOM + name_len.div_ceil(4)).div_ceil(CELL)
}

#[derive(Clone)]
pub(super) struct Nodes {
    pages: Pages<Page>,
    far_above: Array<Option<Arc<[Id]>>>,
    /// By number of cells.
    free: SortedSet<(u8, Id)>,
    /// The unused cells of the newest page of leaves, and of hubs. Every check reads some hubs, so
    /// those are kept together.
    unused: [Range<Id>; 2],
    page_count: u32,
}

impl Default for Nodes {
    fn default() -> Self {
        let pages = Pages::new(Page([0; _]));
        Self {
            pages,
            far_above: Array::default(),
            free: SortedSet::default(),
            unused: [0..0, 0..0],
            page_count: 0,
        }
    }
}

impl Nodes {
    #[inline(always)]
    pub(super) fn get(&self, id: Id) -> Node<'_> {
        let words = &self.pages.get((id / PAGE_CELLS) as usize).0[Page::start_of(id)..];
        Node { id, words: words.first_chunk().unwrap_or(&[0; REACH]) }
    }

    #[inline(always)]
    pub(super) fn above<'a>(&'a self, node: Node<'a>) -> &'a [Id] {
        if node.is(Flag::Far) { self.far_above(node.id) } else { &node.words[node.near_above()] }
    }

    #[inline(never)]
    fn far_above(&self, id: Id) -> &[Id] {
        self.far_above[id].as_deref().unwrap_or_default()
    }

    fn words_mut(&mut self, id: Id) -> &mut [u32] {
        &mut self.pages.get_mut((id / PAGE_CELLS) as usize).0[Page::start_of(id)..]
    }

    pub(super) fn header_mut(&mut self, id: Id) -> &mut Header {
        &mut cast_slice_mut(&mut self.words_mut(id)[..HEADER])[0]
    }

    /// The name has at most `NAME_BYTES`. A hub gets more room, for its ancestors.
    pub(super) fn insert(&mut self, name: &str, state: State, is_hub: bool) -> Id {
        let cells = cells_for(name.len() + if is_hub { 32 } else { 0 }) as u8;
        let id = self.allocate(cells, is_hub);
        let words = &mut self.words_mut(id)[..CELL * usize::from(cells)];
        let start_of_name = words.len() - name.len().div_ceil(4);
        cast_slice_mut(&mut words[start_of_name..])[..name.len()].copy_from_slice(name.as_bytes());
        *self.header_mut(id) = Header {
            end_of_postings: HEADER as u8,
            end_of_above: HEADER as u8,
            start_of_name: start_of_name as u8,
            name_len: name.len() as u16,
            state: state as u8,
            ..Header::zeroed()
        };
        id
    }

    fn allocate(&mut self, cells: u8, is_hub: bool) -> Id {
        if let Some(&(_, id)) = self.free.find_by(|(size, _)| size.cmp(&cells)) {
            self.free.remove(&(cells, id));
            return id;
        }
        let unused = &mut self.unused[usize::from(is_hub)];
        if Range::is_empty(unused) {
            self.page_count += 1;
            let first = (self.page_count - 1) * PAGE_CELLS;
            *unused = first..first + PAGE_CELLS;
        }
        unused.start += Id::from(cells);
        unused.start - Id::from(cells)
    }

    pub(super) fn remove(&mut self, id: Id) {
        let cells = self.get(id).start_of_name() + self.get(id).name_bytes().len().div_ceil(4);
        let cells = (cells / CELL) as u8;
        *self.header_mut(id) = Header::zeroed();
        self.free.insert((cells, id));
        self.far_above.set(id, None);
    }

    pub(super) fn set_state(&mut self, id: Id, state: State) {
        self.header_mut(id).state = state as u8;
    }

    pub(super) fn set(&mut self, id: Id, flag: Flag, is_set: bool) {
        if self.get(id).is(flag) != is_set {
            self.header_mut(id).flags ^= flag as u8;
        }
    }

    pub(super) fn set_above(&mut self, id: Id, above: &[Id]) {
        let node = self.get(id);
        let start = node.end_of_postings();
        let was_far = node.is(Flag::Far);
        let fits = start + above.len() <= node.start_of_name();
        if fits {
            self.words_mut(id)[start..][..above.len()].copy_from_slice(above);
        }
        if was_far || !fits {
            self.far_above[id] = (!fits).then(|| above.into());
        }
        self.header_mut(id).end_of_above = (start + if fits { above.len() } else { 0 }) as u8;
        self.set(id, Flag::Far, !fits);
    }

    /// False if there is no room.
    pub(super) fn add_posting(&mut self, id: Id, posting: Posting) -> bool {
        let node = self.get(id);
        let above = node.near_above();
        let fits = above.end + 2 <= node.start_of_name();
        if fits {
            let words = self.words_mut(id);
            words.copy_within(above.clone(), above.start + 2);
            words[above.start..][..2].copy_from_slice(&[posting.subject, posting.rule]);
            let header = self.header_mut(id);
            header.end_of_postings += 2;
            header.end_of_above += 2;
        }
        fits
    }

    pub(super) fn remove_posting(&mut self, id: Id, posting: Posting) {
        let node = self.get(id);
        if let Some(at) = node.postings().iter().position(|other| *other == posting) {
            let start = HEADER + 2 * at;
            let end = node.near_above().end;
            self.words_mut(id).copy_within(start + 2..end, start);
            let header = self.header_mut(id);
            header.end_of_postings -= 2;
            header.end_of_above -= 2;
        }
    }
}
