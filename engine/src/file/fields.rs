//! Reading a node as the type that its place in the file calls for.

use std::str::FromStr;

use serde_json::{Number, Value as Json};

use super::tree::{Node, Shape};
use crate::base::error::Faults;
use crate::base::text::{quote, suggestion};
use crate::{Attributes, Error, Name, Timestamp};

impl<'a> Node<'a> {
    fn scalar(self) -> Result<&'a str, Error> {
        match self.text() {
            Some(_) if self.is_null() => {
                Err(self.fault("a value is missing here; quote it if it is meant as text"))
            }
            Some(text) => Ok(text),
            None if self.shape() == Shape::Map => {
                Err(self.fault("expected text, found a map; a name has no space after its colon"))
            }
            None => Err(self.fault("expected text, found a list")),
        }
    }

    pub(super) fn name(self) -> Result<Name, Error> {
        self.scalar().map(Name::from)
    }

    pub(super) fn string(self) -> Result<String, Error> {
        self.scalar().map(str::to_owned)
    }

    /// The items of a list, or a single one.
    pub(super) fn one_or_many(self) -> impl Iterator<Item = Self> + use<'a> {
        self.list().chain((self.shape() != Shape::List).then_some(self))
    }

    pub(super) fn names(self) -> Result<Vec<Name>, Error> {
        self.one_or_many().map(Self::name).collect()
    }

    /// A file may leave its actions undeclared, so `read,edit` would pass for one action.
    pub(super) fn actions(self) -> Result<Vec<Name>, Error> {
        if self.plain().is_some_and(|text| text.contains(',')) {
            return Err(self.fault(
                "several actions need brackets, as in [read, edit]; quote a name that holds a comma",
            ));
        }
        self.names()
    }

    /// An empty list must not turn a rule about some resources into one about none.
    pub(super) fn resources(self) -> Result<Vec<Name>, Error> {
        Some(self.names()?)
            .filter(|names| !names.is_empty())
            .ok_or_else(|| self.fault("the list is empty; for a rule without resources, leave the key out"))
    }

    pub(super) fn boolean(self) -> Result<bool, Error> {
        match self.name()?.to_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            other => Err(self.fault(format!("expected true or false, found {}", quote(other)))),
        }
    }

    pub(super) fn integer(self) -> Result<i32, Error> {
        let text = self.name()?;
        text.parse().map_err(|_| {
            self.fault(format!("expected a whole number of at most 9 digits, found {}", quote(&text)))
        })
    }

    pub(super) fn word<T: FromStr<Err = Error>>(self) -> Result<T, Error> {
        self.name()?.parse().map_err(|error: Error| self.fault(error.to_string()))
    }

    pub(super) fn time(self) -> Result<Timestamp, Error> {
        let text = self.name()?;
        crate::parse_time(&text).ok_or_else(|| {
            self.fault(format!(
                "expected a time with its zone, such as 2030-01-31T17:00:00Z, found {}",
                quote(&text)
            ))
        })
    }

    pub(super) fn attributes(self) -> Result<Attributes, Error> {
        match self.json()? {
            Json::Object(attributes) => Ok(attributes),
            Json::Null => Ok(Attributes::new()),
            _ => Err(self.fault("expected a map")),
        }
    }

    fn json(self) -> Result<Json, Error> {
        let text = self.text().unwrap_or_default();
        match self.shape() {
            _ if self.is_null() => Ok(Json::Null),
            Shape::Plain => match text {
                "true" | "True" | "TRUE" => Ok(Json::Bool(true)),
                "false" | "False" | "FALSE" => Ok(Json::Bool(false)),
                text => Ok(self.number(text)?.map_or_else(|| text.into(), Json::Number)),
            },
            Shape::Quoted => Ok(text.into()),
            Shape::List => self.list().map(Self::json).collect(),
            Shape::Map => {
                self.map().map(|(key, value)| Ok((key.text().unwrap_or_default(), value.json()?))).collect()
            }
        }
    }

    /// In JSON a number is a number however it is spelt. In YAML, where text needs no quotes, it is one
    /// only in its shortest form, so that `007` and `1.10` stay text.
    fn number(self, text: &str) -> Result<Option<Number>, Error> {
        let Ok(number) = text.parse::<Number>() else {
            let overflows =
                text.ends_with(|c: char| c.is_ascii_digit()) && text.parse().is_ok_and(f64::is_infinite);
            if self.is_in_json() && overflows {
                return Err(self.fault("this number is too large; give it as a string"));
            }
            return Ok(None);
        };
        let has_signed_exponent = ["e+", "e-", "E+", "E-"].iter().any(|mark| text.contains(mark));
        Ok((self.is_in_json() || has_signed_exponent || number.to_string() == text).then_some(number))
    }

    pub(super) fn items(self) -> Result<impl Iterator<Item = Self> + use<'a>, Error> {
        if self.shape() == Shape::List || self.is_null() {
            Ok(self.list())
        } else {
            Err(self.fault("expected a list"))
        }
    }

    pub(super) fn entries(self) -> Result<impl Iterator<Item = (Self, Self)> + use<'a>, Error> {
        if self.shape() == Shape::Map || self.is_null() {
            Ok(self.map())
        } else {
            Err(self.fault("expected a map"))
        }
    }
}

/// A map whose keys are fixed. A fault is kept, and reading goes on.
pub(super) struct Fields<'a> {
    node: Node<'a>,
    pub(super) faults: &'a mut Faults,
}

impl<'a> Fields<'a> {
    pub(super) fn new(node: Node<'a>, known: &[&str], faults: &'a mut Faults) -> Self {
        for (key, _) in faults.keep(node.entries()).into_iter().flatten() {
            if let Some(name) = key.text().filter(|name| !known.contains(name)) {
                let hint = Some(suggestion(name, known.iter().copied())).filter(|hint| !hint.is_empty());
                let hint = hint.unwrap_or_else(|| format!("; the keys here are {}", known.join(", ")));
                faults.push(key.fault(format!("unknown key {}{hint}", quote(name))));
            }
        }
        Self { node, faults }
    }

    /// For keys that restrict: left blank they are a fault, as in a file that was cut off there.
    pub(super) fn get<T>(&mut self, key: &str, read: impl FnOnce(Node<'a>) -> Result<T, Error>) -> Option<T> {
        self.faults.keep(read(self.node.get(key)?))
    }

    /// For keys where a blank can only mean "none".
    pub(super) fn get_or_blank<T>(
        &mut self,
        key: &str,
        read: impl FnOnce(Node<'a>) -> Result<T, Error>,
    ) -> Option<T> {
        self.faults.keep(read(self.node.get(key).filter(|node| !node.is_null())?))
    }
}
