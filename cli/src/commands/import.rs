use std::path::PathBuf;

use anyhow::anyhow;
use clap::Subcommand;
use gacl_engine::Kind;

use super::export;
use crate::import::{casbin, phpgacl};
use crate::options::{self, Global};
use crate::output::{CommandResult, count};
use crate::progress::{self, Step};

#[derive(Subcommand)]
pub enum Import {
    /// From a MySQL, MariaDB, PostgreSQL or SQLite dump that holds phpGACL's tables
    Phpgacl {
        /// The dump, gzipped or not, or - for standard input
        #[arg(default_value = "-")]
        dump: PathBuf,
        /// The tables' prefix, if there are several; DATABASE.PREFIX if several databases have it
        #[arg(long)]
        prefix: Option<String>,
    },
    /// From a Casbin policy of p, g and g2 lines
    Casbin {
        /// The CSV file, or - for standard input
        #[arg(default_value = "-")]
        policy: PathBuf,
        /// Its model. Without one, it must be plain: sub, obj, act, with g for subjects and g2 for objects
        #[arg(long, value_name = "CONF")]
        model: Option<PathBuf>,
        /// The one domain to import, if the model has domains
        #[arg(long, value_name = "NAME", requires = "model")]
        domain: Option<String>,
    },
}

impl Import {
    pub fn run(self, global: &Global) -> CommandResult {
        let mut report = |text: String| progress::around(|| note!("{text}"));
        let step = Step::start("importing");
        let (path, imported) = match self {
            Self::Phpgacl { dump, prefix } => {
                let input = step.reading(options::open(&dump)?);
                (dump, phpgacl::import(input, prefix.as_deref(), &mut report))
            }
            Self::Casbin { policy, model, domain } => {
                let read = |path: PathBuf| {
                    casbin::Model::parse(&options::read(&path)?)
                        .map_err(|error| anyhow!("{}: {error}", path.display()))
                };
                let model = model.map(read).transpose()?;
                let imported =
                    casbin::import(&options::read(&policy)?, model.as_ref(), domain.as_deref(), &mut report);
                (policy, imported)
            }
        };
        drop(step);
        let policy = imported.map_err(|error| {
            anyhow!(error.lines().map(|line| format!("{}: {line}\n", path.display())).collect::<String>())
        })?;
        let sizes = [Kind::Subject, Kind::Action, Kind::Resource, Kind::Rule]
            .map(|kind| count(policy.count(kind), &kind.to_string()));
        note!("imported {}, groups included", sizes.join(", "));
        export::print(global, &policy)
    }
}
