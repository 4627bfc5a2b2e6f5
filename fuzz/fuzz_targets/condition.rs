//! Any text is refused as a condition, or is evaluated within its budget, and allows only without an error.

#![no_main]

use gacl_engine::{Check, Facts, Policy, Rule, WriteOptions};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let rule = Rule::allow("it", ["*"], ["*"]).on(["*"]).when(text);
    let Ok(written) = Policy::default().write([rule.into()], &WriteOptions::default()) else { return };
    let facts = Facts::default()
        .context("s", "añb 10.0.0.1 ".repeat(300))
        .context("l", vec![2.5; 3000])
        .context("n", -3)
        .context("big", u64::MAX)
        .subject_attribute("t", "9999-12-31T23:59:59Z");
    let decision = written.policy().check(Check::new("user:ana", "read").on("doc:1").with(&facts));
    assert!(decision.is_ok_and(|it| !(it.allowed && it.condition_error.is_some())));
});
