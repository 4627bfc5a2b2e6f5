//! This build beside the first release, whose binary `GACL_RELEASED` names. `.ci/released` builds it.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::postgres::Database;
use crate::support::process::{Ran, Running, SHIP, Server, finish, isolated, words};
use crate::support::waiting::{assert_says, until};

const TOO_OLD: &str = "feature level 2";

fn binary() -> String {
    std::env::var("GACL_RELEASED").expect("GACL_RELEASED names no binary")
}

fn old_server(options: &str) -> Server {
    let mut server = Server::unstarted(options);
    server.binary = binary();
    server.resume();
    server
}

fn run_with(binary: &str, server: &Server, line: &str) -> Ran {
    finish(isolated(binary).env("GACL_SERVER", &server.url).args(words(line)), b"")
}

fn run_old(server: &Server, line: &str) -> Ran {
    run_with(&binary(), server, line)
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn released_replicas_followers_and_commands_work_until_the_realm_uses_level_2() {
    let server = Server::ship();
    let follower = old_server(&format!("--follow {}", server.url));
    let mut command = isolated(&binary());
    command.env("GACL_SERVER", &server.url).args(["check", "--stdin", "--local"]);
    let mut replica = Running(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let (mut input, mut output) =
        (replica.0.stdin.take().unwrap(), BufReader::new(replica.0.stdout.take().unwrap()).lines());
    let mut ask = || {
        writeln!(input, r#"{{"subject": "page:Main Page", "action": "Rooms:Guns"}}"#).unwrap();
        output.next().unwrap().unwrap()
    };
    ask();
    server.run("subject add 'page:Main Page' --in Crew").ok();
    run_old(&server, "subject add Humans:Leia --in Jedi").ok();
    follower.run("check 'page:Main Page' Rooms:Guns --at-least 3").ok();
    until(async || ask().contains(r#""allowed":true"#).then_some(())).await;
    assert_eq!(run_old(&server, "export").ok(), server.run("export").ok());

    assert_says(
        &server.run("subject join Humans:Leia Crew --expires 1h").err,
        "raises the realm to feature level 2",
    );
    until(async || ask().contains(TOO_OLD).then_some(())).await;
    until(async || (follower.run("check Humans:Leia Rooms:Guns").code == 2).then_some(())).await;
    assert_says(&follower.log(), TOO_OLD);
    assert_says(&run_old(&server, "export").error(), TOO_OLD);
    run_old(&server, "check Humans:Leia Rooms:Guns").ok();
}

#[test]
#[ignore = "needs the released binary"]
fn a_released_server_is_never_trusted_with_passed_groups_or_a_write_of_level_2() {
    let server = old_server(&format!("--policy '{SHIP}'"));
    let run = |line: &str| run_with(crate::support::process::BINARY, &server, line);
    run("resource add doc:1").ok();
    run("check Humans:Luke Rooms:Lounge").ok();
    let before = run("export").ok();
    for line in [
        "check Humans:Luke Rooms:Lounge --subject-group Crew",
        "explain Humans:Luke Rooms:Lounge --subject-group Crew",
        "can Humans:Luke --subject-group Crew",
        "who Rooms:Lounge --groups",
        "subject join Humans:Luke Crew --expires 1h",
        "subject-group add Cooks --manager Humans:Han",
        "role add pilot --includes Rooms:Cockpit",
        "grant Humans:Luke Rooms:Guns doc:1 --deny",
        "grant Humans:Luke Rooms:Guns doc:1 --expires 1h",
        "revoke Humans:Luke Rooms:Guns doc:1 --deny",
        concat!("apply '", env!("CARGO_MANIFEST_DIR"), "/../examples/tenants.yaml'"),
    ] {
        assert_says(&run(line).error(), "level");
    }
    assert_eq!(run("export").ok(), before);
}

#[test]
#[ignore = "needs the released binary"]
fn a_released_client_cannot_drop_what_it_has_not_seen() {
    let server = Server::ship();
    server.run("subject join Humans:Luke Crew --expires 1h").ok();
    server.run("subject-group edit Crew --manager Humans:Han").ok();
    server.run("role add pilot --includes Rooms:Cockpit").ok();
    let before = server.run("export").ok();
    for line in [
        "subject edit Humans:Luke --label Luke",
        "subject add Humans:Luke --in Jedi --in Crew --upsert",
        "subject-group edit Crew --label Crew",
    ] {
        assert_says(&run_old(&server, line).error(), "level");
    }
    assert_eq!(server.run("export").ok(), before);
}

#[tokio::test]
#[ignore = "needs the released binary, and PostgreSQL"]
async fn released_servers_share_a_database_until_level_2_is_used_and_then_stop() {
    let database = Database::new();
    let options = format!("--store {} --max-staleness 2s", database.url());
    let old = old_server(&format!("{options} --policy '{SHIP}'"));
    let new = Server::start(&options);
    new.run("subject add Humans:Leia --in Jedi --request-id leia").ok();
    old.run("check Humans:Leia Rooms:Cockpit --at-least 2").ok();
    old.run("subject add Humans:Biggs --in Crew").ok();
    new.run("check Humans:Biggs Rooms:Guns --at-least 3").ok();
    assert_eq!(database.sql("SELECT version FROM gacl_format").trim(), "1");

    new.run("subject join Humans:Leia Crew --expires 1h").ok();
    assert_says(&old.run("subject add late").error(), "format version 2");
    // It never learns of the membership, and so cannot take it for a lasting one.
    until(async || {
        let code = old.run("check Humans:Leia Rooms:Guns").code;
        assert_ne!(code, 0);
        (code == 2).then_some(())
    })
    .await;
    let restarted = Server::start(&options);
    assert_eq!(restarted.run("export").ok(), new.run("export").ok());
    assert_says(&restarted.run("subject add Humans:Leia --in Jedi --request-id leia").ok(), "made earlier");
    restarted.run("rollback 1").ok();
    restarted.run(&format!("verify {}", database.url())).ok();
}

#[test]
#[ignore = "needs the released binary"]
fn a_released_folder_is_migrated_and_a_backup_leads_back() {
    let mut server = old_server(&format!("--policy '{SHIP}'"));
    server.run("subject add Humans:Leia --in Jedi --request-id leia").ok();
    server.kill();
    server.binary = crate::support::process::BINARY.to_owned();
    server.resume();
    assert_says(&server.run("subject add Humans:Leia --in Jedi --request-id leia").ok(), "made earlier");
    server.run("subject add Humans:Biggs").ok();
    server.run("backup saved").ok();
    let (expected, old) = (server.run("export").ok(), old_server(""));
    old.run(&format!("restore '{}'", server.path("saved").display())).ok();
    assert_eq!(old.run("export").ok(), expected);
    server.kill();
    server.binary = binary();
    assert_eq!(server.try_resume(), Err(2));
    assert_says(&server.log(), "format version 2");
}
