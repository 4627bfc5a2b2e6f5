//! Arrays in shared pages.

use std::ops::{Index, IndexMut};

use triomphe::Arc;

use super::SortedSet;

const FAN: usize = 32;

type Level<T> = Option<Arc<[T; FAN]>>;

/// A sparse array in pages of `PAGE` items, three levels below its root.
#[derive(Clone, Default)]
pub(crate) struct Pages<T, const PAGE: usize = 32> {
    #[expect(clippy::type_complexity, reason = "the type is the layout")]
    root: Vec<Level<Level<Option<Arc<[T; PAGE]>>>>>,
    /// What an index that was never written reads as.
    blank: T,
}

impl<T, const PAGE: usize> Pages<T, PAGE> {
    #[inline]
    fn page(&self, page: usize) -> Option<&[T; PAGE]> {
        self.root.get(page / (FAN * FAN))?.as_ref()?[page / FAN % FAN].as_ref()?[page % FAN].as_deref()
    }
}

impl<T, const PAGE: usize> Index<u32> for Pages<T, PAGE> {
    type Output = T;

    #[inline]
    fn index(&self, index: u32) -> &T {
        let index = index as usize;
        self.page(index / PAGE).map_or(&self.blank, |page| &page[index % PAGE])
    }
}

impl<T: Clone + Default, const PAGE: usize> IndexMut<u32> for Pages<T, PAGE> {
    fn index_mut(&mut self, index: u32) -> &mut T {
        let (page, at) = (index as usize / PAGE, index as usize % PAGE);
        let top = page / (FAN * FAN);
        if self.root.len() <= top {
            self.root.resize(top + 1, None);
        }
        let middle = &mut own(&mut self.root[top])[page / FAN % FAN];
        &mut own(&mut own(middle)[page % FAN])[at]
    }
}

fn own<T: Clone + Default, const N: usize>(page: &mut Option<Arc<[T; N]>>) -> &mut [T; N] {
    Arc::make_mut(page.get_or_insert_with(|| Arc::new(std::array::from_fn(|_| T::default()))))
}

/// Gives each item a small id, and reuses the ids of removed ones.
#[derive(Clone, Default)]
pub(crate) struct Slab<T> {
    items: Pages<T>,
    free: SortedSet<u32>,
    end: u32,
}

impl<T: Clone + Default> Slab<T> {
    pub(crate) fn insert(&mut self, item: T) -> u32 {
        let id = match self.free.last().copied() {
            Some(id) => {
                self.free.remove(&id);
                id
            }
            None => {
                self.end += 1;
                self.end - 1
            }
        };
        self.items[id] = item;
        id
    }

    pub(crate) fn remove(&mut self, id: u32) -> T {
        self.free.insert(id);
        std::mem::take(&mut self.items[id])
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: u32) -> &T {
        &self.items[id]
    }
}

impl<T: Clone + Default> IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, id: u32) -> &mut T {
        &mut self.items[id]
    }
}
