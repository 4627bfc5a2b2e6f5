//! The checks whose answers a write can have changed.

use foldhash::{HashMap, HashSet};

use crate::evaluation::influence::{self, EntityChange, SettingsChange};
use crate::index::{Id, RuleId};
use crate::model::name;
use crate::query::effort::Effort;
use crate::{EntityKind, Key, Name, Policy, Timestamp};

/// Every check whose subject, action and resource each lie at or below one of these names.
/// An empty name is the check without one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Region(pub(crate) [Vec<Name>; 3]);

impl Region {
    pub(crate) fn everything() -> Self {
        Self([(); 3].map(|()| vec![name::EVERYTHING.into()]))
    }

    pub(crate) fn of_rule(policy: &Policy, id: RuleId) -> Self {
        Self(EntityKind::ALL.map(|kind| policy.sides[kind].names(policy.rules[id].list(kind))))
    }

    fn with(mut self, kind: EntityKind, name: Name) -> Self {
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
    pub(crate) fn regions(&self, effort: Effort) -> Option<Vec<Region>> {
        match self.narrow_regions(effort.most_regions()) {
            Ok(regions) => Some(regions.into_iter().collect()),
            Err(TooWide::Rules) if effort.is_quick() => None,
            Err(_) => Some(vec![Region::everything()]),
        }
    }

    fn narrow_regions(&self, most: usize) -> Result<HashSet<Region>, TooWide> {
        let policies = [self.before, self.after];
        let settings = SettingsChange::between(&self.before.settings, &self.after.settings);
        if self.changed.len() > most || settings == SettingsChange::AnyCheck {
            return Err(TooWide::Everything);
        }
        let mut regions = HashSet::default();
        let mut moved = Vec::new();
        for key in self.changed {
            match key {
                Key::Settings if settings == SettingsChange::ChecksWithoutSubject => {
                    regions.insert(Region::everything().with(EntityKind::Subject, Name::default()));
                }
                Key::Section(kind, section) => {
                    let Some(side) = kind.as_entity() else { continue };
                    let [before, after] =
                        policies.map(|policy| policy.section(*kind, section).unwrap_or_default());
                    if influence::section_differs(&before, &after) {
                        regions.insert(Region::everything().with(side, Name::wildcard_of(section)));
                    }
                }
                Key::Rule(id) => regions.extend(
                    policies
                        .into_iter()
                        .filter_map(|policy| Some(Region::of_rule(policy, policy.rules.find(id)?))),
                ),
                Key::Entity(kind, name) => {
                    if let Some(kind) = kind.as_entity() {
                        self.compare(kind, name, &mut regions, &mut moved)?;
                    }
                }
                _ => {}
            }
        }
        // Regions are read in the new policy, where a rule's other sides may have moved away too.
        let several_sides_moved = moved.iter().any(|(kind, _)| *kind != moved[0].0);
        let reads_groups = policies.iter().any(|policy| policy.rules.group_reading_count > 0);
        for (kind, name) in moved {
            if several_sides_moved || reads_groups || self.after.settings.strategy.traits().ranks_by_groups {
                regions.insert(Region::everything().with(kind, name));
                continue;
            }
            for (policy, places) in policies.into_iter().zip(self.places_passed(kind, &name)) {
                let rules = places.iter().flat_map(|place| policy.sides[kind].listed.values_of(*place));
                if rules.clone().nth(most.saturating_sub(regions.len())).is_some() {
                    return Err(TooWide::Rules);
                }
                regions.extend(rules.map(|rule| Region::of_rule(policy, rule).with(kind, name.clone())));
                if kind != EntityKind::Subject {
                    // It may have entered or left the scope of these agents.
                    for agent in places.iter().flat_map(|place| policy.sides[kind].agents.values_of(*place)) {
                        if regions.len() > most {
                            return Err(TooWide::Rules);
                        }
                        let agent = policy.sides[EntityKind::Subject].name(agent).into();
                        regions.insert(
                            Region::everything().with(EntityKind::Subject, agent).with(kind, name.clone()),
                        );
                    }
                }
                if kind == EntityKind::Action {
                    regions.extend(sections_listing(policy, &places).map(|it| it.with(kind, name.clone())));
                }
            }
        }
        Ok(regions)
    }

    fn compare(
        &self,
        kind: EntityKind,
        name: &Name,
        regions: &mut HashSet<Region>,
        moved: &mut Vec<(EntityKind, Name)>,
    ) -> Result<(), TooWide> {
        let [before, after] =
            [self.before, self.after].map(|policy| policy.entity(kind.into(), name).unwrap_or_default());
        let EntityChange {
            has_moved,
            includes_others,
            admits_others,
            differs_to_conditions,
            differs_as_agent,
        } = EntityChange::between(&before, &after);
        if kind == EntityKind::Action {
            if includes_others {
                let [before, after] =
                    [before, after].map(|role| role.includes.into_iter().collect::<HashSet<Name>>());
                moved.extend(before.symmetric_difference(&after).map(|action| (kind, action.clone())));
            }
            return Ok(());
        }
        // A condition can take in anyone, and a group's size can rank rules far from it.
        let ranks_by_groups = self.after.settings.strategy.traits().ranks_by_groups;
        if admits_others || (ranks_by_groups && (before.is_group || after.is_group)) {
            return Err(TooWide::Everything);
        }
        if differs_as_agent
            || (differs_to_conditions && (self.before.has_conditions() || self.after.has_conditions()))
        {
            regions.insert(Region::everything().with(kind, name.clone()));
        }
        if has_moved {
            moved.push((kind, name.clone()));
        }
        Ok(())
    }

    /// In each policy, the places whose rules can tell that a name has moved.
    fn places_passed(&self, kind: EntityKind, name: &str) -> [Vec<Id>; 2] {
        let sides = [&self.before.sides[kind], &self.after.sides[kind]];
        let now = Timestamp::now();
        let nodes = sides.map(|side| side.find(name));
        let above = [0, 1].map(|at| {
            let ancestors = nodes[at].into_iter().flat_map(|node| sides[at].ancestors(node, move || now));
            ancestors.map(|id| (sides[at].name(id), id)).collect::<HashMap<&str, Id>>()
        });
        // A place that it keeps says the same as before, unless the order of places counts, or there
        // are places below the name to be ranked against it.
        let is_plain = nodes.iter().flatten().all(|node| !node.is_hub())
            && (kind == EntityKind::Action || !self.after.settings.strategy.traits().reads_parent_order);
        [0, 1].map(|at| {
            let passed = above[at].iter().filter(|(name, _)| !is_plain || !above[1 - at].contains_key(*name));
            // Its own rules may hold via a parent.
            let own = nodes[at].filter(|_| kind == EntityKind::Subject).map(|node| node.id);
            passed.map(|(_, id)| *id).chain(own).collect()
        })
    }
}

/// The sections whose possible actions take in one of these roles.
fn sections_listing<'a>(policy: &'a Policy, roles: &'a [Id]) -> impl Iterator<Item = Region> + 'a {
    let is_listed =
        |name: &Name| policy.sides[EntityKind::Action].id(name).is_some_and(|id| roles.contains(&id));
    let sections =
        policy.sections.iter().filter(move |section| section.actions.iter().flatten().any(is_listed));
    sections.map(|section| Region::everything().with(EntityKind::Resource, Name::wildcard_of(&section.name)))
}
