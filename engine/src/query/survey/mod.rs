//! Examining every check in some regions, without making each one.
//!
//! For one action, two names that reach the same bearing rules get the same answers. So each side's
//! names fall into classes, and one check stands for a whole pair of classes.

mod area;
mod bearing;
mod classes;

use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use self::area::{Area, Mark, Member};
use self::classes::{Classes, Merged};
use super::effort::{Budget, Effort};
use super::name_set::NameSet;
use super::regions::Region;
use crate::scene::{Party, Places, Question, Scene};
use crate::{Effect, Key, Kind, Name, Policy, Timestamp};

/// Something true of each of these subjects with each of these resources.
pub(super) struct Finding<T> {
    pub(super) subjects: NameSet,
    pub(super) action: Name,
    pub(super) resources: NameSet,
    pub(super) value: T,
}

pub(super) struct Survey<'a> {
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

/// A survey under way.
struct Search<'a, T, E> {
    survey: &'a Survey<'a>,
    budget: Budget,
    now: Timestamp,
    scene: Scene,
    examine: E,
    findings: Vec<Finding<T>>,
}

impl Survey<'_> {
    /// `examine` gets the same check as asked of each policy. Also returns whether the search was whole.
    pub(super) fn run<T: Clone + Eq + Hash>(
        &self,
        examine: impl FnMut(&[Question<'_>], &mut Scene) -> Option<T>,
    ) -> (Vec<Finding<T>>, bool) {
        let (budget, now, scene) = (self.effort.budget(), Timestamp::now(), Scene::default());
        let mut search = Search { survey: self, budget, now, scene, examine, findings: Vec::new() };
        let is_whole = self.regions.is_empty() || search.run().is_some();
        (search.findings, is_whole)
    }

    fn changed(&self, side: Kind) -> impl Iterator<Item = &Name> {
        self.changed.iter().filter_map(move |key| match key {
            Key::Entity(kind, name) if *kind == side => Some(name),
            _ => None,
        })
    }
}

/// Each method gives `None` if the search was cut short.
impl<'a, T: Clone + Eq + Hash, E: FnMut(&[Question<'_>], &mut Scene) -> Option<T>> Search<'a, T, E> {
    fn run(&mut self) -> Option<()> {
        let (survey, now) = (self.survey, self.now);
        let areas = [self.area(Kind::Subject)?, self.area(Kind::Action)?, self.area(Kind::Resource)?];
        let (narrow, mut rules) = bearing::rules_of_narrower(&areas, now, &mut self.budget)?;
        let wide = if narrow == Kind::Subject { Kind::Resource } else { Kind::Subject };
        let mut classify = |kind: Kind, rules: &[_]| {
            Classes::new(&areas[kind as usize], rules, survey.changed(kind), now, &mut self.budget)
        };
        let of_wide = classify(wide, &rules)?;
        of_wide.retain_reaching(&mut rules);
        let of_narrow = classify(narrow, &rules)?;
        let sides = if narrow == Kind::Subject { [&of_narrow, &of_wide] } else { [&of_wide, &of_narrow] };
        let actions = &areas[Kind::Action as usize];
        let regions_at = invert(actions.region_marks.iter().map(Vec::as_slice));
        let mut members: Vec<Member<'_>> = actions.members().collect();
        members.sort_by_key(|member| actions.name(*member));
        members.into_iter().try_for_each(|action| self.examine_action(actions, action, &regions_at, sides))
    }

    fn area(&mut self, kind: Kind) -> Option<Area<'a>> {
        let Survey { policies, regions, effect, .. } = *self.survey;
        let is_deleted = |name: &&Name| policies[policies.len() - 1].sides[kind].id(name).is_none();
        let deleted = (effect == Effect::Allow)
            .then(|| self.survey.changed(kind).filter(is_deleted).cloned().collect());
        Area::new(kind, policies, regions, deleted, &mut self.budget)
    }

    fn examine_action<'s>(
        &mut self,
        actions: &Area<'_>,
        action: Member<'_>,
        regions_at: &HashMap<Mark, Vec<usize>>,
        sides: [&Classes<'s>; 2],
    ) -> Option<()> {
        let (mut places, mut marks) = (Vec::new(), Vec::new());
        for policy in self.survey.policies {
            let mut of_policy = Places::default();
            policy.add_places(Kind::Action, actions.party(policy, action), self.now, &mut of_policy);
            places.push(of_policy);
        }
        actions.add_marks(action, places.last().map_or(&[], Places::ids), &mut marks);
        let mut regions: Vec<usize> = marks.iter().flat_map(|mark| &regions_at[mark]).copied().collect();
        regions.sort_unstable();
        regions.dedup();
        self.budget.spend(10 + regions.len())?;
        let mut merge = |side: &Classes<'s>| {
            let marks: HashSet<Mark> =
                regions.iter().flat_map(|at| &side.area.region_marks[*at]).copied().collect();
            side.merged(&places, &marks, self.survey.effect, &mut self.budget)
        };
        let merged = [merge(sides[0])?, merge(sides[1])?];
        let parties = self.survey.policies.iter().map(|policy| actions.party(policy, action)).collect();
        let mut alike = HashMap::default();
        let is_whole = self.examine_pairs(parties, &regions, sides, &merged, &mut alike);

        let name_set = |side: usize, chosen: &[usize]| {
            let members = chosen.iter().flat_map(|at| sides[side].members(&merged[side][*at]));
            NameSet::of(
                members.map(|member| sides[side].area.name_bytes(member)).collect(),
                self.survey.effort.names,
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
        self.findings.truncate(self.survey.effort.results);
        is_whole
    }

    /// Checks each pair of classes that share a region. Subject classes with the same finding on the
    /// same resource classes come together in `alike`.
    fn examine_pairs<'s>(
        &mut self,
        action: Vec<Party<'s>>,
        regions: &[usize],
        [subjects, resources]: [&Classes<'_>; 2],
        [subject_classes, resource_classes]: &[Vec<Merged<'_>>; 2],
        alike: &mut HashMap<(T, Vec<usize>), Vec<usize>>,
    ) -> Option<()> {
        let policies = self.survey.policies;
        let regions_at = invert(regions.iter().map(|at| &subjects.area.region_marks[*at][..]));
        let resources_at = invert(resource_classes.iter().map(|class| &class.marks[..]));
        let parties = |policy: &&'a Policy| {
            resource_classes.iter().map(|it| resources.area.party(policy, it.example)).collect()
        };
        let resource_parties: Vec<Vec<Party<'_>>> = policies.iter().map(parties).collect();
        let mut last_asked = vec![usize::MAX; resource_classes.len()];
        for (index, class) in subject_classes.iter().enumerate() {
            let ask = |(policy, action): (&&'a Policy, &Party<'s>)| {
                Question::new([subjects.area.party(policy, class.example), *action, Party::ABSENT], None)
            };
            let mut questions: Vec<Question<'_>> = policies.iter().zip(&action).map(ask).collect();
            questions.iter().for_each(|question| question.set_now(Some(self.now)));
            let marks = class
                .marks
                .iter()
                .flat_map(|mark| &regions_at[mark])
                .flat_map(|at| &resources.area.region_marks[regions[*at]]);
            let mut found: HashMap<T, Vec<usize>> = HashMap::default();
            let is_whole =
                marks.flat_map(|mark| resources_at.get(mark)).flatten().try_for_each(|&resource| {
                    if std::mem::replace(&mut last_asked[resource], index) == index {
                        return Some(());
                    }
                    questions
                        .iter_mut()
                        .zip(&resource_parties)
                        .for_each(|(question, parties)| question.resource = parties[resource]);
                    if let Some(value) = (self.examine)(&questions, &mut self.scene) {
                        found.entry(value).or_default().push(resource);
                    }
                    self.budget
                        .spend(policies.len() + std::mem::take(&mut self.scene.condition_steps) as usize / 8)
                });
            for (value, mut resources) in found {
                resources.sort_unstable();
                alike.entry((value, resources)).or_default().push(index);
            }
            is_whole.filter(|()| self.findings.len() + alike.len() <= self.survey.effort.results)?;
        }
        Some(())
    }
}

/// For each mark, the positions of the lists that hold it.
fn invert<'a>(lists: impl Iterator<Item = &'a [Mark]>) -> HashMap<Mark, Vec<usize>> {
    let mut inverted: HashMap<Mark, Vec<usize>> = HashMap::default();
    lists.enumerate().for_each(|(index, marks)| {
        marks.iter().for_each(|mark| inverted.entry(*mark).or_default().push(index))
    });
    inverted
}
