//! phpGACL's tree of groups. Its checks read `lft` and `rgt`, never `parent_id`: a group is above
//! those whose interval it encloses, and of two rules the one on the narrower interval wins.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use gacl_engine::{Entity, Kind, Name};

use super::names::Namer;
use super::tables::Row;
use crate::import::Report;

/// Padding beyond this would bury the real groups.
const MOST_PADDING: usize = 1000;

struct Group {
    entity: Entity,
    left: i64,
    right: i64,
    parents: Vec<i64>,
}

impl Group {
    fn encloses(&self, other: &Self) -> bool {
        self.left <= other.left
            && self.right >= other.right
            && (self.left, self.right) != (other.left, other.right)
    }

    fn width(&self) -> i128 {
        i128::from(self.right) - i128::from(self.left)
    }
}

pub struct Groups {
    kind: Kind,
    by_id: BTreeMap<i64, Group>,
    by_interval: BTreeMap<(i64, i64), Vec<Name>>,
}

impl Groups {
    pub fn read(
        kind: Kind,
        rows: &BTreeMap<i64, &Row>,
        namer: &mut Namer,
        report: Report<'_>,
    ) -> Result<Self, String> {
        let mut groups = Self { kind, by_id: BTreeMap::new(), by_interval: BTreeMap::new() };
        for (id, row) in rows {
            let value = [row.text("value"), row.text("name"), &id.to_string()]
                .into_iter()
                .find(|text| !text.trim().is_empty())
                .unwrap_or_default()
                .to_owned();
            let entity = Entity::group(kind, namer.group(&value, report)).label(row.text("name"));
            if row.text("value").trim().is_empty() {
                report(format!("renamed: the {kind} group {id} has no value, and is now {:?}", entity.name));
            }
            let left = row.number("lft")?;
            let right = row.number("rgt")?;
            groups.by_interval.entry((left, right)).or_default().push(entity.name.clone());
            groups.by_id.insert(*id, Group { entity, left, right, parents: Vec::new() });
        }
        groups.nest()?;
        for (id, group) in &groups.by_id {
            let stated = rows[id].number("parent_id")?;
            if group.parents != [stated] && (!group.parents.is_empty() || groups.by_id.contains_key(&stated))
            {
                report(format!(
                    "repaired: {:?} is placed by its lft and rgt, as phpGACL's checks did, and not by its parent_id",
                    group.entity.name
                ));
            }
        }
        for twins in groups.by_interval.values().filter(|twins| twins.len() > 1) {
            report(format!(
                "repaired: {} have the same lft and rgt, so a member of one is in all, as in phpGACL",
                twins.join(", ")
            ));
        }
        Ok(groups)
    }

    fn nest(&mut self) -> Result<(), String> {
        let mut order: Vec<i64> = self.by_id.keys().copied().collect();
        order.sort_by_key(|id| (self.by_id[id].left, Reverse(self.by_id[id].right)));
        let mut open: Vec<i64> = Vec::new();
        for id in order {
            let group = &self.by_id[&id];
            open.retain(|other| self.by_id[other].right >= group.left.min(group.right));
            if open.len() > 2000 {
                return Err(format!(
                    "the lft and rgt of the {} groups are too tangled; rebuild the tree in phpGACL",
                    self.kind
                ));
            }
            let mut parents: Vec<i64> = Vec::new();
            for other in open.iter().rev().filter(|other| self.by_id[other].encloses(group)) {
                if !parents.iter().any(|nearer| self.by_id[other].encloses(&self.by_id[nearer])) {
                    parents.push(*other);
                }
            }
            self.by_id.entry(id).and_modify(|group| group.parents = parents);
            open.push(id);
        }
        Ok(())
    }

    pub fn name(&self, id: i64) -> Option<&Name> {
        self.by_id.get(&id).map(|group| &group.entity.name)
    }

    /// The groups that a member of this one is directly in.
    pub fn joined_through(&self, id: i64) -> Option<&[Name]> {
        self.by_id.get(&id).map(|group| &self.by_interval[&(group.left, group.right)][..])
    }

    /// The groups, padded where that is needed to rank the `listed` ones as phpGACL did.
    pub fn into_entities(self, listed: &BTreeSet<i64>, namer: &mut Namer, report: Report<'_>) -> Vec<Entity> {
        let mut entities = Vec::new();
        let padding = self.padding(listed);
        let has_gaps = self
            .by_id
            .values()
            .map(Group::width)
            .max()
            .is_some_and(|widest| widest >= 2 * self.by_id.len() as i128);
        match &padding {
            Some(padding) if padding.is_empty() && has_gaps => report(format!(
                "note: the {} groups have gaps in lft and rgt, which change no answer",
                self.kind
            )),
            Some(_) => {}
            None => report(format!(
                "may change decisions: the {} groups' lft and rgt are irregular, so rules on different groups may rank differently",
                self.kind
            )),
        }
        for (id, count) in padding.unwrap_or_default() {
            let parent = &self.by_id[&id].entity.name;
            report(format!(
                "repaired: {parent:?} gets {count} hidden, empty subgroups, so that it ranks as the gap in its lft and rgt made it"
            ));
            for number in 1..=count {
                let mut filler = Entity::group(self.kind, namer.group(&format!("gap-{id}-{number}"), report))
                    .in_groups([parent]);
                filler.hidden = true;
                entities.push(filler);
            }
        }
        let named = |group: &Group| {
            group.entity.clone().in_groups(group.parents.iter().filter_map(|parent| self.name(*parent)))
        };
        self.by_id.values().map(named).chain(entities).collect()
    }

    /// gacl ranks by the number of groups at or below one. This finds the fewest empty subgroups that
    /// put those numbers in the order of the widths.
    fn padding(&self, listed: &BTreeSet<i64>) -> Option<BTreeMap<i64, usize>> {
        if self.by_id.values().any(|group| group.parents.len() > 1) {
            return None;
        }
        let mut narrowest_first: Vec<(&i64, &Group)> = self.by_id.iter().collect();
        narrowest_first.sort_by_key(|(_, group)| group.width());
        let (mut below, mut padding, mut last_size): (BTreeMap<i64, usize>, BTreeMap<i64, usize>, usize) =
            Default::default();
        for equally_wide in narrowest_first.chunk_by(|left, right| left.1.width() == right.1.width()) {
            let size = |below: &BTreeMap<i64, usize>, id: &i64| 1 + below.get(id).unwrap_or(&0);
            let largest = equally_wide
                .iter()
                .filter(|(id, _)| listed.contains(id))
                .map(|(id, _)| size(&below, id))
                .max();
            last_size = largest.map_or(last_size, |largest| largest.max(last_size + 1));
            for (id, group) in equally_wide {
                let extra = if listed.contains(id) { last_size - size(&below, id) } else { 0 };
                if extra > 0 {
                    padding.insert(**id, extra);
                }
                let total = size(&below, id) + extra;
                for parent in &group.parents {
                    *below.entry(*parent).or_default() += total;
                }
            }
            if padding.values().sum::<usize>() > MOST_PADDING {
                return None;
            }
        }
        Some(padding)
    }
}
