//! Who may, on what, and which actions. The index proposes the names that some allow rule reaches,
//! and an ordinary check of each decides.

use foldhash::HashSet;
use serde::Serialize;

use super::page;
use crate::check::{Places, Question, Scene};
use crate::draft::entity_kind;
use crate::error::Within;
use crate::index::{EVERYTHING, Id, NO_RESOURCE, Side, shorter};
use crate::{Check, Error, Facts, Kind, Name, Policy, Timestamp, limits, name};

/// A check with one of its three names left open.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Lookup {
    /// The name that is open: subject, action or resource. Its field below must not be set.
    pub kind: Kind,
    /// The subject; without one, the guest.
    pub subject: Option<Name>,
    /// The action.
    pub action: Option<Name>,
    /// The resource, if any.
    pub resource: Option<Name>,
    /// What conditions can read, in each of the checks.
    pub facts: Option<Facts>,
    /// Only names of this section.
    pub section: Option<Name>,
    /// At most 10,000; 0 means 1,000.
    pub page_size: u32,
    /// From the page before.
    pub page_token: String,
}

impl Lookup {
    /// Whether a name is in the section that it asks about, if any.
    #[doc(hidden)]
    pub fn covers(&self, name: &Name) -> bool {
        self.section.as_deref().is_none_or(|section| name.section() == Some(section))
    }

    /// Who may do this action? Add the resource with [`on`](Self::on).
    pub fn who(action: impl Into<Name>) -> Self {
        Self { kind: Kind::Subject, action: Some(action.into()), ..Self::default() }
    }

    /// On which resources may this subject do this action?
    pub fn what(subject: impl Into<Name>, action: impl Into<Name>) -> Self {
        Self {
            kind: Kind::Resource,
            subject: Some(subject.into()),
            action: Some(action.into()),
            ..Self::default()
        }
    }

    /// Which actions may this subject do? Add the resource with [`on`](Self::on).
    pub fn can(subject: impl Into<Name>) -> Self {
        Self { kind: Kind::Action, subject: Some(subject.into()), ..Self::default() }
    }

    fn check<'a>(&'a self, open: &'a str) -> Result<Check<'a>, Error> {
        let mut names = [&self.subject, &self.action, &self.resource].map(Option::as_deref);
        if names[entity_kind(self.kind)? as usize].replace(open).is_some() {
            return Err(Error::invalid("this is what the lookup finds, so leave it out").within(self.kind));
        }
        let action = names[1].ok_or_else(|| Error::invalid("the lookup needs an action").within("action"))?;
        Ok(Check::new(names[0], action).on(names[2]).with(self.facts.as_ref()))
    }
}

setters!(Lookup {
    /// Sets the resource.
    some on(resource: Name);
    /// Sets what conditions can read.
    some with(facts: Facts);
    /// Keeps to one section.
    some section(section: Name);
    /// Sets the page size.
    set page_size(page_size: u32);
    /// Goes on from an earlier page.
    into page_token(page_token: String);
});

/// One page of a lookup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LookupPage {
    /// Declared names that are allowed, in byte order and without groups.
    pub names: Vec<Name>,
    /// Asks for the next page. Only an empty token means the end; a page may be short, even empty.
    pub next_page_token: String,
    /// Wildcards under which some undeclared names may be allowed too. Others under them may be denied,
    /// so ask about each.
    pub wildcards: Vec<Name>,
    /// The revision that it was read at.
    pub revision: u64,
}

impl Policy {
    /// The declared subjects, resources or actions that are allowed.
    pub fn lookup(&self, lookup: &Lookup) -> Result<LookupPage, Error> {
        let (kind, size) = (lookup.kind, page::page_size(lookup.page_size));
        let question = Question { now: Some(Timestamp::now()), ..self.question(&lookup.check("open")?)? };
        lookup.section.as_deref().map_or(Ok(()), name::validate_section).within("section")?;
        let after = page::cursor(&lookup.page_token)?.map(|(_, name)| name).unwrap_or_default();
        let reach = self.reach(kind, &question);
        let mut scene = Scene::default();
        let allows = |scene: &mut Scene, name: &str| {
            self.answer(&question.with(kind, self.party(kind, name)), scene).allowed
        };

        let mut found = LookupPage { revision: self.revision, ..LookupPage::default() };
        let (mut bytes, mut last) = (0, &after);
        for name in reach.names_after(&after, lookup.section.as_deref(), size) {
            let is_costly = scene.condition_steps > limits::BATCH_CONDITION_STEPS;
            let is_allowed = !is_costly && allows(&mut scene, name);
            if is_costly || (is_allowed && (found.names.len() == size || bytes > page::PAGE_BYTES)) {
                found.next_page_token = page::token(&(0, last.clone()));
                break;
            }
            last = name;
            if is_allowed {
                bytes += name.len();
                found.names.push(name.clone());
            }
        }
        found.wildcards = match &lookup.section {
            Some(section) => vec![Name::wildcard_of(section)],
            None => reach.wildcards(),
        };
        found.wildcards.retain(|wildcard| allows(&mut scene, wildcard));
        Ok(found)
    }

    /// Those of the given names, declared or not, that are allowed in the lookup's open place.
    pub fn filter(&self, lookup: &Lookup, names: &[Name]) -> Result<Vec<Name>, Error> {
        if names.len() > limits::BATCH_CHECKS {
            return Err(
                Error::too_large("a list", names.len(), limits::BATCH_CHECKS, "names").within("names")
            );
        }
        let question = self.question(&lookup.check("open")?)?;
        let (mut scene, mut allowed) = (Scene::default(), Vec::new());
        for (index, name) in names.iter().enumerate() {
            name::validate(name).within(format_args!("names[{index}]"))?;
            scene.refuse_if_costly().within("names")?;
            if lookup.covers(name)
                && self.answer(&question.with(lookup.kind, self.party(lookup.kind, name)), &mut scene).allowed
            {
                allowed.push(name.clone());
            }
        }
        Ok(allowed)
    }

    /// The places, on the open side, of the allow rules that fit the other two names.
    fn reach(&self, open: Kind, question: &Question<'_>) -> Reach<'_> {
        let fixed: Vec<(Kind, Places)> = (Kind::SIDES.into_iter().filter(|kind| *kind != open))
            .map(|kind| {
                let side = &self.sides[kind];
                let conditional: Vec<_> = side.conditional.iter().map(|(_, group)| (kind, *group)).collect();
                let mut places = Places::default();
                places.gather(side, question.party(kind), &conditional);
                (kind, places)
            })
            .collect();
        let [first, second] = [&fixed[0], &fixed[1]].map(|(kind, places)| {
            places.ids().iter().flat_map(|place| self.sides[*kind].listed.values_of(*place))
        });
        let side = &self.sides[open];
        let mut places = HashSet::default();
        for id in shorter(first, second).collect::<HashSet<_>>() {
            let rule = &self.rules.stored[id];
            if !rule.denies
                && fixed
                    .iter()
                    .all(|(kind, places)| rule.list(*kind).iter().any(|place| places.contains(*place)))
            {
                places.extend(rule.list(open).iter().filter(|place| **place != NO_RESOURCE));
            }
        }
        places.extend(side.groups_under(places.iter().copied().filter(|place| side.is_group(*place))));
        if side.conditional.iter().any(|(_, group)| places.contains(group)) {
            places.insert(EVERYTHING);
        }
        Reach { side, places }
    }
}

/// Objects, wildcards, and groups with all those below them.
struct Reach<'a> {
    side: &'a Side,
    places: HashSet<Id>,
}

impl<'a> Reach<'a> {
    /// A few names are collected and sorted. Many are picked from the side's own order instead,
    /// where a page's worth then lies close together.
    fn names_after(
        &'a self,
        after: &'a Name,
        section: Option<&'a str>,
        size: usize,
    ) -> Box<dyn Iterator<Item = &'a Name> + 'a> {
        let side = self.side;
        let most_collected = (size * side.len()).isqrt();
        let under = |place: &Id| -> Box<dyn Iterator<Item = Id>> {
            match side.name(*place).section() {
                _ if side.is_group(*place) => Box::new(side.objects_in.values_of(*place)),
                Some(section) if side.is_wildcard(*place) => Box::new(side.in_section(section)),
                None if side.is_wildcard(*place) => Box::new(side.ids_from("")),
                _ => Box::new([*place].into_iter()),
            }
        };
        let collected: Vec<Id> = self.places.iter().flat_map(under).take(most_collected + 1).collect();
        let is_wanted = move |id: &Id| {
            !side.is_group(*id)
                && side.name(*id) > after
                && section.is_none_or(|section| side.name(*id).section() == Some(section))
        };
        if collected.len() <= most_collected {
            let mut names: Vec<&Name> =
                collected.into_iter().filter(is_wanted).map(|id| side.name(id)).collect();
            names.sort_unstable();
            names.dedup();
            return Box::new(names.into_iter());
        }
        let prefix = section.map(|section| format!("{section}:")).unwrap_or_default();
        let in_order = side
            .ids_from(after.as_str().max(&prefix))
            .take_while(move |id| side.name(*id).starts_with(&prefix));
        Box::new(in_order.filter(move |id| self.covers(*id) && is_wanted(id)).map(|id| side.name(id)))
    }

    fn covers(&self, id: Id) -> bool {
        let node = &self.side.nodes[id];
        let wildcard = || node.name.section().and_then(|section| self.side.wildcard(section));
        node.groups.iter().chain(&[id, EVERYTHING]).any(|place| self.places.contains(place))
            || wildcard().is_some_and(|wildcard| self.places.contains(&wildcard))
    }

    fn wildcards(&self) -> Vec<Name> {
        let is_total = self.places.contains(&EVERYTHING);
        let sections =
            self.side.wildcards.iter().map(|(_, id)| *id).filter(|id| is_total || self.places.contains(id));
        is_total
            .then_some(EVERYTHING)
            .into_iter()
            .chain(sections)
            .map(|id| self.side.name(id).clone())
            .collect()
    }
}
