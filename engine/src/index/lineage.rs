//! Each group's ancestors, kept up to date as groups move.

use foldhash::{HashMap, HashSet};

use super::{Id, Side};
use crate::collections::Ids;
use crate::name::quote;
use crate::{Error, Key, limits};

#[derive(Clone, Default)]
pub(super) struct Lineage {
    /// The group and then its ancestors: depth first, last parent first, each once.
    places: Ids<5>,
    /// The groups in the longest chain from here up.
    depth: u32,
    /// The groups at or below this one.
    size: u32,
}

impl Side {
    /// A group and its ancestors, in `zend` order. Empty for any other place.
    #[inline]
    pub(crate) fn lineage(&self, group: Id) -> &[Id] {
        &self.lineages[group].places
    }

    /// The number of groups at or below a group; 0 for any other place.
    #[inline]
    pub(crate) fn size(&self, group: Id) -> u32 {
        self.lineages[group].size
    }

    /// Recomputes the moved groups and those below them, parents first.
    pub(super) fn update_lineages(&mut self) -> Result<(), (Vec<Key>, Error)> {
        let moved = std::mem::take(&mut self.moved);
        let stale = self.groups_under(moved);
        let mut stale_parents: HashMap<Id, usize> = stale.iter().map(|id| (*id, 0)).collect();
        for child in stale.iter().flat_map(|id| self.groups_in.values_of(*id)) {
            *stale_parents.entry(child).or_default() += 1;
        }
        let mut ready: Vec<Id> = stale.iter().copied().filter(|id| stale_parents[id] == 0).collect();
        while let Some(group) = ready.pop() {
            self.update_lineage(group).map_err(|error| (self.keys(&[group]), error))?;
            stale_parents.remove(&group);
            for child in self.groups_in.values_of(group) {
                let waiting = stale_parents.entry(child).or_insert(1);
                *waiting -= 1;
                if *waiting == 0 {
                    ready.push(child);
                }
            }
        }
        match stale.iter().find(|id| stale_parents.contains_key(id)) {
            Some(start) => Err(self.describe_cycle(*start, |id| stale_parents.contains_key(&id))),
            None => Ok(()),
        }
    }

    fn update_lineage(&mut self, group: Id) -> Result<(), Error> {
        let (mut places, mut depth) = (Ids::default(), 0);
        if self.is_group(group) {
            let parents = &self.nodes[group].groups;
            let mut seen = HashSet::default();
            let above = parents.iter().rev().flat_map(|parent| self.lineage(*parent)).copied();
            places = [group]
                .into_iter()
                .chain(above.filter(|id| parents.len() == 1 || seen.insert(*id)))
                .collect();
            depth = 1 + parents.iter().map(|parent| self.lineages[*parent].depth).max().unwrap_or(0);
        }
        let name = || quote(self.name(group));
        if depth as usize > limits::GROUP_DEPTH {
            let limit = limits::GROUP_DEPTH;
            return Err(Error::invalid(format!(
                "groups may nest at most {limit} deep, and {} would be deeper",
                name()
            )));
        }
        if places.len() > limits::GROUP_ANCESTORS + 1 {
            let what = format!("the group {}", name());
            return Err(Error::too_large(
                &what,
                places.len() - 1,
                limits::GROUP_ANCESTORS,
                "groups above it",
            ));
        }
        let old = std::mem::replace(&mut self.lineages[group].places, places.clone());
        self.lineages[group].depth = depth;
        old.iter().for_each(|ancestor| self.lineages[*ancestor].size -= 1);
        places.iter().for_each(|ancestor| self.lineages[*ancestor].size += 1);
        Ok(())
    }

    /// Every stuck group has a stuck parent, so climbing through them must come round.
    fn describe_cycle(&self, start: Id, is_stuck: impl Fn(Id) -> bool) -> (Vec<Key>, Error) {
        const MOST_SHOWN: usize = 12;
        let (mut path, mut seen, mut at) = (Vec::new(), HashSet::default(), start);
        while seen.insert(at) {
            path.push(at);
            at = self.nodes[at].groups.iter().copied().find(|parent| is_stuck(*parent)).unwrap_or(at);
        }
        let cycle: Vec<Id> = path.into_iter().skip_while(|id| *id != at).collect();
        let mut names: Vec<String> = cycle.iter().take(MOST_SHOWN).map(|id| quote(self.name(*id))).collect();
        names.extend((cycle.len() > MOST_SHOWN).then(|| "…".to_owned()));
        names.push(quote(self.name(at)));
        (self.keys(&cycle), Error::refused(format!("this makes a cycle of groups: {}", names.join(" in "))))
    }

    fn keys(&self, ids: &[Id]) -> Vec<Key> {
        ids.iter().map(|id| Key::Entity(self.kind, self.name(*id).clone())).collect()
    }
}
