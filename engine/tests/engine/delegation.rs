//! Owners, grants, and writes made as a subject.

use gacl_engine::{
    Entity, Error, ErrorKind, Grant, GrantRestriction, Kind, Mutation, Policy, PutEntity, PutMode, Rule,
    SettingsUpdate, WriteOptions,
};

use crate::{allows, assert_says, policy, try_write, write};

const DOCS: &str = "
resource_sections: {note: {actions: [read, edit, create], owner_actions: [read]}}
subject_groups: {Staff: []}
subjects: {ana: [Staff], ben: [Staff], eve: []}
resource_groups: [Shared, Secret]
resources: {doc:old: [Shared]}
actions: [read, edit, create, delete, grant, grant_read]
rules:
  - {id: create, allow: create, subjects: Staff, resources: ['doc:*', 'note:*', Shared]}
  - {id: shared, allow: [grant, read], subjects: ana, resources: Shared}
";

fn owned(name: &str, owner: &str) -> PutEntity {
    PutEntity::new(Entity::resource(name), PutMode::Upsert).owner(owner)
}

fn write_as(policy: &Policy, actor: &str, mutation: impl Into<Mutation>) -> Result<Policy, Error> {
    Ok(policy.write([mutation.into()], &WriteOptions::default().acting_as(actor))?.policy().clone())
}

fn allowed_actions(policy: &Policy, subject: &str, resource: &str) -> Vec<&'static str> {
    ["read", "edit", "delete", "grant"]
        .into_iter()
        .filter(|action| allows(policy, (subject, *action, resource)))
        .collect()
}

#[test]
fn an_owner_shares_a_document_and_the_receiver_cannot_pass_it_on() {
    let created = write_as(&policy(DOCS), "ana", owned("doc:plan", "ana")).unwrap();
    assert_eq!(allowed_actions(&created, "ana", "doc:plan"), ["read", "edit", "delete", "grant"]);
    let shared =
        write_as(&created, "ana", Mutation::Grant(Grant::new("ben", "read, edit", "doc:plan"))).unwrap();
    assert_eq!(allowed_actions(&shared, "ben", "doc:plan"), ["read", "edit"]);
    let error = write_as(&shared, "ben", Mutation::Grant(Grant::new("eve", "read", "doc:plan"))).unwrap_err();
    assert_says(&error, r#""ben" needs the action "grant" on "doc:plan""#);
}

#[test]
fn a_section_bounds_its_owners_and_its_grants() {
    let created = write(&policy(DOCS), owned("note:1", "ana"));
    assert_eq!(allowed_actions(&created, "ana", "note:1"), ["read"]);
    assert_says(
        &try_write(&created, Mutation::Grant(Grant::new("ben", "delete", "note:1"))).unwrap_err(),
        "not a possible action",
    );
    assert_eq!(
        allowed_actions(&write(&created, Rule::allow("all", ["*"], ["eve"]).on(["*"])), "eve", "note:1"),
        ["read", "edit"]
    );
}

#[test]
fn grant_and_revoke_are_idempotent_and_expand_expressions() {
    let grant = Mutation::Grant(Grant::new("eve", "* - create, delete", "doc:old"));
    let granted = write(&policy(DOCS), grant.clone());
    assert_eq!(allowed_actions(&granted, "eve", "doc:old"), ["read", "edit", "grant"]);
    assert_eq!(write(&granted, grant).revision(), granted.revision());
    assert!(!allows(&write(&granted, Entity::action("later")), ("eve", "later", "doc:old")));

    let revoke = Mutation::Revoke(Grant::new("eve", "*", "doc:old"));
    let revoked = write(&granted, revoke.clone());
    assert_eq!(revoked.to_yaml(), policy(DOCS).to_yaml());
    assert_eq!(write(&revoked, revoke).revision(), revoked.revision());
    assert_says(
        &try_write(&granted, Mutation::Grant(Grant::new("eve", "* - delte", "doc:old"))).unwrap_err(),
        "did you mean \"delete\"",
    );
}

#[test]
fn a_revoke_narrows_an_owner_and_says_when_access_remains() {
    let created = write(
        &policy(DOCS),
        PutEntity::new(Entity::resource("doc:new").in_groups(["Shared"]), PutMode::Create).owner("ana"),
    );
    let written = created
        .write([Mutation::Revoke(Grant::new("ana", "read, delete", "doc:new"))], &WriteOptions::default())
        .unwrap();
    assert_eq!(allowed_actions(written.policy(), "ana", "doc:new"), ["read", "edit", "grant"]);
    let [narrowed, remaining] = &written.result().warnings[..] else { panic!() };
    assert_says(narrowed, "now stands for the declared actions only");
    assert_eq!(remaining, r#""ana" may still "read" on "doc:new", by rule "shared""#);
}

#[test]
fn the_specific_restriction_needs_a_right_for_each_action() {
    let strict =
        write(&policy(DOCS), SettingsUpdate::default().grant_restriction(GrantRestriction::Specific));
    let strict = write(&strict, Mutation::Grant(Grant::new("ana", "grant_read", "doc:old")));
    for change in [Mutation::Grant, Mutation::Revoke] {
        assert!(write_as(&strict, "ana", change(Grant::new("ben", "read", "doc:old"))).is_ok());
        for actions in ["edit", "*", "grant"] {
            assert_eq!(
                write_as(&strict, "ana", change(Grant::new("ben", actions, "doc:old"))).unwrap_err().kind(),
                ErrorKind::PermissionDenied
            );
        }
    }
}

#[test]
fn a_subject_can_reach_no_further() {
    let docs = policy(DOCS);
    let in_secret = PutEntity::new(Entity::resource("doc:new").in_groups(["Secret"]), PutMode::Create);
    let with_attributes =
        Entity::resource("doc:new").attributes([("approved".to_owned(), true.into())].into_iter().collect());
    let forbidden: [Mutation; 11] = [
        Mutation::Grant(Grant::new("ben", "read", "Secret")),
        Mutation::Grant(Grant::new("ben", "read", "doc:*")),
        Mutation::Grant(Grant::new("*", "read", "doc:old")),
        owned("secret:1", "ana").into(),
        owned("doc:new", "ben").into(),
        in_secret.into(),
        with_attributes.into(),
        Entity::resource_group("doc:group").when("true").into(),
        Mutation::join(Kind::Resource, "Secret", "Shared"),
        Rule::allow("mine", ["read"], ["ana"]).on(["doc:old"]).into(),
        SettingsUpdate::default().guest("ana").into(),
    ];
    for mutation in forbidden {
        assert_eq!(
            write_as(&docs, "ana", mutation.clone()).unwrap_err().kind(),
            ErrorKind::PermissionDenied,
            "{mutation:?}"
        );
    }
    assert_eq!(write_as(&docs, "ben", owned("doc:old", "ben")).unwrap_err().kind(), ErrorKind::AlreadyExists);
    for options in [
        WriteOptions::default().acting_as("ana").create_missing(true),
        WriteOptions::default().acting_as("*"),
    ] {
        assert!(docs.write([owned("doc:new", "ana").into()], &options).is_err());
    }
    assert!(docs.apply(docs.to_document(), &WriteOptions::default().acting_as("ana")).is_err());
}

fn warnings(policy: &Policy, mutation: Mutation) -> String {
    policy.write([mutation], &WriteOptions::default()).unwrap().result().warnings.join("\n")
}

#[test]
fn a_revoke_never_allows_what_was_denied() {
    for strategy in ["nearest", "zend", "phpgacl", "deny-overrides"] {
        for denied in ["*", "delete"] {
            let (base, ban) = (
                policy(&format!("strategy: {strategy}{DOCS}")),
                Rule::deny("ban", [denied], ["eve"]).on(["doc:1"]),
            );
            let banned = write(&write(&base, owned("doc:1", "eve")), ban);
            let revoked = write(&banned, Mutation::Revoke(Grant::new("eve", "read", "doc:1")));
            let mut expected = allowed_actions(&banned, "eve", "doc:1");
            expected.retain(|action| *action != "read");
            assert_eq!(allowed_actions(&revoked, "eve", "doc:1"), expected, "{strategy}, {denied}");
        }
    }
}

#[test]
fn granting_one_action_does_not_lift_another_over_a_deny() {
    let grant = |action| Mutation::Grant(Grant::new("eve", action, "doc:old"));
    let banned =
        write(&write(&policy(DOCS), grant("edit")), Rule::deny("ban", ["edit"], ["eve"]).on(["doc:old"]));
    assert_eq!(allowed_actions(&write(&banned, grant("read")), "eve", "doc:old"), ["read"]);
    assert_says(&warnings(&banned, grant("edit")), r#"still denied "edit" on "doc:old", by rule "ban""#);
}

#[test]
fn a_revoke_takes_restricted_grants_too_and_tells_of_conditional_access() {
    let revoke = || Mutation::Revoke(Grant::new("eve", "read", "doc:old"));
    let with =
        |id| write(&policy(DOCS), Rule::allow(id, ["read"], ["eve"]).on(["doc:old"]).when("context.vpn"));
    assert!(write(&with("grant-1"), revoke()).rule("grant-1").is_none());
    assert_says(&warnings(&with("vpn"), revoke()), r#"by rule "vpn", when its condition holds"#);
}

#[test]
fn a_group_cannot_act() {
    assert_says(&write_as(&policy(DOCS), "Staff", owned("doc:1", "Staff")).unwrap_err(), "not as a group");
}

#[test]
fn a_misspelt_exclusion_is_refused_even_where_names_may_be_declared() {
    for expression in ["* - delte", "* - admn:*"] {
        let grant = Mutation::Grant(Grant::new("ben", expression, "doc:old"));
        let error = policy(DOCS).write([grant], &WriteOptions::default().create_missing(true)).unwrap_err();
        assert_says(&error, "is to be left out, but is no declared action");
    }
}
