//! Grants and ownership. A grant is a rule of one subject on one resource, whose id starts with
//! `grant-`. Grants to one pair with the same effect and expiry share a rule, which keeps its age.

use super::actions::{covers, terms};
use super::validate::{self, Need};
use super::{Writer, actions, derived_id};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::evaluation::RequestEntity;
use crate::index::{Guards, StoredRule, shorter};
use crate::model::name;
use crate::{
    Change, Effect, EntityKind, Error, Grant, Key, Kind, Name, Outcome, Policy, Record, Rule, Timestamp,
};

const PREFIX: &str = "grant";

impl StoredRule {
    /// Whether nobody has disabled it or restricted it, but by an expiry.
    fn is_as_granted(&self) -> bool {
        let Guards { enabled, via, when, expires: _ } = self.guards();
        *enabled && via.is_none() && when.is_none()
    }
}

impl Writer<'_> {
    pub(super) fn grant(&mut self, grant: &Grant) -> Result<(), Error> {
        if grant.exact || grant.below {
            return Err(Error::invalid("only a revoke can be exact, or reach below")
                .within(if grant.exact { "exact" } else { "below" }));
        }
        let actions = self.granted_actions(grant)?;
        grant.expires.map_or(Ok(()), validate::time_shape).within("expires")?;
        let policy = self.policy();
        let is_possible = |action: &Name| {
            RequestEntity::find(policy, EntityKind::Action, action).is_possible_on(policy, &grant.resource)
        };
        let is_void =
            |name: &&Name| !actions::included_in(policy, std::slice::from_ref(name)).iter().any(is_possible);
        if let Some(action) = actions.iter().find(is_void) {
            let message = format!("{} is not a possible action on {}", quote(action), quote(&grant.resource));
            return Err(Error::refused(message).within("actions"));
        }
        self.end_other_terms(grant, &actions)?;
        self.add_to_grant(grant, actions.clone())?;
        self.draft.settle().map_err(|(_, error)| error)?;
        for action in &plain_actions_in(self.policy(), &actions) {
            match (grant.deny, grant.expires) {
                (true, _) => self.warn_of_remaining_access(grant, action),
                (false, expires) => self.warn_of_shortfall(grant, action, expires),
            }
        }
        Ok(())
    }

    pub(super) fn grant_to_owner(&mut self, owner: &Name, resource: &Name) -> Result<(), Error> {
        name::validate(owner).and_then(|()| self.require(Need::Any(EntityKind::Subject), owner, false))?;
        let section =
            resource.section().and_then(|section| self.policy().section_record(Kind::Resource, section));
        let actions = section.and_then(|section| section.owner_actions.clone());
        self.add_to_grant(
            &Grant::new(owner, "", resource),
            actions.unwrap_or_else(|| vec![name::EVERYTHING.into()]),
        )
    }

    /// Granting again moves an expiry, either way. What was granted for good stays so.
    fn end_other_terms(&mut self, grant: &Grant, actions: &[Name]) -> Result<(), Error> {
        let is_other = |rule: &&StoredRule| {
            rule.is_as_granted() && rule.expires().is_some_and(|it| Some(it) != grant.expires)
        };
        let others =
            grants(self.policy(), grant).filter(is_other).map(|rule| rule.record(&self.policy().sides));
        for mut rule in others.collect::<Vec<Rule>>() {
            rule.actions.retain(|action| !actions.contains(action));
            self.put_or_drop(rule)?;
        }
        Ok(())
    }

    fn add_to_grant(&mut self, grant: &Grant, actions: Vec<Name>) -> Result<(), Error> {
        let policy = self.policy();
        let Grant { subject, resource, .. } = grant;
        if let Some(mut rule) = find_grant(policy, grant) {
            let held = rule.actions.clone();
            rule.actions.extend(
                actions.into_iter().filter(|action| !held.iter().any(|pattern| covers(pattern, action))),
            );
            // It keeps its age: giving one action must not lift the others over a newer deny.
            return self.put(Record::Rule(rule));
        }
        if actions.is_empty() {
            return Ok(());
        }
        let mut ids =
            (0u64..).map(|attempt| derived_id(PREFIX, &format!("{subject}\n{resource}\n{attempt}")));
        let id = ids.find(|id| policy.rules.find(id).is_none()).unwrap_or_default();
        let effect = if grant.deny { Effect::Deny } else { Effect::Allow };
        self.put_as_newest(Rule {
            effect,
            expires: grant.expires,
            ..Rule::deny(id, actions, [subject]).on([resource])
        })
    }

    /// It keeps its age: taking an action away must not lift the others over a newer deny.
    pub(super) fn put_or_drop(&mut self, rule: Rule) -> Result<(), Error> {
        if rule.actions.is_empty() {
            self.change(Change::Delete(Key::Rule(rule.id)))
        } else {
            self.put(Record::Rule(rule))
        }
    }

    fn warn_of_shortfall(
        &mut self,
        Grant { subject, resource, .. }: &Grant,
        action: &Name,
        expires: Option<Timestamp>,
    ) {
        let check = (&**subject, &**action, &**resource);
        let now = self.policy().check(check).ok().filter(|decision| !decision.allowed);
        let then =
            expires.and_then(|expires| self.policy().check_at(check, expires).ok()).filter(|it| it.allowed);
        let [subject, action, resource] = [subject, action, resource].map(|name| quote(name));
        if let Some(rule) = now.and_then(|decision| decision.rule) {
            self.warn(format!("{subject} is still denied {action} on {resource}, by rule {}", quote(&rule)));
        }
        if let Some(rule) = then.and_then(|decision| decision.rule) {
            self.warn(format!(
                "{subject} may still {action} on {resource} once this expires, by rule {}",
                quote(&rule)
            ));
        }
    }

    pub(super) fn warn_of_remaining_access(
        &mut self,
        Grant { subject, resource, .. }: &Grant,
        action: &Name,
    ) {
        let policy = self.policy();
        let check = (&**subject, &**action, &**resource);
        let decision = policy.check(check).unwrap_or_default();
        let (rule, proviso) = if decision.allowed || !policy.has_conditions() {
            (decision.rule.filter(|_| decision.allowed), "")
        } else {
            let mut candidates = policy.explain(check).unwrap_or_default().candidates.into_iter();
            let conditional = candidates.find(|candidate| {
                candidate.rule.effect == Effect::Allow
                    && matches!(candidate.outcome, Outcome::ConditionFalse | Outcome::ConditionFailed)
            });
            (conditional.map(|candidate| candidate.rule.id), ", when its condition holds")
        };
        if let Some(rule) = &rule {
            let [subject, action, resource, rule] = [subject, action, resource, rule].map(|name| quote(name));
            self.warn(format!("{subject} may still {action} on {resource}, by rule {rule}{proviso}"));
        }
    }

    pub(super) fn granted_actions(&mut self, grant: &Grant) -> Result<Vec<Name>, Error> {
        for (kind, name) in [(EntityKind::Subject, &grant.subject), (EntityKind::Resource, &grant.resource)] {
            name::validate_pattern(name)
                .and_then(|()| self.require(Need::Any(kind), name, false))
                .within(kind)?;
        }
        for (is_included, action) in terms(grant)? {
            let was_declared = declares_some(self.policy(), &action);
            self.require(Need::Any(EntityKind::Action), &action, false).within("actions")?;
            // A misspelling would leave nothing out.
            if !is_included && !was_declared {
                let message = format!("{} is to be left out, but is no declared action", quote(&action));
                return Err(Error::refused(message).within("actions"));
            }
        }
        actions::actions_of(self.policy(), grant)
    }
}

fn declares_some(policy: &Policy, pattern: &Name) -> bool {
    let declared = &policy.sides[EntityKind::Action];
    match pattern.section().filter(|_| pattern.is_wildcard()) {
        Some(section) => declared.in_section(section).next().is_some(),
        None => pattern.is_wildcard() || declared.id(pattern).is_some(),
    }
}

pub(super) fn plain_actions_in(policy: &Policy, names: &[Name]) -> Vec<Name> {
    actions::included_in(policy, names).into_iter().filter(|name| !actions::is_role(policy, name)).collect()
}

/// The newest rule that a grant can be added to. A deny would do nothing in one that is older
/// than an allow of the same pair.
pub(super) fn find_grant(policy: &Policy, grant: &Grant) -> Option<Rule> {
    let allows =
        rules_listing(policy, &grant.subject, &grant.resource).filter(|rule| grant.deny && !rule.denies());
    let newest_allow = allows.map(|rule| rule.sequence).max();
    let fits = |rule: &&StoredRule| {
        rule.is_as_granted() && rule.expires() == grant.expires && Some(rule.sequence) > newest_allow
    };
    grants(policy, grant).filter(fits).max_by_key(|rule| rule.sequence).map(|rule| rule.record(&policy.sides))
}

/// Those to the same pair, with the same effect.
pub(super) fn grants<'a>(
    policy: &'a Policy,
    grant: &Grant,
) -> impl Iterator<Item = &'a StoredRule> + use<'a> {
    let denies = grant.deny;
    rules_listing(policy, &grant.subject, &grant.resource)
        .filter(move |rule| rule.is_grant() && rule.denies() == denies)
}

pub(super) fn rules_listing<'a>(
    policy: &'a Policy,
    subject: &Name,
    resource: &Name,
) -> impl Iterator<Item = &'a StoredRule> + use<'a> {
    let subjects = &policy.sides[EntityKind::Subject];
    let resources = &policy.sides[EntityKind::Resource];
    subjects.place(subject).zip(resources.place(resource)).into_iter().flat_map(move |(subject, resource)| {
        let rules = shorter(subjects.listed.values_of(subject), resources.listed.values_of(resource));
        rules.map(|id| &policy.rules[id]).filter(move |rule| {
            rule.list(EntityKind::Subject).contains(&subject)
                && rule.list(EntityKind::Resource).contains(&resource)
        })
    })
}
