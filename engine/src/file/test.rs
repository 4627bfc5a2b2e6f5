//! The `tests` of a policy file.

use std::fmt;

use foldhash::HashSet;

use super::fields::Fields;
use super::tree::Node;
use crate::base::error::Faults;
use crate::base::text::{quote, suggestion};
use crate::{Check, Decision, Facts, Kind, Name, Policy, Timestamp};

/// One check, and what is expected of it.
#[derive(Clone, Debug)]
pub struct PolicyTest {
    line: u32,
    subject: Option<Name>,
    action: Name,
    resource: Option<Name>,
    facts: Option<Facts>,
    now: Option<Timestamp>,
    allowed: bool,
    /// The inner `None` expects that there is none.
    rule: Option<Option<Name>>,
    value: Option<Option<Name>>,
    conflict: Option<bool>,
}

impl PolicyTest {
    /// The line of the file that it stands on.
    pub fn line(&self) -> u32 {
        self.line
    }

    /// The check.
    pub fn check(&self) -> Check<'_> {
        Check::new(self.subject.as_deref(), &self.action)
            .on(self.resource.as_deref())
            .with(self.facts.as_ref())
    }

    fn names(&self) -> Vec<(Kind, &Name)> {
        let mut names = vec![(Kind::Action, &self.action)];
        for (kind, name) in [(Kind::Subject, &self.subject), (Kind::Resource, &self.resource)] {
            let groups = self.facts.iter().flat_map(|facts| facts.groups(kind));
            names.extend(name.iter().chain(groups).map(|name| (kind, name)));
        }
        names
    }

    /// The instant that it is made at, if it gives one.
    pub fn now(&self) -> Option<Timestamp> {
        self.now
    }

    /// Runs the test, and says what is wrong if it fails.
    pub fn run(&self, policy: &Policy) -> Result<(), String> {
        let decision = policy.check_at(self.check(), self.now.unwrap_or_else(Timestamp::now));
        self.judge(&decision.map_err(|error| error.to_string())?)
    }

    /// Compares a decision with what is expected.
    #[doc(hidden)]
    pub fn judge(&self, decision: &Decision) -> Result<(), String> {
        let word = |allowed| if allowed { "allow" } else { "deny" };
        let show = |name: &Option<Name>| name.as_deref().map_or_else(|| "none".to_owned(), quote);
        if decision.allowed != self.allowed {
            let by = decision
                .rule
                .as_ref()
                .map_or_else(|| "as no rule matches".to_owned(), |rule| format!("by rule {}", quote(rule)));
            let error =
                decision.condition_error.as_ref().map(|error| format!(" ({error})")).unwrap_or_default();
            return Err(format!(
                "expected {}, got {} {by}{error}",
                word(self.allowed),
                word(decision.allowed)
            ));
        }
        for (what, expected, got) in
            [("rule", &self.rule, &decision.rule), ("value", &self.value, &decision.value)]
        {
            if let Some(expected) = expected.as_ref().filter(|expected| *expected != got) {
                return Err(format!("expected {what} {}, got {}", show(expected), show(got)));
            }
        }
        match self.conflict.filter(|expected| *expected != decision.conflict) {
            Some(expected) => Err(format!("expected conflict {expected}, got {}", decision.conflict)),
            None => Ok(()),
        }
    }
}

/// Such as `user:ana edit post:1`.
impl fmt::Display for PolicyTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.subject.as_deref().unwrap_or("(no subject)"), self.action)?;
        if let Some(resource) = &self.resource {
            write!(f, " {resource}")?;
        }
        Ok(())
    }
}

/// Each is reported once, at its first test.
pub(super) fn misspellings(tests: &[PolicyTest], policy: &Policy) -> Vec<(u32, String)> {
    /// Each search goes through thousands of declared names.
    const MOST_SEARCHES: usize = 500;
    let without_digits = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let mut searched = HashSet::default();
    let mut found = Vec::new();
    for test in tests {
        for (kind, name) in test.names() {
            let Some(side) = policy.side(kind) else { continue };
            if side.id(name).is_some()
                || name.is_wildcard()
                || searched.len() == MOST_SEARCHES
                || !searched.insert((kind, name))
            {
                continue;
            }
            // Its own section first, in case there are more names than are looked at.
            let section = name.section().map(|section| side.in_section(section)).into_iter().flatten();
            let declared = section.chain(side.ids_from("")).take(20_000).map(|id| side.name(id));
            // `doc:9` beside `doc:1` is another document, and no slip.
            let letters = without_digits(name);
            let hint = suggestion(name, declared.filter(|other| without_digits(other) != letters));
            if !hint.is_empty() {
                found.push((test.line, format!("the {kind} {} is not declared{hint}", quote(name))));
            }
        }
    }
    found
}

const KEYS: [&str; 13] = [
    "subject",
    "resource",
    "allow",
    "deny",
    "rule",
    "value",
    "conflict",
    "context",
    "subject_attributes",
    "resource_attributes",
    "subject_groups",
    "resource_groups",
    "now",
];

pub(super) fn read_tests(list: Node<'_>, faults: &mut Faults) -> Vec<PolicyTest> {
    let mut tests = Vec::new();
    for node in faults.keep(list.items()).into_iter().flatten() {
        let mut fields = Fields::new(node, &KEYS, faults);
        let optional = |node: Node<'_>| if node.is_null() { Ok(None) } else { node.name().map(Some) };
        let facts = Facts {
            context: fields.get("context", Node::attributes).unwrap_or_default(),
            subject_attributes: fields.get("subject_attributes", Node::attributes).unwrap_or_default(),
            resource_attributes: fields.get("resource_attributes", Node::attributes).unwrap_or_default(),
            subject_groups: fields.get("subject_groups", Node::names).unwrap_or_default(),
            resource_groups: fields.get("resource_groups", Node::names).unwrap_or_default(),
        };
        let test = PolicyTest {
            line: node.position().0,
            subject: fields.get_or_blank("subject", Node::name),
            action: Name::default(),
            resource: fields.get_or_blank("resource", Node::name),
            facts: (facts != Facts::default()).then_some(facts),
            now: fields.get("now", Node::time),
            allowed: false,
            rule: fields.get("rule", optional),
            value: fields.get("value", optional),
            conflict: fields.get("conflict", Node::boolean),
        };
        for (key, allowed) in [("allow", true), ("deny", false)] {
            let actions = fields.get(key, Node::actions).unwrap_or_default();
            tests.extend(actions.into_iter().map(|action| PolicyTest { action, allowed, ..test.clone() }));
        }
        if node.get("allow").or(node.get("deny")).is_none() && node.entries().is_ok() {
            faults.push(node.fault("a test needs `allow` or `deny`, with its actions"));
        }
    }
    tests
}
