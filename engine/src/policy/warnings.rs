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
    conditions.chain(policy.rules.oldest_first().filter_map(|id| literal_stars(&policy.rule_record(id))))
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
