//! Any bytes are refused, or are a dump whose policy reads back the same.

#![no_main]

#[path = "../../cli/src/import/mod.rs"]
mod import;

use gacl_engine::Policy;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let imported =
        import::phpgacl::import(bytes, None, &mut drop).or_else(|_| import::casbin::import(bytes, &mut drop));
    if let Ok(export) = imported.map(|policy| policy.to_yaml()) {
        assert_eq!(export.parse::<Policy>().map(|again| again.to_yaml()), Ok(export));
    }
});
