//! YAML as a tree of untyped text with positions. No scalar is ever turned into a number or a date here.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use granit_parser::{Event, Parser, ScalarStyle, Span};

use crate::error::Faults;
use crate::name::quote;
use crate::{Error, ErrorKind, Fault, Name};

/// Line and column, from 1.
pub(super) type Position = (u32, u32);

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub(super) position: Position,
    pub(super) value: Value,
}

/// An alias shares its anchor's items.
#[derive(Clone, Debug)]
pub(super) enum Value {
    /// Unquoted, so it may also be read as a number, a boolean or nothing.
    Plain(Name),
    Quoted(Name),
    List(Arc<[Node]>),
    Map(Arc<[(Node, Node)]>),
}

impl Node {
    pub(super) fn text(&self) -> Option<&Name> {
        match &self.value {
            Value::Plain(text) | Value::Quoted(text) => Some(text),
            _ => None,
        }
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(&self.value, Value::Plain(text) if matches!(text.as_str(), "" | "~" | "null" | "Null" | "NULL"))
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        let Value::Map(entries) = &self.value else { return None };
        entries.iter().find(|(name, _)| name.text().is_some_and(|name| *name == key)).map(|(_, value)| value)
    }

    pub(super) fn fault(&self, message: impl Into<String>) -> Error {
        fault_at(self.position, message)
    }
}

pub(super) fn fault_at(position: Position, message: impl Into<String>) -> Error {
    let fault = Fault { message: message.into(), position: Some(position), ..Fault::default() };
    Error::from_faults(ErrorKind::InvalidArgument, vec![fault])
}

const DEEPEST: usize = 32;

/// A node, and what it amounts to once its aliases are written out.
#[derive(Clone)]
struct Measured {
    node: Node,
    size: usize,
    height: usize,
}

struct Open {
    position: Position,
    anchor: usize,
    is_map: bool,
    items: Vec<Node>,
    size: usize,
    height: usize,
}

pub(super) fn parse(text: &str) -> Result<Node, Error> {
    let most_size = (1 << 22) + 50 * text.len();
    let mut faults = Faults::default();
    let mut anchors: HashMap<usize, Measured> = HashMap::default();
    let (mut open, mut root): (Vec<Open>, Option<Node>) = (Vec::new(), None);
    let mut options = granit_parser::Options::default();
    // The longest key, with each byte escaped.
    options.simple_key_max_lookahead = 8 * crate::limits::NAME_BYTES;
    for event in Parser::new_from_str_with_options(text, options) {
        let (event, Span { start, .. }) = event.map_err(|error| syntax_fault(text, &error))?;
        let position = (start.line() as u32, start.col() as u32 + 1);
        if event.tag().is_some_and(|tag| !tag.is_yaml_core_schema()) {
            return Err(fault_at(position, "tags are not supported; quote a name that starts with `!`"));
        }
        let (anchor, done) = match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                let is_plain = matches!(style, ScalarStyle::Plain { .. })
                    && tag.is_none_or(|tag| !tag.is_yaml_core_schema_tag("str"));
                let node = Node {
                    position,
                    value: if is_plain { Value::Plain } else { Value::Quoted }(Name::from(&*value)),
                };
                (anchor_id, Measured { node, size: 8 + value.len(), height: 0 })
            }
            Event::Alias { anchor_id, .. } => (
                0,
                anchors
                    .get(&anchor_id)
                    .cloned()
                    .ok_or_else(|| fault_at(position, "an alias cannot stand inside its own anchor"))?,
            ),
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                let is_map = matches!(event, Event::MappingStart { .. });
                open.push(Open {
                    position,
                    anchor: anchor_id,
                    is_map,
                    items: Vec::new(),
                    size: 8,
                    height: 1,
                });
                within_depth(open.len(), position)?;
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(Open { position, anchor, is_map, items, size, height }) = open.pop() else {
                    continue;
                };
                let value =
                    if is_map { Value::Map(entries(items, &mut faults)) } else { Value::List(items.into()) };
                (anchor, Measured { node: Node { position, value }, size, height })
            }
            _ => continue,
        };
        within_depth(open.len() + done.height, position)?;
        if anchor != 0 {
            anchors.insert(anchor, done.clone());
        }
        match open.last_mut() {
            Some(parent) => {
                parent.size += done.size;
                parent.height = parent.height.max(done.height + 1);
                parent.items.push(done.node);
                if parent.size > most_size {
                    return Err(fault_at(position, "aliases make this file more than 50 times its size"));
                }
            }
            None if done.node.is_null() => {}
            None if root.is_some() => {
                return Err(done.node.fault("a second YAML document starts here; a policy file has one"));
            }
            None => root = Some(done.node),
        }
    }
    faults.finish()?;
    Ok(root.unwrap_or(Node { position: (1, 1), value: Value::Map([].into()) }))
}

fn within_depth(depth: usize, position: Position) -> Result<(), Error> {
    if depth > DEEPEST {
        Err(fault_at(position, format!("a policy file may nest at most {DEEPEST} deep")))
    } else {
        Ok(())
    }
}

/// Pairs up keys and values, refuses repeated keys, and spreads merge keys (`<<`).
fn entries(items: Vec<Node>, faults: &mut Faults) -> Arc<[(Node, Node)]> {
    let mut items = items.into_iter();
    let (mut entries, mut merged) = (Vec::with_capacity(items.len() / 2), Vec::new());
    let mut first_lines: HashMap<Name, u32> =
        HashMap::with_capacity_and_hasher(items.len() / 2, Default::default());
    while let (Some(key), Some(value)) = (items.next(), items.next()) {
        match (&key.value, &value.value) {
            (Value::Plain(name), Value::List(maps)) if *name == "<<" => merged.extend(maps.iter().cloned()),
            (Value::Plain(name), _) if *name == "<<" => merged.push(value),
            (Value::Plain(name) | Value::Quoted(name), _) => {
                match first_lines.insert(name.clone(), key.position.0) {
                    Some(line) => faults
                        .push(key.fault(format!("{} is given twice, first on line {line}", quote(name)))),
                    None => entries.push((key, value)),
                }
            }
            _ => faults.push(key.fault("a key must be a name")),
        }
    }
    let mut taken = HashSet::default();
    for map in merged {
        let Value::Map(more) = &map.value else {
            faults.push(map.fault("`<<` takes a map or a list of maps"));
            continue;
        };
        let is_new = |(key, _): &&(Node, Node)| {
            key.text().is_some_and(|name| !first_lines.contains_key(name) && taken.insert(name.clone()))
        };
        entries.extend(more.iter().filter(is_new).cloned());
    }
    entries.into()
}

fn syntax_fault(text: &str, error: &granit_parser::ScanError) -> Error {
    let marker = error.marker();
    let line = text.lines().nth(marker.line().saturating_sub(1)).unwrap_or_default();
    let message = match line.chars().nth(marker.col()) {
        Some('*') => "YAML reads an unquoted * as an alias; write a wildcard in quotes, as \"*\"".to_owned(),
        _ => format!("this is not valid YAML or JSON: {}", crate::printable(&error.info())),
    };
    fault_at((marker.line() as u32, marker.col() as u32 + 1), message)
}
