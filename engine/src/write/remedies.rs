//! Ways to resolve a conflict. Each is tried on a copy of the policy, and offered only if it works.

use crate::query::conflicts;
use crate::{
    Check, Conflict, Conflicts, Delete, Effect, Effort, Key, Kind, Mutation, Name, NameSet, Policy, Remedy,
    Rule, WriteOptions,
};

/// Remedies that name subjects and resources one by one are for conflicts of at most this many.
const MOST_NAMED: u64 = 10;

pub(crate) fn conflicts(policy: &Policy, effort: Effort) -> Conflicts {
    let mut found = conflicts::find_conflicts(policy, effort);
    for conflict in &mut found.conflicts {
        conflict.remedies = remedies(policy, conflict);
    }
    found
}

fn remedies(policy: &Policy, conflict: &Conflict) -> Vec<Remedy> {
    let mut remedies = Vec::new();
    for ids in [&conflict.denying, &conflict.allowing] {
        let mutations = ids.iter().map(|id| Delete::new(Key::Rule(id.clone())).into()).collect();
        remedies.push(Remedy { description: format!("delete rule {}", ids.join(" and ")), mutations });
    }
    if is_nameable(&conflict.subjects) && !conflict.subjects.includes_none {
        remedies.extend(remedies_by_group(policy, conflict));
        for effect in [Effect::Deny, Effect::Allow] {
            let description =
                format!("{effect} {} to {} by name", conflict.action, conflict.subjects.describe(""));
            remedies.push(Remedy { description, mutations: new_rules(conflict, effect, None) });
        }
    }
    // A remedy must not be refused for a conflict elsewhere while it is only being tried.
    let mut trial = policy.clone();
    trial.settings.refuse_conflicts = false;
    remedies.retain(|remedy| !remedy.mutations.is_empty() && is_resolved_by(&trial, conflict, remedy));
    remedies
}

fn remedies_by_group(policy: &Policy, conflict: &Conflict) -> Vec<Remedy> {
    let [subject] = &conflict.subjects.names[..] else { return Vec::new() };
    let groups = policy.entity(Kind::Subject, subject).map(|entity| entity.groups).unwrap_or_default();
    let mut remedies = Vec::new();
    for group in groups.iter().take(MOST_NAMED as usize) {
        let description = format!("deny {} to {subject} via {group} too", conflict.action);
        remedies.push(Remedy { description, mutations: new_rules(conflict, Effect::Deny, Some(group)) });
        let leave = Mutation::leave(Kind::Subject, subject, group);
        remedies
            .push(Remedy { description: format!("take {subject} out of {group}"), mutations: vec![leave] });
    }
    remedies
}

fn is_resolved_by(policy: &Policy, conflict: &Conflict, remedy: &Remedy) -> bool {
    let Ok(written) = policy.write(remedy.mutations.iter().cloned(), &WriteOptions::default()) else {
        return false;
    };
    sample(&conflict.subjects).all(|subject| {
        let resolved = |resource| {
            written
                .policy()
                .check(Check::new(subject, &conflict.action).on(resource))
                .is_ok_and(|it| !it.conflict)
        };
        sample(&conflict.resources).all(resolved)
    })
}

fn sample(set: &NameSet) -> impl Iterator<Item = Option<&str>> {
    set.names
        .iter()
        .take(MOST_NAMED as usize)
        .map(|name| Some(name.as_str()))
        .chain(set.includes_none.then_some(None))
}

fn is_nameable(set: &NameSet) -> bool {
    set.count <= MOST_NAMED && set.names.len() as u64 == set.count
}

fn new_rules(conflict: &Conflict, effect: Effect, via: Option<&Name>) -> Vec<Mutation> {
    let Conflict { subjects, action, resources, .. } = conflict;
    if !is_nameable(resources) {
        return Vec::new();
    }
    let rule = Rule { effect, via: via.cloned(), ..Rule::deny("", [action], &subjects.names) };
    let on_resources = (resources.count > 0).then(|| rule.clone().on(&resources.names));
    on_resources.into_iter().chain(resources.includes_none.then_some(rule)).map(Mutation::from).collect()
}
