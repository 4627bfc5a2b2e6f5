//! A row filter as SQL. Every value is a parameter, and every name is quoted.
//!
//! A test of a NULL is unknown in SQL. Under AND and OR that is as good as false, so only NOT needs care.

mod columns;

use serde::Serialize;
use serde_json::Value;

use crate::base::error::Within;
use crate::base::text::quote;
use crate::model::table::ColumnType;
use crate::{Column, Comparison, Dialect, Error, Name, Operator, RowFilter, Table};

/// SQLite nests a chain of terms, and refuses more than 1,000 levels.
const LONGEST_CHAIN: usize = 100;
/// SQLite's limit is 32,766, and the others' 65,535.
const MOST_PARAMETERS: usize = 30_000;

/// What to put after WHERE.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Sql {
    /// One term, which can be joined to others with AND.
    pub sql: String,
    /// The values of its parameters, in order. An integer of 2⁵³ or more is a string.
    pub params: Vec<Value>,
}

impl Table {
    /// Writes a filter that was made for this table.
    pub fn to_sql(&self, filter: &RowFilter, dialect: Dialect) -> Result<Sql, Error> {
        self.validate().within("table")?;
        let mut writer = Writer { table: self, dialect, params: Vec::new() };
        let mut terms = vec![writer.filter(filter)?];
        if !is_bounded_by_ids(filter) {
            terms.push(writer.makes_a_name(&self.section, &self.id));
        }
        if let Some((section, column)) = self
            .parent
            .as_ref()
            .filter(|(_, column)| *filter != RowFilter::Never && writer.kind(column) == ColumnType::Text)
        {
            terms.push(format!(
                "({} IS NULL OR {})",
                writer.name(column),
                writer.makes_a_name(section, column)
            ));
        }
        if writer.params.len() > MOST_PARAMETERS {
            return Err(Error::refused(format!(
                "the filter would take more than {MOST_PARAMETERS} parameters"
            )));
        }
        Ok(Sql { sql: chain(&terms, " AND "), params: writer.params })
    }
}

/// Whether it takes only ids that it lists.
fn is_bounded_by_ids(filter: &RowFilter) -> bool {
    match filter {
        RowFilter::Never | RowFilter::IdIn(_) => true,
        RowFilter::And(terms) => terms.iter().any(is_bounded_by_ids),
        RowFilter::Or(terms) => terms.iter().all(is_bounded_by_ids),
        _ => false,
    }
}

fn chain(terms: &[String], word: &str) -> String {
    match terms.len() {
        1 => terms.concat(),
        ..=LONGEST_CHAIN => format!("({})", terms.join(word)),
        _ => chain(&terms.chunks(LONGEST_CHAIN).map(|some| chain(some, word)).collect::<Vec<_>>(), word),
    }
}

/// Parameters are added in the order of the text.
struct Writer<'a> {
    table: &'a Table,
    dialect: Dialect,
    params: Vec<Value>,
}

const TRUE: &str = "(1 = 1)";
const FALSE: &str = "(1 = 0)";

impl Writer<'_> {
    fn filter(&mut self, filter: &RowFilter) -> Result<String, Error> {
        let table = self.table;
        let ids = |section: &str, ids: &[Name]| -> Vec<Value> {
            ids.iter()
                .filter(|id| crate::model::name::validate(&format!("{section}:{id}")).is_ok())
                .map(|id| id.as_str().into())
                .collect()
        };
        match filter {
            RowFilter::Always => Ok(TRUE.to_owned()),
            RowFilter::Never => Ok(FALSE.to_owned()),
            RowFilter::IdIn(list) => Ok(self.is_among(&table.id, &ids(&table.section, list))),
            RowFilter::ParentIn(list) => {
                let (section, column) =
                    table.parent.as_ref().ok_or_else(|| Error::invalid("the table has no parent column"))?;
                Ok(self.is_among(column, &ids(section, list)))
            }
            RowFilter::Compare(comparison) => self.compare(comparison),
            RowFilter::And(terms) => self.all(terms, " AND ", TRUE),
            RowFilter::Or(terms) => self.all(terms, " OR ", FALSE),
            RowFilter::Not(term) => Ok(format!("({} IS NOT TRUE)", self.filter(term)?)),
        }
    }

    fn all(&mut self, terms: &[RowFilter], word: &str, of_none: &str) -> Result<String, Error> {
        let terms = terms.iter().map(|term| self.filter(term)).collect::<Result<Vec<_>, _>>()?;
        Ok(if terms.is_empty() { of_none.to_owned() } else { chain(&terms, word) })
    }

    fn compare(&mut self, Comparison { attribute, operator, value }: &Comparison) -> Result<String, Error> {
        let table = self.table;
        let column = attribute.as_ref().map_or(Ok(&table.id), |key| {
            table
                .attributes
                .get(key)
                .ok_or_else(|| Error::invalid(format!("the attribute {} has no column", quote(key))))
        })?;
        let is_text = attribute.is_none() || matches!(column.kind, ColumnType::Text | ColumnType::Uuid);
        let test = match (operator, value) {
            (Operator::IsSet, _) => Some(format!("({} IS NOT NULL)", self.name(column))),
            (Operator::In, Value::Array(values)) => Some(self.is_among(column, values)),
            (_, Value::String(text)) if is_text => self.compare_text(column, *operator, text),
            _ => self.compare_magnitude(column, *operator, value),
        };
        test.ok_or_else(|| {
            Error::invalid(format!(
                "the column {} cannot be compared with {}",
                quote(&column.path),
                quote(&value.to_string())
            ))
        })
    }

    /// SQLite takes a misspelt name in double quotes for a string, and one in backticks for the error that it is.
    fn name(&self, column: &Column) -> String {
        let mark = if self.dialect == Dialect::Postgres { "\"" } else { "`" };
        column
            .path
            .split('.')
            .map(|part| [mark, &part.replace(mark, &mark.repeat(2)), mark].concat())
            .collect::<Vec<_>>()
            .join(".")
    }

    /// SQLite has no uuids.
    fn kind(&self, column: &Column) -> ColumnType {
        if (self.dialect, column.kind) == (Dialect::Sqlite, ColumnType::Uuid) {
            ColumnType::Text
        } else {
            column.kind
        }
    }

    fn parameter(&mut self, value: impl Into<Value>, postgres_type: &str) -> String {
        self.params.push(value.into());
        if self.dialect == Dialect::Postgres {
            format!("${}::{postgres_type}", self.params.len())
        } else {
            "?".to_owned()
        }
    }
}
