use clap::Args;
use gacl_engine::{Lookup, Name, limits};
use serde_json::json;

use crate::options::{Asking, Global};
use crate::output::{self, CommandResult, DONE};
use crate::source::Source;

#[derive(Args)]
pub struct Who {
    action: String,
    resource: Option<String>,
    #[command(flatten)]
    narrowing: Narrowing,
}

#[derive(Args)]
pub struct What {
    subject: String,
    action: String,
    #[command(flatten)]
    narrowing: Narrowing,
}

#[derive(Args)]
pub struct Can {
    subject: String,
    resource: Option<String>,
    #[command(flatten)]
    narrowing: Narrowing,
}

#[derive(Args)]
struct Narrowing {
    /// Only names of this section
    #[arg(long)]
    section: Option<String>,
    /// List groups and roles too
    #[arg(long)]
    groups: bool,
    /// Filter these names, declared or not, instead of finding all
    #[arg(long, num_args = 1.., value_name = "NAME", conflicts_with = "section")]
    among: Vec<String>,
    #[command(flatten)]
    asking: Asking,
}

impl Who {
    pub async fn run(self, global: &Global) -> CommandResult {
        self.narrowing.run(global, Lookup::who(self.action), self.resource).await
    }
}

impl What {
    pub async fn run(self, global: &Global) -> CommandResult {
        self.narrowing.run(global, Lookup::what(self.subject, self.action), None).await
    }
}

impl Can {
    pub async fn run(self, global: &Global) -> CommandResult {
        self.narrowing.run(global, Lookup::can(self.subject), self.resource).await
    }
}

impl Narrowing {
    async fn run(self, global: &Global, lookup: Lookup, resource: Option<String>) -> CommandResult {
        let source = Source::open(global, self.asking.at_least)?;
        let mut lookup = lookup.page_size(limits::PAGE_ITEMS as u32).include_groups(self.groups);
        lookup.resource = resource.map(Name::from);
        lookup.section = self.section.map(Name::from);
        lookup.facts = self.asking.facts();
        let mut names = Vec::new();
        let mut wildcards = Vec::new();
        for chunk in self.among.iter().map(Name::from).collect::<Vec<_>>().chunks(limits::BATCH_CHECKS) {
            names.extend(source.filter(&lookup, chunk).await?);
        }
        while self.among.is_empty() {
            let page = source.lookup(&lookup).await?;
            names.extend(page.names);
            wildcards = page.wildcards;
            lookup.page_token = page.next_page_token;
            if lookup.page_token.is_empty() {
                break;
            }
        }
        if global.json {
            output::json(&json!({"names": names, "wildcards": wildcards}))?;
            return DONE;
        }
        for name in &names {
            say!("{name}")?;
        }
        output::flush()?;
        if !wildcards.is_empty() {
            note!("undeclared {}s can be allowed too, through {}", lookup.kind, wildcards.join(", "));
        }
        DONE
    }
}
