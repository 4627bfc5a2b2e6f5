//! What one entity of a request is in, directly and at any depth.

use super::{Form, Places, Request, RequestEntity};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::index::{EVERYTHING, Id, NO_RESOURCE, Node, SOME_DENY, Side};
use crate::{EntityKind, Error, Name, Strategy, Timestamp};

#[derive(Default)]
pub(crate) struct Ancestors {
    /// Itself, its ancestors and the wildcards over it, once they are gathered.
    pub(crate) places: Places,
    /// Its parents for this check, if `is_adjusted`: the stored ones that hold now, then those passed.
    parents: Places,
    /// Whether its parents may differ from the stored ones, because some are passed or some expire.
    is_adjusted: bool,
    /// The groups that it is in by condition.
    pub(crate) joined: Vec<Id>,
}

impl Ancestors {
    /// Starts a check. Fails if a passed group cannot be the name's parent.
    #[inline(always)]
    pub(crate) fn reset(
        &mut self,
        side: &Side,
        request: &Request<'_>,
        kind: EntityKind,
        strategy: Strategy,
    ) -> Result<(), Error> {
        self.joined.clear();
        self.is_adjusted =
            !request.passed(kind).is_empty() || request.entity(kind).node.is_some_and(Node::is_expiring);
        if self.is_adjusted { self.adjust(side, request, strategy) } else { Ok(()) }
    }

    /// After a reset: adds a parent as if it had been passed, without asking whether it could be.
    pub(crate) fn assume_parent(&mut self, side: &Side, entity: &RequestEntity<'_>, parent: Id) {
        self.parents.clear();
        self.parents.add_all(entity.node.map_or(&[][..], |node| side.parents(node)));
        self.parents.add(parent);
        self.is_adjusted = true;
    }

    #[inline(never)]
    fn adjust(&mut self, side: &Side, request: &Request<'_>, strategy: Strategy) -> Result<(), Error> {
        let kind = side.kind;
        let entity = request.entity(side.kind);
        self.parents.clear();
        if let Some(node) = entity.node {
            for parent in side.live_parents(node, || request.now()) {
                self.parents.add(parent);
            }
        }
        for (index, group) in request.passed(kind).iter().enumerate() {
            self.pass(side, request, group, strategy).within(format_args!("facts.{kind}_groups[{index}]"))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn pass(
        &mut self,
        side: &Side,
        request: &Request<'_>,
        group: &Name,
        strategy: Strategy,
    ) -> Result<(), Error> {
        let entity = request.entity(side.kind);
        if entity.form == Form::Absent {
            return Err(Error::invalid(format!("the check has no {} to be in this group", side.kind)));
        }
        // A malformed name cannot be declared, so it is skipped like any other that is not.
        let Some(parent) = side.find_at_once(group) else { return Ok(()) };
        let is_below = |node: Node<'_>| {
            node.id == parent.id
                || (node.is_hub() && side.ancestors(parent, || request.now()).any(|above| above == node.id))
        };
        if entity.node.is_some_and(is_below) {
            let name = quote(entity.name);
            let group = quote(group);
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
        entity: &RequestEntity<'a>,
    ) -> impl Iterator<Item = Id> + use<'a> {
        let stored = || entity.node.map_or(&[][..], |node| side.parents(node));
        if self.is_adjusted { self.parents.ids() } else { stored() }.iter().chain(&self.joined).copied()
    }

    /// Fills in the places, nearest first and in the order of `zend`.
    #[inline(always)]
    pub(crate) fn gather(&mut self, side: &Side, request: &Request<'_>, kind: EntityKind) {
        let entity = request.entity(kind);
        self.places.clear();
        if self.is_adjusted {
            self.gather_adjusted(side, request);
        } else {
            add_lasting_places(&mut self.places, side, entity, kind);
        }
        if !self.joined.is_empty() {
            self.gather_joined(side);
        }
        add_wildcards(&mut self.places, side, entity);
    }

    #[inline(never)]
    fn gather_adjusted(&mut self, side: &Side, request: &Request<'_>) {
        if let Some(node) = request.entity(side.kind).node {
            self.places.add(node.id);
        }
        for parent in self.parents.ids().iter().rev() {
            let node = side.node(*parent);
            if node.is_hub() {
                self.places.add_chain(*parent, side.above(node));
            } else if self.places.add(*parent) {
                // Unlike a stored parent, a passed one may be a leaf, whose node does not hold all its ancestors.
                self.places.add_above(side, node, || request.now());
            }
        }
    }

    #[inline(never)]
    fn gather_joined(&mut self, side: &Side) {
        for group in &self.joined {
            self.places.add_lineages(side, &[*group]);
        }
    }
}

/// Adds an entity's places as `gather` would at `now`, if no group were passed and no condition met.
pub(crate) fn add_stored_places(
    places: &mut Places,
    side: &Side,
    entity: &RequestEntity<'_>,
    now: Timestamp,
) {
    match entity.node {
        Some(node) if node.is_expiring() => {
            places.add(node.id);
            places.add_above(side, node, || now);
        }
        _ => add_lasting_places(places, side, entity, side.kind),
    }
    add_wildcards(places, side, entity);
}

/// Adds an entity whose memberships never end, and its ancestors. A leaf that no rule lists is left out.
#[inline(always)]
fn add_lasting_places(places: &mut Places, side: &Side, entity: &RequestEntity<'_>, kind: EntityKind) {
    match (entity.node, entity.form) {
        (Some(node), _) if node.is_hub() => places.add_chain(node.id, side.above(node)),
        (Some(node), _) => {
            if node.is_listed() {
                places.add_chain(node.id, &[]);
            }
            places.add_lineages(side, side.above(node));
        }
        (None, Form::Absent) if kind == EntityKind::Resource => places.add_all(&[NO_RESOURCE]),
        (None, Form::EveryAction) => places.add_all(&[SOME_DENY]),
        (None, _) => {}
    }
}

/// Adds `section:*` and `*`, where a rule lists them.
#[inline(always)]
fn add_wildcards(places: &mut Places, side: &Side, entity: &RequestEntity<'_>) {
    if !side.wildcards.is_empty() {
        add_section_wildcard(places, side, entity.name);
    }
    if side.everything_is_listed {
        places.add_chain(EVERYTHING, &[]);
    }
}

#[inline(never)]
fn add_section_wildcard(places: &mut Places, side: &Side, name: &str) {
    if let Some(wildcard) = side.wildcard_over(name) {
        places.add(wildcard);
    }
}
