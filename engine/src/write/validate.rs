//! What a record must satisfy: by itself (its shape), and against the policy (its references).

use foldhash::{HashMap, HashSet};

use super::{Writer, actions};
use crate::base::error::{Faults, Within};
use crate::base::text::{quote, suggestion};
use crate::model::agent::Terms;
use crate::model::{attributes, name};
use crate::policy::{fails_closed, literal_star, literal_stars};
use crate::{
    Agent, Entity, EntityKind, Error, GrantRestriction, Kind, Name, Policy, Record, Rule, Section, Settings,
    Strategy, Timestamp, limits,
};

pub(super) fn entity_shape(entity: &mut Entity) -> Result<(), Error> {
    let is_action = entity.kind.of_entity()? == EntityKind::Action;
    name::validate(&entity.name).within("name")?;
    let is_subject = entity.kind == Kind::Subject;
    let misplaced = [
        (
            is_action && !entity.groups.is_empty(),
            "groups",
            "actions have no groups; a role lists what it includes",
        ),
        (is_action && !entity.attributes.is_empty(), "attributes", "actions have no attributes"),
        (
            (is_action || !entity.is_group) && entity.when.is_some(),
            "when",
            "only a group can have a condition",
        ),
        (!entity.is_role() && !entity.includes.is_empty(), "includes", "only a role includes actions"),
        (
            !(entity.managers.is_empty() || (is_subject && entity.is_group)),
            "managers",
            "only a group of subjects has managers",
        ),
        (
            entity.agent.is_some() && (!is_subject || entity.is_group),
            "agent",
            "only a subject that is no group can be an agent",
        ),
    ];
    if let Some((_, field, message)) = misplaced.into_iter().find(|(is_wrong, ..)| *is_wrong) {
        return Err(Error::invalid(message).within(field));
    }
    list_shape(&mut entity.groups, name::validate).within("groups")?;
    list_shape(&mut entity.includes, name::validate).within("includes")?;
    list_shape(&mut entity.managers, name::validate).within("managers")?;
    expiries_shape(entity)?;
    if let Some(agent) = &mut entity.agent {
        agent_shape(agent).within("agent")?;
    }
    text_shape(&entity.label).within("label")?;
    attributes::validate(&entity.attributes).within("attributes")?;
    attributes::require_exact(entity.attributes.values()).within("attributes")?;
    attributes::normalize(&mut entity.attributes);
    Ok(())
}

fn agent_shape(agent: &mut Agent) -> Result<(), Error> {
    let Terms { principal, actions, resources, expires } = &mut *agent.0;
    name::validate(principal).within("principal")?;
    for (field, scope) in [("actions", actions), ("resources", resources)] {
        let Some(scope) = scope else { continue };
        if scope.is_empty() {
            let message =
                format!("the agent's list of {field} is empty; to put no limit on them, leave it out");
            return Err(Error::invalid(message).within(field));
        }
        list_shape(scope, name::validate_pattern).within(field)?;
    }
    expires.map_or(Ok(()), time_shape).within("expires")
}

pub(super) fn expiries_shape(entity: &Entity) -> Result<(), Error> {
    if entity.expiries.is_empty() {
        return Ok(());
    }
    let positions: HashMap<&Name, usize> = entity.groups.iter().zip(0..).collect();
    for (group, expires) in &entity.expiries {
        let Some(index) = positions.get(group) else {
            return Err(Error::invalid(format!(
                "{} has an expiry, but is not among its groups",
                quote(group)
            ))
            .within("expiries"));
        };
        if entity.kind != Kind::Subject || entity.is_group {
            let what = if entity.is_group { "a group" } else { "a resource" };
            let name = quote(&entity.name);
            let group = quote(group);
            let message =
                format!("{name} is {what}, so its membership of {group} cannot expire; only a subject's can");
            return Err(Error::invalid(message).within(format_args!("groups[{index}]")));
        }
        time_shape(*expires).within(format_args!("groups[{index}]"))?;
    }
    Ok(())
}

/// The range of `google.protobuf.Timestamp` starts with the year 1.
pub(super) fn time_shape(time: Timestamp) -> Result<(), Error> {
    if time.as_second() < -62_135_596_800 {
        Err(Error::invalid("the time is before the year 1"))
    } else {
        Ok(())
    }
}

pub(super) fn section_shape(section: &mut Section) -> Result<(), Error> {
    name::validate_section(&section.name).within("name")?;
    text_shape(&section.label).within("label")?;
    if section.agents && section.kind != Kind::Subject {
        return Err(Error::invalid("only a section of subjects can hold agents").within("agents"));
    }
    for (field, list) in [("actions", &mut section.actions), ("owner_actions", &mut section.owner_actions)] {
        match list {
            Some(list) if section.kind == Kind::Resource => list_shape(list, name::validate).within(field)?,
            Some(_) => return Err(Error::invalid("only a section of resources lists actions").within(field)),
            None => {}
        }
    }
    Ok(())
}

pub(super) fn rule_shape(rule: &mut Rule) -> Result<(), Error> {
    let mut faults = Faults::default();
    for kind in EntityKind::ALL {
        let list = rule.list_mut(kind);
        if list.is_empty() && kind != EntityKind::Resource {
            faults.push(
                Error::invalid(format!("a rule needs at least one {kind}")).within(format_args!("{kind}s")),
            );
        }
        faults.keep(list_shape(list, name::validate_pattern).within(format_args!("{kind}s")));
    }
    faults.keep(text_shape(&rule.note).within("note"));
    faults.keep(rule.value.as_deref().map_or(Ok(()), text_shape).within("value"));
    faults.keep(rule.section.as_deref().map_or(Ok(()), name::validate_section).within("section"));
    faults.keep(via_shape(rule).within("via"));
    faults.keep(rule.expires.map_or(Ok(()), time_shape).within("expires"));
    if rule.id.is_empty() {
        rule.id = super::derived_id("rule", &rule.fingerprint());
    }
    faults.keep(name::validate_id(&rule.id).within("id"));
    faults.finish()
}

fn via_shape(rule: &Rule) -> Result<(), Error> {
    match (&rule.via, &rule.subjects[..]) {
        (None, _) => Ok(()),
        (Some(via), [subject]) if !subject.is_wildcard() && subject != via => name::validate(via),
        _ => Err(Error::invalid("a rule with `via` names exactly one subject, a member of that group")),
    }
}

fn text_shape(text: &str) -> Result<(), Error> {
    if text.len() > limits::TEXT_BYTES {
        return Err(Error::too_large("a text", text.len(), limits::TEXT_BYTES, "bytes"));
    }
    Ok(())
}

/// Validates each name, and drops repeats.
pub(super) fn list_shape(list: &mut Vec<Name>, validate: fn(&str) -> Result<(), Error>) -> Result<(), Error> {
    let mut faults = Faults::default();
    for (index, name) in list.iter().enumerate() {
        faults.keep(validate(name).within(format_args!("[{index}]")));
    }
    drop_repeats(list);
    faults.finish()
}

pub(super) fn drop_repeats(list: &mut Vec<Name>) {
    if list.len() > 2 {
        let mut seen = HashSet::default();
        list.retain(|name| seen.insert(name.clone()));
    } else {
        list.dedup();
    }
}

/// What a name must be declared as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Any(EntityKind),
    /// Anything too, but it is declared as a group if it has to be.
    Parent(EntityKind),
}

impl Writer<'_> {
    /// A condition with a fault is refused, unless this record was stored with it.
    pub(super) fn vet(&mut self, record: &Record) -> Result<(), Error> {
        fn when(record: &Record) -> Option<&str> {
            match record {
                Record::Entity(Entity { when, .. }) | Record::Rule(Rule { when, .. }) => when.as_deref(),
                _ => None,
            }
        }
        if let Record::Rule(rule) = record
            && let Some(warning) = literal_stars(rule)
        {
            self.warn(warning);
        }
        let condition = self.draft.compile(when(record), matches!(record, Record::Entity(_)));
        let Some(fault) = condition.as_ref().and_then(|condition| condition.fault()) else { return Ok(()) };
        let mut stored = [Some(self.before), self.trusted]
            .into_iter()
            .flatten()
            .filter_map(|policy| policy.stored(&record.key()));
        if !stored.any(|old| when(&old) == when(record)) {
            return Err(fault.clone().within("when"));
        }
        self.warn(fails_closed(&record.key(), &fault.to_string()));
        Ok(())
    }

    /// An end that has passed is allowed, since an export may hold one. Newly given, it is likely a slip.
    pub(super) fn warn_of_past_ends(&mut self, record: &Record) {
        fn ends(record: &Record) -> Vec<(Option<&Name>, Timestamp)> {
            match record {
                Record::Rule(rule) => rule.expires.iter().map(|end| (None, *end)).collect(),
                Record::Entity(entity) => {
                    let own_end = entity.agent.as_ref().and_then(Agent::expires).map(|end| (None, end));
                    entity.expiries.iter().map(|(group, end)| (Some(group), *end)).chain(own_end).collect()
                }
                _ => Vec::new(),
            }
        }
        let mut past = ends(record);
        past.retain(|(_, end)| *end <= Timestamp::now());
        if past.is_empty() {
            return;
        }
        let stored = self.policy().stored(&record.key());
        let known: HashSet<_> = stored.iter().flat_map(ends).collect();
        past.retain(|end| !known.contains(end));
        for (group, end) in past {
            let membership =
                group.map(|group| format!("the membership of {} for ", quote(group))).unwrap_or_default();
            self.warn(format!(
                "{membership}{} ends at {end}, which has passed, so it has no effect",
                record.key()
            ));
        }
    }

    pub(super) fn entity_references(&mut self, entity: &Entity) -> Result<(), Error> {
        let kind = entity.kind.of_entity()?;
        self.require_all(Need::Parent(kind), &entity.groups, false).within("groups")?;
        self.require_all(Need::Any(kind), &entity.includes, false).within("includes")?;
        if let Some(agent) = &entity.agent {
            self.require(Need::Any(EntityKind::Subject), agent.principal(), false)
                .within("agent.principal")?;
            for kind in [EntityKind::Action, EntityKind::Resource] {
                self.require_all(Need::Any(kind), agent.names(kind).unwrap_or_default(), false)
                    .within(format_args!("agent.{kind}s"))?;
            }
        }
        // A group may be managed by its own members.
        let others = entity.managers.iter().enumerate().filter(|(_, name)| **name != entity.name);
        for (index, name) in others {
            self.require(Need::Any(kind), name, false).within(format_args!("managers[{index}]"))?;
        }
        Ok(())
    }

    pub(super) fn section_references(
        &mut self,
        section: &Section,
        declares_actions: bool,
    ) -> Result<(), Error> {
        let need = Need::Any(EntityKind::Action);
        self.require_all(need, section.actions.as_deref().unwrap_or_default(), declares_actions)
            .within("actions")?;
        self.require_all(need, section.owner_actions.as_deref().unwrap_or_default(), declares_actions)
            .within("owner_actions")?;
        match section.owner_actions.iter().flatten().find(|action| is_beyond(self.policy(), section, action))
        {
            Some(action) => {
                Err(Error::invalid(format!("{} is not among the section's actions", quote(action)))
                    .within("owner_actions"))
            }
            None => Ok(()),
        }
    }

    pub(super) fn rule_references(&mut self, rule: &Rule) -> Result<(), Error> {
        let mut faults = Faults::default();
        if let Some(via) = &rule.via {
            faults.keep(self.require(Need::Parent(EntityKind::Subject), via, false).within("via"));
        }
        for kind in EntityKind::ALL {
            faults.keep(
                self.require_all(Need::Any(kind), rule.list(kind), false).within(format_args!("{kind}s")),
            );
        }
        faults.finish()
    }

    pub(super) fn settings_references(&mut self, settings: &Settings) -> Result<(), Error> {
        if settings.grant_restriction == GrantRestriction::Held
            && settings.strategy != Strategy::DenyOverrides
        {
            let message = "the restriction held needs the strategy deny-overrides, since under any other a grant can outrank a deny";
            return Err(Error::refused(message).within("grant_restriction"));
        }
        let Some(guest) = &settings.guest else { return Ok(()) };
        name::validate(guest)
            .and_then(|()| self.require(Need::Any(EntityKind::Subject), guest, false))
            .within("guest")
    }

    fn require_all(&mut self, need: Need, names: &[Name], declares: bool) -> Result<(), Error> {
        let mut faults = Faults::default();
        for (index, name) in names.iter().enumerate() {
            faults.keep(self.require(need, name, declares).within(format_args!("[{index}]")));
            if faults.is_full() {
                break;
            }
        }
        faults.finish()
    }

    /// Fails unless a well-formed name is a wildcard or is declared, or can be declared now.
    pub(super) fn require(&mut self, need: Need, name: &Name, declares: bool) -> Result<(), Error> {
        let (Need::Any(kind) | Need::Parent(kind)) = need;
        let is_group = need == Need::Parent(kind);
        let side = &self.policy().sides[kind];
        if let Some(reason) = literal_star(name).filter(|_| side.id(name).is_none()) {
            return Err(Error::refused(format!("{reason}. If the {kind} really has this name, declare it")));
        }
        match side.id(name) {
            Some(_) => Ok(()),
            None if name.is_wildcard() => Ok(()),
            None if declares || self.options.create_missing => {
                self.put(Record::Entity(Entity { is_group, ..Entity::new(kind.into(), name) }))
            }
            None => {
                let known = side.groups.iter().copied().chain(side.ids_from("").filter(|_| !is_group));
                // A delegated caller may not be allowed to read the realm's names.
                let known = known.take(if self.options.acting_as.is_some() { 0 } else { 20_000 });
                let hint = suggestion(name, known.map(|id| side.name(id)));
                let what = if is_group { " group" } else { "" };
                Err(Error::refused(format!("the {kind}{what} {} is not declared{hint}", quote(name))))
            }
        }
    }
}

/// Whether a section's list rules an action out, whatever roles come to include.
pub(super) fn is_beyond(policy: &Policy, section: &Section, action: &Name) -> bool {
    let rules_out =
        |possible: &Vec<Name>| !possible.iter().any(|name| name == action || actions::is_role(policy, name));
    !actions::is_role(policy, action) && section.actions.as_ref().is_some_and(rules_out)
}
