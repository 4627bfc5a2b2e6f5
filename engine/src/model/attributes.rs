//! The JSON values that conditions read.

use serde_json::{Number, Value};

use crate::{Error, limits};

/// The attributes of a subject or resource, or the context of a check: a JSON object.
pub type Attributes = serde_json::Map<String, Value>;

/// Numbers travel as doubles. From here up, two different ids could arrive as equal.
pub(crate) const FIRST_INEXACT: f64 = (1u64 << 53) as f64;

pub(crate) fn is_inexact(number: &Number) -> bool {
    as_double(number).abs() >= FIRST_INEXACT
}

/// In a check, such a number fails only the condition that uses it. Stored, it would come back changed.
pub(crate) fn require_exact<'a>(values: impl IntoIterator<Item = &'a Value>) -> Result<(), Error> {
    for value in values {
        match value {
            Value::Number(number) if is_inexact(number) => {
                Err(Error::invalid(format!("{number} is too large to compare exactly; give it as a string")))
            }
            Value::Array(items) => require_exact(items),
            Value::Object(map) => require_exact(map.values()),
            _ => Ok(()),
        }?;
    }
    Ok(())
}

pub(crate) fn validate(attributes: &Attributes) -> Result<(), Error> {
    let size = measure_map(attributes, 1)?;
    if size > limits::TEXT_BYTES {
        return Err(Error::too_large("attributes or a context", size, limits::TEXT_BYTES, "bytes"));
    }
    Ok(())
}

/// Close to the length as compact JSON, and the same before and after a trip over the wire.
fn measure(value: &Value, depth: usize) -> Result<usize, Error> {
    if depth > limits::ATTRIBUTE_DEPTH {
        return Err(Error::invalid(format!("values may nest at most {} deep", limits::ATTRIBUTE_DEPTH)));
    }
    Ok(match value {
        Value::Null | Value::Bool(_) | Value::Number(_) => 1,
        Value::String(text) => text.len() + 2,
        Value::Array(items) => {
            items.iter().try_fold(1, |size, item| Ok::<_, Error>(size + 1 + measure(item, depth + 1)?))?
        }
        Value::Object(map) => measure_map(map, depth + 1)?,
    })
}

fn measure_map(map: &Attributes, depth: usize) -> Result<usize, Error> {
    if let Some(key) = map.keys().find(|key| key.len() > limits::NAME_BYTES) {
        return Err(Error::too_large("a key", key.len(), limits::NAME_BYTES, "bytes"));
    }
    map.iter().try_fold(1, |size, (key, value)| Ok(size + key.len() + 4 + measure(value, depth)?))
}

/// At least the size of valid attributes as a `google.protobuf.Struct`.
pub(crate) fn weight(attributes: &Attributes) -> usize {
    7 * measure_map(attributes, 1).unwrap_or(0)
}

pub(crate) fn as_double(number: &Number) -> f64 {
    number.as_f64().unwrap_or(f64::INFINITY)
}

/// A number without a fraction is an integer, however it was written.
fn as_integer(number: &Number) -> Option<i64> {
    let double = as_double(number);
    (double.fract() == 0.0 && double.abs() < FIRST_INEXACT).then_some(double as i64)
}

/// Gives equal attributes one form, so that a server and its replicas export the same bytes.
pub(crate) fn normalize(attributes: &mut Attributes) {
    attributes.sort_keys();
    for value in attributes.values_mut() {
        normalize_value(value);
    }
}

fn normalize_value(value: &mut Value) {
    match value {
        Value::Number(number) => *number = as_integer(number).map_or_else(|| number.clone(), Number::from),
        Value::Array(items) => {
            for item in items {
                normalize_value(item);
            }
        }
        Value::Object(map) => normalize(map),
        _ => {}
    }
}
