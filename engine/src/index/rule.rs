//! A rule as it lies in memory.

use std::sync::Arc;

use super::{EVERYTHING, Id, NO_RESOURCE, SOME_DENY, Sides};
use crate::condition::Condition;
use crate::{Effect, EntityKind, Error, Name, Rule, Timestamp};

const PLAIN_ACTIONS: usize = 5;

/// One cache line, which is all of most rules.
#[derive(Clone, Default)]
#[repr(align(64))]
pub(crate) struct StoredRule {
    pub(crate) id: Name,
    pub(crate) sequence: u64,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Plain { denies: bool, action_count: u8, subject: Id, resource: Id, actions: [Id; PLAIN_ACTIONS] },
    Full { denies: bool, is_guarded: bool, is_broad: bool, details: Arc<Details> },
}

impl Default for Body {
    fn default() -> Self {
        Self::Plain { denies: true, action_count: 0, subject: 0, resource: 0, actions: [0; PLAIN_ACTIONS] }
    }
}

/// What most rules do not have.
pub(crate) struct Details {
    /// Subjects, actions and resources.
    lists: [Box<[Id]>; 3],
    pub(crate) value: Option<Name>,
    pub(crate) note: String,
    section: Option<Name>,
    guards: Guards,
}

/// All that can keep a rule from matching a check whose places it lists.
///
/// Whoever judges guards takes this apart without `..`, so that a new one cannot be overlooked.
pub(crate) struct Guards {
    pub(crate) enabled: bool,
    pub(crate) via: Option<Id>,
    pub(crate) when: Option<Condition>,
    pub(crate) expires: Option<Timestamp>,
}

impl Guards {
    fn is_any_set(&self) -> bool {
        let Self { enabled, via, when, expires } = self;
        !enabled || via.is_some() || when.is_some() || expires.is_some()
    }
}

static NO_GUARDS: Guards = Guards { enabled: true, via: None, when: None, expires: None };

impl StoredRule {
    pub(super) fn new(rule: &Rule, when: Option<Condition>, sides: &mut Sides) -> Result<Self, Error> {
        let Rule {
            id,
            effect,
            actions,
            subjects,
            resources,
            value,
            note,
            section,
            enabled,
            via,
            when: _,
            expires,
            sequence,
        } = rule;
        let is_broad = subjects.len() != 1 || resources.len() > 1;
        let is_described = value.is_some() || !note.is_empty() || section.is_some();
        let denies = *effect != Effect::Allow;
        let mut intern = |kind, name: &Name| sides[kind].intern(name, false);
        let via = via.as_ref().map(|via| intern(EntityKind::Subject, via)).transpose()?;
        let guards = Guards { enabled: *enabled, via, when, expires: *expires };
        let is_guarded = guards.is_any_set();
        let body = if is_guarded || is_broad || is_described || actions.len() > PLAIN_ACTIONS {
            let mut list = |kind| match rule.list(kind) {
                [] if kind == EntityKind::Resource => Ok([NO_RESOURCE].into()),
                names => names.iter().map(|name| intern(kind, name)).collect::<Result<Box<[Id]>, _>>(),
            };
            let details = Details {
                lists: [list(EntityKind::Subject)?, list(EntityKind::Action)?, list(EntityKind::Resource)?],
                value: value.as_ref().map(Name::from),
                note: note.clone(),
                section: section.clone(),
                guards,
            };
            Body::Full { denies, is_guarded, is_broad, details: Arc::new(details) }
        } else {
            let mut actions = [0; PLAIN_ACTIONS];
            for (id, name) in actions.iter_mut().zip(&rule.actions) {
                *id = intern(EntityKind::Action, name)?;
            }
            Body::Plain {
                denies,
                action_count: rule.actions.len() as u8,
                subject: intern(EntityKind::Subject, &rule.subjects[0])?,
                resource: rule
                    .resources
                    .first()
                    .map_or(Ok(NO_RESOURCE), |name| intern(EntityKind::Resource, name))?,
                actions,
            }
        };
        Ok(Self { id: id.clone(), sequence: *sequence, body })
    }

    pub(crate) fn record(&self, sides: &Sides) -> Rule {
        let names = |kind| match self.list(kind) {
            [NO_RESOURCE] => Vec::new(),
            ids => sides[kind].names(ids),
        };
        let details = self.details();
        Rule {
            id: self.id.clone(),
            effect: self.effect(),
            actions: names(EntityKind::Action),
            subjects: names(EntityKind::Subject),
            resources: names(EntityKind::Resource),
            value: details.and_then(|details| details.value.as_deref().map(str::to_owned)),
            note: details.map(|details| details.note.clone()).unwrap_or_default(),
            section: self.section().cloned(),
            enabled: self.is_enabled(),
            via: self.via().map(|via| sides[EntityKind::Subject].name(via).into()),
            when: self.when().map(|when| when.source().to_owned()),
            expires: self.expires(),
            sequence: self.sequence,
        }
    }

    /// The resources of a rule without any are `NO_RESOURCE`.
    #[inline(always)]
    pub(crate) fn list(&self, kind: EntityKind) -> &[Id] {
        match (&self.body, kind) {
            (Body::Plain { subject, .. }, EntityKind::Subject) => std::slice::from_ref(subject),
            (Body::Plain { actions, action_count, .. }, EntityKind::Action) => {
                &actions[..usize::from(*action_count)]
            }
            (Body::Plain { resource, .. }, EntityKind::Resource) => std::slice::from_ref(resource),
            (Body::Full { details, .. }, kind) => &details.lists[kind as usize],
        }
    }

    #[inline(always)]
    pub(crate) fn details(&self) -> Option<&Details> {
        match &self.body {
            Body::Plain { .. } => None,
            Body::Full { details, .. } => Some(details),
        }
    }

    #[inline(always)]
    pub(crate) fn denies(&self) -> bool {
        let (Body::Plain { denies, .. } | Body::Full { denies, .. }) = self.body;
        denies
    }

    pub(crate) fn effect(&self) -> Effect {
        if self.denies() { Effect::Deny } else { Effect::Allow }
    }

    /// Whether it is disabled or has a `via`, an expiry or a condition.
    #[inline(always)]
    pub(crate) fn is_guarded(&self) -> bool {
        matches!(self.body, Body::Full { is_guarded: true, .. })
    }

    /// Whether it lists several subjects or several resources.
    #[inline(always)]
    pub(crate) fn is_broad(&self) -> bool {
        matches!(self.body, Body::Full { is_broad: true, .. })
    }

    #[inline(always)]
    pub(crate) fn guards(&self) -> &Guards {
        self.details().map_or(&NO_GUARDS, |details| &details.guards)
    }

    /// A grant is a rule of one subject on one resource, whose id starts with `grant-`.
    pub(crate) fn is_grant(&self) -> bool {
        !self.is_broad() && self.id.starts_with("grant-")
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.guards().enabled
    }

    pub(crate) fn via(&self) -> Option<Id> {
        self.guards().via
    }

    pub(crate) fn when(&self) -> Option<&Condition> {
        self.guards().when.as_ref()
    }

    pub(crate) fn section(&self) -> Option<&Name> {
        self.details()?.section.as_ref()
    }

    pub(crate) fn expires(&self) -> Option<Timestamp> {
        self.guards().expires
    }

    /// A wide rule would need too many postings, so it is found by its lists instead.
    pub(super) fn is_wide(&self) -> bool {
        const MOST_POSTINGS_PER_NAME: usize = 8;
        let lens = EntityKind::ALL.map(|kind| self.list(kind).len());
        lens.iter().fold(1usize, |postings, len| postings.saturating_mul(*len))
            > MOST_POSTINGS_PER_NAME * lens.iter().sum::<usize>()
    }

    /// Whether it holds the action place `SOME_DENY`.
    pub(crate) fn denies_some(&self) -> bool {
        self.denies() && self.list(EntityKind::Action).iter().any(|action| *action != EVERYTHING)
    }

    pub(crate) fn action_places(&self) -> impl Iterator<Item = Id> + '_ {
        self.list(EntityKind::Action).iter().copied().chain(self.denies_some().then_some(SOME_DENY))
    }

    pub(super) fn places(&self) -> impl Iterator<Item = (EntityKind, Id)> + '_ {
        let of = |kind| self.list(kind).iter().map(move |id| (kind, *id));
        of(EntityKind::Subject)
            .chain(self.action_places().map(|id| (EntityKind::Action, id)))
            .chain(of(EntityKind::Resource))
    }
}

const _: () = assert!(size_of::<StoredRule>() == 64);
