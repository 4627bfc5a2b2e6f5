//! Arrays in shared pages.

use std::ops::{Index, IndexMut};

use triomphe::Arc;

const FAN: usize = 64;

/// A sparse array of pages, each two steps away.
#[derive(Clone)]
pub(crate) struct Pages<P>(Vec<Option<Arc<Branch<P>>>>);

type Branch<P> = [Option<Arc<P>>; FAN];

impl<P> Default for Pages<P> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<P: Clone> Pages<P> {
    #[inline(always)]
    pub(crate) fn get(&self, page: usize) -> Option<&P> {
        self.0.get(page / FAN)?.as_ref()?[page % FAN].as_deref()
    }

    /// Copies the page if it is shared.
    #[inline]
    pub(crate) fn get_mut(&mut self, page: usize, blank: impl FnOnce() -> P) -> &mut P {
        if self.0.len() <= page / FAN {
            self.0.resize(page / FAN + 1, None);
        }
        let branch = self.0[page / FAN].get_or_insert_with(|| Arc::new([const { None }; FAN]));
        Arc::make_mut(Arc::make_mut(branch)[page % FAN].get_or_insert_with(|| Arc::new(blank())))
    }
}

/// A sparse array in pages of `PAGE` items.
#[derive(Clone, Default)]
pub(crate) struct Array<T, const PAGE: usize = 64> {
    pages: Pages<[T; PAGE]>,
    /// What an index that was never written reads as.
    blank: T,
}

impl<T: Clone, const PAGE: usize> Index<u32> for Array<T, PAGE> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: u32) -> &T {
        let index = index as usize;
        self.pages.get(index / PAGE).map_or(&self.blank, |page| &page[index % PAGE])
    }
}

impl<T: Clone + Default, const PAGE: usize> IndexMut<u32> for Array<T, PAGE> {
    #[inline]
    fn index_mut(&mut self, index: u32) -> &mut T {
        let index = index as usize;
        &mut self.pages.get_mut(index / PAGE, || std::array::from_fn(|_| T::default()))[index % PAGE]
    }
}

impl<T: Clone, const PAGE: usize> Array<Option<T>, PAGE> {
    /// Makes no page just to hold a `None`.
    pub(crate) fn set(&mut self, index: u32, item: Option<T>) {
        if item.is_some() || self[index].is_some() {
            self[index] = item;
        }
    }
}
