//! The one way of finding matches, which every strategy shares.

use super::Places;
use crate::collections::{SortedSet, prefetch};
use crate::index::{Id, OverflowList, Posting, RuleId, SOME_DENY, Sorted, StoredRule, shorter};
use crate::{EntityKind, Policy};

/// A rule at one (subject place, resource place, action place).
#[derive(Clone, Copy)]
pub(crate) struct Match {
    pub(crate) sequence: u64,
    pub(crate) rule: RuleId,
    pub(crate) subject: Id,
    pub(crate) resource: Id,
    pub(crate) action: Id,
    /// The group that the rule holds via. It is filled in when guards are checked.
    pub(crate) via: Option<Id>,
    pub(crate) denies: bool,
    pub(crate) is_broad: bool,
}

/// A rule on one of the resource's places that has passed the quick test for the subject, and is yet to be read.
#[derive(Clone, Copy)]
pub(super) struct CandidateRule {
    posting: Posting,
    resource: Id,
}

/// Goes through the rules on a resource's places, and keeps those of the subject and the action.
pub(super) struct Matcher<'a> {
    pub(super) policy: &'a Policy,
    pub(super) subjects: &'a Places,
    pub(super) actions: &'a Places,
    pub(super) is_every_action: bool,
    pub(super) candidates: &'a mut Vec<CandidateRule>,
    pub(super) matches: &'a mut Vec<Match>,
    pub(super) has_guarded_match: bool,
}

impl Matcher<'_> {
    #[inline(never)]
    pub(super) fn search(&mut self, resources: &Places, exhaustive: bool) {
        let side = &self.policy.sides[EntityKind::Resource];
        let rules = &*self.policy.rules;
        self.candidates.clear();
        for &resource in resources.ids() {
            let node = side.node(resource);
            if !node.has_overflowed() {
                self.scan(node.postings(), resource);
                continue;
            }
            match rules.overflow_lists[resource].as_deref() {
                Some(OverflowList::Few(few)) => {
                    for action in self.actions.ids() {
                        self.scan(few.bucket_of(*action), resource);
                    }
                }
                Some(OverflowList::Many(many)) => self.search_many(many, resource, exhaustive),
                None => {}
            }
        }
        // The rules are read only after all have been prefetched, so that their cache misses overlap.
        for at in 0..self.candidates.len() {
            let CandidateRule { posting, resource } = self.candidates[at];
            if self.subjects.contains(posting.subject) {
                self.read(posting, resource);
            }
        }
        if !rules.wide[0].is_empty() {
            self.search_wide(resources);
        }
    }

    #[inline(always)]
    fn scan(&mut self, postings: &[Posting], resource: Id) {
        let may_be_subject = self.subjects.may_contain();
        for &posting in postings {
            if may_be_subject(posting.subject) {
                prefetch(&self.policy.rules[posting.rule]);
                self.candidates.push(CandidateRule { posting, resource });
            }
        }
    }

    /// Makes a match at each action place that the rule lists.
    #[inline(always)]
    fn read(&mut self, posting: Posting, resource: Id) {
        const MOST_SCANNED: usize = 32;
        let rule = &self.policy.rules[posting.rule];
        let listed = rule.list(EntityKind::Action);
        if listed.len() > MOST_SCANNED || self.is_every_action {
            return self.read_by_listings(posting, resource);
        }
        for &action in listed {
            if self.actions.contains(action) {
                self.add(rule, posting, resource, action);
            }
        }
    }

    #[inline(never)]
    fn read_by_listings(&mut self, posting: Posting, resource: Id) {
        let rule = &self.policy.rules[posting.rule];
        for &action in self.actions.ids() {
            let is_listed = match action {
                SOME_DENY => rule.denies_some(),
                _ => self.policy.sides[EntityKind::Action].listed.contains(action, posting.rule),
            };
            if is_listed {
                self.add(rule, posting, resource, action);
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, stored: &StoredRule, Posting { subject, rule }: Posting, resource: Id, action: Id) {
        let sequence = stored.sequence;
        let denies = stored.denies();
        let is_broad = stored.is_broad();
        self.has_guarded_match |= stored.is_guarded();
        self.matches.push(Match { sequence, rule, subject, resource, action, via: None, denies, is_broad });
    }

    #[inline(never)]
    fn search_many(&mut self, many: &SortedSet<Sorted>, resource: Id, exhaustive: bool) {
        // Two rules that match at the same places can still rank differently, by the other groups that they list.
        let keeps_broad = self.policy.settings.strategy.traits().ranks_by_groups;
        let keeps = |it: &Sorted| exhaustive || it.class.is_guarded || (keeps_broad && it.class.is_broad);
        for &action in self.actions.ids() {
            seek(many, action, self.subjects, keeps, |it| {
                self.add(
                    &self.policy.rules[it.rule],
                    Posting { subject: it.places.1, rule: it.rule },
                    resource,
                    action,
                );
            });
        }
    }

    #[inline(never)]
    fn search_wide(&mut self, resources: &Places) {
        let [by_subject, by_action, by_resource] = &self.policy.rules.wide;
        let sides = [(self.subjects, by_subject), (resources, by_resource)];
        let [of_subject, of_resource] = [0, 1].map(|side| {
            let (places, listed) = sides[side];
            places
                .ids()
                .iter()
                .flat_map(move |&place| listed.values_of(place).map(move |rule| (side, place, rule)))
        });
        for (side, place, rule) in shorter(of_subject, of_resource) {
            let (other_places, listed) = sides[1 - side];
            for &action in self.actions.ids().iter().filter(|action| by_action.contains(**action, rule)) {
                for &other in other_places.ids().iter().filter(|other| listed.contains(**other, rule)) {
                    let (subject, resource) = if side == 0 { (place, other) } else { (other, place) };
                    self.add(&self.policy.rules[rule], Posting { subject, rule }, resource, action);
                }
            }
        }
    }
}

/// Of each run of rules that say the same, takes at least the newest, and the rest if `keeps_older`.
fn seek(
    many: &SortedSet<Sorted>,
    action: Id,
    subjects: &Places,
    keeps_older: impl Fn(&Sorted) -> bool,
    mut found: impl FnMut(&Sorted),
) {
    const STEPS_PER_SEEK: usize = 16;
    if subjects.ids().len() > 2 {
        let all = many.after(|it| it.places.0 < action).take_while(|it| it.places.0 == action);
        if all.clone().nth(STEPS_PER_SEEK * subjects.ids().len()).is_none() {
            for posting in all.filter(|it| subjects.contains(it.places.1)) {
                found(posting);
            }
            return;
        }
    }
    for places in subjects.ids().iter().map(|subject| (action, *subject)) {
        let mut rest = many.after(|it| it.places < places);
        let mut class = None;
        while let Some(next) = rest.next().filter(|it| it.places == places) {
            if class != Some(next.class) || keeps_older(next) {
                class = Some(next.class);
                found(next);
            } else {
                rest = many.after(|other| (other.places, other.class) <= (places, next.class));
            }
        }
    }
}
