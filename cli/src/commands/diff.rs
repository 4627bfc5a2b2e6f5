use std::path::PathBuf;

use clap::Args;
use gacl_engine::{Effort, Policy, Record};

use crate::options::Global;
use crate::output::{self, CommandResult, DONE, Tone};
use crate::source::{Source, read_policy};

#[derive(Args)]
pub struct Diff {
    /// The old side: a policy file, `live`, or a revision's number
    #[arg(value_name = "A", value_parser = side)]
    from: Side,
    /// The new side
    #[arg(value_name = "B", value_parser = side, default_value = "live")]
    to: Side,
    /// List everything, however long the search takes
    #[arg(long)]
    all: bool,
}

#[derive(Clone)]
enum Side {
    File(PathBuf),
    /// `None` is the live realm.
    Revision(Option<u64>),
}

fn side(text: &str) -> Result<Side, std::convert::Infallible> {
    Ok(match text.parse() {
        Ok(revision) => Side::Revision(Some(revision)),
        Err(_) if text == "live" => Side::Revision(None),
        Err(_) => Side::File(text.into()),
    })
}

impl Side {
    async fn policy(&self, global: &Global) -> anyhow::Result<Policy> {
        match self {
            Self::File(path) => read_policy(path),
            Self::Revision(None) => Ok(Source::open(global, 0)?.policy().await?),
            Self::Revision(revision) => Ok(global.admin()?.export(*revision).await?),
        }
    }
}

impl Diff {
    pub async fn run(self, global: &Global) -> CommandResult {
        let diff = match (&self.from, &self.to) {
            (Side::Revision(from), Side::Revision(to)) if !self.all => {
                global.admin()?.diff_revisions(*from, *to).await?
            }
            (from, to) => {
                from.policy(global).await?.towards(&to.policy(global).await?)?.diff(effort(self.all))
            }
        };
        if global.json { output::json(&diff) } else { show(&diff) }?;
        DONE
    }
}

pub fn effort(all: bool) -> Effort {
    if all { Effort::UNBOUNDED } else { Effort::THOROUGH }
}

pub fn show(diff: &gacl_engine::Diff) -> std::io::Result<()> {
    if diff.record_count == 0 {
        return say!("no difference");
    }
    let mut has_conditions = false;
    for change in &diff.records {
        let tone = if change.before.is_some() == change.after.is_some() {
            Some(Tone::Warning)
        } else {
            Tone::of(change.after.is_some())
        };
        output::line(tone, &change.to_string(), "")?;
        has_conditions |= change.before.iter().chain(&change.after).any(|record| match record {
            Record::Rule(rule) => rule.when.is_some(),
            Record::Entity(entity) => entity.when.is_some(),
            _ => false,
        });
    }
    if diff.record_count > diff.records.len() as u64 {
        say!("… and {}", output::count(diff.record_count - diff.records.len() as u64, "more record"))?;
    }
    say!("")?;
    for change in &diff.access {
        output::line(Tone::of(change.gained), &change.to_string(), "")?;
    }
    if has_conditions {
        say!("conditions were evaluated without a context, so checks that send one may differ too")?;
    }
    match (diff.is_complete, diff.access.is_empty()) {
        (false, _) => {
            say!("the search was cut short, so more may gain or lose; `gacl diff --all` has no bound")
        }
        (true, true) => say!("nobody gains or loses access"),
        (true, false) => Ok(()),
    }
}
