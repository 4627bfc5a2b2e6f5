//! A column that is not NULL, against a value that is known.

use std::cmp::Ordering;

use serde_json::Value as Json;

use super::super::value::Value;
use super::{Cases, Partial, Symbol, Truth, just};
use crate::model::attributes::FIRST_INEXACT;
use crate::model::table::ColumnType;
use crate::{Name, Operator, RowFilter};

#[derive(Clone)]
pub(super) struct Term {
    /// `None` for the id.
    attribute: Option<String>,
    form: Form,
    /// Text that goes before the column's own.
    start: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Text,
    Number,
    Integer,
    /// An integer after `string(…)`.
    Digits,
    /// A check is given a time as text, in a spelling that the database does not know.
    TimeAsText,
    Time,
}

impl Term {
    pub(super) fn id(start: String) -> Self {
        Self { attribute: None, form: Form::Text, start }
    }

    /// The rows that have it, and what it is for them.
    pub(super) fn attribute<'a>(key: &str, kind: ColumnType) -> (RowFilter, Cases<'a>) {
        let form = match kind {
            ColumnType::Integer => Form::Integer,
            ColumnType::Number => Form::Number,
            ColumnType::Timestamp | ColumnType::DateTime | ColumnType::TimestampTz => Form::TimeAsText,
            ColumnType::Text | ColumnType::Uuid | ColumnType::Bool => Form::Text,
        };
        let term = Self { attribute: Some(key.to_owned()), form, start: String::new() };
        let is_set = term.compare(Operator::IsSet, Json::Null);
        let cases = match kind {
            ColumnType::Bool => [true, false]
                .map(|it| (term.compare(Operator::In, [it]), Symbol::Known(Value::Bool(it))))
                .into(),
            _ => vec![(is_set.clone(), Symbol::Column(term))],
        };
        (is_set, cases)
    }

    /// `None` for the id.
    pub(super) fn key(&self) -> Option<&str> {
        self.attribute.as_deref()
    }

    fn compare(&self, operator: Operator, value: impl Into<Json>) -> RowFilter {
        RowFilter::compare(self.attribute.clone(), operator, value.into())
    }

    /// A larger number fails whatever uses it.
    fn is_exact(&self) -> RowFilter {
        self.compare(Operator::Greater, -FIRST_INEXACT) & self.compare(Operator::Less, FIRST_INEXACT)
    }

    fn unsaid(&self, what: &str) -> String {
        format!(
            "{what} {self}{}",
            if self.form == Form::TimeAsText { " as text, rather than in timestamp(…)" } else { "" }
        )
    }

    pub(super) fn after<'a>(&self, start: &str) -> Partial<'a> {
        match self.form {
            Form::Text | Form::Digits => {
                just(Symbol::Column(Self { start: [start, &self.start].concat(), ..self.clone() }))
            }
            _ => Err(self.unsaid("adding text to")),
        }
    }

    pub(super) fn convert<'a>(&self, function: &str) -> Partial<'a> {
        let (rows, form) = match (function, self.form) {
            (cel::common::ast::operators::LOGICAL_NOT, _) => return Ok(Vec::new()),
            ("timestamp", Form::TimeAsText | Form::Time) => (RowFilter::Always, Form::Time),
            ("string", Form::Text | Form::Digits) => (RowFilter::Always, self.form),
            ("string", Form::Integer) => (self.is_exact(), Form::Digits),
            ("int" | "double", Form::Integer) | ("double", Form::Number) => (self.is_exact(), self.form),
            _ => return Err(self.unsaid(&format!("{} of", function.trim_end_matches('_')))),
        };
        Ok(vec![(rows, Symbol::Column(Self { form, ..self.clone() }))])
    }

    pub(super) fn is_among<'v>(&self, values: impl Iterator<Item = Value<'v>>) -> Result<Truth, String> {
        let mut listed = Vec::new();
        let mut has_numbers = false;
        let mut is_cut_short = false;
        for value in values {
            let own_part = if let Value::Text(text) = &value { text.strip_prefix(&self.start) } else { None };
            match (self.form, &value) {
                (Form::Number | Form::Integer, Value::Inexact) => {
                    is_cut_short = true;
                    break;
                }
                (Form::Number | Form::Integer, _) => {
                    has_numbers |= value.shape().is_number();
                    listed.extend(value.as_double().filter(|it| it.abs() < FIRST_INEXACT).map(Json::from));
                }
                (Form::Text, _) => listed.extend(own_part.map(Json::from)),
                (Form::Digits, _) => listed.extend(
                    own_part
                        .and_then(|text| text.parse::<i64>().ok().filter(|it| it.to_string() == text))
                        .map(Json::from),
                ),
                (Form::Time, Value::Time(time)) => listed.push(format!("{time}Z").into()),
                (Form::TimeAsText, Value::Text(_)) => return Err(self.unsaid("comparing")),
                _ => {}
            }
        }
        let is_true = match &self.attribute {
            None => RowFilter::listed(
                RowFilter::IdIn,
                listed.iter().filter_map(Json::as_str).map(Name::from).collect(),
            ),
            Some(_) if listed.is_empty() => RowFilter::Never,
            Some(_) => self.compare(Operator::In, listed),
        };
        let is_compared = if has_numbers { self.is_exact() } else { RowFilter::Always };
        Ok(Truth { is_false: !is_true.clone() & is_compared & RowFilter::when(!is_cut_short), is_true })
    }

    pub(super) fn order(
        &self,
        accepts: &dyn Fn(Ordering) -> bool,
        value: &Value<'_>,
    ) -> Result<Truth, String> {
        let (bound, rows) = match (self.form, value, value.as_double()) {
            (Form::Number | Form::Integer, _, Some(number)) if !number.is_nan() => {
                (Json::from(number.clamp(-FIRST_INEXACT, FIRST_INEXACT)), self.is_exact())
            }
            (Form::Time, Value::Time(time), _) => (format!("{time}Z").into(), RowFilter::Always),
            (Form::Text, Value::Text(text), _) => match text.strip_prefix(&self.start) {
                Some(rest) => (rest.into(), RowFilter::Always),
                None => return Ok(Truth::of(RowFilter::when(accepts(self.start.as_str().cmp(text))))),
            },
            (Form::Digits | Form::TimeAsText, Value::Text(_), _) => return Err(self.unsaid("ordering")),
            _ => return Ok(Truth::UNKNOWN),
        };
        let is_below = accepts(Ordering::Less);
        let [below, above] = if is_below == accepts(Ordering::Equal) {
            [Operator::AtMost, Operator::Greater]
        } else {
            [Operator::Less, Operator::AtLeast]
        };
        let [is_true, is_false] =
            [below, above].map(|operator| self.compare(operator, bound.clone()) & rows.clone());
        Ok(Truth { is_true, is_false }.flipped_if(!is_below))
    }

    pub(super) fn search(&self, function: &str, part: &Value<'_>) -> Result<Truth, String> {
        let operator = match function {
            "startsWith" => Operator::StartsWith,
            "endsWith" => Operator::EndsWith,
            "contains" => Operator::Contains,
            _ => return Err(self.unsaid(&format!("{function} on"))),
        };
        let part = match (self.form, part) {
            (Form::Text, Value::Text(part)) => &**part,
            (Form::Digits | Form::TimeAsText, _) => return Err(self.unsaid(&format!("{function} on"))),
            _ => return Ok(Truth::UNKNOWN),
        };
        let may_straddle = self.start.chars().next_back().is_some_and(|last| part.contains(last));
        let find =
            |part: &str| if part.is_empty() { RowFilter::Always } else { self.compare(operator, part) };
        Ok(Truth::of(match operator {
            Operator::StartsWith => {
                part.strip_prefix(&self.start).map_or(RowFilter::when(self.start.starts_with(part)), find)
            }
            Operator::Contains if self.start.contains(part) => RowFilter::Always,
            _ if may_straddle => return Err(self.unsaid(&format!("{function} across the start of"))),
            _ => find(part),
        }))
    }
}

impl std::fmt::Display for Term {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.attribute {
            Some(key) => write!(f, "the column of resource.attributes.{}", crate::printable(key)),
            None => f.write_str("the resource's id"),
        }
    }
}
