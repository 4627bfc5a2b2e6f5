//! What of the model can influence a decision, and how.
//!
//! Row filters, diffs and the search for conflicts do not make every check. They skip those that cannot differ,
//! and learn here what could make them differ. Each function takes its record apart without `..`, so a new field
//! does not compile until it is judged here.

use crate::condition::Condition;
use crate::index::{Guards, StoredRule};
use crate::{Entity, Section, Settings, Timestamp};

/// What a rule reads of a request, beyond its places.
#[derive(Clone, Copy)]
pub(crate) struct RuleReads<'a> {
    /// Which subject it is, and what that is directly in.
    pub(crate) subjects_parents: bool,
    /// Whatever this reads.
    pub(crate) condition: Option<&'a Condition>,
}

impl<'a> RuleReads<'a> {
    pub(crate) fn of(rule: &'a StoredRule) -> Self {
        // `enabled` and `expires` are the same for all the requests of one instant; see `is_in_force`.
        let Guards { via, when, enabled: _, expires: _ } = rule.guards();
        Self { subjects_parents: via.is_some(), condition: when.as_ref() }
    }

    /// Whether the rule treats alike all the requests whose places it lists.
    pub(crate) fn only_places(self) -> bool {
        let Self { subjects_parents, condition } = self;
        !subjects_parents && condition.is_none()
    }
}

/// False if the rule matches no request at all at this instant.
pub(crate) fn is_in_force(rule: &StoredRule, now: Timestamp) -> bool {
    let Guards { enabled, expires, via: _, when: _ } = rule.guards();
    *enabled && expires.is_none_or(|expires| now < expires)
}

/// How two versions of an entity differ, as far as a check can tell.
pub(crate) struct EntityChange {
    /// It has other ancestors, now or later, and so has whatever lies below it.
    pub(crate) has_moved: bool,
    /// A role includes other actions, which so have moved.
    pub(crate) includes_others: bool,
    /// A group's condition takes in other names.
    pub(crate) admits_others: bool,
    /// A condition may come to something else for it.
    pub(crate) differs_to_conditions: bool,
    /// It is an agent with another principal, scope or end, or has begun or ceased to be one.
    pub(crate) differs_as_agent: bool,
}

impl EntityChange {
    pub(crate) fn between(old: &Entity, new: &Entity) -> Self {
        let Entity {
            groups,
            expiries,
            includes,
            when,
            attributes,
            is_group,
            agent,
            // The two versions share these.
            kind: _,
            name: _,
            // No check reads these.
            label: _,
            order: _,
            hidden: _,
            managers: _,
        } = old;
        Self {
            differs_as_agent: *agent != new.agent,
            has_moved: *groups != new.groups || *expiries != new.expiries,
            includes_others: *includes != new.includes,
            admits_others: *when != new.when,
            differs_to_conditions: *attributes != new.attributes || *is_group != new.is_group,
        }
    }
}

/// Which checks can tell two versions of the settings apart.
#[derive(PartialEq, Eq)]
pub(crate) enum SettingsChange {
    NoCheck,
    ChecksWithoutSubject,
    AnyCheck,
}

impl SettingsChange {
    pub(crate) fn between(old: &Settings, new: &Settings) -> Self {
        // The last two bear only on writes.
        let Settings { strategy, guest, refuse_conflicts: _, grant_restriction: _ } = old;
        if *strategy != new.strategy {
            Self::AnyCheck
        } else if *guest != new.guest {
            Self::ChecksWithoutSubject
        } else {
            Self::NoCheck
        }
    }
}

/// Whether a check of a name in a section can tell two versions of that section apart.
pub(crate) fn section_differs(old: &Section, new: &Section) -> bool {
    let Section { actions, agents, kind: _, name: _, label: _, order: _, hidden: _, owner_actions: _ } = old;
    *actions != new.actions || *agents != new.agents
}
