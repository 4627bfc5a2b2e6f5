//! Tokens and certificates that change under a running server.

use rustix::process::Signal;

use crate::support::certificates;
use crate::support::process::Server;
use crate::support::waiting::{assert_says, until};

#[tokio::test]
async fn sighup_rereads_and_a_renewed_certificate_is_used_without_it() {
    let mut server = Server::unstarted("--tokens tokens --tls-cert server.pem --tls-key server.key");
    certificates::write_into(server.folder.path());
    let token = server.run("token add ci --scopes read --tokens tokens").ok();
    server.url = "127.0.0.1:0".into();
    server.resume();
    let ask = |root: &str| server.run(&format!("realm get --token {token} --ca-cert {root}"));
    let logs =
        async |text, times| until(async || (server.log().matches(text).count() >= times).then_some(())).await;
    logs("read the tokens file", 1).await;
    server.process.as_ref().unwrap().signal(Signal::HUP);
    logs("read the tokens file", 2).await;

    std::fs::rename(server.path("ca.pem"), server.path("old.pem")).unwrap();
    std::fs::write(server.path("server.pem"), "half a certif").unwrap();
    logs("the TLS certificates in use stay", 1).await;
    ask("old.pem").ok();
    certificates::write_into(server.folder.path());
    until(async || (ask("ca.pem").code == 0).then_some(())).await;
    assert_says(&ask("old.pem").error(), "invalid peer certificate");

    certificates::write_valid(server.folder.path(), std::time::UNIX_EPOCH..std::time::SystemTime::now());
    logs("the TLS certificate has expired", 1).await;
}

#[tokio::test]
#[ignore = "needs curl"]
async fn a_certificate_that_is_about_to_expire_is_logged_and_is_a_metric() {
    let mut server = Server::unstarted("--tls-cert server.pem --tls-key server.key");
    let (now, day) = (std::time::SystemTime::now(), std::time::Duration::from_secs(86_400));
    certificates::write_valid(server.folder.path(), now - 80 * day..now + 9 * day);
    server.url = "127.0.0.1:0".into();
    server.resume();
    until(async || server.log().contains("the TLS certificate expires soon").then_some(())).await;
    let mut curl = std::process::Command::new("curl");
    curl.args(["--noproxy", "*", "--cacert"])
        .arg(server.path("ca.pem"))
        .arg(format!("{}/metrics", server.http));
    let end = (now + 9 * day).duration_since(std::time::UNIX_EPOCH).unwrap().as_secs();
    assert_says(
        &crate::support::process::finish(&mut curl, b"").ok(),
        &format!("\ngacl_certificate_expiry_timestamp_seconds {end}\n"),
    );
}

#[tokio::test]
async fn no_token_is_valid_while_the_file_cannot_be_read_for_long() {
    let faults = ["ln -s loop loop; ln -s loop new", "mkfifo new"].map(|fault| {
        let mut server = Server::unstarted("--tokens tokens");
        let ask =
            format!("realm get --token {}", server.run("token add ci --scopes read --tokens tokens").ok());
        server.resume();
        let script = format!("cp tokens sound; {fault}; mv new tokens");
        assert!(
            std::process::Command::new("sh")
                .args(["-ec", &script])
                .current_dir(&server.folder)
                .status()
                .unwrap()
                .success()
        );
        server.run(&ask).ok();
        (server, ask)
    });
    for (server, ask) in &faults {
        until(async || server.log().contains("so no token is valid").then_some(())).await;
        until(async || server.run(ask).err.contains("the token is not known").then_some(())).await;
    }
    let (server, ask) = &faults[0];
    std::fs::rename(server.path("sound"), server.path("tokens")).unwrap();
    until(async || (server.run(ask).code == 0).then_some(())).await;
}
