//! This build beside the releases of feature levels 1 and 2, whose binaries `GACL_LEVEL_1` and `GACL_LEVEL_2`
//! name. `.ci/released` builds them.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::postgres::Database;
use crate::support::process::{Ran, Running, SHIP, Server, finish, isolated, words};
use crate::support::waiting::{assert_says, until};

const TOO_OLD: &str = "feature level 2";

fn binary() -> String {
    binary_of_level(1)
}

fn binary_of_level(level: u32) -> String {
    let variable = format!("GACL_LEVEL_{level}");
    std::env::var(&variable).unwrap_or_else(|_| panic!("{variable} names no binary"))
}

fn old_server(options: &str) -> Server {
    server_of_level(1, options)
}

fn server_of_level(level: u32, options: &str) -> Server {
    let mut server = Server::unstarted(options);
    server.binary = binary_of_level(level);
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
async fn a_database_of_format_1_is_migrated_only_once_its_servers_have_stopped() {
    let database = Database::new();
    let options = format!("--store {}", database.url());
    let mut old = old_server(&format!("{options} --policy '{SHIP}'"));
    old.run("subject add Humans:Leia --in Jedi --request-id leia").ok();

    let mut new = Server::unstarted(&options);
    assert_eq!(new.try_resume(), Err(2));
    assert_says(&new.log(), "is still connected; stop those servers");
    assert_eq!(database.sql("SELECT version FROM gacl_format").trim(), "1");
    old.run("subject add Humans:Biggs --in Crew").ok();
    let expected = old.run("export").ok();

    old.kill();
    let sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'gacl'";
    until(async || (database.sql(sessions).trim() == "0").then_some(())).await;
    new.resume();
    assert_eq!(database.sql("SELECT version FROM gacl_format").trim(), "2");
    assert_eq!(new.run("export").ok(), expected);
    assert_says(&new.run("subject add Humans:Leia --in Jedi --request-id leia").ok(), "made earlier");
    new.run("rollback 1").ok();
    new.run(&format!("verify {}", database.url())).ok();
    assert_eq!(old.try_resume(), Err(2));
    assert_says(&old.log(), "format version 2");
}

#[test]
#[ignore = "needs the released binary, and PostgreSQL"]
fn servers_of_level_2_are_replaced_one_at_a_time_while_both_kinds_take_writes() {
    let database = Database::new();
    let options = format!("--store {}", database.url());
    let mut servers =
        [server_of_level(2, &format!("{options} --policy '{SHIP}'")), server_of_level(2, &options)];
    let follower = server_of_level(2, &format!("--follow {}", servers[1].url));
    let mut revision = 1;
    let mut write_through_each = |servers: &[Server; 2]| {
        for writer in servers {
            revision += 1;
            let write = format!("subject add user:{revision} --in Crew --request-id add-{revision}");
            writer.run(&write).ok();
            writer.run(&format!("subject join user:{revision} Jedi --expires 1h")).ok();
            revision += 1;
            for reader in servers.iter().chain([&follower]) {
                reader.run(&format!("check user:{} Rooms:Cockpit --at-least {revision}", revision - 1)).ok();
            }
            for other in servers {
                assert_says(&other.run(&write).ok(), "made earlier");
            }
        }
    };
    write_through_each(&servers);
    for replaced in 0..2 {
        servers[replaced].kill();
        servers[replaced].binary = crate::support::process::BINARY.to_owned();
        servers[replaced].options = options.clone();
        servers[replaced].resume();
        write_through_each(&servers);
    }
    assert_eq!(servers[0].run("export").ok(), follower.run("export").ok());
    let mut verify = isolated(&binary_of_level(2));
    finish(verify.args(["verify", &database.url()]), b"").ok();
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

#[tokio::test]
#[ignore = "needs the released binary, and PostgreSQL"]
async fn all_that_knows_only_level_2_stops_at_the_first_agent_and_never_misreads_it() {
    let database = Database::new();
    let options = format!("--store {} --max-staleness 2s", database.url());
    let old = server_of_level(2, &format!("{options} --policy '{SHIP}'"));
    let new = Server::start(&options);
    let follower = server_of_level(2, &format!("--follow {}", new.url));
    let old_binary = binary_of_level(2);
    assert_says(
        &run_with(crate::support::process::BINARY, &old, "section add subject key --agents").error(),
        "level",
    );

    new.run("rule add everyone --allow Rooms:Lounge --to '*'").ok();
    assert_says(&new.run("section add subject key --agents").err, "raises the realm to feature level 3");
    new.run("subject add key:ci --for Humans:Han --actions Rooms:Guns").ok();
    for reader in [&old, &follower] {
        until(async || (reader.run("check Humans:Han Rooms:Guns").code == 2).then_some(())).await;
    }
    assert_says(&old.run("subject add late").error(), "format version 3");
    assert_says(&follower.log(), "feature level 3");
    for line in ["export", "check key:ci Rooms:Lounge --local", "section edit subject key --label Keys"] {
        assert_says(&run_with(&old_binary, &new, line).error(), "level");
    }
    assert_says(&run_with(&old_binary, &new, "subject edit key:ci --label CI").error(), "as an agent");
    assert_eq!(run_with(&old_binary, &new, "check key:ci Rooms:Lounge").code, 1);
    Server::start(&options).run("check key:ci Rooms:Guns").ok();
}
