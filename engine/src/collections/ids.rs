//! A short list of ids.

use std::ops::Deref;
use std::sync::Arc;

/// Up to `N` ids lie in place; a longer list is shared, so a clone never allocates.
#[derive(Clone, Debug)]
pub(crate) enum Ids<const N: usize = 3> {
    Inline(u8, [u32; N]),
    Shared(Arc<Vec<u32>>),
}

impl<const N: usize> Default for Ids<N> {
    fn default() -> Self {
        Self::Inline(0, [0; N])
    }
}

impl<const N: usize> Deref for Ids<N> {
    type Target = [u32];

    #[inline]
    fn deref(&self) -> &[u32] {
        match self {
            Self::Inline(len, ids) => &ids[..usize::from(*len)],
            Self::Shared(ids) => ids,
        }
    }
}

impl<const N: usize> FromIterator<u32> for Ids<N> {
    fn from_iter<I: IntoIterator<Item = u32>>(ids: I) -> Self {
        let mut ids = ids.into_iter();
        let mut inline = [0; N];
        for len in 0..=N {
            match ids.next() {
                None => return Self::Inline(len as u8, inline),
                Some(id) if len < N => inline[len] = id,
                Some(id) => {
                    return Self::Shared(Arc::new(inline.into_iter().chain([id]).chain(ids).collect()));
                }
            }
        }
        Self::default()
    }
}
