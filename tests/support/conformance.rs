//! The conformance data, which lies beside the checkout.

use std::path::{Path, PathBuf};

pub const POLICY_FOLDERS: [&str; 7] =
    ["agents", "level-2", "manuals", "phpgacl", "zend", "nearest", "deny-overrides"];
pub const CHECK_COUNT: usize = 75 + 3240 + 12_919 + 6225 + 137 + 2 * 4480 + 11_600 + 5600;

pub fn root() -> PathBuf {
    let candidates =
        Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().map(|folder| folder.join("shared/conformance"));
    candidates.take(3).find(|folder| folder.is_dir()).expect("../shared/conformance is missing")
}

pub fn files_in(folder: &str) -> Vec<PathBuf> {
    let mut files: Vec<_> =
        root().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

pub fn policy_files() -> Vec<PathBuf> {
    POLICY_FOLDERS.into_iter().flat_map(files_in).collect()
}
