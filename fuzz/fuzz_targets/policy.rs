//! Any bytes are refused, or are a policy whose tests run and whose export reads back the same.

#![no_main]

use gacl_engine::{Policy, PolicyFile};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(file) = PolicyFile::parse(bytes) else { return };
    let Ok(policy) = file.policy() else { return };
    file.tests().iter().for_each(|test| drop(test.run(&policy)));
    let export = policy.to_yaml();
    assert_eq!(export.parse::<Policy>().map(|again| again.to_yaml()), Ok(export));
});
