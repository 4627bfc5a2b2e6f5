//! Truth with three values: true, false and unknown.

use std::ops::{BitAnd, BitOr, Not};

use crate::RowFilter;

/// The answer to a yes-or-no question. For one check that is a `bool`. For all the rows of a table at
/// once it is a [`RowFilter`], which selects the rows for which the answer is yes.
pub(crate) trait Answer:
    Clone + PartialEq + Not<Output = Self> + BitAnd<Output = Self> + BitOr<Output = Self>
{
    const YES: Self;
    const NO: Self;

    /// `yes` where this holds, and `no` elsewhere.
    fn select(self, yes: Self, no: Self) -> Self;
}

impl Answer for bool {
    const YES: Self = true;
    const NO: Self = false;

    fn select(self, yes: Self, no: Self) -> Self {
        if self { yes } else { no }
    }
}

impl Answer for RowFilter {
    const YES: Self = Self::Always;
    const NO: Self = Self::Never;

    fn select(self, yes: Self, no: Self) -> Self {
        self.either(yes, no)
    }
}

/// What a condition comes to. Where it is neither true nor false it is unknown, as when it reads an
/// attribute that is missing. It is never both.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Truth<A> {
    pub(crate) is_true: A,
    pub(crate) is_false: A,
}

impl<A: Answer> Truth<A> {
    pub(crate) const UNKNOWN: Self = Self { is_true: A::NO, is_false: A::NO };

    /// A truth that is never unknown.
    pub(crate) fn of(answer: A) -> Self {
        Self { is_false: !answer.clone(), is_true: answer }
    }

    pub(crate) fn is_unknown(&self) -> A {
        !self.is_true.clone() & !self.is_false.clone()
    }
}
