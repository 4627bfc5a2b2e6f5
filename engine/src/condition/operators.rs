//! CEL's binary operators. Ints and doubles mix, because JSON does not tell them apart.

use std::cmp::Ordering;

use cel::common::ast::operators as ops;
use jiff::SignedDuration;

use super::functions::time::shifted;
use super::inputs::{Failure, fail};
use super::value::{Budget, Evaluated, Value, equal, inexact, order};
use crate::base::text::quote;

#[derive(Clone, Copy)]
pub(super) enum Operator {
    Equal(bool),
    Order(fn(Ordering) -> bool),
    In,
    Index,
    OptionalIndex,
    Arithmetic(char),
}

impl Operator {
    /// By the parser's name for it.
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            ops::EQUALS => Self::Equal(true),
            ops::NOT_EQUALS => Self::Equal(false),
            ops::LESS => Self::Order(Ordering::is_lt),
            ops::LESS_EQUALS => Self::Order(Ordering::is_le),
            ops::GREATER => Self::Order(Ordering::is_gt),
            ops::GREATER_EQUALS => Self::Order(Ordering::is_ge),
            ops::IN => Self::In,
            ops::INDEX => Self::Index,
            ops::OPT_INDEX | ops::OPT_SELECT => Self::OptionalIndex,
            ops::ADD => Self::Arithmetic('+'),
            ops::SUBSTRACT => Self::Arithmetic('-'),
            ops::MULTIPLY => Self::Arithmetic('*'),
            ops::DIVIDE => Self::Arithmetic('/'),
            ops::MODULO => Self::Arithmetic('%'),
            _ => return None,
        })
    }

    pub(super) fn apply<'a>(
        self,
        left: &Value<'a>,
        right: &Value<'a>,
        budget: &mut Budget<'_>,
    ) -> Result<Value<'a>, Failure> {
        match self {
            Self::Equal(expected) => Ok(Value::Bool(equal(left, right, budget)? == expected)),
            Self::Order(accepts) => match order(left, right, budget)? {
                Some(ordering) => Ok(Value::Bool(accepts(ordering))),
                None => fail(format!("cannot order {} and {}", left.type_name(), right.type_name())),
            },
            Self::In => contains(right, left, budget).map(Value::Bool),
            Self::Index => index(left, right, budget),
            Self::OptionalIndex => find(left, right, budget).map(Value::optional),
            Self::Arithmetic(sign) => arithmetic(sign, left, right, budget),
        }
    }
}

fn contains(container: &Value<'_>, item: &Value<'_>, budget: &mut Budget<'_>) -> Result<bool, Failure> {
    match container {
        Value::List(list) => list.contains(item, budget),
        Value::Map(map) => Ok(map.get(item, budget)?.is_some()),
        other => fail(format!("`in` does not apply to {}", other.type_name())),
    }
}

/// Looks through an optional.
pub(super) fn find<'a>(
    container: &Value<'a>,
    key: &Value<'_>,
    budget: &mut Budget<'_>,
) -> Result<Option<Value<'a>>, Failure> {
    match (container, key.as_int()) {
        (Value::Map(map), _) => map.get(key, budget),
        (Value::List(list), Some(index)) => Ok(index.try_into().ok().and_then(|index| list.get(index))),
        (Value::Optional(None), _) => Ok(None),
        (Value::Optional(Some(inner)), _) if !matches!(**inner, Value::Optional(_)) => {
            find(inner, key, budget)
        }
        _ => missing(container, key),
    }
}

pub(super) fn index<'a>(container: &Value<'a>, key: &Value<'_>, budget: &mut Budget<'_>) -> Evaluated<'a> {
    match (find(container, key, budget)?, container) {
        (found, Value::Optional(_)) => Ok(Value::optional(found)),
        (Some(found), _) => Ok(found),
        (None, _) => missing(container, key),
    }
}

#[cold]
fn missing<T>(container: &Value<'_>, key: &Value<'_>) -> Result<T, Failure> {
    match (key, key.as_int()) {
        (Value::Text(key), _) => fail(format!("no key {} in {}", quote(key), container.type_name())),
        (_, Some(index)) => fail(format!("no item {index} in {}", container.type_name())),
        _ => fail(format!("cannot index {} by {}", container.type_name(), key.type_name())),
    }
}

fn arithmetic<'a>(
    sign: char,
    left: &Value<'a>,
    right: &Value<'a>,
    budget: &mut Budget<'_>,
) -> Result<Value<'a>, Failure> {
    use Value::{Duration, Int, List, Text, Time};
    let whole = left.as_int().zip(right.as_int());
    let result = match (left, sign, right) {
        (_, '%', _) if whole.is_some() => whole.and_then(|(left, right)| left.checked_rem(right)).map(Int),
        (Int(left), '+', Int(right)) => left.checked_add(*right).map(Int),
        (Int(left), '-', Int(right)) => left.checked_sub(*right).map(Int),
        (Int(left), '*', Int(right)) => left.checked_mul(*right).map(Int),
        (Int(left), '/', Int(right)) => left.checked_div(*right).map(Int),
        (Value::Inexact, ..) | (.., Value::Inexact) => return inexact(),
        (Time(time), '+', Duration(span)) | (Duration(span), '+', Time(time)) => {
            shifted(*time, SignedDuration::from_nanos(*span)).map(Time)
        }
        (Time(time), '-', Duration(span)) => shifted(*time, -SignedDuration::from_nanos(*span)).map(Time),
        (Time(left), '-', Time(right)) => {
            left.duration_since(*right).as_nanos().try_into().ok().map(Duration)
        }
        (Duration(left), '+', Duration(right)) => left.checked_add(*right).map(Duration),
        (Duration(left), '-', Duration(right)) => left.checked_sub(*right).map(Duration),
        (Text(left), '+', Text(right)) => {
            budget.spend_on_text(left)?;
            budget.spend_on_text(right)?;
            Some(Value::owned([&**left, &**right].concat()))
        }
        (List(left), '+', List(right)) => {
            budget.spend((left.len() + right.len()) as u64)?;
            Some(Value::list(left.iter().chain(right.iter()).collect()))
        }
        _ => Some(Value::Double(match (sign, left.as_double().zip(right.as_double())) {
            ('+', Some((left, right))) => left + right,
            ('-', Some((left, right))) => left - right,
            ('*', Some((left, right))) => left * right,
            ('/', Some((left, right))) => left / right,
            _ => {
                return fail(format!(
                    "`{sign}` does not apply to {} and {}",
                    left.type_name(),
                    right.type_name()
                ));
            }
        })),
    };
    result.map_or_else(|| fail(format!("`{sign}` overflows or divides by zero")), Ok)
}
