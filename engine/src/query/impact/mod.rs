//! Impact analysis: examining every check that a write can have changed, without making each one. Diffs and the
//! search for conflicts are built on it.
//!
//! `regions` says which checks those are, and `area` lists each side's names in them. `rules` finds the rules
//! that are relevant to those names, by which `classes` sorts them. An [`ImpactAnalysis`] then makes one check
//! for each action and each pair of classes, and reports what it sees as [`Finding`]s.
//!
//! Every step is charged to a budget. A search that is cut short says so, and what it found is still true.

mod area;
mod classes;
mod regions;
mod rules;

use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use self::area::{Area, Mark, Member};
use self::classes::{Classes, Merged};
pub(super) use self::regions::Region;
pub(crate) use self::regions::Step;
use super::effort::{Budget, Effort};
use super::name_set::NameSet;
use crate::evaluation::{EvaluationContext, Places, Request, RequestEntity, add_stored_places};
use crate::{Effect, EntityKind, Key, Name, Policy, Timestamp};

/// Something true of each of these subjects with each of these resources.
pub(super) struct Finding<T> {
    pub(super) subjects: NameSet,
    pub(super) action: Name,
    pub(super) resources: NameSet,
    pub(super) value: T,
}

pub(super) struct ImpactAnalysis<'a> {
    /// Oldest first.
    pub(super) policies: &'a [&'a Policy],
    /// The records that differ between them.
    pub(super) changed: &'a [Key],
    pub(super) regions: &'a [Region],
    /// Nothing is found where no rule with this effect matches. Only a search for allows, which is
    /// for changes of access, takes in undeclared names.
    pub(super) effect: Effect,
    pub(super) effort: Effort,
}

/// An analysis under way.
struct Search<'a, T, E> {
    analysis: &'a ImpactAnalysis<'a>,
    budget: Budget,
    now: Timestamp,
    context: EvaluationContext,
    examine: E,
    findings: Vec<Finding<T>>,
}

impl ImpactAnalysis<'_> {
    /// `examine` gets the same check as asked of each policy. Also returns whether the search was whole.
    pub(super) fn run<T: Clone + Eq + Hash>(
        &self,
        examine: impl FnMut(&[Request<'_>], &mut EvaluationContext) -> Option<T>,
    ) -> (Vec<Finding<T>>, bool) {
        let budget = self.effort.budget();
        let now = Timestamp::now();
        let context = EvaluationContext::default();
        let mut search = Search { analysis: self, budget, now, context, examine, findings: Vec::new() };
        let is_whole = self.regions.is_empty() || search.run().is_some();
        (search.findings, is_whole)
    }

    fn changed(&self, side: EntityKind) -> impl Iterator<Item = &Name> {
        self.changed.iter().filter_map(move |key| match key {
            Key::Entity(kind, name) if *kind == side.into() => Some(name),
            _ => None,
        })
    }
}

/// Each method gives `None` if the search was cut short.
impl<'a, T: Clone + Eq + Hash, E: FnMut(&[Request<'_>], &mut EvaluationContext) -> Option<T>>
    Search<'a, T, E>
{
    fn run(&mut self) -> Option<()> {
        let analysis = self.analysis;
        let now = self.now;
        let areas = [
            self.area(EntityKind::Subject)?,
            self.area(EntityKind::Action)?,
            self.area(EntityKind::Resource)?,
        ];
        let (narrow, mut rules) = rules::of_narrower_side(&areas, now, &mut self.budget)?;
        let wide = if narrow == EntityKind::Subject { EntityKind::Resource } else { EntityKind::Subject };
        let mut classify = |kind: EntityKind, rules: &[_]| {
            Classes::new(
                &areas[kind as usize],
                &areas[EntityKind::Subject as usize],
                rules,
                analysis.changed(kind),
                now,
                &mut self.budget,
            )
        };
        let of_wide = classify(wide, &rules)?;
        of_wide.retain_reaching(&mut rules);
        let of_narrow = classify(narrow, &rules)?;
        let sides =
            if narrow == EntityKind::Subject { [&of_narrow, &of_wide] } else { [&of_wide, &of_narrow] };
        let actions = &areas[EntityKind::Action as usize];
        let regions_at = invert(actions.region_marks.iter().map(Vec::as_slice));
        let mut members: Vec<Member<'_>> = actions.members().collect();
        members.sort_by_key(|member| actions.name(*member));
        for action in members {
            self.examine_action(actions, action, &regions_at, sides)?;
        }
        Some(())
    }

    fn area(&mut self, kind: EntityKind) -> Option<Area<'a>> {
        let ImpactAnalysis { policies, regions, effect, .. } = *self.analysis;
        let is_deleted = |name: &&Name| policies[policies.len() - 1].sides[kind].id(name).is_none();
        let deleted = (effect == Effect::Allow)
            .then(|| self.analysis.changed(kind).filter(is_deleted).cloned().collect());
        Area::new(kind, policies, regions, deleted, &mut self.budget)
    }

    fn examine_action<'s>(
        &mut self,
        actions: &Area<'_>,
        action: Member<'_>,
        regions_at: &HashMap<Mark, Vec<usize>>,
        sides: [&Classes<'s>; 2],
    ) -> Option<()> {
        let mut places = Vec::new();
        let mut marks = Vec::new();
        for policy in self.analysis.policies {
            let mut of_policy = Places::default();
            add_stored_places(
                &mut of_policy,
                &policy.sides[EntityKind::Action],
                &actions.entity(policy, action),
                self.now,
            );
            places.push(of_policy);
        }
        actions.find_marks(action, places.last()?, &mut marks);
        let mut regions: Vec<usize> = marks.iter().flat_map(|mark| &regions_at[mark]).copied().collect();
        regions.sort_unstable();
        regions.dedup();
        self.budget.spend(10 + regions.len())?;
        let mut merge = |side: &Classes<'s>| {
            let marks: HashSet<Mark> =
                regions.iter().flat_map(|at| &side.area.region_marks[*at]).copied().collect();
            side.merged(&places, &marks, self.analysis.effect, &mut self.budget)
        };
        let merged = [merge(sides[0])?, merge(sides[1])?];
        let entities = self.analysis.policies.iter().map(|policy| actions.entity(policy, action)).collect();
        let mut alike = HashMap::default();
        let is_whole = self.examine_pairs(entities, &regions, sides, &merged, &mut alike);

        let name_set = |side: usize, chosen: &[usize]| {
            let members = chosen.iter().flat_map(|at| sides[side].members(&merged[side][*at]));
            NameSet::of(
                members.map(|member| sides[side].area.name_bytes(member)).collect(),
                self.analysis.effort.names,
            )
        };
        let finding = |((value, resources), subjects): ((T, Vec<usize>), Vec<usize>)| Finding {
            subjects: name_set(0, &subjects),
            action: actions.name(action).into(),
            resources: name_set(1, &resources),
            value,
        };
        let mut new: Vec<Finding<T>> = alike.into_iter().map(finding).collect();
        new.sort_by(|left, right| {
            (&left.subjects.names, &left.resources.names)
                .cmp(&(&right.subjects.names, &right.resources.names))
        });
        self.findings.extend(new);
        self.findings.truncate(self.analysis.effort.results);
        is_whole
    }

    /// Checks each pair of classes that share a region. Subject classes with the same finding on the
    /// same resource classes come together in `alike`.
    fn examine_pairs<'s>(
        &mut self,
        action: Vec<RequestEntity<'s>>,
        regions: &[usize],
        [subjects, resources]: [&Classes<'_>; 2],
        [subject_classes, resource_classes]: &[Vec<Merged<'_>>; 2],
        alike: &mut HashMap<(T, Vec<usize>), Vec<usize>>,
    ) -> Option<()> {
        let policies = self.analysis.policies;
        let regions_at = invert(regions.iter().map(|at| &subjects.area.region_marks[*at][..]));
        let resources_at = invert(resource_classes.iter().map(|class| &class.marks[..]));
        let entities = |policy: &&'a Policy| {
            resource_classes.iter().map(|it| resources.area.entity(policy, it.example)).collect()
        };
        let resource_entities: Vec<Vec<RequestEntity<'_>>> = policies.iter().map(entities).collect();
        let mut last_asked = vec![usize::MAX; resource_classes.len()];
        for (index, class) in subject_classes.iter().enumerate() {
            let ask = |(policy, action): (&&'a Policy, &RequestEntity<'s>)| {
                Request::new(
                    [subjects.area.entity(policy, class.example), *action, RequestEntity::ABSENT],
                    None,
                )
            };
            let mut requests: Vec<Request<'_>> = policies.iter().zip(&action).map(ask).collect();
            for request in &requests {
                request.set_now(Some(self.now));
            }
            let marks = class
                .marks
                .iter()
                .flat_map(|mark| &regions_at[mark])
                .flat_map(|at| &resources.area.region_marks[regions[*at]]);
            let mut found: HashMap<T, Vec<usize>> = HashMap::default();
            let mut is_within_budget = true;
            for &resource in marks.flat_map(|mark| resources_at.get(mark)).flatten() {
                // A pair of classes may share several regions, and is checked once.
                if last_asked[resource] == index {
                    continue;
                }
                last_asked[resource] = index;
                for (request, entities) in requests.iter_mut().zip(&resource_entities) {
                    request.resource = entities[resource];
                }
                if let Some(value) = (self.examine)(&requests, &mut self.context) {
                    found.entry(value).or_default().push(resource);
                }
                let condition_steps = std::mem::take(&mut self.context.condition_steps) as usize;
                if self.budget.spend(policies.len() + condition_steps / 8).is_none() {
                    is_within_budget = false;
                    break;
                }
            }
            for (value, mut resources) in found {
                resources.sort_unstable();
                alike.entry((value, resources)).or_default().push(index);
            }
            if !is_within_budget || self.findings.len() + alike.len() > self.analysis.effort.results {
                return None;
            }
        }
        Some(())
    }
}

/// For each mark, the positions of the lists that hold it.
fn invert<'a>(lists: impl Iterator<Item = &'a [Mark]>) -> HashMap<Mark, Vec<usize>> {
    let mut inverted: HashMap<Mark, Vec<usize>> = HashMap::default();
    for (index, marks) in lists.enumerate() {
        for mark in marks {
            inverted.entry(*mark).or_default().push(index);
        }
    }
    inverted
}
