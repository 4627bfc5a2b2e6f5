//! A row filter as SQL. Every value is a parameter, and every name is quoted.
//!
//! A filter must select exactly the rows that a check allows, and a check sees a column as the driver
//! returns it. So `column` says how each type is read, whatever its collation, its padding or the session's
//! zone, and `text`, `number` and `time` compare what is read. An index can serve few of those expressions,
//! so a test also gets a plain one of the column, its *index hint*, which only narrows the search.
//!
//! A test of a NULL is unknown in SQL. Under AND and OR that is as good as false, so only NOT needs care.

mod column;
mod number;
mod text;
mod time;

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
        let mut writer =
            Writer { table: self, dialect, params: Vec::new(), is_negated: false, read: Vec::new() };
        let mut terms = vec![writer.filter(filter)?];
        if !is_bounded_by_ids(filter) {
            terms.push(writer.makes_a_name(&self.section, &self.id));
        }
        for column in &writer.read {
            terms.extend(
                writer
                    .holds_its_type(column)
                    .map(|test| format!("({} IS NULL OR {test})", writer.name(column))),
            );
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
    /// Whether the test being written stands under an odd number of NOTs, so that a row which it misses is
    /// selected. Nothing that may miss a row is written there.
    is_negated: bool,
    /// The columns besides the id that have been compared.
    read: Vec<&'a Column>,
}

const TRUE: &str = "(1 = 1)";
const FALSE: &str = "(1 = 0)";

/// Terms joined by OR, of which there may be none.
fn any_of(terms: &[String]) -> String {
    if terms.is_empty() { FALSE.to_owned() } else { chain(terms, " OR ") }
}

fn sign(operator: Operator) -> Option<&'static str> {
    match operator {
        Operator::Less => Some("<"),
        Operator::AtMost => Some("<="),
        Operator::Greater => Some(">"),
        Operator::AtLeast => Some(">="),
        _ => None,
    }
}

/// The sign for a comparison with a bound that was rounded down to what the column can hold.
fn sign_after_rounding(operator: Operator, is_exact: bool) -> Option<&'static str> {
    sign(match operator {
        Operator::Less if !is_exact => Operator::AtMost,
        Operator::AtLeast if !is_exact => Operator::Greater,
        same => same,
    })
}

fn valid_ids<'n>(section: &str, ids: &'n [Name]) -> impl Iterator<Item = &'n Name> {
    ids.iter().filter(move |id| crate::model::name::validate(&format!("{section}:{id}")).is_ok())
}

impl<'a> Writer<'a> {
    fn filter(&mut self, filter: &RowFilter) -> Result<String, Error> {
        let table = self.table;
        let values =
            |section, ids| valid_ids(section, ids).map(|id| id.as_str().into()).collect::<Vec<Value>>();
        match filter {
            RowFilter::Always => Ok(TRUE.to_owned()),
            RowFilter::Never => Ok(FALSE.to_owned()),
            RowFilter::IdIn(ids) => Ok(self.is_among(&table.id, &values(&table.section, ids))),
            RowFilter::ParentIn(ids) => {
                let (section, column) = self.parent()?;
                Ok(self.is_among(column, &values(section, ids)))
            }
            RowFilter::Compare(comparison) => self.compare(comparison),
            RowFilter::And(terms) if terms.is_empty() => Ok(TRUE.to_owned()),
            RowFilter::And(terms) => {
                let terms = terms.iter().map(|term| self.filter(term)).collect::<Result<Vec<_>, _>>()?;
                Ok(chain(&terms, " AND "))
            }
            RowFilter::Or(terms) => self.any(terms),
            RowFilter::Not(term) => {
                self.is_negated = !self.is_negated;
                let term = self.filter(term)?;
                self.is_negated = !self.is_negated;
                Ok(format!("({term} IS NOT TRUE)"))
            }
        }
    }

    /// Under NOT, where no index helps, the terms that pair one id with some parents become one list.
    fn any(&mut self, terms: &[RowFilter]) -> Result<String, Error> {
        let mut written = Vec::new();
        let mut pairs = Vec::new();
        for term in terms {
            match term.as_id_with_parents().filter(|_| self.is_negated) {
                Some((id, parents)) => {
                    let (section, _) = self.parent()?;
                    pairs.extend(valid_ids(section, parents).map(|parent| (id, parent)));
                }
                None => written.push(self.filter(term)?),
            }
        }
        if !pairs.is_empty() {
            let (_, parent) = self.parent()?;
            written.push(self.pair_is_among(&self.table.id, parent, &pairs));
        }
        Ok(any_of(&written))
    }

    fn parent(&mut self) -> Result<(&'a Name, &'a Column), Error> {
        let (section, column) =
            self.table.parent.as_ref().ok_or_else(|| Error::invalid("the table has no parent column"))?;
        self.note_read(column);
        Ok((section, column))
    }

    fn note_read(&mut self, column: &'a Column) {
        if !self.read.contains(&column) {
            self.read.push(column);
        }
    }

    fn compare(&mut self, Comparison { attribute, operator, value }: &Comparison) -> Result<String, Error> {
        let table = self.table;
        let mut column = &table.id;
        if let Some(key) = attribute {
            column = table
                .attributes
                .get(key)
                .ok_or_else(|| Error::invalid(format!("the attribute {} has no column", quote(key))))?;
            self.note_read(column);
        }
        let is_text = attribute.is_none() || matches!(column.kind, ColumnType::Text | ColumnType::Uuid);
        let test = match (operator, value) {
            (Operator::IsSet, _) => Some(format!("({} IS NOT NULL)", self.name(column))),
            (Operator::In, Value::Array(values)) => Some(self.is_among(column, values)),
            (_, Value::String(text)) if is_text => self.compare_text(column, *operator, text),
            (_, Value::String(time)) if column.kind.is_time() => self.compare_time(column, *operator, time),
            (_, Value::Number(number)) => self.compare_number(column, *operator, number),
            _ => None,
        };
        test.ok_or_else(|| {
            Error::invalid(format!(
                "the column {} cannot be compared with {}",
                quote(&column.path),
                quote(&value.to_string())
            ))
        })
    }

    /// A value that such a column cannot hold matches no row.
    fn is_among(&mut self, column: &Column, values: &[Value]) -> String {
        let texts: Vec<&str> = values.iter().filter_map(Value::as_str).collect();
        match column.kind {
            ColumnType::Text => self.text_is_among(column, &texts),
            ColumnType::Uuid => self.uuid_is_among(column, &texts),
            ColumnType::Integer => self.integer_is_among(column, values),
            ColumnType::Number => self.number_is_among(column, values),
            ColumnType::Timestamp | ColumnType::DateTime | ColumnType::TimestampTz => {
                self.time_is_among(column, &texts)
            }
            ColumnType::Bool => {
                let test =
                    |truth| format!("({} IS {})", self.name(column), if truth { "TRUE" } else { "FALSE" });
                any_of(&values.iter().filter_map(Value::as_bool).map(test).collect::<Vec<_>>())
            }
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

    /// MySQL uses an index for a list of parameters, and seldom for a JSON table, which is one parameter.
    fn has_room_to_list(&self, count: usize) -> bool {
        count <= 1000 && self.params.len() < MOST_PARAMETERS / 2
    }

    /// The items of a JSON list, as a subquery of MySQL's. `select` is an expression of `item`.
    fn json_table(&mut self, items: Vec<Value>, item_type: &str, select: &str) -> String {
        let list = self.parameter(Value::from(items).to_string(), "");
        format!(
            "SELECT {select} FROM JSON_TABLE({list}, '$[*]' COLUMNS (item {item_type} PATH '$')) AS items"
        )
    }
}
