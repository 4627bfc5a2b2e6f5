//! What a write may do when it acts as a subject.

use super::{actions, already_exists};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::model::name;
use crate::{
    Cascade, Delete, Entity, EntityKind, Error, ErrorKind, Grant, GrantRestriction, Key, Kind, Membership,
    Move, Mutation, Name, Policy, PutEntity, Timestamp,
};

pub(super) struct Delegate<'a> {
    /// The very policy that the mutation is about to change.
    pub(super) policy: &'a Policy,
    pub(super) actor: &'a Name,
}

impl Delegate<'_> {
    /// The mutation as it is to be made.
    pub(super) fn permit(&self, mut mutation: Mutation) -> Result<Mutation, Error> {
        if self.policy.sides[EntityKind::Subject].find(self.actor).is_some_and(|node| node.is_group()) {
            return Err(denied("a write can act as one subject, not as a group"));
        }
        match &mut mutation {
            Mutation::PutEntity(put) if put.entity.kind == Kind::Resource => self.create(put),
            Mutation::Grant(grant) | Mutation::Revoke(grant) => self.grant(grant),
            Mutation::Move(Move { kind: Kind::Resource, name, groups }) => {
                self.relocate(name, groups, ["name", "groups"])
            }
            Mutation::Join(Membership { kind: Kind::Resource, member, group, .. }) => {
                self.relocate(member, std::slice::from_ref(group), ["member", "group"])
            }
            Mutation::Leave(Membership { kind: Kind::Resource, member, .. }) => {
                self.require("grant", member).within("member")
            }
            Mutation::Join(membership) | Mutation::Leave(membership) if membership.kind == Kind::Subject => {
                self.manage(membership)
            }
            Mutation::Delete(Delete { key: Key::Entity(Kind::Resource, name), cascade, .. }) => {
                *cascade = Cascade::References;
                self.remove(name).within("key")
            }
            _ => Err(denied(
                "a write that acts as a subject can only create, move and remove a resource, grant and revoke, and change the members of a group that it manages",
            )),
        }?;
        Ok(mutation)
    }

    fn create(&self, PutEntity { entity, owner, .. }: &PutEntity) -> Result<(), Error> {
        let Entity { name, groups, attributes, when, .. } = entity;
        self.require("create", name).within("entity.name")?;
        for (index, group) in groups.iter().enumerate() {
            self.require("create", group).within(format_args!("entity.groups[{index}]"))?;
        }
        if self.policy.sides[EntityKind::Resource].id(name).is_some() {
            return Err(already_exists(&Key::Entity(Kind::Resource, name.clone())).within("entity.name"));
        }
        if !attributes.is_empty() {
            return Err(denied("a subject cannot set attributes, since conditions trust them")
                .within("entity.attributes"));
        }
        if when.is_some() {
            return Err(denied("a subject cannot set a condition, which could take in any resource")
                .within("entity.when"));
        }
        if owner.as_ref().is_some_and(|owner| owner != self.actor) {
            return Err(denied("a subject can only make itself the owner").within("owner"));
        }
        Ok(())
    }

    fn grant(&self, grant: &Grant) -> Result<(), Error> {
        if grant.subject.is_wildcard() {
            return Err(denied("a subject cannot grant to a wildcard or revoke from one").within("subject"));
        }
        if grant.resource.is_wildcard() {
            return Err(denied("a subject can grant and revoke on one resource, not on a wildcard")
                .within("resource"));
        }
        self.require("grant", &grant.resource).within("resource")?;
        if self.policy.settings.grant_restriction == GrantRestriction::Specific {
            for action in actions::actions_of(self.policy, grant)? {
                self.require(&format!("grant_{action}"), &grant.resource).within("actions")?;
            }
        }
        Ok(())
    }

    fn relocate(&self, resource: &Name, parents: &[Name], fields: [&str; 2]) -> Result<(), Error> {
        self.require("grant", resource).within(fields[0])?;
        let old = self.policy.entity(Kind::Resource, resource).unwrap_or_default().groups;
        for parent in parents.iter().filter(|parent| !old.contains(parent)) {
            self.require("create", parent).within(fields[1])?;
        }
        Ok(())
    }

    /// The errors name no member and no rule, since the caller may not be allowed to read them.
    fn remove(&self, resource: &Name) -> Result<(), Error> {
        self.require("delete", resource)?;
        let side = &self.policy.sides[EntityKind::Resource];
        let Some(id) = side.id(resource) else { return Ok(()) };
        if side.members(id).next().is_some() {
            return Err(Error::refused(format!(
                "{} still has members; remove or move those first",
                quote(resource)
            )));
        }
        if !side.listed.values_of(id).all(|rule| self.policy.rules[rule].is_grant()) {
            return Err(denied(&format!(
                "a rule that is no grant names {}, so a subject cannot remove it",
                quote(resource)
            )));
        }
        Ok(())
    }

    fn manage(&self, Membership { member, group, .. }: &Membership) -> Result<(), Error> {
        let side = &self.policy.sides[EntityKind::Subject];
        let now = Timestamp::now();
        name::validate(group).within("group")?;
        let is_manager = side.find(self.actor).zip(side.id(group)).is_some_and(|(actor, group)| {
            side.ancestors(actor, || now).chain([actor.id]).any(|place| side.managed.contains(place, group))
        });
        if !is_manager {
            let message = format!("{} is not among the managers of {}", quote(self.actor), quote(group));
            return Err(denied(&message).within("group"));
        }
        // Its members would change with the say of whoever manages that group.
        if side.find(member).is_some_and(|node| node.is_group()) {
            return Err(denied("a manager can add and remove subjects, not groups").within("member"));
        }
        Ok(())
    }

    fn require(&self, action: &str, resource: &Name) -> Result<(), Error> {
        name::validate(resource)?;
        if self
            .policy
            .check((self.actor.as_str(), action, resource.as_str()))
            .is_ok_and(|decision| decision.allowed)
        {
            return Ok(());
        }
        Err(denied(&format!(
            "{} needs the action {} on {}",
            quote(self.actor),
            quote(action),
            quote(resource)
        )))
    }
}

fn denied(message: &str) -> Error {
    Error::new(ErrorKind::PermissionDenied, message)
}
