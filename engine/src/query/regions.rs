//! The checks whose answers a write can have changed.

use foldhash::{HashMap, HashSet};

use super::Effort;
use crate::index::{Id, RuleId};
use crate::model::name;
use crate::{Key, Kind, Name, Policy, Strategy, Timestamp};

/// Every check whose subject, action and resource each lie at or below one of these names.
/// An empty name is the check without one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Region(pub(super) [Vec<Name>; 3]);

impl Region {
    pub(super) fn everything() -> Self {
        Self([(); 3].map(|()| vec![name::EVERYTHING.into()]))
    }

    pub(super) fn of_rule(policy: &Policy, id: RuleId) -> Self {
        Self(Kind::SIDES.map(|kind| policy.sides[kind].names(policy.rules[id].list(kind))))
    }

    fn with(mut self, kind: Kind, name: Name) -> Self {
        self.0[kind as usize] = vec![name];
        self
    }
}

/// Two policies, and the records that differ between them.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub(crate) before: &'a Policy,
    pub(crate) after: &'a Policy,
    pub(crate) changed: &'a [Key],
}

/// Why the regions were not worked out.
enum TooWide {
    /// The write is large, or bears on every check.
    Everything,
    /// The write is small, but moves a name past a great many rules.
    Rules,
}

impl Step<'_> {
    /// `None` if a quick search would be no quicker than one of everything. A small write, such as
    /// to a role that many rules name, must not wait for that.
    pub(super) fn regions(&self, effort: Effort) -> Option<Vec<Region>> {
        match self.narrow_regions(effort.most_regions()) {
            Ok(regions) => Some(regions.into_iter().collect()),
            Err(TooWide::Rules) if effort.is_quick() => None,
            Err(_) => Some(vec![Region::everything()]),
        }
    }

    fn narrow_regions(&self, most: usize) -> Result<HashSet<Region>, TooWide> {
        let policies = [self.before, self.after];
        let strategy = self.after.settings.strategy;
        if self.changed.len() > most || strategy != self.before.settings.strategy {
            return Err(TooWide::Everything);
        }
        let (mut regions, mut moved) = (HashSet::default(), Vec::new());
        for key in self.changed {
            match key {
                Key::Settings if self.before.settings.guest != self.after.settings.guest => {
                    regions.insert(Region::everything().with(Kind::Subject, Name::default()));
                }
                Key::Section(Kind::Resource, section) => {
                    let wildcard = Name::wildcard_of(section);
                    let [before, after] = policies.map(|policy| policy.possible_actions(&wildcard));
                    regions.extend(
                        (before != after).then(|| Region::everything().with(Kind::Resource, wildcard)),
                    );
                }
                Key::Rule(id) => regions.extend(
                    policies
                        .into_iter()
                        .filter_map(|policy| Some(Region::of_rule(policy, policy.rules.find(id)?))),
                ),
                Key::Entity(kind, name) => self.compare(*kind, name, &mut regions, &mut moved)?,
                _ => {}
            }
        }
        // Regions are read in the new policy, where a rule's other sides may have moved away too.
        let several_sides_moved = moved.iter().any(|(kind, _)| *kind != moved[0].0);
        let reads_groups = policies.iter().any(|policy| policy.rules.group_reading_count > 0);
        for (kind, name) in moved {
            if several_sides_moved || reads_groups || strategy == Strategy::Phpgacl {
                regions.insert(Region::everything().with(kind, name));
                continue;
            }
            for (policy, places) in policies.into_iter().zip(self.places_passed(kind, &name)) {
                let rules = places.iter().flat_map(|place| policy.sides[kind].listed.values_of(*place));
                if rules.clone().nth(most.saturating_sub(regions.len())).is_some() {
                    return Err(TooWide::Rules);
                }
                regions.extend(rules.map(|rule| Region::of_rule(policy, rule).with(kind, name.clone())));
                if kind == Kind::Action {
                    regions.extend(sections_listing(policy, &places).map(|it| it.with(kind, name.clone())));
                }
            }
        }
        Ok(regions)
    }

    fn compare(
        &self,
        kind: Kind,
        name: &Name,
        regions: &mut HashSet<Region>,
        moved: &mut Vec<(Kind, Name)>,
    ) -> Result<(), TooWide> {
        let [before, after] =
            [self.before, self.after].map(|policy| policy.entity(kind, name).unwrap_or_default());
        if kind == Kind::Action {
            let [before, after] =
                [before, after].map(|role| role.includes.into_iter().collect::<HashSet<Name>>());
            moved.extend(before.symmetric_difference(&after).map(|action| (kind, action.clone())));
            return Ok(());
        }
        // A condition can take in anyone, and under `phpgacl` a group's size ranks rules far from it.
        let is_ranked = self.after.settings.strategy == Strategy::Phpgacl;
        if (before.is_group || after.is_group) && (is_ranked || before.when != after.when) {
            return Err(TooWide::Everything);
        }
        let has_conditions = self.before.has_conditions() || self.after.has_conditions();
        if has_conditions && (before.attributes != after.attributes || before.is_group != after.is_group) {
            regions.insert(Region::everything().with(kind, name.clone()));
        }
        if (&before.groups, &before.expiries) != (&after.groups, &after.expiries) {
            moved.push((kind, name.clone()));
        }
        Ok(())
    }

    /// In each policy, the places whose rules can tell that a name has moved.
    fn places_passed(&self, kind: Kind, name: &str) -> [Vec<Id>; 2] {
        let (sides, now) = ([&self.before.sides[kind], &self.after.sides[kind]], Timestamp::now());
        let nodes = sides.map(|side| side.find(name));
        let above = [0, 1].map(|at| {
            let ancestors = nodes[at].into_iter().flat_map(|node| sides[at].ancestors(node, move || now));
            ancestors.map(|id| (sides[at].name(id), id)).collect::<HashMap<&str, Id>>()
        });
        // A place that it keeps says the same as before, unless the order of places counts, or there
        // are places below the name to be ranked against it.
        let is_plain = nodes.iter().flatten().all(|node| !node.is_hub())
            && (kind == Kind::Action || self.after.settings.strategy != Strategy::Zend);
        [0, 1].map(|at| {
            let passed = above[at].iter().filter(|(name, _)| !is_plain || !above[1 - at].contains_key(*name));
            // Its own rules may hold via a parent.
            let own = nodes[at].filter(|_| kind == Kind::Subject).map(|node| node.id);
            passed.map(|(_, id)| *id).chain(own).collect()
        })
    }
}

/// The sections whose possible actions take in one of these roles.
fn sections_listing<'a>(policy: &'a Policy, roles: &'a [Id]) -> impl Iterator<Item = Region> + 'a {
    let is_listed = |name: &Name| policy.sides[Kind::Action].id(name).is_some_and(|id| roles.contains(&id));
    let sections =
        policy.sections.iter().filter(move |section| section.actions.iter().flatten().any(is_listed));
    sections.map(|section| Region::everything().with(Kind::Resource, Name::wildcard_of(&section.name)))
}
