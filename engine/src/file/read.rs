//! From a YAML tree to a document, remembering where each record stood.

use foldhash::HashMap;

use super::PolicyFile;
use super::fields::Fields;
use super::test::read_tests;
use super::tree::{Node, Position, Value};
use crate::error::Faults;
use crate::name::quote;
use crate::{Document, Effect, Entity, Error, Kind, Name, Record, Rule, Section, SettingsUpdate};

pub(super) const SECTION_KEYS: [(&str, Kind); 4] = [
    ("subject_sections", Kind::Subject),
    ("action_sections", Kind::Action),
    ("resource_sections", Kind::Resource),
    ("rule_sections", Kind::Rule),
];

/// Each key with its kind, and whether it holds groups.
pub(super) const ENTITY_KEYS: [(&str, Kind, bool); 5] = [
    ("subject_groups", Kind::Subject, true),
    ("subjects", Kind::Subject, false),
    ("resource_groups", Kind::Resource, true),
    ("resources", Kind::Resource, false),
    ("actions", Kind::Action, false),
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
pub(super) type Origin = (Position, Node);

#[derive(Default)]
struct Reader {
    records: Vec<Record>,
    origins: Vec<Origin>,
    faults: Faults,
}

pub(super) fn read(root: Node) -> Result<PolicyFile, Error> {
    let mut reader = Reader::default();
    let known = OTHER_KEYS
        .into_iter()
        .chain(ENTITY_KEYS.map(|(key, ..)| key))
        .chain(SECTION_KEYS.map(|(key, _)| key));
    let mut fields = Fields::new(&root, &known.collect::<Vec<_>>(), &mut reader.faults);
    let settings = SettingsUpdate {
        strategy: fields.get("strategy", Node::word),
        guest: fields.get("guest", |node| if node.is_null() { Ok(Name::default()) } else { node.name() }),
        refuse_conflicts: fields.get("refuse_conflicts", Node::boolean),
        grant_restriction: fields.get("grant_restriction", Node::word),
    };
    for (key, kind) in SECTION_KEYS {
        reader.named(root.get(key), |name, node, faults| Record::Section(section(kind, name, node, faults)));
    }
    for (key, kind, is_group) in ENTITY_KEYS {
        reader.named(root.get(key), |name, node, faults| {
            Record::Entity(entity(Entity { is_group, ..Entity::new(kind, name) }, node, faults))
        });
    }
    reader.rules(root.get("rules"));
    let Reader { records, origins, mut faults } = reader;
    let tests = root.get("tests").map(|tests| read_tests(tests, &mut faults)).unwrap_or_default();
    faults.finish().map_err(|error| super::in_file_order(&error, error.faults().to_vec()))?;
    let declare_actions = root.get("actions").is_none();
    Ok(PolicyFile {
        document: Document { settings, records, declare_actions, ..Document::default() },
        tests,
        root,
        origins,
    })
}

impl Reader {
    /// Reads `name: details` entries, a list of names, or one name.
    fn named(&mut self, node: Option<&Node>, read: impl Fn(Name, &Node, &mut Faults) -> Record) {
        let Some(node) = node.filter(|node| !node.is_null()) else { return };
        let blank = Node { position: node.position, value: Value::Plain(Name::default()) };
        let entries: Vec<(&Node, &Node)> = match &node.value {
            Value::Map(entries) => entries.iter().map(|(name, details)| (name, details)).collect(),
            Value::List(names) => names.iter().map(|name| (name, &blank)).collect(),
            _ => vec![(node, &blank)],
        };
        for (key, details) in entries {
            if let Some(name) = self.faults.keep(key.name()) {
                self.records.push(read(name, details, &mut self.faults));
                self.origins.push((key.position, details.clone()));
            }
        }
    }

    fn rules(&mut self, node: Option<&Node>) {
        let mut first_lines: HashMap<Name, u32> = HashMap::default();
        for node in node.and_then(|node| self.faults.keep(node.items())).unwrap_or_default() {
            let rule = rule(node, &mut self.faults);
            if let Some(id) = node.get("id").filter(|_| !rule.id.is_empty())
                && let Some(line) = first_lines.insert(rule.id.clone(), id.position.0)
            {
                self.faults.push(
                    id.fault(format!("the rule id {} is given twice, first on line {line}", quote(&rule.id))),
                );
            }
            self.records.push(Record::Rule(rule));
            self.origins.push((node.position, node.clone()));
        }
    }
}

fn section(kind: Kind, name: Name, node: &Node, faults: &mut Faults) -> Section {
    let known = ["label", "order", "hidden", "actions", "owner_actions"];
    let mut fields = Fields::new(node, &known[..if kind == Kind::Resource { 5 } else { 3 }], faults);
    Section {
        kind,
        name,
        label: fields.get_or_blank("label", Node::string).unwrap_or_default(),
        order: fields.get_or_blank("order", Node::integer).unwrap_or_default(),
        hidden: fields.get_or_blank("hidden", Node::boolean).unwrap_or_default(),
        actions: fields.get("actions", Node::actions),
        owner_actions: fields.get("owner_actions", Node::actions),
    }
}

fn entity(plain: Entity, node: &Node, faults: &mut Faults) -> Entity {
    if node.is_null() {
        return plain;
    }
    if !matches!(node.value, Value::Map(_)) {
        return Entity { groups: faults.keep(node.names()).unwrap_or_default(), ..plain };
    }
    let known = ["label", "order", "hidden", "groups", "attributes", "when"];
    let count = if plain.kind == Kind::Action { 3 } else { 5 + usize::from(plain.is_group) };
    let mut fields = Fields::new(node, &known[..count], faults);
    Entity {
        groups: fields.get_or_blank("groups", Node::names).unwrap_or_default(),
        label: fields.get_or_blank("label", Node::string).unwrap_or_default(),
        order: fields.get_or_blank("order", Node::integer).unwrap_or_default(),
        hidden: fields.get_or_blank("hidden", Node::boolean).unwrap_or_default(),
        attributes: fields.get("attributes", Node::attributes).unwrap_or_default(),
        when: fields.get("when", Node::string),
        ..plain
    }
}

fn rule(node: &Node, faults: &mut Faults) -> Rule {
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
pub(super) fn position_of(field: &str, root: &Node, origins: &[Origin]) -> Option<Position> {
    fn indexed(step: &str) -> (&str, Option<usize>) {
        step.split_once('[')
            .map_or((step, None), |(name, index)| (name, index.trim_end_matches(']').parse().ok()))
    }
    let mut steps = field.split('.').map(indexed);
    let (start, node) = match steps.next()? {
        ("settings", _) => return root.get(steps.next()?.0).map(|node| node.position),
        ("records", index) => origins.get(index?)?,
        _ => return None,
    };
    let Some((key, index)) = steps.nth(1) else { return Some(*start) };
    let found = match key {
        "actions" => node.get("allow").or(node.get("deny")).or(node.get(key)),
        "groups" if node.entries().is_err() => Some(node),
        _ => node.get(key),
    };
    Some(found.map_or(*start, |found| {
        index.and_then(|index| found.items().ok()?.get(index)).unwrap_or(found).position
    }))
}
