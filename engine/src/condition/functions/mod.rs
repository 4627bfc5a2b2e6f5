//! The functions that a condition may call. A method's receiver is its first operand.

mod basic;
mod network;
mod text;
pub(super) mod time;

use super::inputs::{Failure, fail};
use super::types::Shape;
use super::value::{Budget, Evaluated, List, Value};

/// One form of a function.
pub(super) struct Overload {
    pub(super) name: &'static str,
    pub(super) takes: &'static [Shape],
    pub(super) gives: Shape,
    /// The feature level that has it.
    pub(super) level: u32,
    body: Body,
}

type Body = for<'a> fn(Args<'_, 'a>, &mut Budget<'_>) -> Evaluated<'a>;

const fn form(level: u32, name: &'static str, takes: &'static [Shape], gives: Shape, body: Body) -> Overload {
    Overload { name, takes, gives, level, body }
}

pub(super) fn all() -> impl Iterator<Item = &'static Overload> {
    [basic::FORMS, text::FORMS, time::FORMS, network::FORMS].into_iter().flatten()
}

/// The forms that a call may turn out to be.
pub(super) struct Function {
    pub(super) name: &'static str,
    pub(super) forms: Vec<&'static Overload>,
}

impl Function {
    pub(super) fn call<'a>(&self, args: &[Value<'a>], budget: &mut Budget<'_>) -> Evaluated<'a> {
        for arg in args {
            match arg {
                Value::Text(text) => budget.spend_on_text(text)?,
                Value::Inexact if self.name != "optional.of" => return super::value::inexact(),
                _ => {}
            }
        }
        let fits = |is_it: fn(&Value<'_>, Shape) -> bool| {
            self.forms
                .iter()
                .find(|form| args.iter().zip(form.takes).all(|(arg, wanted)| is_it(arg, *wanted)))
        };
        // JSON has only doubles, so a whole one serves as an int.
        let form = fits(|arg, wanted| arg.shape().fits(wanted)).or_else(|| {
            fits(|arg, wanted| arg.shape().fits(wanted) || (wanted == Shape::Int && arg.as_int().is_some()))
        });
        match form {
            Some(form) => (form.body)(Args { name: self.name, values: args }, budget),
            None => fail(does_not_apply(self.name, args.iter().map(Value::type_name))),
        }
    }
}

pub(super) fn does_not_apply(name: &str, types: impl Iterator<Item = impl ToString>) -> String {
    let types: Vec<String> = types.map(|it| it.to_string()).collect();
    format!(
        "{} does not apply to {}",
        name.trim_end_matches('_'),
        if types.is_empty() { "nothing".to_owned() } else { types.join(" and ") }
    )
}

/// Operands that have the shapes of their form.
#[derive(Clone, Copy)]
struct Args<'v, 'a> {
    name: &'static str,
    values: &'v [Value<'a>],
}

impl<'v, 'a> Args<'v, 'a> {
    fn first(self) -> Value<'a> {
        self.values.first().cloned().unwrap_or(Value::Null)
    }

    /// Empty if it was left out.
    fn text(self, index: usize) -> &'v str {
        if let Some(Value::Text(text)) = self.values.get(index) { text } else { "" }
    }

    fn int(self, index: usize) -> Option<i64> {
        self.values.get(index)?.as_int()
    }

    fn list(self, index: usize) -> List<'a> {
        if let Some(Value::List(list)) = self.values.get(index) { list.clone() } else { List::Json(&[]) }
    }

    fn or_fail<T>(self, result: Option<T>) -> Result<T, Failure> {
        match (result, self.values.last()) {
            (Some(value), _) => Ok(value),
            (None, Some(Value::Text(text))) => {
                fail(format!("{} cannot read {}", self.name, crate::base::text::quote(text)))
            }
            (None, _) => fail(format!("{} is out of range", self.name.trim_end_matches('_'))),
        }
    }
}
