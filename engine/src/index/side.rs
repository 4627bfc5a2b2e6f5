//! One namespace: its entities, their memberships, and which rules name them.

use std::sync::Arc;

use foldhash::HashSet;

use super::node::{Flag, Nodes};
use super::{EVERYTHING, Id, Node, State, StoredAgent};
use crate::collections::{Array, Pairs, Search, SortedSet, Table};
use crate::condition::Condition;
use crate::model::name;
use crate::{Attributes, Entity, EntityKind, Key, Name, Timestamp};

/// What most entities do not have.
#[derive(Default)]
pub(crate) struct Details {
    pub(crate) label: String,
    pub(crate) order: i32,
    pub(crate) hidden: bool,
    pub(crate) attributes: Attributes,
    pub(crate) when: Option<Condition>,
    pub(crate) includes: Vec<Id>,
    pub(crate) managers: Vec<Id>,
    /// By parent.
    pub(crate) expiries: Vec<(Id, Timestamp)>,
    pub(super) agent: Option<Box<StoredAgent>>,
}

/// Among actions, a role is the parent of what it includes, though the role's record says so.
#[derive(Clone, Default)]
pub(crate) struct Side {
    pub(crate) kind: EntityKind,
    /// Each entry's hint is the name's last parent, whose node can so be fetched together with the name's.
    pub(super) by_name: Table,
    pub(super) nodes: Nodes,
    pub(super) details: Array<Option<Arc<Details>>>,
    /// The parents of the hubs that have several.
    pub(super) forks: Array<Option<Arc<[Id]>>>,
    /// The declared entities, by name.
    pub(super) declared: SortedSet<Id>,
    pub(crate) groups: SortedSet<Id>,
    /// The hubs that are not groups.
    pub(crate) object_hubs: SortedSet<Id>,
    /// (parent, member).
    pub(crate) leaves_in: Pairs,
    pub(crate) hubs_in: Pairs,
    /// (place, rule) for each rule that lists the place or has it as `via`.
    pub(crate) listed: Pairs,
    /// (manager, group).
    pub(crate) managed: Pairs,
    /// (place, agent) for each agent that has the place as its principal or in its scope.
    pub(crate) agents: Pairs,
    /// The number of agents among its own entities.
    pub(crate) agent_count: usize,
    pub(crate) everything_is_listed: bool,
    /// Each `section:*` that a rule or an agent lists, by section.
    pub(crate) wildcards: SortedSet<(Name, Id)>,
    /// The groups that have a condition, by name.
    pub(crate) conditional: SortedSet<(Name, Id)>,
    /// The number of entities with a membership that expires.
    pub(crate) expiring_count: usize,
    /// The number of groups whose condition needs level 2.
    pub(super) level_2_count: usize,
    pub(super) unsettled: Unsettled,
}

/// What changes have left to be done.
#[derive(Clone, Default)]
pub(super) struct Unsettled {
    /// Declared or deleted, and not yet so in `declared`.
    pub(super) unsorted: Vec<Id>,
    /// Hubs whose ancestors are out of date.
    pub(super) moved: Vec<Id>,
    /// Nodes that may be dangling, unused, or hubs no more.
    pub(super) to_review: Vec<Id>,
}

impl Side {
    pub(super) fn new(kind: EntityKind) -> Self {
        let mut side = Self { kind, ..Self::default() };
        for reserved in [name::EVERYTHING, ""] {
            side.nodes.insert(reserved, State::Wildcard, false);
        }
        side
    }

    #[inline(always)]
    pub(crate) fn node(&self, id: Id) -> Node<'_> {
        self.nodes.get(id)
    }

    /// The first of three steps to a name's node. Each starts the loads that the next one needs, so
    /// that the cache misses of several names overlap.
    #[inline(always)]
    pub(crate) fn search(&self, name: &str) -> Search<'_> {
        self.by_name.search(name.as_bytes())
    }

    #[inline(always)]
    pub(crate) fn guess(&self, search: Search<'_>, name_len: usize) -> Option<Node<'_>> {
        let entry = search.guess()?;
        let node = self.node(entry.id);
        node.prefetch();
        node.prefetch_name(name_len);
        self.node(entry.hint).prefetch();
        Some(node)
    }

    #[inline(always)]
    pub(crate) fn confirm<'a>(&'a self, guess: Option<Node<'a>>, name: &str) -> Option<Node<'a>> {
        match guess {
            Some(node) if node.is_named(name.as_bytes()) => guess,
            _ => self.find(name),
        }
    }

    /// All three steps, for a name that is likely to be in the cache.
    #[inline(always)]
    pub(crate) fn find_at_once(&self, name: &str) -> Option<Node<'_>> {
        self.confirm(self.search(name).guess().map(|entry| self.node(entry.id)), name)
    }

    /// Starts loading a leaf with a name of ordinary length.
    #[inline(always)]
    pub(crate) fn prefetch_whole(&self, id: Id) {
        self.node(id).prefetch();
        self.node(id).prefetch_name(64);
    }

    /// Starts loading the first of the nodes that a node holds as above it.
    #[inline(always)]
    pub(crate) fn prefetch_above(&self, node: Node<'_>) {
        for id in self.above(node).iter().take(12) {
            self.node(*id).prefetch();
        }
    }

    /// A name's node. Part-way through a revision, it may be `Missing`.
    #[inline(never)]
    pub(crate) fn find(&self, name: &str) -> Option<Node<'_>> {
        let is_it = |id| self.node(id).is_named(name.as_bytes());
        self.by_name.find(self.search(name), is_it).map(|id| self.node(id))
    }

    /// The id of a declared entity.
    pub(crate) fn id(&self, name: &str) -> Option<Id> {
        self.find(name).filter(|node| node.is_declared()).map(|node| node.id)
    }

    /// The id of an entity or of a wildcard in use.
    pub(crate) fn place(&self, name: &str) -> Option<Id> {
        match name.ends_with('*').then(|| name::split(name)) {
            Some((None, name::EVERYTHING)) => Some(EVERYTHING),
            Some((Some(section), name::EVERYTHING)) => self.wildcard(section),
            _ => self.find(name).map(|node| node.id),
        }
    }

    pub(crate) fn wildcard(&self, section: &str) -> Option<Id> {
        self.wildcards.find_by(|(name, _)| name.as_str().cmp(section)).map(|(_, id)| *id)
    }

    /// The wildcard of a name's section, if a rule or an agent lists it.
    pub(crate) fn wildcard_over(&self, name: &str) -> Option<Id> {
        self.wildcard(name::split(name).0?)
    }

    pub(crate) fn name(&self, id: Id) -> &str {
        self.node(id).name()
    }

    pub(crate) fn names(&self, ids: &[Id]) -> Vec<Name> {
        ids.iter().map(|id| self.name(*id).into()).collect()
    }

    pub(crate) fn key(&self, id: Id) -> Key {
        Key::Entity(self.kind.into(), self.name(id).into())
    }

    pub(crate) fn details(&self, id: Id) -> Option<&Details> {
        self.details[id].as_deref()
    }

    /// A group's condition.
    pub(crate) fn when(&self, id: Id) -> Option<&Condition> {
        self.details(id)?.when.as_ref()
    }

    /// The groups that have a condition, in the order of their names.
    pub(crate) fn conditional_groups(&self) -> impl Iterator<Item = Id> + '_ {
        self.conditional.iter().map(|(_, group)| *group)
    }

    pub(crate) fn is_group(&self, id: Id) -> bool {
        self.node(id).is_group()
    }

    pub(crate) fn is_wildcard(&self, id: Id) -> bool {
        self.node(id).state() == State::Wildcard
    }

    /// Of a leaf, its parents. Of a hub, all its ancestors: depth first, last parent first, each once.
    #[inline(always)]
    pub(crate) fn above<'a>(&'a self, node: Node<'a>) -> &'a [Id] {
        self.nodes.above(node)
    }

    /// What it is directly in, in order, expired or not.
    pub(crate) fn parents<'a>(&'a self, node: Node<'a>) -> &'a [Id] {
        match (node.is_hub(), node.is(Flag::Forked)) {
            (false, _) => self.above(node),
            (true, false) => self.above(node).get(..1).unwrap_or_default(),
            (true, true) => self.forks[node.id].as_deref().unwrap_or_default(),
        }
    }

    /// When a membership ends, if it does.
    pub(crate) fn expiry(&self, member: Node<'_>, parent: Id) -> Option<Timestamp> {
        let expiries = &member.is_expiring().then(|| self.details(member.id))??.expiries;
        expiries.binary_search_by_key(&parent, |(id, _)| *id).ok().map(|at| expiries[at].1)
    }

    /// Its parents, less those that it has left by `now`.
    pub(crate) fn live_parents<'a>(
        &'a self,
        node: Node<'a>,
        now: impl Fn() -> Timestamp + 'a,
    ) -> impl DoubleEndedIterator<Item = Id> + 'a {
        let is_live = move |parent: &Id| self.expiry(node, *parent).is_none_or(|expires| now() < expires);
        self.parents(node).iter().copied().filter(is_live)
    }

    /// A hub and its ancestors.
    pub(crate) fn lineage(&self, hub: Id) -> impl Iterator<Item = Id> + '_ {
        std::iter::once(hub).chain(self.above(self.node(hub)).iter().copied())
    }

    /// All that a node is in at `now`, at any depth. Some may come twice.
    pub(crate) fn ancestors<'a>(
        &'a self,
        node: Node<'a>,
        now: impl Fn() -> Timestamp + 'a,
    ) -> impl Iterator<Item = Id> + 'a {
        self.live_parents(node, now).flat_map(|parent| self.lineage(parent))
    }

    pub(crate) fn len(&self) -> usize {
        self.declared.len()
    }

    /// The declared entities whose names are `first` or later, in order.
    pub(crate) fn ids_from(&self, first: &str) -> impl Iterator<Item = Id> + use<'_> {
        debug_assert!(self.unsettled.unsorted.is_empty());
        self.declared.after(|id| self.node(*id).name_bytes() < first.as_bytes()).copied()
    }

    /// The declared entities of one section, in order.
    pub(crate) fn in_section(&self, section: &str) -> impl Iterator<Item = Id> + use<'_> {
        let prefix = format!("{section}:");
        self.ids_from(&prefix)
            .take_while(move |id| self.node(*id).name_bytes().starts_with(prefix.as_bytes()))
    }

    pub(crate) fn is_in_section(&self, id: Id, section: &str) -> bool {
        let rest = self.node(id).name_bytes().strip_prefix(section.as_bytes());
        rest.is_some_and(|rest| rest.starts_with(b":"))
    }

    pub(crate) fn hubs_in_section(&self, section: &str) -> impl Iterator<Item = Id> {
        let hubs = self.groups.iter().chain(self.object_hubs.iter()).copied();
        hubs.filter(move |id| self.is_in_section(*id, section))
    }

    pub(crate) fn members(&self, parent: Id) -> impl Iterator<Item = Id> + use<'_> {
        self.hubs_in.values_of(parent).chain(self.leaves_in.values_of(parent))
    }

    /// The given nodes and all hubs below them, each once, as they are asked for.
    pub(crate) fn hubs_under(&self, tops: impl IntoIterator<Item = Id>) -> impl Iterator<Item = Id> {
        let mut tops = tops.into_iter();
        let mut seen = HashSet::default();
        let mut waiting = Vec::new();
        std::iter::from_fn(move || {
            let next =
                std::iter::from_fn(|| waiting.pop().or_else(|| tops.next())).find(|id| seen.insert(*id))?;
            waiting.extend(self.hubs_in.values_of(next));
            Some(next)
        })
    }

    /// The given nodes and all below them. A leaf comes once for each of its parents.
    pub(crate) fn under(&self, tops: impl IntoIterator<Item = Id>) -> impl Iterator<Item = Id> {
        self.hubs_under(tops).flat_map(|id| std::iter::once(id).chain(self.leaves_in.values_of(id)))
    }

    pub(crate) fn entity(&self, id: Id) -> Entity {
        let node = self.node(id);
        let mut entity = Entity::new(self.kind.into(), node.name());
        entity.is_group = node.is_group();
        if self.kind != EntityKind::Action {
            entity.groups = self.names(self.parents(node));
        }
        if let Some(details) = self.details(id) {
            entity.label.clone_from(&details.label);
            entity.order = details.order;
            entity.hidden = details.hidden;
            entity.attributes.clone_from(&details.attributes);
            entity.when = details.when.as_ref().map(|when| when.source().to_owned());
            entity.includes = self.names(&details.includes);
            entity.agent = details.agent.as_ref().map(|agent| agent.record.clone());
            entity.managers = self.names(&details.managers);
            entity.expiries =
                details.expiries.iter().map(|(id, time)| (self.name(*id).into(), *time)).collect();
        }
        entity
    }

    pub(crate) fn only_groups_have_members(&self, object: Id) -> String {
        format!(
            "{} is not a group, and under the strategy phpgacl only groups have members",
            self.key(object)
        )
    }

    /// Whether it holds anything that a reader of feature level 1 would misread.
    pub(crate) fn needs_level_2(&self) -> bool {
        let has_roles = self.kind == EntityKind::Action && !self.groups.is_empty();
        has_roles
            || !self.object_hubs.is_empty()
            || self.expiring_count + self.level_2_count > 0
            || !self.managed.is_empty()
    }
}
