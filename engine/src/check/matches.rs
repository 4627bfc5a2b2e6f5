//! The one way of finding matches, which every strategy shares.

use super::{Places, Question};
use crate::index::{Cell, Filed, Id, RuleId, Rules, shorter};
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
        for (action_rank, &action) in (0..).zip(self.actions.ids()) {
            for &resource in self.resources.ids() {
                let mut found = |filed: &Filed| {
                    self.matches.push(Match { filed: *filed, resource, action_rank, via: None })
                };
                let few = match policy.rules.cells.get(resource, action) {
                    Cell::Empty => continue,
                    Cell::One(one) => std::slice::from_ref(one),
                    Cell::Few(few) => few,
                    Cell::Many(many) => {
                        // Under `phpgacl` a rule's rank depends on everything that it lists.
                        let keeps_broad = policy.settings.strategy == Strategy::Phpgacl;
                        let keeps = |filed: &Filed| {
                            exhaustive || filed.is_guarded() || (keeps_broad && filed.is_broad())
                        };
                        seek(many, &self.subjects, keeps, found);
                        continue;
                    }
                };
                few.iter().filter(|filed| self.subjects.contains(filed.subject)).for_each(&mut found);
            }
        }
        if !policy.rules.wide[0].is_empty() {
            self.find_wide_matches(&policy.rules);
        }
        self.has_guarded_match = self.matches.iter().fold(false, |any, found| any | found.filed.is_guarded());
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
                .flat_map(move |place| listed.values_of(*place).map(move |rule| (side, *place, rule)))
        });
        for (side, place, rule) in shorter(by_subject, by_resource) {
            let Some(action_rank) =
                self.actions.ids().iter().position(|action| actions.contains(&(*action, rule)))
            else {
                continue;
            };
            let (other_places, listed) = sides[1 - side];
            for &other in other_places.ids().iter().filter(|other| listed.contains(&(**other, rule))) {
                let (subject, resource) = if side == 0 { (place, other) } else { (other, place) };
                self.matches.push(Match {
                    filed: rules.filed(subject, rule),
                    resource,
                    action_rank: action_rank as u32,
                    via: None,
                });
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

/// Of each run of rules with one subject and class, takes the newest, and the rest if `keeps_older`.
#[inline(never)]
fn seek(
    many: &crate::collections::SortedSet<Filed>,
    subjects: &Places,
    keeps_older: impl Fn(&Filed) -> bool,
    mut found: impl FnMut(&Filed),
) {
    for &subject in subjects.ids() {
        let mut rest = many.after(|filed| filed.subject < subject);
        let mut run = None;
        while let Some(filed) = rest.next().filter(|filed| filed.subject == subject) {
            if run != Some(filed.subject_and_class()) || keeps_older(filed) {
                run = Some(filed.subject_and_class());
                found(filed);
            } else {
                rest = many.after(|other| other.subject_and_class() <= filed.subject_and_class());
            }
        }
    }
}
