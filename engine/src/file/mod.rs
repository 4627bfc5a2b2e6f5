//! The policy file: YAML, or JSON, which is read as YAML.
//!
//! `tree` parses text into values that know their positions, `read` turns those into the records of a
//! [`PolicyFile`], and `test` runs its tests. `export` is the way back: applying an export gives an equal policy.

pub(crate) mod export;
mod fields;
mod mistakes;
mod read;
mod test;
mod text;
mod tree;

use std::ops::ControlFlow;
use std::sync::OnceLock;

pub use test::PolicyTest;
pub use text::decode_text;

use crate::base::error::Faults;
use crate::policy::RECORDS_AT_ONCE;
use crate::write::apply;
use crate::{Document, Error, Policy, Record};

/// A policy file that has been read: a document to apply, and tests to run.
#[derive(Debug)]
pub struct PolicyFile {
    tree: tree::Tree,
    /// The document without its records, which take many times the tree's memory.
    head: Document,
    document: OnceLock<Document>,
    tests: Vec<PolicyTest>,
}

impl PolicyFile {
    /// Reads UTF-8 or UTF-16. Each fault has its line and column.
    pub fn parse(bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        let text = decode_text(bytes.as_ref())?;
        export::require_whole(&text)?;
        let tree = tree::parse(&text)?;
        let mut faults = Faults::default();
        let root = tree.root();
        let head = read::head(root, &mut faults);
        let _ = read::records(root, &mut faults, |_, _| ControlFlow::Continue(()));
        read::refuse_repeated_ids(root, &mut faults);
        let tests = root.get("tests").map(|tests| test::read_tests(tests, &mut faults)).unwrap_or_default();
        faults.finish().map_err(|error| in_file_order(&error, error.faults().to_vec()))?;
        Ok(Self { tree, head, document: OnceLock::new(), tests })
    }

    /// What the file says, to be applied to a realm.
    pub fn document(&self) -> &Document {
        self.document.get_or_init(|| self.to_document())
    }

    /// As [`document`](Self::document), without keeping a copy.
    pub fn to_document(&self) -> Document {
        Document { records: self.collect(|record, _| record), ..self.head.clone() }
    }

    /// The file's tests, one for each action.
    pub fn tests(&self) -> &[PolicyTest] {
        &self.tests
    }

    /// The names in its tests that a policy does not declare, and that are nearly ones that it does. A
    /// misspelt name is denied everything, so its test of a deny would pass. Each comes with its line.
    #[doc(hidden)]
    pub fn misspellings_in_tests(&self, policy: &Policy) -> Vec<(u32, String)> {
        test::misspellings(&self.tests, policy)
    }

    /// The file as a policy of its own, at revision 0.
    pub fn policy(&self) -> Result<Policy, Error> {
        let policy = apply::from_records(&self.head, |visit| {
            let mut first = 0;
            let mut some = Vec::with_capacity(RECORDS_AT_ONCE);
            let _ = read::records(self.tree.root(), &mut Faults::default(), |record, _| {
                if some.len() == RECORDS_AT_ONCE {
                    let flow = visit(first, &mut some);
                    first += some.len();
                    some.clear();
                    flow?;
                }
                some.push(record);
                ControlFlow::Continue(())
            });
            let _ = visit(first, &mut some);
        });
        policy.map_err(|error| self.locate(error))
    }

    /// Adds lines and columns to an error that came from applying this file's document.
    pub fn locate(&self, error: Error) -> Error {
        let mut faults = error.faults().to_vec();
        let origins = self.collect(|_, origin| origin);
        for fault in &mut faults {
            fault.position = read::position_of(&fault.field, self.tree.root(), &origins);
        }
        in_file_order(&error, faults)
    }

    fn collect<'a, T>(&'a self, keep: impl Fn(Record, read::Origin<'a>) -> T) -> Vec<T> {
        let mut kept = Vec::new();
        let _ = read::records(self.tree.root(), &mut Faults::default(), |record, origin| {
            kept.push(keep(record, origin));
            ControlFlow::Continue(())
        });
        kept
    }
}

fn in_file_order(error: &Error, mut faults: Vec<crate::Fault>) -> Error {
    faults.sort_by_key(|fault| fault.position);
    Error::from_faults(error.kind(), faults)
}

impl std::str::FromStr for Policy {
    type Err = Error;

    /// Reads a policy file.
    fn from_str(text: &str) -> Result<Self, Error> {
        PolicyFile::parse(text)?.policy()
    }
}
