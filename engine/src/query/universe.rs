//! One side's names for a survey, bundled into atoms: names that no check can tell apart.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use crate::index::{Id, Side};
use crate::{Kind, Name, Policy, name};

type GroupsAndSection<'a> = (&'a [Id], Option<&'a str>);

pub(super) struct Universe<'a> {
    kind: Kind,
    /// The newest is last. Its tree says what lies under a place.
    policies: &'a [&'a Policy],
    side: &'a Side,
    /// Names that differ between the policies, including those that the newest no longer has.
    changed: HashSet<Name>,
    /// Whether undeclared names take part: those that were deleted, and wildcards as stand-ins.
    has_strangers: bool,
    has_conditions: bool,
    pub(super) atoms: Vec<Vec<Name>>,
    singles: HashMap<Name, usize>,
    /// The atom, and the group whose members filled it.
    bundles: HashMap<GroupsAndSection<'a>, (usize, Option<Id>)>,
    objects_in: HashMap<Option<Id>, Rc<[usize]>>,
    under: HashMap<Name, Rc<[usize]>>,
    /// Names visited since the survey last collected this.
    pub(super) steps: u64,
}

impl<'a> Universe<'a> {
    pub(super) fn new(
        kind: Kind,
        policies: &'a [&'a Policy],
        changed: HashSet<Name>,
        has_strangers: bool,
    ) -> Self {
        Self {
            kind,
            policies,
            side: &policies[policies.len() - 1].sides[kind],
            changed,
            has_strangers,
            has_conditions: policies.iter().any(|policy| policy.has_conditions()),
            atoms: Vec::new(),
            singles: HashMap::default(),
            bundles: HashMap::default(),
            objects_in: HashMap::default(),
            under: HashMap::default(),
            steps: 0,
        }
    }

    /// The atoms at or below a name or a wildcard.
    pub(super) fn under(&mut self, place: &Name) -> Rc<[usize]> {
        if let Some(known) = self.under.get(place) {
            return known.clone();
        }
        let mut atoms = match self.side.id(place) {
            _ if place.is_wildcard() => self.under_wildcard(place.section()),
            Some(id) if self.side.is_group(id) => self.under_group(id),
            Some(_) => vec![self.single(place)],
            None if self.has_strangers || place.is_empty() => vec![self.single(place)],
            None => Vec::new(),
        };
        let guests = self
            .policies
            .iter()
            .filter_map(|policy| policy.settings.guest.as_ref())
            .filter(|_| self.kind == Kind::Subject);
        if { guests }.any(|guest| self.singles.get(guest).is_some_and(|atom| atoms.contains(atom))) {
            atoms.push(self.single(&Name::default()));
        }
        atoms.sort_unstable();
        atoms.dedup();
        self.steps += atoms.len() as u64;
        self.under.entry(place.clone()).or_insert(atoms.into()).clone()
    }

    fn under_group(&mut self, top: Id) -> Vec<usize> {
        let groups = self.side.groups_under([top]);
        if self.side.conditional.iter().any(|(_, group)| self.side.lineage(*group).contains(&top)) {
            return self.under_wildcard(None);
        }
        groups.into_iter().flat_map(|group| self.group_and_objects(group)).collect()
    }

    fn under_wildcard(&mut self, section: Option<&str>) -> Vec<usize> {
        let side = self.side;
        let mut atoms: Vec<usize> =
            side.groups.iter().flat_map(|group| self.group_and_objects(*group)).collect();
        atoms.extend_from_slice(&self.objects_directly_in(None));
        let mut others: Vec<Name> = (self.kind != Kind::Action).then(Name::default).into_iter().collect();
        if self.has_strangers {
            others.extend(self.changed.iter().cloned());
            others.push(name::EVERYTHING.into());
            for policy in self.policies {
                others.extend(
                    policy.sides[self.kind].wildcards.iter().map(|(section, _)| Name::wildcard_of(section)),
                );
                let bounded = policy
                    .sections
                    .iter()
                    .filter(|section| section.kind == self.kind && section.actions.is_some());
                others.extend(bounded.map(|section| Name::wildcard_of(&section.name)));
            }
        }
        atoms.extend(others.iter().map(|name| self.single(name)));
        atoms.retain(|atom| section.is_none() || self.atoms[*atom][0].section() == section);
        atoms
    }

    fn group_and_objects(&mut self, group: Id) -> Vec<usize> {
        let mut atoms = self.objects_directly_in(Some(group)).to_vec();
        atoms.push(self.single(self.side.name(group)));
        atoms
    }

    /// With `None`, the objects that are in no group.
    fn objects_directly_in(&mut self, group: Option<Id>) -> Rc<[usize]> {
        if let Some(known) = self.objects_in.get(&group) {
            return known.clone();
        }
        let side = self.side;
        let objects: Vec<Id> = match group {
            Some(group) => side.objects_in.values_of(group).collect(),
            None => side
                .ids_from("")
                .filter(|id| !side.is_group(*id) && side.nodes[*id].groups.is_empty())
                .collect(),
        };
        self.steps += objects.len() as u64;
        let mut atoms: Vec<usize> = objects.into_iter().map(|id| self.atom_of(id, group)).collect();
        atoms.sort_unstable();
        atoms.dedup();
        self.objects_in.entry(group).or_insert(atoms.into()).clone()
    }

    fn atom_of(&mut self, id: Id, found_in: Option<Id>) -> usize {
        let node = &self.side.nodes[id];
        let is_special = |policy: &&Policy| {
            policy.sides[self.kind].entry(&node.name).is_some_and(|entry| entry.is_listed())
                || policy.settings.guest.as_ref() == Some(&node.name)
        };
        if self.has_conditions
            || self.kind == Kind::Action
            || self.changed.contains(&node.name)
            || self.policies.iter().any(is_special)
        {
            return self.single(&node.name);
        }
        let (atom, filled_from) =
            *self.bundles.entry((&node.groups, node.name.section())).or_insert_with(|| {
                self.atoms.push(Vec::new());
                (self.atoms.len() - 1, found_in)
            });
        if filled_from == found_in {
            self.atoms[atom].push(node.name.clone());
        }
        atom
    }

    fn single(&mut self, name: &Name) -> usize {
        *self.singles.entry(name.clone()).or_insert_with(|| {
            self.atoms.push(vec![name.clone()]);
            self.atoms.len() - 1
        })
    }
}
