//! Roles, members under anything, passed groups, expiry, and the wider delegation, on the examples.

use gacl_engine::{
    Cascade, Check, Delete, Entity, Error, ErrorKind, Facts, Grant, Key, Kind, Lookup, Mutation, Policy,
    PutEntity, PutMode, Rule, SettingsUpdate, Strategy, Timestamp, WriteOptions,
};

use crate::{SHIP, allows, assert_says, policy, try_write, write};

const DRIVE: &str = include_str!("../../../tests/support/drive-general.yaml");
const TENANTS: &str = include_str!("../../../examples/tenants.yaml");

fn year(year: u32) -> Timestamp {
    format!("{year}-01-01T00:00:00Z").parse().unwrap()
}

fn write_as(policy: &Policy, actor: &str, mutation: impl Into<Mutation>) -> Result<Policy, Error> {
    Ok(policy.write([mutation.into()], &WriteOptions::default().acting_as(actor))?.policy().clone())
}

fn can(policy: &Policy, subject: &str, resource: &str) -> String {
    policy.lookup(&Lookup::can(subject).on(resource)).unwrap().names.join(" ")
}

fn delete(kind: Kind, name: &str) -> Delete {
    Delete::new(Key::Entity(kind, name.into()))
}

#[test]
fn bad_input_is_named() {
    let (drive, phpgacl) =
        (policy(DRIVE), write(&policy(SHIP), SettingsUpdate::default().strategy(Strategy::Phpgacl)));
    let mut stray = Entity::subject("user:cy");
    stray.expiries.insert("team:desing".into(), year(2030));
    let cases: [(&Policy, Mutation, &str); 11] = [
        (&drive, Entity::role("viewer", ["owner"]).into(), "entity.includes: this makes a cycle of roles"),
        (&drive, Entity::role("all", ["read", "*"]).into(), r#"entity.includes[1]: "*" is a wildcard"#),
        (
            &drive,
            Entity::role("all", ["raed"]).into(),
            r#"the action "raed" is not declared; did you mean "read"?"#,
        ),
        (&drive, Entity::role("read", ["write"]).into(), r#""read" exists and is not a role"#),
        (
            &drive,
            Mutation::join_until("team:design", "user:cy", year(2030)),
            r#"join.expires: "team:design" is a group"#,
        ),
        (
            &drive,
            Mutation::join_until("user:ana", "team:design", year(2030)),
            "cannot have both members and a membership that expires",
        ),
        (&drive, stray.into(), r#""team:desing" has an expiry, but is not among its groups"#),
        (
            &drive,
            Entity::subject("user:cy").managers(["user:ana"]).into(),
            "only a group of subjects has managers",
        ),
        (&drive, delete(Kind::Action, "comment").into(), r#"still referred to by action "editor""#),
        (
            &drive,
            SettingsUpdate::default().strategy(Strategy::Phpgacl).into(),
            r#"strategy: subject "user:ana" is not a group"#,
        ),
        (
            &phpgacl,
            Mutation::join(Kind::Subject, "Humans:Luke", "Humans:Han"),
            "under the strategy phpgacl only groups have members",
        ),
    ];
    for (policy, mutation, expected) in cases {
        assert_says(&try_write(policy, mutation).unwrap_err(), expected);
    }
    let many = Facts::default().subject_groups((0..1001).map(|number| format!("g{number}")));
    for (policy, resource, facts, expected) in [
        (&drive, Some("doc:1"), many, "facts.subject_groups: a check may have at most 1000 passed groups"),
        (&drive, Some("folder:plans"), Facts::default().resource_groups(["comment:1"]), "this makes a cycle"),
        (&drive, None, Facts::default().resource_groups(["folder:plans"]), "the check has no resource"),
        (&phpgacl, None, Facts::default().subject_groups(["Humans:Han"]), "only groups have members"),
    ] {
        let error = policy.check(Check::new("user:cy", "read").on(resource).with(&facts)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        assert_says(&error, expected);
    }
}

#[test]
fn a_file_places_its_faults() {
    for (text, expected) in [
        ("roles:\n  a: [b]\n  b: [a]", "3:6: this makes a cycle of roles"),
        ("actions: [x]\nroles: {a: [x, y]}", r#"2:16: the action "y" is not declared"#),
        (
            "subject_groups:\n  A: []\n  B: [{group: A, expires: 2030-01-01T00:00:00Z}]",
            r#"3:7: "B" is a group"#,
        ),
        ("subject_groups: [A]\nsubjects: {a: [{group: A, expire: 1}]}", "did you mean \"expires\""),
        ("subject_groups: [A]\nsubjects: {a: [{group: A, expires: }]}", "a value is missing here"),
        (
            "subject_groups: [A]\nsubjects: {a: [A, {group: A, expires: 2030-01-01T00:00:00Z}]}",
            "2:19: \"A\" is given twice",
        ),
        ("strategy: phpgacl\nsubjects:\n  a: []\n  b: [a]", "4:6: subject \"a\" is not a group"),
        ("subject_groups: {A: {managers: [B]}}", "1:33: the subject \"B\" is not declared"),
    ] {
        assert_says(&text.parse::<Policy>().unwrap_err(), expected);
    }
}

#[test]
fn a_realm_has_level_2_only_while_it_uses_it_and_the_write_that_raises_it_says_so() {
    let ship = write(&policy(SHIP), Entity::resource("page:Main Page"));
    let ship = write(
        &ship,
        Mutation::Grant(Grant::new("Crew", "Rooms:Guns", "page:Main Page").deny(true).expires(year(2030))),
    );
    assert_eq!(ship.feature_level(), 1);
    let uses: [Mutation; 4] = [
        Entity::role("crew", ["Rooms:Guns"]).into(),
        Entity::subject("key:1").in_groups(["Humans:Han"]).into(),
        Entity::subject_group("Guests").managers(["Crew"]).into(),
        Mutation::join_until("Humans:Han", "Jedi", year(2030)),
    ];
    for mutation in uses {
        let written = ship.write([mutation], &WriteOptions::default()).unwrap();
        assert_says(&written.result().warnings[0], "raises the realm to feature level 2");
        let levels = [written.policy(), written.policy().roll_back(written.undo()).unwrap().policy()]
            .map(Policy::feature_level);
        assert_eq!(levels, [2, 1]);
    }
}

#[test]
fn a_caller_of_level_1_cannot_drop_what_it_cannot_see() {
    let (tenants, mut old) = (policy(TENANTS), WriteOptions::default());
    old.is_from_level_1 = true;
    let ben = Entity::subject("user:ben").in_groups(["acme:members", "globex:members"]).label("Ben");
    let blind =
        [ben, Entity::subject_group("acme:members").label("Acme"), Entity::group(Kind::Action, "member")];
    for entity in blind {
        let mut document = gacl_engine::Document::default();
        document.records.push(gacl_engine::Record::Entity(entity.clone()));
        assert_says(&tenants.apply(document, &old).unwrap_err(), "a client of feature level 1 cannot see");
        assert_says(
            &tenants.write([entity.into()], &old).unwrap_err(),
            "a client of feature level 1 cannot see",
        );
    }
    assert!(tenants.write([Mutation::join(Kind::Subject, "user:ben", "globex:members")], &old).is_err());
    let moved =
        tenants.write([Mutation::move_to(Kind::Subject, "user:ben", ["globex:members"])], &old).unwrap();
    assert_eq!(moved.policy().entity(Kind::Subject, "user:ben").unwrap().expiries.len(), 1);
    assert!(tenants.write([Entity::subject("user:ben").in_groups(["acme:members"]).into()], &old).is_ok());
}

#[test]
fn changing_a_role_is_one_change() {
    let drive = write(&policy(DRIVE), Entity::action("export"));
    let written =
        drive.write([Entity::role("viewer", ["read", "export"]).into()], &WriteOptions::default()).unwrap();
    assert_eq!(written.change_count(), 1);
    assert!(
        allows(written.policy(), ("user:ben", "export", "comment:1"))
            && !allows(&drive, ("user:ben", "export", "comment:1"))
    );
    let explained = written.policy().explain(("user:ben", "export", "comment:1")).unwrap();
    assert_eq!(explained.candidates[0].role_path, ["export", "viewer", "editor"]);
}

#[test]
fn users_share_deny_move_and_remove() {
    let new = PutEntity::new(Entity::resource("doc:budget").in_groups(["folder:plans"]), PutMode::Create);
    assert!(write_as(&policy(DRIVE), "user:cy", new.clone().owner("user:cy")).is_err());
    let drive = write_as(&policy(DRIVE), "user:ben", new.owner("user:ben")).unwrap();
    let share = Grant::new("user:cy", "viewer", "folder:plans");
    assert!(write_as(&drive, "user:ben", Mutation::Grant(share.clone())).is_err());
    let drive = write_as(&drive, "user:ana", Mutation::Grant(share)).unwrap();
    assert!(allows(&drive, ("user:cy", "read", "doc:budget")));

    let ban = Grant::new("user:cy", "viewer", "doc:budget").deny(true);
    let banned = write_as(&drive, "user:ben", Mutation::Grant(ban.clone())).unwrap();
    assert!(
        !allows(&banned, ("user:cy", "read", "doc:budget"))
            && allows(&banned, ("user:cy", "read", "doc:roadmap"))
    );
    assert!(!allows(
        &write(&banned, Mutation::Revoke(ban.clone().deny(false))),
        ("user:cy", "read", "doc:budget")
    ));
    assert_eq!(write_as(&banned, "user:ben", Mutation::Revoke(ban)).unwrap().to_yaml(), drive.to_yaml());

    let away = write(&banned, Entity::resource("folder:hr").in_groups(["drive"]));
    let to = |parent| Mutation::move_to(Kind::Resource, "doc:budget", ["folder:plans", parent]);
    assert_says(
        &write_as(&away, "user:ben", to("folder:hr")).unwrap_err(),
        r#"needs the action "create" on "folder:hr""#,
    );
    assert!(write_as(&away, "user:ben", to("folder:plans/Next year")).is_ok());

    let remove = |policy: &Policy, name| {
        write_as(policy, "user:ana", delete(Kind::Resource, name).cascade(Cascade::Subgroups))
    };
    assert_says(&remove(&banned, "doc:roadmap").unwrap_err(), "still has members");
    let ruled = write(&banned, Rule::deny("hold", ["write"], ["*"]).on(["doc:budget"]));
    assert_says(&remove(&ruled, "doc:budget").unwrap_err(), "a rule that is no grant");
    assert_eq!(remove(&banned, "doc:budget").unwrap().count(Kind::Rule), banned.count(Kind::Rule) - 2);
}

#[test]
fn a_deny_holds_however_grants_and_denies_have_alternated() {
    let grant = |action, denies| Mutation::Grant(Grant::new("user:cy", action, "doc:roadmap").deny(denies));
    let steps = [grant("delete", true), grant("read, delete", false), grant("read", true)];
    let drive = steps.into_iter().fold(policy(DRIVE), |policy, step| write(&policy, step));
    assert_eq!(can(&drive, "user:cy", "doc:roadmap"), "delete");
}

#[test]
fn a_tenants_admin_manages_its_members_and_no_others() {
    let tenants = policy(TENANTS);
    let joined =
        write_as(&tenants, "user:ana", Mutation::join_until("user:cy", "acme:members", year(2099))).unwrap();
    assert_eq!(can(&joined, "user:cy", "project:anvil"), "read write");
    assert!(!joined.check_at(("user:cy", "read", "project:anvil"), year(2099)).unwrap().allowed);
    assert_eq!(
        write_as(&joined, "user:ana", Mutation::leave(Kind::Subject, "user:cy", "acme:members"))
            .unwrap()
            .to_yaml(),
        tenants.to_yaml()
    );
    for (actor, mutation) in [
        ("user:ana", Mutation::join(Kind::Subject, "user:ana", "globex:members")),
        ("user:ana", Mutation::leave(Kind::Subject, "user:dee", "globex:admins")),
        ("user:ana", Mutation::join(Kind::Subject, "globex:admins", "acme:members")),
        ("user:ana", Mutation::join(Kind::Subject, "user:dee", "user:ana")),
        ("user:ana", Mutation::move_to(Kind::Subject, "user:ben", ["acme:members"])),
        ("user:ana", Mutation::move_to(Kind::Resource, "project:laser", ["tenant:acme"])),
        ("user:ben", Mutation::join(Kind::Subject, "user:ben", "acme:admins")),
    ] {
        assert_eq!(write_as(&tenants, actor, mutation).unwrap_err().kind(), ErrorKind::PermissionDenied);
    }
    let former = write(&tenants, Mutation::join_until("user:ana", "acme:admins", year(2001)));
    assert!(write_as(&former, "user:ana", Mutation::join(Kind::Subject, "user:ana", "acme:admins")).is_err());
    assert_says(
        &former.explain(("user:ana", "read", "project:anvil")).unwrap().summary,
        r#""acme:admins" ended at 2001"#,
    );
}

#[test]
fn a_revoke_spells_out_the_rest_of_a_role_and_lifts_nothing_over_a_deny() {
    let pair = |actions| Grant::new("user:cy", actions, "folder:plans");
    let granted = write(&policy(DRIVE), Mutation::Grant(pair("owner")));
    let revoked = write(&granted, Mutation::Revoke(pair("write")));
    assert_eq!(can(&revoked, "user:cy", "folder:plans"), "comment create delete grant read");
    assert!(
        allows(&revoked, ("user:cy", "viewer", "folder:plans"))
            && !allows(&revoked, ("user:cy", "editor", "folder:plans"))
    );
    assert_eq!(
        can(&write(&granted, Mutation::Revoke(pair("editor"))), "user:cy", "folder:plans"),
        "delete grant"
    );
    assert_eq!(
        can(&write(&policy(DRIVE), Mutation::Grant(pair("editor - read"))), "user:cy", "folder:plans"),
        "comment create write"
    );
    for strategy in [Strategy::Nearest, Strategy::Zend] {
        let drive = write(&policy(DRIVE), SettingsUpdate::default().strategy(strategy));
        let banned =
            write(&write(&drive, Mutation::Grant(pair("editor").deny(true))), Mutation::Grant(pair("owner")));
        assert_eq!(
            can(&write(&banned, Mutation::Revoke(pair("write, grant"))), "user:cy", "folder:plans"),
            "delete"
        );
    }
}

#[test]
fn granting_again_moves_an_expiry_but_never_ends_a_lasting_grant() {
    let until = |end| Mutation::Grant(Grant::new("user:cy", "viewer", "doc:roadmap").expires(year(end)));
    let reads =
        |policy: &Policy, at| policy.check_at(("user:cy", "read", "doc:roadmap"), year(at)).unwrap().allowed;
    let shortened = write(&write(&policy(DRIVE), until(2090)), until(2080));
    assert!(reads(&shortened, 2079) && !reads(&shortened, 2080));
    let lasting = write(&shortened, Mutation::Grant(Grant::new("user:cy", "viewer", "doc:roadmap")));
    let written = lasting.write([until(2080)], &WriteOptions::default()).unwrap();
    assert!(reads(written.policy(), 2095));
    assert_says(&written.result().warnings[0], "once this expires");
}

#[test]
fn deletes_and_renames_keep_expiries_managers_and_roles_whole() {
    let tenants = write(&policy(TENANTS), Mutation::join_until("user:cy", "acme:admins", year(2080)));
    let renamed =
        write(&tenants, Mutation::rename(Key::Entity(Kind::Subject, "acme:admins".into()), "acme:owners"));
    assert_eq!(
        renamed.entity(Kind::Subject, "user:cy").unwrap().describe_groups(),
        "acme:owners until 2080-01-01T00:00:00Z"
    );
    assert_eq!(renamed.entity(Kind::Subject, "acme:members").unwrap().managers, ["acme:owners"]);

    let deleted = write(&tenants, delete(Kind::Subject, "acme:admins").cascade(Cascade::References));
    assert_eq!(
        deleted.entity(Kind::Subject, "user:cy").unwrap().describe_groups(),
        "acme:members until 2080-01-01T00:00:00Z"
    );
    assert!(deleted.entity(Kind::Subject, "acme:members").unwrap().managers.is_empty());
    let flat = write(&tenants, delete(Kind::Action, "member").cascade(Cascade::References));
    assert_eq!(flat.entity(Kind::Action, "admin").unwrap().includes, ["read", "write", "delete", "billing"]);
}
