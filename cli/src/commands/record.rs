//! What the commands for entities, rules and sections share.

use anyhow::bail;
use clap::Args;
use gacl_engine::{Cascade, Delete, Key, Mutation, PutMode, Record};
use serde::Serialize;
use serde_json::Value;

use super::written;
use crate::options::{Global, Writing};
use crate::output::{self, CommandResult, DONE};
use crate::source::Source;

#[derive(Args)]
pub struct Adding {
    /// Replace the record if it exists, instead of failing
    #[arg(long)]
    upsert: bool,
    #[command(flatten)]
    pub writing: Writing,
}

impl Adding {
    pub fn mode(&self) -> PutMode {
        if self.upsert { PutMode::Upsert } else { PutMode::Create }
    }
}

/// The fields that never affect a decision.
#[derive(Args)]
pub struct Display {
    /// A name for display
    #[arg(long)]
    label: Option<String>,
    /// Its place in display order
    #[arg(long, allow_negative_numbers = true)]
    order: Option<i32>,
    /// Leave it out of lists, unless they ask for hidden ones
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    hidden: Option<bool>,
}

impl Display {
    pub fn fill(&self, label: &mut String, order: &mut i32, hidden: &mut bool) {
        if let Some(given) = &self.label {
            label.clone_from(given);
        }
        *order = self.order.unwrap_or(*order);
        *hidden = self.hidden.unwrap_or(*hidden);
    }
}

#[derive(Args)]
#[group(skip)]
pub struct Rename {
    pub name: String,
    new_name: String,
    #[command(flatten)]
    writing: Writing,
}

impl Rename {
    pub async fn run(&self, global: &Global, key: Key) -> CommandResult {
        let written =
            global.admin()?.write_with([Mutation::rename(key, &self.new_name)], self.writing.options()).await;
        let mut result = written.map_err(written::without_paths)?;
        // The old names are not what a reader would call deleted.
        if !global.json {
            result.deleted = Vec::new();
            result.deleted_count = 0;
        }
        written::show(global, &self.writing, &result)
    }
}

#[derive(Args)]
#[group(skip)]
pub struct Remove {
    pub name: String,
    /// Remove what refers to it too. The members of a group or a resource go to its parents
    #[arg(long)]
    cascade: bool,
    /// As --cascade, but remove all groups below a group as well
    #[arg(long)]
    subgroups: bool,
    /// For a resource: remove all that lies below it too. What also lies elsewhere only leaves it
    #[arg(long, conflicts_with = "subgroups")]
    recursive: bool,
    /// Succeed if it does not exist
    #[arg(long)]
    if_exists: bool,
    #[command(flatten)]
    writing: Writing,
}

impl Remove {
    pub async fn run(&self, global: &Global, key: Key) -> CommandResult {
        anyhow::ensure!(!self.subgroups || matches!(key, Key::Entity(..)), "only a group has --subgroups");
        let cascade = match (self.subgroups, self.cascade) {
            _ if self.recursive => Cascade::Subtree,
            (true, _) => Cascade::Subgroups,
            (_, true) => Cascade::References,
            _ => Cascade::Refuse,
        };
        written::write(
            global,
            &self.writing,
            [Delete::new(key).cascade(cascade).if_exists(self.if_exists).into()],
        )
        .await
    }
}

pub async fn get(global: &Global, key: &Key) -> CommandResult {
    let tagged = serde_json::to_value(Source::open(global, 0)?.get(key).await?)?;
    show_fields(global, tagged.as_object().and_then(|tagged| tagged.values().next()).unwrap_or(&Value::Null))
}

pub fn show_fields(global: &Global, fields: &Value) -> CommandResult {
    if global.json {
        output::json(fields)?;
        return DONE;
    }
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    for (field, value) in
        fields.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null() && **value != "")
    {
        let list = value.as_array().map(|items| items.iter().map(plain).collect::<Vec<_>>().join(", "));
        say!("{}", format!("{field}: {}", list.unwrap_or_else(|| plain(value))).trim_end())?;
    }
    DONE
}

pub fn show_list<T: Serialize>(global: &Global, items: &[T], line: impl Fn(&T) -> String) -> CommandResult {
    if global.json {
        output::json(&items)
    } else {
        for item in items {
            say!("{}", line(item))?;
        }
        Ok(())
    }?;
    DONE
}

/// Such as `Humans:Luke  "Luke Skywalker"  hidden`.
pub fn titled(name: &str, label: &str, hidden: bool) -> String {
    format!(
        "{name}{}{}",
        if label.is_empty() { String::new() } else { format!("  {label:?}") },
        if hidden { "  hidden" } else { "" }
    )
}

/// Reads, changes and writes back, starting over if anyone else writes in between.
pub async fn edit(
    global: &Global,
    writing: &Writing,
    key: &Key,
    change: impl Fn(Record) -> anyhow::Result<Vec<Mutation>>,
) -> CommandResult {
    const ATTEMPTS: usize = 20;
    let admin = global.admin()?;
    let options = writing.options();
    for _ in 0..ATTEMPTS {
        let (record, revision) = admin.get(key).await?;
        match admin
            .write_with(
                change(record)?,
                options.clone().expected_revision(options.expected_revision.unwrap_or(revision)),
            )
            .await
        {
            Err(gacl_client::Error::WrongRevision(_)) if options.expected_revision.is_none() => {}
            result => return written::show(global, writing, &result.map_err(written::without_paths)?),
        }
    }
    bail!(
        "the realm changed between reading and writing {ATTEMPTS} times over; replace the whole record with `add --upsert`"
    )
}

/// An empty text clears the field.
pub fn set_or_clear<T: From<String>>(field: &mut Option<T>, given: &Option<String>) {
    if let Some(text) = given {
        *field = (!text.is_empty()).then(|| text.clone().into());
    }
}
