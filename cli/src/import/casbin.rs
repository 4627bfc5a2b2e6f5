//! Casbin's ACL and RBAC layouts: `p, sub, obj, act[, eft]`, `g, member, role` and `g2, obj, group`.
//!
//! The CSV does not say which model reads it, so anything that only a cleverer matcher would
//! understand is refused rather than taken for a plain name.

use std::collections::{BTreeMap, BTreeSet};

use gacl_engine::{Document, Entity, Kind, Policy, Record, Rule, Strategy, WriteOptions, decode_text};

use super::Report;

/// Casbin's role manager follows no more links than this.
const DEEPEST: usize = 10;
const MOST_FAULTS: usize = 20;

#[derive(Default)]
struct Table {
    /// Each name with the line that first has it, and its groups.
    names: BTreeMap<(Kind, String), (usize, Vec<String>)>,
    groups: BTreeSet<(Kind, String)>,
    rules: Vec<(usize, Rule)>,
}

pub fn import(bytes: &[u8], report: Report<'_>) -> Result<Policy, String> {
    let text = decode_text(bytes)
        .map_err(|error| format!("line {error}"))?
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let (mut table, mut faults, mut seen) = (Table::default(), Vec::new(), BTreeSet::new());
    for (number, line) in (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.starts_with('#')) {
        let read = fields(line)
            .and_then(|fields| if seen.insert(fields.clone()) { table.add(number, &fields) } else { Ok(()) });
        faults.extend(read.err().map(|fault| format!("line {number}: {fault}")));
    }
    if faults.is_empty() && table.rules.is_empty() {
        faults.push("there is no `p` line".to_owned());
    }
    if !faults.is_empty() {
        faults.truncate(MOST_FAULTS);
        return Err(faults.join("\n"));
    }
    report("assumed: names match exactly or through g and g2, and a deny overrides any allow".to_owned());
    table.into_policy()
}

/// Takes the delimiter from what follows the first field, since spreadsheets also write `;` and tabs.
fn fields(line: &str) -> Result<Vec<String>, String> {
    let delimiter = line.chars().find(|c| ",;\t|".contains(*c)).unwrap_or(',');
    let (mut fields, mut field, mut is_quoted) = (Vec::new(), String::new(), false);
    let mut chars = line.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if is_quoted && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' if is_quoted || field.trim().is_empty() => is_quoted = !is_quoted,
            _ if c == delimiter && !is_quoted => fields.push(std::mem::take(&mut field).trim().to_owned()),
            _ => field.push(c),
        }
    }
    if is_quoted {
        return Err("a quote is not closed".to_owned());
    }
    fields.push(field.trim().to_owned());
    // Spreadsheets capitalise a cell's first letter.
    fields[0].make_ascii_lowercase();
    while fields.last().is_some_and(String::is_empty) {
        fields.pop();
    }
    Ok(fields)
}

impl Table {
    fn add(&mut self, line: usize, fields: &[String]) -> Result<(), String> {
        match &fields.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [] | ["sep="] => Ok(()),
            [heading, ..] if ["ptype", "p_type"].iter().any(|known| heading.eq_ignore_ascii_case(known)) => Ok(()),
            ["p", subject, resource, action, effect @ ..] if matches!(effect, [] | ["allow" | "deny"]) => {
                [(Kind::Subject, subject), (Kind::Resource, resource), (Kind::Action, action)].into_iter().try_for_each(|(kind, name)| self.declare(line, kind, name).map(drop))?;
                let rule = if effect == ["deny"] { Rule::deny } else { Rule::allow };
                self.rules.push((line, rule(format!("p-{}", self.rules.len() + 1), [*action], [*subject]).on([*resource])));
                Ok(())
            }
            [side @ ("g" | "g2"), member, group] => {
                let kind = if *side == "g" { Kind::Subject } else { Kind::Resource };
                self.declare(line, kind, group)?;
                if member != group {
                    self.declare(line, kind, member)?.push((*group).to_owned());
                    self.groups.insert((kind, (*group).to_owned()));
                }
                Ok(())
            }
            ["p", ..] => Err("expected `p, subject, object, action`, and perhaps allow or deny; domains, priorities and rules as text cannot be imported".to_owned()),
            ["g" | "g2", ..] => Err("expected a member and its role; for domains, import each as a realm of its own".to_owned()),
            [other, ..] => Err(format!("a line starts with p, g or g2, not {other:?}")),
        }
    }

    fn declare(&mut self, line: usize, kind: Kind, name: &str) -> Result<&mut Vec<String>, String> {
        let is_address_range =
            name.split_once('/').is_some_and(|(address, _)| address.parse::<std::net::IpAddr>().is_ok());
        if kind == Kind::Action && ["allow", "deny"].contains(&name) {
            return Err(format!("{name:?} stands where the action belongs, so a field is missing"));
        }
        if is_address_range
            || name.contains(['*', '(', '|', '{', '^', '$', '['])
            || ["/:", "r.sub", ".+", "\\."].iter().any(|mark| name.contains(mark))
        {
            return Err(format!(
                "{name:?} looks like a pattern or an expression, which cannot be imported as a name"
            ));
        }
        Ok(&mut self.names.entry((kind, name.to_owned())).or_insert((line, Vec::new())).1)
    }

    fn into_policy(self) -> Result<Policy, String> {
        let (mut document, mut lines) = (Document::default(), Vec::new());
        document.settings.strategy = Some(Strategy::DenyOverrides);
        for (key @ (kind, name), (line, groups)) in &self.names {
            let mut entity = Entity::new(*kind, name).in_groups(groups);
            entity.is_group = self.groups.contains(key);
            document.records.push(Record::Entity(entity));
            lines.push(*line);
        }
        lines.extend(self.rules.iter().map(|(line, _)| *line));
        document.records.extend(self.rules.iter().map(|(_, rule)| Record::Rule(rule.clone())));
        let written = Policy::default().apply(document, &WriteOptions::default()).map_err(|error| {
            let line = |field: &str| {
                lines.get(field.strip_prefix("records[")?.split_once(']')?.0.parse::<usize>().ok()?)
            };
            let faults = error
                .faults()
                .iter()
                .map(|fault| format!("line {}: {}", line(&fault.field).unwrap_or(&1), fault.message));
            faults.collect::<BTreeSet<_>>().into_iter().collect::<Vec<_>>().join("\n")
        })?;
        self.require_shallow().map(|()| written.policy().clone())
    }

    /// Beyond Casbin's limit gacl would allow what Casbin does not.
    fn require_shallow(&self) -> Result<(), String> {
        for ((kind, name), (line, _)) in &self.names {
            let (mut seen, mut level) = (BTreeSet::new(), vec![name]);
            for _ in 0..DEEPEST {
                let groups = level.iter().flat_map(|member| &self.names[&(*kind, (*member).clone())].1);
                level = groups.filter(|group| seen.insert(*group)).collect();
            }
            if !level.is_empty() {
                return Err(format!(
                    "line {line}: {name:?} has roles {DEEPEST} or more links away, where Casbin stops following them"
                ));
            }
        }
        Ok(())
    }
}
