//! The values of a condition. Attributes and the context are read in place, never copied.

use std::cmp::Ordering;
use std::net::IpAddr;
use std::ops::Deref;
use std::rc::Rc;

use jiff::civil::DateTime;
use serde_json::Value as Json;

use super::inputs::{ENTITY_FIELDS, Failure, Named, fail};
use super::types::Shape;
use crate::model::{attributes, name};
use crate::{Attributes, limits};

pub(super) type Evaluated<'a> = Result<Value<'a>, Failure>;

#[derive(Clone)]
pub(super) enum Value<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Double(f64),
    Text(Text<'a>),
    /// A number of JSON so large that it may have been rounded on its way.
    Inexact,
    /// In UTC.
    Time(DateTime),
    /// In nanoseconds.
    Duration(i64),
    List(List<'a>),
    Map(Map<'a>),
    Optional(Option<Rc<Value<'a>>>),
    Ip(IpAddr),
    Cidr(IpAddr, u8),
}

impl<'a> Value<'a> {
    pub(super) fn borrowed(text: &'a str) -> Self {
        Self::Text(Text::Borrowed(text))
    }

    pub(super) fn owned(text: impl Into<Rc<str>>) -> Self {
        Self::Text(Text::Built(text.into()))
    }

    pub(super) fn list(items: Vec<Self>) -> Self {
        Self::List(List::Built(items.into()))
    }

    pub(super) fn optional(value: Option<Self>) -> Self {
        Self::Optional(value.map(Rc::new))
    }

    pub(super) fn shape(&self) -> Shape {
        match self {
            Self::Null => Shape::Null,
            Self::Bool(_) => Shape::Bool,
            Self::Int(_) => Shape::Int,
            Self::Double(_) | Self::Inexact => Shape::Double,
            Self::Text(_) => Shape::Text,
            Self::Time(_) => Shape::Time,
            Self::Duration(_) => Shape::Duration,
            Self::List(_) => Shape::List,
            Self::Map(_) => Shape::Map,
            Self::Optional(_) => Shape::Optional,
            Self::Ip(_) => Shape::Ip,
            Self::Cidr(..) => Shape::Cidr,
        }
    }

    pub(super) fn type_name(&self) -> &'static str {
        self.shape().name()
    }

    pub(super) fn as_double(&self) -> Option<f64> {
        match *self {
            Self::Int(value) => Some(value as f64),
            Self::Double(value) => Some(value),
            _ => None,
        }
    }

    pub(super) fn into_optional(self) -> Result<Option<Self>, Failure> {
        match self {
            Self::Optional(value) => Ok(value.map(Rc::unwrap_or_clone)),
            other => fail(format!("expected an optional, found {}", other.type_name())),
        }
    }

    /// An int, or a double that is whole and exact.
    pub(super) fn as_int(&self) -> Option<i64> {
        match *self {
            Self::Int(value) => Some(value),
            Self::Double(value) if value.fract() == 0.0 && value.abs() < 2f64.powi(53) => Some(value as i64),
            _ => None,
        }
    }

    pub(super) fn into_bool(self) -> Result<bool, Failure> {
        match self {
            Self::Bool(value) => Ok(value),
            other => fail(format!("expected a bool, found {}", other.type_name())),
        }
    }
}

impl<'a> From<&'a Json> for Value<'a> {
    fn from(json: &'a Json) -> Self {
        match json {
            Json::Null => Self::Null,
            Json::Bool(value) => Self::Bool(*value),
            Json::Number(number) if attributes::is_inexact(number) => Self::Inexact,
            // As in CEL itself. Were whole numbers ints, `/` would round down for some data only.
            Json::Number(number) => Self::Double(attributes::as_double(number)),
            Json::String(text) => Self::borrowed(text),
            Json::Array(items) => Self::List(List::Json(items)),
            Json::Object(map) => Self::Map(Map::Json([Some(map), None])),
        }
    }
}

#[derive(Clone)]
pub(super) enum Text<'a> {
    Borrowed(&'a str),
    Built(Rc<str>),
}

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        match self {
            Self::Borrowed(text) => text,
            Self::Built(text) => text,
        }
    }
}

#[derive(Clone)]
pub(super) enum List<'a> {
    Json(&'a [Json]),
    Names(&'a [&'a str]),
    Built(Rc<[Value<'a>]>),
}

impl<'a> List<'a> {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Json(items) => items.len(),
            Self::Names(items) => items.len(),
            Self::Built(items) => items.len(),
        }
    }

    pub(super) fn get(&self, index: usize) -> Option<Value<'a>> {
        match self {
            Self::Json(items) => items.get(index).map(Value::from),
            Self::Names(items) => items.get(index).copied().map(Value::borrowed),
            Self::Built(items) => items.get(index).cloned(),
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Value<'a>> + '_ {
        (0..).map_while(|index| self.get(index))
    }

    pub(super) fn contains(&self, item: &Value<'_>, budget: &mut Budget<'_>) -> Result<bool, Failure> {
        Ok(!all(self.iter(), |other| Ok(!equal(item, &other, budget)?))?)
    }
}

#[derive(Clone)]
pub(super) enum Map<'a> {
    /// The first lies over the second.
    Json([Option<&'a Attributes>; 2]),
    Entity(&'a Named<'a>),
    Built(Rc<[(Value<'a>, Value<'a>)]>),
}

impl<'a> Map<'a> {
    pub(super) fn get(&self, key: &Value<'_>, budget: &mut Budget<'_>) -> Result<Option<Value<'a>>, Failure> {
        match (self, key) {
            (Self::Built(entries), _) => {
                for (other, value) in entries.iter() {
                    if equal(key, other, budget)? {
                        return Ok(Some(value.clone()));
                    }
                }
                Ok(None)
            }
            (Self::Json(layers), Value::Text(key)) => {
                budget.spend_on_text(key)?;
                Ok(layers.iter().flatten().find_map(|layer| layer.get(&**key)).map(Value::from))
            }
            (Self::Entity(Named { name, attributes, groups }), Value::Text(key)) => Ok(match &**key {
                "attributes" => Some(Value::Map(Self::Json(*attributes))),
                "groups" => groups.map(|groups| Value::List(List::Names(groups))),
                "name" => Some(Value::borrowed(name)),
                "section" => Some(Value::borrowed(name::split(name).0.unwrap_or_default())),
                "value" => Some(Value::borrowed(name::split(name).1)),
                _ => None,
            }),
            _ => Ok(None),
        }
    }

    /// In an order that does not depend on how the JSON was written or sent.
    pub(super) fn keys(&self, budget: &mut Budget<'_>) -> Result<List<'a>, Failure> {
        let keys: Rc<[Value<'a>]> = match self {
            Self::Built(entries) => entries.iter().map(|(key, _)| key.clone()).collect(),
            Self::Entity(..) => {
                ENTITY_FIELDS.into_iter().filter(|it| *it != "groups").map(Value::borrowed).collect()
            }
            Self::Json(layers) => {
                let mut keys: Vec<&str> =
                    layers.iter().flatten().flat_map(|layer| layer.keys()).map(String::as_str).collect();
                for key in &keys {
                    budget.spend_on_text(key)?;
                }
                keys.sort_unstable();
                keys.dedup();
                keys.into_iter().map(Value::borrowed).collect()
            }
        };
        budget.spend(keys.len() as u64)?;
        Ok(List::Built(keys))
    }
}

/// The steps that a check's conditions may still take.
pub(super) struct Budget<'a>(pub(super) &'a mut u64);

impl Budget<'_> {
    pub(super) fn spend(&mut self, steps: u64) -> Result<(), Failure> {
        *self.0 = self.0.saturating_sub(steps);
        if self.is_spent() {
            return fail(format!(
                "conditions may take at most {} steps in one check",
                limits::CONDITION_STEPS
            ));
        }
        Ok(())
    }

    pub(super) fn spend_on_text(&mut self, text: &str) -> Result<(), Failure> {
        self.spend(text.len() as u64 / 16)
    }

    pub(super) fn is_spent(&self) -> bool {
        *self.0 == 0
    }
}

pub(super) fn inexact<T>() -> Result<T, Failure> {
    fail("a number of 2^53 or more may have been rounded, so it cannot be used; send it as a string")
}

pub(super) fn order(
    left: &Value<'_>,
    right: &Value<'_>,
    budget: &mut Budget<'_>,
) -> Result<Option<Ordering>, Failure> {
    Ok(match (left, right) {
        (Value::Bool(left), Value::Bool(right)) => Some(left.cmp(right)),
        (Value::Int(left), Value::Int(right)) => Some(left.cmp(right)),
        (Value::Time(left), Value::Time(right)) => Some(left.cmp(right)),
        (Value::Duration(left), Value::Duration(right)) => Some(left.cmp(right)),
        (Value::Text(left), Value::Text(right)) => {
            budget.spend_on_text(if left.len() < right.len() { left } else { right })?;
            Some(str::cmp(left, right))
        }
        (Value::Inexact, other) | (other, Value::Inexact) if other.shape().is_number() => return inexact(),
        _ => left.as_double().zip(right.as_double()).and_then(|(left, right)| left.partial_cmp(&right)),
    })
}

pub(super) fn equal(left: &Value<'_>, right: &Value<'_>, budget: &mut Budget<'_>) -> Result<bool, Failure> {
    equal_within(2 * limits::CONDITION_DEPTH, left, right, budget)
}

/// Macros can build values that are much deeper than the condition is.
fn equal_within(
    depth: usize,
    left: &Value<'_>,
    right: &Value<'_>,
    budget: &mut Budget<'_>,
) -> Result<bool, Failure> {
    budget.spend(1)?;
    let Some(depth) = depth.checked_sub(1) else { return fail("these values nest too deep to be compared") };
    match (left, right) {
        (Value::Null, Value::Null) | (Value::Optional(None), Value::Optional(None)) => Ok(true),
        (Value::Optional(Some(left)), Value::Optional(Some(right))) => {
            equal_within(depth, left, right, budget)
        }
        (Value::Ip(left), Value::Ip(right)) => Ok(left == right),
        (Value::Cidr(left, left_length), Value::Cidr(right, right_length)) => {
            Ok((left, left_length) == (right, right_length))
        }
        (Value::List(left), Value::List(right)) if left.len() == right.len() => {
            all(left.iter().zip(right.iter()), |(left, right)| equal_within(depth, &left, &right, budget))
        }
        (Value::Map(left), Value::Map(right)) => {
            let keys = left.keys(budget)?;
            Ok(keys.len() == right.keys(budget)?.len()
                && all(keys.iter(), |key| match (left.get(&key, budget)?, right.get(&key, budget)?) {
                    (Some(left), Some(right)) => equal_within(depth, &left, &right, budget),
                    _ => Ok(false),
                })?)
        }
        _ => Ok(order(left, right, budget)? == Some(Ordering::Equal)),
    }
}

pub(super) fn all<T>(
    items: impl Iterator<Item = T>,
    test: impl FnMut(T) -> Result<bool, Failure>,
) -> Result<bool, Failure> {
    items.map(test).find(|result| *result != Ok(true)).unwrap_or(Ok(true))
}
