//! How the engine's field types travel.

use std::collections::BTreeMap;
use std::sync::Arc;

use gacl_engine::{Attributes, Error, ErrorKind, Name, Timestamp};
use prost_types::value::Kind;
use prost_types::{ListValue, Struct};
use serde_json::Value;

use crate::v1;

/// An engine type that can be sent as `P`.
pub trait IntoProto<P> {
    /// The message.
    fn into_proto(self) -> P;
}

/// An engine type that can be received as `P`.
pub trait FromProto<P>: Sized {
    /// Fails, naming the field, if a required one is unset or an enum's value is unknown.
    fn from_proto(proto: P) -> Result<Self, Error>;
}

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidArgument, message)
}

pub(crate) fn required<T>(field: Option<T>) -> Result<T, Error> {
    field.ok_or_else(|| invalid("this must be set, to something that this version knows"))
}

/// Both directions for one pair of types.
macro_rules! pair {
    ($engine:ty, $proto:ty, |$sent:pat_param| $into:expr, |$received:pat_param| $from:expr) => {
        impl $crate::IntoProto<$proto> for $engine {
            fn into_proto(self) -> $proto {
                let $sent = self;
                $into
            }
        }

        impl $crate::FromProto<$proto> for $engine {
            fn from_proto($received: $proto) -> Result<Self, gacl_engine::Error> {
                Ok($from)
            }
        }
    };
}
pub(crate) use pair;

macro_rules! unchanged {
    ($($type:ty),*) => {$(pair!($type, $type, |value| value, |value| value);)*};
}

unchanged!(bool, i32, u32, u64, String, Option<bool>, Option<u64>, Option<String>);

pair!(Name, String, |name| name.as_str().to_owned(), |text| text.into());
pair!(Option<Name>, Option<String>, |name| name.map(Name::into_proto), |text| text.map(Name::from));
pair!(Option<Arc<str>>, Option<String>, |text| text.map(|text| (*text).to_owned()), |text| text
    .map(Arc::from));
// The one flag that is true unless sent: a rule's `enabled`.
pair!(bool, Option<bool>, |enabled| Some(enabled), |enabled| enabled.unwrap_or(true));
pair!(
    Option<Vec<Name>>,
    Option<v1::NameList>,
    |list| list.map(|names| v1::NameList { names: names.into_proto() }),
    |list| list.map(|list| Vec::from_proto(list.names)).transpose()?
);

impl<P, T: IntoProto<P>> IntoProto<Vec<P>> for Vec<T> {
    fn into_proto(self) -> Vec<P> {
        self.into_iter().map(T::into_proto).collect()
    }
}

impl<P, T: FromProto<P>> FromProto<Vec<P>> for Vec<T> {
    fn from_proto(list: Vec<P>) -> Result<Self, Error> {
        let convert =
            |(index, item)| T::from_proto(item).map_err(|error| error.within(format_args!("[{index}]")));
        list.into_iter().enumerate().map(convert).collect()
    }
}

pair!(Option<Timestamp>, Option<prost_types::Timestamp>, |time| time.map(send_time), |time| time
    .map(receive_time)
    .transpose()?);

pair!(
    BTreeMap<Name, Timestamp>,
    BTreeMap<String, prost_types::Timestamp>,
    |times| times.into_iter().map(|(name, time)| (name.into_proto(), send_time(time))).collect(),
    |times| times.into_iter().map(|(name, time)| Ok((name.into(), receive_time(time)?))).collect::<Result<_, Error>>()?
);

fn send_time(time: Timestamp) -> prost_types::Timestamp {
    prost_types::Timestamp { seconds: time.as_second(), nanos: time.subsec_nanosecond() }.normalized()
}

fn receive_time(time: prost_types::Timestamp) -> Result<Timestamp, Error> {
    Timestamp::new(time.seconds, time.nanos).map_err(|_| invalid("the time is out of range"))
}

pair!(
    Attributes,
    Option<Struct>,
    |attributes| (!attributes.is_empty()).then(|| send_map(attributes)),
    |fields| receive_map(fields.unwrap_or_default())?
);

pair!(Value, prost_types::Value, |value| send_value(value), |value| receive_value(value)?);

fn send_map(map: Attributes) -> Struct {
    Struct { fields: map.into_iter().map(|(key, value)| (key, send_value(value))).collect() }
}

fn send_value(value: Value) -> prost_types::Value {
    let kind = match value {
        Value::Null => Kind::NullValue(0),
        Value::Bool(value) => Kind::BoolValue(value),
        Value::Number(number) => Kind::NumberValue(number.as_f64().unwrap_or(f64::NAN)),
        Value::String(text) => Kind::StringValue(text),
        Value::Array(items) => {
            Kind::ListValue(ListValue { values: items.into_iter().map(send_value).collect() })
        }
        Value::Object(map) => Kind::StructValue(send_map(map)),
    };
    prost_types::Value { kind: Some(kind) }
}

fn receive_map(map: Struct) -> Result<Attributes, Error> {
    map.fields.into_iter().map(|(key, value)| Ok((key, receive_value(value)?))).collect()
}

fn receive_value(value: prost_types::Value) -> Result<Value, Error> {
    Ok(match value.kind {
        None | Some(Kind::NullValue(_)) => Value::Null,
        Some(Kind::BoolValue(value)) => value.into(),
        Some(Kind::NumberValue(number)) if !number.is_finite() => {
            return Err(invalid("a number must be finite"));
        }
        Some(Kind::NumberValue(number)) if number.fract() == 0.0 && number.abs() < 1e18 => {
            (number as i64).into()
        }
        Some(Kind::NumberValue(number)) => number.into(),
        Some(Kind::StringValue(text)) => text.into(),
        Some(Kind::ListValue(list)) => {
            list.values.into_iter().map(receive_value).collect::<Result<_, _>>()?
        }
        Some(Kind::StructValue(map)) => receive_map(map)?.into(),
    })
}
