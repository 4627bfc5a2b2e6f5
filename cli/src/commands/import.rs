use std::io::{self, Read};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use clap::Subcommand;
use gacl_engine::Kind;

use super::export;
use crate::import::{casbin, phpgacl};
use crate::options::{self, Global};
use crate::output::{Outcome, count};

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
    },
}

impl Import {
    pub fn run(self, global: &Global) -> Outcome {
        let mut report = |text: String| note!("{text}");
        let (path, imported) = match self {
            Self::Phpgacl { dump, prefix } => {
                let input = Progress { input: options::open(&dump)?, bytes: 0, shown_at: Instant::now() };
                (dump, phpgacl::import(input, prefix.as_deref(), &mut report))
            }
            Self::Casbin { policy } => {
                let imported = casbin::import(&options::read(&policy)?, &mut report);
                (policy, imported)
            }
        };
        let policy = imported.map_err(|error| {
            anyhow!(error.lines().map(|line| format!("{}: {line}\n", path.display())).collect::<String>())
        })?;
        let sizes = [Kind::Subject, Kind::Action, Kind::Resource, Kind::Rule]
            .map(|kind| count(policy.count(kind), &kind.to_string()));
        note!("imported {}, groups included", sizes.join(", "));
        export::print(global, &policy)
    }
}

struct Progress<R> {
    input: R,
    bytes: usize,
    shown_at: Instant,
}

impl<R: Read> Read for Progress<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        self.bytes += len;
        if self.shown_at.elapsed() > Duration::from_secs(2) {
            self.shown_at = Instant::now();
            note!("read {} MB…", self.bytes / 1_000_000);
        }
        Ok(len)
    }
}
