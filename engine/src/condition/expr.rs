//! A compiled condition.

use regex::Regex;

use super::functions::Function;
use super::operators::Operator;

pub(super) struct Program {
    pub(super) source: String,
    pub(super) root: Expr,
    pub(super) reads_the_clock: bool,
}

pub(super) enum Expr {
    Null,
    Bool(bool),
    Int(i64),
    Double(f64),
    Text(String),
    Variable(Variable),
    /// A comprehension's variable, counted from the outermost.
    Local(usize),
    List(Vec<Expr>),
    Map(Vec<(Expr, Expr)>),
    Field(Box<Expr>, String),
    Has(Box<Expr>, String),
    /// `||` and `&&`: the result is `decisive` as soon as any term is.
    Logic {
        decisive: bool,
        terms: Vec<Expr>,
    },
    Choice(Box<[Expr; 3]>),
    Binary(Operator, Box<[Expr; 2]>),
    Call(Function, Vec<Expr>),
    Matches {
        text: Box<Expr>,
        pattern: Regex,
        steps_per_byte: u64,
    },
    Loop(Box<Expr>, Box<Loop>),
}

pub(super) enum Loop {
    /// `exists` and `all`.
    Quantifier {
        decisive: bool,
        test: Expr,
    },
    ExistsOne(Expr),
    /// `filter` and `map`.
    Collect {
        test: Option<Expr>,
        item: Expr,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variable {
    Subject,
    Action,
    Resource,
    Context,
    Now,
}
