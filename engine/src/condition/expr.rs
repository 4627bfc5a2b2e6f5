//! A compiled condition.

use super::functions::Function;
use super::operators::Operator;
use super::pattern::Pattern;
use crate::Error;

pub(super) struct Program {
    pub(super) source: String,
    /// A condition that would be refused today may have been stored earlier. It fails whenever it is evaluated.
    pub(super) root: Result<Expr, Error>,
    pub(super) needs: Needs,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    pub(crate) clock: bool,
    pub(crate) resource: bool,
    pub(crate) groups: bool,
    /// Groups that may be the resource's.
    pub(crate) resource_groups: bool,
    pub(crate) level_2: bool,
}

pub(super) enum Expr {
    Null,
    Bool(bool),
    Int(i64),
    Double(f64),
    Text(String),
    Variable(Variable),
    /// A macro's variable, counted from the outermost.
    Local(usize),
    List(Vec<Item>),
    Map {
        entries: Vec<(Expr, Item)>,
        /// Whether the keys are literals, and so known to be sound and to differ.
        is_checked: bool,
    },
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
    Matches(Box<Expr>, Pattern),
    Loop(Box<Expr>, Box<Loop>),
    /// A value, and what is evaluated with it as a variable, or in its place.
    With(With, Box<[Expr; 2]>),
}

pub(super) struct Item {
    pub(super) value: Expr,
    /// Written with `?`: an optional, which is left out if it has no value.
    pub(super) is_optional: bool,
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
pub(super) enum With {
    Bind,
    OptMap,
    OptFlatMap,
    Or,
    OrValue,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variable {
    Subject,
    Action,
    Resource,
    Context,
    Now,
}
