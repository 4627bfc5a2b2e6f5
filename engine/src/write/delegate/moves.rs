//! What a change to a resource's parents needs. A move changes which rules reach the resource, so it must not do
//! what a grant or a revoke could not.

use foldhash::HashSet;

use super::actor::{Actor, NEVER, denied};
use super::grants;
use crate::base::error::Within;
use crate::base::text::quote;
use crate::evaluation::influence::{RuleReads, is_in_force};
use crate::evaluation::{Places, RequestEntity, add_stored_places};
use crate::index::{EVERYTHING, Id, Side, StoredRule};
use crate::write::{actions, group_conditions};
use crate::{Effect, EntityKind, Error, Grant, GrantRestriction, Name, Timestamp};

/// How a resource's ancestors change.
struct Relocation<'a> {
    actor: &'a Actor<'a>,
    side: &'a Side,
    resource: &'a Name,
    /// All its places before, wildcards too.
    old_places: Places,
    kept: Vec<Id>,
    gained: Vec<Id>,
    lost: Vec<Id>,
}

/// `fields` are the names of the resource and of the parents in the request.
pub(super) fn relocate(
    actor: &Actor<'_>,
    resource: &Name,
    parents: &[Name],
    fields: [&str; 2],
) -> Result<(), Error> {
    let mut authority = NEVER;
    if actor.is_held() {
        actor.require_to_own(resource).within(fields[0])?;
    } else {
        authority = actor.require("grant", resource).within(fields[0])?;
    }
    let old_parents = super::parents_of(actor.policy, resource);
    for parent in parents.iter().filter(|parent| !old_parents.contains(parent)) {
        authority = authority.min(actor.require_to_create_in(parent).within(fields[1])?);
    }
    let relocation = Relocation::new(actor, resource, parents);
    authority = authority.min(relocation.require_to_lift_denies().within(fields[1])?);
    if actor.is_held() {
        relocation.require_roots().within(fields[1])?;
        relocation.refuse_second_home().within(fields[1])?;
        relocation.refuse_second_home_for_members().within(fields[1])?;
    }
    relocation.refuse_longer_rights(authority).within(fields[1])?;
    if actor.policy.settings.grant_restriction == GrantRestriction::Specific {
        relocation.require_rights_to_what_is_added().within(fields[1])?;
    }
    Ok(())
}

/// Under `held`: a new resource that lies in someone else's folder cannot also lie outside it, as in a move.
pub(super) fn require_one_home(actor: &Actor<'_>, resource: &Name, parents: &[Name]) -> Result<(), Error> {
    if !actor.is_held() || parents.len() < 2 {
        return Ok(());
    }
    for parent in parents {
        let first = Relocation::new(actor, resource, std::slice::from_ref(parent));
        let mut all = Relocation::new(actor, resource, parents);
        all.gained.retain(|place| !first.gained.contains(place));
        Relocation { kept: first.gained, ..all }.refuse_second_home()?;
    }
    Ok(())
}

impl<'a> Relocation<'a> {
    fn new(actor: &'a Actor<'a>, resource: &'a Name, parents: &[Name]) -> Self {
        let side = &actor.policy.sides[EntityKind::Resource];
        let ancestors = |id: Id| side.ancestors(side.node(id), || actor.now);
        let old: HashSet<Id> = side.id(resource).into_iter().flat_map(ancestors).collect();
        let new: HashSet<Id> = parents
            .iter()
            .filter_map(|parent| side.id(parent))
            .flat_map(|id| ancestors(id).chain([id]))
            .collect();
        let mut old_places = Places::default();
        let entity = RequestEntity::find(actor.policy, EntityKind::Resource, resource);
        add_stored_places(&mut old_places, side, &entity, actor.now);
        // By name, so that the same fault is always the first.
        let sorted = |ids: &mut dyn Iterator<Item = &Id>| {
            let mut ids: Vec<Id> = ids.copied().collect();
            ids.sort_unstable_by_key(|id| side.name(*id));
            ids
        };
        Self {
            actor,
            side,
            resource,
            old_places,
            kept: sorted(&mut old.intersection(&new)),
            gained: sorted(&mut new.difference(&old)),
            lost: sorted(&mut old.difference(&new)),
        }
    }

    fn rules_on(&self, place: Id) -> impl Iterator<Item = &'a StoredRule> + use<'a> {
        let actor = self.actor;
        self.side
            .listed
            .values_of(place)
            .map(|id| &actor.policy.rules[id])
            .filter(|rule| is_in_force(rule, actor.now))
    }

    fn actions_in(&self, rule: &StoredRule) -> Vec<Name> {
        self.actor.policy.sides[EntityKind::Action].names(rule.list(EntityKind::Action))
    }

    /// Returns the end of the right to take back those denies that the move lifts.
    fn require_to_lift_denies(&self) -> Result<Timestamp, Error> {
        let still_reaches = |place: &Id| {
            self.gained.contains(place) || (self.old_places.contains(*place) && !self.lost.contains(place))
        };
        let mut is_lifted = false;
        let mut authority = NEVER;
        for &place in &self.lost {
            for deny in self.rules_on(place).filter(|rule| rule.denies()) {
                if deny.list(EntityKind::Resource).iter().any(still_reaches) {
                    continue;
                }
                match self.authority_to_revoke(deny, place) {
                    Some(end) => authority = authority.min(end),
                    None => is_lifted = true,
                }
            }
        }
        is_lifted |= !self.turned_by_groups(Effect::Deny).is_empty();
        if is_lifted {
            let (resource, actor) = (quote(self.resource), quote(self.actor.name));
            return Err(denied(&format!(
                "this takes {resource} from below a deny that {actor} could not take back"
            )));
        }
        Ok(authority)
    }

    /// The rules whose conditions read the resource's groups, and that the move may turn in favour of access, for the
    /// resource or something below it: the denies that may cease to match, or the allows that may begin to.
    fn turned_by_groups(&self, effect: Effect) -> Vec<&'a StoredRule> {
        let Self { actor, side, .. } = *self;
        let rules = &*actor.policy.rules;
        if rules.group_reading_count == 0 || (self.gained.is_empty() && self.lost.is_empty()) {
            return Vec::new();
        }
        let is_turned_for = |rule: &StoredRule, id: Id| {
            let old = || side.ancestors(side.node(id), || actor.now);
            let new = old().filter(|place| !self.lost.contains(place)).chain(self.gained.iter().copied());
            let mut places = old().chain([id, EVERYTHING]).chain(side.wildcard_over(side.name(id)));
            let favours_access = Some(effect == Effect::Allow);
            places.any(|place| rule.list(EntityKind::Resource).contains(&place))
                && group_conditions::result(rule, side, id, old(), actor.now) != favours_access
                && group_conditions::result(rule, side, id, new, actor.now) != favours_access.map(|it| !it)
        };
        let mut turned: Vec<&StoredRule> = rules
            .oldest_first()
            .map(|id| &rules[id])
            .filter(|rule| rule.when().is_some_and(|when| when.needs().resource_groups))
            .collect();
        turned.retain(|rule| {
            rule.effect() == effect
                && is_in_force(rule, actor.now)
                && side.under(side.id(self.resource)).any(|id| is_turned_for(rule, id))
        });
        turned
    }

    fn authority_to_revoke(&self, deny: &StoredRule, place: Id) -> Option<Timestamp> {
        let subject = self.actor.policy.sides[EntityKind::Subject].name(deny.list(EntityKind::Subject)[0]);
        let revoke = Grant {
            actions: self.actions_in(deny),
            ..Grant::new(subject, "", self.side.name(place)).deny(true)
        };
        if !deny.is_grant() || grants::revoke(self.actor, &revoke).is_err() {
            return None;
        }
        if self.actor.is_held() { Some(NEVER) } else { grants::authority_for(self.actor, &revoke).ok() }
    }

    /// The allows that the move brings to bear on the resource. One on a new ancestor's whole section does not reach
    /// the resource, but if it gives `grant`, the actor could turn it into one that does.
    fn gained_allows(&self) -> Vec<&'a StoredRule> {
        let gives_grant = |rule: &&StoredRule| {
            self.actions_in(rule).iter().any(|name| actions::gives(self.actor.policy, name, &"grant".into()))
        };
        let mut allows = Vec::new();
        for &place in &self.gained {
            allows.extend(self.rules_on(place));
            if let Some(wildcard) = self.side.wildcard_over(self.side.name(place)) {
                allows.extend(self.rules_on(wildcard).filter(gives_grant));
            }
        }
        allows.retain(|rule| !rule.denies());
        allows.extend(self.turned_by_groups(Effect::Allow));
        allows
    }

    fn refuse_longer_rights(&self, authority: Timestamp) -> Result<(), Error> {
        if authority == NEVER {
            return Ok(());
        }
        let places = self.actor.attainable_places();
        if self.gained_allows().iter().any(|allow| places.reached_until(allow) > Some(authority)) {
            let consequence = "it cannot move a resource below something where it has rights for longer";
            return Err(self.actor.authority_ends(authority, consequence));
        }
        Ok(())
    }

    /// Under `specific`: what the move adds for the actor takes the same rights as granting it would. Denies are left
    /// aside, since one that hides an allow today may be gone tomorrow.
    fn require_rights_to_what_is_added(&self) -> Result<(), Error> {
        let actor = self.actor;
        let policy = actor.policy;
        let stored = actor.stored_places();
        let mut held = Vec::new();
        for allow in self.old_places.ids().iter().flat_map(|place| self.rules_on(*place)) {
            if !allow.denies()
                && RuleReads::of(allow).only_places()
                && let Some(end) = stored.reached_until(allow)
            {
                held.extend(self.actions_in(allow).into_iter().map(|name| (name, end)));
            }
        }
        // What is not possible on the resource may still be on its members.
        let has_members = policy.has_members(crate::Kind::Resource, self.resource);
        let bounding = if has_members { "" } else { self.resource.as_str() };
        let attainable = actor.attainable_places();
        for allow in self.gained_allows() {
            let Some(end) = attainable.reached_until(allow) else { continue };
            let is_held = |action: &Name| {
                held.iter().any(|(name, until)| *until >= end && actions::gives(policy, name, action))
            };
            let require = |action: &Name| {
                let right_end = actor.require(&format!("grant_{action}"), self.resource)?;
                if right_end < end {
                    Err(actor.authority_ends(right_end, "it cannot gain an action for longer"))
                } else {
                    Ok(())
                }
            };
            for name in self.actions_in(allow) {
                if is_held(&name) || require(&name).is_ok() {
                    continue;
                }
                for action in actions::given_by(policy, &name, bounding) {
                    if !is_held(&action)
                        && RequestEntity::find(policy, EntityKind::Action, &action)
                            .is_possible_on(policy, bounding)
                    {
                        require(&action)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Under `held`: a resource leaves a tree only with the say of someone who may grant on its root.
    fn require_roots(&self) -> Result<(), Error> {
        for root in self.lost.iter().filter(|id| self.side.parents(self.side.node(**id)).is_empty()) {
            self.actor.require("grant", &self.side.name(*root).into())?;
        }
        Ok(())
    }

    /// Under `held`: a resource that stays in someone else's folder cannot also go somewhere outside it. That folder's
    /// owner would have no say in who is let in from there, and might be unable to take it out again.
    fn refuse_second_home(&self) -> Result<(), Error> {
        let actor = self.actor;
        for &folder in &self.kept {
            let is_inside =
                |place: &Id| self.side.ancestors(self.side.node(*place), || actor.now).any(|id| id == folder);
            if !self.gained.iter().all(is_inside) && !actor.owns(self.side.name(folder)) {
                let (resource, folder, actor) =
                    (quote(self.resource), quote(self.side.name(folder)), quote(actor.name));
                return Err(denied(&format!(
                    "{resource} lies in {folder}, which {actor} does not own, so it cannot also go somewhere outside that"
                )));
            }
        }
        Ok(())
    }

    /// The same comes about if the resource leaves such a folder, and one of its members stays there by another parent.
    fn refuse_second_home_for_members(&self) -> Result<(), Error> {
        let Self { actor, side, .. } = *self;
        let left: Vec<Id> = self.lost.iter().copied().filter(|id| !actor.owns(side.name(*id))).collect();
        let Some(top) = side.id(self.resource).filter(|_| !left.is_empty()) else { return Ok(()) };
        let moved: HashSet<Id> = side.under([top]).collect();
        for member in moved.iter().filter(|id| **id != top) {
            let other_parents =
                side.parents(side.node(*member)).iter().filter(|parent| !moved.contains(parent));
            if other_parents.flat_map(|parent| side.lineage(*parent)).any(|place| left.contains(&place)) {
                let (resource, actor) = (quote(self.resource), quote(actor.name));
                return Err(denied(&format!(
                    "a member of {resource} would lie both inside and outside a folder that {actor} does not own"
                )));
            }
        }
        Ok(())
    }
}
