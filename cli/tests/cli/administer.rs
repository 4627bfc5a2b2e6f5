//! Changing a policy from the terminal.

use crate::support::process::{SHIP, Server, offline};
use crate::support::waiting::assert_says;

#[test]
fn chewie_joining_the_engineers_warns_and_each_remedy_clears_it() {
    let server = Server::ship();
    server.run("rule edit chewie --via Crew").ok();
    assert_says(
        &server.run("subject join Aliens:Chewie Engineers").err,
        "Rooms:Engines for Aliens:Chewie is allowed by engineers and denied by chewie",
    );
    for remedy in [
        "rule remove chewie",
        "rule add --deny Rooms:Engines --to Aliens:Chewie --via Engineers",
        "subject leave Aliens:Chewie Engineers",
    ] {
        assert_says(&server.run("conflicts").ok(), "- deny Rooms:Engines to Aliens:Chewie via Engineers too");
        assert_eq!(server.run(remedy).err, "");
        assert_eq!(server.run("conflicts").ok(), "no conflicts\n");
        server.run("rollback 3").ok();
    }
    server.run("rollback 2").ok();
    server.run("settings --refuse-conflicts").ok();
    assert_says(&server.run("subject join Aliens:Chewie Engineers").error(), "this realm refuses conflicts");
}

#[test]
fn apply_merges_previews_prunes_and_points_at_the_line() {
    let server = Server::ship();
    assert_eq!(server.run(&format!("apply '{SHIP}' --prune")).ok(), "no change; still at revision 1\n");
    let leia = "subjects: {Humans:Leia: [Jedi]}";
    assert_says(
        &server.feed("apply - --dry-run", leia).ok(),
        "+ subject \"Humans:Leia\" in Jedi\n\nHumans:Leia gains Rooms:Cockpit\n",
    );
    assert_eq!(server.feed("apply -", leia).ok(), "revision 2: 1 change\n");
    assert_says(&server.run(&format!("diff live '{SHIP}'")).ok(), "Humans:Leia loses Rooms:Lounge");
    assert_says(
        &server
            .feed(
                "apply - --dry-run",
                "strategy: deny-overrides\nrules: [{deny: Rooms:Guns, subjects: Falcon}]",
            )
            .ok(),
        "lose Rooms:Guns",
    );
    assert_eq!(
        server.feed("apply -", "subjects:\n  a: [Crew, Jedy]\n  b: [Sith]").error(),
        "error: -:2:13: the subject group \"Jedy\" is not declared; did you mean \"Jedi\"?\nerror: -:3:7: the subject group \"Sith\" is not declared\n"
    );
    assert_says(&server.feed("apply - --prune", "").error(), "--allow-wipe");
    assert_eq!(
        server.run(&format!("apply '{SHIP}' --prune")).ok(),
        "deleted subject \"Humans:Leia\"\nrevision 3: 1 change\n"
    );

    let export = server.run("export").ok();
    assert_says(&server.feed("--realm copy apply -", &export).error(), "--create-realm");
    server.feed("--realm copy apply - --create-realm", &export).ok();
    assert_eq!(server.run("--realm copy export").ok(), export);
    server.feed("--realm copy apply - --prune --allow-wipe", "").ok();
    assert_says(&server.run("realm list").ok(), "copy  revision 2, 0 subjects");
}

#[test]
fn a_change_of_strategy_alone_shows_who_gains_and_loses() {
    let server = Server::start("");
    server.feed("apply -", "{subject_groups: [G], subjects: {a: G, b: G}, rules: [{deny: x, subjects: G}, {allow: x, subjects: a}]}").ok();
    assert_says(
        &server.run("settings --strategy deny-overrides --dry-run").ok(),
        "strategy: \"nearest\" -> \"deny-overrides\"\n\na loses x\n",
    );
}

#[test]
fn each_kind_of_record_can_be_added_edited_renamed_and_removed() {
    let server = Server::start("");
    for line in [
        "action add read --label Read",
        "action add grant",
        "section add resource doc --actions read grant --owner-actions read grant",
        "subject-group add Staff",
        "subject-group add 'Front desk' --in Staff",
        "subject add user:ana --in 'Front desk' --attributes {\"level\":2}",
        "subject add user:ben --hidden --order -1",
        "resource-group add Shared",
        "resource add doc:1 --in Shared --owner user:ana",
        "grant user:ben read doc:1 --as user:ana",
        "rule add staff --allow read --to Staff --on Shared --value 0.20 --expires 2100-01-01T00:00Z --section user",
        "rule edit staff --add-subject user:ben --never-expires --note hello --value ''",
        "rule disable staff",
        "rule rename staff everyone",
        "subject edit user:ben --hidden=false --label Ben",
        "subject-group rename Staff Everyone",
        "section rename subject user person",
        "section edit rule user --label Users",
        "resource move doc:1",
        "subject-group remove 'Front desk' --cascade",
        "subject remove nobody --if-exists",
        "subject add person:ben --upsert --in Everyone --request-id once",
    ] {
        server.run(line).ok();
    }
    let export = server.run("export").ok();
    for expected in [
        "  doc: {actions: [read, grant], owner_actions: [read, grant]}\nrule_sections:\n  user: {label: Users}\n",
        "subjects:\n  person:ana: {groups: [Everyone], attributes: {level: 2}}\n  person:ben: [Everyone]\n",
        "  doc:1: []\n",
        "allow: [read], subjects: [person:ben], resources: [doc:1]}",
        "{id: everyone, allow: [read], subjects: [Everyone, person:ben], resources: [Shared], section: user, note: hello, enabled: false}",
    ] {
        assert_says(&export, expected);
    }
    assert_says(&server.run("subject add person:ana").error(), "already exists");
    assert_says(&server.run("action remove read").error(), "still referred to by resource section \"doc\"");
    assert_says(
        &server.run("grant person:ana read doc:1 --as person:ben").error(),
        "needs the action \"grant\"",
    );
    assert_says(&server.run("rule enable everyone --expected-revision 1").error(), "not at the expected 1");
    server.run("rule enable everyone").ok();
    server.run("resource join doc:1 Shared").ok();
    assert_says(
        &server.run("revoke person:ben * doc:1").err,
        "may still \"read\" on \"doc:1\", by rule \"everyone\"",
    );
    assert_says(&server.run("log").ok(), "1 change  as user:ana\n");
}

#[test]
fn a_backup_moves_every_realm_to_another_server() {
    let (from, to) = (Server::ship(), Server::start(""));
    from.run("realm add other").ok();
    assert_eq!(from.run("backup saved").ok(), "saved 2 realms: default, other\n");
    to.run(&format!("restore '{}'", from.path("saved").display())).ok();
    assert_eq!(to.run("export").ok(), offline(&format!("export --file '{SHIP}'"), "").ok());
}

#[test]
fn a_command_that_would_reach_further_than_it_says_is_refused() {
    let server = Server::ship();
    server.run("backup saved").ok();
    for (line, complaint) in [
        ("restore saved --replace --realm shop", "cover every realm"),
        ("subject remove Crew --cascade", "is a group, not a subject"),
        ("subject-group rename Humans:Han Pilots", "is a subject, not a group"),
        ("rule remove crew --subgroups", "only a group"),
        ("rule remove crew --realm=", "a value is required"),
        ("check a b --cache file", "needs --local"),
        ("serve --token tokens", "use --tokens"),
    ] {
        assert_says(&server.run(line).error(), complaint);
    }
    assert_says(
        &offline("test -", "rules: [{allow: read, subjects: '*'}]").error(),
        "no file has any `tests`",
    );
    assert_says(&offline("test -", "tests:\n  - subject: a\n    deny: read, edit").error(), "need brackets");
}

#[test]
fn an_edit_repeated_with_its_request_id_is_made_once() {
    let server = Server::ship();
    assert_eq!(server.run("rule edit crew --note hi --request-id r1").ok(), "revision 2: 1 change\n");
    assert_says(&server.run("rule edit crew --note hi --request-id r1").ok(), "made earlier");
}
