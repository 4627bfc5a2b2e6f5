//! The names that a lookup has to check: those under some allow rule that fits its other two names.

use crate::collections::prefetch;
use crate::index::{EVERYTHING, Id, NO_RESOURCE, Node, RuleId, Side, shorter};
use crate::model::name;
use crate::scene::{Places, Question, Scene};
use crate::{Kind, Name, Policy, Timestamp};

/// The places of those rules, on the open side.
pub(super) struct Reach<'a> {
    side: &'a Side,
    places: Places,
}

impl Policy {
    /// The rules that may list both other names of a question whose open name is a stand-in. Some may come
    /// twice. The scene is reset to the question.
    pub(crate) fn rules_that_fit(
        &self,
        open: Kind,
        question: &Question<'_>,
        scene: &mut Scene,
    ) -> Vec<RuleId> {
        for kind in Kind::SIDES {
            let (side, standing) = (&self.sides[kind], scene.standing_mut(kind));
            standing.joined.extend(side.conditional.iter().map(|(_, group)| *group));
            standing.gather(side, question, kind);
        }
        let fixed: Vec<Kind> = Kind::SIDES.into_iter().filter(|kind| *kind != open).collect();
        let [first, second] = [fixed[0], fixed[1]].map(|kind| {
            scene.places(kind).ids().iter().flat_map(move |place| self.sides[kind].listed.values_of(*place))
        });
        let mut rules: Vec<RuleId> =
            shorter(first, second).inspect(|id| prefetch(&self.rules[*id])).collect();
        rules.retain(|id| {
            let rule = &self.rules[*id];
            fixed.iter().all(|kind| match kind {
                Kind::Action => rule.action_places().any(|place| scene.action.places.contains(place)),
                _ => rule.list(*kind).iter().any(|place| scene.places(*kind).contains(*place)),
            }) && rule.list(open) != [NO_RESOURCE]
        });
        rules
    }

    pub(super) fn reach(&self, open: Kind, question: &Question<'_>, scene: &mut Scene) -> Reach<'_> {
        let mut places = Places::default();
        for rule in self
            .rules_that_fit(open, question, scene)
            .into_iter()
            .map(|id| &self.rules[id])
            .filter(|rule| !rule.denies())
        {
            places.add_all(rule.list(open));
        }
        // Any name at all is in the passed groups, and may be in the conditional ones.
        if scene.places(open).ids().iter().any(|place| places.contains(*place)) {
            places.add(EVERYTHING);
        }
        Reach { side: &self.sides[open], places }
    }
}

impl<'a> Reach<'a> {
    /// In order. Where the names are many, a page's worth lies close together in the side's own
    /// order; where they are few, it is cheaper to collect and sort them. Both go on by turns
    /// until the collection is whole, so a page costs about what the better way does.
    pub(super) fn after(
        &'a self,
        after: &'a str,
        section: Option<&str>,
    ) -> impl Iterator<Item = Node<'a>> + 'a {
        const COLLECTED_PER_NAME_SCANNED: usize = 4;
        let (side, prefix) = (self.side, section.map(|section| format!("{section}:")).unwrap_or_default());
        let mut in_order = side.ids_from(after.max(&prefix)).map(|id| side.node(id));
        let (mut uncollected, mut collected, mut last) = (self.everything(), Vec::new(), after.as_bytes());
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
        let (side, places) = (self.side, self.places.ids().iter().copied());
        let all = self.places.contains(EVERYTHING).then(|| side.ids_from("")).into_iter().flatten();
        let sections = side.wildcards.iter().filter(|(_, id)| self.places.contains(*id));
        all.chain(sections.flat_map(|(section, _)| side.in_section(section)))
            .chain(side.under(places.filter(|place| !side.is_wildcard(*place))))
    }

    fn covers(&self, node: Node<'_>) -> bool {
        let side = self.side;
        let wildcard = || name::split(node.name()).0.and_then(|section| side.wildcard(section));
        let mut places = [node.id, EVERYTHING].into_iter().chain(side.ancestors(node, || Timestamp::MIN));
        places.any(|place| self.places.contains(place))
            || (!side.wildcards.is_empty()
                && wildcard().is_some_and(|wildcard| self.places.contains(wildcard)))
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
