//! Any bytes are refused, or are a dump whose policy reads back the same.

#![no_main]

#[path = "../../cli/src/import/mod.rs"]
mod import;

use gacl_engine::Policy;

/// A policy, and after a NUL its model, and after another its domain.
fn casbin(bytes: &[u8]) -> Result<Policy, String> {
    let mut parts = bytes.split(|byte| *byte == 0);
    let policy = parts.next().unwrap_or_default();
    let model = parts.next().map(import::casbin::Model::parse).transpose()?;
    let domain = parts.next().map(String::from_utf8_lossy);
    import::casbin::import(policy, model.as_ref(), domain.as_deref(), &mut drop)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let imported = import::phpgacl::import(bytes, None, &mut drop).or_else(|_| casbin(bytes));
    if let Ok(export) = imported.map(|policy| policy.to_yaml()) {
        assert_eq!(export.parse::<Policy>().map(|again| again.to_yaml()), Ok(export));
    }
});
