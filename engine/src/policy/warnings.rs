//! What a policy may hold, and is unlikely to mean.

use crate::base::text::quote;
use crate::{EntityKind, Key, Name, Policy, Rule};

pub(crate) fn faulty_conditions(policy: &Policy) -> impl Iterator<Item = (Key, String)> + '_ {
    let rules = policy
        .rules
        .faulty
        .iter()
        .map(|id| (Key::Rule(policy.rules[*id].id.clone()), policy.rules[*id].when()));
    let groups = [EntityKind::Subject, EntityKind::Resource].into_iter().flat_map(|kind| {
        let side = &policy.sides[kind];
        side.conditional
            .iter()
            .map(|(_, id)| (side.key(*id), side.details(*id).and_then(|it| it.when.as_ref())))
    });
    rules.chain(groups).filter_map(|(key, when)| Some((key, when?.fault()?.to_string())))
}

pub(crate) fn warnings(policy: &Policy) -> impl Iterator<Item = String> + '_ {
    let conditions = policy.faulty_conditions().map(|(key, fault)| fails_closed(&key, &fault));
    let allows = allows_to_agents(policy).map(|(rule, section)| gives_agents_nothing(rule, section));
    conditions
        .chain(allows)
        .chain(policy.rules.oldest_first().filter_map(|id| literal_stars(&policy.rule_record(id))))
}

/// The id of each allow that lists a whole section of agents, with that section.
pub(crate) fn allows_to_agents(policy: &Policy) -> impl Iterator<Item = (&Name, &Name)> {
    let side = &policy.sides[EntityKind::Subject];
    policy.agent_sections.iter().flat_map(move |section| {
        let listed = side.wildcard(section).into_iter().flat_map(|place| side.listed.values_of(place));
        listed.map(|id| &policy.rules[id]).filter(|rule| !rule.denies()).map(move |rule| (&rule.id, section))
    })
}

pub(crate) fn gives_agents_nothing(rule: &Name, section: &Name) -> String {
    format!(
        "the rule {} gives nothing to {}, since an agent may do only what its principal may",
        quote(rule),
        quote(&Name::wildcard_of(section))
    )
}

pub(crate) fn fails_closed(key: &Key, fault: &str) -> String {
    format!("the condition of {key} always fails closed; {fault}")
}

/// Why a name that looks like a pattern is none.
pub(crate) fn literal_star(name: &Name) -> Option<String> {
    (name.contains('*') && !name.is_wildcard()).then(|| {
        format!("the `*` in {} matches only itself, since the wildcards are `*` and `section:*`; to match many names, use a role, a parent or a condition with startsWith", quote(name))
    })
}

pub(crate) fn literal_stars(rule: &Rule) -> Option<String> {
    let reason = EntityKind::ALL.into_iter().flat_map(|kind| rule.list(kind)).find_map(literal_star)?;
    Some(format!("in the rule {}, {reason}", quote(&rule.id)))
}
