//! What must be true of agents in every policy. Changes come in any order, so this is judged when a draft settles.

use crate::base::text::quote;
use crate::index::{Id, Side, Unsound};
use crate::model::name;
use crate::{EntityKind, Error, Name, Policy, Record};

/// What the changes so far may have made unsound.
#[derive(Default)]
pub(super) struct AgentReview {
    subjects: Vec<Id>,
    /// Those that have begun or ceased to be sections of agents.
    pub(super) sections: Vec<Name>,
}

impl AgentReview {
    /// After a record is put. `id` is an entity's own.
    pub(super) fn note(&mut self, policy: &Policy, record: &Record, id: Id) {
        let side = &policy.sides[EntityKind::Subject];
        if policy.agent_sections.is_empty() && side.agent_count == 0 {
            return;
        }
        // A name that becomes an agent only later is reviewed then.
        let mut note_agents = |names: &[Name]| {
            let agents = names.iter().filter_map(|name| side.find(name)).filter(|node| node.is_agent());
            self.subjects.extend(agents.map(|node| node.id));
        };
        match record {
            Record::Entity(entity) if entity.kind == crate::Kind::Subject => {
                note_agents(&entity.groups);
                note_agents(&entity.managers);
                self.subjects.push(id);
            }
            Record::Rule(rule) if side.agent_count > 0 => note_agents(&rule.subjects),
            Record::Settings(settings) => note_agents(settings.guest.as_slice()),
            _ => {}
        }
    }

    /// The sides must be settled.
    pub(super) fn run(&mut self, policy: &Policy) -> Result<(), Unsound> {
        let side = &policy.sides[EntityKind::Subject];
        let mut subjects = std::mem::take(&mut self.subjects);
        for section in self.sections.drain(..) {
            subjects.extend(side.in_section(&section));
        }
        for id in subjects {
            if side.node(id).is_declared()
                && let Some(fault) = fault_of(policy, side, id)
            {
                return Err((
                    vec![side.key(id)],
                    Error::refused(format!("{} {fault}", quote(side.name(id)))),
                ));
            }
        }
        Ok(())
    }
}

fn fault_of(policy: &Policy, side: &Side, id: Id) -> Option<String> {
    let node = side.node(id);
    let is_in_section = policy.is_in_agent_section(node.name());
    let Some(agent) = side.agent(node) else {
        if is_in_section {
            let section = quote(name::split(node.name()).0.unwrap_or_default());
            return Some(format!(
                "is in {section}, a section of agents, so it must be declared as an agent, with `for`"
            ));
        }
        let agent = side.agents.values_of(id).next().filter(|_| node.is_group())?;
        return Some(format!("cannot be a group, since the agent {} acts for it", quote(side.name(agent))));
    };
    let principal = side.node(agent.principal);
    let allow = side.listed.values_of(id).map(|rule| &policy.rules[rule]).find(|rule| !rule.denies());
    let fault = if !is_in_section {
        "is an agent, so it must be in a section that has `agents: true`".to_owned()
    } else if principal.is_group() {
        format!("cannot act for {}, which is a group", quote(principal.name()))
    } else if principal.is_agent() {
        format!("cannot act for {}, which is an agent itself", quote(principal.name()))
    } else if side.agents.has(id) {
        "is an agent, so no other agent can act for it".to_owned()
    } else if node.is_group() || node.is_hub() {
        "is an agent, so it cannot have members".to_owned()
    } else if !side.parents(node).is_empty() {
        "is an agent, so it cannot be in a group".to_owned()
    } else if side.managed.has(id) {
        "is an agent, so it cannot manage a group".to_owned()
    } else if policy.settings.guest.as_deref() == Some(node.name()) {
        "is an agent, so it cannot be the guest".to_owned()
    } else {
        format!(
            "is an agent, so the rule {} would give it nothing; allow its principal instead",
            quote(&allow?.id)
        )
    };
    Some(fault)
}
