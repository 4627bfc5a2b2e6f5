//! Grants and ownership. A grant is a plain allow rule of one subject on one resource, whose id
//! starts with `grant-`. Grants to one pair share a rule, which keeps the age of the first.

use super::validate::{Need, drop_repeats};
use super::{Grant, Writer, derived_id};
use crate::error::Within;
use crate::index::{Id, shorter};
use crate::name::{self, quote};
use crate::{Change, Effect, Error, Key, Kind, Name, Outcome, Policy, Record, Rule, Strategy};

const PREFIX: &str = "grant";
/// Each is expanded against every declared action.
const MOST_WILDCARDS: usize = 16;

impl Writer<'_> {
    pub(super) fn grant(&mut self, grant: &Grant) -> Result<(), Error> {
        let actions = self.granted_actions(grant)?;
        let policy = self.policy();
        if let Some(possible) = policy.possible_actions(&grant.resource)
            && let Some(action) = actions.iter().find(|action| !possible.contains(action))
        {
            let message = format!("{} is not a possible action on {}", quote(action), quote(&grant.resource));
            return Err(Error::refused(message).within("actions"));
        }
        self.add_to_grant(&grant.subject, actions.clone(), &grant.resource)?;
        self.draft.settle().map_err(|(_, error)| error)?;
        for action in &actions {
            let decision =
                self.policy().check((&*grant.subject, &**action, &*grant.resource)).unwrap_or_default();
            if let (false, Some(rule)) = (decision.allowed, &decision.rule) {
                let [subject, action, resource, rule] =
                    [&grant.subject, action, &grant.resource, rule].map(|name| quote(name));
                self.warn(format!("{subject} is still denied {action} on {resource}, by rule {rule}"));
            }
        }
        Ok(())
    }

    pub(super) fn grant_to_owner(&mut self, owner: &Name, resource: &Name) -> Result<(), Error> {
        name::validate(owner).and_then(|()| self.require(Need::Any(Kind::Subject), owner, false))?;
        let section =
            resource.section().and_then(|section| self.policy().section_record(Kind::Resource, section));
        let actions = section.and_then(|section| section.owner_actions.clone());
        self.add_to_grant(owner, actions.unwrap_or_else(|| vec![name::EVERYTHING.into()]), resource)
    }

    fn add_to_grant(&mut self, subject: &Name, actions: Vec<Name>, resource: &Name) -> Result<(), Error> {
        let policy = self.policy();
        if let Some(mut rule) = policy.find_grant(subject, resource) {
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
        self.put_as_newest(Rule::allow(id, actions, [subject]).on([resource]))
    }

    pub(super) fn revoke(&mut self, grant: &Grant) -> Result<(), Error> {
        let taken = self.granted_actions(grant)?;
        let policy = self.policy();
        let rules =
            policy.grants(&grant.subject, &grant.resource).map(|id| policy.rules.rule(id, &policy.sides));
        for mut rule in rules.collect::<Vec<_>>() {
            let mut kept = Vec::new();
            for held in &rule.actions {
                if !taken.iter().any(|action| covers(held, action)) {
                    kept.push(held.clone());
                    continue;
                }
                let outranking = self.policy().denials_outranking(&rule, held);
                let is_left = |action: &Name| {
                    !taken.contains(action) && !outranking.iter().any(|denied| covers(denied, action))
                };
                let left: Vec<Name> = self.policy().expand(held, &grant.resource).filter(is_left).collect();
                if !left.is_empty() && self.policy().possible_actions(&grant.resource).is_none() {
                    self.warn(format!(
                        "{} in rule {} now stands for the declared actions only",
                        quote(held),
                        quote(&rule.id)
                    ));
                }
                for denied in &outranking {
                    let [denied, rule] = [denied, &rule.id].map(|name| quote(name));
                    self.warn(format!("rule {rule} loses {denied} too, which a deny names"));
                }
                kept.extend(left);
            }
            drop_repeats(&mut kept);
            rule.actions = kept;
            // It keeps its age: taking an action away must not lift the others over a newer deny.
            if rule.actions.is_empty() {
                self.change(Change::Delete(Key::Rule(rule.id)))
            } else {
                self.put(Record::Rule(rule))
            }?;
        }
        self.draft.settle().map_err(|(_, error)| error)?;
        taken.iter().for_each(|action| self.warn_of_remaining_access(grant, action));
        Ok(())
    }

    fn warn_of_remaining_access(&mut self, Grant { subject, resource, .. }: &Grant, action: &Name) {
        let (policy, check) = (self.policy(), (&**subject, &**action, &**resource));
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

    fn granted_actions(&mut self, grant: &Grant) -> Result<Vec<Name>, Error> {
        for (kind, name) in [(Kind::Subject, &grant.subject), (Kind::Resource, &grant.resource)] {
            name::validate_pattern(name)
                .and_then(|()| self.require(Need::Any(kind), name, false))
                .within(kind)?;
        }
        for (is_included, action) in terms(grant)? {
            let was_declared = self.policy().declares_some(&action);
            self.require(Need::Any(Kind::Action), &action, false).within("actions")?;
            // A misspelling would leave nothing out.
            if !is_included && !was_declared {
                let message = format!("{} is to be left out, but is no declared action", quote(&action));
                return Err(Error::refused(message).within("actions"));
            }
        }
        self.policy().actions_of(grant)
    }
}

impl Policy {
    fn declares_some(&self, pattern: &Name) -> bool {
        let declared = &self.sides[Kind::Action];
        match pattern.section().filter(|_| pattern.is_wildcard()) {
            Some(section) => declared.in_section(section).next().is_some(),
            None => pattern.is_wildcard() || declared.id(pattern).is_some(),
        }
    }

    /// The newest grant that nobody has disabled or restricted.
    pub(super) fn find_grant(&self, subject: &Name, resource: &Name) -> Option<Rule> {
        let plain = self.grants(subject, resource).filter(|id| !self.rules.stored[*id].is_guarded());
        plain.max_by_key(|id| self.rules.stored[*id].sequence).map(|id| self.rules.rule(id, &self.sides))
    }

    fn grants(&self, subject: &Name, resource: &Name) -> impl Iterator<Item = Id> {
        self.rules_listing(subject, resource).filter(|id| {
            let rule = &self.rules.stored[*id];
            let is_grant = rule.id.strip_prefix(PREFIX).is_some_and(|rest| rest.starts_with('-'));
            is_grant && !rule.denies && rule.subjects.len() == 1 && rule.resources.len() == 1
        })
    }

    fn rules_listing(&self, subject: &Name, resource: &Name) -> impl Iterator<Item = Id> {
        let (subjects, resources) = (&self.sides[Kind::Subject], &self.sides[Kind::Resource]);
        subjects.place(subject).zip(resources.place(resource)).into_iter().flat_map(
            move |(subject, resource)| {
                shorter(subjects.listed.values_of(subject), resources.listed.values_of(resource)).filter(
                    move |id| {
                        let rule = &self.rules.stored[*id];
                        rule.subjects.contains(&subject) && rule.resources.contains(&resource)
                    },
                )
            },
        )
    }

    /// What denies at a grant's own places refuse in spite of its wildcard. Where a named action
    /// ranks above a wildcard, spelling these out would allow them.
    fn denials_outranking(&self, grant: &Rule, wildcard: &Name) -> Vec<Name> {
        let (Strategy::Nearest | Strategy::Zend, [subject], [resource]) =
            (self.settings.strategy, &grant.subjects[..], &grant.resources[..])
        else {
            return Vec::new();
        };
        let denies = self.rules_listing(subject, resource).map(|id| self.rules.rule(id, &self.sides));
        denies
            .filter(|rule| rule.effect == Effect::Deny && rule.enabled)
            .flat_map(|deny| {
                let is_newer = deny.sequence > grant.sequence;
                deny.actions.into_iter().filter(move |denied| {
                    if denied == wildcard { is_newer } else { covers(wildcard, denied) }
                })
            })
            .collect()
    }

    /// The actions that a grant gives or takes, with no wildcard left.
    pub(super) fn actions_of(&self, grant: &Grant) -> Result<Vec<Name>, Error> {
        let mut actions = Vec::new();
        for (is_included, pattern) in terms(grant)? {
            if is_included {
                actions.extend(self.expand(&pattern, &grant.resource));
            } else {
                actions.retain(|action| !covers(&pattern, action));
            }
        }
        drop_repeats(&mut actions);
        if actions.is_empty() {
            return Err(Error::invalid("this comes to no action at all").within("actions"));
        }
        Ok(actions)
    }

    fn expand(&self, pattern: &Name, resource: &Name) -> impl Iterator<Item = Name> + use<> {
        let declared = &self.sides[Kind::Action];
        let mut actions = match self.possible_actions(resource) {
            _ if !pattern.is_wildcard() => vec![pattern.clone()],
            Some(possible) => possible.to_vec(),
            None => declared.ids_from("").map(|id| declared.name(id).clone()).collect(),
        };
        actions.retain(|action| covers(pattern, action));
        actions.into_iter()
    }
}

fn covers(pattern: &Name, action: &Name) -> bool {
    pattern == action
        || (pattern.is_wildcard()
            && pattern.section().is_none_or(|section| action.section() == Some(section)))
}

/// Each name of a grant, and whether it is included or left out. A sign needs spaces around it,
/// because names may hold `-` and `+`.
fn terms(grant: &Grant) -> Result<Vec<(bool, Name)>, Error> {
    let mut terms: Vec<_> = grant.actions.iter().map(|action| (true, action.clone())).collect();
    if !grant.expression.trim().is_empty() {
        for sum in grant.expression.split(" + ") {
            for (index, list) in sum.split(" - ").enumerate() {
                terms.extend(list.split(',').map(|action| (index == 0, Name::from(action.trim()))));
            }
        }
    }
    if terms.len() > crate::limits::BATCH_CHECKS {
        return Err(Error::too_large("a grant", terms.len(), crate::limits::BATCH_CHECKS, "actions")
            .within("actions"));
    }
    let wildcards = terms.iter().filter(|(_, action)| action.is_wildcard()).count();
    if wildcards > MOST_WILDCARDS {
        return Err(Error::too_large("a grant", wildcards, MOST_WILDCARDS, "wildcards").within("actions"));
    }
    terms.iter().try_for_each(|(_, action)| name::validate_pattern(action)).within("actions")?;
    Ok(terms)
}
