//! Signs, sizes, conversions, optionals, sets and extremes.

use std::cmp::Ordering;

use cel::common::ast::operators as ops;

use super::super::inputs::{Failure, fail};
use super::super::types::Shape::{
    Bool, Cidr, Double, Duration, Dyn, Int, Ip, List, Map, Optional, Text, Time,
};
use super::super::value::{self, Budget, Evaluated, Value, order};
use super::{Args, Overload, form, time};

#[rustfmt::skip]
pub(super) const FORMS: &[Overload] = &[
    form(1, ops::LOGICAL_NOT, &[Bool], Bool, |args, _| Ok(Value::Bool(!args.first().into_bool()?))),
    form(1, ops::NEGATE, &[Int], Int, |args, _| args.or_fail(args.int(0).and_then(i64::checked_neg).map(Value::Int))),
    form(1, ops::NEGATE, &[Double], Double, |args, _| args.or_fail(args.first().as_double().map(|it| Value::Double(-it)))),
    form(1, "size", &[Text], Int, size),
    form(1, "size", &[List], Int, size),
    form(1, "size", &[Map], Int, size),
    form(2, "bool", &[Bool], Bool, to_bool),
    form(2, "bool", &[Text], Bool, to_bool),
    form(1, "int", &[Int], Int, to_int),
    form(1, "int", &[Double], Int, to_int),
    form(1, "int", &[Text], Int, to_int),
    form(1, "int", &[Time], Int, to_int),
    form(1, "double", &[Int], Double, to_double),
    form(1, "double", &[Double], Double, to_double),
    form(1, "double", &[Text], Double, to_double),
    form(1, "string", &[Text], Text, to_text),
    form(1, "string", &[Bool], Text, to_text),
    form(1, "string", &[Int], Text, to_text),
    form(1, "string", &[Double], Text, to_text),
    form(1, "string", &[Time], Text, to_text),
    form(2, "string", &[Duration], Text, to_text),
    form(2, "string", &[Ip], Text, to_text),
    form(2, "string", &[Cidr], Text, to_text),
    form(2, "optional.none", &[], Optional, |_, _| Ok(Value::optional(None))),
    form(2, "optional.of", &[Dyn], Optional, |args, _| Ok(Value::optional(Some(args.first())))),
    form(2, "optional.ofNonZeroValue", &[Dyn], Optional, of_non_zero),
    form(2, "hasValue", &[Optional], Bool, |args, _| Ok(Value::Bool(args.first().into_optional()?.is_some()))),
    form(2, "value", &[Optional], Dyn, |args, _| args.first().into_optional()?.map_or_else(|| fail("the optional has no value"), Ok)),
    form(2, "sets.contains", &[List, List], Bool, |args, budget| includes(args, [0, 1], budget).map(Value::Bool)),
    form(2, "sets.equivalent", &[List, List], Bool, |args, budget| Ok(Value::Bool(includes(args, [0, 1], budget)? && includes(args, [1, 0], budget)?))),
    form(2, "sets.intersects", &[List, List], Bool, intersects),
    form(2, "math.greatest", &[List], Dyn, |args, budget| extreme(args, Ordering::Greater, budget)),
    form(2, "math.greatest", &[Double], Dyn, |args, _| Ok(args.first())),
    form(2, "math.greatest", &[Int], Dyn, |args, _| Ok(args.first())),
    form(2, "math.least", &[Double], Dyn, |args, _| Ok(args.first())),
    form(2, "math.least", &[Int], Dyn, |args, _| Ok(args.first())),
    form(2, "math.least", &[List], Dyn, |args, budget| extreme(args, Ordering::Less, budget)),
];

fn size<'a>(args: Args<'_, 'a>, budget: &mut Budget<'_>) -> Evaluated<'a> {
    Ok(Value::Int(match args.first() {
        Value::List(list) => list.len(),
        Value::Map(map) => map.keys(budget)?.len(),
        _ => args.text(0).chars().count(),
    } as i64))
}

fn to_bool<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    args.or_fail(match (args.first(), args.text(0)) {
        (same @ Value::Bool(_), _) => Some(same),
        (_, "1" | "t" | "T" | "true" | "True" | "TRUE") => Some(Value::Bool(true)),
        (_, "0" | "f" | "F" | "false" | "False" | "FALSE") => Some(Value::Bool(false)),
        _ => None,
    })
}

fn to_int<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    let int = match args.first() {
        Value::Int(value) => Some(value),
        Value::Double(value) => (value.abs() < i64::MAX as f64).then_some(value as i64),
        Value::Time(time) => Some(time::unix_seconds(time)),
        _ => args.text(0).parse().ok(),
    };
    args.or_fail(int.map(Value::Int))
}

fn to_double<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    let text = args.text(0);
    let read = || {
        text.parse().ok().filter(|it: &f64| it.is_finite() || !text.contains(|c: char| c.is_ascii_digit()))
    };
    args.or_fail(args.first().as_double().or_else(read).map(Value::Double))
}

fn to_text<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    Ok(Value::owned(match args.first() {
        Value::Bool(value) => value.to_string(),
        Value::Int(value) => value.to_string(),
        Value::Double(value) if value.is_infinite() => if value > 0.0 { "+Inf" } else { "-Inf" }.to_owned(),
        Value::Double(value) => value.to_string(),
        Value::Time(time) => format!("{time}Z"),
        Value::Duration(nanos) => time::duration_text(nanos),
        Value::Ip(address) => address.to_string(),
        Value::Cidr(address, length) => format!("{address}/{length}"),
        same => return Ok(same),
    }))
}

fn of_non_zero<'a>(args: Args<'_, 'a>, budget: &mut Budget<'_>) -> Evaluated<'a> {
    let is_zero = match args.first() {
        Value::Null | Value::Bool(false) | Value::Duration(0) => true,
        Value::Time(time) => time == time::FIRST,
        Value::Text(_) | Value::List(_) | Value::Map(_) => size(args, budget)?.as_int() == Some(0),
        other => other.as_double() == Some(0.0),
    };
    Ok(Value::optional((!is_zero).then(|| args.first())))
}

fn includes(args: Args<'_, '_>, lists: [usize; 2], budget: &mut Budget<'_>) -> Result<bool, Failure> {
    let [whole, part] = lists.map(|index| args.list(index));
    value::all(part.iter(), |item| whole.contains(&item, budget))
}

fn intersects<'a>(args: Args<'_, 'a>, budget: &mut Budget<'_>) -> Evaluated<'a> {
    let other = args.list(1);
    budget.spend(args.list(0).len() as u64)?;
    Ok(Value::Bool(!value::all(args.list(0).iter(), |item| Ok(!other.contains(&item, budget)?))?))
}

fn extreme<'a>(args: Args<'_, 'a>, better: Ordering, budget: &mut Budget<'_>) -> Evaluated<'a> {
    let mut best = None;
    for item in args.list(0).iter() {
        budget.spend(1)?;
        match order(&item, best.as_ref().unwrap_or(&item), budget)?.filter(|_| item.shape().is_number()) {
            None => return fail(format!("{} does not apply to this {}", args.name, item.type_name())),
            Some(ordering) if ordering == better || best.is_none() => best = Some(item),
            Some(_) => {}
        }
    }
    best.map_or_else(|| fail(format!("{} needs at least one number", args.name)), Ok)
}
