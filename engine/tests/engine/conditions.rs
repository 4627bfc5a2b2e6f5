//! Conditions and expiry in checks.

use gacl_engine::{Check, Entity, Facts, Lookup, Policy, Rule, Timestamp, WriteOptions};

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
    for (value, expected) in [("x".repeat(70_000).into(), "at most 65536 bytes"), (deep, "at most 20 deep")] {
        assert_says(
            &policy.check(Check::new("a", "b").with(&Facts::default().context("key", value))).unwrap_err(),
            expected,
        );
    }
    let mut stored = gacl_engine::Entity::subject("a");
    stored.attributes.insert("id".into(), serde_json::json!([u64::MAX]));
    assert_says(&try_write(&policy, stored).unwrap_err(), "give it as a string");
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

#[test]
#[ignore = "needs ../shared/conformance"]
fn the_cel_conformance_cases_hold() {
    let cases = std::fs::read_to_string(crate::support::conformance::root().join("cel/cases.jsonl")).unwrap();
    let mut misses = Vec::new();
    for case in cases.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()) {
        let rule = Rule::allow("it", ["*"], ["*"]).when(case["when"].as_str().unwrap());
        let mut facts = Facts::default();
        facts.context = case["context"].as_object().cloned().unwrap_or_default();
        let decision = Policy::default()
            .write([rule.into()], &WriteOptions::default())
            .and_then(|it| it.policy().check(Check::new("a", "b").with(&facts)));
        let found = decision.as_ref().ok().filter(|it| it.condition_error.is_none()).map(|it| it.allowed);
        if found != (case["expect"] != "error").then_some(true) {
            misses.push(format!("{}: {decision:?}", case["when"]));
        }
    }
    assert_eq!((cases.lines().count(), misses), (670, Vec::new()));
}

#[test]
fn groups_are_those_at_any_depth_passed_or_by_condition() {
    let policy: Policy = "
subject_groups: {All: [], Sales: [All], Legal: [], Night: {groups: [Legal], when: context.late}, Past: []}
subjects: {ana: [Sales, {group: Past, expires: 2001-01-01T00:00:00Z}]}
resource_groups: {Legal: []}
rules:
- {allow: list, subjects: '*', when: \"subject.groups == context.expected\"}
- {allow: read, subjects: '*', resources: '*', when: 'sets.intersects(subject.groups, resource.groups)'}
- {allow: rest, subjects: '*', when: \"!('Night' in subject.groups)\"}"
        .parse()
        .unwrap();
    assert_eq!(policy.feature_level(), 2);
    let allows = |action, resource: Option<&str>, facts: Facts| {
        policy.check(Check::new("ana", action).on(resource).with(&facts)).unwrap().allowed
    };
    let late = |late: bool| Facts::default().context("late", late);
    assert!(allows("list", None, late(false).context("expected", ["All", "Sales"])));
    assert!(allows("list", None, late(true).context("expected", ["All", "Legal", "Night", "Sales"])));
    assert!(allows(
        "list",
        None,
        late(false).subject_groups(["Legal", "Unknown"]).context("expected", ["All", "Legal", "Sales"])
    ));
    assert_eq!(
        [true, false].map(|is_late| allows("read", Some("doc"), late(is_late).resource_groups(["Legal"]))),
        [true, false]
    );
    assert_eq!(
        [late(false), late(true), Facts::default()].map(|facts| allows("rest", None, facts)),
        [true, false, false]
    );
    crate::assert_says(
        &"subject_groups: {A: {when: \"'B' in subject.groups\"}}".parse::<Policy>().unwrap_err(),
        "cannot read groups",
    );
    assert_eq!("subject_groups: {A: {when: 'dyn(true)'}}".parse::<Policy>().unwrap().feature_level(), 2);
}

#[test]
fn a_name_with_a_star_is_never_declared_by_the_way() {
    let create = WriteOptions::default().create_missing(true);
    for (action, resource) in [("store:Delete*", "doc"), ("repo:admin:*", "doc"), ("read", "page:/premium/*")]
    {
        let file = format!(
            "resources: [doc]\nrules: [{{deny: '{action}', subjects: '*', resources: '{resource}'}}]"
        );
        let document = gacl_engine::PolicyFile::parse(&file).unwrap().to_document();
        let rule = Rule::deny("r", [action], ["*"]).on([resource]);
        for error in [
            file.parse::<Policy>().unwrap_err(),
            Policy::default().apply(document, &create).unwrap_err(),
            Policy::default().write([rule.into()], &create).unwrap_err(),
        ] {
            crate::assert_says(&error, "use a role, a parent or a condition with startsWith");
        }
    }
    assert!("roles: {danger: ['store:Delete*']}".parse::<Policy>().is_err());
    let written = Policy::default()
        .write([gacl_engine::Entity::action("a*").into(), Rule::allow("r", ["a*"], ["*"]).into()], &create)
        .unwrap();
    crate::assert_says(
        &written.result().warnings[0],
        "in the rule \"r\", the `*` in \"a*\" matches only itself",
    );
    assert_eq!(
        ["a*", "ab"].map(|action| written.policy().check(("x", action)).unwrap().allowed),
        [true, false]
    );
}
