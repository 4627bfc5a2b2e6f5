//! The policy file: YAML, or JSON, which is read as YAML.

mod export;
mod fields;
mod read;
mod test;
mod text;
mod tree;

pub use test::PolicyTest;
pub use text::decode_text;
pub(crate) use text::end_of;

use crate::{Document, Error, Policy, WriteOptions};

/// A policy file that has been read: a document to apply, and tests to run.
#[derive(Debug)]
pub struct PolicyFile {
    document: Document,
    tests: Vec<PolicyTest>,
    root: tree::Node,
    /// For each record, its key and value in the file.
    origins: Vec<read::Origin>,
}

impl PolicyFile {
    /// Reads UTF-8 or UTF-16. Each fault has its line and column.
    pub fn parse(bytes: impl AsRef<[u8]>) -> Result<Self, Error> {
        let text = decode_text(bytes.as_ref())?;
        export::require_whole(&text)?;
        read::read(tree::parse(&text)?)
    }

    /// What the file says, to be applied to a realm.
    pub fn document(&self) -> &Document {
        &self.document
    }

    /// The file's tests, one for each action.
    pub fn tests(&self) -> &[PolicyTest] {
        &self.tests
    }

    /// The file as a policy of its own, at revision 0.
    pub fn policy(&self) -> Result<Policy, Error> {
        let written = Policy::default().apply(self.document.clone(), &WriteOptions::default());
        Ok(Policy { revision: 0, ..written.map_err(|error| self.locate(error))?.after })
    }

    /// Adds lines and columns to an error that came from applying this file's document.
    pub fn locate(&self, error: Error) -> Error {
        let mut faults = error.faults().to_vec();
        for fault in &mut faults {
            fault.position = read::position_of(&fault.field, &self.root, &self.origins);
        }
        in_file_order(&error, faults)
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
