//! Conditions, in CEL.
//!
//! The `cel` crate parses them. They are evaluated here, because its interpreter cannot be bounded:
//! every step, and every byte that a step looks at, is charged to the check's budget.

mod compile;
mod evaluate;
mod expr;
mod functions;
mod inputs;
mod operators;
#[cfg(test)]
mod tests;
mod value;

use std::sync::Arc;

use foldhash::HashMap;

use self::expr::Program;
pub(crate) use self::inputs::{Failure, Inputs, Operand};
use crate::Error;

/// A compiled condition.
#[derive(Clone)]
pub(crate) struct Condition(Arc<Program>);

impl Condition {
    pub(crate) fn source(&self) -> &str {
        &self.0.source
    }

    pub(crate) fn reads_the_clock(&self) -> bool {
        self.0.reads_the_clock
    }

    pub(crate) fn holds(&self, inputs: &Inputs<'_>, steps_left: &mut u64) -> Result<bool, Failure> {
        evaluate::holds(&self.0.root, inputs, steps_left)
    }
}

/// Compiles each distinct condition of a write once.
#[derive(Default)]
pub(crate) struct Conditions(HashMap<String, Condition>);

impl Conditions {
    pub(crate) fn compile(&mut self, source: &str) -> Result<Condition, Error> {
        if let Some(known) = self.0.get(source) {
            return Ok(known.clone());
        }
        let condition = Condition(Arc::new(compile::compile(source)?));
        self.0.insert(source.to_owned(), condition.clone());
        Ok(condition)
    }
}
