//! What a write may do when it acts as a subject. `docs/model.md` has the rules.
//!
//! Each mutation is judged before it is made, against the policy as it then is. An [`Actor`] knows what the subject
//! may do and until when; `grants`, `moves` and `members` say what each kind of mutation needs of that.
//!
//! # Invariants
//!
//! - No write makes the actor's own access last longer than its authority for that write.
//! - No move takes a resource from below a deny that the actor could not take back.
//! - Under `held`, a grant gives only what the actor holds on that resource.
//!
//! `tests/engine/escalation.rs` holds these against the decisions before and after each write.

mod actor;
mod grants;
mod members;
mod moves;

use self::actor::{Actor, denied};
use super::{already_exists, delete};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::{
    Cascade, Delete, Entity, EntityKind, Error, Key, Kind, Membership, Move, Mutation, Name, Policy,
    PutEntity,
};

/// The mutation as it is to be made.
pub(super) fn permit(policy: &Policy, acting_as: &Name, mut mutation: Mutation) -> Result<Mutation, Error> {
    let actor = &Actor::new(policy, acting_as)?;
    match &mut mutation {
        Mutation::PutEntity(put) if put.entity.kind == Kind::Resource => create(actor, put),
        Mutation::PutEntity(put) if put.entity.agent.is_some() => add_agent(actor, &put.entity),
        Mutation::Grant(grant) => grants::grant(actor, grant),
        Mutation::Revoke(grant) => grants::revoke(actor, grant),
        Mutation::Move(Move { kind: Kind::Resource, name, groups }) => {
            moves::relocate(actor, name, groups, ["name", "groups"])
        }
        Mutation::Join(Membership { kind: Kind::Resource, member, group, .. }) => {
            let mut parents = parents_of(policy, member);
            parents.push(group.clone());
            moves::relocate(actor, member, &parents, ["member", "group"])
        }
        Mutation::Leave(Membership { kind: Kind::Resource, member, group, .. }) => {
            let mut parents = parents_of(policy, member);
            parents.retain(|parent| parent != group);
            moves::relocate(actor, member, &parents, ["member", "group"])
        }
        Mutation::Join(membership) if membership.kind == Kind::Subject => members::join(actor, membership),
        Mutation::Leave(membership) if membership.kind == Kind::Subject => members::leave(actor, membership),
        Mutation::Delete(Delete {
            key: Key::Entity(Kind::Resource, name),
            cascade: Cascade::Subtree,
            ..
        }) => remove_subtree(actor, name).within("key"),
        Mutation::Delete(Delete { key: Key::Entity(Kind::Resource, name), cascade, .. }) => {
            *cascade = Cascade::References;
            remove(actor, name).within("key")
        }
        Mutation::Delete(Delete { key: Key::Entity(Kind::Subject, name), cascade, .. }) => {
            *cascade = Cascade::References;
            remove_agent(actor, name).within("key")
        }
        _ => Err(denied(
            "a write that acts as a subject can only create, move and remove a resource, grant and revoke, change the members of a group that it manages, and add and remove its own agents",
        )),
    }?;
    Ok(mutation)
}

fn parents_of(policy: &Policy, resource: &Name) -> Vec<Name> {
    policy.entity(Kind::Resource, resource).unwrap_or_default().groups
}

fn create(actor: &Actor<'_>, PutEntity { entity, owner, .. }: &mut PutEntity) -> Result<(), Error> {
    let Entity { name, groups, attributes, when, .. } = entity;
    actor.require_to_create(name, groups).within("entity.name")?;
    for (index, parent) in groups.iter().enumerate() {
        actor.require_to_create_in(parent).within(format_args!("entity.groups[{index}]"))?;
    }
    if actor.policy.sides[EntityKind::Resource].id(name).is_some() {
        return Err(already_exists(&Key::Entity(Kind::Resource, name.clone())).within("entity.name"));
    }
    moves::require_one_home(actor, name, groups).within("entity.groups")?;
    if !attributes.is_empty() {
        return Err(denied("a subject cannot set attributes, since conditions trust them")
            .within("entity.attributes"));
    }
    if when.is_some() {
        return Err(denied("a subject cannot set a condition, which could take in any resource")
            .within("entity.when"));
    }
    if let Some(owner) = owner {
        if owner != actor.name && owner != actor.principal {
            return Err(denied("a subject can only make itself the owner").within("owner"));
        }
        // An agent holds nothing, so what it creates is its principal's.
        owner.clone_from(actor.principal);
    }
    Ok(())
}

fn remove(actor: &Actor<'_>, resource: &Name) -> Result<(), Error> {
    actor.require("delete", resource)?;
    if actor.policy.has_members(Kind::Resource, resource) {
        return Err(Error::refused(format!(
            "{} still has members; remove or move those first",
            quote(resource)
        )));
    }
    require_only_grants_on(actor.policy, resource)
}

fn remove_subtree(actor: &Actor<'_>, resource: &Name) -> Result<(), Error> {
    if actor.is_held() {
        actor.require_to_own(resource)?;
    }
    actor.require("delete", resource)?;
    let doomed = delete::subtree(actor.policy, resource);
    let side = &actor.policy.sides[EntityKind::Resource];
    for id in side.under(side.id(resource)) {
        let name = Name::from(side.name(id));
        if doomed.contains(&name) {
            // Even an owner must not get round a deny of `delete` by removing what lies above.
            actor.require("delete", &name)?;
            require_only_grants_on(actor.policy, &name)?;
            continue;
        }
        // It also lies elsewhere, so it leaves the subtree, and that is a move.
        let mut parents = parents_of(actor.policy, &name);
        let count = parents.len();
        parents.retain(|parent| !doomed.contains(parent));
        if parents.len() < count {
            moves::relocate(actor, &name, &parents, ["", ""])?;
        }
    }
    Ok(())
}

/// The error names no rule, since the caller may not be allowed to read them.
fn require_only_grants_on(policy: &Policy, resource: &Name) -> Result<(), Error> {
    let side = &policy.sides[EntityKind::Resource];
    let mut rules = side.id(resource).into_iter().flat_map(|id| side.listed.values_of(id));
    if rules.all(|rule| policy.rules[rule].is_grant()) {
        return Ok(());
    }
    Err(denied(&format!("a rule that is no grant names {}, so a subject cannot remove it", quote(resource))))
}

fn add_agent(actor: &Actor<'_>, entity: &Entity) -> Result<(), Error> {
    if actor.is_agent() {
        return Err(denied("an agent cannot make agents").within("entity"));
    }
    if entity.agent.as_ref().is_some_and(|agent| agent.principal() != actor.name) {
        return Err(denied("a subject can only make agents for itself").within("entity.agent.principal"));
    }
    if !entity.attributes.is_empty() {
        return Err(denied("a subject cannot set attributes, since conditions trust them")
            .within("entity.attributes"));
    }
    if actor.policy.sides[EntityKind::Subject].id(&entity.name).is_some() {
        return Err(already_exists(&Key::Entity(Kind::Subject, entity.name.clone())).within("entity.name"));
    }
    Ok(())
}

fn remove_agent(actor: &Actor<'_>, name: &Name) -> Result<(), Error> {
    let is_own = match actor.policy.entity(Kind::Subject, name) {
        Some(entity) => entity.agent.is_some_and(|agent| agent.principal() == actor.name),
        // The delete itself says that it is not there, unless it is a retry.
        None => actor.policy.is_in_agent_section(name),
    };
    if is_own { Ok(()) } else { Err(denied("of all subjects, a subject can remove only its own agents")) }
}
