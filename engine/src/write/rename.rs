//! Renaming a record together with every reference to it.

use foldhash::{HashMap, HashSet};

use super::{Writer, already_exists, delete, not_found};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::model::name;
use crate::{Change, Entity, EntityKind, Error, Key, Name, Record, Rename, Rule, Section};

impl Writer<'_> {
    pub(super) fn rename(&mut self, Rename { key, new_name }: &Rename) -> Result<(), Error> {
        let record = self.policy().get(key).ok_or_else(|| not_found(key).within("key"))?;
        let (new_key, shape) = match &record {
            Record::Settings(_) => return Err(Error::invalid("settings have no name").within("key")),
            Record::Section(section) => {
                (Key::Section(section.kind, new_name.clone()), name::validate_section(new_name))
            }
            Record::Entity(entity) => (Key::Entity(entity.kind, new_name.clone()), Ok(())),
            Record::Rule(_) => (Key::Rule(new_name.clone()), name::validate_id(new_name)),
        };
        shape.within("new_name")?;
        if new_key == *key {
            return Ok(());
        }
        if self.policy().get(&new_key).is_some() {
            return Err(already_exists(&new_key).within("new_name"));
        }
        match record {
            Record::Settings(_) => Ok(()),
            Record::Section(section) => self.rename_section(section, new_name),
            Record::Entity(entity) => {
                let kind = entity.kind.of_entity()?;
                self.warn_of_new_section(kind, &entity.name, new_name);
                self.rename_all(kind, &[(entity.name, new_name.clone())].into_iter().collect())
            }
            Record::Rule(rule) => {
                self.change(Change::Delete(key.clone()))?;
                self.put(Record::Rule(Rule { id: new_name.clone(), ..rule }))
            }
        }
        .within("new_name")
    }

    fn rename_section(&mut self, section: Section, new_name: &Name) -> Result<(), Error> {
        let Section { kind, name: old_name, .. } = section.clone();
        if self.policy().section_record(kind, &old_name).is_some() {
            self.change(Change::Delete(Key::Section(kind, old_name.clone())))?;
            self.put(Record::Section(Section { name: new_name.clone(), ..section }))?;
        }
        let Some(kind) = kind.as_entity() else {
            let policy = self.policy();
            let rules: Vec<Rule> =
                policy.rules.in_section(&old_name).map(|id| policy.rule_record(id)).collect();
            for rule in rules {
                self.put(Record::Rule(Rule { section: Some(new_name.clone()), ..rule }))?;
            }
            return Ok(());
        };
        let names = delete::names_in_section(self.policy(), kind, &old_name)
            .into_iter()
            .chain([Name::wildcard_of(&old_name)]);
        self.rename_all(
            kind,
            &names.map(|name| (name.clone(), format!("{new_name}:{}", name.value()).into())).collect(),
        )
    }

    /// Rules on a section's wildcard, and its list of actions, stay with the section.
    fn warn_of_new_section(&mut self, kind: EntityKind, old_name: &Name, new_name: &Name) {
        if old_name.section() == new_name.section() {
            return;
        }
        for (name, verb) in [(old_name, "no longer"), (new_name, "now")] {
            let Some(section) = name.section() else { continue };
            let side = &self.policy().sides[kind];
            let wildcard = Name::wildcard_of(section);
            let has_rules =
                side.place(&wildcard).is_some_and(|place| side.listed.has(place) || side.agents.has(place));
            if has_rules || (kind == EntityKind::Resource && self.policy().possible_actions(name).is_some()) {
                self.warn(format!(
                    "what is said of {} {verb} applies to {}",
                    quote(&wildcard),
                    quote(new_name)
                ));
            }
        }
    }

    /// A condition is text, in which a string may or may not mean the name.
    fn warn_of_conditions(&mut self, renames: &HashMap<Name, Name>) {
        let policy = self.policy().clone();
        if !policy.has_conditions() {
            return;
        }
        let outdated: HashSet<&str> = (renames.iter())
            .flat_map(|(old, new)| parts(old).into_iter().zip(parts(new)))
            .filter_map(|(old, new)| old.filter(|_| old != new))
            .collect();
        for record in policy.records() {
            let (Record::Rule(Rule { when: Some(when), .. })
            | Record::Entity(Entity { when: Some(when), .. })) = &record
            else {
                continue;
            };
            if let Some(name) =
                when.split(['"', '\'']).find(|text| outdated.contains(text.trim_end_matches(':')))
            {
                self.warn(format!("the condition of {} still says {}", record.key(), quote(name)));
            }
        }
    }

    fn rename_all(&mut self, kind: EntityKind, renames: &HashMap<Name, Name>) -> Result<(), Error> {
        self.warn_of_conditions(renames);
        let update = |name: &mut Name| *name = renames.get(name).unwrap_or(name).clone();
        let mut records = delete::referring_records(self.policy(), kind, renames.keys());
        records
            .retain(|record| !matches!(record, Record::Entity(member) if member.kind == kind.into() && renames.contains_key(&member.name)));
        for (old_name, new_name) in renames {
            if let Some(entity) = self.policy().entity(kind.into(), old_name) {
                name::validate(new_name)?;
                self.change(Change::Delete(Key::Entity(kind.into(), old_name.clone())))?;
                records.push(Record::Entity(entity));
            }
        }
        for mut record in records {
            match &mut record {
                Record::Settings(settings) => {
                    if let Some(guest) = &mut settings.guest {
                        update(guest);
                    }
                }
                Record::Section(section) => {
                    for name in section.action_lists().flatten() {
                        update(name);
                    }
                }
                Record::Entity(entity) => {
                    if let Some(agent) = &mut entity.agent {
                        for name in agent.names_mut(kind) {
                            update(name);
                        }
                    }
                    // An agent is among the records that refer to an action or a resource.
                    if entity.kind != kind.into() {
                        self.put(record)?;
                        continue;
                    }
                    let lists = [&mut entity.groups, &mut entity.includes, &mut entity.managers];
                    for name in lists.into_iter().flatten().chain([&mut entity.name]) {
                        update(name);
                    }
                    let renamed = |(group, expires): (&Name, &_)| {
                        (renames.get(group).unwrap_or(group).clone(), *expires)
                    };
                    entity.expiries = entity.expiries.iter().map(renamed).collect();
                }
                Record::Rule(rule) => {
                    if kind == EntityKind::Subject
                        && let Some(via) = &mut rule.via
                    {
                        update(via);
                    }
                    for name in rule.list_mut(kind).iter_mut() {
                        update(name);
                    }
                    for name in rule.list(kind) {
                        name::validate_pattern(name)?;
                    }
                }
            }
            self.put(record)?;
        }
        Ok(())
    }
}

/// What a condition can read of a name.
fn parts(name: &Name) -> [Option<&str>; 3] {
    [Some(name), name.section(), Some(name.value())]
}
