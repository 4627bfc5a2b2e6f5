//! phpGACL's sections and values as gacl's names.

use std::collections::{HashMap, HashSet};

use gacl_engine::{Kind, Name};

use crate::import::Report;

/// Leaves room for a section, a value and a suffix within a name's limit.
const PART_BYTES: usize = 240;

/// The names of one namespace. Those that need no repair are reserved first, so that they never change.
pub struct Namer {
    kind: Kind,
    taken: HashSet<Name>,
    given: HashMap<(String, String), Name>,
}

impl Namer {
    pub fn new<'a>(kind: Kind, objects: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        let mut namer = Self { kind, taken: HashSet::new(), given: HashMap::new() };
        for (section, value) in
            objects.filter(|(section, value)| repaired(section, value) == format!("{section}:{value}"))
        {
            let name = Name::from(format!("{section}:{value}"));
            namer.taken.insert(name.clone());
            namer.given.insert((section.to_owned(), value.to_owned()), name);
        }
        namer
    }

    pub fn object(&mut self, section: &str, value: &str, report: Report<'_>) -> Name {
        let key = (section.to_owned(), value.to_owned());
        let name = self.given.get(&key).cloned().unwrap_or_else(|| self.new_name(section, value, report));
        self.given.entry(key).or_insert(name).clone()
    }

    pub fn group(&mut self, value: &str, report: Report<'_>) -> Name {
        self.new_name("group", value, report)
    }

    fn new_name(&mut self, section: &str, value: &str, report: Report<'_>) -> Name {
        let original = format!("{section}:{value}");
        let base = repaired(section, value);
        let mut candidates = [base.clone()]
            .into_iter()
            .chain((2u64..).map(|number| format!("{base}_{number}")))
            .map(Name::from);
        let name = candidates.find(|name| self.taken.insert(name.clone())).unwrap_or_default();
        if *name != *original {
            report(format!(
                "renamed: the {} {original:?} is now {name:?}; checks must use the new name",
                self.kind
            ));
        }
        name
    }
}

fn repaired(section: &str, value: &str) -> String {
    format!("{}:{}", repaired_section(section), repaired_part(value, |_| false))
}

pub fn repaired_section(section: &str) -> String {
    repaired_part(section, |c| c == ':')
}

fn repaired_part(part: &str, is_forbidden: impl Fn(char) -> bool) -> String {
    match part.trim() {
        "" => "_empty".to_owned(),
        "*" => "_star".to_owned(),
        part => {
            let kept = part.char_indices().take_while(|(offset, _)| *offset < PART_BYTES);
            kept.map(|(_, c)| if c.is_control() || is_forbidden(c) { '_' } else { c })
                .collect::<String>()
                .trim_end()
                .to_owned()
        }
    }
}
