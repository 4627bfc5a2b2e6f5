//! A database that half works.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::postgres::Database;
use crate::support::process::{Ran, SHIP, Server};
use crate::support::waiting::{assert_says, until};

const HAN_FLIES: &str = "check Humans:Han Rooms:Cockpit";
const BAN: &str = "rule add ban --deny Rooms:Cockpit --to Humans:Han";

fn server(url: &str) -> Server {
    Server::start(&format!("--store '{url}' --policy '{SHIP}' --max-staleness 3s"))
}

async fn comes_to_deny(server: &Server) {
    until(async || (server.run(HAN_FLIES).code == 1).then_some(())).await;
}

/// Every check is answered while the writes wait, and they all end in time.
fn writes_while_checking(server: &Server, writes: &[&str]) -> Vec<Ran> {
    std::thread::scope(|scope| {
        let since = Instant::now();
        let writers: Vec<_> = writes.iter().map(|write| scope.spawn(|| server.run(write))).collect();
        while !writers.iter().all(|writer| writer.is_finished()) {
            server.run(HAN_FLIES).ok();
            assert!(since.elapsed() < Duration::from_secs(30), "{}", server.log());
        }
        writers.into_iter().map(|writer| writer.join().unwrap()).collect()
    })
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_old_primary_that_stays_reachable_vouches_for_nothing() {
    for is_for_new_sessions_only in [false, true] {
        let mut old = Database::new();
        let new = old.add_synchronous_standby();
        let (lost, moved) = (server(&old.url()), server(&old.url_before(&new)));
        if is_for_new_sessions_only {
            new.promote();
            old.sql("SET synchronous_commit = local; ALTER DATABASE postgres SET default_transaction_read_only = on");
        } else {
            old.set("default_transaction_read_only", "on");
            new.promote();
        }
        server(&new.url()).run(BAN).ok();
        comes_to_deny(&moved).await;
        assert_says(
            &until(async || Some(lost.run(HAN_FLIES)).filter(|ran| ran.code != 0)).await.error(),
            "past its bound",
        );
        assert_says(&lost.log(), "the database is read-only");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_commit_is_durable_whatever_the_setting_becomes_and_a_stronger_one_stays() {
    let mut database = Database::new();
    let first = server(&database.url());
    database.sql(
        "CREATE TABLE seen (setting text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO seen VALUES (current_setting('synchronous_commit')); RETURN NULL; END $$;
        CREATE TRIGGER note AFTER INSERT ON gacl_journal FOR EACH ROW EXECUTE FUNCTION note()");
    database.set("wal_writer_delay", "10s");
    for (setting, write) in [("remote_apply", "subject add x"), ("off", BAN)] {
        database.set("synchronous_commit", setting);
        first.run(write).ok();
    }
    database.restart_with(&[]);
    assert_eq!(server(&database.url()).run(HAN_FLIES).code, 1);
    assert_eq!(database.sql("SELECT * FROM seen"), "remote_apply\non\n");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn while_the_lock_is_held_checks_go_on_and_all_writes_end() {
    let database = Database::new();
    let server = server(&database.url());
    let holder = database.hold_write_lock();
    for ran in writes_while_checking(
        &server,
        &["subject add x", "rollback 0", "rollback 0", "rollback 0", "realm add shop"],
    ) {
        assert_says(&ran.error(), "cannot take the write lock");
    }
    drop(holder);
    assert_eq!(server.run("subject add x").ok(), "revision 2: 1 change\n");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_server_that_freezes_with_the_lock_loses_it() {
    let database = Database::new();
    let (frozen, other) = (server(&database.url()), server(&database.url()));
    let holder = database.hold_write_lock();
    let mut writer = frozen.command("subject add late").stderr(std::process::Stdio::null()).spawn().unwrap();
    let count = |condition| {
        database.sql(&format!(
            "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'gacl' AND {condition}"
        ))
    };
    until(async || (count("wait_event_type = 'Lock'") == "1\n").then_some(())).await;
    frozen.process.as_ref().unwrap().signal(Signal::STOP);
    drop(holder);
    until(async || (count("state = 'idle in transaction'") == "1\n").then_some(())).await;
    writes_while_checking(&other, &["subject add x"]).remove(0).ok();
    frozen.process.as_ref().unwrap().signal(Signal::CONT);
    assert!(!writer.wait().unwrap().success());
    // It was frozen past its bound, so it must refuse until it has heard from the database again.
    let check = format!("{HAN_FLIES} --at-least 2");
    until(async || Some(frozen.run(&check)).filter(|ran| !ran.err.contains("past its bound"))).await.ok();
    assert_eq!(["x", "late"].map(|name| frozen.run(&format!("subject get {name}")).code), [0, 2]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn while_the_standby_is_away_checks_go_on_and_the_write_is_in_doubt() {
    let mut database = Database::new();
    let mut standby = database.add_synchronous_standby();
    let server = server(&database.url());
    standby.crash();
    assert_says(
        &writes_while_checking(&server, &["subject add x --request-id r"]).remove(0).error(),
        "may or may not have been made",
    );
    standby.start();
    assert_says(&server.run("subject add x --request-id r").ok(), "made earlier");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_write_whose_wait_for_the_standby_is_cancelled_is_in_doubt_though_warnings_are_off() {
    let mut database = Database::new();
    let mut standby = database.add_synchronous_standby();
    database.set("client_min_messages", "error");
    let server = server(&database.url());
    standby.crash();
    let mut command = server.command("realm add shop");
    let writer = std::thread::spawn(move || crate::support::process::finish(&mut command, b""));
    let cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    until(async || (database.sql(cancel) == "t\n").then_some(())).await;
    assert_says(&writer.join().unwrap().error(), "canceling wait for synchronous replication");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_host_that_accepts_and_never_answers_is_passed_over() {
    let (database, silent) = (Database::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = silent.local_addr().unwrap();
    let server = server(&database.url().replace('@', &format!("@{address},")));
    server.run(BAN).ok();
    assert_says(
        &server.log(),
        &format!("passing over a database host host=\"{address}\" error=\"it did not answer within 3s"),
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn servers_share_a_pooler_in_transaction_mode_and_leave_nothing_in_its_sessions() {
    let database = Database::new();
    let (_pooler, url) = database.pooler();
    let servers = std::thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| server(&url))).map(|thread| thread.join().unwrap())
    });
    let label = "x".repeat(50_000);
    let large: String = (0..300).map(|index| format!("  s{index}: {{label: {label}}}\n")).collect();
    servers[0].feed("apply -", format!("subjects:\n{large}")).ok();
    std::thread::scope(|scope| {
        for (index, server) in servers.iter().enumerate() {
            scope.spawn(move || {
                (0..20).for_each(|count| drop(server.run(&format!("subject add w{index}-{count}")).ok()))
            });
        }
    });
    assert_eq!(servers[1].run(BAN).ok().lines().next(), Some("revision 63: 1 change"));
    comes_to_deny(&servers[2]).await;
    let alone = server(&url);
    assert_eq!(alone.run("export").ok(), servers[2].run("export").ok());
    until(async || alone.log().contains("are polled for").then_some(())).await;
    assert_eq!(database.sql("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"), "0\n");
    assert!(servers.iter().all(|server| !server.log().contains("ERROR")));
}
