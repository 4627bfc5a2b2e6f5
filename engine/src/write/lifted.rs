//! The denies that a write lifts without touching them: by moving a name from below one, or by deleting or renaming
//! a name. A check may still name what is no longer declared, and wildcards then decide it.

use foldhash::{HashMap, HashSet};

use super::group_conditions;
use crate::base::text::quote;
use crate::evaluation::influence::is_in_force;
use crate::evaluation::{Places, RequestEntity, add_stored_places};
use crate::index::{Id, RuleId};
use crate::{EntityKind, Key, Name, Policy, Timestamp};

const MOST_WARNINGS: usize = 20;

/// One warning for each deny, with the first name that it no longer reaches.
pub(super) fn warnings(before: &Policy, after: &Policy, changed: &[Key]) -> Vec<String> {
    if before.rules.denying.is_empty() {
        return Vec::new();
    }
    let mut search = Search {
        before,
        after,
        now: Timestamp::now(),
        denies: HashMap::default(),
        told: HashSet::default(),
        warnings: Vec::new(),
    };
    for key in changed {
        let Key::Entity(kind, name) = key else { continue };
        match kind.as_entity() {
            // What a role includes is stored in the role, so its actions move when it changes.
            Some(EntityKind::Action) => {
                for action in before.entity(*kind, name).unwrap_or_default().includes {
                    if after.entity(*kind, &action).is_some() {
                        search.look_at(EntityKind::Action, &action);
                    }
                }
            }
            Some(kind) => search.look_at(kind, name),
            None => {}
        }
        if search.warnings.len() >= MOST_WARNINGS {
            search.warnings.truncate(MOST_WARNINGS);
            search.warnings.push(
                "further denies may no longer reach some names; a dry run lists who gains what".to_owned(),
            );
            break;
        }
    }
    search.warnings
}

struct Search<'a> {
    before: &'a Policy,
    after: &'a Policy,
    now: Timestamp,
    /// The denies in force that list a place, in the old policy.
    denies: HashMap<(EntityKind, Id), Vec<RuleId>>,
    told: HashSet<RuleId>,
    warnings: Vec<String>,
}

impl Search<'_> {
    fn look_at(&mut self, kind: EntityKind, name: &Name) {
        let Self { before, after, now, .. } = *self;
        let old_side = &before.sides[kind];
        let new_side = &after.sides[kind];
        let Some(old) = old_side.find(name) else { return };
        let new = new_side.find(name);
        let mut lost: Vec<Id> = old_side.ancestors(old, || now).collect();
        match new {
            Some(new) => {
                let kept: HashSet<&str> =
                    new_side.ancestors(new, || now).map(|id| new_side.name(id)).collect();
                lost.retain(|id| !kept.contains(old_side.name(*id)));
            }
            // A resource that is deleted is gone from its folders, as everyone expects.
            None if kind == EntityKind::Resource => lost = vec![old.id],
            None => lost.push(old.id),
        }
        if let Some(new) = new.filter(|_| before.rules.group_reading_count > 0) {
            for &id in before.rules.denying.iter() {
                let deny = &before.rules[id];
                if deny.when().is_some_and(|when| when.needs().groups)
                    && is_in_force(deny, now)
                    && reaches(before, &deny.id, kind, name, now)
                {
                    let was = group_conditions::result(
                        deny,
                        old_side,
                        old.id,
                        old_side.ancestors(old, || now),
                        now,
                    );
                    let is = group_conditions::result(
                        deny,
                        new_side,
                        new.id,
                        new_side.ancestors(new, || now),
                        now,
                    );
                    if kind != EntityKind::Action
                        && was != Some(false)
                        && is == Some(false)
                        && self.told.insert(id)
                    {
                        self.warnings.push(no_longer_reaches(&deny.id, kind, name));
                    }
                }
            }
        }
        for place in lost {
            let denies =
                self.denies.entry((kind, place)).or_insert_with(|| denies_at(before, kind, place, now));
            for &id in denies.iter() {
                let deny = &before.rules[id];
                let is_for_another =
                    deny.via().is_some() && kind == EntityKind::Subject && deny.list(kind) != [old.id];
                // A deleted group is judged by its members.
                let was_only_a_group = new.is_none() && old.is_group();
                if !is_for_another
                    && !was_only_a_group
                    && !self.told.contains(&id)
                    && !reaches(after, &deny.id, kind, name, now)
                {
                    self.told.insert(id);
                    self.warnings.push(no_longer_reaches(&deny.id, kind, name));
                }
            }
        }
    }
}

fn no_longer_reaches(deny: &str, kind: EntityKind, name: &str) -> String {
    format!("the deny {} no longer reaches the {kind} {}", quote(deny), quote(name))
}

fn denies_at(policy: &Policy, kind: EntityKind, place: Id, now: Timestamp) -> Vec<RuleId> {
    let listed = &policy.sides[kind].listed;
    let has_fewer_rules = listed.values_of(place).nth(policy.rules.denying.len()).is_none();
    let mut denies: Vec<RuleId> = if has_fewer_rules {
        listed.values_of(place).collect()
    } else {
        policy.rules.denying.iter().copied().filter(|id| listed.contains(place, *id)).collect()
    };
    denies.retain(|id| policy.rules[*id].denies() && is_in_force(&policy.rules[*id], now));
    denies.sort_unstable_by_key(|id| policy.rules[*id].sequence);
    denies
}

/// Whether a rule lists one of a name's places.
fn reaches(policy: &Policy, rule: &str, kind: EntityKind, name: &str, now: Timestamp) -> bool {
    let Some(rule) = policy.rules.find(rule).map(|id| &policy.rules[id]) else { return false };
    let mut places = Places::default();
    add_stored_places(&mut places, &policy.sides[kind], &RequestEntity::find(policy, kind, name), now);
    let via = rule.via().filter(|_| kind == EntityKind::Subject);
    rule.list(kind).iter().any(|place| places.contains(*place)) && via.is_none_or(|via| places.contains(via))
}
