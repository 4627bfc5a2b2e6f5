//! What one entity of a request is in, directly and at any depth.

use super::{Form, Places, Request, RequestEntity};
use crate::base::error::Within;
use crate::base::text::quote;
use crate::index::{EVERYTHING, Id, NO_RESOURCE, Node, SOME_DENY, Side};
use crate::model::name;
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

    #[inline(always)]
    pub(crate) fn gather(&mut self, side: &Side, request: &Request<'_>, kind: EntityKind) {
        self.places.clear();
        let parents = if self.is_adjusted { Some(&self.parents) } else { None };
        add_places(
            &mut self.places,
            side,
            request.entity(kind),
            parents.map(Places::ids),
            &self.joined,
            || request.now(),
        );
    }
}

/// Adds an entity's places as a check at `now` would gather them, if it passed no groups and met no condition.
pub(crate) fn add_stored_places(
    places: &mut Places,
    side: &Side,
    entity: &RequestEntity<'_>,
    now: Timestamp,
) {
    let expiring = entity.node.filter(|node| node.is_expiring());
    let live_parents: Option<Vec<Id>> = expiring.map(|node| side.live_parents(node, move || now).collect());
    add_places(places, side, entity, live_parents.as_deref(), &[], || now);
}

/// Adds an entity's places, nearest first and in the order of `zend`. A leaf itself and the wildcards may be left
/// out if no rule lists them. `parents`, if given, replace the stored ones.
#[inline(always)]
fn add_places(
    places: &mut Places,
    side: &Side,
    entity: &RequestEntity<'_>,
    parents: Option<&[Id]>,
    joined: &[Id],
    now: impl Fn() -> Timestamp,
) {
    match (entity.node, entity.form) {
        (Some(node), _) if parents.is_some() => places.add_all(&[node.id]),
        (Some(node), _) if node.is_hub() => places.add_chain(node.id, side.above(node)),
        (Some(node), _) => {
            if node.is_listed() {
                places.add_chain(node.id, &[]);
            }
            places.add_lineages(side, side.above(node));
        }
        (None, Form::Absent) if side.kind == EntityKind::Resource => places.add_all(&[NO_RESOURCE]),
        (None, Form::EveryAction) => places.add_all(&[SOME_DENY]),
        (None, _) => {}
    }
    if let Some(parents) = parents {
        add_given_parents(places, side, parents, now);
    }
    if !joined.is_empty() || !side.wildcards.is_empty() {
        add_joined_groups_and_section(places, side, entity, joined);
    }
    if side.everything_is_listed {
        places.add_chain(EVERYTHING, &[]);
    }
}

/// Unlike a stored parent, a passed one may be a leaf, whose node does not hold all its ancestors.
#[inline(never)]
fn add_given_parents(places: &mut Places, side: &Side, parents: &[Id], now: impl Fn() -> Timestamp) {
    for parent in parents.iter().rev() {
        let node = side.node(*parent);
        if node.is_hub() {
            places.add_chain(*parent, side.above(node));
        } else if places.add(*parent) {
            places.add_above(side, node, &now);
        }
    }
}

#[inline(never)]
fn add_joined_groups_and_section(
    places: &mut Places,
    side: &Side,
    entity: &RequestEntity<'_>,
    joined: &[Id],
) {
    for group in joined {
        places.add_lineages(side, &[*group]);
    }
    if let Some(wildcard) = name::split(entity.name).0.and_then(|section| side.wildcard(section)) {
        places.add(wildcard);
    }
}
