//! Conditions, in CEL.
//!
//! The `cel` crate parses them. They are evaluated here, because its interpreter cannot be bounded:
//! every step, and every byte that a step looks at, is charged to the check's budget.

mod compile;
mod evaluate;
mod functions;
mod operators;
#[cfg(test)]
mod tests;
mod value;

use std::sync::Arc;

use foldhash::HashMap;

use crate::{Attributes, Error, Timestamp};

/// A compiled condition.
#[derive(Clone)]
pub(crate) struct Condition(Arc<Program>);

struct Program {
    source: String,
    root: compile::Expr,
    reads_the_clock: bool,
}

/// What a condition can read.
pub(crate) struct Inputs<'a> {
    pub(crate) subject: Operand<'a>,
    pub(crate) action: Operand<'a>,
    pub(crate) resource: Operand<'a>,
    pub(crate) context: Option<&'a Attributes>,
    pub(crate) now: Timestamp,
}

#[derive(Clone, Copy)]
pub(crate) enum Operand<'a> {
    Absent,
    /// Any undeclared name.
    StandIn,
    /// The first attributes lie over the second.
    Named {
        name: &'a str,
        attributes: [Option<&'a Attributes>; 2],
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Error(String),
    /// The result depends on which name a stand-in is.
    StandIn,
}

fn fail<T>(message: impl Into<String>) -> Result<T, Failure> {
    Err(Failure::Error(message.into()))
}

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
