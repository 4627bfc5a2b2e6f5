use clap::{ArgGroup, Args, Subcommand};
use gacl_engine::{EditRule, Effect, Key, Mutation, Name, PutRule, Record, Rule, RuleQuery, Timestamp};

use super::record::{self, Adding, Remove, Rename};
use super::written;
use crate::options::{self, Global, Writing};
use crate::output::CommandResult;
use crate::source::{Source, all_pages};

#[derive(Subcommand)]
pub enum RuleCommand {
    /// Add a rule, as the newest
    Add(Add),
    /// Show a rule
    Get { id: String },
    /// Change part of a rule, which makes it the newest
    Edit(Edit),
    /// Let a rule match again
    Enable(Switch),
    /// Keep a rule from matching
    Disable(Switch),
    /// Change a rule's id
    Rename(Rename),
    /// Delete a rule
    #[command(visible_alias = "delete")]
    Remove(Remove),
    /// List and search rules, oldest first
    List(List),
}

#[derive(Args)]
#[command(group(ArgGroup::new("actions").required(true)))]
pub struct Add {
    /// Left out, an id is derived from what the rule says
    id: Option<String>,
    /// The actions to allow
    #[arg(long, num_args = 1.., value_name = "ACTION", group = "actions")]
    allow: Vec<String>,
    /// The actions to deny
    #[arg(long, num_args = 1.., value_name = "ACTION", group = "actions")]
    deny: Vec<String>,
    /// Subjects, groups and wildcards
    #[arg(long, num_args = 1.., value_name = "SUBJECT", required = true)]
    to: Vec<String>,
    /// Resources, groups and wildcards
    #[arg(long, num_args = 1.., value_name = "RESOURCE")]
    on: Vec<String>,
    /// Add it disabled
    #[arg(long)]
    disabled: bool,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    adding: Adding,
}

#[derive(Args)]
pub struct Edit {
    id: String,
    /// List another subject; repeat for several
    #[arg(long, value_name = "NAME")]
    add_subject: Vec<String>,
    /// Stop listing a subject. A rule that loses its last is deleted
    #[arg(long, value_name = "NAME")]
    remove_subject: Vec<String>,
    /// List another action
    #[arg(long, value_name = "NAME")]
    add_action: Vec<String>,
    /// Stop listing an action
    #[arg(long, value_name = "NAME")]
    remove_action: Vec<String>,
    /// List another resource
    #[arg(long, value_name = "NAME")]
    add_resource: Vec<String>,
    /// Stop listing a resource
    #[arg(long, value_name = "NAME")]
    remove_resource: Vec<String>,
    /// allow or deny
    #[arg(long)]
    effect: Option<Effect>,
    /// Remove its expiry
    #[arg(long, conflicts_with = "expires")]
    never_expires: bool,
    #[command(flatten)]
    fields: Fields,
    #[command(flatten)]
    writing: Writing,
}

#[derive(Args, Default, PartialEq)]
struct Fields {
    /// Hold only while the one subject is directly in this group. '' removes it, as for the others
    #[arg(long, value_name = "GROUP")]
    via: Option<String>,
    /// A condition
    #[arg(long, value_name = "CEL")]
    when: Option<String>,
    /// When it stops matching: a time with its zone, or a duration from now
    #[arg(long, value_name = "TIME", value_parser = options::instant)]
    expires: Option<Timestamp>,
    /// Returned with its decisions
    #[arg(long)]
    value: Option<String>,
    /// A remark for administrators
    #[arg(long)]
    note: Option<String>,
    /// The section to file it under
    #[arg(long)]
    section: Option<String>,
}

#[derive(Args)]
pub struct Switch {
    id: String,
    #[command(flatten)]
    writing: Writing,
}

#[derive(Args)]
pub struct List {
    /// Only those that list this subject, group or wildcard
    #[arg(long)]
    subject: Option<String>,
    /// Only those that list this action or wildcard
    #[arg(long)]
    action: Option<String>,
    /// Only those that list this resource, group or wildcard
    #[arg(long)]
    resource: Option<String>,
    /// Also those that list a group or a wildcard above these names
    #[arg(long)]
    inherited: bool,
    /// Only those filed under this section
    #[arg(long)]
    section: Option<String>,
    /// Only those that return this value
    #[arg(long)]
    value: Option<String>,
    /// Only those whose id or note holds this text
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// allow or deny
    #[arg(long)]
    effect: Option<Effect>,
    /// Only enabled ones, or with =false only disabled ones
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    enabled: Option<bool>,
    /// Show at most this many
    #[arg(long)]
    limit: Option<usize>,
}

impl RuleCommand {
    pub async fn run(self, global: &Global) -> CommandResult {
        match self {
            Self::Add(add) => add.run(global).await,
            Self::Get { id } => record::get(global, &Key::Rule(id.into())).await,
            Self::Edit(edit) => edit.run(global).await,
            Self::Enable(Switch { id, writing }) => {
                written::write(global, &writing, [EditRule::new(id).enabled(true).into()]).await
            }
            Self::Disable(Switch { id, writing }) => {
                written::write(global, &writing, [EditRule::new(id).enabled(false).into()]).await
            }
            Self::Rename(rename) => rename.run(global, Key::Rule(Name::from(&rename.name))).await,
            Self::Remove(remove) => remove.run(global, Key::Rule(Name::from(&remove.name))).await,
            Self::List(list) => list.run(global).await,
        }
    }
}

impl Add {
    async fn run(self, global: &Global) -> CommandResult {
        let id = self.id.unwrap_or_default();
        let rule = if self.allow.is_empty() {
            Rule::deny(id, self.deny, self.to)
        } else {
            Rule::allow(id, self.allow, self.to)
        };
        let mut rule = self.fields.over(rule.on(self.on));
        rule.enabled = !self.disabled;
        written::write(global, &self.adding.writing, [PutRule::new(rule, self.adding.mode()).into()]).await
    }
}

impl Edit {
    async fn run(self, global: &Global) -> CommandResult {
        let lists =
            EditRule::new(&self.id).add_subjects(&self.add_subject).remove_subjects(&self.remove_subject);
        let lists = lists.add_actions(&self.add_action).remove_actions(&self.remove_action);
        let lists =
            Mutation::from(lists.add_resources(&self.add_resource).remove_resources(&self.remove_resource));
        if self.fields == Fields::default() && self.effect.is_none() && !self.never_expires {
            return written::write(global, &self.writing, [lists]).await;
        }
        let change = |record| {
            let Record::Rule(rule) = record else { return Vec::new() };
            let mut rule = self.fields.over(rule);
            // The server sets it, and a retry with a request id must send the same.
            rule.sequence = 0;
            rule.effect = self.effect.unwrap_or(rule.effect);
            rule.expires = rule.expires.filter(|_| !self.never_expires);
            // Each step must leave a sound rule, and one with `via` has a single subject.
            if rule.via.is_some()
                && self.add_subject.is_empty()
                && rule.subjects.len() > self.remove_subject.len()
            {
                rule.subjects
                    .retain(|subject| !self.remove_subject.iter().any(|removed| removed == subject.as_str()));
            }
            vec![rule.into(), lists.clone()]
        };
        record::edit(global, &self.writing, &Key::Rule(Name::from(&self.id)), |record| Ok(change(record)))
            .await
    }
}

impl Fields {
    fn over(&self, mut rule: Rule) -> Rule {
        record::set_or_clear(&mut rule.via, &self.via);
        record::set_or_clear(&mut rule.when, &self.when);
        record::set_or_clear(&mut rule.value, &self.value);
        record::set_or_clear(&mut rule.section, &self.section);
        rule.note = self.note.clone().unwrap_or(rule.note);
        rule.expires = self.expires.or(rule.expires);
        rule
    }
}

impl List {
    async fn run(self, global: &Global) -> CommandResult {
        let source = Source::open(global, 0)?;
        let mut query = RuleQuery::default().inherited(self.inherited).page_size(u32::MAX);
        [query.subject, query.action, query.resource, query.section] =
            [self.subject, self.action, self.resource, self.section].map(|name| name.map(Name::from));
        query.value = self.value;
        query.search = self.search.unwrap_or_default();
        query.effect = self.effect;
        query.enabled = self.enabled;
        let rules =
            all_pages(self.limit, async |token| source.list_rules(&query.clone().page_token(token)).await)
                .await?;
        record::show_list(global, &rules, |rule| {
            let value = rule.value.as_ref().map(|value| format!(" → {value:?}")).unwrap_or_default();
            format!(
                "{}: {rule}{value}{}{}",
                rule.id,
                if rule.note.is_empty() { "" } else { "  # " },
                rule.note
            )
        })
    }
}
