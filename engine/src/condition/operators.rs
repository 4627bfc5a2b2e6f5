//! CEL's binary operators. Ints and doubles mix, because JSON does not tell them apart.

use std::cmp::Ordering;

use cel::common::ast::operators as ops;

use super::value::{Budget, Value};
use super::{Failure, fail};
use crate::name::quote;

#[derive(Clone, Copy)]
pub(super) enum Operator {
    Equal(bool),
    Order(fn(Ordering) -> bool),
    In,
    Index,
    Arithmetic(char),
}

impl Operator {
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
            Self::Arithmetic(sign) => arithmetic(sign, left, right, budget),
        }
    }
}

fn doubles(left: &Value<'_>, right: &Value<'_>) -> Option<(f64, f64)> {
    let double = |value: &Value<'_>| match value {
        Value::Int(value) => Some(*value as f64),
        Value::Double(value) => Some(*value),
        _ => None,
    };
    double(left).zip(double(right))
}

fn order(left: &Value<'_>, right: &Value<'_>, budget: &mut Budget<'_>) -> Result<Option<Ordering>, Failure> {
    Ok(match (left, right) {
        (Value::Bool(left), Value::Bool(right)) => Some(left.cmp(right)),
        (Value::Int(left), Value::Int(right)) => Some(left.cmp(right)),
        (Value::Time(left), Value::Time(right)) => Some(left.cmp(right)),
        (Value::Duration(left), Value::Duration(right)) => Some(left.cmp(right)),
        (Value::Text(left), Value::Text(right)) => {
            budget.spend_on_text(if left.len() < right.len() { left } else { right })?;
            Some(str::cmp(left, right))
        }
        _ => doubles(left, right).and_then(|(left, right)| left.partial_cmp(&right)),
    })
}

pub(super) fn equal(left: &Value<'_>, right: &Value<'_>, budget: &mut Budget<'_>) -> Result<bool, Failure> {
    budget.spend(1)?;
    match (left, right) {
        (Value::Null, Value::Null) => Ok(true),
        (Value::List(left), Value::List(right)) if left.len() == right.len() => {
            all(left.iter().zip(right.iter()), |(left, right)| equal(&left, &right, budget))
        }
        (Value::Map(left), Value::Map(right)) => {
            let keys = left.keys(budget)?;
            Ok(keys.len() == right.keys(budget)?.len()
                && all(keys.iter(), |key| match (left.get(&key, budget)?, right.get(&key, budget)?) {
                    (Some(left), Some(right)) => equal(&left, &right, budget),
                    _ => Ok(false),
                })?)
        }
        _ => Ok(order(left, right, budget)? == Some(Ordering::Equal)),
    }
}

fn all<T>(
    items: impl Iterator<Item = T>,
    test: impl FnMut(T) -> Result<bool, Failure>,
) -> Result<bool, Failure> {
    items.map(test).find(|result| *result != Ok(true)).unwrap_or(Ok(true))
}

fn contains(container: &Value<'_>, item: &Value<'_>, budget: &mut Budget<'_>) -> Result<bool, Failure> {
    match container {
        Value::List(list) => Ok(!all(list.iter(), |other| Ok(!equal(item, &other, budget)?))?),
        Value::Map(map) => Ok(map.get(item, budget)?.is_some()),
        other => fail(format!("`in` does not apply to {}", other.type_name())),
    }
}

pub(super) fn index<'a>(
    container: &Value<'a>,
    key: &Value<'_>,
    budget: &mut Budget<'_>,
) -> Result<Value<'a>, Failure> {
    let found = match (container, key) {
        (Value::Map(map), _) => map.get(key, budget)?,
        (Value::List(list), _) => key.as_int().and_then(|index| list.get(index.try_into().ok()?)),
        _ => None,
    };
    found.map_or_else(
        || match (key, key.as_int()) {
            (Value::Text(key), _) => fail(format!("no key {} in {}", quote(key), container.type_name())),
            (_, Some(index)) => fail(format!("no item {index} in {}", container.type_name())),
            _ => fail(format!("cannot index {} by {}", container.type_name(), key.type_name())),
        },
        Ok,
    )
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
        (Time(time), '+', Duration(span)) | (Duration(span), '+', Time(time)) => {
            time.checked_add(*span).ok().map(Time)
        }
        (Time(time), '-', Duration(span)) => time.checked_sub(*span).ok().map(Time),
        (Time(left), '-', Time(right)) => Some(Duration(left.duration_since(*right))),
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
        _ => Some(Value::Double(match (sign, doubles(left, right)) {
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
