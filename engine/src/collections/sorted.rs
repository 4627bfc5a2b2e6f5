//! An ordered set.

use std::cmp::Ordering;

use triomphe::Arc;

use super::prefetch;

const MOST_ITEMS: usize = 64;
const MOST_CHILDREN: usize = 24;

/// A B-tree of shared nodes. A node goes when it is empty; half-empty ones are not merged.
///
/// The `_by` methods take the order from a closure that compares an item with the one sought, so a
/// set of ids can be ordered by names that are stored elsewhere.
#[derive(Clone)]
pub(crate) struct SortedSet<T> {
    root: Option<Arc<Node<T>>>,
    len: usize,
}

/// A leaf has no children. In a branch, each item is the last one of the child at its index.
#[derive(Clone)]
struct Node<T> {
    items: Vec<T>,
    children: Vec<Arc<Node<T>>>,
}

impl<T> Default for SortedSet<T> {
    fn default() -> Self {
        Self { root: None, len: 0 }
    }
}

impl<T: Clone> SortedSet<T> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn last(&self) -> Option<&T> {
        self.root.as_ref()?.items.last()
    }

    pub(crate) fn find_by(&self, compare: impl Fn(&T) -> Ordering) -> Option<&T> {
        self.first_after(|item| compare(item).is_lt()).filter(|item| compare(item).is_eq())
    }

    /// The first item of `after`, for less.
    pub(crate) fn first_after(&self, skip: impl Fn(&T) -> bool) -> Option<&T> {
        let mut node = self.root.as_ref()?;
        loop {
            let at = node.position(&skip);
            match node.children.get(at) {
                Some(child) => node = child,
                None => return node.items.get(at),
            }
        }
    }

    pub(crate) fn iter(&self) -> Iter<'_, T> {
        self.after(|_| false)
    }

    /// The items after the leading run for which `skip` holds. Allocates nothing.
    pub(crate) fn after(&self, skip: impl Fn(&T) -> bool) -> Iter<'_, T> {
        let mut iter = Iter { path: [(&[], 0); DEEPEST], depth: 0, leaf: [].iter() };
        let mut next = self.root.as_ref();
        while let Some(node) = next {
            let at = node.position(&skip);
            if node.children.is_empty() {
                iter.leaf = node.items[at..].iter();
            } else {
                iter.path[iter.depth] = (&node.children, at);
                iter.depth += 1;
            }
            next = node.children.get(at);
        }
        iter
    }

    /// Adds `item`, or replaces the one that compares equal.
    pub(crate) fn insert_by(&mut self, item: T, compare: impl Fn(&T) -> Ordering) {
        // Snapshots arrive in order, so the end is tried first.
        let appends = self.last().is_none_or(|last| compare(last).is_lt());
        let root =
            self.root.get_or_insert_with(|| Arc::new(Node { items: Vec::new(), children: Vec::new() }));
        if let Some(right) = Arc::make_mut(root).insert(item, &compare, appends, &mut self.len) {
            let children = vec![root.clone(), Arc::new(right)];
            *root = Arc::new(Node { items: children.iter().map(|child| child.last()).collect(), children });
        }
    }

    pub(crate) fn remove_by(&mut self, compare: impl Fn(&T) -> Ordering) {
        if let Some(root) = &mut self.root {
            Arc::make_mut(root).remove(&compare, &mut self.len);
            while let [only] = &root.children[..] {
                *root = only.clone();
            }
        }
    }
}

impl<T: Clone + Ord> SortedSet<T> {
    pub(crate) fn insert(&mut self, item: T) {
        self.insert_by(item.clone(), |other| other.cmp(&item));
    }

    pub(crate) fn remove(&mut self, item: &T) {
        self.remove_by(|other| other.cmp(item));
    }

    pub(crate) fn set(&mut self, item: T, is_there: bool) {
        if is_there { self.insert(item) } else { self.remove(&item) }
    }

    pub(crate) fn contains(&self, item: &T) -> bool {
        self.find_by(|other| other.cmp(item)).is_some()
    }
}

impl<T: Clone> Node<T> {
    #[inline]
    fn position(&self, skip: impl Fn(&T) -> bool) -> usize {
        // A binary search would otherwise wait for its cache lines one by one.
        for item in self.items.iter().step_by(64_usize.div_ceil(size_of::<T>())) {
            prefetch(item);
        }
        self.items.partition_point(skip)
    }

    fn last(&self) -> T {
        self.items[self.items.len() - 1].clone()
    }

    /// Returns the new right sibling if this node split.
    fn insert(
        &mut self,
        item: T,
        compare: &impl Fn(&T) -> Ordering,
        appends: bool,
        len: &mut usize,
    ) -> Option<Self> {
        let at = if appends {
            self.items.len()
        } else {
            self.items.partition_point(|other| compare(other).is_lt())
        };
        if self.children.is_empty() {
            match self.items.get_mut(at).filter(|other| compare(other).is_eq()) {
                Some(equal) => *equal = item,
                None => {
                    self.items.insert(at, item);
                    *len += 1;
                }
            }
        } else {
            let at = at.min(self.items.len() - 1);
            let right = Arc::make_mut(&mut self.children[at]).insert(item, compare, appends, len);
            self.items[at] = self.children[at].last();
            if let Some(right) = right {
                self.items.insert(at + 1, right.last());
                self.children.insert(at + 1, Arc::new(right));
            }
        }
        self.split_if_full(appends)
    }

    /// A leaf filled from the end stays full, since nothing is likely to land inside it.
    fn split_if_full(&mut self, appended: bool) -> Option<Self> {
        let at = match (self.children.is_empty(), self.items.len()) {
            (true, MOST_ITEMS) if appended => MOST_ITEMS - 1,
            (true, MOST_ITEMS) => MOST_ITEMS / 2,
            (false, MOST_CHILDREN) => MOST_CHILDREN / 2,
            _ => return None,
        };
        let children = self.children.split_off(at.min(self.children.len()));
        Some(Self { items: self.items.split_off(at), children })
    }

    fn remove(&mut self, compare: &impl Fn(&T) -> Ordering, len: &mut usize) {
        let at = self.items.partition_point(|other| compare(other).is_lt());
        if let Some(child) = self.children.get_mut(at) {
            Arc::make_mut(child).remove(compare, len);
            if child.items.is_empty() {
                self.items.remove(at);
                self.children.remove(at);
            } else {
                self.items[at] = child.last();
            }
        } else if self.items.get(at).is_some_and(|item| compare(item).is_eq()) {
            self.items.remove(at);
            *len -= 1;
        }
    }
}

/// Each level takes twelve times as many insertions as the one below, so this is never reached.
const DEEPEST: usize = 12;

#[derive(Clone)]
pub(crate) struct Iter<'a, T> {
    path: [(&'a [Arc<Node<T>>], usize); DEEPEST],
    depth: usize,
    leaf: std::slice::Iter<'a, T>,
}

impl<'a, T> Iterator for Iter<'a, T> {
    type Item = &'a T;

    fn next(&mut self) -> Option<&'a T> {
        loop {
            if let Some(item) = self.leaf.next() {
                return Some(item);
            }
            let (siblings, at) = &mut self.path[self.depth.checked_sub(1)?];
            *at += 1;
            let Some(mut node) = siblings.get(*at) else {
                self.depth -= 1;
                continue;
            };
            while let Some(first) = node.children.first() {
                self.path[self.depth] = (&node.children, 0);
                self.depth += 1;
                node = first;
            }
            self.leaf = node.items.iter();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_btree_set_and_leaves_its_clones_alone() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut set = SortedSet::default();
        let mut model = BTreeSet::new();
        let mut kept = Vec::new();
        for step in 0..90_000u32 {
            let item = if step < 5000 { step } else { random.u32(..6000) };
            if step < 5000 || (step < 30_000 && random.bool()) || step > 85_000 {
                set.insert(item);
                model.insert(item);
            } else {
                set.remove(&item);
                model.remove(&item);
            }
            if step % 3000 == 0 {
                kept.push((set.clone(), model.clone()));
            }
        }
        for (set, model) in kept {
            let from = random.u32(..6100);
            assert!(set.iter().eq(&model));
            assert!(set.after(|item| *item < from).eq(model.range(from..)));
            assert_eq!((set.len(), set.last()), (model.len(), model.last()));
        }
    }
}
