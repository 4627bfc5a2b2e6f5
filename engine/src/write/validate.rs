//! What a record must satisfy: by itself (its shape), and against the policy (its references).

use foldhash::HashSet;

use super::Writer;
use crate::draft::entity_kind;
use crate::error::{Faults, Within};
use crate::name::{self, quote, suggestion};
use crate::{Entity, Error, Kind, Name, Record, Rule, Section, Settings, attributes, limits};

pub(super) fn entity_shape(entity: &mut Entity) -> Result<(), Error> {
    let is_action = entity_kind(entity.kind)? == Kind::Action;
    if entity.is_group { name::validate(&entity.name) } else { name::validate_object(&entity.name) }
        .within("name")?;
    let misplaced = [
        (is_action && entity.is_group, "is_group", "actions have no groups"),
        (is_action && !entity.groups.is_empty(), "groups", "actions have no groups"),
        (is_action && !entity.attributes.is_empty(), "attributes", "actions have no attributes"),
        (!entity.is_group && entity.when.is_some(), "when", "only a group can have a condition"),
    ];
    if let Some((_, field, message)) = misplaced.into_iter().find(|(is_wrong, ..)| *is_wrong) {
        return Err(Error::invalid(message).within(field));
    }
    list_shape(&mut entity.groups, name::validate).within("groups")?;
    text_shape(&entity.label).within("label")?;
    attributes::validate(&entity.attributes).within("attributes")?;
    attributes::normalize(&mut entity.attributes);
    Ok(())
}

pub(super) fn section_shape(section: &mut Section) -> Result<(), Error> {
    name::validate_section(&section.name).within("name")?;
    text_shape(&section.label).within("label")?;
    for (field, list) in [("actions", &mut section.actions), ("owner_actions", &mut section.owner_actions)] {
        match list {
            Some(list) if section.kind == Kind::Resource => list_shape(list, name::validate).within(field)?,
            Some(_) => return Err(Error::invalid("only a section of resources lists actions").within(field)),
            None => {}
        }
    }
    let is_impossible =
        |action: &&Name| section.actions.as_ref().is_some_and(|possible| !possible.contains(action));
    match section.owner_actions.iter().flatten().find(is_impossible) {
        Some(action) => Err(Error::invalid(format!("{} is not among the section's actions", quote(action)))
            .within("owner_actions")),
        None => Ok(()),
    }
}

pub(super) fn rule_shape(rule: &mut Rule) -> Result<(), Error> {
    let mut faults = Faults::default();
    for kind in Kind::SIDES {
        let list = rule.list_mut(kind);
        if list.is_empty() && kind != Kind::Resource {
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
    // The range of `google.protobuf.Timestamp` starts with the year 1.
    if rule.expires.is_some_and(|expires| expires.as_second() < -62_135_596_800) {
        faults.push(Error::invalid("the time is before the year 1").within("expires"));
    }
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
    Any(Kind),
    Group(Kind),
}

impl Writer<'_> {
    pub(super) fn entity_references(&mut self, entity: &Entity) -> Result<(), Error> {
        self.require_all(Need::Group(entity.kind), &entity.groups, false).within("groups")
    }

    pub(super) fn section_references(
        &mut self,
        section: &Section,
        declares_actions: bool,
    ) -> Result<(), Error> {
        let need = Need::Any(Kind::Action);
        self.require_all(need, section.actions.as_deref().unwrap_or_default(), declares_actions)
            .within("actions")?;
        self.require_all(need, section.owner_actions.as_deref().unwrap_or_default(), declares_actions)
            .within("owner_actions")
    }

    pub(super) fn rule_references(&mut self, rule: &Rule, declares_actions: bool) -> Result<(), Error> {
        let mut faults = Faults::default();
        if let Some(via) = &rule.via {
            faults.keep(self.require(Need::Group(Kind::Subject), via, false).within("via"));
        }
        for kind in Kind::SIDES {
            let declares = declares_actions && kind == Kind::Action;
            faults.keep(
                self.require_all(Need::Any(kind), rule.list(kind), declares).within(format_args!("{kind}s")),
            );
        }
        faults.finish()
    }

    pub(super) fn settings_references(&mut self, settings: &Settings) -> Result<(), Error> {
        let Some(guest) = &settings.guest else { return Ok(()) };
        name::validate(guest)
            .and_then(|()| self.require(Need::Any(Kind::Subject), guest, false))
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
        let (Need::Any(kind) | Need::Group(kind)) = need;
        let is_group = need == Need::Group(kind);
        let side = &self.policy().sides[kind];
        match side.id(name) {
            Some(id) if is_group && !side.is_group(id) => Err(Error::refused(format!(
                "{} is a {kind}, not a group, so it cannot have members",
                quote(name)
            ))),
            Some(_) => Ok(()),
            None if name.is_wildcard() => Ok(()),
            None if declares || self.options.create_missing => {
                if !is_group {
                    name::validate_object(name)?;
                }
                self.put(Record::Entity(Entity { is_group, ..Entity::new(kind, name) }))
            }
            None => {
                let known = side.groups.iter().copied().chain(side.ids_from("").filter(|_| !is_group));
                // A delegated caller may not be allowed to read the realm's names.
                let known = known.take(if self.options.acting_as.is_some() { 0 } else { 20_000 });
                let hint = suggestion(name, known.map(|id| side.name(id).as_str()));
                let what = if is_group { " group" } else { "" };
                Err(Error::refused(format!("the {kind}{what} {} is not declared{hint}", quote(name))))
            }
        }
    }
}
