//! Without a model, whatever only a cleverer one would explain is refused rather than taken for plain.

use gacl_engine::Kind;

use super::table::Table;

const ADVICE: &str = "give its model with --model";

pub(super) fn require_plain(kind: Kind, name: &str) -> Result<(), String> {
    if kind == Kind::Action && ["allow", "deny"].contains(&name) {
        return Err(format!("{name:?} stands where the action belongs, so a field is missing"));
    }
    let is_address_range =
        name.split_once('/').is_some_and(|(address, _)| address.parse::<std::net::IpAddr>().is_ok());
    let is_expression =
        name.match_indices("r.sub").any(|(offset, _)| !name[..offset].ends_with(char::is_alphanumeric));
    // People and services have such names as `auth0|5f7c` and `helper[bot]`.
    let has_marks =
        name.contains(['*', '{', '^']) || (kind != Kind::Subject && name.contains(['(', '|', '$', '[']));
    if is_address_range
        || is_expression
        || has_marks
        || ["/:", ".+", "\\."].iter().any(|mark| name.contains(mark))
    {
        return Err(format!(
            "{name:?} looks like a pattern or an expression; if it is a plain name, {ADVICE}"
        ));
    }
    Ok(())
}

/// A group that rules name only on another side shows that its `g` groups that side.
pub(super) fn require_fit(table: &Table) -> Result<(), String> {
    for ((kind, _), (_, links)) in &table.names {
        for (line, group) in links.iter().filter(|(_, group)| !table.is_listed(*kind, group)) {
            if let Some(other) = [Kind::Subject, Kind::Resource, Kind::Action]
                .into_iter()
                .find(|other| table.is_listed(*other, group))
            {
                return Err(format!(
                    "line {line}: {group:?} is taken for a group of {kind}s, but rules have it as their {other}; {ADVICE}"
                ));
            }
        }
    }
    Ok(())
}
