//! A rule as it lies in memory.

use std::sync::Arc;

use super::{EVERYTHING, Id, NO_RESOURCE, SOME_DENY, Sides};
use crate::condition::Condition;
use crate::{Effect, Error, Kind, Name, Rule, Timestamp};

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
    enabled: bool,
    via: Option<Id>,
    when: Option<Condition>,
    expires: Option<Timestamp>,
}

impl StoredRule {
    pub(super) fn new(rule: &Rule, when: Option<Condition>, sides: &mut Sides) -> Result<Self, Error> {
        let Rule { id, value, note, section, enabled, expires, sequence, .. } = rule;
        let is_guarded = !enabled || rule.via.is_some() || when.is_some() || expires.is_some();
        let is_broad = rule.subjects.len() != 1 || rule.resources.len() > 1;
        let is_described = value.is_some() || !note.is_empty() || section.is_some();
        let denies = rule.effect != Effect::Allow;
        let mut intern = |kind, name: &Name| sides[kind].intern(name, false);
        let body = if is_guarded || is_broad || is_described || rule.actions.len() > PLAIN_ACTIONS {
            let mut list = |kind| match rule.list(kind) {
                [] if kind == Kind::Resource => Ok([NO_RESOURCE].into()),
                names => names.iter().map(|name| intern(kind, name)).collect::<Result<Box<[Id]>, _>>(),
            };
            let details = Details {
                lists: [list(Kind::Subject)?, list(Kind::Action)?, list(Kind::Resource)?],
                value: value.as_ref().map(Name::from),
                note: note.clone(),
                section: section.clone(),
                enabled: *enabled,
                via: rule.via.as_ref().map(|via| intern(Kind::Subject, via)).transpose()?,
                when,
                expires: *expires,
            };
            Body::Full { denies, is_guarded, is_broad, details: Arc::new(details) }
        } else {
            let mut actions = [0; PLAIN_ACTIONS];
            for (id, name) in actions.iter_mut().zip(&rule.actions) {
                *id = intern(Kind::Action, name)?;
            }
            Body::Plain {
                denies,
                action_count: rule.actions.len() as u8,
                subject: intern(Kind::Subject, &rule.subjects[0])?,
                resource: rule
                    .resources
                    .first()
                    .map_or(Ok(NO_RESOURCE), |name| intern(Kind::Resource, name))?,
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
            actions: names(Kind::Action),
            subjects: names(Kind::Subject),
            resources: names(Kind::Resource),
            value: details.and_then(|details| details.value.as_deref().map(str::to_owned)),
            note: details.map(|details| details.note.clone()).unwrap_or_default(),
            section: self.section().cloned(),
            enabled: self.is_enabled(),
            via: self.via().map(|via| sides[Kind::Subject].name(via).into()),
            when: self.when().map(|when| when.source().to_owned()),
            expires: self.expires(),
            sequence: self.sequence,
        }
    }

    /// The resources of a rule without any are `NO_RESOURCE`.
    #[inline(always)]
    pub(crate) fn list(&self, kind: Kind) -> &[Id] {
        match (&self.body, kind) {
            (Body::Plain { subject, .. }, Kind::Subject) => std::slice::from_ref(subject),
            (Body::Plain { actions, action_count, .. }, Kind::Action) => {
                &actions[..usize::from(*action_count)]
            }
            (Body::Plain { resource, .. }, _) => std::slice::from_ref(resource),
            (Body::Full { details, .. }, kind) => &details.lists[super::position(kind)],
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

    pub(crate) fn is_enabled(&self) -> bool {
        self.details().is_none_or(|details| details.enabled)
    }

    pub(crate) fn via(&self) -> Option<Id> {
        self.details()?.via
    }

    pub(crate) fn when(&self) -> Option<&Condition> {
        self.details()?.when.as_ref()
    }

    pub(crate) fn section(&self) -> Option<&Name> {
        self.details()?.section.as_ref()
    }

    pub(crate) fn expires(&self) -> Option<Timestamp> {
        self.details()?.expires
    }

    /// A wide rule would be filed too many times, so it is found by its lists instead.
    pub(super) fn is_wide(&self) -> bool {
        const MOST_FILINGS_PER_NAME: usize = 8;
        let lens = Kind::SIDES.map(|kind| self.list(kind).len());
        lens.iter().fold(1usize, |filings, len| filings.saturating_mul(*len))
            > MOST_FILINGS_PER_NAME * lens.iter().sum::<usize>()
    }

    /// Whether it holds the action place `SOME_DENY`.
    pub(crate) fn denies_some(&self) -> bool {
        self.denies() && self.list(Kind::Action).iter().any(|action| *action != EVERYTHING)
    }

    pub(crate) fn action_places(&self) -> impl Iterator<Item = Id> + '_ {
        self.list(Kind::Action).iter().copied().chain(self.denies_some().then_some(SOME_DENY))
    }

    pub(super) fn places(&self) -> impl Iterator<Item = (Kind, Id)> + '_ {
        let of = |kind| self.list(kind).iter().map(move |id| (kind, *id));
        of(Kind::Subject).chain(self.action_places().map(|id| (Kind::Action, id))).chain(of(Kind::Resource))
    }
}

const _: () = assert!(size_of::<StoredRule>() == 64);
