use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use clap::Subcommand;
use gacl_server::{Scope, TokenEntry};
use serde_json::json;

use super::record;
use crate::options::Global;
use crate::output::{self, CommandResult, DONE};

#[derive(Subcommand)]
pub enum TokenCommand {
    /// Make a token, add its hash to the file, and print the token once
    Add {
        /// The name that the history and the logs will know it by
        name: String,
        /// check, read, delegate or admin; several with commas between
        #[arg(long, required = true, value_delimiter = ',')]
        scopes: Vec<Scope>,
        /// The realms that it is for, or '*' for all [default: the one of --realm]
        #[arg(long, value_delimiter = ',')]
        realms: Vec<String>,
        /// The tokens file, which is created if need be
        #[arg(long, env = "GACL_TOKENS", value_name = "FILE")]
        tokens: PathBuf,
    },
    /// List the file's entries
    List {
        /// The tokens file
        #[arg(long, env = "GACL_TOKENS", value_name = "FILE")]
        tokens: PathBuf,
    },
    /// Remove a token, which also ends its open streams
    #[command(visible_alias = "delete")]
    Remove {
        name: String,
        /// The tokens file
        #[arg(long, env = "GACL_TOKENS", value_name = "FILE")]
        tokens: PathBuf,
    },
}

impl TokenCommand {
    pub fn run(self, global: &Global) -> CommandResult {
        match self {
            Self::Add { name, scopes, realms, tokens } => {
                let realms = if realms.is_empty() { vec![global.realm.clone()] } else { realms };
                let (token, entry) =
                    TokenEntry::generate(&name, &scopes, &realms).map_err(|error| anyhow!(error))?;
                change(&tokens, true, |text| {
                    if line_of(&name, text).is_some() {
                        bail!("it already has a token named {name}");
                    }
                    Ok(format!(
                        "{text}{}{entry}\n",
                        if text.is_empty() || text.ends_with('\n') { "" } else { "\n" }
                    ))
                })?;
                note!(
                    "added {name} to {}, for {}; the token is shown only now",
                    tokens.display(),
                    realms.join(", ")
                );
                if global.json {
                    output::json(&json!({"name": name, "token": token}))
                } else {
                    say!("{token}")
                }?;
                DONE
            }
            Self::List { tokens } => list(global, &tokens),
            Self::Remove { name, tokens } => {
                change(&tokens, false, |text| {
                    line_of(&name, text).with_context(|| format!("it has no token named {name}"))?;
                    Ok(text.split_inclusive('\n').filter(|line| line_of(&name, line).is_none()).collect())
                })?;
                if global.json { output::json(&json!({"removed": name})) } else { say!("removed {name}") }?;
                DONE
            }
        }
    }
}

fn line_of(name: &str, text: &str) -> Option<usize> {
    TokenEntry::parse_file(text)
        .find(|(_, entry)| entry.as_ref().is_ok_and(|entry| entry.name() == name))
        .map(|(line, _)| line)
}

fn list(global: &Global, path: &Path) -> CommandResult {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut entries = Vec::new();
    for (line, entry) in TokenEntry::parse_file(&text) {
        let entry = entry.map_err(|error| anyhow!("{}:{line}: {error}", path.display()))?;
        let scopes: Vec<String> = entry.scopes().iter().map(Scope::to_string).collect();
        entries.push(Listed { name: entry.name().to_owned(), scopes, realms: entry.realms().to_vec() });
    }
    record::show_list(global, &entries, |entry| {
        format!("{}  {} in {}", entry.name, entry.scopes.join(", "), entry.realms.join(", "))
    })
}

#[derive(serde::Serialize)]
struct Listed {
    name: String,
    scopes: Vec<String>,
    realms: Vec<String>,
}

/// In place and under a lock, which keeps the file's owner and mode, and lets no other change be lost.
fn change(
    path: &Path,
    creates: bool,
    edit: impl FnOnce(&str) -> anyhow::Result<String>,
) -> anyhow::Result<()> {
    let attempt = || {
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.read(true).write(true).create(creates).open(path)?;
        file.lock()?;
        let text = edit(&io::read_to_string(&file)?)?;
        io::Seek::rewind(&mut file)?;
        file.write_all(text.as_bytes())?;
        file.set_len(text.len() as u64)?;
        anyhow::Ok(file.sync_all()?)
    };
    attempt().with_context(|| format!("cannot change {}", path.display()))
}
