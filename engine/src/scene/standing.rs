//! Where one name of a check stands: what it is directly in, and all its places.

use super::{Form, Party, Places, Question};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::index::{EVERYTHING, Id, NO_RESOURCE, Node, SOME_DENY, Side};
use crate::model::name;
use crate::{Error, Kind, Name, Policy, Strategy, Timestamp};

#[derive(Default)]
pub(crate) struct Standing {
    pub(crate) places: Places,
    /// Its parents for this check, if `is_adjusted`: the stored ones that hold now, then those passed.
    parents: Places,
    is_adjusted: bool,
    /// The groups that it is in by condition.
    pub(crate) joined: Vec<Id>,
}

impl Standing {
    /// Starts a check. Fails if a passed group cannot be the name's parent.
    #[inline(always)]
    pub(crate) fn reset(
        &mut self,
        side: &Side,
        question: &Question<'_>,
        kind: Kind,
        strategy: Strategy,
    ) -> Result<(), Error> {
        self.joined.clear();
        self.is_adjusted =
            !question.passed(kind).is_empty() || question.party(kind).node.is_some_and(Node::is_expiring);
        if self.is_adjusted { self.adjust(side, question, strategy) } else { Ok(()) }
    }

    /// After a reset: as if this parent had been passed, and whether or not it could be.
    pub(crate) fn assume_parent(&mut self, side: &Side, party: &Party<'_>, parent: Id) {
        self.parents.clear();
        self.parents.add_all(party.node.map_or(&[][..], |node| side.parents(node)));
        self.parents.add(parent);
        self.is_adjusted = true;
    }

    #[inline(never)]
    fn adjust(&mut self, side: &Side, question: &Question<'_>, strategy: Strategy) -> Result<(), Error> {
        let (kind, party) = (side.kind, question.party(side.kind));
        self.parents.clear();
        if let Some(node) = party.node {
            side.live_parents(node, || question.now()).for_each(|parent| _ = self.parents.add(parent));
        }
        for (index, group) in question.passed(kind).iter().enumerate() {
            self.pass(side, question, group, strategy)
                .within(format_args!("facts.{kind}_groups[{index}]"))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn pass(
        &mut self,
        side: &Side,
        question: &Question<'_>,
        group: &Name,
        strategy: Strategy,
    ) -> Result<(), Error> {
        let party = question.party(side.kind);
        if party.form == Form::Absent {
            return Err(Error::invalid(format!("the check has no {} to be in this group", side.kind)));
        }
        // A malformed name cannot be declared, so it is skipped like any other that is not.
        let Some(parent) = side.find_at_once(group) else { return Ok(()) };
        let is_below = |node: Node<'_>| {
            node.id == parent.id
                || (node.is_hub() && side.ancestors(parent, || question.now()).any(|above| above == node.id))
        };
        if party.node.is_some_and(is_below) {
            let (name, group) = (quote(party.name), quote(group));
            return Err(Error::invalid(format!(
                "this makes a cycle: {name} in {group}, which is or is in {name}"
            )));
        }
        if strategy == Strategy::Phpgacl && !parent.is_group() {
            return Err(Error::invalid(side.only_groups_have_members(parent.id)));
        }
        self.parents.add(parent.id);
        Ok(())
    }

    /// What the name is directly in for this check: stored, passed, or by condition.
    pub(crate) fn parents<'a>(
        &'a self,
        side: &'a Side,
        party: &Party<'a>,
    ) -> impl Iterator<Item = Id> + use<'a> {
        let stored = || party.node.map_or(&[][..], |node| side.parents(node));
        if self.is_adjusted { self.parents.ids() } else { stored() }.iter().chain(&self.joined).copied()
    }

    /// Fills in the places, nearest first and in `zend` order. A leaf itself and the wildcards may be
    /// left out if no rule lists them.
    #[inline(always)]
    pub(crate) fn gather(&mut self, side: &Side, question: &Question<'_>, kind: Kind) {
        let (places, party) = (&mut self.places, question.party(kind));
        places.clear();
        match (party.node, party.form) {
            (Some(node), _) if self.is_adjusted => _ = places.add(node.id),
            (Some(node), _) if node.is_hub() => places.add_chain(node.id, side.above(node)),
            (Some(node), _) => {
                if node.is_listed() {
                    places.add_chain(node.id, &[]);
                }
                places.add_lineages(side, side.above(node));
            }
            (None, Form::Absent) if kind == Kind::Resource => _ = places.add(NO_RESOURCE),
            (None, Form::EveryAction) => _ = places.add(SOME_DENY),
            (None, _) => {}
        }
        if self.is_adjusted {
            self.gather_adjusted(side, question);
        }
        if !self.joined.is_empty() || !side.wildcards.is_empty() {
            self.gather_joined_and_section(side, party);
        }
        if side.everything_is_listed {
            self.places.add_chain(EVERYTHING, &[]);
        }
    }

    /// A passed parent may be a leaf.
    #[inline(never)]
    fn gather_adjusted(&mut self, side: &Side, question: &Question<'_>) {
        for parent in self.parents.ids().iter().rev() {
            let node = side.node(*parent);
            if node.is_hub() {
                self.places.add_chain(*parent, side.above(node));
            } else if self.places.add(*parent) {
                self.places.add_above(side, node, || question.now());
            }
        }
    }

    #[inline(never)]
    fn gather_joined_and_section(&mut self, side: &Side, party: &Party<'_>) {
        self.joined.iter().for_each(|group| self.places.add_lineages(side, &[*group]));
        if let Some(wildcard) = name::split(party.name).0.and_then(|section| side.wildcard(section)) {
            self.places.add(wildcard);
        }
    }
}

impl Policy {
    /// Adds a party's places by its stored memberships, as a check at `now` would gather them.
    pub(crate) fn add_places(&self, kind: Kind, party: Party<'_>, now: Timestamp, places: &mut Places) {
        let side = &self.sides[kind];
        match (party.node, party.form) {
            (Some(node), _) if places.add(node.id) => places.add_above(side, node, || now),
            (None, Form::Absent) if kind == Kind::Resource => _ = places.add(NO_RESOURCE),
            _ => {}
        }
        if !side.wildcards.is_empty() {
            places.add_all(name::split(party.name).0.and_then(|section| side.wildcard(section)).as_slice());
        }
        places.add(EVERYTHING);
    }
}
