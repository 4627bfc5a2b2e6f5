//! The one way of finding matches, which every strategy shares.

use super::{Places, Question};
use crate::collections::SortedSet;
use crate::index::{Candidates, Filed, Id, RuleId, Rules, shorter};
use crate::{Error, Kind, Policy, Strategy, limits};

/// A rule at one (subject place, resource place, action place).
#[derive(Clone, Copy)]
pub(crate) struct Match {
    pub(crate) filed: Filed,
    pub(crate) resource: Id,
    /// The position among the action's places; lower is nearer.
    pub(crate) action_rank: u32,
    /// Filled in when guards are checked.
    pub(crate) via: Option<Id>,
}

impl Match {
    #[inline]
    pub(crate) fn rule(&self) -> RuleId {
        self.filed.rule()
    }
}

/// The working state of one check, reused by the next.
pub(crate) struct Scene {
    pub(crate) subjects: Places,
    pub(crate) actions: Places,
    pub(crate) resources: Places,
    /// The groups that the subject and resource are in by condition, for this check.
    pub(crate) joined: Vec<(Kind, Id)>,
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
            subjects: Places::default(),
            actions: Places::default(),
            resources: Places::default(),
            joined: Vec::new(),
            matches: Vec::with_capacity(256),
            has_guarded_match: false,
            condition_steps: 0,
            spare: Places::default(),
        }
    }
}

impl Scene {
    pub(crate) fn places(&self, kind: Kind) -> &Places {
        match kind {
            Kind::Subject => &self.subjects,
            Kind::Action => &self.actions,
            Kind::Resource | Kind::Rule => &self.resources,
        }
    }

    /// Finds the rules that list the question's places, guards unchecked. Unless `exhaustive`,
    /// it may skip a rule where a newer one says the same at the same places.
    #[inline]
    pub(crate) fn find_matches(&mut self, policy: &Policy, question: &Question<'_>, exhaustive: bool) {
        self.subjects.gather(&policy.sides[Kind::Subject], &question.subject, &self.joined);
        self.actions.gather(&policy.sides[Kind::Action], &question.action, &[]);
        self.resources.gather(&policy.sides[Kind::Resource], &question.resource, &self.joined);
        self.matches.clear();
        self.has_guarded_match = false;
        for (action_rank, &action) in (0..).zip(self.actions.ids()) {
            for &resource in self.resources.ids() {
                let mut found = |filed: &Filed| {
                    self.has_guarded_match |= filed.is_guarded();
                    self.matches.push(Match { filed: *filed, resource, action_rank, via: None });
                };
                match policy.rules.shelves[resource].candidates(action) {
                    None => {}
                    Some(Candidates::Few(few)) => {
                        for filed in few {
                            if self.subjects.contains(filed.subject) && filed.action == action {
                                found(filed);
                            }
                        }
                    }
                    Some(Candidates::Many(many)) => {
                        // Under `phpgacl` a rule's rank depends on everything that it lists.
                        let keeps_broad = policy.settings.strategy == Strategy::Phpgacl;
                        let keeps = |filed: &Filed| {
                            exhaustive || filed.is_guarded() || (keeps_broad && filed.is_broad())
                        };
                        seek(many, action, &self.subjects, keeps, found);
                    }
                }
            }
        }
        if !policy.rules.wide[0].is_empty() {
            self.find_wide_matches(&policy.rules);
        }
    }

    #[inline(never)]
    fn find_wide_matches(&mut self, rules: &Rules) {
        let [subjects, actions, resources] = &rules.wide;
        let sides = [(&self.subjects, subjects), (&self.resources, resources)];
        let [by_subject, by_resource] = [0, 1].map(|side| {
            let (places, listed) = sides[side];
            places
                .ids()
                .iter()
                .flat_map(move |&place| listed.values_of(place).map(move |rule| (side, place, rule)))
        });
        for (side, place, rule) in shorter(by_subject, by_resource) {
            let Some((action_rank, &action)) =
                (0..).zip(self.actions.ids()).find(|(_, action)| actions.contains(&(**action, rule)))
            else {
                continue;
            };
            let (other_places, listed) = sides[1 - side];
            for &other in other_places.ids().iter().filter(|other| listed.contains(&(**other, rule))) {
                let (subject, resource) = if side == 0 { (place, other) } else { (other, place) };
                let filed = Filed::new(subject, action, rule, &rules.stored[rule]);
                self.has_guarded_match |= filed.is_guarded();
                self.matches.push(Match { filed, resource, action_rank, via: None });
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

    /// Whether the party is directly in a group, as stored or by condition.
    pub(crate) fn is_directly_in(
        &self,
        policy: &Policy,
        question: &Question<'_>,
        kind: Kind,
        group: Id,
    ) -> bool {
        let stored = question
            .party(kind)
            .entry
            .is_some_and(|entry| policy.sides[kind].direct_groups(&entry).contains(&group));
        stored || self.joined.contains(&(kind, group))
    }
}

/// Of each run of rules that say the same, takes at least the newest, and the rest if `keeps_older`.
#[inline(never)]
fn seek(
    many: &SortedSet<Filed>,
    action: Id,
    subjects: &Places,
    keeps_older: impl Fn(&Filed) -> bool,
    mut found: impl FnMut(&Filed),
) {
    const STEPS_PER_SEEK: usize = 16;
    let all = many.after(|filed| filed.action < action).take_while(|filed| filed.action == action);
    if all.clone().nth(STEPS_PER_SEEK * subjects.ids().len()).is_none() {
        return all.filter(|filed| subjects.contains(filed.subject)).for_each(found);
    }
    for places in subjects.ids().iter().map(|subject| (action, *subject)) {
        let mut rest = many.after(|filed| filed.places() < places);
        let mut run = None;
        while let Some(filed) = rest.next().filter(|filed| filed.places() == places) {
            if run != Some(filed.run()) || keeps_older(filed) {
                run = Some(filed.run());
                found(filed);
            } else {
                rest = many.after(|other| other.run() <= filed.run());
            }
        }
    }
}
