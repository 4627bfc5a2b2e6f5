//! Changing a side. Changes may come in any order, and `settle` makes the result whole or refuses it.

use std::sync::Arc;

use foldhash::HashSet;

use super::node::Flag;
use super::side::Details;
use super::{EVERYTHING, Id, NO_RESOURCE, RuleId, Side, State, StoredAgent, Unsound};
use crate::base::text::quote;
use crate::collections::{Entry, Pairs};
use crate::condition::Condition;
use crate::model::{attributes, name};
use crate::{Entity, EntityKind, Error, Name, limits};

impl Side {
    /// The id of a name or wildcard, which need not be declared yet.
    pub(super) fn intern(&mut self, name: &str, is_hub: bool) -> Result<Id, Error> {
        if let Some(id) = self.place(name) {
            return Ok(id);
        }
        let id = self.add_node(name, is_hub)?;
        self.unsettled.to_review.push(id);
        Ok(id)
    }

    fn add_node(&mut self, name: &str, is_hub: bool) -> Result<Id, Error> {
        if name.len() > limits::NAME_BYTES {
            return Err(Error::too_large("a name", name.len(), limits::NAME_BYTES, "bytes"));
        }
        if let Some(section) = name::is_wildcard(name).then(|| name::split(name).0).flatten() {
            let id = self.nodes.insert(name, State::Wildcard, false);
            self.wildcards.insert((section.into(), id));
            return Ok(id);
        }
        // Overflow lists tell actions apart by the low bits of their ids, so those stay consecutive.
        let id = self.nodes.insert(name, State::Missing, is_hub && self.kind != EntityKind::Action);
        let nodes = &self.nodes;
        self.by_name.insert(Entry { id, hint: EVERYTHING }, |id| nodes.get(id).name_bytes());
        Ok(id)
    }

    pub(super) fn intern_all(&mut self, names: &[Name], is_hub: bool) -> Result<Vec<Id>, Error> {
        names.iter().map(|name| self.intern(name, is_hub)).collect()
    }

    pub(super) fn put(
        &mut self,
        entity: &Entity,
        when: Option<Condition>,
        agent: Option<Box<StoredAgent>>,
    ) -> Result<Id, Error> {
        if entity.name.is_wildcard() {
            return Err(Error::invalid(format!("the wildcard {} cannot be declared", quote(&entity.name))));
        }
        let parents = self.intern_all(&entity.groups, true)?;
        let id = match self.find(&entity.name) {
            Some(node) => node.id,
            None => self.add_node(&entity.name, entity.is_group)?,
        };
        let details = self.details_of(entity, when, agent)?;
        self.replace(id, if entity.is_group { State::Group } else { State::Object }, &parents, details);
        Ok(id)
    }

    fn details_of(
        &mut self,
        entity: &Entity,
        when: Option<Condition>,
        agent: Option<Box<StoredAgent>>,
    ) -> Result<Option<Details>, Error> {
        let Entity { label, order, hidden, attributes, .. } = entity;
        let is_plain = label.is_empty() && *order == 0 && !hidden && attributes.is_empty() && when.is_none();
        if is_plain && entity.feature_level() == 1 {
            return Ok(None);
        }
        let expiries = entity.expiries.iter().filter(|(parent, _)| entity.groups.contains(parent));
        let expiries = expiries.map(|(parent, time)| Ok((self.intern(parent, true)?, *time)));
        let mut details = Details {
            expiries: expiries.collect::<Result<_, Error>>()?,
            includes: self.intern_all(if entity.is_role() { &entity.includes } else { &[] }, false)?,
            managers: self.intern_all(&entity.managers, false)?,
            label: label.clone(),
            order: *order,
            hidden: *hidden,
            attributes: attributes.clone(),
            when,
            agent,
        };
        details.expiries.sort_unstable();
        attributes::normalize(&mut details.attributes);
        Ok(Some(details))
    }

    pub(super) fn delete(&mut self, name: &str) {
        if let Some(id) = self.id(name) {
            self.replace(id, State::Missing, &[], None);
            self.unsettled.to_review.push(id);
        }
    }

    fn replace(&mut self, id: Id, state: State, parents: &[Id], details: Option<Details>) {
        let old = self.node(id).state();
        if old != state {
            self.uncount(id);
            self.nodes.set_state(id, state);
            if (old == State::Missing) != (state == State::Missing) {
                self.unsettled.unsorted.push(id);
            }
            if state == State::Group {
                self.groups.insert(id);
                self.set_hub(id, true);
            } else if old == State::Group {
                self.groups.remove(&id);
            }
            if self.node(id).is_hub() {
                self.unsettled.moved.push(id);
                self.unsettled.to_review.push(id);
            }
        }
        if self.kind != EntityKind::Action {
            self.set_parents(id, parents);
        }
        if details.is_some() || self.details(id).is_some() {
            self.replace_details(id, details.map(Arc::new));
        }
    }

    fn replace_details(&mut self, id: Id, details: Option<Arc<Details>>) {
        let old = std::mem::replace(&mut self.details[id], details.clone()).unwrap_or_default();
        let new = details.unwrap_or_default();
        self.note_agent(id, &old, &new);
        let [was_level_2, is_level_2] =
            [&old, &new].map(|it| usize::from(it.when.as_ref().is_some_and(|when| when.needs().level_2)));
        self.level_2_count = self.level_2_count + is_level_2 - was_level_2;
        match (&old.when, &new.when) {
            (_, Some(_)) => self.conditional.insert((self.name(id).into(), id)),
            (Some(_), None) => self.conditional.remove(&(self.name(id).into(), id)),
            (None, None) => {}
        }
        for manager in &old.managers {
            self.managed.set(*manager, id, false);
        }
        for manager in &new.managers {
            self.managed.set(*manager, id, true);
        }
        self.expiring_count -= usize::from(!old.expiries.is_empty());
        self.expiring_count += usize::from(!new.expiries.is_empty());
        self.nodes.set(id, Flag::Expiring, !new.expiries.is_empty());
        if !new.expiries.is_empty() {
            self.unsettled.to_review.push(id);
        }
        let [was_included, is_included] =
            [&old, &new].map(|role| role.includes.iter().copied().collect::<HashSet<Id>>());
        for member in was_included.symmetric_difference(&is_included) {
            let mut roles = self.parents(self.node(*member)).to_vec();
            roles.retain(|role| *role != id);
            if is_included.contains(member) {
                roles.push(id);
            }
            self.link(id, *member, is_included.contains(member));
            self.store_parents(*member, &roles);
        }
    }

    fn set_parents(&mut self, id: Id, parents: &[Id]) {
        if self.parents(self.node(id)) != parents {
            let old = self.parents(self.node(id)).to_vec();
            for parent in old {
                self.link(parent, id, false);
            }
            for parent in parents {
                self.link(*parent, id, true);
            }
            self.store_parents(id, parents);
            let hint = parents.last().copied().unwrap_or(EVERYTHING);
            self.by_name.replace(Entry { id, hint }, self.nodes.get(id).name_bytes());
        }
    }

    fn link(&mut self, parent: Id, member: Id, is_linked: bool) {
        if is_linked {
            self.set_hub(parent, true);
        } else if !self.is_group(parent) {
            self.unsettled.to_review.push(parent);
        }
        self.memberships(member).set(parent, member, is_linked);
    }

    fn memberships(&mut self, member: Id) -> &mut Pairs {
        if self.node(member).is_hub() { &mut self.hubs_in } else { &mut self.leaves_in }
    }

    /// Until it is settled, a hub too holds only its parents.
    fn store_parents(&mut self, id: Id, parents: &[Id]) {
        let node = self.node(id);
        let is_hub = node.is_hub();
        let was_forked = node.is(Flag::Forked);
        self.uncount(id);
        self.nodes.set_above(id, parents);
        let is_forked = is_hub && parents.len() > 1;
        if is_forked || was_forked {
            self.forks[id] = is_forked.then(|| parents.into());
            self.nodes.set(id, Flag::Forked, is_forked);
        }
        if is_hub {
            self.unsettled.moved.push(id);
        }
    }

    fn set_hub(&mut self, id: Id, is_hub: bool) {
        let node = self.node(id);
        if node.is_hub() != is_hub {
            let parents = self.parents(node).to_vec();
            for parent in &parents {
                self.memberships(id).set(*parent, id, false);
            }
            self.nodes.set(id, Flag::Hub, is_hub);
            for parent in &parents {
                self.memberships(id).set(*parent, id, true);
            }
            self.store_parents(id, &parents);
            self.unsettled.to_review.push(id);
        }
    }

    pub(super) fn list(&mut self, place: Id, rule: RuleId, is_listed: bool) {
        self.listed.set(place, rule, is_listed);
        if is_listed {
            self.set_listed(place, true);
        } else {
            self.unsettled.to_review.push(place);
        }
    }

    fn set_listed(&mut self, place: Id, is_listed: bool) {
        self.nodes.set(place, Flag::Listed, is_listed);
        if place == EVERYTHING {
            self.everything_is_listed = is_listed;
        }
    }

    pub(crate) fn is_flushed(&self) -> bool {
        let pairs = [&self.leaves_in, &self.hubs_in, &self.listed, &self.managed, &self.agents];
        self.unsettled.unsorted.is_empty() && pairs.iter().all(|pairs| pairs.is_flushed())
    }

    /// Makes members, listings and the order of names readable.
    pub(crate) fn flush(&mut self) {
        for pairs in
            [&mut self.leaves_in, &mut self.hubs_in, &mut self.listed, &mut self.managed, &mut self.agents]
        {
            pairs.flush();
        }
        let nodes = &self.nodes;
        let unsorted = std::mem::take(&mut self.unsettled.unsorted).into_iter();
        let mut unsorted: Vec<(&[u8], Id)> = unsorted.map(|id| (nodes.get(id).name_bytes(), id)).collect();
        unsorted.sort_by_key(|(name, _)| *name);
        for (name, id) in unsorted {
            let compare = |other: &Id| nodes.get(*other).name_bytes().cmp(name);
            if nodes.get(id).is_declared() {
                self.declared.insert_by(id, compare);
            } else {
                self.declared.remove_by(compare);
            }
        }
    }

    /// The names that are referred to but not declared, once flushed.
    pub(crate) fn dangling(&self) -> Vec<Id> {
        let to_review = self.unsettled.to_review.iter().copied();
        let mut missing: Vec<Id> = to_review.filter(|id| self.node(*id).state() == State::Missing).collect();
        missing.sort_unstable();
        missing.dedup();
        missing.retain(|id| self.is_referred_to(*id));
        missing
    }

    fn is_referred_to(&self, id: Id) -> bool {
        let is_in_a_role = !self.parents(self.node(id)).is_empty();
        is_in_a_role
            || self.members(id).next().is_some()
            || self.listed.has(id)
            || self.managed.has(id)
            || self.agents.has(id)
    }

    pub(crate) fn is_settled(&self) -> bool {
        self.unsettled.moved.is_empty() && self.unsettled.to_review.is_empty() && self.is_flushed()
    }

    /// Brings ancestors up to date and frees unused ids.
    pub(crate) fn settle(&mut self) -> Result<(), Unsound> {
        self.flush();
        let mut to_review = std::mem::take(&mut self.unsettled.to_review);
        to_review.sort_unstable();
        to_review.dedup();
        let is_idle =
            |id: &Id| self.node(*id).is_hub() && !self.is_group(*id) && self.members(*id).next().is_none();
        for id in to_review.iter().copied().filter(is_idle).collect::<Vec<Id>>() {
            self.set_hub(id, false);
        }
        self.unsettled.to_review = Vec::new();
        self.flush();
        self.update_lineages()?;
        for id in to_review {
            self.review(id)?;
        }
        Ok(())
    }

    fn review(&mut self, id: Id) -> Result<(), Unsound> {
        if self.node(id).is_listed() && !self.listed.has(id) {
            self.set_listed(id, false);
        }
        let node = self.node(id);
        let state = node.state();
        let is_hub = node.is_hub();
        let is_listed = node.is_listed();
        let problem = match state {
            _ if node.is_free() => return Ok(()),
            State::Missing if self.is_referred_to(id) => Some("is referred to but not declared"),
            State::Wildcard if is_hub || !self.parents(node).is_empty() || self.managed.has(id) => {
                Some("is a wildcard, which only a rule may use")
            }
            _ if is_hub && node.is_expiring() => {
                Some("cannot have both members and a membership that expires")
            }
            _ => None,
        };
        if let Some(problem) = problem {
            return Err((vec![self.key(id)], Error::refused(format!("{} {problem}", self.key(id)))));
        }
        if is_hub && state == State::Object {
            self.object_hubs.insert(id);
        } else if self.object_hubs.contains(&id) {
            self.object_hubs.remove(&id);
        }
        match state {
            State::Missing => self.by_name.remove(id, self.nodes.get(id).name_bytes()),
            State::Wildcard if id > NO_RESOURCE && !is_listed && !self.agents.has(id) => {
                self.wildcards.remove(&(name::split(self.name(id)).0.unwrap_or_default().into(), id));
            }
            _ => return Ok(()),
        }
        self.nodes.remove(id);
        Ok(())
    }
}
