//! Which rows of a table are allowed, in terms that know no SQL.

use std::ops::{BitAnd, BitOr, Not};

use serde::Serialize;
use serde_json::Value;

use crate::Name;

/// A test of a row. It is true or false, and never unknown: a test of a NULL is false.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RowFilter {
    /// Every row.
    Always,
    /// No row.
    Never,
    /// Its id is one of these.
    IdIn(Vec<Name>),
    /// Its parent's id is one of these.
    ParentIn(Vec<Name>),
    /// A comparison of an attribute, or of the id as text.
    Compare(Comparison),
    /// All of these.
    And(Vec<RowFilter>),
    /// Any of these.
    Or(Vec<RowFilter>),
    /// The opposite.
    Not(Box<RowFilter>),
}

/// A column against a value. Text is compared byte for byte, and a time is given in RFC 3339.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The attribute's key; `None` for the id.
    pub attribute: Option<String>,
    /// How they are compared.
    pub operator: Operator,
    /// A list for `In`, null for `IsSet`, and otherwise one value.
    pub value: Value,
}

/// How a column is compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each says what it is")]
pub enum Operator {
    IsSet,
    In,
    Less,
    AtMost,
    Greater,
    AtLeast,
    StartsWith,
    EndsWith,
    Contains,
}

impl RowFilter {
    #[doc(hidden)]
    pub fn compare(attribute: Option<String>, operator: Operator, value: Value) -> Self {
        Self::Compare(Comparison { attribute, operator, value })
    }

    pub(crate) fn when(holds: bool) -> Self {
        if holds { Self::Always } else { Self::Never }
    }

    /// `among` is `IdIn` or `ParentIn`.
    pub(crate) fn listed(among: fn(Vec<Name>) -> Self, mut ids: Vec<Name>) -> Self {
        ids.sort_unstable();
        ids.dedup();
        if ids.is_empty() { Self::Never } else { among(ids) }
    }

    pub(crate) fn all(terms: impl IntoIterator<Item = Self>) -> Self {
        Self::join(true, terms)
    }

    pub(crate) fn any(terms: impl IntoIterator<Item = Self>) -> Self {
        Self::join(false, terms)
    }

    fn join(is_and: bool, terms: impl IntoIterator<Item = Self>) -> Self {
        /// Longer lists are not searched for repeats.
        const TIDIED: usize = 32;
        let mut kept = Vec::new();
        for term in terms {
            match (term, is_and) {
                (Self::Always, true) | (Self::Never, false) => {}
                (decisive @ (Self::Always | Self::Never), _) => return decisive,
                (Self::And(inner), true) | (Self::Or(inner), false) => kept.extend(inner),
                (term, _) => kept.push(term),
            }
        }
        if kept.len() <= TIDIED {
            if kept.iter().any(|term| matches!(term, Self::Not(inner) if kept.contains(inner))) {
                return Self::when(!is_and);
            }
            for index in (0..kept.len()).rev() {
                let makes_needless = |other: &Self| {
                    if is_and { other.implies(&kept[index]) } else { kept[index].implies(other) }
                };
                if kept.iter().enumerate().any(|(at, other)| at != index && makes_needless(other)) {
                    kept.remove(index);
                }
            }
        }
        match kept.len() {
            0 => Self::when(is_and),
            1 => kept.remove(0),
            _ if is_and => Self::And(kept),
            _ => Self::Or(kept),
        }
    }

    /// Where that is plain to see.
    fn implies(&self, other: &Self) -> bool {
        self == other
            || matches!((self, other), (Self::Compare(one), Self::Compare(other)) if other.operator == Operator::IsSet && one.attribute == other.attribute)
    }

    pub(crate) fn either(self, yes: Self, no: Self) -> Self {
        match (yes, no) {
            (yes, no) if yes == no => yes,
            (Self::Always, no) => self | no,
            (yes, Self::Always) => !self | yes,
            (yes, no) => (self.clone() & yes) | (!self & no),
        }
    }

    /// The outcome of the first branch whose test holds, or else `otherwise`.
    ///
    /// A plain chain would nest once for each branch, and databases refuse deep expressions. So a long one is
    /// halved: the first half decides, or else none of its tests holds and the second half decides.
    pub(crate) fn first_that_holds(branches: &[(Self, Self)], otherwise: Self) -> Self {
        const LONGEST_CHAIN: usize = 8;
        if branches.len() <= LONGEST_CHAIN {
            let mut filter = otherwise;
            for (test, outcome) in branches.iter().rev() {
                filter = test.clone().either(outcome.clone(), filter);
            }
            return filter;
        }
        let (first, second) = branches.split_at(branches.len() / 2);
        let may_refuse = first.iter().filter(|(_, outcome)| *outcome != Self::Always);
        let is_stopped = Self::any(may_refuse.map(|(test, _)| test.clone()));
        Self::first_that_holds(first, Self::Never) | (!is_stopped & Self::first_that_holds(second, otherwise))
    }

    /// The parts of a test for one id with any of some parents.
    pub(crate) fn as_id_with_parents(&self) -> Option<(&Name, &[Name])> {
        let Self::And(terms) = self else { return None };
        match &terms[..] {
            [Self::IdIn(ids), Self::ParentIn(parents)] if ids.len() == 1 => Some((&ids[0], parents)),
            _ => None,
        }
    }

    pub(crate) fn size(&self) -> Size {
        let over = |terms: &[Self]| {
            let add = |all: Size, one: Size| Size {
                tests: all.tests + one.tests,
                values: all.values + one.values,
                depth: all.depth.max(one.depth + 1),
            };
            terms.iter().map(Self::size).fold(Size::default(), add)
        };
        match self {
            Self::Always | Self::Never => Size::default(),
            Self::IdIn(ids) | Self::ParentIn(ids) => Size { tests: 1, values: ids.len(), depth: 0 },
            Self::Compare(it) => Size { tests: 1, values: it.value.as_array().map_or(1, Vec::len), depth: 0 },
            Self::And(terms) | Self::Or(terms) => over(terms),
            Self::Not(term) => over(std::slice::from_ref(term)),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub(crate) tests: usize,
    pub(crate) values: usize,
    pub(crate) depth: usize,
}

impl BitAnd for RowFilter {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self::all([self, other])
    }
}

impl BitOr for RowFilter {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self::any([self, other])
    }
}

impl Not for RowFilter {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Always => Self::Never,
            Self::Never => Self::Always,
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }
}
