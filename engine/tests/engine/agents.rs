//! Agents, and the delegated writes that used to give access away.

use gacl_engine::{
    Agent, Cascade, Check, Delete, Entity, Error, Facts, Grant, GrantRestriction, Key, Kind, Lookup,
    Mutation, Policy, PutEntity, PutMode, Rule, Section, SettingsUpdate, Timestamp, WriteOptions,
};

use crate::{allows, assert_says, policy, try_write, write};

const KEYS: &str = "
strategy: deny-overrides
actions: [read, write, create, grant, delete, manage]
roles: {viewer: [read]}
subject_sections: {key: {agents: true}}
subject_groups: {Admins: {managers: [Admins]}, Suspended: []}
subjects:
  user:ana: [Admins]
  user:bo: [Admins, Suspended]
  user:eve: []
  key:all: {for: user:ana}
  key:ci: {for: user:ana, actions: [viewer, create], resources: [project:x]}
resources: {project:x: [], project:y: [], doc:1: [project:x], doc:2: [project:y]}
rules:
  - {id: admins, allow: '*', subjects: Admins, resources: '*'}
  - {id: public, allow: read, subjects: '*', resources: doc:2}
  - {id: suspended, deny: '*', subjects: Suspended, resources: '*'}
  - {id: own, deny: write, subjects: Admins, resources: 'doc:*', when: 'context.author != subject.name'}
";

fn write_as(policy: &Policy, actor: &str, mutation: impl Into<Mutation>) -> Result<Policy, Error> {
    Ok(policy.write([mutation.into()], &WriteOptions::default().acting_as(actor))?.policy().clone())
}

fn key(name: &str, agent: Agent) -> Entity {
    Entity::subject(name).agent(agent)
}

fn delete(kind: Kind, name: &str) -> Delete {
    Delete::new(Key::Entity(kind, name.into()))
}

#[test]
fn an_agent_is_its_principal_within_its_scope() {
    let keys = policy(KEYS);
    assert!(allows(&keys, ("key:ci", "read", "doc:1")));
    for check in
        [("key:ci", "delete", "doc:1"), ("key:ci", "read", "doc:2"), ("key:unknown", "read", "doc:2")]
    {
        assert!(!allows(&keys, check), "{check:?}");
    }
    for (author, is_allowed) in [("user:ana", true), ("key:all", false)] {
        let facts = Facts::default().context("author", author);
        assert_eq!(allows(&keys, Check::new("key:all", "write").on("doc:1").with(&facts)), is_allowed);
    }
    assert_eq!(
        keys.lookup(&Lookup::who("read").on("doc:1")).unwrap().names,
        ["key:all", "key:ci", "user:ana"]
    );
    assert_says(&keys.explain(("key:ci", "read", "doc:2")).unwrap().summary, "resource is outside the scope");
    assert_eq!((keys.feature_level(), policy(&keys.to_yaml()).digest()), (3, keys.digest()));
}

#[test]
fn what_an_agent_cannot_be_is_refused_by_name() {
    let keys = policy(KEYS);
    let cases: [(Mutation, &str); 14] = [
        (
            key("key:new", Agent::new("Admins")).into(),
            r#""key:new" cannot act for "Admins", which is a group"#,
        ),
        (key("key:new", Agent::new("key:ci")).into(), "which is an agent itself"),
        (key("key:new", Agent::new("user:nobody")).into(), "is not declared"),
        (key("user:new", Agent::new("user:ana")).into(), "must be in a section that has `agents: true`"),
        (key("key:new", Agent::new("user:ana").with_actions([""; 0])).into(), "list of actions is empty"),
        (key("key:ci", Agent::new("user:eve")).into(), "that never changes"),
        (Entity::subject("key:ci").into(), "must be declared as an agent"),
        (Mutation::join(Kind::Subject, "key:ci", "Admins"), "cannot be in a group"),
        (Mutation::join(Kind::Subject, "user:eve", "key:ci"), "cannot have members"),
        (Entity::subject_group("Team").managers(["key:ci"]).into(), "cannot manage a group"),
        (SettingsUpdate::default().guest("key:ci").into(), "cannot be the guest"),
        (Mutation::Grant(Grant::new("key:ci", "write", "doc:1")), "would give it nothing"),
        (Section::new(Kind::Subject, "key").into(), "must be in a section"),
        (Mutation::rename(Key::Entity(Kind::Subject, "key:ci".into()), "user:ci"), "must be in a section"),
    ];
    for (mutation, expected) in cases {
        assert_says(&try_write(&keys, mutation).unwrap_err(), expected);
    }
    let other = policy(&KEYS.replace("key:all: {for: user:ana}", "key:all: {for: user:eve}")).to_document();
    assert_says(&keys.apply(other, &WriteOptions::default()).unwrap_err(), "that never changes");
    let idle =
        keys.write([Rule::allow("idle", ["read"], ["key:*"]).into()], &WriteOptions::default()).unwrap();
    assert_says(&idle.result().warnings[0], "gives nothing to");
}

#[test]
fn an_agent_follows_renames_and_goes_with_what_it_needs() {
    let renamed = [
        (Kind::Subject, "user:ana", "user:anna"),
        (Kind::Resource, "project:x", "project:z"),
        (Kind::Action, "viewer", "reader"),
    ]
    .into_iter()
    .fold(policy(KEYS), |policy, (kind, old, new)| {
        write(&policy, Mutation::rename(Key::Entity(kind, old.into()), new))
    });
    let agent = renamed.entity(Kind::Subject, "key:ci").unwrap().agent.unwrap();
    assert_eq!(agent.to_string(), "for user:anna, only reader, create on project:z");

    let keys = write(&policy(KEYS), Rule::deny("not-ci", ["create"], ["key:ci"]));
    let without_ana = write(&keys, delete(Kind::Subject, "user:ana"));
    assert!(without_ana.entity(Kind::Subject, "key:all").is_none() && without_ana.rule("not-ci").is_none());
    let without_x = write(&keys, delete(Kind::Resource, "project:x").cascade(Cascade::References));
    assert!(
        without_x.entity(Kind::Subject, "key:ci").is_none()
            && allows(&without_x, ("key:all", "read", "doc:1"))
    );
}

#[test]
fn a_subject_adds_and_removes_its_own_agents_and_no_others() {
    let keys = policy(KEYS);
    let added = write_as(&keys, "user:eve", key("key:eve", Agent::new("user:eve"))).unwrap();
    assert!(write_as(&added, "user:eve", delete(Kind::Subject, "key:eve")).is_ok());
    assert_says(
        &write_as(&keys, "user:eve", key("key:new", Agent::new("user:ana"))).unwrap_err(),
        "only make agents for itself",
    );
    assert_says(
        &write_as(&keys, "user:eve", key("key:ci", Agent::new("user:eve"))).unwrap_err(),
        "already exists",
    );
    assert_says(
        &write_as(&keys, "key:all", key("key:new", Agent::new("user:ana"))).unwrap_err(),
        "cannot make agents",
    );
    for (actor, name) in [("user:eve", "key:ci"), ("user:ana", "user:eve"), ("key:all", "key:ci")] {
        assert_says(&write_as(&keys, actor, delete(Kind::Subject, name)).unwrap_err(), "only its own agents");
    }
}

#[test]
fn an_agent_creates_within_its_scope_and_neither_it_nor_the_suspended_manage() {
    let keys = policy(KEYS);
    let create = |parent| {
        PutEntity::new(Entity::resource("doc:new").in_groups([parent]), PutMode::Create).owner("key:ci")
    };
    let created = write_as(&keys, "key:ci", create("project:x")).unwrap();
    assert!(created.to_yaml().contains("subjects: [user:ana], resources: [doc:new]"));
    assert_says(&write_as(&keys, "key:ci", create("project:y")).unwrap_err(), r#"needs the action "create""#);

    let promote = || Mutation::join(Kind::Subject, "user:eve", "Admins");
    assert!(write_as(&keys, "user:ana", promote()).is_ok());
    assert_says(&write_as(&keys, "key:all", promote()).unwrap_err(), "manages no group");
    let closed = write(&keys, Rule::deny("newer", ["manage"], ["*"]));
    assert!(write_as(&closed, "user:ana", promote()).is_ok());
    assert_says(&write_as(&closed, "user:bo", promote()).unwrap_err(), r#"is denied the action "manage""#);
}

#[test]
fn a_refusal_names_the_moment_at_which_authority_ends() {
    let end: Timestamp = "2099-01-01T00:00:00Z".parse().unwrap();
    let keys = write(&policy(KEYS), Mutation::join_until("user:eve", "Admins", end));
    for mutation in [
        Mutation::join(Kind::Subject, "user:eve", "Admins"),
        Mutation::Grant(Grant::new("user:eve", "read", "doc:1")),
    ] {
        assert_says(&write_as(&keys, "user:eve", mutation).unwrap_err(), "ends at 2099-01-01T00:00:00Z");
    }
    assert!(
        write_as(&keys, "user:eve", Mutation::Grant(Grant::new("user:eve", "read", "doc:1").expires(end)))
            .is_ok()
    );
    assert!(write_as(&keys, "user:eve", Mutation::Grant(Grant::new("user:ana", "read", "doc:1"))).is_ok());
}

#[test]
fn not_even_an_owner_gets_round_a_hold_by_removing_a_subtree() {
    let held = write(&policy(KEYS), SettingsUpdate::default().grant_restriction(GrantRestriction::Held));
    let remove = || delete(Kind::Resource, "project:x").cascade(Cascade::Subtree);
    assert!(write_as(&held, "user:ana", remove()).is_ok());
    let on_hold = write(&held, Rule::deny("hold", ["delete"], ["*"]).on(["doc:*"]));
    assert_says(
        &write_as(&on_hold, "user:ana", remove()).unwrap_err(),
        r#"needs the action "delete" on "doc:1""#,
    );
}

#[test]
fn a_move_is_judged_by_the_conditions_that_read_groups_too() {
    let start = policy(
        r#"{strategy: deny-overrides, grant_restriction: specific, subjects: [eve],
        resources: {hold:1: [], f:1: [], f:10: [], home:eve: [], doc:held: [hold:1], doc:free: [f:1]}, rules: [
        {allow: [grant, read], subjects: eve, resources: "doc:*"},
        {allow: create, subjects: eve, resources: ["f:*", "home:*"]},
        {id: hold, deny: delete, subjects: "*", resources: "*", when: "resource.groups.exists(g, g.startsWith('hold:'))"},
        {deny: print, subjects: "*", resources: "*", when: "'f:10' in resource.groups"},
        {allow: write, subjects: eve, resources: "doc:*", when: "'home:eve' in resource.groups"}]}"#,
    );
    let release = || Mutation::leave(Kind::Resource, "doc:held", "hold:1");
    assert_says(&write_as(&start, "eve", release()).unwrap_err(), "from below a deny");
    let by_admin = start.write([release()], &WriteOptions::default()).unwrap();
    assert_says(&by_admin.result().warnings[0], r#"the deny "hold" no longer reaches"#);
    let move_to = |parent| write_as(&start, "eve", Mutation::move_to(Kind::Resource, "doc:free", [parent]));
    assert_says(&move_to("home:eve").unwrap_err(), "grant_write");
    assert!(move_to("f:10").is_ok());
}

#[test]
fn under_held_nothing_is_created_both_in_and_outside_another_owners_folder() {
    let create = |name: &str, parents: &[&str]| {
        PutEntity::new(Entity::resource(name).in_groups(parents.iter().copied()), PutMode::Create)
            .owner("user:ben")
    };
    let drive = write_as(
        &policy(include_str!("../../../examples/drive.yaml")),
        "user:ben",
        create("folder:ben", &[]),
    )
    .unwrap();
    assert_says(
        &write_as(&drive, "user:ben", create("doc:two", &["folder:plans", "folder:ben"])).unwrap_err(),
        "does not own",
    );
    assert!(
        write_as(&drive, "user:ben", create("doc:two", &["folder:plans", "folder:plans/Next year"])).is_ok()
    );
}

#[test]
fn held_needs_deny_overrides() {
    let held = || SettingsUpdate::default().grant_restriction(GrantRestriction::Held);
    assert_says(&try_write(&Policy::default(), held()).unwrap_err(), "needs the strategy deny-overrides");
    assert_eq!(write(&policy("strategy: deny-overrides"), held()).feature_level(), 3);
}

#[test]
fn a_caller_who_may_not_read_is_told_no_name_that_it_did_not_give() {
    let mut options = WriteOptions::default().acting_as("user:ana");
    options.hides_policy = true;
    let keys = policy(KEYS);
    let reply = |mutation: Mutation| keys.write([mutation], &options).map(|written| written.result());
    let warnings = reply(Mutation::Grant(Grant::new("user:bo", "read", "doc:1"))).unwrap().warnings;
    assert_eq!(warnings, [r#""user:bo" is still denied "read" on "doc:1", by rule (hidden)"#]);
    let removed = reply(delete(Kind::Resource, "project:x").cascade(Cascade::Subtree).into()).unwrap();
    assert_eq!(
        (removed.deleted_count, removed.deleted),
        (3, vec![Key::Entity(Kind::Resource, "project:x".into())])
    );
}
