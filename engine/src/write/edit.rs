//! Changing part of a record.

use foldhash::HashSet;

use super::validate::{self, Need};
use super::{Writer, not_found};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::model::name;
use crate::{
    Change, EditRule, Entity, EntityKind, Error, Key, Kind, Membership, Move, Name, Record, Timestamp,
};

impl Writer<'_> {
    pub(super) fn join(
        &mut self,
        Membership { kind, member, group, expires }: &Membership,
    ) -> Result<(), Error> {
        grouped_kind(*kind)?;
        name::validate(group)
            .and_then(|()| self.require(Need::Parent(kind.of_entity()?), group, false))
            .within("group")?;
        name::validate(member)
            .and_then(|()| self.require(Need::Any(kind.of_entity()?), member, false))
            .within("member")?;
        let mut entity = self.existing(*kind, member).within("member")?;
        if entity.expiries.contains_key(group) {
            self.refuse_blind_loss(&Entity { groups: vec![group.clone()], ..entity.clone() })
                .within("group")?;
        }
        if !entity.groups.contains(group) {
            entity.groups.push(group.clone());
        }
        entity.expiries.remove(group);
        entity.expiries.extend(expires.map(|expires| (group.clone(), expires)));
        validate::expiries_shape(&entity).map_err(|error| error.at("expires"))?;
        self.put(Record::Entity(entity))
    }

    pub(super) fn leave(
        &mut self,
        Membership { kind, member, group, expires }: &Membership,
    ) -> Result<(), Error> {
        grouped_kind(*kind)?;
        if expires.is_some() {
            return Err(Error::invalid("leaving takes effect at once; to leave later, join with an expiry")
                .within("expires"));
        }
        // A misspelt name must not pass for a member that has left.
        let mut entity = self.existing(*kind, member).within("member")?;
        self.existing(*kind, group).within("group")?;
        entity.groups.retain(|other| other != group);
        entity.drop_stray_expiries();
        self.put(Record::Entity(entity))?;
        if self.policy().is_member(*kind, member, group) == Ok(true) {
            self.warn(format!("{} is still in {}, through another group", quote(member), quote(group)));
        }
        Ok(())
    }

    pub(super) fn move_to(&mut self, Move { kind, name, mut groups }: Move) -> Result<(), Error> {
        grouped_kind(kind)?;
        validate::list_shape(&mut groups, name::validate).within("groups")?;
        let mut entity = Entity { groups, ..self.existing(kind, &name).within("name")? };
        entity.drop_stray_expiries();
        self.entity_references(&entity)?;
        self.put(Record::Entity(entity))
    }

    pub(super) fn edit_rule(&mut self, edit: &EditRule) -> Result<(), Error> {
        let key = Key::Rule(edit.id.clone());
        let mut rule = self.policy().rule(&edit.id).ok_or_else(|| not_found(&key).within("id"))?;
        let mut is_emptied = false;
        for (kind, added, removed) in [
            (EntityKind::Subject, &edit.add_subjects, &edit.remove_subjects),
            (EntityKind::Action, &edit.add_actions, &edit.remove_actions),
            (EntityKind::Resource, &edit.add_resources, &edit.remove_resources),
        ] {
            for (index, name) in added.iter().enumerate() {
                let declared =
                    name::validate_pattern(name).and_then(|()| self.require(Need::Any(kind), name, false));
                declared.within(format_args!("add_{kind}s[{index}]"))?;
            }
            for (index, name) in removed.iter().enumerate().filter(|(_, name)| !name.is_wildcard()) {
                self.existing(kind.into(), name).within(format_args!("remove_{kind}s[{index}]"))?;
            }
            let listed: HashSet<&Name> = rule.list(kind).iter().chain(added).collect();
            for name in removed.iter().filter(|name| !listed.contains(name)) {
                self.warn(format!("the rule does not list the {kind} {}", quote(name)));
            }
            let list = rule.list_mut(kind);
            let removed = removed.iter().collect::<HashSet<_>>();
            let had_any = !list.is_empty();
            list.extend_from_slice(added);
            list.retain(|name| !removed.contains(name));
            is_emptied |= had_any && list.is_empty();
            if !had_any && !list.is_empty() {
                self.warn("the rule no longer answers checks without a resource".to_owned());
            }
        }
        if is_emptied {
            return self.change(Change::Delete(key));
        }
        rule.enabled = edit.enabled.unwrap_or(rule.enabled);
        validate::rule_shape(&mut rule)?;
        self.put_if_changed(rule)
    }

    /// Takes the memberships that have ended out of a record that is being written anyway. A subject that gains a
    /// member loses its own too, since they would keep it from having one.
    pub(super) fn drop_ended_memberships(&mut self, entity: &mut Entity) -> Result<(), Error> {
        let side = &self.policy().sides[EntityKind::Subject];
        if entity.kind != Kind::Subject || side.expiring_count == 0 {
            return Ok(());
        }
        let now = Timestamp::now();
        if let Some(stored) = side.find(&entity.name) {
            // One that is given as ended for the first time stays, with a warning.
            let has_ended = |group: &Name| {
                let end = entity.expiries.get(group).copied().filter(|end| *end <= now);
                end.is_some() && end == side.id(group).and_then(|group| side.expiry(stored, group))
            };
            let (ended, kept): (Vec<Name>, Vec<Name>) =
                std::mem::take(&mut entity.groups).into_iter().partition(has_ended);
            entity.groups = kept;
            for group in &ended {
                entity.expiries.remove(group);
            }
        }
        let parents =
            entity.groups.iter().filter_map(|name| side.find(name)).filter(|node| node.is_expiring());
        let parents: Vec<Entity> = parents.map(|node| side.entity(node.id)).collect();
        for mut parent in parents {
            if parent.name != entity.name && parent.expiries.values().all(|end| *end <= now) {
                let ended = std::mem::take(&mut parent.expiries);
                parent.groups.retain(|group| !ended.contains_key(group));
                self.put_unflushed(&Record::Entity(parent))?;
            }
        }
        Ok(())
    }

    pub(super) fn existing(&self, kind: Kind, name: &Name) -> Result<Entity, Error> {
        name::validate(name)?;
        self.policy().entity(kind, name).ok_or_else(|| not_found(&Key::Entity(kind, name.clone())))
    }
}

fn grouped_kind(kind: Kind) -> Result<(), Error> {
    match kind {
        Kind::Subject | Kind::Resource => Ok(()),
        _ => Err(Error::invalid("only subjects and resources have groups").within("kind")),
    }
}
