//! Deleting records without leaving, or widening, anything that referred to them.

use foldhash::HashSet;

use super::validate::drop_repeats;
use super::{Writer, not_found, validate};
use crate::index::Id;
use crate::{
    Cascade, Change, Delete, Entity, EntityKind, Error, Key, Kind, Name, Policy, Record, Settings, Timestamp,
};

impl Writer<'_> {
    pub(super) fn delete(&mut self, Delete { key, cascade, if_exists }: &Delete) -> Result<(), Error> {
        if self.policy().get(key).is_none() {
            return if *if_exists { Ok(()) } else { Err(not_found(key).within("key")) };
        }
        if *cascade == Cascade::Subtree && !matches!(key, Key::Entity(Kind::Resource, _)) {
            return Err(Error::invalid("only a resource can be deleted with all that lies below it")
                .within("cascade"));
        }
        if *cascade == Cascade::Refuse {
            refuse_if_referred_to(self.policy(), key)?;
        }
        match key {
            Key::Settings => return Err(Error::invalid("settings can be updated, not deleted").within("key")),
            Key::Rule(_) => {}
            Key::Section(Kind::Rule, _) => {
                let rules: Vec<Key> = referrers(self.policy(), key).collect();
                for rule in rules {
                    self.change(Change::Delete(rule))?;
                }
            }
            Key::Section(kind, section) => {
                let kind = kind.of_entity()?;
                let mut names = names_in_section(self.policy(), kind, section);
                names.push(Name::wildcard_of(section));
                self.delete_names(kind, names, *cascade)?;
            }
            Key::Entity(kind, name) => self.delete_names(kind.of_entity()?, vec![name.clone()], *cascade)?,
        }
        self.change(Change::Delete(key.clone()))
    }

    fn delete_names(
        &mut self,
        kind: EntityKind,
        mut names: Vec<Name>,
        cascade: Cascade,
    ) -> Result<(), Error> {
        let side = &self.policy().sides[kind];
        let mut doomed: HashSet<Name> = names.iter().cloned().collect();
        while let Some(name) =
            names.pop().filter(|_| cascade == Cascade::Subgroups && kind != EntityKind::Action)
        {
            let below = side.id(&name).into_iter().flat_map(|id| side.hubs_in.values_of(id));
            let subgroups = below.filter(|id| side.is_group(*id)).map(|id| Name::from(side.name(id)));
            names.extend(subgroups.filter(|name| doomed.insert(name.clone())));
        }
        if cascade == Cascade::Subtree {
            doomed = doomed.iter().flat_map(|top| subtree(self.policy(), top)).collect();
        }
        self.release_agents(kind, &doomed)?;
        let before = &self.policy().clone();
        let referrers = referring_records(self.policy(), kind, &doomed);
        let heirs = |name: &Name| match cascade {
            Cascade::Subgroups | Cascade::Subtree if doomed.contains(name) && kind != EntityKind::Action => {
                Vec::new()
            }
            _ => survivors(before, kind, name, &doomed),
        };
        for record in referrers {
            let key = record.key();
            let survivor = match record {
                Record::Settings(settings) => Some(Record::Settings(Settings { guest: None, ..settings })),
                Record::Section(mut section) => {
                    for list in section.action_lists() {
                        list.retain(|action| !doomed.contains(action));
                    }
                    let whole = section.clone();
                    if let Some(list) = &mut section.owner_actions {
                        list.retain(|action| !validate::is_beyond(before, &whole, action));
                    }
                    Some(Record::Section(section))
                }
                Record::Entity(member) if doomed.contains(&member.name) => continue,
                Record::Entity(mut entity) => {
                    self.drop_ended_memberships(&mut entity)?;
                    entity.managers.retain(|manager| !doomed.contains(manager));
                    Some(Record::Entity(bequeath(entity, heirs)))
                }
                Record::Rule(mut rule) => {
                    rule.list_mut(kind).retain(|name| !doomed.contains(name));
                    let lost_via = kind == EntityKind::Subject
                        && rule.via.as_ref().is_some_and(|via| doomed.contains(via));
                    (!rule.list(kind).is_empty() && !lost_via).then_some(Record::Rule(rule))
                }
            };
            match survivor {
                Some(record) => self.put(record)?,
                None => self.change(Change::Delete(key))?,
            }
        }
        for name in doomed.into_iter().filter(|name| !name.is_wildcard()) {
            self.change(Change::Delete(Key::Entity(kind.into(), name)))?;
        }
        Ok(())
    }

    /// Takes the names out of agents' scopes. An agent goes with its principal, and with the last name of a scope.
    fn release_agents(&mut self, kind: EntityKind, doomed: &HashSet<Name>) -> Result<(), Error> {
        let side = &self.policy().sides[kind];
        let subjects = &self.policy().sides[EntityKind::Subject];
        let ids: HashSet<Id> = doomed
            .iter()
            .filter_map(|name| side.place(name))
            .flat_map(|place| side.agents.values_of(place))
            .collect();
        let agents: Vec<Entity> = ids.into_iter().map(|id| subjects.entity(id)).collect();
        let mut gone = Vec::new();
        for mut entity in agents {
            let Some(agent) = &mut entity.agent else { continue };
            let scope = match kind {
                EntityKind::Subject => None,
                EntityKind::Action => agent.0.actions.as_mut(),
                EntityKind::Resource => agent.0.resources.as_mut(),
            };
            match scope {
                Some(scope) if scope.iter().any(|name| !doomed.contains(name)) => {
                    scope.retain(|name| !doomed.contains(name));
                    self.put(Record::Entity(entity))?;
                }
                _ => gone.push(entity.name),
            }
        }
        if gone.is_empty() {
            Ok(())
        } else {
            self.delete_names(EntityKind::Subject, gone, Cascade::References)
        }
    }
}

/// A resource, and all that lies below it and nowhere else.
pub(super) fn subtree(policy: &Policy, top: &Name) -> HashSet<Name> {
    let side = &policy.sides[EntityKind::Resource];
    let mut doomed: HashSet<Id> = side.id(top).into_iter().collect();
    let mut waiting: Vec<Id> = doomed.iter().copied().collect();
    while let Some(parent) = waiting.pop() {
        for member in side.members(parent) {
            if side.parents(side.node(member)).iter().all(|other| doomed.contains(other))
                && doomed.insert(member)
            {
                waiting.push(member);
            }
        }
    }
    doomed.into_iter().map(|id| side.name(id).into()).collect()
}

/// The name itself if it stays. Otherwise the nearest of its parents, or of what it includes, that do.
fn survivors(policy: &Policy, kind: EntityKind, name: &Name, doomed: &HashSet<Name>) -> Vec<Name> {
    let mut found = Vec::new();
    let mut seen = HashSet::default();
    let mut pending = vec![name.clone()];
    while let Some(name) = pending.pop() {
        match (seen.insert(name.clone()), doomed.contains(&name)) {
            (true, true) => {
                let Entity { groups, includes, is_group, .. } =
                    policy.entity(kind.into(), &name).unwrap_or_default();
                // What was in a user had that user's denies too, so it must not inherit the user's groups without them.
                if is_group || kind != EntityKind::Subject {
                    pending.extend(groups.into_iter().chain(includes).rev());
                }
            }
            (true, false) => found.push(name),
            (false, _) => {}
        }
    }
    found
}

/// Replaces each group and each included name by its heirs. A membership that is inherited ends
/// when the last of those that it comes from would have.
fn bequeath(mut entity: Entity, heirs: impl Fn(&Name) -> Vec<Name>) -> Entity {
    entity.includes = entity.includes.iter().flat_map(&heirs).collect();
    let groups = std::mem::take(&mut entity.groups);
    let expiries = std::mem::take(&mut entity.expiries);
    let mut lasting = HashSet::default();
    for (group, heir) in
        groups.iter().flat_map(|group| heirs(group).into_iter().map(move |heir| (group, heir)))
    {
        match expiries.get(group) {
            Some(&expires) => {
                _ = entity
                    .expiries
                    .entry(heir.clone())
                    .and_modify(|it| *it = expires.max(*it))
                    .or_insert(expires);
            }
            None => _ = lasting.insert(heir.clone()),
        }
        entity.groups.push(heir);
    }
    entity.expiries.retain(|group, _| !lasting.contains(group));
    drop_repeats(&mut entity.groups);
    drop_repeats(&mut entity.includes);
    entity
}

fn refuse_if_referred_to(policy: &Policy, key: &Key) -> Result<(), Error> {
    let mut referrers = referrers(policy, key).filter(|referrer| blocks(policy, referrer, key));
    let named: Vec<String> = referrers.by_ref().take(10).map(|key| key.to_string()).collect();
    let more = match referrers.count() {
        0 if named.is_empty() => return Ok(()),
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    let fate = match key {
        Key::Entity(Kind::Action, _) => "",
        Key::Entity(kind, name) if policy.has_members(*kind, name) => {
            let is_group = policy.entity(*kind, name).is_some_and(|entity| entity.is_group);
            if is_group || *kind == Kind::Resource {
                ", and its members then go to its parents"
            } else {
                ", and its members then keep nothing of it"
            }
        }
        _ => "",
    };
    let message = format!(
        "{key} is still referred to by {}{more}; delete with cascade to remove those references{fate}",
        named.join(", ")
    );
    Err(Error::refused(message).within("key"))
}

/// An agent never blocks a delete, unless it lies in the deleted section. Nor does a membership that has ended.
fn blocks(policy: &Policy, referrer: &Key, key: &Key) -> bool {
    let Key::Entity(Kind::Subject, name) = referrer else { return true };
    let side = &policy.sides[EntityKind::Subject];
    let Some(node) = side.find(name) else { return true };
    match key {
        Key::Section(Kind::Subject, _) => true,
        _ if node.is_agent() => false,
        Key::Entity(_, group) => {
            side.id(group).and_then(|group| side.expiry(node, group)).is_none_or(|end| Timestamp::now() < end)
        }
        _ => true,
    }
}

/// The records that would dangle without this one.
fn referrers<'a>(policy: &'a Policy, key: &'a Key) -> Box<dyn Iterator<Item = Key> + 'a> {
    let (Key::Entity(kind, name) | Key::Section(kind, name)) = key else {
        return Box::new(std::iter::empty());
    };
    match (key, kind.as_entity()) {
        (Key::Entity(..), Some(kind)) => Box::new(referrers_of(policy, kind, name.clone())),
        (_, Some(kind)) => {
            let contents = names_in_section(policy, kind, name)
                .into_iter()
                .map(move |name| Key::Entity(kind.into(), name));
            Box::new(contents.chain(referrers_of(policy, kind, Name::wildcard_of(name))))
        }
        (_, None) => Box::new(policy.rules.in_section(name).map(|id| Key::Rule(policy.rules[id].id.clone()))),
    }
}

fn referrers_of(policy: &Policy, kind: EntityKind, name: Name) -> impl Iterator<Item = Key> + '_ {
    let side = &policy.sides[kind];
    let place = side.place(&name).into_iter();
    let rules = place
        .clone()
        .flat_map(|id| side.listed.values_of(id))
        .map(|id| Key::Rule(policy.rules[id].id.clone()));
    // An action's referrers are the roles above it; anything else's are its members.
    let roles = place
        .clone()
        .filter(move |_| kind == EntityKind::Action)
        .flat_map(|id| side.parents(side.node(id)).iter().copied());
    let members = place.clone().filter(move |_| kind != EntityKind::Action).flat_map(|id| side.members(id));
    let subjects = &policy.sides[EntityKind::Subject];
    let agents = place.clone().flat_map(|id| side.agents.values_of(id)).map(|id| subjects.key(id));
    let managed = place.flat_map(|id| side.managed.values_of(id).filter(move |group| *group != id));
    let entities = roles.chain(members).chain(managed).map(|id| side.key(id));
    let is_guest = kind == EntityKind::Subject && policy.settings.guest.as_ref() == Some(&name);
    let sections = policy
        .sections
        .iter()
        .take_while(move |_| kind == EntityKind::Action)
        .filter(move |section| section.names_action(&name));
    let sections = sections.map(|section| Key::Section(section.kind, section.name.clone()));
    is_guest.then_some(Key::Settings).into_iter().chain(sections).chain(rules).chain(entities).chain(agents)
}

/// Each record that refers to any of these names or wildcards, once.
pub(super) fn referring_records<'a>(
    policy: &Policy,
    kind: EntityKind,
    names: impl IntoIterator<Item = &'a Name>,
) -> Vec<Record> {
    let keys: HashSet<Key> =
        names.into_iter().flat_map(|name| referrers_of(policy, kind, name.clone())).collect();
    keys.iter().filter_map(|key| policy.get(key)).collect()
}

pub(super) fn names_in_section(policy: &Policy, kind: EntityKind, section: &str) -> Vec<Name> {
    policy.sides[kind].in_section(section).map(|id| policy.sides[kind].name(id).into()).collect()
}
