//! Arrays in shared pages.

use std::ops::{Index, IndexMut, Range};

use triomphe::Arc;

use super::SortedSet;

const FAN: usize = 32;
const NEAR_PAGES: usize = 64;

type Level<T, const N: usize = FAN> = Option<Arc<[T; N]>>;

/// A sparse array in pages of `PAGE` items. The first pages are one step away, and the rest three.
#[derive(Clone, Default)]
pub(crate) struct Pages<T, const PAGE: usize = FAN> {
    near: Level<Level<T, PAGE>, NEAR_PAGES>,
    far: Vec<Level<Level<Level<T, PAGE>>>>,
    /// What an index that was never written reads as.
    blank: T,
}

impl<T, const PAGE: usize> Pages<T, PAGE> {
    #[inline(always)]
    fn page(&self, page: usize) -> Option<&[T; PAGE]> {
        if page < NEAR_PAGES {
            return self.near.as_ref()?[page].as_deref();
        }
        self.far.get(page / (FAN * FAN))?.as_ref()?[page / FAN % FAN].as_ref()?[page % FAN].as_deref()
    }
}

impl<T, const PAGE: usize> Index<u32> for Pages<T, PAGE> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: u32) -> &T {
        let index = index as usize;
        self.page(index / PAGE).map_or(&self.blank, |page| &page[index % PAGE])
    }
}

impl<T: Clone + Default, const PAGE: usize> IndexMut<u32> for Pages<T, PAGE> {
    fn index_mut(&mut self, index: u32) -> &mut T {
        let (page, at) = (index as usize / PAGE, index as usize % PAGE);
        if page < NEAR_PAGES {
            return &mut own(&mut own(&mut self.near)[page])[at];
        }
        let top = page / (FAN * FAN);
        if self.far.len() <= top {
            self.far.resize(top + 1, None);
        }
        let middle = &mut own(&mut self.far[top])[page / FAN % FAN];
        &mut own(&mut own(middle)[page % FAN])[at]
    }
}

fn own<T: Clone + Default, const N: usize>(page: &mut Level<T, N>) -> &mut [T; N] {
    Arc::make_mut(page.get_or_insert_with(|| Arc::new(std::array::from_fn(|_| T::default()))))
}

/// Gives each item a small id, and reuses the ids of removed ones.
#[derive(Clone, Default)]
pub(crate) struct Slab<T> {
    items: Pages<T>,
    free: SortedSet<u32>,
    end: u32,
    /// Ids set aside for `insert_together`.
    run: Range<u32>,
}

impl<T: Clone + Default> Slab<T> {
    pub(crate) fn insert(&mut self, item: T) -> u32 {
        let id = self.reuse().unwrap_or_else(|| self.extend(1).start);
        self.items[id] = item;
        id
    }

    /// Items added this way get neighbouring ids, whatever else is added between them.
    /// If the very first item is one, they fill the near pages.
    pub(crate) fn insert_together(&mut self, item: T) -> u32 {
        const RUN: u32 = (NEAR_PAGES * FAN) as u32;
        let id = self.reuse().or_else(|| self.run.next()).unwrap_or_else(|| {
            let run = self.extend(RUN);
            self.run = run.start + 1..run.end;
            run.start
        });
        self.items[id] = item;
        id
    }

    fn reuse(&mut self) -> Option<u32> {
        self.free.last().copied().inspect(|id| self.free.remove(id))
    }

    fn extend(&mut self, count: u32) -> Range<u32> {
        self.end += count;
        self.end - count..self.end
    }

    pub(crate) fn remove(&mut self, id: u32) -> T {
        self.free.insert(id);
        std::mem::take(&mut self.items[id])
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, id: u32) -> &T {
        &self.items[id]
    }
}

impl<T: Clone + Default> IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, id: u32) -> &mut T {
        &mut self.items[id]
    }
}
