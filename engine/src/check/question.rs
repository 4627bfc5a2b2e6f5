//! A check whose names have been validated and looked up.

use super::{Check, Facts};
use crate::error::Within;
use crate::index::{NameEntry, Probe};
use crate::{Error, Kind, Policy, Strategy, Timestamp, name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Named,
    /// The check has none.
    Absent,
    /// The name is a wildcard, and stands for any undeclared name that it covers.
    StandIn,
    /// The action `*` under `zend`.
    EveryAction,
}

/// The subject, action or resource of a question.
#[derive(Clone, Copy)]
pub(crate) struct Party<'a> {
    pub(crate) name: &'a str,
    /// `None` if it is not declared.
    pub(crate) entry: Option<NameEntry>,
    pub(crate) form: Form,
}

impl Party<'_> {
    pub(crate) const ABSENT: Self = Self { name: "", entry: None, form: Form::Absent };

    pub(crate) fn is_group(&self) -> bool {
        self.entry.is_some_and(|entry| entry.is_group())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    pub(crate) subject: Party<'a>,
    pub(crate) action: Party<'a>,
    pub(crate) resource: Party<'a>,
    pub(crate) facts: Option<&'a Facts>,
    /// `None` reads the clock, if anything needs it.
    pub(crate) now: Option<Timestamp>,
}

impl<'a> Question<'a> {
    #[inline]
    pub(crate) fn party(&self, kind: Kind) -> &Party<'a> {
        match kind {
            Kind::Subject => &self.subject,
            Kind::Action => &self.action,
            Kind::Resource | Kind::Rule => &self.resource,
        }
    }

    pub(crate) fn with(mut self, kind: Kind, party: Party<'a>) -> Self {
        match kind {
            Kind::Subject => self.subject = party,
            Kind::Action => self.action = party,
            Kind::Resource | Kind::Rule => self.resource = party,
        }
        self
    }
}

/// The subject's and the resource's lookups, which are the two that miss the cache.
pub(super) type Probes = [Probe; 2];

impl Policy {
    #[inline]
    pub(crate) fn question<'a>(&'a self, check: &Check<'a>) -> Result<Question<'a>, Error> {
        let probes = self.probes(check);
        self.touch(&probes);
        self.resolve(check, &probes)
    }

    #[inline]
    pub(super) fn probes(&self, check: &Check<'_>) -> Probes {
        [
            self.sides[Kind::Subject].probe(check.subject.unwrap_or_default()),
            self.sides[Kind::Resource].probe(check.resource.unwrap_or_default()),
        ]
    }

    #[inline]
    pub(super) fn touch(&self, [subject, resource]: &Probes) {
        self.sides[Kind::Subject].touch(subject);
        self.sides[Kind::Resource].touch(resource);
    }

    #[inline]
    pub(super) fn resolve<'a>(&'a self, check: &Check<'a>, probes: &Probes) -> Result<Question<'a>, Error> {
        let action = if self.settings.strategy == Strategy::Zend && check.action == name::EVERYTHING {
            Party { name: check.action, entry: None, form: Form::EveryAction }
        } else {
            self.named(Kind::Action, check.action, &self.sides[Kind::Action].probe(check.action))?
        };
        let subject = match check.subject {
            Some(name) => self.named(Kind::Subject, name, &probes[0])?,
            None => self.party(Kind::Subject, ""),
        };
        let resource = match check.resource {
            Some(name) => self.named(Kind::Resource, name, &probes[1])?,
            None => Party::ABSENT,
        };
        if let Some(facts) = check.facts {
            facts.validate().within("facts")?;
        }
        Ok(Question { subject, action, resource, facts: check.facts, now: None })
    }

    #[inline]
    fn named<'a>(&self, kind: Kind, name: &'a str, probe: &Probe) -> Result<Party<'a>, Error> {
        let entry = self.sides[kind].find(name, probe);
        // A declared name was validated when it was written.
        if entry.is_none() {
            name::validate(name).within(kind)?;
        }
        Ok(Party { name, entry, form: Form::Named })
    }

    /// For names from the policy itself: an empty one is absent, and a wildcard is a stand-in.
    pub(crate) fn party<'a>(&'a self, kind: Kind, name: &'a str) -> Party<'a> {
        match (name, &self.settings.guest) {
            ("", Some(guest)) if kind == Kind::Subject && !guest.is_empty() => self.party(kind, guest),
            ("", _) => Party::ABSENT,
            _ if name::is_wildcard(name) => Party { name, entry: None, form: Form::StandIn },
            _ => Party { name, entry: self.sides[kind].entry(name), form: Form::Named },
        }
    }
}
