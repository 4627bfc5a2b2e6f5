//! The checks whose answers a write can have changed.

use foldhash::HashSet;

use crate::index::RuleId;
use crate::{Key, Kind, Name, Policy, Strategy, Written, name};

/// Every check whose subject, action and resource each lie at or below one of these names.
/// An empty name is the check without one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Region(pub(super) [Vec<Name>; 3]);

impl Region {
    pub(super) fn everything() -> Self {
        Self([(); 3].map(|()| vec![name::EVERYTHING.into()]))
    }

    pub(super) fn of_rule(policy: &Policy, id: RuleId) -> Self {
        Self(Kind::SIDES.map(|kind| policy.sides[kind].names(policy.rules.stored[id].list(kind))))
    }

    fn with(mut self, kind: Kind, name: Name) -> Self {
        self.0[kind as usize] = vec![name];
        self
    }
}

/// Past this, working out the regions costs more than it saves.
const MOST_REGIONS: usize = 20_000;

impl Written {
    pub(super) fn regions(&self) -> Vec<Region> {
        self.narrow_regions()
            .map_or_else(|| vec![Region::everything()], |regions| regions.into_iter().collect())
    }

    fn narrow_regions(&self) -> Option<HashSet<Region>> {
        let policies = [&self.before, &self.after];
        let strategy = self.after.settings.strategy;
        if self.changed.len() > MOST_REGIONS || strategy != self.before.settings.strategy {
            return None;
        }
        let mut regions = HashSet::default();
        let mut moved = Vec::new();
        for key in &self.changed {
            match key {
                Key::Settings if self.before.settings.guest != self.after.settings.guest => {
                    regions.insert(Region::everything().with(Kind::Subject, Name::default()));
                }
                Key::Section(Kind::Resource, section) => {
                    let [before, after] =
                        policies.map(|policy| policy.possible_actions(&Name::wildcard_of(section)));
                    regions.extend(
                        (before != after)
                            .then(|| Region::everything().with(Kind::Resource, Name::wildcard_of(section))),
                    );
                }
                Key::Rule(id) => regions.extend(
                    policies
                        .into_iter()
                        .filter_map(|policy| Some(Region::of_rule(policy, policy.rules.find(id)?))),
                ),
                Key::Entity(kind @ (Kind::Subject | Kind::Resource), name) => {
                    let [before, after] =
                        policies.map(|policy| policy.entity(*kind, name).unwrap_or_default());
                    // A condition can take in anyone, and under `phpgacl` a group's size ranks rules far from it.
                    let either_is_group = before.is_group || after.is_group;
                    if either_is_group && (strategy == Strategy::Phpgacl || before.when != after.when) {
                        return None;
                    }
                    if before.attributes != after.attributes || before.is_group != after.is_group {
                        regions.insert(Region::everything().with(*kind, name.clone()));
                    }
                    if before.groups != after.groups || before.is_group != after.is_group {
                        moved.push((*kind, name));
                    }
                }
                _ => {}
            }
        }
        // Regions are read in the new policy, where a rule's other side may have moved away too.
        let both_sides_moved = moved.iter().any(|(kind, _)| *kind != moved[0].0);
        for (kind, name) in moved {
            if both_sides_moved || strategy == Strategy::Phpgacl {
                regions.insert(Region::everything().with(kind, name.clone()));
                continue;
            }
            for policy in policies {
                let side = &policy.sides[kind];
                let Some(id) = side.id(name) else { continue };
                let places = side.nodes[id].groups.iter().flat_map(|group| side.lineage(*group)).chain([&id]);
                for rule in places.flat_map(|place| side.listed.values_of(*place)) {
                    regions.insert(Region::of_rule(policy, rule).with(kind, name.clone()));
                    if regions.len() > MOST_REGIONS {
                        return None;
                    }
                }
            }
        }
        Some(regions)
    }
}
