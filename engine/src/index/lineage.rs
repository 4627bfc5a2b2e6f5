//! Each hub's ancestors, kept up to date as hubs move.

use foldhash::{HashMap, HashSet};

use super::node::Flag;
use super::{Id, Side, Unsound};
use crate::base::text::quote;
use crate::{EntityKind, Error, limits};

impl Side {
    /// Recomputes the moved hubs and those below them, parents first.
    pub(super) fn update_lineages(&mut self) -> Result<(), Unsound> {
        let mut moved = std::mem::take(&mut self.unsettled.moved);
        moved.retain(|id| self.node(*id).is_hub());
        let stale: Vec<Id> = self.hubs_under(moved).collect();
        let mut stale_parents: HashMap<Id, usize> = stale.iter().map(|id| (*id, 0)).collect();
        for child in stale.iter().flat_map(|id| self.hubs_in.values_of(*id)) {
            *stale_parents.entry(child).or_default() += 1;
        }
        let mut ready: Vec<Id> = stale.iter().copied().filter(|id| stale_parents[id] == 0).collect();
        while let Some(hub) = ready.pop() {
            self.update_lineage(hub).map_err(|error| (vec![self.key(hub)], error))?;
            stale_parents.remove(&hub);
            for child in self.hubs_in.values_of(hub) {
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

    fn update_lineage(&mut self, hub: Id) -> Result<(), Error> {
        let parents = self.parents(self.node(hub));
        let mut seen = HashSet::default();
        let above = parents.iter().rev().flat_map(|parent| self.lineage(*parent));
        let above: Vec<Id> = above.filter(|id| parents.len() == 1 || seen.insert(*id)).collect();
        let depth = 1 + parents.iter().map(|parent| self.node(*parent).header().depth).max().unwrap_or(0);
        let hubs = self.hubs_are_called();
        let name = || quote(self.name(hub));
        if usize::from(depth) > limits::GROUP_DEPTH {
            let limit = limits::GROUP_DEPTH;
            let message = format!("{hubs} may nest at most {limit} deep, and {} would be deeper", name());
            return Err(Error::invalid(message));
        }
        if above.len() > limits::GROUP_ANCESTORS {
            let unit = format!("{hubs} above it");
            return Err(Error::too_large(&name(), above.len(), limits::GROUP_ANCESTORS, &unit));
        }
        self.uncount(hub);
        self.nodes.set_above(hub, &above);
        self.nodes.header_mut(hub).depth = depth;
        if self.is_group(hub) {
            for id in above.iter().chain([&hub]) {
                self.nodes.header_mut(*id).size += 1;
            }
            self.nodes.set(hub, Flag::Counted, true);
        }
        Ok(())
    }

    /// Takes a group out of its ancestors' sizes, before those ancestors are forgotten.
    pub(super) fn uncount(&mut self, id: Id) {
        if self.node(id).is(Flag::Counted) {
            let lineage: Vec<Id> = self.lineage(id).collect();
            for id in lineage {
                self.nodes.header_mut(id).size -= 1;
            }
            self.nodes.set(id, Flag::Counted, false);
        }
    }

    fn hubs_are_called(&self) -> &'static str {
        if self.kind == EntityKind::Action { "roles" } else { "groups" }
    }

    /// Every stuck hub has a stuck parent, so climbing through them must come round.
    fn describe_cycle(&self, start: Id, is_stuck: impl Fn(Id) -> bool) -> Unsound {
        const MOST_SHOWN: usize = 12;
        let mut path = Vec::new();
        let mut seen = HashSet::default();
        let mut at = start;
        while seen.insert(at) {
            path.push(at);
            at = self.parents(self.node(at)).iter().copied().find(|parent| is_stuck(*parent)).unwrap_or(at);
        }
        let cycle: Vec<Id> = path.into_iter().skip_while(|id| *id != at).collect();
        let mut names: Vec<String> = cycle.iter().take(MOST_SHOWN).map(|id| quote(self.name(*id))).collect();
        if cycle.len() > MOST_SHOWN {
            names.push("…".to_owned());
        }
        names.push(quote(self.name(at)));
        let message = format!("this makes a cycle of {}: {}", self.hubs_are_called(), names.join(" in "));
        (cycle.iter().map(|id| self.key(*id)).collect(), Error::refused(message))
    }
}
