//! The rows of phpGACL's tables, picked out from among all of an application's.

use std::collections::BTreeMap;

/// Each table's name after the prefix, with its columns in phpGACL's own order. Longer names come
/// first, since one can end in another.
const SCHEMAS: [(&str, &[&str]); 17] = [
    ("groups_aro_map", &["group_id", "aro_id"]),
    ("groups_axo_map", &["group_id", "axo_id"]),
    ("aro_groups_map", &["acl_id", "group_id"]),
    ("axo_groups_map", &["acl_id", "group_id"]),
    ("acl_sections", SECTION),
    ("aco_sections", SECTION),
    ("aro_sections", SECTION),
    ("axo_sections", SECTION),
    ("aro_groups", GROUP),
    ("axo_groups", GROUP),
    ("aco_map", MAP),
    ("aro_map", MAP),
    ("axo_map", MAP),
    ("acl", &["id", "section_value", "allow", "enabled", "return_value", "note", "updated_date"]),
    ("aco", OBJECT),
    ("aro", OBJECT),
    ("axo", OBJECT),
];
const SECTION: &[&str] = &["id", "value", "order_value", "name", "hidden"];
const GROUP: &[&str] = &["id", "parent_id", "lft", "rgt", "name", "value"];
const MAP: &[&str] = &["acl_id", "section_value", "value"];
const OBJECT: &[&str] = &["id", "section_value", "value", "order_value", "name", "hidden"];

/// Columns that never affect a decision, and that old or patched schemas lack.
fn is_optional(table: &str, column: &str) -> bool {
    ["order_value", "name", "hidden", "note", "return_value"].contains(&column)
        || (table.ends_with("_groups") && column == "value")
        || (table == "acl" && column == "section_value")
}

/// A database or schema, and a prefix.
type Set = (String, String);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableId {
    set: Set,
    name: &'static str,
    schema: &'static [&'static str],
}

#[derive(Default)]
pub struct Table {
    /// As created; otherwise phpGACL's order is assumed.
    pub columns: Option<Vec<String>>,
    pub is_case_sensitive: bool,
    rows: Vec<Row>,
    /// Held back until it is known that this table is the one wanted.
    pub fault: Option<String>,
}

pub struct Row {
    pub line: u64,
    schema: &'static [&'static str],
    values: Vec<String>,
    replaces: bool,
}

impl Row {
    /// NULL reads as empty.
    pub fn text(&self, column: &str) -> &str {
        self.schema.iter().position(|known| *known == column).map_or("", |at| &self.values[at])
    }

    pub fn number(&self, column: &str) -> Result<i64, String> {
        match self.text(column).trim() {
            "" | "f" | "false" => Ok(0),
            "t" | "true" => Ok(1),
            text => text
                .parse()
                .map_err(|_| format!("line {}: {column} is {text:?}, which is not a number", self.line)),
        }
    }
}

impl TableId {
    /// `None` for a table that cannot be phpGACL's, or lacks the wanted prefix.
    pub fn of(database: &str, table: &str, wanted: Option<&str>) -> Option<Self> {
        let table = table.to_lowercase();
        let is_wanted = |prefix: &str| {
            wanted.is_none_or(|wanted| {
                wanted.eq_ignore_ascii_case(prefix)
                    || wanted.eq_ignore_ascii_case(&format!("{database}.{prefix}"))
            })
        };
        SCHEMAS.into_iter().find_map(|(name, schema)| {
            let prefix = table.strip_suffix(name).filter(|prefix| is_wanted(prefix))?;
            Some(Self { set: (database.to_owned(), prefix.to_owned()), name, schema })
        })
    }

    /// Where each of phpGACL's columns is among these, or the one that is missing.
    pub fn layout(&self, columns: Option<&[String]>) -> Result<Layout, String> {
        let Some(columns) = columns else {
            return Ok(Layout {
                positions: (0..self.schema.len()).map(Some).collect(),
                width: self.schema.len(),
                replaces: false,
            });
        };
        let position =
            |known: &&str| match columns.iter().position(|column| column.eq_ignore_ascii_case(known)) {
                None if !is_optional(self.name, known) => {
                    Err(format!("the table {}{} has no column {known}", self.set.1, self.name))
                }
                position => Ok(position),
            };
        Ok(Layout {
            positions: self.schema.iter().map(position).collect::<Result<_, _>>()?,
            width: columns.len(),
            replaces: false,
        })
    }
}

pub struct Layout {
    positions: Vec<Option<usize>>,
    width: usize,
    /// Whether a row takes the place of an earlier one with its id.
    pub replaces: bool,
}

#[derive(Default)]
pub struct Gathered {
    pub tables: BTreeMap<TableId, Table>,
    pub has_latin1: bool,
}

impl Gathered {
    pub fn table(&mut self, id: &TableId) -> &mut Table {
        self.tables.entry(id.clone()).or_default()
    }

    pub fn push(
        &mut self,
        id: &TableId,
        layout: &Layout,
        line: u64,
        values: &[Vec<u8>],
    ) -> Result<(), String> {
        if values.len() != layout.width {
            return Err(format!(
                "line {line}: a row has {} values, and its table has {} columns",
                values.len(),
                layout.width
            ));
        }
        let mut decode = |bytes: &[u8]| {
            std::str::from_utf8(bytes).map(str::to_owned).unwrap_or_else(|_| {
                self.has_latin1 = true;
                bytes.iter().copied().map(latin1).collect()
            })
        };
        let values = layout
            .positions
            .iter()
            .map(|position| position.map(|at| decode(&values[at])).unwrap_or_default());
        let row = Row { line, schema: id.schema, values: values.collect(), replaces: layout.replaces };
        self.table(id).rows.push(row);
        Ok(())
    }

    pub fn clear(&mut self, id: &TableId) {
        self.table(id).rows.clear();
    }

    /// The one set of phpGACL's tables.
    pub fn choose(self, ignores_case: bool) -> Result<Tables, String> {
        const LEAST_TABLES: usize = 4;
        let mut sets: BTreeMap<Set, BTreeMap<&str, Table>> = BTreeMap::new();
        for (id, table) in self.tables {
            sets.entry(id.set).or_default().insert(id.name, table);
        }
        sets.retain(|_, tables| {
            tables.len() >= LEAST_TABLES || tables.get("aco_map").is_some_and(|table| !table.rows.is_empty())
        });
        if sets.len() > 1 {
            let is_repeated = |prefix: &String| sets.keys().filter(|(_, other)| other == prefix).count() > 1;
            let names = sets.keys().map(|(database, prefix)| {
                if is_repeated(prefix) { format!("'{database}.{prefix}'") } else { format!("'{prefix}'") }
            });
            return Err(format!(
                "the dump has several sets of phpGACL tables; choose one with --prefix: {}",
                names.collect::<Vec<_>>().join(", ")
            ));
        }
        let ((_, prefix), mut tables) =
            sets.pop_first().ok_or("the dump has no phpGACL tables, or none with that prefix")?;
        let missing =
            SCHEMAS.iter().filter(|(name, _)| !name.ends_with("_sections") && !tables.contains_key(name));
        let missing: Vec<String> = missing.map(|(name, _)| format!("{prefix}{name}")).collect();
        if !missing.is_empty() {
            return Err(format!(
                "the dump is cut short or lacks these tables, without which answers could differ: {}",
                missing.join(", ")
            ));
        }
        if let Some(fault) = tables.values_mut().find_map(|table| table.fault.take()) {
            return Err(fault);
        }
        // An installer's schema comes with a few sections, and perhaps a root group.
        if ["acl", "aco", "aro", "axo"]
            .iter()
            .all(|name| tables.get(name).is_none_or(|table| table.rows.is_empty()))
        {
            return Err(
                "phpGACL's tables are all empty of rules and objects; was the dump made without data?"
                    .to_owned(),
            );
        }
        Ok(Tables {
            ignores_case: ignores_case
                && !["aco_map", "aro_map", "axo_map"].iter().any(|name| tables[name].is_case_sensitive),
            tables,
        })
    }
}

/// MySQL's latin1 is Windows-1252.
fn latin1(byte: u8) -> char {
    let high = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    byte.checked_sub(0x80).and_then(|at| high.chars().nth(at.into())).unwrap_or(byte.into())
}

pub struct Tables {
    tables: BTreeMap<&'static str, Table>,
    /// Whether the database matched names in any letter case, and without trailing spaces.
    pub ignores_case: bool,
}

impl Tables {
    pub fn has(&self, table: &str) -> bool {
        self.tables.contains_key(table)
    }

    pub fn rows(&self, table: &str) -> &[Row] {
        self.tables.get(table).map_or(&[], |table| &table.rows)
    }

    /// Rows by id. Only REPLACE settles which of two rows with one id counts.
    pub fn by_id(&self, table: &str) -> Result<BTreeMap<i64, &Row>, String> {
        let mut rows = BTreeMap::new();
        for row in self.rows(table) {
            let id = row.number("id")?;
            if let Some(earlier) =
                rows.insert(id, row).filter(|earlier| !row.replaces && earlier.values != row.values)
            {
                return Err(format!(
                    "line {}: the table {table} has a different row with the id {id} on line {}; load the file, and dump that",
                    row.line, earlier.line
                ));
            }
        }
        Ok(rows)
    }
}
