//! A check whose names have been validated and looked up.

use super::{Check, Facts};
use crate::error::Within;
use crate::index::NameEntry;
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

    fn validate(&self) -> Result<(), Error> {
        if self.entry.is_some() { Ok(()) } else { name::validate(self.name) }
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

impl Policy {
    pub(crate) fn question<'a>(&'a self, check: &Check<'a>) -> Result<Question<'a>, Error> {
        let mut question = self.look_up(check);
        self.vet(check, &mut question).map(|()| question)
    }

    /// The subject and the resource come back to back, so that their cache misses overlap.
    #[inline(always)]
    pub(super) fn look_up<'a>(&self, check: &Check<'a>) -> Question<'a> {
        Question {
            subject: self.named(Kind::Subject, check.subject.unwrap_or_default()),
            resource: self.named(Kind::Resource, check.resource.unwrap_or_default()),
            action: self.named(Kind::Action, check.action),
            facts: check.facts,
            now: None,
        }
    }

    /// A declared name was validated when it was written, so most checks need nothing more.
    #[inline(always)]
    pub(super) fn vet<'a>(&'a self, check: &Check<'a>, question: &mut Question<'a>) -> Result<(), Error> {
        let is_declared = |kind| question.party(kind).entry.is_some();
        if Kind::SIDES.into_iter().all(is_declared) && check.facts.is_none() {
            return Ok(());
        }
        self.vet_each_part(check, question)
    }

    #[inline(always)]
    fn named<'a>(&self, kind: Kind, name: &'a str) -> Party<'a> {
        Party { name, entry: self.sides[kind].entry(name), form: Form::Named }
    }

    #[inline(never)]
    fn vet_each_part<'a>(&'a self, check: &Check<'a>, question: &mut Question<'a>) -> Result<(), Error> {
        if self.settings.strategy == Strategy::Zend && check.action == name::EVERYTHING {
            question.action.form = Form::EveryAction;
        } else {
            question.action.validate().within(Kind::Action)?;
        }
        match check.subject {
            Some(_) => question.subject.validate().within(Kind::Subject)?,
            None => question.subject = self.party(Kind::Subject, ""),
        }
        match check.resource {
            Some(_) => question.resource.validate().within(Kind::Resource)?,
            None => question.resource = Party::ABSENT,
        }
        check.facts.map_or(Ok(()), Facts::validate).within("facts")
    }

    /// For names from the policy itself: an empty one is absent, and a wildcard is a stand-in.
    pub(crate) fn party<'a>(&'a self, kind: Kind, name: &'a str) -> Party<'a> {
        match (name, &self.settings.guest) {
            ("", Some(guest)) if kind == Kind::Subject && !guest.is_empty() => self.party(kind, guest),
            ("", _) => Party::ABSENT,
            _ if name::is_wildcard(name) => Party { name, entry: None, form: Form::StandIn },
            _ => self.named(kind, name),
        }
    }
}
