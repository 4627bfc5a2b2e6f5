//! A policy's digest is the wrapping sum of its records', so a change updates it at its own cost.
//!
//! Digests are stored and sent, so what is hashed here must never change. A new field may only add
//! bytes when it is set.

use serde_json::Value;

use super::agent::Terms;
use super::attributes::as_double;
use crate::{Attributes, Effect, Entity, Name, Record, Rule, Section, Settings, Timestamp};

impl Record {
    /// `buffer` is scratch space.
    pub(crate) fn digest(&self, buffer: &mut Vec<u8>) -> u64 {
        buffer.clear();
        let out = &mut Fields(buffer);
        match self {
            Self::Settings(settings) if *settings == Settings::default() => return 0,
            Self::Settings(Settings { strategy, guest, refuse_conflicts, grant_restriction }) => {
                out.text("settings").text(&strategy.to_string()).optional(guest.as_deref());
                out.number(*refuse_conflicts).text(&grant_restriction.to_string());
            }
            Self::Section(Section { kind, name, label, order, hidden, actions, owner_actions, agents }) => {
                out.text("section").number(*kind as u8).text(name).text(label).number(*order).number(*hidden);
                for list in [actions, owner_actions] {
                    out.number(list.is_some()).names(list.as_deref().unwrap_or_default());
                }
                if *agents {
                    out.text("agents");
                }
            }
            Self::Entity(entity) => {
                let Entity {
                    kind,
                    name,
                    is_group,
                    groups,
                    label,
                    order,
                    hidden,
                    attributes,
                    when,
                    includes,
                    managers,
                    expiries,
                    agent,
                } = entity;
                out.text("entity").number(*kind as u8).text(name).number(*is_group).names(groups);
                out.text(label).number(*order).number(*hidden).map(attributes).optional(when.as_deref());
                out.names(includes).names(managers).count(expiries.len());
                for (group, expires) in expiries {
                    out.text(group).time(Some(*expires));
                }
                if let Some(agent) = agent {
                    let Terms { principal, actions, resources, expires } = &*agent.0;
                    out.text("agent").text(principal).time(*expires);
                    for list in [actions, resources] {
                        out.number(list.is_some()).names(list.as_deref().unwrap_or_default());
                    }
                }
            }
            Self::Rule(rule) => {
                let Rule {
                    id,
                    effect,
                    actions,
                    subjects,
                    resources,
                    value,
                    note,
                    section,
                    enabled,
                    via,
                    when,
                    expires,
                    sequence,
                } = rule;
                out.text("rule")
                    .text(id)
                    .number(*effect == Effect::Allow)
                    .names(actions)
                    .names(subjects)
                    .names(resources);
                out.optional(value.as_deref()).text(note).optional(section.as_deref()).number(*enabled);
                out.optional(via.as_deref())
                    .optional(when.as_deref())
                    .time(*expires)
                    .number(*sequence as i64);
            }
        }
        xxhash_rust::xxh3::xxh3_64(buffer)
    }
}

struct Fields<'a>(&'a mut Vec<u8>);

impl Fields<'_> {
    fn number(&mut self, number: impl Into<i64>) -> &mut Self {
        self.0.extend_from_slice(&number.into().to_le_bytes());
        self
    }

    fn count(&mut self, count: usize) -> &mut Self {
        self.number(count as i64)
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.count(text.len()).0.extend_from_slice(text.as_bytes());
        self
    }

    fn optional(&mut self, text: Option<&str>) -> &mut Self {
        self.number(text.is_some()).text(text.unwrap_or_default())
    }

    fn names(&mut self, names: &[Name]) -> &mut Self {
        names.iter().fold(self.count(names.len()), |out, name| out.text(name))
    }

    fn time(&mut self, time: Option<Timestamp>) -> &mut Self {
        time.iter().fold(self.number(time.is_some()), |out, time| {
            out.number(time.as_second()).number(time.subsec_nanosecond())
        })
    }

    /// By key, since serde_json keeps the order of insertion if any crate of a build asks for that.
    fn map(&mut self, map: &Attributes) -> &mut Self {
        let mut entries: Vec<_> = map.iter().collect();
        entries.sort_unstable_by_key(|(key, _)| *key);
        entries.into_iter().fold(self.count(map.len()), |out, (key, value)| out.text(key).value(value))
    }

    fn value(&mut self, value: &Value) -> &mut Self {
        match value {
            Value::Null => self.number(0),
            Value::Bool(value) => self.number(1).number(*value),
            // Adding zero makes -0.0 the 0 that it is stored as.
            Value::Number(number) => self.number(2).number((as_double(number) + 0.0).to_bits() as i64),
            Value::String(text) => self.number(3).text(text),
            Value::Array(items) => items.iter().fold(self.number(4).count(items.len()), Self::value),
            Value::Object(map) => self.number(5).map(map),
        }
    }
}
