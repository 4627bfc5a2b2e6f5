//! The fields of a form or a query string.

use std::str::FromStr;

use gacl_engine::{Kind, Name};

use crate::base::Error;

#[derive(Clone, Default)]
pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    pub(super) fn decode(encoded: &[u8]) -> Self {
        Self(serde_urlencoded::from_bytes(encoded).unwrap_or_default())
    }

    /// As typed; empty if it is missing.
    pub(super) fn text(&self, key: &str) -> &str {
        self.0.iter().find(|(name, _)| name == key).map_or("", |(_, value)| value)
    }

    pub(super) fn is_on(&self, key: &str) -> bool {
        !self.text(key).is_empty()
    }

    /// As typed, or `None` if it is blank.
    pub(super) fn optional(&self, key: &str) -> Option<String> {
        Some(self.text(key)).filter(|text| !text.trim().is_empty()).map(str::to_owned)
    }

    /// Each value that is not blank, trimmed.
    pub(super) fn names(&self, key: &str) -> Vec<Name> {
        self.0
            .iter()
            .filter(|(name, value)| name == key && !value.trim().is_empty())
            .map(|(_, value)| value.trim().into())
            .collect()
    }

    pub(super) fn name(&self, key: &str) -> Option<Name> {
        self.names(key).into_iter().next()
    }

    pub(super) fn required(&self, key: &str) -> Result<Name, Error> {
        self.name(key)
            .ok_or_else(|| Error::invalid_argument(format!("the {} is missing", key.replace('_', " "))))
    }

    pub(super) fn parsed<T: FromStr<Err: std::fmt::Display>>(&self, key: &str) -> Result<Option<T>, Error> {
        self.name(key)
            .map(|text| text.parse().map_err(|error| Error::invalid_argument(format!("{key}: {error}"))))
            .transpose()
    }

    pub(super) fn kind(&self) -> Result<Kind, Error> {
        Ok(self.parsed("kind")?.unwrap_or(Kind::Subject))
    }

    pub(super) fn attributes(&self, key: &str) -> Result<gacl_engine::Attributes, Error> {
        let parsed = self.optional(key).map(|text| serde_json::from_str(&text)).transpose();
        Ok(parsed
            .map_err(|error| {
                Error::invalid_argument(format!(
                    "the {} must be a JSON object: {error}",
                    key.replace('_', " ")
                ))
            })?
            .unwrap_or_default())
    }

    /// The same query with one field changed, as a relative URL.
    pub(super) fn with(&self, key: &str, value: &str) -> String {
        let others = self
            .0
            .iter()
            .filter(|(name, _)| name != key)
            .map(|(name, value)| (name.as_str(), value.as_str()));
        format!("?{}", encode(others.chain([(key, value)])))
    }
}

/// Leaves out empty values.
pub(super) fn encode<'a>(fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    serde_urlencoded::to_string(fields.into_iter().filter(|(_, value)| !value.is_empty()).collect::<Vec<_>>())
        .unwrap_or_default()
}
