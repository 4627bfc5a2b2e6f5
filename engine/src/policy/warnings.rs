//! What a policy may hold, and is unlikely to mean.

use crate::base::text::quote;
use crate::{Key, Kind, Name, Policy, Rule};

impl Policy {
    /// The rules and groups that were stored with a condition that is refused today, each with the
    /// reason. Such a condition fails closed.
    #[doc(hidden)]
    pub fn faulty_conditions(&self) -> impl Iterator<Item = (Key, String)> + '_ {
        let rules = self
            .rules
            .faulty
            .iter()
            .map(|id| (Key::Rule(self.rules[*id].id.clone()), self.rules[*id].when()));
        let groups = [Kind::Subject, Kind::Resource].into_iter().flat_map(|kind| {
            let side = &self.sides[kind];
            side.conditional
                .iter()
                .map(|(_, id)| (side.key(*id), side.details(*id).and_then(|it| it.when.as_ref())))
        });
        rules.chain(groups).filter_map(|(key, when)| Some((key, when?.fault()?.to_string())))
    }

    /// All that a write of this policy would be warned of. It looks at every record.
    #[doc(hidden)]
    pub fn warnings(&self) -> impl Iterator<Item = String> + '_ {
        let conditions = self.faulty_conditions().map(|(key, fault)| fails_closed(&key, &fault));
        conditions.chain(self.rules.oldest_first().filter_map(|id| literal_stars(&self.rule_record(id))))
    }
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
    let reason = Kind::SIDES.into_iter().flat_map(|kind| rule.list(kind)).find_map(literal_star)?;
    Some(format!("in the rule {}, {reason}", quote(&rule.id)))
}
