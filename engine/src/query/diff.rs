//! What a write changes: which records, and who gains or loses what.

use std::fmt;

use serde::Serialize;

use super::impact::{Finding, ImpactAnalysis, Step};
use super::page::PAGE_BYTES;
use super::{Effort, NameSet};
use crate::evaluation::decide;
use crate::{Effect, Key, Name, Record};

/// The difference between two policies. Conditions are evaluated without a context.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Diff {
    /// The first records that differ.
    pub records: Vec<RecordChange>,
    /// How many records differ in all.
    pub record_count: u64,
    /// Who gains or loses what.
    pub access: Vec<AccessChange>,
    /// False if a bound cut the search for `access` short, so that there may be more.
    pub is_complete: bool,
}

/// One record, before and after.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RecordChange {
    /// The record.
    pub key: Key,
    /// `None` if it is new.
    pub before: Option<Record>,
    /// `None` if it is deleted.
    pub after: Option<Record>,
}

/// A change of decision, for each of these subjects on each of these resources.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AccessChange {
    /// Who.
    pub subjects: NameSet,
    /// The action. A wildcard stands for the undeclared actions that it covers.
    pub action: Name,
    /// On what.
    pub resources: NameSet,
    /// True if access is gained, false if it is lost.
    pub gained: bool,
}

impl fmt::Display for AccessChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_one = self.subjects.count + u64::from(self.subjects.includes_none) == 1;
        let verb = [["lose", "loses"], ["gain", "gains"]][usize::from(self.gained)][usize::from(is_one)];
        let undeclared = if self.action.is_wildcard() { "undeclared " } else { "" };
        write!(
            f,
            "{} {verb} {undeclared}{}{}",
            self.subjects.describe("no subject"),
            self.action,
            self.resources.as_resources()
        )
    }
}

/// Such as `subject "user:ana": groups: ["Crew"] -> []`.
impl fmt::Display for RecordChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_settings = self.key == Key::Settings;
        match (&self.before, &self.after) {
            (None, Some(record)) | (Some(record), None) if !is_settings => {
                write!(f, "{} {}", if self.after.is_some() { '+' } else { '-' }, self.key)?;
                match record {
                    Record::Rule(rule) => write!(f, ": {rule}"),
                    Record::Entity(entity) if entity.is_role() => {
                        write!(f, " (role) includes {}", entity.includes.join(", "))
                    }
                    Record::Entity(entity) => {
                        f.write_str(if entity.is_group { " (group)" } else { "" })?;
                        if !entity.groups.is_empty() {
                            write!(f, " in {}", entity.describe_groups())?;
                        }
                        if let Some(agent) = &entity.agent {
                            write!(f, " {agent}")?;
                        }
                        if !entity.managers.is_empty() {
                            write!(f, ", managed by {}", entity.managers.join(", "))?;
                        }
                        Ok(())
                    }
                    _ => Ok(()),
                }
            }
            (before, after) => {
                let [before, after] = [before, after]
                    .map(|record| fields(record.as_ref().unwrap_or(&Record::Settings(Default::default()))));
                let mut names: Vec<&String> =
                    before.keys().chain(after.keys()).filter(|name| *name != "sequence").collect();
                names.sort_unstable();
                names.dedup();
                let show = |value: Option<&serde_json::Value>| {
                    value.map_or_else(|| "null".to_owned(), ToString::to_string)
                };
                let differing = names.into_iter().filter(|name| before.get(*name) != after.get(*name));
                let parts: Vec<String> = differing
                    .map(|name| format!("{name}: {} -> {}", show(before.get(name)), show(after.get(name))))
                    .collect();
                write!(
                    f,
                    "~ {}: {}",
                    self.key,
                    if parts.is_empty() {
                        "its place in the order changes".to_owned()
                    } else {
                        parts.join("; ")
                    }
                )
            }
        }
    }
}

fn fields(record: &Record) -> crate::Attributes {
    let tagged = serde_json::to_value(record).unwrap_or_default();
    tagged.as_object().and_then(|tagged| tagged.values().next()?.as_object().cloned()).unwrap_or_default()
}

impl Step<'_> {
    pub(crate) fn diff(&self, effort: Effort) -> Diff {
        let policies = [self.before, self.after];
        let (findings, is_complete) = self.regions(effort).map_or_else(Default::default, |regions| {
            let analysis = ImpactAnalysis {
                policies: &policies,
                changed: self.changed,
                regions: &regions,
                effect: Effect::Allow,
                effort,
            };
            analysis.run(|asked, context| {
                let [before, after] =
                    [0, 1].map(|index| decide::allows(policies[index], &asked[index], context));
                (before != after).then_some(after)
            })
        });
        let access = |Finding { subjects, action, resources, value }| AccessChange {
            subjects,
            action,
            resources,
            gained: value,
        };
        let mut bytes = 0;
        let records = self.changed.iter().map_while(|key| {
            let [before, after] = policies.map(|policy| policy.stored(key));
            bytes += before.iter().chain(&after).map(Record::weight).sum::<usize>();
            (bytes <= PAGE_BYTES || effort == Effort::UNBOUNDED).then(|| RecordChange {
                key: key.clone(),
                before,
                after,
            })
        });
        Diff {
            records: records.take(effort.results.saturating_mul(5)).collect(),
            record_count: self.changed.len() as u64,
            access: findings.into_iter().map(access).collect(),
            is_complete,
        }
    }
}
