//! Arrays in shared pages.

use std::ops::{Index, IndexMut};

use triomphe::Arc;

use super::prefetch;

const FAN: usize = 64;

/// A sparse array of pages, each two steps away. Those never written are one shared blank page, so
/// that a read has nothing to test on its way.
#[derive(Clone)]
pub(crate) struct Pages<P> {
    branches: Vec<Arc<Branch<P>>>,
    blank: Arc<Branch<P>>,
}

type Branch<P> = [Arc<P>; FAN];

impl<P: Clone> Pages<P> {
    pub(crate) fn new(blank: P) -> Self {
        let page = Arc::new(blank);
        Self { branches: Vec::new(), blank: Arc::new(std::array::from_fn(|_| page.clone())) }
    }

    #[inline(always)]
    pub(crate) fn get(&self, page: usize) -> &P {
        &self.branches.get(page / FAN).unwrap_or(&self.blank)[page % FAN]
    }

    /// Copies the page if it is shared.
    #[inline]
    pub(crate) fn get_mut(&mut self, page: usize) -> &mut P {
        if self.branches.len() <= page / FAN {
            self.branches.resize(page / FAN + 1, self.blank.clone());
        }
        let branch = &mut self.branches[page / FAN];
        if !branch.is_unique() {
            // A copy counts a reference in each page, and those atomic writes would wait one by one.
            for page in branch.iter() {
                prefetch(page.heap_ptr());
            }
        }
        Arc::make_mut(&mut Arc::make_mut(branch)[page % FAN])
    }
}

/// A sparse array in pages of `PAGE` items.
#[derive(Clone)]
pub(crate) struct Array<T, const PAGE: usize = 64>(Pages<[T; PAGE]>);

impl<T: Clone + Default, const PAGE: usize> Default for Array<T, PAGE> {
    fn default() -> Self {
        Self(Pages::new(std::array::from_fn(|_| T::default())))
    }
}

impl<T: Clone, const PAGE: usize> Index<u32> for Array<T, PAGE> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: u32) -> &T {
        let index = index as usize;
        &self.0.get(index / PAGE)[index % PAGE]
    }
}

impl<T: Clone, const PAGE: usize> IndexMut<u32> for Array<T, PAGE> {
    #[inline]
    fn index_mut(&mut self, index: u32) -> &mut T {
        let index = index as usize;
        &mut self.0.get_mut(index / PAGE)[index % PAGE]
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
