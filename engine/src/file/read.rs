//! From a YAML tree to records, one at a time.

use std::ops::ControlFlow;

use foldhash::HashMap;

use super::fields::Fields;
use super::tree::{Node, Position, Shape};
use crate::base::error::Faults;
use crate::base::text::quote;
use crate::{Agent, Document, Effect, Entity, Kind, Name, Record, Rule, Section, SettingsUpdate};

pub(super) const SECTION_KEYS: [(&str, Kind); 4] = [
    ("subject_sections", Kind::Subject),
    ("action_sections", Kind::Action),
    ("resource_sections", Kind::Resource),
    ("rule_sections", Kind::Rule),
];

/// Each key with its kind, and whether it holds groups.
pub(super) const ENTITY_KEYS: [(&str, Kind, bool); 6] = [
    ("subject_groups", Kind::Subject, true),
    ("subjects", Kind::Subject, false),
    ("resource_groups", Kind::Resource, true),
    ("resources", Kind::Resource, false),
    ("actions", Kind::Action, false),
    ("roles", Kind::Action, true),
];

const OTHER_KEYS: [&str; 7] =
    ["strategy", "guest", "refuse_conflicts", "grant_restriction", "rules", "tests", "$schema"];
const RULE_KEYS: [&str; 12] = [
    "id",
    "allow",
    "deny",
    "subjects",
    "resources",
    "value",
    "note",
    "section",
    "enabled",
    "via",
    "when",
    "expires",
];

/// Where a record's name stands, and the node with its fields.
pub(super) type Origin<'a> = (Position, Node<'a>);

/// All of the document but its records.
pub(super) fn head(root: Node<'_>, faults: &mut Faults) -> Document {
    let known = OTHER_KEYS
        .into_iter()
        .chain(ENTITY_KEYS.map(|(key, ..)| key))
        .chain(SECTION_KEYS.map(|(key, _)| key));
    let mut fields = Fields::new(root, &known.collect::<Vec<_>>(), faults);
    let settings = SettingsUpdate {
        strategy: fields.get("strategy", Node::word),
        guest: fields.get("guest", |node| if node.is_null() { Ok(Name::default()) } else { node.name() }),
        refuse_conflicts: fields.get("refuse_conflicts", Node::boolean),
        grant_restriction: fields.get("grant_restriction", Node::word),
    };
    Document { settings, declare_actions: root.get("actions").is_none(), ..Document::default() }
}

/// Always in the same order.
pub(super) fn records<'a>(
    root: Node<'a>,
    faults: &mut Faults,
    mut visit: impl FnMut(Record, Origin<'a>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let sections = SECTION_KEYS.map(|(key, kind)| (key, kind, None));
    for (key, kind, is_group) in
        sections.into_iter().chain(ENTITY_KEYS.map(|(key, kind, is_group)| (key, kind, Some(is_group))))
    {
        // `name: details` entries, a list of names, or one name.
        let Some(node) = root.get(key).filter(|node| !node.is_null()) else { continue };
        let names = node.one_or_many().filter(|_| node.shape() != Shape::Map);
        for (key, details) in node.map().chain(names.map(|name| (name, node.blank()))) {
            let Some(name) = faults.keep(key.name()) else { continue };
            let record = match is_group {
                None => Record::Section(section(kind, name, details, faults)),
                Some(is_group) => {
                    Record::Entity(entity(Entity { is_group, ..Entity::new(kind, name) }, details, faults))
                }
            };
            visit(record, (key.position(), details))?;
        }
    }
    let rules = root.get("rules").and_then(|node| faults.keep(node.items())).into_iter().flatten();
    for node in rules {
        visit(Record::Rule(rule(node, faults)), (node.position(), node))?;
    }
    ControlFlow::Continue(())
}

pub(super) fn refuse_repeated_ids(root: Node<'_>, faults: &mut Faults) {
    let mut first_lines: HashMap<&str, u32> = HashMap::default();
    for node in root.get("rules").into_iter().flat_map(Node::list).filter_map(|rule| rule.get("id")) {
        if let Some(id) = node.text().filter(|id| !id.is_empty() && !node.is_null())
            && let Some(line) = first_lines.insert(id, node.position().0)
        {
            faults
                .push(node.fault(format!("the rule id {} is given twice, first on line {line}", quote(id))));
        }
    }
}

fn section(kind: Kind, name: Name, node: Node<'_>, faults: &mut Faults) -> Section {
    let known: &[&str] = match kind {
        Kind::Resource => &["label", "order", "hidden", "actions", "owner_actions"],
        Kind::Subject => &["label", "order", "hidden", "agents"],
        _ => &["label", "order", "hidden"],
    };
    let mut fields = Fields::new(node, known, faults);
    Section {
        kind,
        name,
        label: fields.get_or_blank("label", Node::string).unwrap_or_default(),
        order: fields.get_or_blank("order", Node::integer).unwrap_or_default(),
        hidden: fields.get_or_blank("hidden", Node::boolean).unwrap_or_default(),
        actions: fields.get("actions", Node::actions),
        owner_actions: fields.get("owner_actions", Node::actions),
        agents: fields.get("agents", Node::boolean).unwrap_or_default(),
    }
}

fn entity(mut entity: Entity, node: Node<'_>, faults: &mut Faults) -> Entity {
    let mut list = Some(node);
    if node.shape() == Shape::Map {
        let known: &[&str] = match (entity.kind, entity.is_group) {
            (Kind::Action, false) => &["label", "order", "hidden"],
            (Kind::Action, true) => &["label", "order", "hidden", "includes"],
            (Kind::Subject, true) => {
                &["label", "order", "hidden", "groups", "attributes", "when", "managers"]
            }
            (_, true) => &["label", "order", "hidden", "groups", "attributes", "when"],
            (Kind::Subject, false) => &[
                "label",
                "order",
                "hidden",
                "groups",
                "attributes",
                "for",
                "actions",
                "resources",
                "expires",
            ],
            (_, false) => &["label", "order", "hidden", "groups", "attributes"],
        };
        let mut fields = Fields::new(node, known, faults);
        entity.label = fields.get_or_blank("label", Node::string).unwrap_or_default();
        entity.order = fields.get_or_blank("order", Node::integer).unwrap_or_default();
        entity.hidden = fields.get_or_blank("hidden", Node::boolean).unwrap_or_default();
        entity.attributes = fields.get("attributes", Node::attributes).unwrap_or_default();
        entity.when = fields.get("when", Node::string);
        entity.managers = fields.get_or_blank("managers", Node::names).unwrap_or_default();
        if entity.kind == Kind::Subject && !entity.is_group {
            entity.agent = agent(node, &mut fields);
        }
        list = node.get(if entity.is_role() { "includes" } else { "groups" });
    }
    match list.filter(|list| !list.is_null()) {
        Some(list) if entity.is_role() => entity.includes = faults.keep(list.actions()).unwrap_or_default(),
        Some(list) => {
            for item in list.one_or_many() {
                membership(&mut entity, item, faults);
            }
        }
        None => {}
    }
    entity
}

fn agent(node: Node<'_>, fields: &mut Fields<'_>) -> Option<Agent> {
    if node.get("for").is_none() {
        if let Some(key) = ["actions", "resources", "expires"].into_iter().find(|key| node.get(key).is_some())
        {
            fields.faults.push(node.fault(format!("only an agent has `{key}`, and an agent needs `for`")));
        }
        return None;
    }
    let mut agent = Agent::new(fields.get("for", Node::name)?);
    agent.0.actions = fields.get("actions", Node::actions);
    agent.0.resources = fields.get("resources", Node::names);
    agent.0.expires = fields.get("expires", Node::time);
    Some(agent)
}

/// A group's name, or `{group, expires}`.
fn membership(entity: &mut Entity, node: Node<'_>, faults: &mut Faults) {
    let (group, expires) = if node.get("group").or(node.get("expires")).is_some() {
        let mut fields = Fields::new(node, &["group", "expires"], faults);
        if node.get("group").is_none() {
            fields.faults.push(node.fault("a membership needs its `group`"));
        }
        (fields.get("group", Node::name), fields.get("expires", Node::time))
    } else {
        (faults.keep(node.name()), None)
    };
    let Some(group) = group else { return };
    if entity.expiries.contains_key(&group) || (expires.is_some() && entity.groups.contains(&group)) {
        faults.push(
            node.fault(format!(
                "{} is given twice, so it is unclear when the membership ends",
                quote(&group)
            )),
        );
    }
    entity.expiries.extend(expires.map(|expires| (group.clone(), expires)));
    entity.groups.push(group);
}

fn rule(node: Node<'_>, faults: &mut Faults) -> Rule {
    let mut fields = Fields::new(node, &RULE_KEYS, faults);
    let (effect, key) =
        if node.get("allow").is_some() { (Effect::Allow, "allow") } else { (Effect::Deny, "deny") };
    if node.get("allow").is_some() == node.get("deny").is_some() && node.entries().is_ok() {
        fields.faults.push(node.fault("a rule has either `allow` or `deny`, with its actions"));
    }
    Rule {
        id: fields.get_or_blank("id", Node::name).unwrap_or_default(),
        effect,
        actions: fields.get(key, Node::actions).unwrap_or_default(),
        subjects: fields.get("subjects", Node::names).unwrap_or_default(),
        resources: fields.get("resources", Node::resources).unwrap_or_default(),
        value: fields.get_or_blank("value", Node::string),
        note: fields.get_or_blank("note", Node::string).unwrap_or_default(),
        section: fields.get_or_blank("section", Node::name),
        enabled: fields.get("enabled", Node::boolean).unwrap_or(true),
        via: fields.get("via", Node::name),
        when: fields.get("when", Node::string),
        expires: fields.get("expires", Node::time),
        sequence: 0,
    }
}

/// Finds a field such as `records[3].rule.subjects[1]` in the file.
pub(super) fn position_of(field: &str, root: Node<'_>, origins: &[Origin<'_>]) -> Option<Position> {
    fn indexed(step: &str) -> (&str, Option<usize>) {
        step.split_once('[')
            .map_or((step, None), |(name, index)| (name, index.trim_end_matches(']').parse().ok()))
    }
    let mut steps = field.split('.').map(indexed);
    let (start, node) = match steps.next()? {
        ("settings", _) => return root.get(steps.next()?.0).map(Node::position),
        ("records", index) => *origins.get(index?)?,
        _ => return None,
    };
    // In the file, an agent's fields stand among its subject's.
    let Some((key, index)) = steps.filter(|(key, _)| *key != "agent").nth(1) else { return Some(start) };
    let found = match key {
        "actions" => node.get("allow").or(node.get("deny")).or(node.get(key)),
        "principal" => node.get("for"),
        "groups" | "includes" if node.entries().is_err() => Some(node),
        _ => node.get(key),
    };
    Some(
        found.map_or(start, |found| {
            index.and_then(|index| found.list().nth(index)).unwrap_or(found).position()
        }),
    )
}
