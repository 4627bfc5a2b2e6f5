//! What is left of a condition once all is known but the row. Whatever does not depend on the row goes to
//! the ordinary evaluator. Anything else is a list of cases, each a filter and what it then comes to; for
//! a row that no case takes, it fails.

mod access;
mod column;

use std::collections::BTreeSet;

use self::column::Term;
use super::evaluate::Evaluator;
use super::expr::{Expr, Loop, With};
use super::functions::Function;
use super::inputs::{Failure, Inputs};
use super::operators::Operator;
use super::value::{Budget, Evaluated, Value};
use crate::RowFilter::{self, Always, Never};
use crate::base::text::quote;
use crate::{Attributes, Effect, Table, limits};

/// What gacl itself knows of the rows in request.
pub(crate) struct Row<'a> {
    pub(crate) table: &'a Table,
    /// Of the rule that has the condition; `None` for a group's.
    pub(crate) effect: Option<Effect>,
    pub(crate) stored: Option<&'a Attributes>,
    pub(crate) groups: Option<&'a [&'a str]>,
    /// Whether any resource of the section has this attribute stored.
    pub(crate) is_stored: &'a dyn Fn(&str) -> bool,
}

type Truth = super::Truth<RowFilter>;

impl Truth {
    fn flipped_if(self, is_flipped: bool) -> Self {
        if is_flipped { Self { is_true: self.is_false, is_false: self.is_true } } else { self }
    }

    fn into_cases<'a>(self) -> Cases<'a> {
        vec![
            (self.is_true, Symbol::Known(Value::Bool(true))),
            (self.is_false, Symbol::Known(Value::Bool(false))),
        ]
    }

    fn from_cases(cases: &Cases<'_>) -> Self {
        let where_it_is = |wanted| {
            RowFilter::any(
                cases
                    .iter()
                    .filter(|(_, it)| matches!(it, Symbol::Known(Value::Bool(it)) if *it == wanted))
                    .map(|(rows, _)| rows.clone()),
            )
        };
        Self { is_true: where_it_is(true), is_false: where_it_is(false) }
    }

    /// A decisive term wins over a failure in any other.
    fn any_is(decisive: bool, terms: Vec<Self>) -> Self {
        let (hits, misses): (Vec<_>, Vec<_>) = terms
            .into_iter()
            .map(|term| term.flipped_if(!decisive))
            .map(|term| (term.is_true, term.is_false))
            .collect();
        Self { is_true: RowFilter::any(hits), is_false: RowFilter::all(misses) }.flipped_if(!decisive)
    }
}

#[derive(Clone)]
enum Symbol<'a> {
    Known(Value<'a>),
    Resource,
    Attributes,
    Column(Term),
    List(Vec<Symbol<'a>>),
    /// An optional with a value.
    Present(Box<Symbol<'a>>),
}

type Cases<'a, T = Symbol<'a>> = Vec<(RowFilter, T)>;
/// A partly evaluated expression. The error names the part that no filter can say.
type Partial<'a, T = Symbol<'a>> = Result<Cases<'a, T>, String>;

fn just<'a, T>(symbol: T) -> Partial<'a, T> {
    Ok(vec![(Always, symbol)])
}

fn known(value: Evaluated<'_>) -> Partial<'_> {
    value.map_or(Ok(Vec::new()), |value| just(Symbol::Known(value)))
}

pub(super) fn truth(root: &Expr, inputs: &Inputs<'_>, row: &Row<'_>) -> Result<Truth, String> {
    let (truth, compared_with_null) = evaluate(root, inputs, row, None)?;
    // A check is not given a NULL, so `== null` fails where its author meant it to be true. That must not
    // pass in silence, unless the condition comes to the same either way, as it does behind `has`.
    for key in &compared_with_null {
        let (if_absent, _) = evaluate(root, inputs, row, Some((key, NullColumn::IsAbsent)))?;
        let (if_null, _) = evaluate(root, inputs, row, Some((key, NullColumn::IsNull)))?;
        let differs = match row.effect {
            Some(Effect::Allow) => if_absent.is_true != if_null.is_true,
            Some(Effect::Deny) => if_absent.is_false != if_null.is_false,
            None => if_absent != if_null,
        };
        if differs {
            return Err(format!(
                "comparing the attribute {} with null; a NULL is left out of a row's attributes, so test it with has(resource.attributes.{})",
                quote(key),
                crate::printable(key)
            ));
        }
    }
    Ok(truth)
}

/// What a comparison with null finds in a column that is NULL. To all else, it is absent.
#[derive(Clone, Copy)]
enum NullColumn {
    IsAbsent,
    IsNull,
}

/// Also returns the keys of the columns that the condition compares with null.
fn evaluate(
    root: &Expr,
    inputs: &Inputs<'_>,
    row: &Row<'_>,
    null_column: Option<(&str, NullColumn)>,
) -> Result<(Truth, BTreeSet<String>), String> {
    let mut steps_left = limits::CONDITION_STEPS;
    let evaluator = Evaluator { inputs, locals: Vec::new(), budget: Budget(&mut steps_left) };
    let mut residual = Residual {
        evaluator,
        locals: Vec::new(),
        row,
        null_column,
        columns_read: Vec::new(),
        is_comparing_with_null: false,
        compared_with_null: BTreeSet::new(),
    };
    let truth = residual.test(root)?;
    Ok((truth, residual.compared_with_null))
}

struct Residual<'a> {
    evaluator: Evaluator<'a>,
    locals: Vec<Symbol<'a>>,
    row: &'a Row<'a>,
    /// Set to look only at the rows in which this column is NULL.
    null_column: Option<(&'a str, NullColumn)>,
    /// The key of each column that has been read, in order.
    columns_read: Vec<String>,
    is_comparing_with_null: bool,
    compared_with_null: BTreeSet<String>,
}

impl<'a> Residual<'a> {
    fn test(&mut self, expr: &'a Expr) -> Result<Truth, String> {
        Ok(Truth::from_cases(&self.cases(expr)?))
    }

    fn spend(&mut self, steps: usize) -> Result<(), String> {
        self.evaluator.budget.spend(steps as u64).map_err(|_| "the number of its steps".to_owned())
    }

    /// Goes on from each case.
    fn then<T, U>(
        &mut self,
        cases: Cases<'a, T>,
        mut next: impl FnMut(&mut Self, T) -> Partial<'a, U>,
    ) -> Partial<'a, U> {
        let mut all = Vec::new();
        for (rows, value) in cases.into_iter().filter(|(rows, _)| *rows != Never) {
            for (inner, result) in next(self, value)? {
                let both = rows.clone() & inner;
                self.spend(1 + both.size().tests + both.size().values / 16)?;
                if both != Never {
                    all.push((both, result));
                }
            }
        }
        Ok(all)
    }

    fn each(
        &mut self,
        expr: &'a Expr,
        next: impl FnMut(&mut Self, Symbol<'a>) -> Partial<'a>,
    ) -> Partial<'a> {
        let cases = self.cases(expr)?;
        self.then(cases, next)
    }

    fn each_of(
        &mut self,
        exprs: impl IntoIterator<Item = &'a Expr>,
        next: impl FnMut(&mut Self, Vec<Symbol<'a>>) -> Partial<'a>,
    ) -> Partial<'a> {
        let mut lists = just(Vec::new())?;
        for expr in exprs {
            let cases = self.cases(expr)?;
            let longer = |list: Vec<Symbol<'a>>| {
                cases.iter().cloned().map(|(rows, last)| (rows, [&list[..], &[last]].concat())).collect()
            };
            lists = self.then(lists, |_, list| Ok(longer(list)))?;
        }
        self.then(lists, next)
    }

    fn cases(&mut self, expr: &'a Expr) -> Partial<'a> {
        let value = self.evaluator.value(expr);
        self.spend(1)?;
        if !matches!(value, Err(Failure::UnknownName)) {
            return known(value);
        }
        match expr {
            Expr::Variable(_) => just(Symbol::Resource),
            Expr::Local(level) => {
                Ok(self.locals.get(*level).cloned().map(|local| (Always, local)).into_iter().collect())
            }
            Expr::Field(of, field) => {
                self.each(of, |this, of| this.index(of, Symbol::Known(Value::borrowed(field)), false))
            }
            Expr::Has(of, field) => {
                self.each(of, |this, of| this.has(of, Symbol::Known(Value::borrowed(field))))
            }
            Expr::Logic { decisive, terms } => Ok(Truth::any_is(
                *decisive,
                terms.iter().map(|term| self.test(term)).collect::<Result<_, _>>()?,
            )
            .into_cases()),
            Expr::Choice(parts) => {
                let Truth { is_true, is_false } = self.test(&parts[0])?;
                self.then(vec![(is_true, &parts[1]), (is_false, &parts[2])], Self::cases)
            }
            Expr::Binary(operator, operands) => {
                let has_null = operands.iter().any(is_or_lists_null);
                let read_before = self.columns_read.len();
                let was_comparing = self.is_comparing_with_null;
                self.is_comparing_with_null |= has_null;
                let cases = self.each_of(&**operands, |this, operands| {
                    if has_null {
                        this.note_comparison_with_null(read_before, &operands);
                    }
                    this.binary(*operator, &operands[0], &operands[1])
                });
                self.is_comparing_with_null = was_comparing;
                cases
            }
            Expr::Call(function, args) => self.each_of(args, |this, args| this.call(function, &args)),
            Expr::Matches(text, pattern) => self.each(text, |_, text| match text {
                Symbol::Known(Value::Text(text)) => known(Ok(Value::Bool(pattern.regex.is_match(&text)))),
                Symbol::Known(_) => Ok(Vec::new()),
                other => Err(format!("matches on {other}")),
            }),
            Expr::Loop(range, body) => self.each(range, |this, range| this.run(range, body)),
            Expr::With(with, parts) => self.each(&parts[0], |this, first| this.with(*with, first, &parts[1])),
            Expr::List(items) if items.iter().all(|item| !item.is_optional) => {
                self.each_of(items.iter().map(|item| &item.value), |_, items| {
                    just(
                        values(&items)
                            .map_or(Symbol::List(items.clone()), |items| Symbol::Known(Value::list(items))),
                    )
                })
            }
            _ => Err("a map or list that is built from the resource".to_owned()),
        }
    }

    /// A boolean column is known by its value and not as a column, so the columns just read count too.
    fn note_comparison_with_null(&mut self, read_before: usize, operands: &[Symbol<'a>]) {
        self.compared_with_null.extend(self.columns_read[read_before..].iter().cloned());
        for operand in operands {
            if let Symbol::Column(term) = operand {
                self.compared_with_null.extend(term.key().map(str::to_owned));
            }
        }
    }

    fn given(&mut self, local: Symbol<'a>, expr: &'a Expr) -> Partial<'a> {
        self.evaluator.locals.push(if let Symbol::Known(value) = &local {
            Some(value.clone())
        } else {
            None
        });
        self.locals.push(local);
        let cases = self.cases(expr);
        self.evaluator.locals.pop();
        self.locals.pop();
        cases
    }

    fn run(&mut self, range: Symbol<'a>, body: &'a Loop) -> Partial<'a> {
        let items: Vec<Symbol<'a>> = match range {
            Symbol::Known(Value::List(list)) => list.iter().map(Symbol::Known).collect(),
            Symbol::Known(Value::Map(map)) => map
                .keys(&mut self.evaluator.budget)
                .iter()
                .flat_map(|keys| keys.iter())
                .map(Symbol::Known)
                .collect(),
            Symbol::Known(_) => return Ok(Vec::new()),
            Symbol::List(items) => items,
            other => return Err(format!("a macro over {other}")),
        };
        let Loop::Quantifier { decisive, test } = body else {
            return Err("exists_one, filter or map with the resource inside".to_owned());
        };
        let terms = items.into_iter().map(|item| Ok(Truth::from_cases(&self.given(item, test)?)));
        Ok(Truth::any_is(*decisive, terms.collect::<Result<_, String>>()?).into_cases())
    }

    fn with(&mut self, with: With, first: Symbol<'a>, second: &'a Expr) -> Partial<'a> {
        let only_optionals = |cases: Cases<'a>| {
            cases.into_iter().filter(|(_, it)| it.clone().into_optional().is_some()).collect()
        };
        match (with, first.clone().into_optional()) {
            (With::Bind, _) => self.given(first, second),
            (_, None) => Ok(Vec::new()),
            (With::OrValue, Some(Some(value))) => just(value),
            (With::OrValue, Some(None)) => self.cases(second),
            (With::Or, Some(None)) => self.cases(second).map(only_optionals),
            (With::OptFlatMap, Some(Some(value))) => self.given(value, second).map(only_optionals),
            (With::OptMap, Some(Some(value))) => Ok(self
                .given(value, second)?
                .into_iter()
                .map(|(rows, it)| (rows, Symbol::optional(Some(it))))
                .collect()),
            _ => just(first),
        }
    }

    fn call(&mut self, function: &Function, args: &[Symbol<'a>]) -> Partial<'a> {
        match (function.name, args, values(args)) {
            (_, _, Some(values)) => known(function.call(&values, &mut self.evaluator.budget)),
            ("optional.of", [value], _) => just(Symbol::optional(Some(value.clone()))),
            ("hasValue", [Symbol::Present(_)], _) => known(Ok(Value::Bool(true))),
            ("value", [Symbol::Present(value)], _) => just(Symbol::clone(value)),
            (name, [Symbol::Column(term)], _) => term.convert(name),
            (name, [Symbol::Column(term), Symbol::Known(part)], _) => {
                term.search(name, part).map(Truth::into_cases)
            }
            (name, ..) => Err(format!(
                "{name} with {}",
                args.iter().find(|it| !matches!(it, Symbol::Known(_))).unwrap_or(&Symbol::Resource)
            )),
        }
    }

    fn binary(&mut self, operator: Operator, left: &Symbol<'a>, right: &Symbol<'a>) -> Partial<'a> {
        use Symbol::{Column, Known};
        let truth = match (left, operator, right) {
            (Known(left), _, Known(right)) => {
                return known(operator.apply(left, right, &mut self.evaluator.budget));
            }
            (_, Operator::Index, _) => return self.index(left.clone(), right.clone(), false),
            (_, Operator::OptionalIndex, _) => return self.index(left.clone(), right.clone(), true),
            (_, Operator::In, _) => return self.is_in(left, right),
            (Column(term), Operator::Equal(is_wanted), Known(value))
            | (Known(value), Operator::Equal(is_wanted), Column(term)) => {
                term.is_among(std::iter::once(value.clone()))?.flipped_if(!is_wanted)
            }
            (_, Operator::Equal(is_wanted), Known(Value::Null))
            | (Known(Value::Null), Operator::Equal(is_wanted), _) => Truth::of(RowFilter::when(!is_wanted)),
            (Column(term), Operator::Order(accepts), Known(value)) => term.order(&accepts, value)?,
            (Known(value), Operator::Order(accepts), Column(term)) => {
                term.order(&|ordering| accepts(ordering.reverse()), value)?
            }
            (Known(Value::Text(start)), Operator::Arithmetic('+'), Column(term)) => return term.after(start),
            (Known(_), _, other) | (other, _, Known(_)) => return Err(format!("this use of {other}")),
            _ => return Err(format!("{left} together with {right}")),
        };
        Ok(truth.into_cases())
    }
}

fn is_or_lists_null(expr: &Expr) -> bool {
    match expr {
        Expr::List(items) => items.iter().any(|item| matches!(item.value, Expr::Null)),
        other => matches!(other, Expr::Null),
    }
}

fn values<'a>(symbols: &[Symbol<'a>]) -> Option<Vec<Value<'a>>> {
    symbols.iter().map(|it| if let Symbol::Known(value) = it { Some(value.clone()) } else { None }).collect()
}

impl Symbol<'_> {
    fn optional(value: Option<Self>) -> Self {
        match value {
            None => Self::Known(Value::optional(None)),
            Some(Self::Known(value)) => Self::Known(Value::optional(Some(value))),
            Some(other) => Self::Present(Box::new(other)),
        }
    }

    /// `None` if it is no optional.
    fn into_optional(self) -> Option<Option<Self>> {
        match self {
            Self::Known(value) => value.into_optional().ok().map(|value| value.map(Self::Known)),
            Self::Present(value) => Some(Some(*value)),
            _ => None,
        }
    }
}

impl std::fmt::Display for Symbol<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Known(value) => f.write_str(value.type_name()),
            Self::Resource => f.write_str("the whole resource"),
            Self::Attributes => f.write_str("resource.attributes as a whole"),
            Self::Column(term) => term.fmt(f),
            Self::List(_) => f.write_str("a list of columns"),
            Self::Present(value) => value.fmt(f),
        }
    }
}
