//! Writes that only remove or narrow what gives access. `refuse_conflicts` must not stand in their way, since someone may be
//! locking out an intruder.

use super::actions;
use crate::{Effect, Entity, Key, Name, Policy, Record, Rule, Timestamp};

/// What a write does, as far as its records show. Each is more than the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    /// It removes or narrows allows, and removes names, memberships or what roles include.
    Withdraws,
    /// It adds denies too.
    Denies,
    /// It may give access.
    MayGive,
}

pub(super) fn reach(before: &Policy, after: &Policy, changed: &[Key]) -> Reach {
    let mut reach = Reach::Withdraws;
    for key in changed {
        reach = reach.max(match (before.stored(key), after.stored(key)) {
            (Some(Record::Rule(old)), None) if old.effect == Effect::Allow => Reach::Withdraws,
            (Some(Record::Rule(old)), Some(Record::Rule(new))) => match (old.effect, new.effect) {
                (Effect::Allow, Effect::Allow) if lies_within(before, &new, &old) => Reach::Withdraws,
                (Effect::Allow, Effect::Deny) => Reach::Denies,
                (Effect::Deny, Effect::Deny) if lies_within(after, &old, &new) => Reach::Denies,
                _ => Reach::MayGive,
            },
            (None, Some(Record::Rule(new))) if new.effect == Effect::Deny => Reach::Denies,
            (Some(Record::Entity(_)), None) => Reach::Withdraws,
            (Some(Record::Entity(old)), Some(Record::Entity(new))) if only_leaves(&old, &new) => {
                Reach::Withdraws
            }
            _ => Reach::MayGive,
        });
        if reach == Reach::MayGive {
            break;
        }
    }
    reach
}

fn ends_no_later(end: Option<&Timestamp>, than: Option<&Timestamp>) -> bool {
    end.unwrap_or(&Timestamp::MAX) <= than.unwrap_or(&Timestamp::MAX)
}

/// Whether one rule matches no check that another does not.
fn lies_within(policy: &Policy, inner: &Rule, outer: &Rule) -> bool {
    // No `..`, so that a new field has to be judged here.
    let Rule {
        enabled,
        subjects,
        actions,
        resources,
        expires,
        via,
        when,
        effect: _,
        id: _,
        value: _,
        note: _,
        section: _,
        sequence: _,
    } = inner;
    if !enabled {
        return true;
    }
    let is_subset = |inner: &[Name], outer: &[Name]| inner.iter().all(|name| outer.contains(name));
    let is_covered = |action: &Name| outer.actions.iter().any(|held| actions::gives(policy, held, action));
    outer.enabled
        && is_subset(subjects, &outer.subjects)
        && is_subset(resources, &outer.resources)
        && resources.is_empty() == outer.resources.is_empty()
        && actions.iter().all(is_covered)
        && ends_no_later(expires.as_ref(), outer.expires.as_ref())
        && (outer.via.is_none() || *via == outer.via)
        && (outer.when.is_none() || *when == outer.when)
}

/// Whether an entity differs only by memberships that are gone or end sooner, or a role by including less.
fn only_leaves(old: &Entity, new: &Entity) -> bool {
    let was_held = |group: &Name| {
        old.groups.contains(group) && ends_no_later(new.expiries.get(group), old.expiries.get(group))
    };
    new.includes.iter().all(|action| old.includes.contains(action))
        && old.agent == new.agent
        && new.groups.iter().all(was_held)
        && (&old.attributes, &old.when, old.is_group) == (&new.attributes, &new.when, new.is_group)
}
