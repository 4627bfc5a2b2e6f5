//! The arithmetic of a grant's actions: wildcards, roles, and what is left when some are taken out.

use foldhash::HashSet;

use super::validate::drop_repeats;
use crate::base::error::Within;
use crate::index::Id;
use crate::model::name;
use crate::{EntityKind, Error, Grant, Kind, Name, Policy, Timestamp, limits};

/// Each is expanded against every declared action.
const MOST_WILDCARDS: usize = 16;

/// Actions that are taken out, and every role that would give one of them back.
#[derive(Clone, Default)]
pub(super) struct Taken(HashSet<Id>);

/// The actions and roles that a grant gives or takes, with no wildcard left.
pub(super) fn actions_of(policy: &Policy, grant: &Grant) -> Result<Vec<Name>, Error> {
    let mut actions = Vec::new();
    for (is_included, pattern) in terms(grant)? {
        if !is_included {
            let mut taken = Taken::default();
            take(policy, &pattern, &mut taken);
            actions = without(policy, &actions, &taken);
        } else if pattern.is_wildcard() {
            let covered = covered_by(policy, &pattern, &grant.resource).into_iter();
            actions.extend(covered.filter(|action| !is_role(policy, action)));
        } else {
            actions.push(pattern);
        }
    }
    drop_repeats(&mut actions);
    if actions.is_empty() {
        return Err(Error::invalid("this comes to no action at all").within("actions"));
    }
    Ok(actions)
}

pub(super) fn is_role(policy: &Policy, name: &str) -> bool {
    policy.sides[EntityKind::Action].find(name).is_some_and(|node| node.is_group())
}

/// These, and all that the roles among them include.
pub(super) fn included_in(policy: &Policy, names: &[Name]) -> Vec<Name> {
    let side = &policy.sides[EntityKind::Action];
    let mut included: Vec<Name> =
        side.under(names.iter().filter_map(|name| side.id(name))).map(|id| side.name(id).into()).collect();
    included.sort_unstable();
    included.dedup();
    included
}

/// The plain actions that an action, a role or a wildcard gives on a resource.
pub(super) fn given_by(policy: &Policy, name: &Name, resource: &str) -> Vec<Name> {
    let names = if name.is_wildcard() {
        covered_by(policy, name, resource)
    } else {
        included_in(policy, std::slice::from_ref(name))
    };
    names.into_iter().filter(|name| !is_role(policy, name)).collect()
}

/// Whether a rule that lists `name` gives all that one which lists `other` does.
pub(super) fn gives(policy: &Policy, name: &Name, other: &Name) -> bool {
    covers(name, other) || (!name.is_wildcard() && is_above(policy, name, other))
}

/// The actions and roles that a wildcard names: the possible ones, or else the declared.
pub(super) fn covered_by(policy: &Policy, wildcard: &Name, resource: &str) -> Vec<Name> {
    let side = &policy.sides[EntityKind::Action];
    let mut names = match policy.possible_actions(resource) {
        Some(possible) => [possible, &included_in(policy, possible)].concat(),
        None => side.ids_from("").map(|id| side.name(id).into()).collect(),
    };
    names.retain(|name| covers(wildcard, name));
    drop_repeats(&mut names);
    names
}

/// Takes out an action, a role with all that it includes, or the actions under a wildcard.
pub(super) fn take(policy: &Policy, pattern: &Name, taken: &mut Taken) {
    let side = &policy.sides[EntityKind::Action];
    let named: Vec<Id> = if pattern.is_wildcard() {
        side.ids_from("").filter(|id| !side.is_group(*id) && covers(pattern, side.name(*id))).collect()
    } else {
        side.under(side.id(pattern)).collect()
    };
    for id in named {
        taken.0.extend(side.ancestors(side.node(id), Timestamp::default).chain([id]));
    }
}

/// Whether a name or a wildcard gives something that is taken out.
pub(super) fn gives_any(policy: &Policy, pattern: &Name, taken: &Taken) -> bool {
    let side = &policy.sides[EntityKind::Action];
    match side.id(pattern) {
        Some(id) => taken.0.contains(&id),
        None => taken.0.iter().any(|id| covers(pattern, side.name(*id))),
    }
}

/// The list, with each role that gives something taken out replaced by the rest of what it includes.
pub(super) fn without(policy: &Policy, names: &[Name], taken: &Taken) -> Vec<Name> {
    let side = &policy.sides[EntityKind::Action];
    let mut left = Vec::new();
    let mut seen = HashSet::default();
    let mut waiting: Vec<Name> = names.iter().rev().cloned().collect();
    while let Some(name) = waiting.pop() {
        match side.id(&name).filter(|id| taken.0.contains(id)) {
            _ if !seen.insert(name.clone()) => {}
            Some(id) => waiting.extend(side.entity(id).includes.into_iter().rev()),
            None => left.push(name),
        }
    }
    left
}

/// Whether one action place is above another, as `nearest` and `zend` rank them.
pub(super) fn is_above(policy: &Policy, upper: &Name, lower: &Name) -> bool {
    match (upper.is_wildcard(), lower.is_wildcard()) {
        (true, true) => *upper == name::EVERYTHING && upper != lower,
        (false, false) => policy.is_member(Kind::Action, lower, upper) == Ok(true),
        (is_above, _) => is_above,
    }
}

pub(super) fn covers(pattern: &Name, action: &str) -> bool {
    *pattern == action
        || (pattern.is_wildcard()
            && pattern.section().is_none_or(|section| name::split(action).0 == Some(section)))
}

/// Each name of a grant, and whether it is included or left out. A sign needs spaces around it,
/// because names may hold `-` and `+`.
pub(super) fn terms(grant: &Grant) -> Result<Vec<(bool, Name)>, Error> {
    let mut terms: Vec<_> = grant.actions.iter().map(|action| (true, action.clone())).collect();
    if !grant.expression.trim().is_empty() {
        for sum in grant.expression.split(" + ") {
            for (index, list) in sum.split(" - ").enumerate() {
                terms.extend(list.split(',').map(|action| (index == 0, Name::from(action.trim()))));
            }
        }
    }
    if terms.len() > limits::BATCH_CHECKS {
        return Err(
            Error::too_large("a grant", terms.len(), limits::BATCH_CHECKS, "actions").within("actions")
        );
    }
    let wildcards = terms.iter().filter(|(_, action)| action.is_wildcard()).count();
    if wildcards > MOST_WILDCARDS {
        return Err(Error::too_large("a grant", wildcards, MOST_WILDCARDS, "wildcards").within("actions"));
    }
    for (_, action) in &terms {
        name::validate_pattern(action).within("actions")?;
    }
    Ok(terms)
}
