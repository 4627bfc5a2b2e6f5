//! What a write may do when it acts as a subject: create a resource, grant and revoke.

use super::{Grant, Mutation, PutEntity, already_exists};
use crate::error::Within;
use crate::name::{self, quote};
use crate::{Error, ErrorKind, GrantRestriction, Key, Kind, Name, Policy};

/// Judged against the very policy that the mutation is about to change.
pub(super) fn permit(policy: &Policy, actor: &Name, mutation: &Mutation) -> Result<(), Error> {
    if policy.sides[Kind::Subject].entry(actor).is_some_and(|entry| entry.is_group()) {
        return Err(denied("a write can act as one subject, not as a group"));
    }
    match mutation {
        Mutation::PutEntity(put) if put.entity.kind == Kind::Resource && !put.entity.is_group => {
            permit_creation(policy, actor, put)
        }
        Mutation::Grant(grant) | Mutation::Revoke(grant) => permit_grant(policy, actor, grant),
        _ => Err(denied("a write that acts as a subject can only create a resource, grant and revoke")),
    }
}

fn permit_creation(
    policy: &Policy,
    actor: &Name,
    PutEntity { entity, owner, .. }: &PutEntity,
) -> Result<(), Error> {
    require(policy, actor, "create", &entity.name).within("entity.name")?;
    for (index, group) in entity.groups.iter().enumerate() {
        require(policy, actor, "create", group).within(format_args!("entity.groups[{index}]"))?;
    }
    if policy.sides[Kind::Resource].id(&entity.name).is_some() {
        return Err(already_exists(&Key::Entity(Kind::Resource, entity.name.clone())).within("entity.name"));
    }
    if !entity.attributes.is_empty() {
        return Err(denied("a subject cannot set attributes, since conditions trust them")
            .within("entity.attributes"));
    }
    if owner.as_ref().is_some_and(|owner| owner != actor) {
        return Err(denied("a subject can only make itself the owner").within("owner"));
    }
    Ok(())
}

fn permit_grant(policy: &Policy, actor: &Name, grant: &Grant) -> Result<(), Error> {
    if grant.subject.is_wildcard() {
        return Err(denied("a subject cannot grant to a wildcard or revoke from one").within("subject"));
    }
    // A right on a group says nothing about each member, where a nearer rule may deny it.
    let is_group = policy.sides[Kind::Resource].entry(&grant.resource).is_some_and(|entry| entry.is_group());
    if is_group || grant.resource.is_wildcard() {
        return Err(denied("a subject can grant and revoke on one resource, not on a group or a wildcard")
            .within("resource"));
    }
    require(policy, actor, "grant", &grant.resource).within("resource")?;
    if policy.settings.grant_restriction == GrantRestriction::Specific {
        for action in policy.actions_of(grant)? {
            require(policy, actor, &format!("grant_{action}"), &grant.resource).within("actions")?;
        }
    }
    Ok(())
}

fn require(policy: &Policy, actor: &Name, action: &str, resource: &Name) -> Result<(), Error> {
    name::validate(resource)?;
    if policy.check((actor.as_str(), action, resource.as_str())).is_ok_and(|decision| decision.allowed) {
        return Ok(());
    }
    Err(denied(&format!("{} needs the action {} on {}", quote(actor), quote(action), quote(resource))))
}

fn denied(message: &str) -> Error {
    Error::new(ErrorKind::PermissionDenied, message)
}
