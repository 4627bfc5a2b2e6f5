//! How an application's table holds resources.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::base::error::Within;
use crate::base::text::quote;
use crate::model::name;
use crate::{Error, Name};

/// A table whose rows are the resources `section:id`.
///
/// ```
/// # use gacl_engine::Table;
/// let table = Table::new("doc", "docs.id:uuid".parse()?)
///     .parent("folder", "docs.folder_id:uuid".parse()?)
///     .attribute("draft", "is_draft:bool".parse()?);
/// # Ok::<(), gacl_engine::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    pub(crate) section: Name,
    pub(crate) id: Column,
    pub(crate) parent: Option<Ids>,
    pub(crate) attributes: BTreeMap<String, Column>,
}

/// A section, and the column that has ids in it.
type Ids = (Name, Column);

impl Table {
    /// A table of one section's resources.
    pub fn new(section: impl Into<Name>, id: Column) -> Self {
        Self { section: section.into(), id, ..Self::default() }
    }

    /// Each row is in the resource of this section whose id is in this column, unless that is NULL.
    #[must_use]
    pub fn parent(self, section: impl Into<Name>, column: Column) -> Self {
        Self { parent: Some((section.into(), column)), ..self }
    }

    /// This column is `resource.attributes.<key>`, unless it is NULL.
    #[must_use]
    pub fn attribute(mut self, key: impl Into<String>, column: Column) -> Self {
        self.attributes.insert(key.into(), column);
        self
    }

    /// The section with the id, the same of the parent, and the attributes.
    #[doc(hidden)]
    pub fn into_parts(self) -> (Ids, Option<Ids>, BTreeMap<String, Column>) {
        ((self.section, self.id), self.parent, self.attributes)
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        let keys = [
            Some((&self.section, &self.id)),
            self.parent.as_ref().map(|(section, column)| (section, column)),
        ];
        for (field, (section, column)) in ["id", "parent"].into_iter().zip(keys.into_iter().flatten()) {
            name::validate_section(section).within(field)?;
            if ![ColumnType::Text, ColumnType::Integer, ColumnType::Uuid].contains(&column.kind) {
                return Err(Error::invalid("an id is text, an integer or a uuid").within(field));
            }
        }
        Ok(())
    }
}

/// A column, read from `[TABLE.]NAME[:TYPE]`. The type is `text`, which is the default, `integer`, `uuid`,
/// `number`, `bool` or `timestamp`. MySQL needs to be told what kind of time a column holds, so there is also
/// `datetime` for its `DATETIME`, and `timestamptz` for its `TIMESTAMP`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Column {
    pub(crate) path: String,
    pub(crate) kind: ColumnType,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ColumnType {
    #[default]
    Text,
    Integer,
    Uuid,
    Number,
    Bool,
    /// Either of the next two.
    Timestamp,
    /// A time without a zone, which is taken for UTC.
    DateTime,
    /// An instant, which the database shows in the session's zone.
    TimestampTz,
}

impl ColumnType {
    pub(crate) fn is_time(self) -> bool {
        matches!(self, Self::Timestamp | Self::DateTime | Self::TimestampTz)
    }
}

/// In the order of the variants.
const TYPES: [(&str, ColumnType); 8] = [
    ("text", ColumnType::Text),
    ("integer", ColumnType::Integer),
    ("uuid", ColumnType::Uuid),
    ("number", ColumnType::Number),
    ("bool", ColumnType::Bool),
    ("timestamp", ColumnType::Timestamp),
    ("datetime", ColumnType::DateTime),
    ("timestamptz", ColumnType::TimestampTz),
];

impl FromStr for Column {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (path, kind) = text.rsplit_once(':').unwrap_or((text, "text"));
        let Some((_, kind)) = TYPES.into_iter().find(|(name, _)| *name == kind) else {
            return Err(Error::invalid(format!(
                "{} is no type; there are {}",
                quote(kind),
                TYPES.map(|(name, _)| name).join(", ")
            )));
        };
        if path.split('.').any(str::is_empty)
            || path.contains(char::is_control)
            || path.len() > crate::limits::NAME_BYTES
        {
            return Err(Error::invalid(format!(
                "{} is not a column, such as name or table.name",
                quote(path)
            )));
        }
        Ok(Self { path: path.to_owned(), kind })
    }
}

impl std::fmt::Display for Column {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.path, TYPES[self.kind as usize].0)
    }
}

/// A database's SQL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// SQLite 3.38 or later. Parameters are `?`.
    Sqlite,
    /// PostgreSQL. Parameters are `$1` and so on, and a list is an array.
    Postgres,
    /// MariaDB 10.6 or MySQL 8, or later. Parameters are `?`.
    Mysql,
}
