use clap::{Args, Subcommand};
use gacl_engine::{Key, Kind, Name, PutSection, Record, Section, SectionQuery};

use super::record::{self, Adding, Display, Remove, Rename};
use super::written;
use crate::options::{Global, Writing};
use crate::output::CommandResult;
use crate::source::{Source, all_pages};

const KINDS: &str = "subject, action, resource or rule";

#[derive(Subcommand)]
pub enum SectionCommand {
    /// Declare a section
    Add {
        #[arg(help = KINDS)]
        kind: Kind,
        name: String,
        #[command(flatten)]
        fields: Fields,
        #[command(flatten)]
        adding: Adding,
    },
    /// Show a section
    Get {
        #[arg(help = KINDS)]
        kind: Kind,
        name: String,
    },
    /// Change some of a section's fields
    Edit {
        #[arg(help = KINDS)]
        kind: Kind,
        name: String,
        #[command(flatten)]
        fields: Fields,
        #[command(flatten)]
        writing: Writing,
    },
    /// Rename a section, and every name in it
    Rename {
        #[arg(help = KINDS)]
        kind: Kind,
        #[command(flatten)]
        rename: Rename,
    },
    /// Delete a section; with --cascade, all that is in it too
    #[command(visible_alias = "delete")]
    Remove {
        #[arg(help = KINDS)]
        kind: Kind,
        #[command(flatten)]
        remove: Remove,
    },
    /// List sections, in display order
    List {
        #[arg(help = KINDS)]
        kind: Kind,
        /// Only those whose name or label holds this text
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        /// Hidden ones too
        #[arg(long)]
        include_hidden: bool,
    },
}

#[derive(Args)]
pub struct Fields {
    #[command(flatten)]
    display: Display,
    /// For resources: the only actions that can be allowed on them, or '*' for any
    #[arg(long, num_args = 0.., value_name = "ACTION")]
    actions: Option<Vec<String>>,
    /// For resources: what the owner of a new one is granted, or '*' for everything
    #[arg(long, num_args = 0.., value_name = "ACTION")]
    owner_actions: Option<Vec<String>>,
    /// For subjects: they are all agents, such as API keys
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    agents: Option<bool>,
}

impl SectionCommand {
    pub async fn run(self, global: &Global) -> CommandResult {
        match self {
            Self::Add { kind, name, fields, adding } => {
                written::write(
                    global,
                    &adding.writing,
                    [PutSection::new(fields.over(Section::new(kind, name)), adding.mode()).into()],
                )
                .await
            }
            Self::Get { kind, name } => record::get(global, &Key::Section(kind, name.into())).await,
            Self::Edit { kind, name, fields, writing } => {
                let change = |record| {
                    if let Record::Section(section) = record {
                        vec![fields.over(section).into()]
                    } else {
                        Vec::new()
                    }
                };
                record::edit(global, &writing, &Key::Section(kind, name.into()), |record| Ok(change(record)))
                    .await
            }
            Self::Rename { kind, rename } => {
                rename.run(global, Key::Section(kind, Name::from(&rename.name))).await
            }
            Self::Remove { kind, remove } => {
                remove.run(global, Key::Section(kind, Name::from(&remove.name))).await
            }
            Self::List { kind, search, include_hidden } => {
                let source = Source::open(global, 0)?;
                let mut query = SectionQuery::new(kind);
                query.search = search.unwrap_or_default();
                query.include_hidden = include_hidden;
                let sections = all_pages(None, async |token| {
                    source.list_sections(&query.clone().page_token(token)).await
                })
                .await?;
                record::show_list(global, &sections, |section| {
                    record::titled(&section.name, &section.label, section.hidden)
                })
            }
        }
    }
}

impl Fields {
    fn over(&self, mut section: Section) -> Section {
        self.display.fill(&mut section.label, &mut section.order, &mut section.hidden);
        for (list, given) in
            [(&mut section.actions, &self.actions), (&mut section.owner_actions, &self.owner_actions)]
        {
            if let Some(given) = given {
                *list = (given != &["*"]).then(|| given.iter().map(Name::from).collect());
            }
        }
        section.agents = self.agents.unwrap_or(section.agents);
        section
    }
}
