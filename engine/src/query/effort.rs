//! How far a search may go.

/// How far a search for conflicts or changes of access may go. The result says if it was cut short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effort {
    steps: u64,
    pub(super) results: usize,
    pub(super) names: usize,
}

impl Effort {
    /// A fraction of a second on any policy: 20 results, with 10 names on each side.
    pub const QUICK: Self = Self { steps: 1_000_000, results: 20, names: 10 };
    /// A few seconds at most: 200 results, with 100 names on each side.
    pub const THOROUGH: Self = Self { steps: 15_000_000, results: 200, names: 100 };
    /// For the reply to a write: as long as `QUICK` at most, with room for all that a small write brings about.
    #[doc(hidden)]
    pub const REPLY: Self = Self { results: 200, ..Self::QUICK };
    /// No bound.
    pub const UNBOUNDED: Self = Self { steps: u64::MAX, results: usize::MAX, names: usize::MAX };

    /// Past this many regions, a search of everything is about as cheap.
    pub(super) fn most_regions(self) -> usize {
        (self.steps / 200).min(20_000) as usize
    }

    pub(super) fn is_quick(self) -> bool {
        self.steps <= Self::QUICK.steps
    }

    pub(super) fn budget(self) -> Budget {
        Budget(self.steps)
    }

    pub(crate) fn first_only(self) -> Self {
        Self { results: 1, names: 3, ..self }
    }
}

/// The steps that an analysis may still take. Each method gives `None` once they are too few.
pub(super) struct Budget(u64);

impl Budget {
    pub(super) fn can_afford(&self, steps: usize) -> Option<()> {
        (steps as u64 <= self.0).then_some(())
    }

    pub(super) fn spend(&mut self, steps: usize) -> Option<()> {
        self.0 = self.0.checked_sub(steps as u64)?;
        Some(())
    }
}
