//! One side's names that lie in a survey's regions.

use foldhash::HashMap;

use crate::index::{Id, Side};
use crate::model::name;
use crate::query::effort::Budget;
use crate::query::regions::Region;
use crate::scene::{Party, Places};
use crate::{Kind, Name, Policy};

/// A number for each place that a region names. A name has the marks of the places that it lies
/// under, and may have more: marks only rule checks out.
pub(super) type Mark = u32;

#[derive(Clone, Copy)]
pub(super) enum Member<'a> {
    /// In the newest policy.
    Declared(Id),
    /// No name, a name that was deleted, or a wildcard as a stand-in.
    Other(&'a Name),
}

pub(super) struct Area<'a> {
    pub(super) kind: Kind,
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
        kind: Kind,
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

    fn mark(&mut self, place: &'a Name, has_strangers: bool) -> Mark {
        let (side, mark) = (self.side, self.mark_count);
        self.mark_count += 1;
        // A condition can take in anyone.
        let is_open = |id: &Id| {
            side.conditional.iter().any(|(_, group)| side.lineage(*group).any(|above| above == *id))
        };
        match (side.id(place), place.section()) {
            (None, Some(section)) if place.is_wildcard() => _ = self.marks_by_section.insert(section, mark),
            (id, _) if place.is_wildcard() || id.as_ref().is_some_and(is_open) => {
                self.marks_of_all.push(mark)
            }
            (Some(id), _) => _ = self.marks_by_id.insert(id, mark),
            (None, _) => self.others.extend((has_strangers || place.is_empty()).then(|| place.clone())),
        }
        mark
    }

    fn add_declared(&mut self, budget: &mut Budget) -> Option<()> {
        let side = self.side;
        let ids: Box<dyn Iterator<Item = Id>> = if self.marks_of_all.is_empty() {
            let in_sections = self.marks_by_section.keys().flat_map(|section| side.in_section(section));
            Box::new(side.under(self.marks_by_id.keys().copied()).chain(in_sections))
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
        if let Some(mut strangers) = deleted {
            strangers.push(name::EVERYTHING.into());
            for policy in self.policies {
                let bounded =
                    policy.sections.iter().filter(|it| it.kind == self.kind && it.actions.is_some());
                let listed = policy.sides[self.kind].wildcards.iter().map(|(section, _)| section);
                strangers.extend(listed.chain(bounded.map(|it| &it.name)).map(|it| Name::wildcard_of(it)));
            }
            strangers.retain(|it| {
                is_whole || it.section().is_some_and(|it| self.marks_by_section.contains_key(it))
            });
            self.others.append(&mut strangers);
        }
        let mut guests = self.policies.iter().filter_map(|policy| policy.settings.guest.as_ref());
        let has_guest = self.kind == Kind::Subject
            && guests.any(|guest| self.side.id(guest).is_some_and(|id| self.ids.contains(id)));
        if has_guest || (is_whole && self.kind != Kind::Action) {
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

    pub(super) fn party(&self, policy: &'a Policy, member: Member<'a>) -> Party<'a> {
        match member {
            Member::Declared(id) if self.shares_ids(policy) => {
                Party::named(self.side.name(id), Some(self.side.node(id)))
            }
            _ => policy.party(self.kind, self.name(member)),
        }
    }

    /// `places` are the member's own, in the newest policy.
    pub(super) fn add_marks(&self, member: Member<'a>, places: &[Id], marks: &mut Vec<Mark>) {
        if let Member::Other(_) = member {
            return marks.extend(0..self.mark_count);
        }
        marks.extend(places.iter().filter_map(|place| self.marks_by_id.get(place)).chain(&self.marks_of_all));
        if !self.marks_by_section.is_empty() {
            marks.extend(
                name::split(self.name(member)).0.and_then(|section| self.marks_by_section.get(section)),
            );
        }
    }
}
