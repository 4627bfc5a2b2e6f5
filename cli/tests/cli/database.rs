//! Servers that share PostgreSQL. Its faults are in the fault test.

use crate::support::postgres::{Database, PASSWORD};
use crate::support::process::{SHIP, Server, finish};
use crate::support::waiting::{assert_says, until};
use crate::support::{certificates, http};

fn refusal(url: &str) -> String {
    Server::unstarted("").run(&format!("serve --store '{url}' --listen 127.0.0.1:0 --http off")).error()
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn servers_start_at_once_share_writes_and_realms_and_move_to_sled_and_back() {
    let database = Database::new();
    let start = || Server::start(&format!("--store {} --policy '{SHIP}'", database.url()));
    let servers =
        std::thread::scope(|scope| [(); 3].map(|()| scope.spawn(start)).map(|thread| thread.join().unwrap()));
    let [first, second, third] = &servers;
    for (index, server) in servers.iter().enumerate() {
        assert_eq!(
            server.run(&format!("subject add s{index} --in Crew --request-id r{index}")).ok(),
            format!("revision {}: 1 change\n", index + 2)
        );
    }
    assert_says(
        &first.run("subject add s2 --in Crew --request-id r2").ok(),
        "revision 4: 1 change, made earlier",
    );
    second.run("check s2 Rooms:Guns --at-least 4").ok();
    first.run("realm add shop").ok();
    second.run("--realm shop action add buy").ok();
    third.run("realm rename shop store").ok();
    assert_eq!(first.run("--realm store action list").ok(), "buy\n");
    second.run("rollback 2").ok();

    let sled = Server::start("");
    let saved = sled.path("saved").display().to_string();
    first.run(&format!("backup '{saved}'")).ok();
    sled.run("restore saved").ok();
    assert_eq!(sled.run("subject add moved").ok(), "revision 6: 1 change\n");
    sled.run("backup saved").ok();
    third.run(&format!("restore '{saved}' --replace")).ok();
    until(async || (first.run("export").out == sled.run("export").out).then_some(())).await;

    database.sql("UPDATE gacl_format SET version = 4");
    assert_says(&refusal(&database.url()), "the data has format version 4");
    assert_says(&first.run("subject add x").error(), "format version 4");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn without_its_database_a_server_refuses_writes_then_checks_and_comes_back() {
    let mut database = Database::new();
    let server = Server::start(&format!(
        "--store {} --policy '{SHIP}' --max-staleness 4s --log debug",
        database.url()
    ));
    let replica = gacl_client::Replica::connect(
        gacl_client::Config::new(&server.url).max_staleness(std::time::Duration::from_secs(2)),
    )
    .await
    .unwrap();
    database.crash();
    assert_says(&server.run("subject add x").error(), "the store is unavailable");
    assert!(matches!(replica.wait_for(2).await, Err(gacl_client::Error::Stale { .. })));
    until(async || (http::get(&format!("{}/readyz", server.http)).status == 503).then_some(())).await;
    assert_says(&server.run("check Humans:Han Rooms:Guns").error(), "past its bound");
    database.start();
    until(async || (server.run("subject add x --upsert").code == 0).then_some(())).await;
    until(async || replica.wait_for(2).await.ok()).await;
    assert!(!server.log().contains(PASSWORD));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_is_verified_when_asked_for() {
    let (mut database, own, other) =
        (Database::new(), tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    assert_says(&refusal(&format!("{}?sslmode=require", database.url())), "does not support TLS");
    assert_says(&refusal(&database.url().replace(PASSWORD, "wrong")), "password authentication failed");
    [&own, &other].iter().for_each(|folder| certificates::write_into(folder.path()));
    let [certificate, key] = ["server.pem", "server.key"]
        .map(|name| database.file(name, &std::fs::read(own.path().join(name)).unwrap()));
    database.restart_with(&[
        "ssl=on",
        &format!("ssl_cert_file={}", certificate.display()),
        &format!("ssl_key_file={}", key.display()),
    ]);
    let verified = |folder: &tempfile::TempDir| {
        format!("{}?sslmode=verify-full&sslrootcert={}/ca.pem", database.url(), folder.path().display())
    };
    assert_says(&refusal(&verified(&other)), "invalid peer certificate");
    let _servers = [verified(&own), database.url()].map(|url| Server::start(&format!("--store '{url}'")));
    assert_eq!(database.sql("SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'gacl'"), "t\n");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_of_each_format_opens_whole() {
    for format in ["format-1", "format-2"] {
        let (database, fixture) =
            (Database::new(), format!("{}/../tests/fixtures/{format}", env!("CARGO_MANIFEST_DIR")));
        let dump = std::fs::read(format!("{fixture}.sql")).unwrap();
        finish(database.client("psql").args(["-v", "ON_ERROR_STOP=1"]), &dump).ok();
        let server = Server::start(&format!("--store {}", database.url()));
        assert_eq!(
            server.run("export").ok(),
            server.run(&format!("export --file '{fixture}/default.yaml'")).ok()
        );
        assert_says(&server.run("log").ok(), "the second revision");
        server.run("export --revision 1").ok();
        assert_eq!(database.sql("SELECT version FROM gacl_format").trim(), "2");
    }
}
