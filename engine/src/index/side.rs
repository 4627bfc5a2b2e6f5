//! One namespace: its entities, their memberships, and which rules name them.

use std::sync::Arc;

use foldhash::HashSet;

use super::lineage::Lineage;
use super::names::NameTable;
use super::{EVERYTHING, Id, NO_RESOURCE, NameEntry, RuleId};
use crate::collections::{Ids, Pages, Slab, SortedSet};
use crate::condition::Condition;
use crate::name::{self, quote};
use crate::{Attributes, Entity, Error, Key, Kind, Name};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum State {
    #[default]
    Free,
    /// Referred to but not declared. This lets changes come in any order; none is left once settled.
    Missing,
    Wildcard,
    Object,
    Group,
}

#[derive(Clone, Default)]
pub(crate) struct Node {
    pub(crate) name: Name,
    pub(crate) groups: Ids,
    pub(crate) state: State,
    pub(crate) details: Option<Arc<Details>>,
}

/// What most entities do not have.
#[derive(Default)]
pub(crate) struct Details {
    pub(crate) label: String,
    pub(crate) order: i32,
    pub(crate) hidden: bool,
    pub(crate) attributes: Attributes,
    pub(crate) when: Option<Condition>,
}

#[derive(Clone, Default)]
pub(crate) struct Side {
    pub(crate) kind: Kind,
    by_name: NameTable,
    pub(crate) nodes: Slab<Node>,
    pub(super) lineages: Pages<Lineage>,
    /// The declared entities, by name.
    declared: SortedSet<Id>,
    pub(crate) groups: SortedSet<Id>,
    /// (group, object) and (group, group), apart so that moving a group never visits its objects.
    pub(crate) objects_in: SortedSet<(Id, Id)>,
    pub(crate) groups_in: SortedSet<(Id, Id)>,
    /// Bound for `objects_in`. A snapshot's memberships go in far faster once they are sorted.
    unfiled: Vec<(Id, Id)>,
    /// (place, rule) for each rule that lists the place or has it as `via`.
    pub(crate) listed: SortedSet<(Id, RuleId)>,
    pub(crate) everything_is_listed: bool,
    /// Each `section:*` that a rule lists, by section.
    pub(crate) wildcards: SortedSet<(Name, Id)>,
    /// The groups that have a condition, by name.
    pub(crate) conditional: SortedSet<(Name, Id)>,
    /// Groups whose lineage is out of date, and nodes that may be dangling or unused, until settled.
    pub(super) moved: Vec<Id>,
    doubtful: Vec<Id>,
}

impl Side {
    pub(super) fn new(kind: Kind) -> Self {
        let mut side = Self { kind, ..Self::default() };
        for reserved in [name::EVERYTHING, ""] {
            side.nodes.insert_together(Node {
                name: reserved.into(),
                state: State::Wildcard,
                ..Node::default()
            });
        }
        side
    }

    #[inline(always)]
    pub(crate) fn entry(&self, name: &str) -> Option<NameEntry> {
        self.by_name.find(name, |id| self.has_name(id, name))
    }

    #[inline(never)]
    fn has_name(&self, id: Id, name: &str) -> bool {
        self.nodes[id].name == name
    }

    /// Brings the entries of up to `N` names into the cache, all at once.
    pub(crate) fn preload<'a, const N: usize>(&self, names: impl Iterator<Item = &'a str>) {
        self.by_name.preload::<N>(names);
    }

    /// The id of a declared entity.
    pub(crate) fn id(&self, name: &str) -> Option<Id> {
        self.entry(name).map(|entry| entry.id()).filter(|id| self.nodes[*id].state != State::Missing)
    }

    /// The id of an entity or of a wildcard in use.
    pub(crate) fn place(&self, name: &str) -> Option<Id> {
        match name::split(name) {
            (None, name::EVERYTHING) => Some(EVERYTHING),
            (Some(section), name::EVERYTHING) => self.wildcard(section),
            _ => self.entry(name).map(|entry| entry.id()),
        }
    }

    pub(crate) fn wildcard(&self, section: &str) -> Option<Id> {
        self.wildcards.find_by(|(name, _)| name.as_str().cmp(section)).map(|(_, id)| *id)
    }

    pub(crate) fn name(&self, id: Id) -> &Name {
        &self.nodes[id].name
    }

    pub(crate) fn names(&self, ids: &[Id]) -> Vec<Name> {
        ids.iter().map(|id| self.name(*id).clone()).collect()
    }

    pub(crate) fn is_group(&self, id: Id) -> bool {
        self.nodes[id].state == State::Group
    }

    pub(crate) fn is_wildcard(&self, id: Id) -> bool {
        self.nodes[id].state == State::Wildcard
    }

    #[inline]
    pub(crate) fn direct_groups<'a>(&'a self, entry: &'a NameEntry) -> &'a [Id] {
        entry.groups().unwrap_or_else(|| &self.nodes[entry.id()].groups)
    }

    pub(crate) fn len(&self) -> usize {
        self.declared.len()
    }

    /// The declared entities whose names are `first` or later, in order.
    pub(crate) fn ids_from(&self, first: &str) -> impl Iterator<Item = Id> + use<'_> {
        self.declared.after(|id| self.name(*id).as_str() < first).copied()
    }

    /// The declared entities of one section, in order.
    pub(crate) fn in_section(&self, section: &str) -> impl Iterator<Item = Id> + use<'_> {
        let prefix = format!("{section}:");
        self.ids_from(&prefix).take_while(move |id| self.name(*id).starts_with(&prefix))
    }

    pub(crate) fn members(&self, group: Id) -> impl Iterator<Item = Id> + '_ {
        self.groups_in.values_of(group).chain(self.objects_in.values_of(group))
    }

    /// The given groups and all groups below them, each once.
    pub(crate) fn groups_under(&self, tops: impl IntoIterator<Item = Id>) -> Vec<Id> {
        let mut seen = HashSet::default();
        let mut found: Vec<Id> = tops.into_iter().filter(|id| seen.insert(*id)).collect();
        let mut next = 0;
        while let Some(&group) = found.get(next) {
            found.extend(self.groups_in.values_of(group).filter(|id| seen.insert(*id)));
            next += 1;
        }
        found
    }

    pub(crate) fn entity(&self, id: Id) -> Entity {
        let node = &self.nodes[id];
        let mut entity = Entity::new(self.kind, node.name.clone());
        entity.is_group = node.state == State::Group;
        entity.groups = self.names(&node.groups);
        if let Some(details) = &node.details {
            entity.label.clone_from(&details.label);
            entity.order = details.order;
            entity.hidden = details.hidden;
            entity.attributes.clone_from(&details.attributes);
            entity.when = details.when.as_ref().map(|when| when.source().to_owned());
        }
        entity
    }

    /// The id of a name or wildcard, which need not be declared yet.
    pub(super) fn intern(&mut self, name: &Name) -> Id {
        self.entry(name).map(|entry| entry.id()).or_else(|| self.place(name)).unwrap_or_else(|| {
            let section = name.section().filter(|_| name.is_wildcard());
            let state = if section.is_some() { State::Wildcard } else { State::Missing };
            let id = self.nodes.insert_together(Node { name: name.clone(), state, ..Node::default() });
            match section {
                Some(section) => self.wildcards.insert((section.into(), id)),
                None => self.by_name.put(name, NameEntry::new(id, false, false, &[])),
            }
            self.doubtful.push(id);
            id
        })
    }

    pub(crate) fn put(&mut self, entity: Entity, when: Option<Condition>) {
        let Entity { name, is_group, groups, label, order, hidden, attributes, .. } = entity;
        let groups: Ids = groups.iter().map(|group| self.intern(group)).collect();
        let known = self.entry(&name);
        let id = match known {
            Some(entry) => entry.id(),
            // Every check reads the lineages and shelves of groups, so those are kept close together.
            None if is_group => self.nodes.insert_together(Node::default()),
            None => self.nodes.insert(Node::default()),
        };
        if !matches!(self.nodes[id].state, State::Object | State::Group) {
            let nodes = &self.nodes;
            self.declared.insert_by(id, |other| nodes[*other].name.cmp(&name));
        }
        if known.is_some() {
            self.conditional.remove(&(name.clone(), id));
        }
        if when.is_some() {
            self.conditional.insert((name.clone(), id));
        }
        let is_plain = label.is_empty() && order == 0 && !hidden && attributes.is_empty() && when.is_none();
        let details = (!is_plain).then(|| Arc::new(Details { label, order, hidden, attributes, when }));
        let state = if is_group { State::Group } else { State::Object };
        self.replace(id, Node { name, groups, state, details });
        self.refresh_entry(id, known.is_some_and(|entry| entry.is_listed()));
    }

    pub(crate) fn delete(&mut self, name: &Name) {
        let Some(id) = self.id(name) else { return };
        let nodes = &self.nodes;
        self.declared.remove_by(|other| nodes[*other].name.cmp(name));
        self.conditional.remove(&(name.clone(), id));
        self.replace(id, Node { name: name.clone(), state: State::Missing, ..Node::default() });
        self.refresh_entry(id, self.is_listed(id));
        self.doubtful.push(id);
    }

    fn replace(&mut self, id: Id, node: Node) {
        let (state, groups) = (node.state, node.groups.clone());
        let old = std::mem::replace(&mut self.nodes[id], node);
        if old.state == state && *old.groups == *groups {
            return;
        }
        let (was_group, is_group) = (old.state == State::Group, state == State::Group);
        if !old.groups.is_empty() {
            self.file_memberships();
            let memberships = if was_group { &mut self.groups_in } else { &mut self.objects_in };
            old.groups.iter().for_each(|group| memberships.remove(&(*group, id)));
        }
        match is_group {
            true => groups.iter().for_each(|group| self.groups_in.insert((*group, id))),
            false => self.unfiled.extend(groups.iter().map(|group| (*group, id))),
        }
        if is_group {
            self.groups.insert(id);
        } else if was_group {
            self.groups.remove(&id);
            self.doubtful.push(id);
        }
        if was_group || is_group {
            self.moved.push(id);
        }
    }

    pub(crate) fn file_memberships(&mut self) {
        self.unfiled.sort_unstable();
        std::mem::take(&mut self.unfiled).into_iter().for_each(|pair| self.objects_in.insert(pair));
    }

    fn refresh_entry(&mut self, id: Id, is_listed: bool) {
        let node = &self.nodes[id];
        match node.state {
            State::Wildcard if id == EVERYTHING => self.everything_is_listed = is_listed,
            State::Wildcard => {}
            state => self
                .by_name
                .put(&node.name, NameEntry::new(id, state == State::Group, is_listed, &node.groups)),
        }
    }

    fn is_listed(&self, place: Id) -> bool {
        self.listed.values_of(place).next().is_some()
    }

    pub(super) fn list(&mut self, place: Id, rule: RuleId) {
        if !self.is_listed(place) {
            self.refresh_entry(place, true);
        }
        self.listed.insert((place, rule));
    }

    pub(super) fn unlist(&mut self, place: Id, rule: RuleId) {
        self.listed.remove(&(place, rule));
        if !self.is_listed(place) {
            self.refresh_entry(place, false);
            self.doubtful.push(place);
        }
    }

    pub(crate) fn has_unfiled_memberships(&self) -> bool {
        !self.unfiled.is_empty()
    }

    pub(crate) fn is_settled(&self) -> bool {
        self.moved.is_empty() && self.doubtful.is_empty() && !self.has_unfiled_memberships()
    }

    /// Brings lineages up to date and frees unused ids. On an error, also returns the entities at fault.
    pub(crate) fn settle(&mut self) -> Result<(), (Vec<Key>, Error)> {
        self.file_memberships();
        self.update_lineages()?;
        for id in std::mem::take(&mut self.doubtful) {
            let Node { name, state, .. } = self.nodes[id].clone();
            let has_members = self.members(id).next().is_some();
            let problem = match state {
                State::Object | State::Wildcard if has_members => "has members, so it must be a group",
                State::Missing if has_members || self.is_listed(id) => "is referred to but not declared",
                State::Missing => {
                    self.by_name.remove(&name, id);
                    self.nodes.remove(id);
                    continue;
                }
                State::Wildcard if id > NO_RESOURCE && !self.is_listed(id) => {
                    self.wildcards.remove(&(name.section().unwrap_or_default().into(), id));
                    self.nodes.remove(id);
                    continue;
                }
                _ => continue,
            };
            let error = Error::refused(format!("{} {} {problem}", self.kind, quote(&name)));
            return Err((vec![Key::Entity(self.kind, name)], error));
        }
        Ok(())
    }
}
