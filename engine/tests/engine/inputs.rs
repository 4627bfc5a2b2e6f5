//! Ordinary inputs that are easy to misread.

use gacl_engine::{
    Check, Delete, Entity, Facts, Grant, Key, Kind, Mutation, PolicyFile, Rule, SettingsUpdate, Timestamp,
    WriteOptions, parse_time,
};
use serde_json::json;

use crate::{allows, assert_says, policy, try_write, write};

#[test]
fn a_number_in_json_is_a_number_however_it_is_spelt() {
    let attributes = |text: &str| json!(policy(text).entity(Kind::Subject, "a").unwrap().attributes);
    let in_json = r#"{"subjects": {"a": {"attributes": {"n": [99.50, 1e3, 2.0, -0, 1E2, "1.10"]}}}}"#;
    for text in [in_json, &format!("# A comment.\n {in_json}")] {
        assert_eq!(attributes(text), json!({"n": [99.5, 1000, 2, 0, 100, "1.10"]}));
    }
    assert_eq!(attributes("{subjects: {a: {attributes: {n: [1.10, 1e3]}}}}"), json!({"n": ["1.10", "1e3"]}));
    assert_says(
        &PolicyFile::parse(in_json.replace("1e3", "1e400")).unwrap_err(),
        "1:49: this number is too large",
    );
}

#[test]
fn comments_in_json_and_special_spaces_in_yaml_are_named() {
    for (text, expected) in [
        ("// Ours.\n{\"rules\": []}", "1:1: JSON has no comments"),
        ("{\n  // Ours.\n  \"rules\": []\n}", "2:3: JSON has no comments"),
        ("{\"subjects\": [\"http://a\", /* and */ \"b\"]}", "1:27: JSON has no comments"),
        ("{\"subjects\": {\"a\": {\"attributes\": {\"n\": 1 // one\n}}}}", "1:43: JSON has no comments"),
        ("strategy:\u{a0}zend\nrules: []", "1:10: this is a no-break or other special space (U+00A0)"),
        ("rules:\n- allow: x\n  subjects:\u{a0}a\n  note: b", "3:12: this is a no-break"),
        ("rules:\n-\u{a0}allow: x\n  subjects: a", "2:2: this is a no-break"),
    ] {
        assert_says(&PolicyFile::parse(text).unwrap_err(), expected);
    }
    assert!(policy("{\"subjects\": [\"a // b\"]}").entity(Kind::Subject, "a // b").is_some());
}

#[test]
fn a_malformed_passed_group_is_skipped_and_matches_no_wildcard() {
    let policy = policy(
        "{subject_groups: [Staff], rules: [{allow: read, subjects: Staff}, {allow: edit, subjects: 'team:*'}]}",
    );
    let long = "x".repeat(600);
    let facts = Facts::default().subject_groups(["Team: Chess", "", "*", "team:*", "a\n", &long, "Staff"]);
    let may = |action| allows(&policy, Check::new("ana", action).with(&facts));
    assert_eq!([may("read"), may("edit")], [true, false]);
}

#[test]
fn a_test_that_nearly_names_something_declared_draws_a_warning() {
    let file = PolicyFile::parse(
        "subject_groups: [Staff]\nsubjects: [user:ana]\nresources: [doc:1]\nrules: [{allow: delete, subjects: user:ana}]\ntests:
- {subject: user:ana, deny: [delte, delte]}
- {subject: user:anna, subject_groups: staff, deny: delete}
- {subject: user:stranger, resource: doc:9, deny: publish}",
    )
    .unwrap();
    let expected = [
        (6, r#"the action "delte" is not declared; did you mean "delete"?"#),
        (7, r#"the subject "user:anna" is not declared; did you mean "user:ana"?"#),
        (7, r#"the subject "staff" is not declared; did you mean "Staff"?"#),
    ];
    assert_eq!(
        file.misspellings_in_tests(&file.policy().unwrap()),
        expected.map(|(line, text)| (line, text.to_owned()))
    );
}

#[test]
fn a_time_may_have_a_space_before_its_zone_and_must_have_one() {
    for text in [
        "2030-01-01 17:00:00 +02:00",
        "2030-01-01 17:00:00 +0200",
        "2030-01-01 15:00:00 UTC",
        "2030-01-01T15:00Z",
    ] {
        assert_eq!(parse_time(text), "2030-01-01T15:00:00Z".parse().ok(), "{text}");
    }
    for text in ["2030-01-01 17:00:00", "2030-01-01", "2030-01-01 17:00:00 CET"] {
        assert_eq!(parse_time(text), None, "{text}");
    }
}

#[test]
fn an_end_in_the_past_draws_a_warning_when_it_is_given() {
    let mut policy = policy("{subject_groups: [Staff], subjects: [ana], resources: [doc], actions: [read]}");
    let past = Timestamp::UNIX_EPOCH;
    for (mutation, is_warned_of) in [
        (Mutation::join_until("ana", "Staff", past), true),
        (Mutation::Grant(Grant::new("ana", "read", "doc").expires(past)), true),
        (Rule::deny("ban", ["read"], ["ana"]).expires(past).into(), true),
        (Rule::deny("ban", ["read"], ["ana"]).expires(past).note("Over.").into(), false),
        (Mutation::join_until("ana", "Staff", Timestamp::from_second(99_000_000_000).unwrap()), false),
    ] {
        let written = policy.write([mutation], &WriteOptions::default()).unwrap();
        let warnings = written.result().warnings;
        assert_eq!(warnings.iter().any(|it| it.contains("which has passed")), is_warned_of, "{warnings:?}");
        policy = written.policy().clone();
    }
}

#[test]
fn a_realm_that_refuses_conflicts_lets_access_be_taken_away() {
    let strict = write(
        &policy(
            "{subject_groups: {A: [], B: [], Near: [A, B], Banned: [A, B]}, resources: [doc], roles: {editor: [read, edit]},
              subjects: {ana: [A, B], ben: [Near, A, B], cy: [Banned, A, B]}, rules: [
              {id: a, allow: [read, edit], subjects: A, resources: doc},
              {id: b, deny: [read, edit], subjects: B, resources: doc},
              {id: near, allow: editor, subjects: Near, resources: doc},
              {id: grant-ana, allow: editor, subjects: ana, resources: doc},
              {id: no-print, deny: print, subjects: A, resources: doc},
              {id: banned, deny: print, subjects: Banned, resources: doc},
              {id: print, allow: print, subjects: B, resources: doc}]}",
        ),
        SettingsUpdate::default().refuse_conflicts(true),
    );
    // Each lays bare the conflict between `a` and `b`, which the deny wins.
    for (mutation, subject) in [
        (Mutation::Revoke(Grant::new("ana", "read", "doc")), "ana"),
        (Delete::new(Key::Rule("near".into())).into(), "ben"),
        (Mutation::leave(Kind::Subject, "ben", "Near"), "ben"),
    ] {
        assert!(allows(&strict, (subject, "read", "doc")));
        assert!(!allows(&write(&strict, mutation), (subject, "read", "doc")));
    }
    let shared = write(
        &policy(
            "{subject_groups: {A: [], B: []}, subjects: {ana: [A, B]}, resource_groups: {all: [], shared: []},
              resources: {doc: [all, shared]}, roles: {editor: [read, edit]}, rules: [
              {id: a, allow: read, subjects: A, resources: all},
              {id: b, deny: read, subjects: B, resources: all},
              {id: share, allow: editor, subjects: ana, resources: shared}]}",
        ),
        SettingsUpdate::default().refuse_conflicts(true),
    );
    assert!(allows(&shared, ("ana", "read", "doc")));
    for mutation in
        [Mutation::leave(Kind::Resource, "doc", "shared"), Entity::role("editor", ["edit"]).into()]
    {
        assert!(!allows(&write(&shared, mutation), ("ana", "read", "doc")));
    }
    assert_says(
        &try_write(&strict, Mutation::leave(Kind::Subject, "cy", "Banned")).unwrap_err(),
        "brings one about",
    );
}

#[test]
fn a_revoke_needs_no_whole_search_for_conflicts() {
    let mut mutations: Vec<Mutation> = vec![Rule::deny("ban", ["read"], ["Staff"]).on(["top"]).into()];
    mutations.insert(0, Entity::resource("folder").in_groups(["top"]).into());
    for number in 0..4000 {
        let (user, doc) = (format!("u{number}"), format!("d{number}"));
        mutations.insert(0, Entity::subject(&user).in_groups(["Staff"]).into());
        mutations.push(Entity::resource(&doc).in_groups(["folder"]).into());
        mutations.push(Rule::allow(&doc, ["*"], [user]).on([&doc]).into());
    }
    mutations.push(Mutation::Grant(Grant::new("Staff", "read", "folder")));
    let open = policy("{}").write(mutations, &WriteOptions::default().create_missing(true)).unwrap();
    let strict = write(open.policy(), SettingsUpdate::default().refuse_conflicts(true));
    let revoked = write(&strict, Mutation::Revoke(Grant::new("Staff", "read", "folder")));
    assert!(allows(&strict, ("u1", "read", "d2")) && !allows(&revoked, ("u1", "read", "d2")));
    assert_says(
        &try_write(&revoked, Mutation::Grant(Grant::new("Staff", "read", "folder"))).unwrap_err(),
        "reaches too far",
    );
}
