//! The names, links and rules that have been read, and the policy that they make.

use std::collections::{BTreeMap, BTreeSet};

use gacl_engine::{Document, Entity, Kind, Policy, Record, Rule, Strategy, WriteOptions};

use super::Report;

/// Casbin's role manager follows no more links than this.
const DEEPEST: usize = 10;

/// With the number of its line.
type Placed<T> = (usize, T);

#[derive(Default)]
pub(super) struct Table {
    /// Each name's groups.
    pub(super) names: BTreeMap<(Kind, String), Placed<Vec<Placed<String>>>>,
    pub(super) rules: Vec<Placed<Rule>>,
    listed: BTreeSet<(Kind, String)>,
}

impl Table {
    fn declare(&mut self, line: usize, kind: Kind, name: &str) -> &mut Vec<Placed<String>> {
        &mut self.names.entry((kind, name.to_owned())).or_insert((line, Vec::new())).1
    }

    pub(super) fn list(&mut self, line: usize, kind: Kind, name: &str) {
        self.declare(line, kind, name);
        self.listed.insert((kind, name.to_owned()));
    }

    pub(super) fn is_listed(&self, kind: Kind, name: &str) -> bool {
        self.listed.contains(&(kind, name.to_owned()))
    }

    pub(super) fn link(&mut self, line: usize, kind: Kind, member: &str, group: &str) {
        self.declare(line, kind, group);
        if member != group {
            self.declare(line, kind, member).push((line, group.to_owned()));
        }
    }

    /// Where one `g` serves two sides, each keeps only the names that its own rules reach.
    pub(super) fn keep_reached(&mut self, kind: Kind) {
        let mut reached = self.listed.clone();
        let mut count = 0;
        while std::mem::replace(&mut count, reached.len()) < reached.len() {
            let below = self.names.iter().filter(|((of, _), (_, links))| {
                *of == kind && links.iter().any(|(_, group)| reached.contains(&(kind, group.clone())))
            });
            reached.extend(below.map(|(key, _)| key.clone()).collect::<Vec<_>>());
        }
        self.names.retain(|key, (_, links)| {
            links.retain(|(_, group)| key.0 != kind || reached.contains(&(kind, group.clone())));
            key.0 != kind || reached.contains(key)
        });
    }

    pub(super) fn into_policy(self, report: Report<'_>) -> Result<Policy, String> {
        let mut entities: BTreeMap<(Kind, &str), Entity> =
            self.names.keys().map(|(kind, name)| ((*kind, &**name), Entity::new(*kind, name))).collect();
        for ((kind, member), (_, links)) in &self.names {
            for (_, group) in links {
                // A role lists what it includes, and a member its groups.
                entities.entry((*kind, group)).and_modify(|it| {
                    it.is_group = true;
                    if *kind == Kind::Action {
                        it.includes.push(member.into());
                    }
                });
                entities
                    .entry((*kind, member))
                    .and_modify(|it| it.groups.extend((*kind != Kind::Action).then(|| group.into())));
            }
        }
        let lines: Vec<usize> = self
            .names
            .values()
            .map(|(line, _)| *line)
            .chain(self.rules.iter().map(|(line, _)| *line))
            .collect();
        let mut document = Document::default();
        document.settings.strategy = Some(Strategy::DenyOverrides);
        document.records = entities
            .into_values()
            .map(Record::Entity)
            .chain(self.rules.iter().map(|(_, rule)| Record::Rule(rule.clone())))
            .collect();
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
        for warning in written.policy().warnings().take(10) {
            report(warning);
        }
        self.require_shallow().map(|()| written.policy().clone())
    }

    /// Beyond Casbin's limit gacl would allow what Casbin does not.
    fn require_shallow(&self) -> Result<(), String> {
        for ((kind, name), (line, _)) in &self.names {
            let mut seen = BTreeSet::new();
            let mut level = vec![name];
            for _ in 0..DEEPEST {
                let links = level.iter().flat_map(|member| &self.names[&(*kind, (*member).clone())].1);
                level = links.map(|(_, group)| group).filter(|group| seen.insert(*group)).collect();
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
