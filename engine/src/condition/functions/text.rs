//! Strings. Positions count code points.

use super::super::inputs::{Failure, fail};
use super::super::types::Shape::{Bool, Int, List, Text};
use super::super::value::{Budget, Evaluated, Value};
use super::{Args, Overload, form};

#[rustfmt::skip]
pub(super) const FORMS: &[Overload] = &[
    form(1, "contains", &[Text, Text], Bool, |args, _| Ok(Value::Bool(args.text(0).contains(args.text(1))))),
    form(1, "startsWith", &[Text, Text], Bool, |args, _| Ok(Value::Bool(args.text(0).starts_with(args.text(1))))),
    form(1, "endsWith", &[Text, Text], Bool, |args, _| Ok(Value::Bool(args.text(0).ends_with(args.text(1))))),
    form(1, "lowerAscii", &[Text], Text, |args, _| Ok(Value::owned(args.text(0).to_ascii_lowercase()))),
    form(1, "upperAscii", &[Text], Text, |args, _| Ok(Value::owned(args.text(0).to_ascii_uppercase()))),
    form(2, "trim", &[Text], Text, |args, _| Ok(Value::owned(args.text(0).trim()))),
    form(2, "reverse", &[Text], Text, |args, _| Ok(Value::owned(args.text(0).chars().rev().collect::<String>()))),
    form(2, "charAt", &[Text, Int], Text, char_at),
    form(2, "indexOf", &[Text, Text], Int, index_of),
    form(2, "indexOf", &[Text, Text, Int], Int, index_of),
    form(2, "lastIndexOf", &[Text, Text], Int, last_index_of),
    form(2, "lastIndexOf", &[Text, Text, Int], Int, last_index_of),
    form(2, "substring", &[Text, Int], Text, substring),
    form(2, "substring", &[Text, Int, Int], Text, substring),
    form(2, "replace", &[Text, Text, Text], Text, replace),
    form(2, "replace", &[Text, Text, Text, Int], Text, replace),
    form(2, "split", &[Text, Text], List, split),
    form(2, "split", &[Text, Text, Int], List, split),
    form(2, "join", &[List], Text, join),
    form(2, "join", &[List, Text], Text, join),
];

/// The byte at which an operand's position lies, if the operand is given. The end is a position too.
fn offset(args: Args<'_, '_>, index: usize) -> Result<Option<usize>, Failure> {
    let text = args.text(0);
    let mut offsets = text.char_indices().map(|(offset, _)| offset).chain([text.len()]);
    args.int(index)
        .map(|position| args.or_fail(position.try_into().ok().and_then(|position| offsets.nth(position))))
        .transpose()
}

fn position<'a>(text: &str, offset: Option<usize>) -> Value<'a> {
    Value::Int(offset.map_or(-1, |offset| text[..offset].chars().count() as i64))
}

/// A negative limit is none.
fn limit(args: Args<'_, '_>, index: usize) -> usize {
    args.int(index).and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}

fn char_at<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    Ok(Value::owned(args.text(0)[offset(args, 1)?.unwrap_or(0)..].chars().take(1).collect::<String>()))
}

fn index_of<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    let text = args.text(0);
    let start = offset(args, 2)?.unwrap_or(0);
    Ok(position(text, text[start..].find(args.text(1)).map(|found| start + found)))
}

fn last_index_of<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    let text = args.text(0);
    let part = args.text(1);
    let end = offset(args, 2)?.map_or(text.len(), |start| start + part.len());
    let end = (0..=end.min(text.len())).rfind(|end| text.is_char_boundary(*end)).unwrap_or(0);
    Ok(position(text, text[..end].rfind(part)))
}

fn substring<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    let text = args.text(0);
    args.or_fail(
        text.get(offset(args, 1)?.unwrap_or(0)..offset(args, 2)?.unwrap_or(text.len())).map(Value::owned),
    )
}

fn replace<'a>(args: Args<'_, 'a>, budget: &mut Budget<'_>) -> Evaluated<'a> {
    let [text, old, new] = [0, 1, 2].map(|index| args.text(index));
    let limit = limit(args, 3);
    for _ in text.matches(old).take(limit) {
        budget.spend(1 + new.len() as u64 / 16)?;
    }
    Ok(Value::owned(text.replacen(old, new, limit)))
}

fn split<'a>(args: Args<'_, 'a>, budget: &mut Budget<'_>) -> Evaluated<'a> {
    let mut rest = Some(args.text(0));
    let separator = args.text(1);
    let limit = limit(args, 2);
    let mut parts = Vec::new();
    while let Some(text) =
        rest.take().filter(|text| parts.len() < limit && !(text.is_empty() && separator.is_empty()))
    {
        budget.spend(1)?;
        let cut = match separator {
            _ if parts.len() + 1 == limit => None,
            "" => text.chars().next().map(|first| text.split_at(first.len_utf8())),
            _ => text.split_once(separator),
        };
        parts.push(Value::owned(cut.map_or(text, |(part, _)| part)));
        rest = cut.map(|(_, rest)| rest);
    }
    Ok(Value::list(parts))
}

fn join<'a>(args: Args<'_, 'a>, budget: &mut Budget<'_>) -> Evaluated<'a> {
    let mut joined = String::new();
    for (index, item) in args.list(0).iter().enumerate() {
        let Value::Text(text) = item else {
            return fail(format!("join does not apply to an item of {}", item.type_name()));
        };
        let separator = if index == 0 { "" } else { args.text(1) };
        budget.spend(1 + (separator.len() + text.len()) as u64 / 16)?;
        joined.extend([separator, &text]);
    }
    Ok(Value::owned(joined))
}
