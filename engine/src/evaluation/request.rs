//! A check whose names have been validated and looked up.

use std::cell::Cell;

use crate::base::error::Within;
use crate::collections::prefetch;
use crate::index::{Id, Node};
use crate::model::name;
use crate::{Check, EntityKind, Error, Facts, Name, Policy, Strategy, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Named,
    /// The check has none.
    Absent,
    /// Some undeclared name, of which only a wildcard over it is known. Lookups and diffs ask so.
    Unknown,
    /// The action `*` under `zend`.
    EveryAction,
    /// An agent, while its own limits are judged. The check's groups and attributes are then not its own, but its
    /// principal's.
    Agent,
}

/// The subject, action or resource of a request.
#[derive(Clone, Copy)]
pub(crate) struct RequestEntity<'a> {
    pub(crate) name: &'a str,
    /// `None` if it is not declared.
    pub(crate) node: Option<Node<'a>>,
    pub(crate) form: Form,
}

impl<'a> RequestEntity<'a> {
    pub(crate) const ABSENT: Self = Self { name: "", node: None, form: Form::Absent };

    #[inline(always)]
    pub(crate) fn named(name: &'a str, node: Option<Node<'a>>) -> Self {
        Self { name, node, form: Form::Named }
    }

    #[inline(always)]
    pub(crate) fn find(policy: &'a Policy, kind: EntityKind, name: &'a str) -> Self {
        Self::named(name, policy.sides[kind].find_at_once(name))
    }

    /// For a name as a rule lists it: a wildcard is an unknown name, and the empty name is the guest or absent.
    pub(crate) fn from_pattern(policy: &'a Policy, kind: EntityKind, name: &'a str) -> Self {
        match (name, &policy.settings.guest) {
            ("", Some(guest)) if kind == EntityKind::Subject && !guest.is_empty() => {
                Self::from_pattern(policy, kind, guest)
            }
            ("", _) => Self::ABSENT,
            _ if name::is_wildcard(name) => Self { name, node: None, form: Form::Unknown },
            _ => Self::find(policy, kind, name),
        }
    }

    /// For an action: false if the resource's section lists its possible actions, and has neither this one
    /// nor a role that includes it.
    #[inline]
    pub(crate) fn is_possible_on(&self, policy: &Policy, resource: &str) -> bool {
        policy.bounded_sections == 0
            || policy.possible_actions(resource).is_none_or(|possible| self.is_among(policy, possible))
    }

    fn is_among(&self, policy: &Policy, names: &[Name]) -> bool {
        let actions = &policy.sides[EntityKind::Action];
        let roles = self.node.into_iter().flat_map(|node| actions.ancestors(node, Timestamp::default));
        let mut own = std::iter::once(self.name).chain(roles.map(|role| actions.name(role)));
        own.any(|own| names.iter().any(|name| *name == own))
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
pub(crate) struct Request<'a> {
    pub(crate) subject: RequestEntity<'a>,
    pub(crate) action: RequestEntity<'a>,
    pub(crate) resource: RequestEntity<'a>,
    pub(crate) facts: Option<&'a Facts>,
    /// Read from the clock when it is first needed.
    now: Cell<Option<Timestamp>>,
}

impl<'a> Request<'a> {
    #[inline(always)]
    pub(crate) fn new([subject, action, resource]: [RequestEntity<'a>; 3], facts: Option<&'a Facts>) -> Self {
        Self { subject, action, resource, facts, now: Cell::new(None) }
    }

    /// Looks up and validates a check's names.
    pub(crate) fn resolve(policy: &'a Policy, check: &Check<'a>) -> Result<Self, Error> {
        let mut request = Self::look_up(policy, check);
        request.validate(policy, check)?;
        Ok(request)
    }

    /// The subject and the resource go step by step together, so that their cache misses overlap.
    #[inline(always)]
    pub(super) fn look_up(policy: &'a Policy, check: &Check<'a>) -> Self {
        let subjects = &policy.sides[EntityKind::Subject];
        let resources = &policy.sides[EntityKind::Resource];
        let subject = check.subject.unwrap_or_default();
        let resource = check.resource.unwrap_or_default();
        let resource_search = resources.search(resource);
        let subject_search = subjects.search(subject);
        let subject_guess = subjects.guess(subject_search, subject.len());
        let resource_guess = resources.guess(resource_search, resource.len());
        let action = RequestEntity::find(policy, EntityKind::Action, check.action);
        let subject = RequestEntity::named(subject, subjects.confirm(subject_guess, subject));
        let resource = RequestEntity::named(resource, resources.confirm(resource_guess, resource));
        prefetch_places(policy, subject.node, resource.node);
        Self::new([subject, action, resource], check.facts)
    }

    /// Refuses malformed names, and fills in those that the check leaves out. A declared name was validated
    /// when it was written, so most checks need nothing here.
    #[inline(always)]
    pub(super) fn validate(&mut self, policy: &'a Policy, check: &Check<'a>) -> Result<(), Error> {
        let Self { subject, action, resource, facts, .. } = self;
        if subject.node.is_some() && action.node.is_some() && resource.node.is_some() && facts.is_none() {
            return Ok(());
        }
        self.validate_each_part(policy, check)
    }

    #[inline(never)]
    fn validate_each_part(&mut self, policy: &'a Policy, check: &Check<'a>) -> Result<(), Error> {
        if policy.settings.strategy == Strategy::Zend && check.action == name::EVERYTHING {
            self.action.form = Form::EveryAction;
        } else {
            self.action.validate().within(EntityKind::Action)?;
        }
        match check.subject {
            Some(_) => self.subject.validate().within(EntityKind::Subject)?,
            None => self.subject = RequestEntity::from_pattern(policy, EntityKind::Subject, ""),
        }
        match check.resource {
            Some(_) => self.resource.validate().within(EntityKind::Resource)?,
            None => self.resource = RequestEntity::ABSENT,
        }
        check.facts.map_or(Ok(()), Facts::validate).within("facts")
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
    pub(crate) fn entity(&self, kind: EntityKind) -> &RequestEntity<'a> {
        match kind {
            EntityKind::Subject => &self.subject,
            EntityKind::Action => &self.action,
            EntityKind::Resource => &self.resource,
        }
    }

    /// The groups that the caller says an entity is in.
    #[inline(always)]
    pub(crate) fn passed(&self, kind: EntityKind) -> &'a [Name] {
        match self.facts {
            Some(facts) if self.entity(kind).form != Form::Agent => facts.groups(kind.into()),
            _ => &[],
        }
    }

    pub(crate) fn with(&self, kind: EntityKind, entity: RequestEntity<'a>) -> Self {
        let mut request = self.clone();
        match kind {
            EntityKind::Subject => request.subject = entity,
            EntityKind::Action => request.action = entity,
            EntityKind::Resource => request.resource = entity,
        }
        request
    }
}

/// Starts loading what a check reads next: the resource's ancestors, its rules for this very subject, and the
/// subject's groups.
#[inline(always)]
pub(super) fn prefetch_places(policy: &Policy, subject: Option<Node<'_>>, resource: Option<Node<'_>>) {
    let subjects = &policy.sides[EntityKind::Subject];
    let resources = &policy.sides[EntityKind::Resource];
    let (Some(subject), Some(resource)) = (subject, resource) else { return };
    resources.prefetch_above(match resources.above(resource) {
        [parent] if !resource.is_hub() => resources.node(*parent),
        _ => resource,
    });
    subjects.prefetch_above(subject);
    for posting in resource.postings() {
        if posting.subject == subject.id {
            prefetch(&policy.rules[posting.rule]);
        }
    }
}
