//! Tests of integers and of other numbers.

use serde_json::{Number, Value};

use super::{Dialect, FALSE, Writer, chain, sign, sign_after_rounding};
use crate::model::attributes::{FIRST_INEXACT, as_double};
use crate::model::table::ColumnType;
use crate::{Column, Operator};

/// A whole number, by how it has to travel.
#[derive(Clone, Copy)]
enum Integer<'a> {
    Small(i64),
    /// As text, since JavaScript and `google.protobuf.Value` would round it.
    Large(i64),
    /// Past `i64`, as an unsigned or a decimal column can hold.
    Wide(&'a str),
}

impl<'a> Integer<'a> {
    fn new(number: i64) -> Self {
        if number.unsigned_abs() < FIRST_INEXACT as u64 { Self::Small(number) } else { Self::Large(number) }
    }

    /// From a whole number, or from an id in the one spelling that a check sees.
    fn read(value: &'a Value) -> Option<Self> {
        /// MySQL's longest decimal.
        const MOST_DIGITS: usize = 65;
        let Value::String(text) = value else {
            return value
                .as_f64()
                .filter(|number| number.fract() == 0.0)
                .map(|number| Self::new(number as i64));
        };
        if let Ok(number) = text.parse::<i64>() {
            return (number.to_string() == *text).then(|| Self::new(number));
        }
        let digits = text.strip_prefix('-').unwrap_or(text);
        let is_decimal = digits.bytes().all(|byte| byte.is_ascii_digit()) && !digits.starts_with('0');
        (is_decimal && (1..=MOST_DIGITS).contains(&digits.len())).then_some(Self::Wide(text))
    }

    fn as_text(self) -> Value {
        match self {
            Self::Small(number) | Self::Large(number) => number.to_string().into(),
            Self::Wide(digits) => digits.into(),
        }
    }

    /// For the text of a JSON list, which nothing rounds.
    fn as_json(self) -> Value {
        match self {
            Self::Small(number) | Self::Large(number) => number.into(),
            Self::Wide(digits) => digits.into(),
        }
    }
}

impl Writer<'_> {
    fn integer_parameter(&mut self, integer: Integer<'_>) -> String {
        if let Integer::Small(number) = integer {
            return self.parameter(number, "bigint");
        }
        // By way of text, since some drivers take nothing but a number for a `bigint`.
        let text = self.parameter(integer.as_text(), "text::bigint");
        match (self.dialect, integer) {
            (Dialect::Postgres, _) => text,
            (Dialect::Sqlite, _) => format!("CAST({text} AS INTEGER)"),
            (Dialect::Mysql, Integer::Wide(_)) => format!("CAST({text} AS DECIMAL(65, 0))"),
            (Dialect::Mysql, _) => format!("CAST({text} AS SIGNED)"),
        }
    }

    /// As the database prints it, which is what most drivers read. Compared directly, the 0.1 of a `real`
    /// would be widened to 0.10000000149.
    fn as_double(&self, column: &Column) -> String {
        let name = self.name(column);
        match self.dialect {
            Dialect::Sqlite => name,
            Dialect::Postgres => format!("{name}::text::float8"),
            Dialect::Mysql => format!("(CAST({name} AS CHAR) + 0e0)"),
        }
    }

    pub(super) fn compare_number(
        &mut self,
        column: &Column,
        operator: Operator,
        bound: &Number,
    ) -> Option<String> {
        match column.kind {
            ColumnType::Integer => {
                let bound = as_double(bound);
                let sign = sign_after_rounding(operator, bound.fract() == 0.0)?;
                let floor = self.integer_parameter(Integer::new(bound.floor() as i64));
                Some(format!("({} {sign} {floor})", self.name(column)))
            }
            ColumnType::Number => {
                let sign = sign(operator)?;
                let value = as_double(bound);
                let mut terms = if sign.starts_with('<') {
                    self.number_hint(column, None, Some(value))
                } else {
                    self.number_hint(column, Some(value), None)
                };
                terms.push(format!(
                    "({} {sign} {})",
                    self.as_double(column),
                    self.parameter(bound.clone(), "float8")
                ));
                Some(chain(&terms, " AND "))
            }
            _ => None,
        }
    }

    pub(super) fn integer_is_among(&mut self, column: &Column, values: &[Value]) -> String {
        let name = self.name(column);
        let is_wide = |integer: &Integer<'_>| matches!(integer, Integer::Wide(_));
        let mut integers: Vec<Integer<'_>> = values.iter().filter_map(Integer::read).collect();
        if self.dialect == Dialect::Sqlite {
            integers.retain(|integer| !is_wide(integer));
        }
        let has_wide = integers.iter().any(is_wide);
        let as_json = || integers.iter().map(|integer| integer.as_json()).collect::<Vec<_>>();
        match (self.dialect, &integers[..]) {
            (_, []) => FALSE.to_owned(),
            (Dialect::Sqlite, [only]) => format!("({name} = {})", self.integer_parameter(*only)),
            (Dialect::Sqlite, _) => self.is_in_json_each(&name, as_json()),
            (Dialect::Postgres, _) if integers.iter().all(|integer| matches!(integer, Integer::Small(_))) => {
                format!("({name} = ANY({}))", self.parameter(as_json(), "bigint[]"))
            }
            (Dialect::Postgres, _) => {
                let texts: Vec<Value> = integers.iter().map(|integer| integer.as_text()).collect();
                let cast = if has_wide { "text[]::numeric[]" } else { "text[]::bigint[]" };
                format!("({name} = ANY({}))", self.parameter(texts, cast))
            }
            (Dialect::Mysql, _) if self.has_room_to_list(integers.len()) => {
                let list: Vec<String> =
                    integers.iter().map(|integer| self.integer_parameter(*integer)).collect();
                format!("({name} IN ({}))", list.join(", "))
            }
            (Dialect::Mysql, _) => {
                let item_type = if has_wide { "DECIMAL(65, 0)" } else { "BIGINT" };
                format!("({name} IN ({}))", self.json_table(as_json(), item_type, "item"))
            }
        }
    }

    pub(super) fn number_is_among(&mut self, column: &Column, values: &[Value]) -> String {
        let own = self.as_double(column);
        let numbers: Vec<Value> = values.iter().filter(|value| value.is_number()).cloned().collect();
        if numbers.is_empty() {
            return FALSE.to_owned();
        }
        let doubles = || numbers.iter().filter_map(Value::as_f64);
        let mut terms = self.number_hint(column, doubles().reduce(f64::min), doubles().reduce(f64::max));
        terms.push(match self.dialect {
            Dialect::Sqlite => self.is_in_json_each(&own, numbers),
            Dialect::Postgres => format!("({own} = ANY({}))", self.parameter(numbers, "float8[]")),
            Dialect::Mysql => format!("({own} IN ({}))", self.json_table(numbers, "DOUBLE", "item")),
        });
        chain(&terms, " AND ")
    }

    /// Plain tests that an index can serve. They leave room for what printing a float to six digits changes.
    fn number_hint(&mut self, column: &Column, least: Option<f64>, most: Option<f64>) -> Vec<String> {
        let mut terms = Vec::new();
        if self.is_negated || self.dialect == Dialect::Sqlite {
            return terms;
        }
        for (bound, sign, direction) in [(least, ">=", -1.0), (most, "<=", 1.0)] {
            // To widen a huge bound could overflow.
            let Some(bound) = bound.filter(|bound| bound.abs() < 1e30) else { continue };
            let widened = bound + direction * (bound.abs() * 1e-4 + 1e-9);
            terms.push(format!("({} {sign} {})", self.name(column), self.parameter(widened, "float8")));
        }
        terms
    }

    fn is_in_json_each(&mut self, own: &str, items: Vec<Value>) -> String {
        format!(
            "({own} IN (SELECT value FROM json_each({})))",
            self.parameter(Value::from(items).to_string(), "")
        )
    }
}
