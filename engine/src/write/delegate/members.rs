//! What a change to the members of a subject group needs.

use super::actor::{Actor, NEVER, denied};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::evaluation::influence::is_in_force;
use crate::evaluation::{EvaluationContext, Match, Request, decide};
use crate::model::name;
use crate::{Check, EntityKind, Error, Membership, Timestamp};

pub(super) fn join(actor: &Actor<'_>, membership: &Membership) -> Result<(), Error> {
    let authority = authority_for(actor, membership)?;
    let end = membership.expires.unwrap_or(NEVER);
    if end > authority && (actor.is_held() || actor.is_reached_by(&membership.member)) {
        return Err(actor.authority_ends(authority, "the membership must end by then").within("expires"));
    }
    if current_end(actor, membership) > Some(end) {
        require_to_end(actor, membership, authority)
    } else {
        Ok(())
    }
}

pub(super) fn leave(actor: &Actor<'_>, membership: &Membership) -> Result<(), Error> {
    require_to_end(actor, membership, authority_for(actor, membership)?)
}

/// For ending a membership sooner than it would have ended.
fn require_to_end(actor: &Actor<'_>, membership: &Membership, authority: Timestamp) -> Result<(), Error> {
    if current_end(actor, membership) <= Some(authority) {
        return Ok(());
    }
    if actor.is_held() {
        return Err(actor
            .authority_ends(authority, "it cannot end a membership that lasts longer")
            .within("member"));
    }
    let policy = actor.policy;
    let side = &policy.sides[EntityKind::Subject];
    let places = side.id(&membership.group).into_iter().flat_map(|group| side.lineage(group));
    let mut rules = places.flat_map(|place| side.listed.values_of(place)).map(|id| &policy.rules[id]);
    if actor.is_reached_by(&membership.member)
        && rules.any(|rule| rule.denies() && is_in_force(rule, actor.now))
    {
        return Err(actor
            .authority_ends(authority, "it cannot leave a deny that reaches it")
            .within("member"));
    }
    Ok(())
}

/// `None` if there is no such membership.
fn current_end(actor: &Actor<'_>, Membership { member, group, .. }: &Membership) -> Option<Timestamp> {
    let side = &actor.policy.sides[EntityKind::Subject];
    let member = side.find(member)?;
    let group = side.id(group).filter(|group| side.parents(member).contains(group))?;
    Some(side.expiry(member, group).unwrap_or(NEVER))
}

/// The end of the actor's being among the group's managers.
fn authority_for(
    actor: &Actor<'_>,
    Membership { member, group, .. }: &Membership,
) -> Result<Timestamp, Error> {
    name::validate(group).within("group")?;
    if actor.is_agent() {
        return Err(denied("an agent manages no group").within("group"));
    }
    let side = &actor.policy.sides[EntityKind::Subject];
    let places = actor.stored_places();
    let managers = side.id(group).and_then(|group| side.details(group)).map_or(&[][..], |it| &it.managers);
    let Some(end) = managers.iter().filter_map(|manager| places.end_of(*manager)).max() else {
        let message = format!("{} is not among the managers of {}", quote(actor.name), quote(group));
        return Err(denied(&message).within("group"));
    };
    if is_denied_to_manage(actor) {
        let message =
            format!("{} is denied the action \"manage\", and so manages no group", quote(actor.name));
        return Err(denied(&message).within("group"));
    }
    // Its members would change with the say of whoever manages that group.
    if side.find(member).is_some_and(|node| node.is_group()) {
        return Err(denied("a manager can add and remove subjects, not groups").within("member"));
    }
    Ok(end)
}

/// Whether `manage` is denied by a rule that singles the actor out and has no condition. Any such deny among those
/// that the verdict rests on will do, so that a newer deny of everyone cannot hide it.
fn is_denied_to_manage(actor: &Actor<'_>) -> bool {
    let policy = actor.policy;
    let Ok(request) = Request::resolve(policy, &Check::new(actor.name.as_str(), "manage")) else {
        return true;
    };
    let mut context = EvaluationContext::default();
    let binds = |found: &Match| {
        found.denies
            && policy.rules[found.rule].when().is_none()
            && !policy.sides[EntityKind::Subject].is_wildcard(found.subject)
    };
    !decide::allows(policy, &request, &mut context) && context.matches.iter().any(binds)
}
