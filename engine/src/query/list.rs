//! Listing and searching records.

use foldhash::HashSet;

use super::page::{self, Cursor, Page};
use crate::base::error::Within;
use crate::evaluation::{Places, RequestEntity, add_stored_places};
use crate::index::{Id, RuleId, Side};
use crate::model::name;
use crate::{
    Effect, Entity, EntityKind, Error, ErrorKind, Key, Kind, Name, Policy, Rule, Section, Timestamp,
};

/// Which entities to list. All the filters that are set must hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntityQuery {
    /// Subjects, actions or resources.
    pub kind: Kind,
    /// Only groups and roles, or only the others.
    pub is_group: Option<bool>,
    /// Only those of this section.
    pub section: Option<Name>,
    /// Only those whose name or label holds this text, in any case.
    pub search: String,
    /// Only what is in this entity now, or what this role includes.
    pub members_of: Option<Name>,
    /// Only what this entity is in now, or the roles that include it.
    pub groups_of: Option<Name>,
    /// Makes `members_of` and `groups_of` reach through nested groups.
    pub any_depth: bool,
    /// Only those in no group.
    pub ungrouped: bool,
    /// Hidden ones too.
    pub include_hidden: bool,
    /// Sorts by `order` and then by name, instead of by name.
    pub by_display_order: bool,
    /// At most 10,000; 0 means 1,000.
    pub page_size: u32,
    /// From the page before.
    pub page_token: String,
}

impl EntityQuery {
    /// All entities of a kind that are not hidden.
    pub fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }
}

setters!(EntityQuery {
    /// Only groups, or only objects.
    some is_group(is_group: bool);
    /// Only the members of this group.
    some members_of(members_of: Name);
    /// Only the groups that this entity is in.
    some groups_of(groups_of: Name);
    /// Reaches through nested groups.
    set any_depth(any_depth: bool);
    /// Hidden ones too.
    set include_hidden(include_hidden: bool);
    /// Sets the page size.
    set page_size(page_size: u32);
    /// Goes on from an earlier page.
    into page_token(page_token: String);
});

/// Which rules to list, oldest first. All the filters that are set must hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RuleQuery {
    /// Only those that list this subject, group or wildcard.
    pub subject: Option<Name>,
    /// Only those that list this action or wildcard.
    pub action: Option<Name>,
    /// Only those that list this resource, group or wildcard.
    pub resource: Option<Name>,
    /// Makes those three also find rules that list a group or a wildcard above the name.
    pub inherited: bool,
    /// Only those filed under this section.
    pub section: Option<Name>,
    /// Only those that return this value.
    pub value: Option<String>,
    /// Only those whose id or note holds this text, in any case.
    pub search: String,
    /// Only allows, or only denies.
    pub effect: Option<Effect>,
    /// Only enabled ones, or only disabled ones.
    pub enabled: Option<bool>,
    /// At most 10,000; 0 means 1,000.
    pub page_size: u32,
    /// From the page before.
    pub page_token: String,
}

impl RuleQuery {
    /// The rules that list a name or a wildcard.
    pub fn listing(kind: Kind, name: impl Into<Name>) -> Self {
        let name = Some(name.into());
        match kind {
            Kind::Subject => Self { subject: name, ..Self::default() },
            Kind::Action => Self { action: name, ..Self::default() },
            Kind::Resource => Self { resource: name, ..Self::default() },
            Kind::Rule => Self { section: name, ..Self::default() },
        }
    }
}

setters!(RuleQuery {
    /// Also finds rules that list a group or a wildcard above the name.
    set inherited(inherited: bool);
    /// Sets the page size.
    set page_size(page_size: u32);
    /// Goes on from an earlier page.
    into page_token(page_token: String);
});

/// Which sections to list, in display order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SectionQuery {
    /// Their namespace.
    pub kind: Kind,
    /// Only those whose name or label holds this text, in any case.
    pub search: String,
    /// Hidden ones too.
    pub include_hidden: bool,
    /// At most 10,000; 0 means 1,000.
    pub page_size: u32,
    /// From the page before.
    pub page_token: String,
}

impl SectionQuery {
    /// All sections of a kind that are not hidden.
    pub fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }
}

setters!(SectionQuery {
    /// Goes on from an earlier page.
    into page_token(page_token: String);
});

pub(crate) fn list_entities(policy: &Policy, query: &EntityQuery) -> Result<Page<Entity>, Error> {
    let side = &policy.sides[query.kind.of_entity()?];
    let after = page::cursor(&query.page_token)?;
    let size = page::page_size(query.page_size);
    let search = query.search.to_lowercase();
    let now = Timestamp::now();
    let keyed = |id: Id| {
        let node = side.node(id);
        let name = side.name(id);
        let (label, order, hidden) =
            side.details(id).map_or(("", 0, false), |it| (&it.label, it.order, it.hidden));
        let is_wanted = query.is_group.is_none_or(|is_group| is_group == node.is_group())
            && query.section.as_ref().is_none_or(|section| name::split(name).0 == Some(section))
            && (!query.ungrouped || side.live_parents(node, || now).next().is_none())
            && (query.include_hidden || !hidden)
            && mentions([name, label], &search);
        is_wanted.then(|| ((if query.by_display_order { order.into() } else { 0 }, name.into()), id))
    };
    let sorted: Box<dyn Iterator<Item = (Cursor, Id)>> = match related(side, query, now)? {
        Some(ids) => Box::new(
            page::smallest_after(ids.into_iter().filter_map(keyed), after.as_ref(), size).into_iter(),
        ),
        None if query.by_display_order => Box::new(
            page::smallest_after(side.ids_from("").filter_map(keyed), after.as_ref(), size).into_iter(),
        ),
        None => {
            let from = side.ids_from(after.as_ref().map_or("", |(_, name)| name));
            Box::new(from.filter_map(keyed).filter(|(key, _)| Some(key) > after.as_ref()))
        }
    };
    Ok(page::fill(sorted.map(|(key, id)| (key, side.entity(id))), size, Entity::weight, policy.revision))
}

pub(crate) fn is_member(policy: &Policy, kind: Kind, member: &str, group: &str) -> Result<bool, Error> {
    let side = &policy.sides[kind.of_entity()?];
    let group = declared(side, group).within("group")?;
    name::validate(member).within("member")?;
    Ok(side.find(member).is_some_and(|node| side.ancestors(node, Timestamp::now).any(|above| above == group)))
}

pub(crate) fn has_members(policy: &Policy, kind: Kind, name: &str) -> bool {
    let Some(side) = policy.side(kind) else { return false };
    side.id(name).is_some_and(|id| side.members(id).next().is_some())
}

pub(crate) fn list_rules(policy: &Policy, query: &RuleQuery) -> Result<Page<Rule>, Error> {
    let after = page::cursor(&query.page_token)?;
    let size = page::page_size(query.page_size);
    let search = query.search.to_lowercase();
    // Or a job that edits each rule that it is given would never end.
    let end =
        after.as_ref().and_then(|(_, end)| end.parse().ok()).unwrap_or_else(|| policy.rules.next_sequence());
    let end_text = Name::from(end.to_string());
    let names = [
        (EntityKind::Subject, &query.subject),
        (EntityKind::Resource, &query.resource),
        (EntityKind::Action, &query.action),
    ];
    let wanted: Vec<(EntityKind, Places)> = names
        .into_iter()
        .filter_map(|(kind, name)| Some((kind, places_of(policy, kind, name.as_ref()?, query.inherited))))
        .collect();
    let keyed = |id: RuleId| {
        let rule = &policy.rules[id];
        let (note, value) = rule.details().map_or(("", None), |it| (&it.note, it.value.as_deref()));
        let is_wanted = rule.sequence < end
            && wanted
                .iter()
                .all(|(kind, places)| rule.list(*kind).iter().any(|place| places.contains(*place)))
            && query.section.as_ref().is_none_or(|section| rule.section() == Some(section))
            && query.value.as_deref().is_none_or(|wanted| value == Some(wanted))
            && query.effect.is_none_or(|effect| rule.denies() == (effect == Effect::Deny))
            && query.enabled.is_none_or(|enabled| rule.is_enabled() == enabled)
            && mentions([&rule.id, note], &search);
        is_wanted.then(|| ((rule.sequence.into(), end_text.clone()), id))
    };
    let sorted: Box<dyn Iterator<Item = (Cursor, RuleId)>> = match wanted.first() {
        Some((kind, places)) => {
            let listed: HashSet<RuleId> =
                places.ids().iter().flat_map(|place| policy.sides[*kind].listed.values_of(*place)).collect();
            Box::new(
                page::smallest_after(listed.into_iter().filter_map(keyed), after.as_ref(), size).into_iter(),
            )
        }
        None => {
            let is_done =
                |sequence: u64| after.as_ref().is_some_and(|(last, _)| i128::from(sequence) <= *last);
            Box::new(
                policy
                    .rules
                    .by_sequence
                    .after(|(sequence, _)| is_done(*sequence))
                    .filter_map(|(_, id)| keyed(*id)),
            )
        }
    };
    Ok(page::fill(sorted.map(|(key, id)| (key, policy.rule_record(id))), size, Rule::weight, policy.revision))
}

fn places_of(policy: &Policy, kind: EntityKind, name: &Name, inherited: bool) -> Places {
    let mut places = Places::default();
    if inherited {
        let entity = RequestEntity::from_pattern(policy, kind, name);
        add_stored_places(&mut places, &policy.sides[kind], &entity, Timestamp::now());
    } else {
        places.add_all(policy.sides[kind].place(name).as_slice());
    }
    places
}

pub(crate) fn list_sections(policy: &Policy, query: &SectionQuery) -> Result<Page<Section>, Error> {
    let after = page::cursor(&query.page_token)?;
    let size = page::page_size(query.page_size);
    let search = query.search.to_lowercase();
    let mut names: HashSet<Name> = sections_in_use(policy, query.kind).into_iter().collect();
    names.extend(
        policy
            .sections
            .iter()
            .filter(|section| section.kind == query.kind)
            .map(|section| section.name.clone()),
    );
    let sections = names.iter().filter_map(|name| policy.section(query.kind, name));
    let wanted = sections
        .filter(|it| (query.include_hidden || !it.hidden) && mentions([&it.name, &it.label], &search));
    let sorted =
        page::smallest_after(wanted.map(|it| ((it.order.into(), it.name.clone()), it)), after.as_ref(), size);
    Ok(page::fill(sorted.into_iter(), size, Section::weight, policy.revision))
}

/// Leaps from section to section, without visiting what is in them.
fn sections_in_use(policy: &Policy, kind: Kind) -> Vec<Name> {
    let Some(side) = policy.side(kind) else {
        let next = |last: &Name| {
            policy.rules.by_section.after(|(name, _)| name <= last).next().map(|(name, _)| name.clone())
        };
        return std::iter::successors(next(&Name::default()), next).collect();
    };
    let first_from =
        |from: &str| side.ids_from(from).find_map(|id| name::split(side.name(id)).0.map(Name::from));
    // `;` is the character after `:`.
    let declared = std::iter::successors(first_from(""), |section| first_from(&format!("{section};")));
    declared.chain(side.wildcards.iter().map(|(section, _)| section.clone())).collect()
}

fn mentions(texts: [&str; 2], lowercase: &str) -> bool {
    let holds = |text: &str| {
        if text.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii()) {
            text.to_lowercase().contains(lowercase)
        } else {
            text.contains(lowercase)
        }
    };
    lowercase.is_empty() || texts.into_iter().any(holds)
}

fn declared(side: &Side, name: &str) -> Result<Id, Error> {
    side.id(name).ok_or_else(|| {
        Error::new(ErrorKind::NotFound, format!("there is no {}", Key::Entity(side.kind.into(), name.into())))
    })
}

/// The entities that a query's `members_of` and `groups_of` leave, if an index can narrow them.
fn related(side: &Side, query: &EntityQuery, now: Timestamp) -> Result<Option<HashSet<Id>>, Error> {
    let mut related: Option<HashSet<Id>> = None;
    if let Some(group) = &query.members_of {
        let group = declared(side, group).within("members_of")?;
        let parents = side.hubs_under([group]).take(if query.any_depth { usize::MAX } else { 1 });
        let members = related.insert(HashSet::default());
        for parent in parents {
            members.extend(side.hubs_in.values_of(parent));
            if query.is_group != Some(true) {
                let is_live =
                    |leaf: &Id| side.expiry(side.node(*leaf), parent).is_none_or(|expires| now < expires);
                members.extend(side.leaves_in.values_of(parent).filter(is_live));
            }
        }
    }
    if let Some(member) = &query.groups_of {
        let node = side.node(declared(side, member).within("groups_of")?);
        let lineage = |parent| side.lineage(parent).take(if query.any_depth { usize::MAX } else { 1 });
        let above = side.live_parents(node, || now).flat_map(lineage);
        related =
            Some(above.filter(|id| related.as_ref().is_none_or(|members| members.contains(id))).collect());
    }
    Ok(related.or_else(|| (query.is_group == Some(true)).then(|| side.groups.iter().copied().collect())))
}
