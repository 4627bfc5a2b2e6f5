//! Agents in the index. An agent is a subject, and refers to names on all three sides.

use super::node::Flag;
use super::side::Details;
use super::{Id, Node, Posting, Side, Sides};
use crate::collections::Entry;
use crate::condition::Condition;
use crate::{Agent, Entity, EntityKind, Error, Timestamp};

pub(crate) struct StoredAgent {
    pub(crate) record: Agent,
    pub(crate) principal: Id,
    /// As in the record, which a check need then not load.
    pub(crate) expires: Option<Timestamp>,
    /// The places that its scope lists. `None` is all.
    pub(crate) actions: Option<Vec<Id>>,
    pub(crate) resources: Option<Vec<Id>>,
}

/// In place of a rule in an agent's summary.
const UNLIMITED: u32 = 0;
const LIMITED: u32 = 1;

impl StoredAgent {
    /// No rule is posted on a subject, so an agent's node has room for this. It saves a check several cache misses.
    fn summary(&self) -> Posting {
        let has_limits = self.actions.is_some() || self.resources.is_some() || self.expires.is_some();
        Posting { subject: self.principal, rule: if has_limits { LIMITED } else { UNLIMITED } }
    }

    /// Its principal, and the places of its scope.
    fn places(&self) -> Vec<(EntityKind, Id)> {
        let mut places = vec![(EntityKind::Subject, self.principal)];
        places.extend(self.actions.iter().flatten().map(|id| (EntityKind::Action, *id)));
        places.extend(self.resources.iter().flatten().map(|id| (EntityKind::Resource, *id)));
        places
    }
}

impl Side {
    #[inline]
    pub(crate) fn agent(&self, node: Node<'_>) -> Option<&StoredAgent> {
        if !node.is(Flag::Agent) {
            return None;
        }
        self.details(node.id)?.agent.as_deref()
    }

    /// From an agent's node alone: its principal, and whether it has a scope or an end.
    #[inline]
    pub(crate) fn agent_summary(&self, agent: Node<'_>) -> Option<(Node<'_>, bool)> {
        let summary = agent.postings().first()?;
        Some((self.node(summary.subject), summary.rule == LIMITED))
    }

    /// An id, and after it the agents that act for it.
    pub(crate) fn with_its_agents(&self, id: Id) -> impl Iterator<Item = Id> + use<'_> {
        let has_agents = self.agent_count > 0;
        std::iter::once(id).chain(has_agents.then(|| self.agents.values_of(id)).into_iter().flatten())
    }

    pub(super) fn note_agent(&mut self, id: Id, old: &Details, new: &Details) {
        self.agent_count -= usize::from(old.agent.is_some());
        self.agent_count += usize::from(new.agent.is_some());
        self.nodes.set(id, Flag::Agent, new.agent.is_some());
        if let Some(agent) = &old.agent {
            self.nodes.remove_posting(id, agent.summary());
        }
        if let Some(agent) = &new.agent {
            self.nodes.add_posting(id, agent.summary());
            self.by_name.replace(Entry { id, hint: agent.principal }, self.nodes.get(id).name_bytes());
        }
    }
}

impl Sides {
    pub(crate) fn put(&mut self, entity: &Entity, when: Option<Condition>) -> Result<Id, Error> {
        let kind = entity.kind.of_entity()?;
        self.unlink_agent(kind, &entity.name);
        let Some(record) = entity.agent.as_ref().filter(|_| kind == EntityKind::Subject) else {
            return self[kind].put(entity, when, None);
        };
        let agent = StoredAgent {
            record: record.clone(),
            expires: record.expires(),
            principal: self[EntityKind::Subject].intern(record.principal(), false)?,
            actions: record
                .actions()
                .map(|names| self[EntityKind::Action].intern_all(names, false))
                .transpose()?,
            resources: record
                .resources()
                .map(|names| self[EntityKind::Resource].intern_all(names, false))
                .transpose()?,
        };
        let places = agent.places();
        let id = self[kind].put(entity, when, Some(Box::new(agent)))?;
        for (kind, place) in places {
            self[kind].agents.set(place, id, true);
        }
        Ok(id)
    }

    pub(crate) fn delete(&mut self, kind: EntityKind, name: &str) {
        self.unlink_agent(kind, name);
        self[kind].delete(name);
    }

    /// If the name is an agent's, takes it out of the lists of all that it refers to.
    fn unlink_agent(&mut self, kind: EntityKind, name: &str) {
        let side = &self[kind];
        if side.agent_count == 0 {
            return;
        }
        let Some(node) = side.find(name) else { return };
        let id = node.id;
        for (kind, place) in side.agent(node).map(StoredAgent::places).unwrap_or_default() {
            self[kind].agents.set(place, id, false);
            self[kind].unsettled.to_review.push(place);
        }
    }
}
