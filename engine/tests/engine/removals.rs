//! Deletes and revokes that mean what people expect, and the warnings of what a write lifts.

use gacl_engine::{
    Cascade, Delete, Effort, Entity, Grant, Key, Kind, Mutation, Policy, Rule, Timestamp, WriteOptions,
};

use crate::{allows, assert_says, policy, try_write, write};

const TRACKER: &str = "
strategy: deny-overrides
roles: {triage: [read, label], reporter: [read, export]}
subject_groups: {Admins: [], Banned: []}
subjects: {ana: [Admins], ana-laptop: [ana], bo: [Banned]}
resources: {org: [], other: [], project: [org], issue:1: [project], issue:2: [project, other]}
rules:
  - {id: admins, allow: '*', subjects: Admins, resources: '*'}
  - {id: banned, deny: export, subjects: Banned, resources: other}
  - {id: grant-1, allow: [triage, reporter], subjects: bo, resources: project}
  - {id: grant-2, allow: '*', subjects: bo, resources: issue:1}
  - {id: grant-3, deny: label, subjects: bo, resources: issue:1}
  - {id: grant-4, allow: read, subjects: bo, resources: other}
";

fn delete(kind: Kind, name: &str) -> Delete {
    Delete::new(Key::Entity(kind, name.into()))
}

fn rule_ids(policy: &Policy) -> Vec<String> {
    policy.list_rules(&Default::default()).unwrap().items.iter().map(|rule| rule.id.to_string()).collect()
}

fn warnings(policy: &Policy, mutation: impl Into<Mutation>) -> String {
    let written = policy.write([mutation.into()], &WriteOptions::default()).unwrap();
    written.result_with_conflicts(Effort::REPLY).warnings.join("\n")
}

#[test]
fn the_members_of_a_deleted_user_keep_nothing_of_it() {
    let tracker = policy(TRACKER);
    assert_says(&try_write(&tracker, delete(Kind::Subject, "ana")).unwrap_err(), "keep nothing of it");
    assert_says(&try_write(&tracker, delete(Kind::Subject, "Admins")).unwrap_err(), "go to its parents");
    assert!(allows(&tracker, ("ana-laptop", "read", "org")));
    assert!(!allows(
        &write(&tracker, delete(Kind::Subject, "ana").cascade(Cascade::References)),
        ("ana-laptop", "read", "org")
    ));
}

#[test]
fn a_subtree_goes_with_its_grants_and_what_lies_elsewhere_only_leaves() {
    let after = write(&policy(TRACKER), delete(Kind::Resource, "org").cascade(Cascade::Subtree));
    assert_eq!(after.count(Kind::Resource), 2);
    assert_eq!(after.entity(Kind::Resource, "issue:2").unwrap().groups, ["other"]);
    assert_eq!(rule_ids(&after), ["admins", "banned", "grant-4"]);
    assert_says(
        &try_write(&after, delete(Kind::Subject, "Admins").cascade(Cascade::Subtree)).unwrap_err(),
        "only a resource",
    );
}

#[test]
fn a_revoke_below_takes_every_allow_there_and_leaves_the_denies() {
    let revoke = |subject| Mutation::Revoke(Grant::new(subject, "", "org").below(true));
    assert_eq!(rule_ids(&write(&policy(TRACKER), revoke("bo"))), ["admins", "banned", "grant-3", "grant-4"]);
    assert_says(&try_write(&policy(TRACKER), revoke("bob")).unwrap_err(), "there is no subject");
}

#[test]
fn an_exact_revoke_leaves_an_overlapping_role_whole() {
    let after = write(&policy(TRACKER), Mutation::Revoke(Grant::new("bo", "triage", "project").exact(true)));
    assert_eq!(after.rule("grant-1").unwrap().actions, ["reporter"]);
}

#[test]
fn a_write_says_which_deny_no_longer_reaches_whom() {
    let tracker = policy(TRACKER);
    let cases: [(Mutation, &str); 5] = [
        (Mutation::leave(Kind::Subject, "bo", "Banned"), r#"subject "bo""#),
        (delete(Kind::Subject, "Banned").cascade(Cascade::References).into(), r#"subject "bo""#),
        (Mutation::rename(Key::Entity(Kind::Subject, "bo".into()), "bob"), r#"subject "bo""#),
        (Mutation::move_to(Kind::Resource, "issue:2", ["project"]), r#"resource "issue:2""#),
        (delete(Kind::Resource, "other").cascade(Cascade::References).into(), "resource"),
    ];
    for (mutation, whom) in cases {
        assert_says(
            &warnings(&tracker, mutation),
            &format!(r#"the deny "banned" no longer reaches the {whom}"#),
        );
    }
    assert_eq!(warnings(&tracker, Mutation::move_to(Kind::Resource, "issue:2", ["other"])), "");
    assert_eq!(warnings(&tracker, Mutation::rename(Key::Entity(Kind::Subject, "Banned".into()), "Out")), "");
}

#[test]
fn a_write_says_that_it_turns_a_standing_conflict() {
    let torn = policy(
        "{subject_groups: [A, B], subjects: {ana: [A, B]}, rules: [{id: a, allow: read, subjects: A}, {id: b, deny: read, subjects: B}]}",
    );
    assert_says(
        &warnings(&torn, Rule::allow("a", ["read"], ["A"]).note("tidied")),
        "a conflict now goes the other way: read for ana",
    );
    assert_eq!(warnings(&torn, Rule::deny("b", ["read"], ["B"]).note("tidied")), "");
}

#[test]
fn an_ended_membership_blocks_nothing_and_goes_at_the_next_write() {
    let mut cy = Entity::subject("cy").in_groups((0..50).map(|number| format!("Shift{number}")));
    cy.expiries = cy.groups.iter().map(|group| (group.clone(), Timestamp::UNIX_EPOCH)).collect();
    let options = WriteOptions::default().create_missing(true);
    let tracker = policy(TRACKER).write([cy.into()], &options).unwrap().policy().clone();
    let groups_of_cy = |policy: &Policy| policy.entity(Kind::Subject, "cy").unwrap().groups;
    assert_eq!(groups_of_cy(&tracker).len(), 50);
    assert_eq!(groups_of_cy(&write(&tracker, Mutation::join(Kind::Subject, "cy", "Admins"))), ["Admins"]);
    assert!(groups_of_cy(&write(&tracker, delete(Kind::Subject, "Shift7"))).is_empty());
    assert!(groups_of_cy(&write(&tracker, Mutation::join(Kind::Subject, "bo", "cy"))).is_empty());
}
