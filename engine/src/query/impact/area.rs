//! One side's names that lie in the regions of an analysis.

use foldhash::{HashMap, HashSet};

use super::regions::Region;
use crate::evaluation::{Places, RequestEntity, add_stored_places, agents};
use crate::index::{Id, Side};
use crate::model::name;
use crate::query::effort::Budget;
use crate::{EntityKind, Name, Policy, Timestamp};

/// A number for each place that a region names. A name has the marks of the places that it lies
/// under, and may have more: marks only rule checks out.
pub(super) type Mark = u32;

#[derive(Clone, Copy)]
pub(super) enum Member<'a> {
    /// In the newest policy.
    Declared(Id),
    /// No name, a name that was deleted, or a wildcard that stands for the undeclared names under it.
    Other(&'a Name),
}

pub(super) struct Area<'a> {
    pub(super) kind: EntityKind,
    /// The newest is last. Its tree says what lies under a place.
    pub(super) policies: &'a [&'a Policy],
    pub(super) side: &'a Side,
    ids: Places,
    others: Vec<Name>,
    /// For each region.
    pub(super) region_marks: Vec<Vec<Mark>>,
    pub(super) marks_by_id: HashMap<Id, Mark>,
    marks_by_section: HashMap<&'a str, Mark>,
    marks_of_all: Vec<Mark>,
    mark_count: Mark,
}

impl<'a> Area<'a> {
    /// With `deleted`, undeclared names take part too. `None` if the budget runs out.
    pub(super) fn new(
        kind: EntityKind,
        policies: &'a [&'a Policy],
        regions: &'a [Region],
        deleted: Option<Vec<Name>>,
        budget: &mut Budget,
    ) -> Option<Self> {
        let mut area = Self {
            kind,
            policies,
            side: &policies[policies.len() - 1].sides[kind],
            ids: Places::default(),
            others: Vec::new(),
            region_marks: Vec::new(),
            marks_by_id: HashMap::default(),
            marks_by_section: HashMap::default(),
            marks_of_all: Vec::new(),
            mark_count: 0,
        };
        let mut known: HashMap<&Name, Mark> = HashMap::default();
        for places in regions.iter().map(|region| &region.0[kind as usize]) {
            let mark = |place| *known.entry(place).or_insert_with(|| area.mark(place, deleted.is_some()));
            let marks = places.iter().map(mark).collect();
            area.region_marks.push(marks);
            budget.spend(places.len())?;
        }
        area.add_declared(budget)?;
        area.add_others(deleted);
        Some(area)
    }

    fn mark(&mut self, place: &'a Name, takes_undeclared: bool) -> Mark {
        let side = self.side;
        let mark = self.mark_count;
        self.mark_count += 1;
        // A condition can take in anyone.
        let is_open =
            |id: &Id| side.conditional_groups().any(|group| side.lineage(group).any(|above| above == *id));
        match (side.id(place), place.section()) {
            (None, Some(section)) if place.is_wildcard() => _ = self.marks_by_section.insert(section, mark),
            (id, _) if place.is_wildcard() || id.as_ref().is_some_and(is_open) => {
                self.marks_of_all.push(mark);
            }
            (Some(id), _) => _ = self.marks_by_id.insert(id, mark),
            (None, _) => {
                if takes_undeclared || place.is_empty() {
                    self.others.push(place.clone());
                }
            }
        }
        mark
    }

    fn add_declared(&mut self, budget: &mut Budget) -> Option<()> {
        let side = self.side;
        let ids: Box<dyn Iterator<Item = Id>> = if self.marks_of_all.is_empty() {
            let in_sections = self.marks_by_section.keys().flat_map(|section| side.in_section(section));
            Box::new(
                side.under(self.marks_by_id.keys().copied())
                    .chain(in_sections)
                    .flat_map(|id| side.with_its_agents(id)),
            )
        } else {
            budget.can_afford(side.len())?;
            Box::new(side.ids_from(""))
        };
        for id in ids {
            self.ids.add(id);
            budget.spend(1)?;
        }
        Some(())
    }

    fn add_others(&mut self, deleted: Option<Vec<Name>>) {
        let is_whole = !self.marks_of_all.is_empty();
        if let Some(mut undeclared) = deleted {
            undeclared.push(name::EVERYTHING.into());
            for policy in self.policies {
                let bounded = policy
                    .sections
                    .iter()
                    .filter(|it| it.kind == self.kind.into() && (it.actions.is_some() || it.agents));
                let listed = policy.sides[self.kind].wildcards.iter().map(|(section, _)| section);
                undeclared.extend(listed.chain(bounded.map(|it| &it.name)).map(|it| Name::wildcard_of(it)));
            }
            undeclared.retain(|it| {
                is_whole || it.section().is_some_and(|it| self.marks_by_section.contains_key(it))
            });
            self.others.append(&mut undeclared);
        }
        let mut guests = self.policies.iter().filter_map(|policy| policy.settings.guest.as_ref());
        let has_guest = self.kind == EntityKind::Subject
            && guests.any(|guest| self.side.id(guest).is_some_and(|id| self.ids.contains(id)));
        if has_guest || (is_whole && self.kind != EntityKind::Action) {
            self.others.push(Name::default());
        }
        self.others.sort_unstable();
        self.others.dedup();
    }

    pub(super) fn members(&self) -> impl Iterator<Item = Member<'_>> + Clone {
        self.ids.ids().iter().map(|id| Member::Declared(*id)).chain(self.others.iter().map(Member::Other))
    }

    pub(super) fn name(&self, member: Member<'a>) -> &'a str {
        match member {
            Member::Declared(id) => self.side.name(id),
            Member::Other(name) => name,
        }
    }

    /// As `name`, without the cost of checking that it is text.
    pub(super) fn name_bytes(&self, member: Member<'a>) -> &'a [u8] {
        match member {
            Member::Declared(id) => self.side.node(id).name_bytes(),
            Member::Other(name) => name.as_bytes(),
        }
    }

    /// Whether a policy has the very same side as the newest, ids and all.
    pub(super) fn shares_ids(&self, policy: &Policy) -> bool {
        std::ptr::eq(self.side, &policy.sides[self.kind])
    }

    pub(super) fn entity(&self, policy: &'a Policy, member: Member<'a>) -> RequestEntity<'a> {
        match member {
            Member::Declared(id) if self.shares_ids(policy) => {
                RequestEntity::named(self.side.name(id), Some(self.side.node(id)))
            }
            _ => RequestEntity::from_pattern(policy, self.kind, self.name(member)),
        }
    }

    /// Adds all the places whose rules can match a member's checks: its own, and for an agent its principal's.
    pub(super) fn add_places(
        &self,
        policy: &'a Policy,
        entity: &RequestEntity<'a>,
        now: Timestamp,
        places: &mut Places,
    ) {
        let side = &policy.sides[self.kind];
        add_stored_places(places, side, entity, now);
        if side.agent_count > 0
            && let Some((_, principal)) = agents::principal_of(policy, entity)
        {
            add_stored_places(places, side, &principal, now);
        }
    }

    /// For subjects: the resource places that the scopes of the agents among them list in a policy.
    pub(super) fn scoped_resources(&'a self, policy: &'a Policy) -> HashSet<Id> {
        let mut scoped = HashSet::default();
        if !policy.agent_sections.is_empty() {
            for member in self.members() {
                if let Some((agent, _)) = agents::principal_of(policy, &self.entity(policy, member)) {
                    scoped.extend(agent.resources.iter().flatten().copied());
                }
            }
        }
        scoped
    }

    /// Sets `marks` to a member's, sorted. `places` are the member's in the newest policy.
    pub(super) fn find_marks(&self, member: Member<'a>, places: &Places, marks: &mut Vec<Mark>) {
        marks.clear();
        let Member::Declared(id) = member else { return marks.extend(0..self.mark_count) };
        marks.extend(places.ids().iter().filter_map(|place| self.marks_by_id.get(place)));
        marks.extend_from_slice(&self.marks_of_all);
        // A leaf and its section are among its places only if some rule lists them.
        let principal = self.side.agent(self.side.node(id)).map(|agent| agent.principal);
        for id in [id].into_iter().chain(principal) {
            marks.extend(self.marks_by_id.get(&id));
            if !self.marks_by_section.is_empty()
                && let Some(section) = name::split(self.side.name(id)).0
            {
                marks.extend(self.marks_by_section.get(section));
            }
        }
        marks.sort_unstable();
        marks.dedup();
    }
}
