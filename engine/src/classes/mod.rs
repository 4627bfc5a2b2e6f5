//! Equivalence classes: sets of names that get the same answers, so that one check can stand for them all.
//!
//! A row filter, a diff and a search for conflicts each speak of far more checks than they could make. Each
//! narrows the policy to its [`RelevantRules`], has a [`Classifier`] describe every name by its [`Feature`]s,
//! puts the names with equal features into one class of a [`Partition`], and checks one name of each class.
//!
//! # Invariant
//!
//! Two names with equal features must get equal answers. A feature too many only costs time, and one too few is
//! a wrong answer. What there is to tell apart comes from `evaluation::influence` and the strategy's traits.

mod classifier;
mod partition;
mod relevant;
mod rows;

pub(crate) use classifier::{ActionView, Classifier, Feature};
pub(crate) use partition::{Class, Partition};
pub(crate) use relevant::{RelevantRules, rules_for_open_entity};
pub(crate) use rows::{RowClasses, RowClassifier, RowCondition};
