//! Taking actions out of grants.

use super::Writer;
use super::actions::{self, Taken, terms};
use super::grant::{grants, plain_actions_in, rules_listing};
use super::validate::drop_repeats;
use crate::base::error::Within;
use crate::base::text::quote;
use crate::model::name;
use crate::{Effect, EntityKind, Error, Grant, Kind, Name, Policy, Rule, Strategy};

impl Writer<'_> {
    pub(super) fn revoke(&mut self, grant: &Grant) -> Result<(), Error> {
        if grant.expires.is_some() {
            return Err(Error::invalid("a revoke takes effect at once, and has no expiry").within("expires"));
        }
        if grant.below {
            return self.revoke_below(grant);
        }
        let actions = self.granted_actions(grant)?;
        if grant.exact {
            self.take_names(grant)?;
        } else {
            self.take_actions(grant, &actions)?;
        }
        self.draft.settle().map_err(|(_, error)| error)?;
        if !grant.deny {
            for action in &plain_actions_in(self.policy(), &actions) {
                self.warn_of_remaining_access(grant, action);
            }
        }
        Ok(())
    }

    fn revoke_below(&mut self, grant: &Grant) -> Result<(), Error> {
        self.existing(Kind::Subject, &grant.subject).within("subject")?;
        self.existing(Kind::Resource, &grant.resource).within("resource")?;
        if !terms(grant)?.is_empty() {
            self.granted_actions(grant)?;
        }
        for each in each_below(self.policy(), grant) {
            self.revoke(&each)?;
        }
        Ok(())
    }

    /// Takes out the very names, and nothing that overlaps them.
    fn take_names(&mut self, grant: &Grant) -> Result<(), Error> {
        let terms = terms(grant)?;
        if terms.iter().any(|(is_included, _)| !is_included) {
            return Err(Error::invalid("an exact revoke lists names, and leaves none out").within("actions"));
        }
        let policy = self.policy();
        for mut rule in grants(policy, grant).map(|rule| rule.record(&policy.sides)).collect::<Vec<_>>() {
            rule.actions.retain(|held| terms.iter().all(|(_, name)| name != held));
            self.put_or_drop(rule)?;
        }
        Ok(())
    }

    /// Takes out all that these give, from whatever role or wildcard holds it.
    fn take_actions(&mut self, grant: &Grant, actions: &[Name]) -> Result<(), Error> {
        let policy = self.policy();
        let mut taken = Taken::default();
        for action in actions {
            actions::take(policy, action, &mut taken);
        }
        // A wildcard expands to no role that includes nothing, yet such a role may be filled later.
        let wildcards: Vec<Name> =
            terms(grant)?.into_iter().filter(|it| it.0 && it.1.is_wildcard()).map(|it| it.1).collect();
        let covered =
            wildcards.iter().flat_map(|wildcard| actions::covered_by(policy, wildcard, &grant.resource));
        for role in covered.filter(|name| plain_actions_in(policy, std::slice::from_ref(name)).is_empty()) {
            actions::take(policy, &role, &mut taken);
        }
        for mut rule in grants(policy, grant).map(|rule| rule.record(&policy.sides)).collect::<Vec<_>>() {
            let mut kept = Vec::new();
            for held in &rule.actions {
                if actions::gives_any(self.policy(), held, &taken) {
                    kept.extend(self.spell_out(&rule, held, taken.clone()));
                } else {
                    kept.push(held.clone());
                }
            }
            drop_repeats(&mut kept);
            rule.actions = kept;
            self.put_or_drop(rule)?;
        }
        Ok(())
    }

    /// What is left of a role or a wildcard that a grant holds.
    fn spell_out(&mut self, grant: &Rule, held: &Name, mut taken: Taken) -> Vec<Name> {
        let policy = &self.policy().clone();
        let resource = grant.resources.first().cloned().unwrap_or_default();
        let mut names = if held.is_wildcard() {
            actions::covered_by(policy, held, &resource)
        } else {
            vec![held.clone()]
        };
        // A role of this section may include actions of another.
        names.retain(|name| {
            *held == name::EVERYTHING || !held.is_wildcard() || !actions::is_role(policy, name)
        });
        for denied in denials_outranking(policy, grant, held) {
            let before = actions::without(policy, &names, &taken);
            actions::take(policy, &denied, &mut taken);
            if actions::without(policy, &names, &taken) != before {
                self.warn(format!(
                    "rule {} loses {} too, which a deny names",
                    quote(&grant.id),
                    quote(&denied)
                ));
            }
        }
        let left = actions::without(policy, &names, &taken);
        let loses_nothing = held.is_wildcard() && policy.possible_actions(&resource).is_some();
        if !left.is_empty() && !loses_nothing {
            let rest = if held.is_wildcard() {
                "the declared actions only"
            } else {
                "the rest of what it includes today"
            };
            self.warn(format!("{} in rule {} now stands for {rest}", quote(held), quote(&grant.id)));
        }
        left
    }
}

/// A revoke that reaches below a resource, as one revoke for each grant of its subject there.
pub(super) fn each_below(policy: &Policy, grant: &Grant) -> Vec<Grant> {
    let subjects = &policy.sides[EntityKind::Subject];
    let resources = &policy.sides[EntityKind::Resource];
    let (Some(subject), Some(top)) = (subjects.id(&grant.subject), resources.id(&grant.resource)) else {
        return Vec::new();
    };
    let takes_all = grant.actions.is_empty() && grant.expression.trim().is_empty();
    let mut revokes = Vec::new();
    for rule in subjects.listed.values_of(subject).map(|id| &policy.rules[id]) {
        let place = rule.list(EntityKind::Resource)[0];
        let is_own =
            rule.is_grant() && rule.denies() == grant.deny && rule.list(EntityKind::Subject) == [subject];
        if !is_own
            || !(place == top
                || resources.ancestors(resources.node(place), Default::default).any(|id| id == top))
        {
            continue;
        }
        let mut revoke = Grant { resource: resources.name(place).into(), below: false, ..grant.clone() };
        if takes_all {
            revoke.exact = true;
            revoke.actions = policy.sides[EntityKind::Action].names(rule.list(EntityKind::Action));
        }
        revokes.push(revoke);
    }
    revokes.sort_by(|left, right| left.resource.cmp(&right.resource));
    revokes
}

/// What denies at an allow's own places refuse in spite of a role or a wildcard that it holds.
/// Where a nearer action wins, spelling these out would allow them.
fn denials_outranking(policy: &Policy, grant: &Rule, held: &Name) -> Vec<Name> {
    let (Strategy::Nearest | Strategy::Zend, Effect::Allow, [subject], [resource]) =
        (policy.settings.strategy, grant.effect, &grant.subjects[..], &grant.resources[..])
    else {
        return Vec::new();
    };
    let denies = rules_listing(policy, subject, resource).filter(|rule| rule.denies() && rule.is_enabled());
    denies
        .flat_map(|deny| {
            let is_newer = deny.sequence > grant.sequence;
            let outranks = move |denied: &Name| {
                actions::is_above(policy, held, denied)
                    || (is_newer && !actions::is_above(policy, denied, held))
            };
            deny.record(&policy.sides).actions.into_iter().filter(outranks)
        })
        .collect()
}
