//! Copy-on-write collections. A clone shares everything, and a change copies only the few pages on
//! its path, so a revision costs by its own size and readers of older ones are never disturbed.
//!
//! They use triomphe's `Arc`, whose `make_mut` takes no atomic write, since it has no weak count.

mod pages;
mod pairs;
mod sorted;
mod table;

pub(crate) use pages::{Array, Pages};
pub(crate) use pairs::Pairs;
pub(crate) use sorted::SortedSet;
pub(crate) use table::{Entry, Search, Table};

/// Starts loading a cache line without waiting for it, so that several misses overlap.
#[inline(always)]
pub(crate) fn prefetch<T>(item: *const T) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "a plain read would hold up every instruction after it")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor changes anything.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(item.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = item;
}
