//! The names that a lookup has to check: those under some allow rule that fits its other two names.

use crate::classes::rules_for_open_entity;
use crate::evaluation::{EvaluationContext, Places, Request};
use crate::index::{EVERYTHING, Id, Node, Side};
use crate::{EntityKind, Name, Policy, Timestamp};

pub(super) struct Candidates<'a> {
    side: &'a Side,
    /// The places that those rules list on the open side.
    places: Places,
}

impl<'a> Candidates<'a> {
    /// The context must be reset to the request.
    pub(super) fn new(
        policy: &'a Policy,
        open: EntityKind,
        request: &Request<'_>,
        context: &mut EvaluationContext,
    ) -> Self {
        let mut places = Places::default();
        for id in rules_for_open_entity(policy, open, request, context) {
            let rule = &policy.rules[id];
            if !rule.denies() {
                places.add_all(rule.list(open));
            }
        }
        // Any name at all is in the passed groups, and may be in the conditional ones.
        if context.places(open).ids().iter().any(|place| places.contains(*place)) {
            places.add(EVERYTHING);
        }
        Self { side: &policy.sides[open], places }
    }

    /// In order. Where the names are many, a page's worth lies close together in the side's own
    /// order; where they are few, it is cheaper to collect and sort them. Both go on by turns
    /// until the collection is whole, so a page costs about what the better way does.
    pub(super) fn after(
        &'a self,
        after: &'a str,
        section: Option<&str>,
    ) -> impl Iterator<Item = Node<'a>> + 'a {
        const COLLECTED_PER_NAME_SCANNED: usize = 4;
        let side = self.side;
        let prefix = section.map(|section| format!("{section}:")).unwrap_or_default();
        let mut in_order = side.ids_from(after.max(&prefix)).map(|id| side.node(id));
        let mut uncollected = self.everything();
        let mut collected = Vec::new();
        let mut last = after.as_bytes();
        let mut sorted: Option<std::vec::IntoIter<Node<'a>>> = None;
        std::iter::from_fn(move || {
            let is_in_section = |node: &Node<'_>| node.name_bytes().starts_with(prefix.as_bytes());
            while sorted.is_none() {
                let wanted = collected.len() + COLLECTED_PER_NAME_SCANNED;
                collected.extend(uncollected.by_ref().take(COLLECTED_PER_NAME_SCANNED));
                if collected.len() < wanted {
                    let mut rest: Vec<Node<'a>> = collected.iter().map(|id| side.node(*id)).collect();
                    rest.retain(|node| node.name_bytes() > last && is_in_section(node));
                    rest.sort_unstable_by_key(|node| node.name_bytes());
                    rest.dedup_by_key(|node| node.id);
                    sorted = Some(rest.into_iter());
                } else {
                    let node = in_order.next().filter(is_in_section)?;
                    if std::mem::replace(&mut last, node.name_bytes()) != node.name_bytes()
                        && self.covers(node)
                    {
                        return Some(node);
                    }
                }
            }
            sorted.as_mut()?.next()
        })
    }

    /// Unordered, and with repeats.
    fn everything(&'a self) -> impl Iterator<Item = Id> + 'a {
        let side = self.side;
        let places = self.places.ids().iter().copied();
        let all = self.places.contains(EVERYTHING).then(|| side.ids_from("")).into_iter().flatten();
        let sections = side.wildcards.iter().filter(|(_, id)| self.places.contains(*id));
        all.chain(sections.flat_map(|(section, _)| side.in_section(section)))
            .chain(side.under(places.filter(|place| !side.is_wildcard(*place))))
            .flat_map(|id| side.with_its_agents(id))
    }

    /// Whether `everything` has the node. Both count memberships that have ended, which the check rules out.
    fn covers(&self, node: Node<'_>) -> bool {
        let side = self.side;
        let node = side.agent(node).map_or(node, |agent| side.node(agent.principal));
        let mut places = [node.id, EVERYTHING].into_iter().chain(side.ancestors(node, || Timestamp::MIN));
        places.any(|place| self.places.contains(place))
            || (!side.wildcards.is_empty()
                && side.wildcard_over(node.name()).is_some_and(|place| self.places.contains(place)))
    }

    pub(super) fn wildcards(&self) -> Vec<Name> {
        let is_total = self.places.contains(EVERYTHING);
        let sections =
            self.side.wildcards.iter().map(|(_, id)| *id).filter(|id| is_total || self.places.contains(*id));
        is_total
            .then_some(EVERYTHING)
            .into_iter()
            .chain(sections)
            .map(|id| self.side.name(id).into())
            .collect()
    }
}
