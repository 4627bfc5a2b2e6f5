//! The one way of finding matches, which every strategy shares.

use super::standing::Standing;
use super::{Form, Places, Question};
use crate::collections::{SortedSet, prefetch};
use crate::index::{Filing, Id, RuleId, Rules, SOME_DENY, Shelf, Sorted, shorter};
use crate::{Error, Kind, Policy, Strategy, limits};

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
struct Lead {
    filing: Filing,
    resource: Id,
}

/// The working state of one check, reused by the next.
pub(crate) struct Scene {
    pub(crate) subject: Standing,
    pub(crate) action: Standing,
    pub(crate) resource: Standing,
    leads: Vec<Lead>,
    pub(crate) matches: Vec<Match>,
    pub(crate) has_guarded_match: bool,
    /// A running total, by which callers bound many checks together.
    pub(crate) condition_steps: u64,
    /// For a strategy's own use.
    pub(crate) spare: Places,
}

impl Default for Scene {
    fn default() -> Self {
        Self {
            subject: Standing::default(),
            action: Standing::default(),
            resource: Standing::default(),
            leads: Vec::with_capacity(256),
            matches: Vec::with_capacity(256),
            has_guarded_match: false,
            condition_steps: 0,
            spare: Places::default(),
        }
    }
}

impl Scene {
    #[inline]
    pub(crate) fn standing(&self, kind: Kind) -> &Standing {
        match kind {
            Kind::Subject => &self.subject,
            Kind::Action => &self.action,
            Kind::Resource | Kind::Rule => &self.resource,
        }
    }

    pub(crate) fn standing_mut(&mut self, kind: Kind) -> &mut Standing {
        match kind {
            Kind::Subject => &mut self.subject,
            Kind::Action => &mut self.action,
            Kind::Resource | Kind::Rule => &mut self.resource,
        }
    }

    #[inline]
    pub(crate) fn places(&self, kind: Kind) -> &Places {
        &self.standing(kind).places
    }

    /// Starts a check. Fails if a group is passed that cannot be.
    #[inline(always)]
    pub(crate) fn reset(&mut self, policy: &Policy, question: &Question<'_>) -> Result<(), Error> {
        let (sides, strategy) = (&policy.sides, policy.settings.strategy);
        self.matches.clear();
        self.subject.reset(&sides[Kind::Subject], question, Kind::Subject, strategy)?;
        self.resource.reset(&sides[Kind::Resource], question, Kind::Resource, strategy)
    }

    /// Whether the subject or the resource is directly in a parent for this check.
    pub(crate) fn is_directly_in(
        &self,
        policy: &Policy,
        question: &Question<'_>,
        kind: Kind,
        parent: Id,
    ) -> bool {
        self.standing(kind).parents(&policy.sides[kind], question.party(kind)).any(|other| other == parent)
    }

    /// Finds the rules that list the question's places, guards unchecked. Unless `exhaustive`,
    /// it may skip a rule where a newer one says the same at the same places.
    #[inline(always)]
    pub(crate) fn find_matches(&mut self, policy: &Policy, question: &Question<'_>, exhaustive: bool) {
        let (resources, rules) = (&policy.sides[Kind::Resource], &*policy.rules);
        self.resource.gather(resources, question, Kind::Resource);
        // The other two are gathered while these arrive.
        for resource in self.resource.places.ids().get(1..).unwrap_or_default() {
            resources.node(*resource).prefetch();
        }
        self.action.gather(&policy.sides[Kind::Action], question, Kind::Action);
        self.subject.gather(&policy.sides[Kind::Subject], question, Kind::Subject);
        let (subjects, actions, leads) = (&self.subject.places, &self.action.places, &mut self.leads);
        let is_subject = subjects.may_contain();
        leads.clear();
        for &resource in self.resource.places.ids() {
            let node = resources.node(resource);
            if !node.is_shelved() {
                scan(node.filings(), is_subject, rules, resource, leads);
                continue;
            }
            match rules.shelves[resource].as_deref() {
                Some(Shelf::Few(few)) => {
                    for action in actions.ids() {
                        scan(few.beside(*action), is_subject, rules, resource, leads);
                    }
                }
                Some(Shelf::Many(many)) => {
                    // Under `phpgacl` a rule's rank depends on everything that it lists.
                    let keeps_broad = policy.settings.strategy == Strategy::Phpgacl;
                    let keeps =
                        |it: &Sorted| exhaustive || it.class.is_guarded || (keeps_broad && it.class.is_broad);
                    for action in actions.ids() {
                        seek(many, *action, subjects, keeps, |it| {
                            leads.push(Lead { filing: [it.places.1, it.rule], resource })
                        });
                    }
                }
                None => {}
            }
        }
        if !rules.wide[0].is_empty() {
            self.find_wide_leads(rules);
        }
        self.follow_leads(policy, question);
    }

    /// Reads each lead's rule, and makes a match at each action place that it lists.
    #[inline(always)]
    fn follow_leads(&mut self, policy: &Policy, question: &Question<'_>) {
        const MOST_SCANNED: usize = 128;
        let (subjects, actions) = (&self.subject.places, &self.action.places);
        self.matches.clear();
        self.has_guarded_match = false;
        for &Lead { filing: [subject, id], resource } in &self.leads {
            if !subjects.contains(subject) {
                continue;
            }
            let rule = &policy.rules[id];
            let mut found = |action: Id| {
                let (sequence, denies, is_broad) = (rule.sequence, rule.denies(), rule.is_broad());
                self.has_guarded_match |= rule.is_guarded();
                self.matches.push(Match {
                    sequence,
                    rule: id,
                    subject,
                    resource,
                    action,
                    via: None,
                    denies,
                    is_broad,
                });
            };
            let listed = rule.list(Kind::Action);
            if listed.len() > MOST_SCANNED || question.action.form == Form::EveryAction {
                let lists = |action: &&Id| match **action {
                    SOME_DENY => rule.denies_some(),
                    action => policy.sides[Kind::Action].listed.contains(action, id),
                };
                actions.ids().iter().filter(lists).for_each(|action| found(*action));
            } else {
                for action in listed {
                    if actions.contains(*action) {
                        found(*action);
                    }
                }
            }
        }
    }

    #[inline(never)]
    fn find_wide_leads(&mut self, rules: &Rules) {
        let [subjects, actions, resources] = &rules.wide;
        let sides = [(&self.subject.places, subjects), (&self.resource.places, resources)];
        let [by_subject, by_resource] = [0, 1].map(|side| {
            let (places, listed) = sides[side];
            places
                .ids()
                .iter()
                .flat_map(move |&place| listed.values_of(place).map(move |rule| (side, place, rule)))
        });
        for (side, place, rule) in shorter(by_subject, by_resource) {
            if !self.action.places.ids().iter().any(|action| actions.contains(*action, rule)) {
                continue;
            }
            let (other_places, listed) = sides[1 - side];
            for &other in other_places.ids().iter().filter(|other| listed.contains(**other, rule)) {
                let (subject, resource) = if side == 0 { (place, other) } else { (other, place) };
                self.leads.push(Lead { filing: [subject, rule], resource });
            }
        }
    }

    pub(crate) fn refuse_if_costly(&self) -> Result<(), Error> {
        const LIMIT: u64 = limits::BATCH_CONDITION_STEPS;
        if self.condition_steps > LIMIT {
            return Err(Error::invalid(format!(
                "conditions may take at most {LIMIT} steps in one batch; split it"
            )));
        }
        Ok(())
    }
}

#[inline(always)]
fn scan(
    filings: &[Filing],
    is_subject: impl Fn(Id) -> bool,
    rules: &Rules,
    resource: Id,
    leads: &mut Vec<Lead>,
) {
    for &filing in filings {
        if is_subject(filing[0]) {
            prefetch(&rules[filing[1]]);
            leads.push(Lead { filing, resource });
        }
    }
}

/// Of each run of rules that say the same, takes at least the newest, and the rest if `keeps_older`.
#[inline(never)]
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
