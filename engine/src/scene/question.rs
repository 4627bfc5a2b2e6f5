//! A check whose names have been validated and looked up.

use std::cell::Cell;

use crate::base::error::Within;
use crate::collections::prefetch;
use crate::index::{Id, Node};
use crate::model::name;
use crate::{Check, Error, Facts, Kind, Name, Policy, Strategy, Timestamp};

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
    pub(crate) node: Option<Node<'a>>,
    pub(crate) form: Form,
}

impl<'a> Party<'a> {
    pub(crate) const ABSENT: Self = Self { name: "", node: None, form: Form::Absent };

    #[inline(always)]
    pub(crate) fn named(name: &'a str, node: Option<Node<'a>>) -> Self {
        Self { name, node, form: Form::Named }
    }

    #[inline]
    pub(crate) fn is(&self, place: Id) -> bool {
        self.node.is_some_and(|node| node.id == place)
    }

    #[inline]
    pub(crate) fn is_group(&self) -> bool {
        self.node.is_some_and(Node::is_group)
    }

    fn validate(&self) -> Result<(), Error> {
        if self.node.is_some() { Ok(()) } else { name::validate(self.name) }
    }
}

#[derive(Clone)]
pub(crate) struct Question<'a> {
    pub(crate) subject: Party<'a>,
    pub(crate) action: Party<'a>,
    pub(crate) resource: Party<'a>,
    pub(crate) facts: Option<&'a Facts>,
    /// Read from the clock when it is first needed.
    now: Cell<Option<Timestamp>>,
}

impl<'a> Question<'a> {
    #[inline(always)]
    pub(crate) fn new([subject, action, resource]: [Party<'a>; 3], facts: Option<&'a Facts>) -> Self {
        Self { subject, action, resource, facts, now: Cell::new(None) }
    }

    #[inline(always)]
    pub(crate) fn set_now(&self, now: Option<Timestamp>) {
        self.now.set(now);
    }

    pub(crate) fn now(&self) -> Timestamp {
        let now = self.now.get().unwrap_or_else(Timestamp::now);
        self.now.set(Some(now));
        now
    }

    #[inline(always)]
    pub(crate) fn party(&self, kind: Kind) -> &Party<'a> {
        match kind {
            Kind::Subject => &self.subject,
            Kind::Action => &self.action,
            Kind::Resource | Kind::Rule => &self.resource,
        }
    }

    #[inline(always)]
    pub(crate) fn passed(&self, kind: Kind) -> &'a [Name] {
        self.facts.map_or(&[], |facts| facts.groups(kind))
    }

    pub(crate) fn with(&self, kind: Kind, party: Party<'a>) -> Self {
        let mut question = self.clone();
        match kind {
            Kind::Subject => question.subject = party,
            Kind::Action => question.action = party,
            Kind::Resource | Kind::Rule => question.resource = party,
        }
        question
    }
}

impl Policy {
    pub(crate) fn question<'a>(&'a self, check: &Check<'a>) -> Result<Question<'a>, Error> {
        let mut question = self.look_up(check);
        self.vet(check, &mut question).map(|()| question)
    }

    /// The subject and the resource go step by step together, so that their cache misses overlap.
    #[inline(always)]
    pub(crate) fn look_up<'a>(&'a self, check: &Check<'a>) -> Question<'a> {
        let (subjects, resources) = (&self.sides[Kind::Subject], &self.sides[Kind::Resource]);
        let (subject, resource) = (check.subject.unwrap_or_default(), check.resource.unwrap_or_default());
        let searches = (resources.search(resource), subjects.search(subject));
        let guesses =
            (subjects.guess(searches.1, subject.len()), resources.guess(searches.0, resource.len()));
        let action = self.named(Kind::Action, check.action);
        let subject = Party::named(subject, subjects.confirm(guesses.0, subject));
        let resource = Party::named(resource, resources.confirm(guesses.1, resource));
        self.prefetch_places(subject.node, resource.node);
        Question::new([subject, action, resource], check.facts)
    }

    /// Starts loading what a check reads next: the resource's ancestors, its rules for this very
    /// subject, and the subject's groups.
    #[inline(always)]
    pub(crate) fn prefetch_places(&self, subject: Option<Node<'_>>, resource: Option<Node<'_>>) {
        let (subjects, resources) = (&self.sides[Kind::Subject], &self.sides[Kind::Resource]);
        let (Some(subject), Some(resource)) = (subject, resource) else { return };
        resources.prefetch_above(match resources.above(resource) {
            [parent] if !resource.is_hub() => resources.node(*parent),
            _ => resource,
        });
        subjects.prefetch_above(subject);
        let own = resource.filings().iter().filter(|[place, _]| *place == subject.id);
        own.for_each(|[_, rule]| prefetch(&self.rules[*rule]));
    }

    /// A declared name was validated when it was written, so most checks need nothing more.
    #[inline(always)]
    pub(crate) fn vet<'a>(&'a self, check: &Check<'a>, question: &mut Question<'a>) -> Result<(), Error> {
        let Question { subject, action, resource, facts, .. } = question;
        if subject.node.is_some() && action.node.is_some() && resource.node.is_some() && facts.is_none() {
            return Ok(());
        }
        self.vet_each_part(check, question)
    }

    #[inline(always)]
    pub(crate) fn named<'a>(&'a self, kind: Kind, name: &'a str) -> Party<'a> {
        Party::named(name, self.sides[kind].find_at_once(name))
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
            _ if name::is_wildcard(name) => Party { name, node: None, form: Form::StandIn },
            _ => self.named(kind, name),
        }
    }

    /// False if the resource's section lists its possible actions, and neither this one nor a role
    /// that includes it is among them.
    #[inline]
    pub(crate) fn is_possible(&self, action: &Party<'_>, resource: &str) -> bool {
        self.bounded_sections == 0
            || self.possible_actions(resource).is_none_or(|possible| self.is_among(action, possible))
    }

    pub(crate) fn is_among(&self, action: &Party<'_>, names: &[Name]) -> bool {
        let actions = &self.sides[Kind::Action];
        let roles = action.node.into_iter().flat_map(|node| actions.ancestors(node, Timestamp::default));
        let mut own = std::iter::once(action.name).chain(roles.map(|role| actions.name(role)));
        own.any(|own| names.iter().any(|name| *name == own))
    }
}
