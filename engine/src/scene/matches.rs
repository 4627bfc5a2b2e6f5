//! The one way of finding matches, which every strategy shares.

use super::Places;
use crate::collections::{SortedSet, prefetch};
use crate::index::{Filing, Id, RuleId, SOME_DENY, Shelf, Sorted, StoredRule, shorter};
use crate::{Kind, Policy, Strategy};

/// A rule at one (subject place, resource place, action place).
#[derive(Clone, Copy)]
pub(crate) struct Match {
    pub(crate) sequence: u64,
    pub(crate) rule: RuleId,
    pub(crate) subject: Id,
    pub(crate) resource: Id,
    pub(crate) action: Id,
    /// Filled in when guards are checked.
    pub(crate) via: Option<Id>,
    pub(crate) denies: bool,
    pub(crate) is_broad: bool,
}

/// A rule that lists a place of the resource and, it seems, one of the subject, and is yet to be read.
#[derive(Clone, Copy)]
pub(super) struct Lead {
    filing: Filing,
    resource: Id,
}

/// Goes through the rules on a resource's places, and keeps those of the subject and the action.
pub(super) struct Matcher<'a> {
    pub(super) policy: &'a Policy,
    pub(super) subjects: &'a Places,
    pub(super) actions: &'a Places,
    pub(super) is_every_action: bool,
    pub(super) leads: &'a mut Vec<Lead>,
    pub(super) matches: &'a mut Vec<Match>,
    pub(super) has_guarded_match: bool,
}

impl Matcher<'_> {
    #[inline(never)]
    pub(super) fn search(&mut self, resources: &Places, exhaustive: bool) {
        let (side, rules) = (&self.policy.sides[Kind::Resource], &*self.policy.rules);
        self.leads.clear();
        for &resource in resources.ids() {
            let node = side.node(resource);
            if !node.is_shelved() {
                self.scan(node.filings(), resource);
                continue;
            }
            match rules.shelves[resource].as_deref() {
                Some(Shelf::Few(few)) => {
                    self.actions.ids().iter().for_each(|action| self.scan(few.beside(*action), resource));
                }
                Some(Shelf::Many(many)) => self.search_many(many, resource, exhaustive),
                None => {}
            }
        }
        // Only now, so that the rules' cache misses overlap.
        for at in 0..self.leads.len() {
            let Lead { filing, resource } = self.leads[at];
            if self.subjects.contains(filing[0]) {
                self.read(filing, resource);
            }
        }
        if !rules.wide[0].is_empty() {
            self.search_wide(resources);
        }
    }

    #[inline(always)]
    fn scan(&mut self, filings: &[Filing], resource: Id) {
        let may_be_subject = self.subjects.may_contain();
        for &filing in filings {
            if may_be_subject(filing[0]) {
                prefetch(&self.policy.rules[filing[1]]);
                self.leads.push(Lead { filing, resource });
            }
        }
    }

    /// Makes a match at each action place that the rule lists.
    #[inline(always)]
    fn read(&mut self, [subject, id]: Filing, resource: Id) {
        const MOST_SCANNED: usize = 32;
        let rule = &self.policy.rules[id];
        let listed = rule.list(Kind::Action);
        if listed.len() > MOST_SCANNED || self.is_every_action {
            return self.read_by_listings([subject, id], resource);
        }
        for &action in listed {
            if self.actions.contains(action) {
                self.add(rule, [subject, id], resource, action);
            }
        }
    }

    #[inline(never)]
    fn read_by_listings(&mut self, filing: Filing, resource: Id) {
        let rule = &self.policy.rules[filing[1]];
        for &action in self.actions.ids() {
            let is_listed = match action {
                SOME_DENY => rule.denies_some(),
                _ => self.policy.sides[Kind::Action].listed.contains(action, filing[1]),
            };
            if is_listed {
                self.add(rule, filing, resource, action);
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, stored: &StoredRule, [subject, rule]: Filing, resource: Id, action: Id) {
        let (sequence, denies, is_broad) = (stored.sequence, stored.denies(), stored.is_broad());
        self.has_guarded_match |= stored.is_guarded();
        self.matches.push(Match { sequence, rule, subject, resource, action, via: None, denies, is_broad });
    }

    #[inline(never)]
    fn search_many(&mut self, many: &SortedSet<Sorted>, resource: Id, exhaustive: bool) {
        // Under `phpgacl` a rule's rank depends on everything that it lists.
        let keeps_broad = self.policy.settings.strategy == Strategy::Phpgacl;
        let keeps = |it: &Sorted| exhaustive || it.class.is_guarded || (keeps_broad && it.class.is_broad);
        for &action in self.actions.ids() {
            seek(many, action, self.subjects, keeps, |it| {
                self.add(&self.policy.rules[it.rule], [it.places.1, it.rule], resource, action);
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
                    self.add(&self.policy.rules[rule], [subject, rule], resource, action);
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
            return all.filter(|it| subjects.contains(it.places.1)).for_each(found);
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
