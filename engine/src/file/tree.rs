//! YAML as a tree of untyped text with positions. No scalar is ever turned into a number or a date here.

use foldhash::HashMap;
use granit_parser::{Event, Parser, ScalarStyle, Span};

use super::mistakes;
use crate::base::error::Faults;
use crate::base::text::quote;
use crate::{Error, ErrorKind, Fault};

/// Line and column, from 1.
pub(super) type Position = (u32, u32);

/// Packed, so that a large file takes about twice its size.
#[derive(Debug, Default)]
pub(super) struct Tree {
    /// Every scalar, end to end.
    text: String,
    /// Each list's items lie together, and each map's keys and values by turns. The root is last.
    items: Vec<Item>,
    is_json: bool,
}

/// An alias is a copy of its anchor's item, and so shares what is in it.
#[derive(Clone, Copy, Debug)]
struct Item {
    line: u32,
    /// The column, and in the lowest two bits the shape.
    column_and_shape: u32,
    /// In the tree's text or its items.
    start: u32,
    len: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    /// Unquoted, so it may also be read as a number, a boolean or nothing.
    Plain,
    Quoted,
    List,
    Map,
}

impl Item {
    fn new((line, column): Position, shape: Shape, start: usize, len: usize) -> Self {
        let column_and_shape = column.min(u32::MAX >> 2) << 2 | shape as u32;
        Self { line, column_and_shape, start: start as u32, len: len as u32 }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    tree: &'a Tree,
    item: Item,
}

impl<'a> Node<'a> {
    pub(super) fn position(self) -> Position {
        (self.item.line, self.item.column_and_shape >> 2)
    }

    pub(super) fn shape(self) -> Shape {
        [Shape::Plain, Shape::Quoted, Shape::List, Shape::Map][self.item.column_and_shape as usize % 4]
    }

    fn range(self) -> std::ops::Range<usize> {
        self.item.start as usize..self.item.start as usize + self.item.len as usize
    }

    pub(super) fn text(self) -> Option<&'a str> {
        matches!(self.shape(), Shape::Plain | Shape::Quoted).then(|| &self.tree.text[self.range()])
    }

    pub(super) fn plain(self) -> Option<&'a str> {
        self.text().filter(|_| self.shape() == Shape::Plain)
    }

    pub(super) fn is_in_json(self) -> bool {
        self.tree.is_json
    }

    pub(super) fn is_null(self) -> bool {
        matches!(self.plain(), Some("" | "~" | "null" | "Null" | "NULL"))
    }

    /// Nothing, where this stands.
    pub(super) fn blank(self) -> Self {
        self.tree.node(Item::new(self.position(), Shape::Plain, 0, 0))
    }

    fn children(self, shape: Shape) -> &'a [Item] {
        if self.shape() == shape { &self.tree.items[self.range()] } else { &[] }
    }

    /// None unless it is a list.
    pub(super) fn list(self) -> impl ExactSizeIterator<Item = Self> + use<'a> {
        self.children(Shape::List).iter().map(move |item| self.tree.node(*item))
    }

    /// None unless it is a map.
    pub(super) fn map(self) -> impl Iterator<Item = (Self, Self)> + use<'a> {
        let entries = self.children(Shape::Map).as_chunks().0.iter();
        entries.map(move |[key, value]| (self.tree.node(*key), self.tree.node(*value)))
    }

    pub(super) fn get(self, key: &str) -> Option<Self> {
        self.map()
            .find(|(name, _)| name.item.len as usize == key.len() && name.text() == Some(key))
            .map(|(_, value)| value)
    }

    pub(super) fn fault(self, message: impl Into<String>) -> Error {
        fault_at(self.position(), message)
    }
}

pub(super) fn fault_at(position: Position, message: impl Into<String>) -> Error {
    let fault = Fault { message: message.into(), position: Some(position), ..Fault::default() };
    Error::from_faults(ErrorKind::InvalidArgument, vec![fault])
}

const DEEPEST: usize = 32;

/// An item, and what it amounts to once its aliases are written out.
#[derive(Clone, Copy)]
struct Measured {
    item: Item,
    size: usize,
    height: usize,
}

struct Open {
    position: Position,
    anchor: usize,
    shape: Shape,
    /// Where its items start, among those of all that is open.
    first: usize,
    size: usize,
    height: usize,
}

pub(super) fn parse(text: &str) -> Result<Tree, Error> {
    const MOST_BYTES: usize = 1 << 31;
    if text.len() > MOST_BYTES {
        return Err(Error::too_large("a policy file", text.len(), MOST_BYTES, "bytes"));
    }
    let most_size = (1 << 22) + 50 * text.len();
    let is_json = mistakes::is_json(text);
    let mut tree = Tree { text: String::with_capacity(text.len()), items: Vec::new(), is_json };
    let mut faults = Faults::default();
    let mut anchors: HashMap<usize, Measured> = HashMap::default();
    let (mut open, mut waiting, mut root): (Vec<Open>, Vec<Item>, Option<Item>) = Default::default();
    let mut options = granit_parser::Options::default();
    // The longest key, with each byte escaped.
    options.simple_key_max_lookahead = 8 * crate::limits::NAME_BYTES;
    options.emit_comments = false;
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
                if is_json
                    && is_plain
                    && mistakes::holds_comment(&value)
                    && let Some((position, message)) = mistakes::comment_in_json(text)
                {
                    return Err(fault_at(position, message));
                }
                let item = Item::new(
                    position,
                    if is_plain { Shape::Plain } else { Shape::Quoted },
                    tree.text.len(),
                    value.len(),
                );
                tree.text.push_str(&value);
                (anchor_id, Measured { item, size: 8 + value.len(), height: 0 })
            }
            Event::Alias { anchor_id, .. } => (
                0,
                *anchors
                    .get(&anchor_id)
                    .ok_or_else(|| fault_at(position, "an alias cannot stand inside its own anchor"))?,
            ),
            Event::SequenceStart { anchor_id: anchor, .. }
            | Event::MappingStart { anchor_id: anchor, .. } => {
                let shape =
                    if matches!(event, Event::MappingStart { .. }) { Shape::Map } else { Shape::List };
                open.push(Open { position, anchor, shape, first: waiting.len(), size: 8, height: 1 });
                within_depth(open.len(), position)?;
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(Open { position, anchor, shape, first, size, height }) = open.pop() else {
                    continue;
                };
                let start = tree.items.len();
                match shape {
                    Shape::Map => tree.add_entries(&waiting[first..], &mut faults),
                    _ => tree.items.extend_from_slice(&waiting[first..]),
                }
                waiting.truncate(first);
                (
                    anchor,
                    Measured {
                        item: Item::new(position, shape, start, tree.items.len() - start),
                        size,
                        height,
                    },
                )
            }
            _ => continue,
        };
        within_depth(open.len() + done.height, position)?;
        if anchor != 0 {
            anchors.insert(anchor, done);
        }
        match open.last_mut() {
            Some(parent) => {
                parent.size += done.size;
                parent.height = parent.height.max(done.height + 1);
                waiting.push(done.item);
                if parent.size > most_size || tree.items.len() > MOST_BYTES {
                    return Err(fault_at(position, "aliases make this file more than 50 times its size"));
                }
            }
            None if tree.node(done.item).is_null() => {}
            None if root.is_some() => {
                return Err(tree
                    .node(done.item)
                    .fault("a second YAML document starts here; a policy file has one"));
            }
            None => root = Some(done.item),
        }
    }
    faults.finish()?;
    tree.items.push(root.unwrap_or(Item::new((1, 1), Shape::Map, 0, 0)));
    Ok(tree)
}

fn within_depth(depth: usize, position: Position) -> Result<(), Error> {
    if depth > DEEPEST {
        Err(fault_at(position, format!("a policy file may nest at most {DEEPEST} deep")))
    } else {
        Ok(())
    }
}

impl Tree {
    pub(super) fn root(&self) -> Node<'_> {
        self.node(self.items[self.items.len() - 1])
    }

    fn node(&self, item: Item) -> Node<'_> {
        Node { tree: self, item }
    }

    /// Takes keys and values by turns, refuses repeated keys, and spreads merge keys (`<<`).
    fn add_entries(&mut self, items: &[Item], faults: &mut Faults) {
        let given = items.as_chunks::<2>().0;
        let name = |key: &Item| self.node(*key).text().filter(|name| *name != "<<");
        let is_new = |(at, [key, _]): (usize, &[Item; 2])| {
            name(key).is_some() && given[..at].iter().all(|[other, _]| name(other) != name(key))
        };
        if given.len() <= 8 && given.iter().enumerate().all(is_new) {
            return self.items.extend_from_slice(items);
        }
        let mut entries = Vec::with_capacity(items.len());
        let mut merged = Vec::new();
        let mut first_lines: HashMap<&str, u32> =
            HashMap::with_capacity_and_hasher(given.len(), Default::default());
        for [key, value] in given.iter().map(|entry| entry.map(|item| self.node(item))) {
            match key.text() {
                _ if key.plain() == Some("<<") && value.shape() == Shape::List => merged.extend(value.list()),
                _ if key.plain() == Some("<<") => merged.push(value),
                Some(name) => match first_lines.insert(name, key.item.line) {
                    Some(line) => faults
                        .push(key.fault(format!("{} is given twice, first on line {line}", quote(name)))),
                    None => entries.extend([key.item, value.item]),
                },
                None => faults.push(key.fault("a key must be a name")),
            }
        }
        for map in merged {
            if map.shape() != Shape::Map {
                faults.push(map.fault("`<<` takes a map or a list of maps"));
            }
            let more = map
                .map()
                .filter(|(key, _)| key.text().is_some_and(|name| first_lines.insert(name, 0).is_none()));
            entries.extend(more.flat_map(|(key, value)| [key.item, value.item]));
        }
        self.items.append(&mut entries);
    }
}

fn syntax_fault(text: &str, error: &granit_parser::ScanError) -> Error {
    let position = (error.marker().line() as u32, error.marker().col() as u32 + 1);
    match mistakes::cause_of_syntax_error(text, position) {
        Some((position, message)) => fault_at(position, message),
        None => {
            fault_at(position, format!("this is not valid YAML or JSON: {}", crate::printable(&error.info())))
        }
    }
}
