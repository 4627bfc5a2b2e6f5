//! What the acting subject may do, and until when.
//!
//! An *end* is the first instant at which something no longer holds, and [`NEVER`] if there is none. Only `expires`
//! counts as an end: conditions are always evaluated as of now.

use std::cell::RefCell;

use foldhash::HashMap;

use crate::base::text::quote;
use crate::evaluation::{EvaluationContext, Group, Request, RequestEntity, agents, decide};
use crate::index::{EVERYTHING, Id, StoredRule};
use crate::model::name;
use crate::{Check, EntityKind, Error, ErrorKind, Facts, GrantRestriction, Name, Policy, Timestamp};

pub(super) const NEVER: Timestamp = Timestamp::MAX;

pub(super) fn denied(message: &str) -> Error {
    Error::new(ErrorKind::PermissionDenied, message)
}

pub(super) struct Actor<'a> {
    /// The very policy that the mutation is about to change.
    pub(super) policy: &'a Policy,
    pub(super) name: &'a Name,
    /// The subject whose rights it has: itself, unless it is an agent.
    pub(super) principal: &'a Name,
    pub(super) now: Timestamp,
    /// Its own end, if it is an agent.
    end: Timestamp,
    context: RefCell<EvaluationContext>,
}

/// Whether the denies that are grants count in a check.
#[derive(Clone, Copy, PartialEq)]
enum GrantedDenies {
    Count,
    AreIgnored,
}

impl<'a> Actor<'a> {
    pub(super) fn new(policy: &'a Policy, name: &'a Name) -> Result<Self, Error> {
        let subject = RequestEntity::find(policy, EntityKind::Subject, name);
        if subject.is_group() {
            return Err(denied("a write can act as one subject, not as a group"));
        }
        let agent = agents::principal_of(policy, &subject).map(|(agent, _)| &agent.record);
        let now = Timestamp::now();
        let mut context = EvaluationContext::default();
        context.condition_time = Some(now);
        Ok(Self {
            policy,
            name,
            principal: agent.map_or(name, |agent| agent.principal()),
            now,
            end: agent.and_then(|agent| agent.expires()).unwrap_or(NEVER),
            context: RefCell::new(context),
        })
    }

    pub(super) fn is_agent(&self) -> bool {
        self.policy.is_in_agent_section(self.name)
    }

    pub(super) fn is_held(&self) -> bool {
        self.policy.settings.grant_restriction == GrantRestriction::Held
    }

    /// Returns the end of that right.
    pub(super) fn require(&self, action: &str, resource: &Name) -> Result<Timestamp, Error> {
        name::validate(resource)?;
        let denies = if self.is_held() && self.owns_above(resource) {
            GrantedDenies::AreIgnored
        } else {
            GrantedDenies::Count
        };
        self.right_until(action, resource, None, denies).ok_or_else(|| self.needs(action, resource))
    }

    pub(super) fn require_until(
        &self,
        action: &str,
        resource: &Name,
        wanted: Timestamp,
    ) -> Result<(), Error> {
        let end = self.require(action, resource)?;
        if end < wanted {
            let (name, action, resource) = (quote(self.name), quote(action), quote(resource));
            return Err(denied(&format!(
                "{name} has the action {action} on {resource} only until {end}, and needs it for as long as the grant lasts"
            )));
        }
        Ok(())
    }

    /// For an agent's scope, the new resource is already in its parents.
    pub(super) fn require_to_create(&self, resource: &Name, parents: &[Name]) -> Result<Timestamp, Error> {
        name::validate(resource)?;
        let facts = Facts::default().resource_groups(parents);
        let end = self.right_until("create", resource, Some(&facts), GrantedDenies::Count);
        end.ok_or_else(|| self.needs("create", resource))
    }

    pub(super) fn require_to_create_in(&self, parent: &Name) -> Result<Timestamp, Error> {
        if !self.is_held() {
            return self.require("create", parent);
        }
        name::validate(parent)?;
        let denies = if self.owns(parent) { GrantedDenies::AreIgnored } else { GrantedDenies::Count };
        self.right_until("create_in", parent, None, denies).ok_or_else(|| self.needs("create_in", parent))
    }

    pub(super) fn require_to_own(&self, resource: &Name) -> Result<(), Error> {
        name::validate(resource)?;
        if self.owns(resource) {
            return Ok(());
        }
        let (name, resource) = (quote(self.name), quote(resource));
        Err(denied(&format!(
            "{name} must own {resource}: it needs the actions \"grant\" and \"delete\", with no end, on it or above it"
        )))
    }

    fn needs(&self, action: &str, resource: &str) -> Error {
        denied(&format!("{} needs the action {} on {}", quote(self.name), quote(action), quote(resource)))
    }

    pub(super) fn owns(&self, resource: &str) -> bool {
        self.owns_itself(resource) || self.owns_above(resource)
    }

    fn owns_itself(&self, resource: &str) -> bool {
        let lasts = |action| self.right_until(action, resource, None, GrantedDenies::Count) == Some(NEVER);
        lasts("grant") && lasts("delete")
    }

    fn owns_above(&self, resource: &str) -> bool {
        let side = &self.policy.sides[EntityKind::Resource];
        let mut above = side.find(resource).into_iter().flat_map(|node| side.ancestors(node, || self.now));
        above.any(|id| self.owns_itself(side.name(id))) && self.is_within_own_limits("grant", resource)
    }

    /// `None` if it lacks the right now. `scope_facts` are seen only by an agent's own limits.
    fn right_until(
        &self,
        action: &str,
        resource: &str,
        scope_facts: Option<&Facts>,
        denies: GrantedDenies,
    ) -> Option<Timestamp> {
        let context = &mut *self.context.borrow_mut();
        if self.is_agent() {
            let check = Check::new(self.name.as_str(), action).on(resource).with(scope_facts);
            let request = Request::resolve(self.policy, &check).ok()?;
            agents::limits(self.policy, &request, context).ok()?.as_principal.ok()?;
        }
        let request =
            Request::resolve(self.policy, &Check::new(self.principal.as_str(), action).on(resource)).ok()?;
        request.set_now(Some(self.now));
        for moment in self.moments(&request, context) {
            request.set_now(Some(moment));
            let is_allowed = match denies {
                GrantedDenies::Count => decide::allows(self.policy, &request, context),
                GrantedDenies::AreIgnored => decide::allows_without(self.policy, &request, context, |rule| {
                    rule.denies() && rule.is_grant()
                }),
            };
            if !is_allowed {
                return (moment > self.now).then_some(moment.min(self.end));
            }
        }
        Some(self.end)
    }

    /// False for an agent that is kept from this action on this resource, whatever its principal owns.
    fn is_within_own_limits(&self, action: &str, resource: &str) -> bool {
        let context = &mut *self.context.borrow_mut();
        let is_within =
            |request| agents::limits(self.policy, &request, context).is_ok_and(|it| it.as_principal.is_ok());
        !self.is_agent()
            || Request::resolve(self.policy, &Check::new(self.name.as_str(), action).on(resource))
                .is_ok_and(is_within)
    }

    /// Now, and each later instant at which the answer to a request may change, in order.
    fn moments(&self, request: &Request<'_>, context: &mut EvaluationContext) -> Vec<Timestamp> {
        let policy = self.policy;
        let mut moments = vec![self.now];
        if context.reset(policy, request).is_err() {
            return moments;
        }
        // Memberships only end, so no rule can match later that does not list one of today's places.
        let groups = [EntityKind::Subject, EntityKind::Resource]
            .map(|kind| policy.sides[kind].conditional_groups().map(move |id| Group { kind, id }));
        context.join(groups.into_iter().flatten());
        context.find_all_matches(policy, request);
        moments.extend(context.matches.iter().filter_map(|found| policy.rules[found.rule].expires()));
        let side = &policy.sides[EntityKind::Subject];
        let memberships = request.subject.node.and_then(|node| side.details(node.id));
        for (parent, end) in memberships.iter().flat_map(|details| &details.expiries) {
            let is_used = |place| {
                context
                    .matches
                    .iter()
                    .any(|found| found.subject == place || policy.rules[found.rule].via() == Some(place))
            };
            if policy.rules.group_reading_count > 0 || side.lineage(*parent).any(is_used) {
                moments.push(*end);
            }
        }
        moments.retain(|moment| *moment >= self.now);
        moments.sort_unstable();
        moments.dedup();
        moments
    }

    /// The subject places that the principal has by stored memberships, each with its end.
    pub(super) fn stored_places(&self) -> SubjectPlaces {
        let side = &self.policy.sides[EntityKind::Subject];
        let mut places = SubjectPlaces::default();
        places.extend_to(EVERYTHING, NEVER);
        if let Some(wildcard) = side.wildcard_over(self.principal) {
            places.extend_to(wildcard, NEVER);
        }
        if let Some(node) = side.find(self.principal) {
            places.extend_to(node.id, NEVER);
            for parent in side.live_parents(node, || self.now) {
                for place in side.lineage(parent) {
                    places.extend_to(place, side.expiry(node, parent).unwrap_or(NEVER));
                }
            }
        }
        places
    }

    /// Those, and all that it can come to have without anyone's help: by meeting a group's condition, or by joining a
    /// group that it manages, and then one which that group manages.
    pub(super) fn attainable_places(&self) -> SubjectPlaces {
        let side = &self.policy.sides[EntityKind::Subject];
        let mut places = self.stored_places();
        let mut waiting: Vec<(Id, Timestamp)> = places.0.iter().map(|(place, end)| (*place, *end)).collect();
        while let Some((manager, end)) = waiting.pop() {
            for place in side.managed.values_of(manager).flat_map(|group| side.lineage(group)) {
                if places.extend_to(place, end) {
                    waiting.push((place, end));
                }
            }
        }
        for place in side.conditional_groups().flat_map(|group| side.lineage(group)) {
            places.extend_to(place, NEVER);
        }
        places
    }

    /// Whether what is given to this subject, or denied it, can reach the actor.
    pub(super) fn is_reached_by(&self, subject: &Name) -> bool {
        let side = &self.policy.sides[EntityKind::Subject];
        subject == self.principal
            || subject == self.name
            || side.place(subject).is_some_and(|place| self.attainable_places().end_of(place).is_some())
    }

    /// The refusal of what would lengthen the actor's own access.
    pub(super) fn authority_ends(&self, end: Timestamp, consequence: &str) -> Error {
        denied(&format!(
            "the authority of {} for this write ends at {end}, so {consequence}",
            quote(self.name)
        ))
    }
}

/// Subject places, each with the end of the actor's having it.
#[derive(Default)]
pub(super) struct SubjectPlaces(HashMap<Id, Timestamp>);

impl SubjectPlaces {
    /// Returns whether that is later than was known.
    fn extend_to(&mut self, place: Id, end: Timestamp) -> bool {
        let is_later = self.end_of(place) < Some(end);
        if is_later {
            self.0.insert(place, end);
        }
        is_later
    }

    pub(super) fn end_of(&self, place: Id) -> Option<Timestamp> {
        self.0.get(&place).copied()
    }

    /// Until when a rule lists one of these and has not expired. `None` if it lists none.
    pub(super) fn reached_until(&self, rule: &StoredRule) -> Option<Timestamp> {
        let listed = rule.list(EntityKind::Subject).iter().filter_map(|place| self.end_of(*place)).max()?;
        Some(listed.min(rule.expires().unwrap_or(NEVER)))
    }
}
