//! Roles, members under anything, passed groups, expiry and delegation, from the command line.

use crate::support::process::Server;
use crate::support::waiting::assert_says;

pub fn example(name: &str) -> Server {
    Server::start(&format!("--policy '{}/../examples/{name}.yaml'", env!("CARGO_MANIFEST_DIR")))
}

#[test]
fn users_share_a_drive_by_themselves() {
    let mut server = example("drive");
    let may = |server: &Server, check: &str| server.run(&format!("check {check}")).code == 0;
    server.run("resource add doc:budget --in folder:plans --owner user:ben --as user:ben").ok();
    server.run("resource add doc:mine --in folder:plans --as user:cy").error();
    server.run("grant user:cy viewer folder:plans --as user:ana").ok();
    server.run("grant link:k3v9 viewer doc:budget --expires 48h --as user:ana").ok();
    assert!(may(&server, "user:cy read doc:budget") && may(&server, "link:k3v9 read doc:budget"));
    server.run("grant --deny user:cy viewer doc:budget --as user:ben").ok();
    assert!(!may(&server, "user:cy read doc:budget") && may(&server, "user:cy read comment:1"));
    server.run("revoke --deny user:cy viewer doc:budget --as user:ben").ok();
    server.run("subject join user:cy team:design --expires 1h --as user:ben").ok();
    server.run("subject join key:ana-cli team:design --as user:cy").error();
    server.run("action add print").ok();
    assert_says(&server.run("role include viewer print").ok(), ": 1 change");
    assert_says(&server.run("explain user:ana print comment:1").ok(), "viewer");
    let before = server.run("export").ok();
    server.kill();
    server.resume();
    assert!(server.run("export").ok() == before && may(&server, "user:cy write doc:budget"));
    server.run("resource remove doc:budget --as user:ben").ok();
    server.run("rollback 1").ok();
    assert_eq!(server.run("export").ok(), server.run("export --revision 1").ok());
}

#[test]
fn a_tenants_admin_reaches_no_other_tenant_and_claims_need_no_users() {
    let tenants = example("tenants");
    tenants.run("subject join user:cy acme:members --expires 720h --as user:ana").ok();
    assert_says(&tenants.run("subject join user:cy globex:members --as user:ana").error(), "globex:members");
    let (claims, asking) =
        (example("claims"), "check user:ana write ticket:812 --resource-group queue:billing");
    claims.run(&format!("{asking} --subject-group 'dn:CN=Support,OU=Teams'")).ok();
    assert_eq!(claims.run(asking).code, 1);
    let line = r#"{"subject": "u", "action": "read", "resource": "t", "subject_groups": ["dn:CN=Support,OU=Teams"], "resource_groups": ["queue:all"]}"#;
    for command in ["check --stdin", "check --stdin --local"] {
        assert_says(&claims.feed(command, line).ok(), r#""allowed":true"#);
    }
}

#[test]
fn bad_input_is_named_and_changes_nothing() {
    let server = Server::start(concat!(
        "--policy '",
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/support/drive-general.yaml'"
    ));
    let too_many: String = (0..1001).map(|number| format!(" --subject-group g{number}")).collect();
    let before = server.run("export").ok();
    for (line, expected) in [
        ("role include viewer owner", "cycle"),
        ("role include viewer '*'", "wildcard"),
        (&format!("check user:ana read{too_many}"), "1001"),
        ("subject-group join team:design user:cy --expires 1h", "expire"),
        ("subject join user:ana team:design --expires 1h", "both members and a membership that expires"),
        ("settings --strategy phpgacl", "phpgacl"),
        ("check user:ana read folder:plans --resource-group doc:roadmap", "cycle"),
    ] {
        assert_says(&server.run(line).error(), expected);
    }
    assert_eq!(server.run("export").ok(), before);
}

#[test]
fn an_expiry_is_a_duration_in_days_or_a_time_as_people_write_it() {
    let server = Server::ship();
    for end in ["7d", "2w", "'1d 12h'", "'2100-01-01 17:00:00 +02:00'"] {
        let joined = server.run(&format!("subject join Humans:Luke Crew --expires {end}"));
        assert!(joined.code == 0 && !joined.err.contains("has passed"), "{joined:?}");
    }
    assert_says(&server.run("export").ok(), "2100-01-01T15:00:00Z");
    assert_says(
        &server.run("subject join Humans:Luke Crew --expires 2001-01-01T00:00:00Z").err,
        "has passed",
    );
    assert_says(&server.run("subject join Humans:Luke Crew --expires 1mo").error(), "such as 48h or 7d");
}
