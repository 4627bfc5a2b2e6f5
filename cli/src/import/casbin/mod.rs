//! A Casbin policy, read by its model, or else taken for the usual one.

mod csv;
mod guess;
mod model;
mod table;

use std::collections::BTreeSet;

use gacl_engine::{Kind, Policy, Rule, decode_text};

pub use self::model::Model;
use self::model::{Effect, Field};
use self::table::Table;
use super::Report;

const MOST_FAULTS: usize = 20;

fn lines_of(bytes: &[u8]) -> Result<String, String> {
    Ok(decode_text(bytes).map_err(|error| format!("line {error}"))?.replace("\r\n", "\n").replace('\r', "\n"))
}

struct Reader<'a> {
    model: &'a Model,
    is_guessed: bool,
    domain: Option<&'a str>,
    domains: BTreeSet<String>,
    table: Table,
    /// What Casbin itself pays no heed to.
    ignored: BTreeSet<String>,
}

pub fn import(
    bytes: &[u8],
    model: Option<&Model>,
    domain: Option<&str>,
    report: Report<'_>,
) -> Result<Policy, String> {
    let usual = Model::usual();
    let (domains, table, ignored) = Default::default();
    let mut reader = Reader {
        model: model.unwrap_or(&usual),
        is_guessed: model.is_none(),
        domain,
        domains,
        table,
        ignored,
    };
    let mut faults = Vec::new();
    let mut seen = BTreeSet::new();
    for (number, line) in
        (1..).zip(lines_of(bytes)?.lines().map(str::trim)).filter(|(_, line)| !line.starts_with('#'))
    {
        let read = csv::fields(line).and_then(|fields| {
            if seen.insert(fields.clone()) { reader.add(number, &fields) } else { Ok(()) }
        });
        faults.extend(read.err().map(|fault| format!("line {number}: {fault}")));
    }
    if !faults.is_empty() {
        faults.truncate(MOST_FAULTS);
        return Err(faults.join("\n"));
    }
    if !seen.iter().any(|fields| fields.first().is_some_and(|first| first == "p")) {
        return Err("there is no `p` line".to_owned());
    }
    reader.finish(report)
}

impl Reader<'_> {
    fn add(&mut self, line: usize, fields: &[String]) -> Result<(), String> {
        match &fields.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [] | ["sep="] | ["ptype" | "p_type", ..] => Ok(()),
            ["p", values @ ..] => self.add_rule(line, values),
            [name, values @ ..] => self.add_link(line, name, values),
        }
    }

    fn add_rule(&mut self, line: usize, values: &[&str]) -> Result<(), String> {
        let fields = &self.model.fields;
        let value = |field| values.get(fields.iter().position(|other| *other == field)?).copied();
        let effect = value(Field::Effect).unwrap_or("allow");
        if !(values.len() == fields.len() || (self.is_guessed && values.len() == 3))
            || !["allow", "deny"].contains(&effect)
        {
            return Err(if self.is_guessed {
                "expected `p, subject, object, action`, and perhaps allow or deny; for domains or another order, give the model with --model".to_owned()
            } else {
                format!(
                    "by the model, a `p` line has {} values, and its effect is allow or deny",
                    fields.len()
                )
            });
        }
        if !self.is_in_domain(value(Field::Domain))? {
            return Ok(());
        }
        if let (Effect::AnyAllow, "deny") | (Effect::NoDeny, "allow") = (self.model.effect, effect) {
            self.ignored.insert(format!("the {effect} lines, which the model's effect does not heed"));
            return Ok(());
        }
        for kind in [Kind::Subject, Kind::Resource, Kind::Action] {
            if let Some(name) = value(Field::Side(kind)) {
                self.require_plain(kind, name)?;
                self.table.list(line, kind, name);
            }
        }
        let rule = if effect == "deny" { Rule::deny } else { Rule::allow };
        let side = |kind| value(Field::Side(kind));
        let id = format!("p-{}", self.table.rules.len() + 1);
        self.table.rules.push((
            line,
            rule(id, side(Kind::Action), [side(Kind::Subject).unwrap_or("*")]).on(side(Kind::Resource)),
        ));
        Ok(())
    }

    fn add_link(&mut self, line: usize, name: &str, values: &[&str]) -> Result<(), String> {
        let Some(grouping) = self.model.groupings.get(name) else {
            let known: Vec<&str> = self.model.groupings.keys().map(String::as_str).collect();
            return Err(format!("a line starts with p, {}, not {name:?}", known.join(" or ")));
        };
        let (member, group, domain) = match (values, grouping.has_domain) {
            ([member, group], false) => (member, group, None),
            ([member, group, domain], true) => (member, group, Some(*domain)),
            (_, true) => return Err("expected a member, its role and a domain".to_owned()),
            _ => return Err("expected a member and its role; for domains, import each as a realm of its own, with --model and --domain".to_owned()),
        };
        if grouping.sides.is_empty() {
            self.ignored.insert(format!("the {name} lines, which the matcher does not use"));
        }
        if self.is_in_domain(domain)? {
            for kind in &grouping.sides {
                for name in [member, group] {
                    self.require_plain(*kind, name)?;
                }
                self.table.link(line, *kind, member, group);
            }
        }
        Ok(())
    }

    /// A program can make `g` match patterns, which its model does not show.
    fn require_plain(&self, kind: Kind, name: &str) -> Result<(), String> {
        if self.is_guessed {
            return guess::require_plain(kind, name);
        }
        let is_grouped = self.model.groupings.values().any(|grouping| grouping.sides.contains(&kind));
        if name.contains('*') && is_grouped {
            Err(format!("{name:?} looks like a pattern, which cannot be kept exactly"))
        } else {
            Ok(())
        }
    }

    fn is_in_domain(&mut self, domain: Option<&str>) -> Result<bool, String> {
        let Some(domain) = domain else { return Ok(true) };
        if domain.contains('*') {
            return Err(format!("the domain {domain:?} looks like a pattern, which cannot be kept exactly"));
        }
        self.domains.insert(domain.to_owned());
        Ok(self.domain == Some(domain))
    }

    fn finish(mut self, report: Report<'_>) -> Result<Policy, String> {
        match (self.model.has_domains(), self.domain) {
            (false, Some(_)) => return Err("--domain needs a model that has domains".to_owned()),
            (true, domain) if domain.is_none_or(|domain| !self.domains.contains(domain)) => {
                return Err(format!(
                    "each domain is a realm of its own; choose one with --domain: {}",
                    Vec::from_iter(self.domains.into_iter().take(50)).join(", ")
                ));
            }
            _ => {}
        }
        if self.is_guessed {
            guess::require_fit(&self.table)?;
            report(
                "assumed: names match exactly or through g and g2, and a deny overrides any allow".to_owned(),
            );
        }
        for what in &self.ignored {
            report(format!("left out: {what}"));
        }
        for grouping in self.model.groupings.values().filter(|grouping| grouping.sides.len() > 1) {
            for kind in &grouping.sides {
                self.table.keep_reached(*kind);
            }
        }
        if self.model.effect == Effect::NoDeny {
            self.table.rules.insert(0, (1, Rule::allow("unless-denied", ["*"], ["*"]).on(["*"])));
        }
        self.table.into_policy(report)
    }
}
