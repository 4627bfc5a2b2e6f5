//! What each mutation does, and how a bad one is refused.

use gacl_engine::{
    Cascade, Delete, EditRule, Effort, Entity, ErrorKind, Key, Kind, Mutation, Outcome, Policy, PolicyFile,
    PutMode, PutRule, Rule, Section, SettingsUpdate, WriteOptions,
};

use crate::{SHIP, allows, assert_says, policy, try_write, write};

fn subject(name: &str) -> Key {
    Key::Entity(Kind::Subject, name.into())
}

#[test]
fn a_refusal_names_the_mutation_the_field_and_the_cause() {
    let ship = policy(SHIP);
    let cases: [(Mutation, ErrorKind, &str); 7] = [
        (
            Mutation::join(Kind::Subject, "Falcon", "Jedi"),
            ErrorKind::FailedPrecondition,
            r#"mutations[1].join.group: this makes a cycle of groups: "Falcon" in "Jedi" in "Passengers" in "Falcon""#,
        ),
        (
            Rule::deny("x", ["Rooms:Guns"], ["Crew", "Jedy"]).into(),
            ErrorKind::FailedPrecondition,
            r#"mutations[1].put_rule.rule.subjects[1]: the subject "Jedy" is not declared; did you mean "Jedi"?"#,
        ),
        (
            Entity::subject("Humans: Mon").into(),
            ErrorKind::InvalidArgument,
            "mutations[1].put_entity.entity.name: \"Humans: Mon\" has a space at the start",
        ),
        (Mutation::join(Kind::Subject, "Crew", "Humans:Han"), ErrorKind::FailedPrecondition, "makes a cycle"),
        (
            PutRule::new(Rule::allow("crew", ["*"], ["*"]), PutMode::Create).into(),
            ErrorKind::AlreadyExists,
            "rule \"crew\" already exists",
        ),
        (
            Mutation::leave(Kind::Subject, "Humans:Hans", "Crew"),
            ErrorKind::NotFound,
            "leave.member: there is no subject",
        ),
        (
            Rule::allow("x", ["*"], ["*"]).note("n".repeat(65_537)).into(),
            ErrorKind::InvalidArgument,
            "rule.note: a text may have at most 65536 bytes",
        ),
    ];
    for (mutation, kind, expected) in cases {
        let error =
            ship.write([Entity::subject("ok").into(), mutation], &WriteOptions::default()).unwrap_err();
        assert_eq!(error.kind(), kind);
        assert_says(&error, expected);
    }
}

#[test]
fn sending_a_rule_again_changes_nothing_and_editing_it_makes_it_the_newest() {
    let ship = policy(SHIP);
    let crew = ship.rule("crew").unwrap();
    assert_eq!(write(&ship, crew.clone()).revision(), ship.revision());
    assert!(
        write(&ship, crew.note("edited")).rule("crew").unwrap().sequence
            > ship.rule("engineers").unwrap().sequence
    );
}

#[test]
fn create_missing_declares_what_rules_and_memberships_name() {
    let mutations = [
        Mutation::join(Kind::Subject, "user:ana", "Staff"),
        Rule::allow("r", ["read"], ["Staff"]).on(["doc:1"]).into(),
    ];
    let written = Policy::default().write(mutations, &WriteOptions::default().create_missing(true)).unwrap();
    assert!(allows(written.policy(), ("user:ana", "read", "doc:1")));
}

#[test]
fn a_delete_names_the_referrers_or_cascades_as_asked() {
    let ship = policy(SHIP);
    let delete = Delete::new(subject("Passengers"));
    assert_says(
        &try_write(&ship, delete.clone()).unwrap_err(),
        r#"referred to by rule "passengers", subject "Jedi""#,
    );

    let handed_up = write(&ship, delete.clone().cascade(Cascade::References));
    assert_eq!(handed_up.entity(Kind::Subject, "Jedi").unwrap().groups, ["Falcon"]);
    assert_eq!(handed_up.entity(Kind::Subject, "Androids:R2D2").unwrap().groups, ["Falcon", "Engineers"]);

    let written = ship.write([delete.cascade(Cascade::Subgroups).into()], &WriteOptions::default()).unwrap();
    assert_eq!(
        written.result().deleted,
        [subject("Jedi"), subject("Passengers"), Key::Rule("jedi".into()), Key::Rule("passengers".into())]
    );
    assert!(written.policy().entity(Kind::Subject, "Humans:Luke").unwrap().groups.is_empty());
}

#[test]
fn losing_a_last_resource_or_possible_action_never_widens_access() {
    let start = policy(
        "{subjects: [ana], resources: [doc:1], resource_sections: {doc: {actions: [read]}}, rules: [{id: r, allow: '*', subjects: ana, resources: doc:1}]}",
    );
    for mutation in [
        Mutation::from(Delete::new(Key::Entity(Kind::Resource, "doc:1".into())).cascade(Cascade::References)),
        EditRule::new("r").remove_resources(["doc:1"]).into(),
    ] {
        assert_eq!(write(&start, mutation).rule("r"), None);
    }
    let without_read =
        write(&start, Delete::new(Key::Entity(Kind::Action, "read".into())).cascade(Cascade::References));
    assert!(!allows(&without_read, ("ana", "edit", "doc:1")));
}

#[test]
fn a_name_that_is_created_again_inherits_nothing() {
    let deleted = write(&policy(SHIP), Delete::new(subject("Humans:Luke")).cascade(Cascade::References));
    assert!(!allows(&write(&deleted, Entity::subject("Humans:Luke")), ("Humans:Luke", "Rooms:Guns")));
}

#[test]
fn renaming_a_section_carries_its_names_its_wildcard_and_its_label() {
    let ship = write(&policy(SHIP), Section::new(Kind::Action, "Rooms").label("On board"));
    let renamed = write(&ship, Mutation::rename(Key::Section(Kind::Action, "Rooms".into()), "Decks"));
    assert!(
        allows(&renamed, ("Aliens:Chewie", "Decks:Guns"))
            && !allows(&renamed, ("Aliens:Chewie", "Decks:Engines"))
    );
    assert!(!allows(&renamed, ("Aliens:Chewie", "Rooms:Guns")));
    assert_eq!(renamed.section(Kind::Action, "Decks").unwrap().label, "On board");
    assert_eq!(renamed.section(Kind::Action, "Rooms"), None);
}

#[test]
fn apply_merges_keeps_the_files_order_and_will_not_wipe_by_accident() {
    let ship = policy(SHIP);
    let apply = |text: &str, prune| {
        ship.apply(PolicyFile::parse(text).unwrap().document().clone().prune(prune), &WriteOptions::default())
    };
    assert_eq!(apply(SHIP, true).unwrap().change_count(), 0);
    let reordered = apply("rules: [{id: jedi, allow: Rooms:Cockpit, subjects: Jedi}, {id: crew, allow: 'Rooms:*', subjects: Crew}]", false).unwrap();
    assert_eq!(
        reordered.changes().map(|change| change.key()).collect::<Vec<_>>(),
        [Key::Rule("crew".into())]
    );
    let swapped = apply("subject_groups: {Passengers: [Jedi], Jedi: [Falcon]}", false).unwrap();
    assert!(swapped.policy().is_member(Kind::Subject, "Passengers", "Jedi").unwrap());
    for cut in ["", "# comment\n", &SHIP[..SHIP.find("rules:").unwrap()]] {
        assert_says(&apply(cut, true).unwrap_err(), "--allow-wipe");
    }
}

#[test]
fn chewie_joining_the_engineers_is_a_conflict_that_each_remedy_clears() {
    let ship = policy(SHIP);
    let ship = write(&ship, ship.rule("chewie").unwrap().via("Crew"));
    let join = Mutation::join(Kind::Subject, "Aliens:Chewie", "Engineers");
    let written = ship.write([join.clone()], &WriteOptions::default()).unwrap();
    let [warning] = &written.conflicts(Effort::QUICK).conflicts[..] else { panic!() };
    assert_eq!(
        warning.to_string(),
        "Rooms:Engines for Aliens:Chewie is allowed by engineers and denied by chewie; chewie is newest, so it is denied"
    );

    let remedies = written.policy().conflicts(Effort::QUICK).conflicts.remove(0).remedies;
    for expected in [
        "delete rule chewie",
        "deny Rooms:Engines to Aliens:Chewie via Engineers too",
        "take Aliens:Chewie out of Engineers",
    ] {
        assert!(remedies.iter().any(|remedy| remedy.description == expected), "{remedies:?}");
    }
    for remedy in remedies {
        let mended = written.policy().write(remedy.mutations, &WriteOptions::default()).unwrap();
        assert_eq!(mended.policy().conflicts(Effort::QUICK).conflicts, []);
    }
    let strict = write(&ship, SettingsUpdate::default().refuse_conflicts(true));
    assert_says(
        &try_write(&strict, join).unwrap_err(),
        "refuses conflicts, and the write brings one about: Rooms:Engines for Aliens:Chewie",
    );
}

#[test]
fn an_explanation_gives_paths_and_the_reason_each_rule_lost() {
    let policy = policy(
        "{subject_groups: {All: [], Staff: [All], Other: []}, subjects: {ana: [Staff]}, resource_groups: [Docs], resources: {doc:1: [Docs]}, rules: [
          {id: above, deny: read, subjects: All, resources: Docs},
          {id: older, allow: read, subjects: Staff, resources: Docs},
          {id: 'off', deny: read, subjects: ana, resources: doc:1, enabled: false},
          {id: past, deny: read, subjects: ana, resources: doc:1, expires: 2001-01-01T00:00:00Z},
          {id: untrue, deny: read, subjects: ana, resources: 'doc:*', when: 'false'},
          {id: broken, allow: read, subjects: ana, resources: doc:1, when: context.missing},
          {id: elsewhere, deny: read, subjects: ana, via: Other, resources: doc:1},
          {id: winner, allow: read, subjects: Staff, resources: Docs}]}",
    );
    let explanation = policy.explain(("ana", "read", "doc:1")).unwrap();
    use Outcome::*;
    let outcomes: Vec<_> = explanation.candidates.iter().map(|candidate| candidate.outcome).collect();
    assert_eq!(
        outcomes,
        [Decided, NotInViaGroup, ConditionFailed, ConditionFalse, Expired, Disabled, Older, Overridden]
    );
    assert_eq!(explanation.candidates[7].subject_path, ["ana", "Staff", "All"]);
    assert_eq!(explanation.candidates[7].resource_path, ["doc:1", "Docs"]);
    assert_eq!(explanation.candidates[3].resource_path, ["doc:1", "doc:*"]);
}

#[test]
fn a_diff_says_when_undeclared_names_gain() {
    let written = policy(SHIP)
        .write([Rule::allow("", ["Rooms:Lounge"], ["Ewoks:*"]).into()], &WriteOptions::default())
        .unwrap();
    let access: Vec<String> = written.diff(Effort::QUICK).access.iter().map(ToString::to_string).collect();
    assert_eq!(access, ["undeclared Ewoks:* gains Rooms:Lounge"]);
}

#[test]
fn a_malformed_check_is_an_error_and_an_unknown_name_is_not() {
    let ship = policy(SHIP);
    assert!(!allows(&ship, ("Aliens:Jabba the Hutt", "Rooms:Guns")));
    for (check, field) in [
        (("", "a", "b"), "subject"),
        (("a", "*", "b"), "action"),
        (("a", "Rooms:*", "b"), "action"),
        (("a", "b", ""), "resource"),
    ] {
        assert_eq!(ship.check(check).unwrap_err().faults()[0].field, field);
    }
    assert_says(&ship.batch_check(&vec![("a", "b").into(); 10_001]).unwrap_err(), "at most 10000 checks");
}

#[test]
fn a_rename_tells_of_what_it_cannot_carry_along() {
    let policy = policy(
        "resources: [secret:1]\nrules: [{id: r, deny: read, subjects: '*', resources: 'secret:*', when: action == 'read'}]",
    );
    for (kind, from, to, expected) in [
        (
            Kind::Resource,
            "secret:1",
            "public:1",
            r#"what is said of "secret:*" no longer applies to "public:1""#,
        ),
        (Kind::Action, "read", "view", r#"the condition of rule "r" still says "read""#),
    ] {
        let rename = Mutation::rename(Key::Entity(kind, from.into()), to);
        assert_eq!(policy.write([rename], &WriteOptions::default()).unwrap().result().warnings, [expected]);
    }
}

#[test]
fn an_edit_that_does_less_or_more_than_it_seems_to_warns() {
    let before = policy(
        "{subject_groups: [Staff], subjects: {temp:cy: [Staff]}, resources: [doc],
          rules: [{id: ban, deny: view, subjects: Staff, when: subject.section == 'temp'}]}",
    );
    for (mutation, warning) in [
        (EditRule::new("ban").add_resources(["doc"]).into(), "no longer answers checks without a resource"),
        (EditRule::new("ban").remove_subjects(["temp:cy"]).into(), "does not list the subject \"temp:cy\""),
        (Mutation::rename(Key::Section(Kind::Subject, "temp".into()), "vendor"), "still says \"temp\""),
    ] {
        let written = before.write([mutation], &WriteOptions::default()).unwrap();
        assert_says(&written.result().warnings.join("\n"), warning);
    }
}
