//! What a grant and a revoke need.

use super::actor::{Actor, NEVER, denied};
use crate::base::error::Within;
use crate::evaluation::RequestEntity;
use crate::index::StoredRule;
use crate::write::{actions, grant, revoke};
use crate::{EntityKind, Error, Grant, GrantRestriction, Name, Timestamp};

pub(super) fn grant(actor: &Actor<'_>, grant: &Grant) -> Result<(), Error> {
    refuse_wildcards(grant)?;
    if actor.is_held() {
        return grant_held(actor, grant);
    }
    let authority = authority_for(actor, grant)?;
    if grant.deny {
        return if shortens(actor, grant)? { refuse_to_free_itself(actor, grant, authority) } else { Ok(()) };
    }
    if grant.expires.unwrap_or(NEVER) > authority && actor.is_reached_by(&grant.subject) {
        return Err(actor
            .authority_ends(authority, "a grant that reaches it must end by then")
            .within("expires"));
    }
    Ok(())
}

pub(super) fn revoke(actor: &Actor<'_>, grant: &Grant) -> Result<(), Error> {
    refuse_wildcards(grant)?;
    if actor.is_held() {
        return revoke_held(actor, grant);
    }
    if grant.below {
        actor.require("grant", &grant.resource).within("resource")?;
        for each in revoke::each_below(actor.policy, grant) {
            revoke(actor, &each)?;
        }
        return Ok(());
    }
    let authority = authority_for(actor, grant)?;
    if grant.deny { refuse_to_free_itself(actor, grant, authority) } else { Ok(()) }
}

fn refuse_wildcards(grant: &Grant) -> Result<(), Error> {
    if grant.subject.is_wildcard() {
        return Err(denied("a subject cannot grant to a wildcard or revoke from one").within("subject"));
    }
    if grant.resource.is_wildcard() {
        return Err(
            denied("a subject can grant and revoke on one resource, not on a wildcard").within("resource")
        );
    }
    Ok(())
}

/// Under `general` and `specific`: the end of the rights that a grant or a revoke needs.
pub(super) fn authority_for(actor: &Actor<'_>, grant: &Grant) -> Result<Timestamp, Error> {
    let mut end = actor.require("grant", &grant.resource).within("resource")?;
    if actor.policy.settings.grant_restriction == GrantRestriction::Specific {
        for action in actions::actions_of(actor.policy, grant)? {
            end = end.min(actor.require(&format!("grant_{action}"), &grant.resource).within("actions")?);
        }
    }
    Ok(end)
}

fn refuse_to_free_itself(actor: &Actor<'_>, deny: &Grant, authority: Timestamp) -> Result<(), Error> {
    if authority < NEVER && actor.is_reached_by(&deny.subject) {
        return Err(actor
            .authority_ends(authority, "it cannot take back a deny that reaches it")
            .within("subject"));
    }
    Ok(())
}

/// Whether granting again brings forward the end of an earlier grant, which is a revoke in part.
fn shortens(actor: &Actor<'_>, grant: &Grant) -> Result<bool, Error> {
    let Some(end) = grant.expires else { return Ok(false) };
    let given = actions::actions_of(actor.policy, grant)?;
    let is_cut = |rule: &StoredRule| {
        rule.expires() > Some(end) && actions_in(actor, rule).iter().any(|action| given.contains(action))
    };
    Ok(grant::grants(actor.policy, grant).any(is_cut))
}

fn actions_in(actor: &Actor<'_>, rule: &StoredRule) -> Vec<Name> {
    actor.policy.sides[EntityKind::Action].names(rule.list(EntityKind::Action))
}

fn grant_held(actor: &Actor<'_>, grant: &Grant) -> Result<(), Error> {
    if grant.deny {
        return actor.require_to_own(&grant.resource).within("resource");
    }
    if grant.subject == *actor.principal {
        return Err(denied("under the restriction held, a subject cannot grant to itself").within("subject"));
    }
    let given = actions::actions_of(actor.policy, grant)?;
    require_to_hold(actor, &given, &grant.resource, grant.expires.unwrap_or(NEVER))?;
    if shortens(actor, grant)? { revoke_held(actor, grant) } else { Ok(()) }
}

fn revoke_held(actor: &Actor<'_>, grant: &Grant) -> Result<(), Error> {
    if grant.deny || grant.below {
        return actor.require_to_own(&grant.resource).within("resource");
    }
    if grant.subject == *actor.name && !actor.is_agent() {
        return Ok(());
    }
    actor.require("grant", &grant.resource).within("resource")?;
    for rule in grant::grants(actor.policy, grant) {
        let end = rule.expires().unwrap_or(NEVER);
        if end > actor.now {
            require_to_hold(actor, &actions_in(actor, rule), &grant.resource, end)?;
        }
    }
    Ok(())
}

/// Requires `grant`, and each action that these names give and that is possible on the resource.
fn require_to_hold(actor: &Actor<'_>, names: &[Name], resource: &Name, end: Timestamp) -> Result<(), Error> {
    let policy = actor.policy;
    actor.require_until("grant", resource, end).within("resource")?;
    for action in names.iter().flat_map(|name| actions::given_by(policy, name, resource)) {
        if RequestEntity::find(policy, EntityKind::Action, &action).is_possible_on(policy, resource) {
            actor.require_until(&action, resource, end).within("actions")?;
        }
    }
    Ok(())
}
