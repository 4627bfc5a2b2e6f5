use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::Args;
use gacl_engine::Policy;
use serde_json::json;

use crate::options::Global;
use crate::output::{self, CommandResult, Tone};
use crate::source::{in_file, read_policy, read_policy_file};

#[derive(Args)]
pub struct Test {
    /// Policy files, or folders that hold .yaml, .yml and .json files
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Test this policy, instead of each file's own
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
}

impl Test {
    pub fn run(self, global: &Global) -> CommandResult {
        let given =
            self.policy.as_ref().or(global.file.as_ref()).map(|path| read_policy(path)).transpose()?;
        let mut files = Vec::new();
        for warning in given.iter().flat_map(Policy::warnings) {
            note!("warning: {warning}");
        }
        for path in &self.paths {
            gather(path, &mut files)?;
        }
        if files.is_empty() {
            bail!("there is no .yaml, .yml or .json file there");
        }
        let mut passed = 0;
        let mut failures = Vec::new();
        for path in files {
            let file = read_policy_file(&path)?;
            let policy =
                given.clone().map_or_else(|| file.policy(), Ok).map_err(|error| in_file(&path, &error))?;
            if given.is_none() {
                for warning in policy.warnings() {
                    note!("warning: {}: {warning}", path.display());
                }
            }
            for (line, warning) in file.misspellings_in_tests(&policy) {
                note!("warning: {}:{line}: {warning}", path.display());
            }
            for test in file.tests() {
                let Err(reason) = test.run(&policy) else {
                    passed += 1;
                    continue;
                };
                if !global.json {
                    output::line(
                        Some(Tone::Bad),
                        "FAIL",
                        &format!(" {}:{}: {test}: {reason}", path.display(), test.line()),
                    )?;
                }
                failures.push(json!({"file": path.to_string_lossy(), "line": test.line(), "check": test.to_string(), "reason": reason}));
            }
        }
        if passed == 0 && failures.is_empty() {
            anyhow::bail!("no file has any `tests`");
        }
        if global.json {
            output::json(&json!({"passed": passed, "failed": failures.len(), "failures": failures}))
        } else {
            say!("{passed} passed, {} failed", failures.len())
        }?;
        Ok(output::exit_code(failures.is_empty()))
    }
}

/// Inside a folder, hidden entries and links to folders are passed over.
fn gather(path: &Path, files: &mut Vec<PathBuf>) -> anyhow::Result<()> {
    if !path.is_dir() {
        files.push(path.to_owned());
        return Ok(());
    }
    let entries = path.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.with_context(|| format!("cannot read {}", path.display()))?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".")) {
        let path = entry.path();
        let is_policy = path.extension().is_some_and(|extension| {
            ["yaml", "yml", "json"].iter().any(|known| extension.eq_ignore_ascii_case(known))
        });
        if entry.file_type()?.is_dir() || (is_policy && !path.is_dir()) {
            gather(&path, files)?;
        }
    }
    Ok(())
}
