//! Conditions and expiry in checks.

use gacl_engine::{Check, Entity, Facts, Lookup, Rule, Timestamp};

use crate::{allows, assert_says, policy, try_write, write};

#[test]
fn a_missing_attribute_denies_under_an_allow_and_under_a_deny() {
    let policy = policy(
        "{strategy: deny-overrides, subjects: {ana: {attributes: {level: 3}}, ben: []}, rules: [
          {id: senior, allow: read, subjects: '*', when: subject.attributes.level > 2},
          {id: all, allow: edit, subjects: '*'},
          {id: junior, deny: edit, subjects: '*', when: subject.attributes.level <= 2}]}",
    );
    for (action, rule) in [("read", "senior"), ("edit", "junior")] {
        assert!(allows(&policy, ("ana", action)));
        let decision = policy.check(("ben", action)).unwrap();
        assert!(!decision.allowed);
        assert_eq!(&*decision.condition_error.unwrap(), format!("rule \"{rule}\": no key \"level\" in map"));
        assert!(allows(
            &policy,
            Check::new("ben", action).with(&Facts::default().subject_attribute("level", 9))
        ));
        assert!(!allows(
            &policy,
            Check::new("ana", action).with(&Facts::default().subject_attribute("level", 1))
        ));
    }
}

#[test]
fn a_group_whose_condition_fails_brings_its_denies_and_not_its_allows() {
    let policy = policy(
        "{subject_groups: {Maybe: {when: context.member}}, rules: [
          {allow: read, subjects: Maybe}, {allow: edit, subjects: '*'}, {deny: edit, subjects: Maybe}, {allow: other, subjects: '*'}]}",
    );
    let answers = |facts: &Facts| {
        ["read", "edit", "other"].map(|action| allows(&policy, Check::new("ana", action).with(facts)))
    };
    assert_eq!(answers(&Facts::default().context("member", true)), [true, false, true]);
    assert_eq!(answers(&Facts::default().context("member", false)), [false, true, true]);
    assert_eq!(answers(&Facts::default()), [false, false, true]);
    assert_eq!(policy.check(("ana", "other")).unwrap().condition_error, None);
}

#[test]
fn too_many_failed_group_conditions_deny() {
    let mut policy = policy("rules: [{allow: read, subjects: '*'}]");
    for index in 0..5 {
        assert!(allows(&policy, ("ana", "read")));
        policy = write(&policy, Entity::subject_group(format!("g{index}")).when("context.missing"));
        policy = write(&policy, Rule::allow("", ["read"], [format!("g{index}")]));
    }
    assert!(!allows(&policy, ("ana", "read")));
}

#[test]
fn a_rule_stops_matching_at_the_instant_it_expires() {
    let policy = policy("rules: [{allow: read, subjects: '*', expires: '2030-01-04T17:00:00+01:00'}]");
    let allowed_at =
        |time: &str| policy.check_at(("ana", "read"), time.parse::<Timestamp>().unwrap()).unwrap().allowed;
    assert!(allowed_at("2030-01-04T15:59:59.999999999Z") && !allowed_at("2030-01-04T16:00:00Z"));
}

#[test]
fn a_context_past_a_limit_is_refused() {
    let policy = policy("{}");
    let deep = (0..25).fold(serde_json::json!(1), |inner, _| serde_json::json!([inner]));
    for (value, expected) in [
        ("x".repeat(70_000).into(), "at most 65536 bytes"),
        (deep, "at most 20 deep"),
        (u64::MAX.into(), "give it as a string"),
    ] {
        assert_says(
            &policy.check(Check::new("a", "b").with(&Facts::default().context("key", value))).unwrap_err(),
            expected,
        );
    }
    assert_says(
        &try_write(&policy, Rule::allow("r", ["*"], ["*"]).when("nobody")).unwrap_err(),
        "put_rule.rule.when: in the condition at 1:1",
    );
}

#[test]
fn costly_conditions_end_a_batch_and_shorten_a_page() {
    let names: Vec<String> = (0..120).map(|index| format!("u{index}")).collect();
    let policy = policy(&format!(
        "{{subjects: [{}], rules: [{{allow: read, subjects: '*', when: context.text.matches('b') == false}}]}}",
        names.join(",")
    ));
    let facts = Facts::default().context("text", "a".repeat(60_000));
    assert_says(
        &policy.batch_check(&[Check::new("u1", "read").with(&facts); 400]).unwrap_err(),
        "steps in one batch",
    );

    let policy = write(&policy, Rule::allow("again", ["read"], ["*"]).when("!context.text.matches('c')"));
    let lookup = Lookup::who("read").with(facts);
    let first = policy.lookup(&lookup).unwrap();
    let second = policy.lookup(&lookup.page_token(first.next_page_token)).unwrap();
    assert!(first.names.len() < 120 && first.names.len() + second.names.len() == 120);
}
