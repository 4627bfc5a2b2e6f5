//! Examining every check in some regions, without making each one.
//!
//! For one action, two names that reach the same rule-bearing places get the same answers. So each
//! side's names fall into classes, and one check stands for a whole pair of classes.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::Hash;

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::regions::Region;
use super::signature::Signer;
use super::universe::Universe;
use crate::check::{Party, Question, Scene};
use crate::{Key, Kind, Name, Policy, Timestamp};

/// How far a search for conflicts or changes of access may go. The result says if it was cut short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effort {
    steps: u64,
    pub(super) results: usize,
    pub(super) names: usize,
}

impl Effort {
    /// A fraction of a second on any policy: 20 results, with 10 names on each side.
    pub const QUICK: Self = Self { steps: 1_000_000, results: 20, names: 10 };
    /// A few seconds at most: 200 results, with 100 names on each side.
    pub const THOROUGH: Self = Self { steps: 15_000_000, results: 200, names: 100 };
    /// No bound.
    pub const UNBOUNDED: Self = Self { steps: u64::MAX, results: usize::MAX, names: usize::MAX };

    pub(crate) fn first_only(self) -> Self {
        Self { results: 1, names: 3, ..self }
    }
}

/// The subjects or the resources that a finding is about.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NameSet {
    /// The first names, in byte order. A wildcard stands for the undeclared names that it covers.
    pub names: Vec<Name>,
    /// How many names there are in all.
    pub count: u64,
    /// Whether the check without a subject, or without a resource, is among them too.
    pub includes_none: bool,
}

impl NameSet {
    /// Such as `a, b and 7 more`, with `none` as the words for the check without a name.
    #[doc(hidden)]
    pub fn describe(&self, none: &str) -> String {
        const MOST_SHOWN: usize = 6;
        let show =
            |name: &Name| if name.is_wildcard() { format!("undeclared {name}") } else { name.to_string() };
        let mut parts: Vec<String> = self.names.iter().take(MOST_SHOWN).map(show).collect();
        let more = self.count.saturating_sub(parts.len() as u64);
        parts.extend(self.includes_none.then(|| none.to_owned()));
        if more > 0 { format!("{} and {more} more", parts.join(", ")) } else { parts.join(", ") }
    }

    /// Such as ` on a, b`, and nothing if it is only the check without a resource.
    pub(super) fn as_resources(&self) -> impl fmt::Display {
        if self.count == 0 { String::new() } else { format!(" on {}", self.describe("no resource")) }
    }
}

/// Something true of each of these subjects with each of these resources.
pub(super) struct Finding<T> {
    pub(super) subjects: NameSet,
    pub(super) action: Name,
    pub(super) resources: NameSet,
    pub(super) value: T,
}

pub(super) struct Survey<'a> {
    policies: &'a [&'a Policy],
    universes: [Universe<'a>; 3],
    effort: Effort,
    steps: u64,
    now: Timestamp,
}

/// Atoms that one action cannot tell apart.
struct Class {
    /// The positions, among the regions' places, of those that it lies under.
    marks: Vec<u32>,
    atoms: Vec<usize>,
}

impl<'a> Survey<'a> {
    pub(super) fn new(
        policies: &'a [&'a Policy],
        changed: &[Key],
        has_strangers: bool,
        effort: Effort,
    ) -> Self {
        let universes = Kind::SIDES.map(|side| {
            let changed = changed.iter().filter_map(|key| match key {
                Key::Entity(kind, name) if *kind == side => Some(name.clone()),
                _ => None,
            });
            Universe::new(side, policies, changed.collect(), has_strangers)
        });
        Self { policies, universes, effort, steps: 0, now: Timestamp::now() }
    }

    /// `examine` gets the same check as asked of each policy. Also returns whether the search was whole.
    pub(super) fn run<T: Clone + Eq + Hash>(
        mut self,
        regions: &[Region],
        mut examine: impl FnMut(&[Question<'_>], &mut Scene) -> Option<T>,
    ) -> (Vec<Finding<T>>, bool) {
        let mut by_action: BTreeMap<Name, Vec<&Region>> = BTreeMap::new();
        for region in regions {
            let actions = &mut self.universes[Kind::Action as usize];
            let atoms: HashSet<usize> =
                region.0[1].iter().flat_map(|place| actions.under(place).to_vec()).collect();
            atoms
                .iter()
                .for_each(|atom| by_action.entry(actions.atoms[*atom][0].clone()).or_default().push(region));
            if !self.spend(atoms.len()) {
                return (Vec::new(), false);
            }
        }
        let (mut findings, mut scene) = (Vec::new(), Scene::default());
        for (action, regions) in by_action {
            if self.examine_action(&action, &regions, &mut scene, &mut examine, &mut findings).is_none() {
                return (findings, false);
            }
        }
        (findings, true)
    }

    /// Returns whether the search may go on.
    fn spend(&mut self, steps: usize) -> bool {
        let visited: u64 =
            self.universes.iter_mut().map(|universe| std::mem::take(&mut universe.steps)).sum();
        self.steps = self.steps.saturating_add(steps as u64 + visited);
        self.steps <= self.effort.steps
    }

    /// `None` if it was cut short.
    fn examine_action<T: Clone + Eq + Hash>(
        &mut self,
        action: &Name,
        regions: &[&Region],
        scene: &mut Scene,
        examine: &mut impl FnMut(&[Question<'_>], &mut Scene) -> Option<T>,
        findings: &mut Vec<Finding<T>>,
    ) -> Option<()> {
        let (subject_marks, subjects) = self.classify(Kind::Subject, action, regions)?;
        let (resource_marks, resources) = self.classify(Kind::Resource, action, regions)?;
        let regions_at = invert(subject_marks.iter().map(Vec::as_slice));
        let resources_at = invert(resources.iter().map(|class| &class.marks[..]));
        let [subject_names, resource_names] = [(0, &subjects), (2, &resources)].map(|(side, classes)| {
            classes
                .iter()
                .map(|class| self.universes[side].atoms[class.atoms[0]][0].clone())
                .collect::<Vec<_>>()
        });
        let policies = self.policies;
        let resource_parties: Vec<Vec<Party<'_>>> = policies
            .iter()
            .map(|policy| resource_names.iter().map(|name| policy.party(Kind::Resource, name)).collect())
            .collect();

        // Subject classes with the same finding on the same resources are reported together.
        let mut merged: HashMap<(T, Vec<usize>), Vec<usize>> = HashMap::default();
        let mut last_asked = vec![usize::MAX; resources.len()];
        let mut is_whole = true;
        for (index, (class, name)) in subjects.iter().zip(&subject_names).enumerate() {
            let ask = |policy: &&'a Policy| Question {
                subject: policy.party(Kind::Subject, name),
                action: policy.party(Kind::Action, action),
                resource: Party::ABSENT,
                facts: None,
                now: Some(self.now),
            };
            let mut questions: Vec<Question<'_>> = policies.iter().map(ask).collect();
            let marks = class
                .marks
                .iter()
                .flat_map(|mark| &regions_at[mark])
                .flat_map(|region| &resource_marks[*region]);
            let mut found: HashMap<T, Vec<usize>> = HashMap::default();
            for &resource in marks.flat_map(|mark| resources_at.get(mark)).flatten() {
                if std::mem::replace(&mut last_asked[resource], index) == index {
                    continue;
                }
                questions
                    .iter_mut()
                    .zip(&resource_parties)
                    .for_each(|(question, parties)| question.resource = parties[resource]);
                if let Some(value) = examine(&questions, scene) {
                    found.entry(value).or_default().push(resource);
                }
                is_whole =
                    self.spend(policies.len() + std::mem::take(&mut scene.condition_steps) as usize / 8);
                if !is_whole {
                    break;
                }
            }
            for (value, mut resources) in found {
                resources.sort_unstable();
                merged.entry((value, resources)).or_default().push(index);
            }
            if !is_whole || findings.len() + merged.len() > self.effort.results {
                is_whole = false;
                break;
            }
        }
        let mut new: Vec<_> = (merged.into_iter())
            .map(|((value, of_resources), of_subjects)| Finding {
                subjects: self.name_set(Kind::Subject, &subjects, &of_subjects),
                action: action.clone(),
                resources: self.name_set(Kind::Resource, &resources, &of_resources),
                value,
            })
            .collect();
        new.sort_by(|left, right| {
            (&left.subjects.names, &left.resources.names)
                .cmp(&(&right.subjects.names, &right.resources.names))
        });
        findings.extend(new);
        findings.truncate(self.effort.results);
        is_whole.then_some(())
    }

    /// Each region's marks on this side, and the classes under them.
    fn classify(
        &mut self,
        kind: Kind,
        action: &Name,
        regions: &[&Region],
    ) -> Option<(Vec<Vec<u32>>, Vec<Class>)> {
        let mut mark_of: HashMap<&Name, u32> = HashMap::default();
        let mut marks_of_atom: BTreeMap<usize, Vec<u32>> = BTreeMap::new();
        let mut marks_of_region = Vec::new();
        for region in regions {
            for place in &region.0[kind as usize] {
                if !mark_of.contains_key(place) {
                    let (mark, atoms) = (mark_of.len() as u32, self.universes[kind as usize].under(place));
                    atoms.iter().for_each(|atom| marks_of_atom.entry(*atom).or_default().push(mark));
                    mark_of.insert(place, mark);
                    self.spend(atoms.len() / 2).then_some(())?;
                }
            }
            marks_of_region.push(region.0[kind as usize].iter().map(|place| mark_of[place]).collect());
        }
        let mut signers: Vec<Signer<'_>> =
            self.policies.iter().map(|policy| Signer::new(policy, kind, action)).collect();
        let (mut classes, mut class_of): (Vec<Class>, HashMap<Vec<u32>, usize>) = Default::default();
        for (atom, marks) in marks_of_atom {
            let mut signature = marks.clone();
            let name = &self.universes[kind as usize].atoms[atom][0];
            let steps: usize = signers.iter_mut().map(|signer| signer.sign(name, atom, &mut signature)).sum();
            let class = *class_of.entry(signature).or_insert_with(|| {
                classes.push(Class { marks, atoms: Vec::new() });
                classes.len() - 1
            });
            classes[class].atoms.push(atom);
            self.spend(steps).then_some(())?;
        }
        Some((marks_of_region, classes))
    }

    fn name_set(&self, kind: Kind, classes: &[Class], chosen: &[usize]) -> NameSet {
        let atoms = chosen.iter().flat_map(|class| &classes[*class].atoms);
        let mut names: Vec<&Name> =
            atoms.flat_map(|atom| &self.universes[kind as usize].atoms[*atom]).collect();
        let total = names.len();
        names.retain(|name| !name.is_empty());
        let count = names.len();
        if count > self.effort.names {
            names.select_nth_unstable(self.effort.names);
            names.truncate(self.effort.names);
        }
        names.sort_unstable();
        NameSet {
            names: names.into_iter().cloned().collect(),
            count: count as u64,
            includes_none: count < total,
        }
    }
}

/// For each mark, the positions of the lists that hold it.
fn invert<'a>(lists: impl Iterator<Item = &'a [u32]>) -> HashMap<u32, Vec<usize>> {
    let mut inverted: HashMap<u32, Vec<usize>> = HashMap::default();
    lists.enumerate().for_each(|(index, marks)| {
        marks.iter().for_each(|mark| inverted.entry(*mark).or_default().push(index))
    });
    inverted
}
