//! Conditions, in CEL.
//!
//! The `cel` crate parses them. They are evaluated here, because its interpreter cannot be bounded:
//! every step, and every byte that a step looks at, is charged to the check's budget.
//!
//! `compile` checks a condition's types and yields a [`Condition`]. `evaluate` answers it for one check,
//! and `residual` for all the rows of a table. Either way it may be unknown ([`Truth`]), and what follows
//! from that is for `evaluation` to say. A stored condition that no longer compiles is always unknown.

mod compile;
mod evaluate;
mod expr;
mod functions;
mod inputs;
mod operators;
mod pattern;
mod residual;
mod source;
#[cfg(test)]
mod tests;
mod truth;
mod types;
mod value;

use std::sync::Arc;

use foldhash::HashMap;

use self::expr::{Needs, Program};
pub(crate) use self::inputs::{Failure, Inputs, Named, Operand};
pub(crate) use self::residual::Row;
pub(crate) use self::truth::{Answer, Truth};
use crate::{Error, RowFilter};

/// A compiled condition.
#[derive(Clone)]
pub(crate) struct Condition(Arc<Program>);

impl Condition {
    pub(crate) fn source(&self) -> &str {
        &self.0.source
    }

    pub(crate) fn needs(&self) -> Needs {
        self.0.needs
    }

    /// Why a write of it is refused.
    pub(crate) fn fault(&self) -> Option<&Error> {
        self.0.root.as_ref().err()
    }

    /// The rows for which it is true, and false. The resource of `inputs` is unknown. The error names a
    /// part that no filter can say.
    pub(crate) fn over_rows(&self, inputs: &Inputs<'_>, row: &Row<'_>) -> Result<Truth<RowFilter>, String> {
        self.0.root.as_ref().map_or(Ok(Truth::UNKNOWN), |root| residual::truth(root, inputs, row))
    }

    pub(crate) fn holds(&self, inputs: &Inputs<'_>, steps_left: &mut u64) -> Result<bool, Failure> {
        match &self.0.root {
            Ok(root) => evaluate::holds(root, inputs, steps_left),
            Err(fault) => inputs::fail(fault.to_string()),
        }
    }
}

/// Compiles each distinct condition of a write once. The first are rules', and the second groups'.
#[derive(Default)]
pub(crate) struct Conditions([HashMap<String, Condition>; 2]);

impl Conditions {
    pub(crate) fn compile(&mut self, source: &str, is_of_a_group: bool) -> Condition {
        let known = &mut self.0[usize::from(is_of_a_group)];
        if let Some(known) = known.get(source) {
            return known.clone();
        }
        let (root, needs) = compile::compile(source, is_of_a_group)
            .map_or_else(|fault| (Err(fault), Needs::default()), |(root, needs)| (Ok(root), needs));
        let condition = Condition(Arc::new(Program { source: source.to_owned(), root, needs }));
        known.insert(source.to_owned(), condition.clone());
        condition
    }
}
