//! Writing a policy file: one line for each record, in a fixed order, so that exports diff well.

use std::fmt::Write;

use serde_json::{Value as Json, json};

use super::read::{ENTITY_KEYS, SECTION_KEYS};
use super::tree::fault_at;
use crate::base::text::end_of;
use crate::{Agent, Entity, Error, GrantRestriction, Policy, Rule, Section};

/// YAML that is cut off between two lines is still YAML, so an export says where it ends.
const FIRST_LINE: &str = "# gacl export, complete with its last line";
const LAST_LINE: &str = "# end of gacl export";

pub(super) fn require_whole(text: &str) -> Result<(), Error> {
    if text.starts_with(FIRST_LINE) && !text.contains(LAST_LINE) {
        let message = format!(
            "this export is cut off: it lacks `{LAST_LINE}`. If it was shortened on purpose, remove its first line"
        );
        return Err(fault_at(end_of(text.trim_end()), message));
    }
    Ok(())
}

pub(crate) fn to_yaml(policy: &Policy) -> String {
    let mut file = Printer { text: format!("{FIRST_LINE}\n"), is_json: false, is_first_key: true };
    print(policy, &mut file);
    file.text + "\n" + LAST_LINE + "\n"
}

pub(crate) fn to_json(policy: &Policy) -> String {
    let mut file = Printer { text: "{\n".to_owned(), is_json: true, is_first_key: true };
    print(policy, &mut file);
    file.text + "\n}\n"
}

fn print(policy: &Policy, file: &mut Printer) {
    let settings = &policy.settings;
    let restriction =
        Some(settings.grant_restriction).filter(|restriction| *restriction != GrantRestriction::default());
    for (key, value) in present([
        ("strategy", json!(settings.strategy)),
        ("guest", json!(settings.guest)),
        ("refuse_conflicts", json!(settings.refuse_conflicts.then_some(true))),
        ("grant_restriction", json!(restriction)),
    ]) {
        file.key(key);
        file.text.push(' ');
        file.value(&value);
    }
    for (key, kind) in SECTION_KEYS {
        let sections = policy.sections.iter().filter(|section| section.kind == kind);
        file.block(key, true, sections, |file, section| file.section(section));
    }
    for (key, kind, is_group) in ENTITY_KEYS {
        let Some(side) = policy.side(kind) else { continue };
        file.block(key, true, side.ids_from("").filter(|id| side.is_group(*id) == is_group), |file, id| {
            file.entity(&side.entity(id));
        });
    }
    file.block("rules", false, policy.rules.oldest_first(), |file, id| file.rule(&policy.rule_record(id)));
}

fn present<const N: usize>(fields: [(&'static str, Json); N]) -> Vec<(&'static str, Json)> {
    fields.into_iter().filter(|(_, value)| !value.is_null()).collect()
}

fn unless_default<T: Default + PartialEq + serde::Serialize>(value: &T) -> Json {
    if *value == T::default() { Json::Null } else { json!(value) }
}

struct Printer {
    text: String,
    is_json: bool,
    is_first_key: bool,
}

impl Printer {
    fn key(&mut self, key: &str) {
        if !std::mem::take(&mut self.is_first_key) {
            self.text.push_str(if self.is_json { ",\n" } else { "\n" });
        }
        self.text.push_str(if self.is_json { "  " } else { "" });
        self.string(key);
        self.text.push(':');
    }

    /// A top-level map or list with one item a line; left out if it has none.
    fn block<T>(
        &mut self,
        key: &str,
        is_map: bool,
        items: impl Iterator<Item = T>,
        print: impl Fn(&mut Self, T),
    ) {
        let [open, first, next, close] = match (self.is_json, is_map) {
            (true, true) => [" {", "\n    ", ",\n    ", "\n  }"],
            (true, false) => [" [", "\n    ", ",\n    ", "\n  ]"],
            (false, true) => ["", "\n  ", "\n  ", ""],
            (false, false) => ["", "\n  - ", "\n  - ", ""],
        };
        let mut items = items.peekable();
        if items.peek().is_some() {
            self.key(key);
            self.text.push_str(open);
            for (index, item) in items.enumerate() {
                self.text.push_str(if index == 0 { first } else { next });
                print(self, item);
            }
            self.text.push_str(close);
        }
    }

    fn section(&mut self, section: &Section) {
        self.entry_key(&section.name);
        let fields = present([
            ("label", unless_default(&section.label)),
            ("order", unless_default(&section.order)),
            ("hidden", unless_default(&section.hidden)),
            ("actions", json!(section.actions)),
            ("owner_actions", json!(section.owner_actions)),
            ("agents", unless_default(&section.agents)),
        ]);
        self.map(fields.iter().map(|(key, value)| (*key, value)));
    }

    fn entity(&mut self, entity: &Entity) {
        self.entry_key(&entity.name);
        let agent = entity.agent.as_ref();
        let fields = present([
            ("for", json!(agent.map(Agent::principal))),
            ("actions", json!(agent.and_then(Agent::actions))),
            ("resources", json!(agent.and_then(Agent::resources))),
            ("expires", json!(agent.and_then(Agent::expires))),
            ("groups", unless_default(&entity.groups)),
            ("includes", unless_default(&entity.includes)),
            ("managers", unless_default(&entity.managers)),
            ("label", unless_default(&entity.label)),
            ("order", unless_default(&entity.order)),
            ("hidden", unless_default(&entity.hidden)),
            ("attributes", unless_default(&entity.attributes)),
            ("when", json!(entity.when)),
        ]);
        match &fields[..] {
            [] if entity.kind != crate::Kind::Action || entity.is_group => self.text.push_str("[]"),
            [("groups", _)] => self.memberships(entity),
            [("includes", list)] => self.value(list),
            _ => self.each("{}", fields, |this, (key, value)| {
                this.entry_key(key);
                if key == "groups" { this.memberships(entity) } else { this.value(&value) }
            }),
        }
    }

    fn memberships(&mut self, entity: &Entity) {
        self.each("[]", &entity.groups, |this, group| match entity.expiries.get(group) {
            Some(expires) => this.map([("group", &json!(group)), ("expires", &json!(expires))].into_iter()),
            None => this.string(group),
        });
    }

    fn rule(&mut self, rule: &Rule) {
        // No `..`, since an export that dropped a new guard would widen the rule.
        let Rule {
            id,
            effect,
            actions,
            subjects,
            resources,
            via,
            when,
            expires,
            value,
            section,
            note,
            enabled,
            sequence: _,
        } = rule;
        let fields = present([
            ("id", json!(id)),
            (if *effect == crate::Effect::Allow { "allow" } else { "deny" }, json!(actions)),
            ("subjects", json!(subjects)),
            ("resources", unless_default(resources)),
            ("via", json!(via)),
            ("when", json!(when)),
            ("expires", json!(expires)),
            ("value", json!(value)),
            ("section", json!(section)),
            ("note", unless_default(note)),
            ("enabled", json!((!enabled).then_some(false))),
        ]);
        self.map(fields.iter().map(|(key, value)| (*key, value)));
    }

    fn entry_key(&mut self, name: &str) {
        self.string(name);
        self.text.push_str(": ");
    }

    fn value(&mut self, value: &Json) {
        match value {
            Json::String(text) => self.string(text),
            Json::Object(map) => self.map(map.iter().map(|(key, value)| (key.as_str(), value))),
            Json::Array(items) => self.each("[]", items, Self::value),
            other => self.text.push_str(&other.to_string()),
        }
    }

    fn map<'a>(&mut self, entries: impl Iterator<Item = (&'a str, &'a Json)>) {
        self.each("{}", entries, |this, (key, value)| {
            this.entry_key(key);
            this.value(value);
        });
    }

    fn each<T>(&mut self, brackets: &str, items: impl IntoIterator<Item = T>, print: impl Fn(&mut Self, T)) {
        self.text.push_str(&brackets[..1]);
        for (index, item) in items.into_iter().enumerate() {
            self.text.push_str(if index == 0 { "" } else { ", " });
            print(self, item);
        }
        self.text.push_str(&brackets[1..]);
    }

    fn string(&mut self, text: &str) {
        if !self.is_json && needs_no_quotes(text) {
            return self.text.push_str(text);
        }
        self.text.push('"');
        for c in text.chars() {
            match c {
                '"' | '\\' => self.text.extend(['\\', c]),
                '\n' => self.text.push_str("\\n"),
                _ if crate::base::text::is_unprintable(c)
                    || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}') =>
                {
                    let _ = write!(self.text, "\\u{:04x}", u32::from(c));
                }
                _ => self.text.push(c),
            }
        }
        self.text.push('"');
    }
}

/// Whether any YAML reader, old or new, takes this for the same text.
fn needs_no_quotes(text: &str) -> bool {
    const WORDS: [&str; 9] = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"];
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.ends_with(|c: char| c.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-./@: ".contains(&byte))
        && !text.contains(": ")
        && !WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
}
