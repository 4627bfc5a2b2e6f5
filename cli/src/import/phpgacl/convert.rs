//! phpGACL's rows as a policy with the same answers.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use gacl_engine::{
    Document, Effect, Entity, Kind, Name, Policy, Record, Rule, Section, Strategy, WriteOptions, limits,
};

use super::groups::Groups;
use super::names::{Namer, repaired_section};
use super::tables::{Row, Tables};
use crate::import::Report;

/// One of phpGACL's three kinds of object.
struct Side<'a> {
    kind: Kind,
    table: &'static str,
    tables: &'a Tables,
    namer: Namer,
    objects: BTreeMap<Name, Entity>,
    /// The objects that the database took a (section, value) for.
    matching: HashMap<(String, String), Vec<Name>>,
    /// Each object's `section:value` as the database has it.
    spellings: BTreeSet<String>,
    groups: Groups,
    listed_groups: BTreeSet<i64>,
}

/// What one rule lists on one side.
#[derive(Default)]
struct Listed {
    objects: Vec<Name>,
    groups: Vec<Name>,
    has_deleted_group: bool,
}

pub fn to_policy(tables: &Tables, report: Report<'_>) -> Result<Policy, String> {
    let acls = tables.by_id("acl")?;
    let mut document = Document::default();
    let mut lists = Vec::new();
    let mut sides = Vec::new();
    for (kind, table) in [(Kind::Subject, "aro"), (Kind::Action, "aco"), (Kind::Resource, "axo")] {
        let mut side = Side::read(kind, table, tables, report)?;
        lists.push(side.lists(&acls, report)?);
        sides.push(side);
    }
    let mut dated = acls
        .iter()
        .map(|(id, row)| Ok((row.number("updated_date")?, *id, *row)))
        .collect::<Result<Vec<_>, String>>()?;
    dated.sort_by_key(|(date, id, _)| (*date, *id));
    let mut rules = Vec::new();
    for (date, id, row) in dated {
        let listed = [0, 1, 2].map(|side| lists[side].remove(&id).unwrap_or_default());
        rules.extend(rule(id, row, listed, &sides[2], report)?.map(|rule| (date, rule)));
    }
    report_ties(&rules, report);
    if tables.ignores_case {
        report("may change decisions: MySQL matched names in any letter case, and gacl does not; checks must spell them as declared".to_owned());
    }
    for (kind, table) in
        [(Kind::Subject, "aro"), (Kind::Action, "aco"), (Kind::Resource, "axo"), (Kind::Rule, "acl")]
    {
        document.records.extend(
            sections(kind, &format!("{table}_sections"), tables, report)?.into_values().map(Record::Section),
        );
    }
    for Side { objects, groups, listed_groups, mut namer, .. } in sides {
        document.records.extend(
            groups
                .into_entities(&listed_groups, &mut namer, report)
                .into_iter()
                .chain(objects.into_values())
                .map(Record::Entity),
        );
    }
    document.records.extend(rules.into_iter().map(|(_, rule)| Record::Rule(rule)));
    document.settings.strategy = Some(Strategy::Phpgacl);
    let written = Policy::default().apply(document, &WriteOptions::default());
    Ok(written
        .map_err(|error| error.faults().iter().map(|fault| fault.message.clone() + "\n").collect::<String>())?
        .policy()
        .clone())
}

fn display(row: &Row) -> Result<(String, i32, bool), String> {
    let order = row.number("order_value")?.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
    Ok((row.text("name").to_owned(), order, row.number("hidden")? != 0))
}

fn sections(
    kind: Kind,
    table: &str,
    tables: &Tables,
    report: Report<'_>,
) -> Result<BTreeMap<Name, Section>, String> {
    if !tables.has(table) {
        report(format!("note: the dump has no table {table}, so those sections have no labels"));
    }
    let section = |row: &Row| {
        let mut section = Section::new(kind, repaired_section(row.text("value")));
        (section.label, section.order, section.hidden) = display(row)?;
        Ok((section.name.clone(), section))
    };
    tables.rows(table).iter().map(section).collect()
}

fn parts(row: &Row) -> (&str, &str) {
    (row.text("section_value"), row.text("value"))
}

impl<'a> Side<'a> {
    fn read(kind: Kind, table: &'static str, tables: &'a Tables, report: Report<'_>) -> Result<Self, String> {
        let rows = tables.by_id(table)?;
        let mut namer =
            Namer::new(kind, rows.values().copied().chain(tables.rows(&format!("{table}_map"))).map(parts));
        let groups = Groups::read(kind, &tables.by_id(&format!("{table}_groups"))?, &mut namer, report)?;
        let mut side = Self {
            kind,
            table,
            tables,
            namer,
            objects: BTreeMap::new(),
            matching: HashMap::new(),
            spellings: BTreeSet::new(),
            groups,
            listed_groups: BTreeSet::new(),
        };
        for row in rows.values() {
            let entity = side.declare(row, report);
            (entity.label, entity.order, entity.hidden) = display(row)?;
        }
        for row in tables.rows(&format!("groups_{table}_map")) {
            let group = row.number("group_id")?;
            let member = row.number(&format!("{table}_id"))?;
            let (Some(groups), Some(member)) = (side.groups.joined_through(group), rows.get(&member)) else {
                report(format!(
                    "repaired: the membership of {kind} {member} in group {group} is dropped, since one of them is deleted"
                ));
                continue;
            };
            for name in &side.matching[&side.key(member)] {
                side.objects.entry(name.clone()).and_modify(|entity| entity.groups.extend_from_slice(groups));
            }
        }
        Ok(side)
    }

    fn key(&self, row: &Row) -> (String, String) {
        let fold = |text: &str| {
            if self.tables.ignores_case { text.trim_end_matches(' ').to_lowercase() } else { text.to_owned() }
        };
        (fold(parts(row).0), fold(parts(row).1))
    }

    fn declare(&mut self, row: &Row, report: Report<'_>) -> &mut Entity {
        let key = self.key(row);
        let name = self.namer.object(parts(row).0, parts(row).1, report);
        self.spellings.insert(format!("{}:{}", parts(row).0, parts(row).1));
        let matching = self.matching.entry(key).or_default();
        if !matching.contains(&name) {
            if let Some(twin) = matching.first() {
                report(format!(
                    "repaired: {name:?} and {twin:?} share their groups and rules, as MySQL took them for one"
                ));
            }
            matching.push(name.clone());
        }
        self.objects.entry(name.clone()).or_insert_with(|| Entity::new(self.kind, name))
    }

    fn lists(
        &mut self,
        acls: &BTreeMap<i64, &Row>,
        report: Report<'_>,
    ) -> Result<BTreeMap<i64, Listed>, String> {
        let mut lists: BTreeMap<i64, Listed> = BTreeMap::new();
        let kind = self.kind;
        let tables = self.tables;
        let of_live_rule = |row: &Row, report: Report<'_>| {
            let id = row.number("acl_id")?;
            if !acls.contains_key(&id) {
                report(format!("repaired: what the deleted rule {id} listed among {kind}s is dropped"));
            }
            Ok::<_, String>(acls.contains_key(&id).then_some(id))
        };
        for row in tables.rows(&format!("{}_map", self.table)) {
            let Some(id) = of_live_rule(row, report)? else { continue };
            let key = self.key(row);
            let spelt = format!("{}:{}", parts(row).0, parts(row).1);
            if !self.matching.contains_key(&key) {
                report(format!(
                    "repaired: acl-{id} names the deleted {kind} {spelt:?}, which phpGACL still matched, so it is declared"
                ));
                if let Some(twin) = self
                    .spellings
                    .iter()
                    .find(|known| tables.ignores_case && may_differ_in_accents_only(known, &spelt))
                {
                    report(format!(
                        "may change decisions: MySQL may have matched {spelt:?} in acl-{id} to {twin:?}, since it ignores accents"
                    ));
                }
                self.declare(row, report);
            }
            let names = &self.matching[&key];
            if !self.spellings.contains(&spelt) {
                report(format!("repaired: acl-{id} names {spelt:?}, which MySQL matched to {:?}", names[0]));
            }
            lists.entry(id).or_default().objects.extend_from_slice(names);
        }
        for row in tables.rows(&format!("{}_groups_map", self.table)) {
            let Some(id) = of_live_rule(row, report)? else { continue };
            let listed = lists.entry(id).or_default();
            let group = row.number("group_id")?;
            listed.groups.extend(self.groups.name(group).cloned());
            self.listed_groups.insert(group);
            if self.groups.name(group).is_none() {
                listed.has_deleted_group = true;
                report(format!("repaired: acl-{id} no longer lists the deleted {kind} group {group}"));
            }
        }
        Ok(lists)
    }
}

/// Which letters count as one depends on the collation, so any letter beyond ASCII may match any other.
fn may_differ_in_accents_only(one: &str, other: &str) -> bool {
    let may_match = |(a, b): (char, char)| a.eq_ignore_ascii_case(&b) || !a.is_ascii() || !b.is_ascii();
    one.chars().zip(other.chars()).all(may_match) && one.chars().count() == other.chars().count()
}

fn rule(
    id: i64,
    row: &Row,
    [subjects, actions, mut resources]: [Listed; 3],
    resource_side: &Side<'_>,
    report: Report<'_>,
) -> Result<Option<Rule>, String> {
    let had_resources =
        resources.has_deleted_group || !resources.objects.is_empty() || !resources.groups.is_empty();
    if resources.has_deleted_group && resources.groups.is_empty() {
        // Even a deleted resource group keeps a rule from matching resources that are in no group.
        for name in resources.objects.extract_if(.., |name| resource_side.objects[name].groups.is_empty()) {
            report(format!("repaired: acl-{id} no longer lists {name:?}, which phpGACL never matched"));
        }
    }
    if [&subjects, &resources]
        .iter()
        .any(|listed| listed.has_deleted_group && !listed.groups.is_empty() && !listed.objects.is_empty())
    {
        report(format!(
            "may change decisions: a deleted group gave acl-{id} the first rank for the objects that it names, and no longer does"
        ));
    }
    let [subjects, actions, resources] =
        [subjects, actions, resources].map(|listed| [listed.objects, listed.groups].concat());
    if subjects.is_empty() || actions.is_empty() || (had_resources && resources.is_empty()) {
        report(format!(
            "repaired: acl-{id} is dropped, since it has no subject, action or resource left and so never matched"
        ));
        return Ok(None);
    }
    let mut rule = Rule::deny(format!("acl-{id}"), actions, subjects).on(resources);
    rule.effect = if row.number("allow")? == 1 { Effect::Allow } else { Effect::Deny };
    rule.enabled = row.number("enabled")? == 1;
    rule.value = Some(row.text("return_value").to_owned()).filter(|value| !value.is_empty());
    rule.section = Some(row.text("section_value"))
        .filter(|section| !section.is_empty())
        .map(|section| repaired_section(section).into());
    rule.note = row
        .text("note")
        .char_indices()
        .take_while(|(offset, c)| offset + c.len_utf8() <= limits::TEXT_BYTES)
        .map(|(_, c)| c)
        .collect();
    if rule.note.len() < row.text("note").len() {
        report(format!("repaired: the note of acl-{id} is cut to {} bytes", limits::TEXT_BYTES));
    }
    Ok(Some(rule))
}

/// Between rules of equal rank and date, the database's choice was arbitrary.
fn report_ties(rules: &[(i64, Rule)], report: Report<'_>) {
    for same_date in rules.chunk_by(|left, right| left.0 == right.0) {
        let mut by_action: BTreeMap<&Name, Vec<&Rule>> = BTreeMap::new();
        for (_, rule) in same_date.iter().filter(|(_, rule)| rule.enabled) {
            for action in &rule.actions {
                by_action.entry(action).or_default().push(rule);
            }
        }
        let differ = |rules: &Vec<&Rule>| {
            rules.iter().any(|rule| (rule.effect, &rule.value) != (rules[0].effect, &rules[0].value))
        };
        let tied: BTreeSet<&str> =
            by_action.into_values().filter(differ).flatten().map(|rule| rule.id.as_str()).collect();
        if !tied.is_empty() {
            report(format!(
                "may change decisions: {} have the same date and disagree; where they rank alike, the highest id now decides",
                Vec::from_iter(tied).join(", ")
            ));
        }
    }
}
