//! Creating and replacing records.

use super::{Writer, already_exists, grant, not_found, validate};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::{
    Entity, Error, Grant, Key, Kind, Name, PutEntity, PutMode, PutRule, PutSection, Record, Rule, Section,
    Settings,
};

impl Writer<'_> {
    pub(super) fn put_entity(
        &mut self,
        PutEntity { mut entity, mode, owner }: PutEntity,
    ) -> Result<(), Error> {
        validate::entity_shape(&mut entity).within("entity")?;
        if owner.is_some() && entity.kind != Kind::Resource {
            return Err(Error::invalid("only a resource has an owner").within("owner"));
        }
        let side = &self.policy().sides[entity.kind.of_entity()?];
        let old = side.id(&entity.name);
        check_mode(mode, old.is_some(), || Key::Entity(entity.kind, entity.name.clone()))
            .within("entity.name")?;
        if let Some(old) = old.filter(|old| side.is_group(*old) != entity.is_group) {
            let group = if entity.kind == Kind::Action { "a role" } else { "a group" };
            let now = if side.is_group(old) { group.to_owned() } else { format!("not {group}") };
            let message = format!("{} exists and is {now}; delete it first", quote(&entity.name));
            return Err(Error::refused(message).within("entity.is_group"));
        }
        self.refuse_blind_loss(&entity).within("entity")?;
        self.refuse_new_principal(&entity).within("entity")?;
        let name = entity.name.clone();
        self.entity_references(&entity).within("entity")?;
        let record = Record::Entity(entity);
        self.vet(&record).and_then(|()| self.put(record)).within("entity")?;
        match owner {
            Some(owner) if old.is_none() => self.grant_to_owner(&owner, &name).within("owner"),
            Some(owner) if grant::find_grant(self.policy(), &Grant::new(&owner, "", &name)).is_none() => {
                self.warn(format!(
                    "{} already exists, so {} was not made its owner",
                    quote(&name),
                    quote(&owner)
                ));
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Whoever holds an agent's secret must not come to act for someone else.
    pub(super) fn refuse_new_principal(&self, new: &Entity) -> Result<(), Error> {
        let Some(agent) = new.agent.as_ref().filter(|_| self.trusted.is_none()) else { return Ok(()) };
        match self.policy().entity(new.kind, &new.name).and_then(|old| old.agent) {
            Some(old) if old.principal() != agent.principal() => Err(Error::refused(format!(
                "the agent {} acts for {}, and that never changes; remove it, and make one of another name",
                quote(&new.name),
                quote(old.principal())
            ))
            .within("agent.principal")),
            _ => Ok(()),
        }
    }

    /// Without the mark, every undeclared name of the section would be matched by the allows on `*`.
    pub(super) fn refuse_blind_loss_of_agents(&self, new: &Section) -> Result<(), Error> {
        if self.options.is_from_level_2
            && self.policy().section_record(new.kind, &new.name).is_some_and(|old| old.agents)
        {
            return Err(Error::refused(format!(
                "{} is a section of agents, which a client of feature level 2 cannot see; upgrade it, or have a generated one set options.known_level to 3",
                quote(&new.name)
            )));
        }
        Ok(())
    }

    /// A caller that cannot see expiries, managers or includes would drop them without knowing.
    pub(super) fn refuse_blind_loss(&self, new: &Entity) -> Result<(), Error> {
        let is_blind = self.options.is_from_level_1 && self.policy().feature_level() > 1;
        let Some(old) = is_blind.then(|| self.policy().entity(new.kind, &new.name)).flatten() else {
            return Ok(());
        };
        let lost = match old.expiries.keys().find(|group| new.groups.contains(group)) {
            Some(group) => format!("the expiry of its membership of {}", quote(group)),
            None if !old.managers.is_empty() => "its managers".to_owned(),
            None if old.is_role() => "what it includes as a role".to_owned(),
            None => return Ok(()),
        };
        Err(Error::refused(format!(
            "this would drop from {} {lost}, which a client of feature level 1 cannot see; upgrade it, or have a generated one set options.feature_level to 2",
            Key::Entity(old.kind, old.name)
        )))
    }

    pub(super) fn put_section(&mut self, PutSection { mut section, mode }: PutSection) -> Result<(), Error> {
        validate::section_shape(&mut section).within("section")?;
        self.refuse_blind_loss_of_agents(&section).within("section")?;
        let exists = self.policy().section(section.kind, &section.name).is_some();
        check_mode(mode, exists, || Key::Section(section.kind, section.name.clone()))
            .within("section.name")?;
        self.section_references(&section, false)
            .and_then(|()| self.put(Record::Section(section)))
            .within("section")
    }

    pub(super) fn put_rule(&mut self, PutRule { mut rule, mode }: PutRule) -> Result<(), Error> {
        validate::rule_shape(&mut rule).within("rule")?;
        let exists = self.policy().rules.find(&rule.id).is_some();
        check_mode(mode, exists, || Key::Rule(rule.id.clone())).within("rule.id")?;
        self.rule_references(&rule).within("rule")?;
        if let (Some(via), [subject]) = (&rule.via, &rule.subjects[..])
            && self.policy().entity(Kind::Subject, subject).is_some_and(|member| !member.groups.contains(via))
        {
            self.warn(format!(
                "{} is not directly in {}, so the rule does not match for now",
                quote(subject),
                quote(via)
            ));
        }
        self.vet(&Record::Rule(rule.clone())).within("rule")?;
        self.put_if_changed(rule).within("rule")
    }

    pub(super) fn put_settings(&mut self, settings: Settings) -> Result<(), Error> {
        self.settings_references(&settings)?;
        self.put(Record::Settings(settings))
    }

    /// A rule that is sent again keeps its age, so that a retry changes no decision.
    pub(super) fn put_if_changed(&mut self, rule: Rule) -> Result<(), Error> {
        if self.policy().rule(&rule.id).is_some_and(|old| old.says_the_same_as(&rule)) {
            return Ok(());
        }
        self.put_as_newest(rule)
    }

    pub(super) fn put_as_newest(&mut self, rule: Rule) -> Result<(), Error> {
        self.put(Record::Rule(Rule { sequence: self.policy().rules.next_sequence(), ..rule }))
    }
}

fn check_mode(mode: PutMode, exists: bool, key: impl Fn() -> Key) -> Result<(), Error> {
    match mode {
        PutMode::Create if exists => Err(already_exists(&key())),
        PutMode::Update if !exists => Err(not_found(&key())),
        _ => Ok(()),
    }
}

impl Rule {
    /// All that the rule says, as text that stays the same from release to release. A new field may
    /// only add to it when it is set.
    pub(super) fn fingerprint(&self) -> String {
        let Self {
            effect,
            actions,
            subjects,
            resources,
            value,
            note,
            section,
            enabled,
            via,
            when,
            expires,
            id: _,
            sequence: _,
        } = self;
        serde_json::json!([
            effect, actions, subjects, resources, value, note, section, enabled, via, when, expires
        ])
        .to_string()
    }
}

/// An id that depends only on `content`, by FNV-1a. Ids are stored, so this must never change.
pub(super) fn derived_id(prefix: &str, content: &str) -> Name {
    let hash = content
        .bytes()
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    format!("{prefix}-{hash:016x}").into()
}
