//! Deleting records without leaving, or widening, anything that referred to them.

use foldhash::HashSet;

use super::validate::drop_repeats;
use super::{Cascade, Delete, Writer, not_found};
use crate::{Change, Error, Key, Kind, Name, Policy, Record, Settings};

impl Writer<'_> {
    pub(super) fn delete(&mut self, Delete { key, cascade, if_exists }: &Delete) -> Result<(), Error> {
        if self.policy().get(key).is_none() {
            return if *if_exists { Ok(()) } else { Err(not_found(key).within("key")) };
        }
        if *cascade == Cascade::Refuse {
            refuse_if_referred_to(self.policy(), key)?;
        }
        match key {
            Key::Settings => return Err(Error::invalid("settings can be updated, not deleted").within("key")),
            Key::Rule(_) => {}
            Key::Section(Kind::Rule, _) => {
                let rules: Vec<Key> = self.policy().referrers(key).collect();
                rules.into_iter().try_for_each(|rule| self.change(Change::Delete(rule)))?;
            }
            Key::Section(kind, section) => {
                let mut names = self.policy().names_in_section(*kind, section);
                names.push(Name::wildcard_of(section));
                self.delete_names(*kind, names, *cascade)?;
            }
            Key::Entity(kind, name) => self.delete_names(*kind, vec![name.clone()], *cascade)?,
        }
        self.change(Change::Delete(key.clone()))
    }

    fn delete_names(&mut self, kind: Kind, mut names: Vec<Name>, cascade: Cascade) -> Result<(), Error> {
        let side = &self.policy().sides[kind];
        if cascade == Cascade::Subgroups {
            names.extend(side.names(&side.groups_under(names.iter().filter_map(|name| side.id(name)))));
        }
        let doomed: HashSet<Name> = names.into_iter().collect();
        let referrers = self.policy().referring_records(kind, &doomed);
        let heirs = |policy: &Policy, group: &Name| match cascade {
            Cascade::References => surviving_parents(policy, kind, group, &doomed),
            _ => Vec::new(),
        };
        for record in referrers {
            let key = record.key();
            let survivor = match record {
                Record::Settings(settings) => Some(Record::Settings(Settings { guest: None, ..settings })),
                Record::Section(mut section) => {
                    section.action_lists().for_each(|list| list.retain(|action| !doomed.contains(action)));
                    Some(Record::Section(section))
                }
                Record::Entity(member) if doomed.contains(&member.name) => continue,
                Record::Entity(mut member) => {
                    let groups = std::mem::take(&mut member.groups).into_iter();
                    member.groups = groups
                        .flat_map(|group| {
                            if doomed.contains(&group) { heirs(self.policy(), &group) } else { vec![group] }
                        })
                        .collect();
                    drop_repeats(&mut member.groups);
                    Some(Record::Entity(member))
                }
                Record::Rule(mut rule) => {
                    rule.list_mut(kind).retain(|name| !doomed.contains(name));
                    let lost_via =
                        kind == Kind::Subject && rule.via.as_ref().is_some_and(|via| doomed.contains(via));
                    (!rule.list(kind).is_empty() && !lost_via).then_some(Record::Rule(rule))
                }
            };
            match survivor {
                Some(record) => self.put(record)?,
                None => self.change(Change::Delete(key))?,
            }
        }
        doomed
            .into_iter()
            .filter(|name| !name.is_wildcard())
            .try_for_each(|name| self.change(Change::Delete(Key::Entity(kind, name))))
    }
}

/// The nearest groups above `group` that are not being deleted, in order.
fn surviving_parents(policy: &Policy, kind: Kind, group: &Name, doomed: &HashSet<Name>) -> Vec<Name> {
    let side = &policy.sides[kind];
    let (mut found, mut seen) = (Vec::new(), HashSet::default());
    let mut pending: Vec<_> = side.id(group).into_iter().collect();
    while let Some(id) = pending.pop() {
        match (seen.insert(id), doomed.contains(side.name(id))) {
            (true, true) => pending.extend(side.nodes[id].groups.iter().rev()),
            (true, false) => found.push(side.name(id).clone()),
            (false, _) => {}
        }
    }
    found
}

fn refuse_if_referred_to(policy: &Policy, key: &Key) -> Result<(), Error> {
    let mut referrers = policy.referrers(key);
    let named: Vec<String> = referrers.by_ref().take(10).map(|key| key.to_string()).collect();
    let more = match referrers.count() {
        0 if named.is_empty() => return Ok(()),
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    let message = format!(
        "{key} is still referred to by {}{more}; delete with cascade to remove those references",
        named.join(", ")
    );
    Err(Error::refused(message).within("key"))
}

impl Policy {
    /// The records that would dangle without this one.
    fn referrers<'a>(&'a self, key: &'a Key) -> Box<dyn Iterator<Item = Key> + 'a> {
        match key {
            Key::Settings | Key::Rule(_) => Box::new(std::iter::empty()),
            Key::Entity(kind, name) => Box::new(self.referrers_of(*kind, name.clone())),
            Key::Section(Kind::Rule, section) => {
                Box::new(self.rules.in_section(section).map(|id| Key::Rule(self.rules.stored[id].id.clone())))
            }
            Key::Section(kind, section) => {
                let contents =
                    self.names_in_section(*kind, section).into_iter().map(|name| Key::Entity(*kind, name));
                Box::new(contents.chain(self.referrers_of(*kind, Name::wildcard_of(section))))
            }
        }
    }

    fn referrers_of(&self, kind: Kind, name: Name) -> impl Iterator<Item = Key> + '_ {
        let side = &self.sides[kind];
        let place = side.place(&name).into_iter();
        let rules = place
            .clone()
            .flat_map(|id| side.listed.values_of(id))
            .map(|id| Key::Rule(self.rules.stored[id].id.clone()));
        let members =
            place.flat_map(|id| side.members(id)).map(move |id| Key::Entity(kind, side.name(id).clone()));
        let is_guest = kind == Kind::Subject && self.settings.guest.as_ref() == Some(&name);
        let sections = self
            .sections
            .iter()
            .take_while(move |_| kind == Kind::Action)
            .filter(move |section| section.names_action(&name));
        let sections = sections.map(|section| Key::Section(section.kind, section.name.clone()));
        is_guest.then_some(Key::Settings).into_iter().chain(sections).chain(rules).chain(members)
    }

    /// Each record that refers to any of these names or wildcards, once.
    pub(super) fn referring_records<'a>(
        &self,
        kind: Kind,
        names: impl IntoIterator<Item = &'a Name>,
    ) -> Vec<Record> {
        let keys: HashSet<Key> =
            names.into_iter().flat_map(|name| self.referrers_of(kind, name.clone())).collect();
        keys.iter().filter_map(|key| self.get(key)).collect()
    }

    pub(super) fn names_in_section(&self, kind: Kind, section: &str) -> Vec<Name> {
        self.sides[kind].in_section(section).map(|id| self.sides[kind].name(id).clone()).collect()
    }
}
