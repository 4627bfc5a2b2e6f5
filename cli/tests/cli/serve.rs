//! `serve`: signals, tokens, logs, and a disk that fails.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::certificates;
use crate::support::process::{Running, SHIP, Server, finish};
use crate::support::waiting::{assert_says, until};

#[tokio::test]
async fn sigterm_ends_it_with_a_watch_open_even_one_that_is_not_read() {
    let mut server = Server::ship();
    let mut watcher =
        Running(server.command("watch").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    BufReader::new(watcher.0.stdout.take().unwrap()).lines().next();
    watcher.signal(Signal::STOP);
    let process = server.process.as_mut().unwrap();
    process.signal(Signal::TERM);
    assert!(until(async || process.0.try_wait().unwrap()).await.success());
}

#[test]
fn what_keeps_it_from_starting_is_said_plainly() {
    let server = Server::ship();
    let taken = server.http.trim_start_matches("http://");
    std::fs::write(server.path("bad"), "ci gacl_pasted_token").unwrap();
    for (options, expected) in [
        ("", "cannot open the data folder gacl-data: another gacl server is using it"),
        (&format!("--data other --listen {taken}"), "Address already in use"),
        ("--data other --policy missing.yaml", "cannot read missing.yaml"),
        ("--data other --tokens bad", "bad:1: expected NAME sha256=HEX"),
        ("--data other --tls-cert bad --tls-key bad", "cannot read the key bad"),
        ("--store mysql://x", "takes a postgres:// URL"),
        ("--store postgres://u:hunter2@/db?port=x", "its URL is not of the form"),
    ] {
        let error = finish(
            server.command(&format!("serve --http off {options}")).env("GACL_LISTEN", "127.0.0.1:0"),
            b"",
        )
        .error();
        assert_says(&error, expected);
        assert!(!error.contains("hunter2") && !error.contains("pasted"));
    }
}

#[tokio::test]
async fn with_tokens_and_tls_it_logs_denials_as_json_and_never_a_token() {
    let options = "--tokens tokens --tls-cert server.pem --tls-key server.key --tls-client-ca ca.pem --decision-log denials --log-format json --log debug";
    let mut server = Server::unstarted(&format!("--policy '{SHIP}' {options}"));
    certificates::write_into(server.folder.path());
    let token = server.run("token add ci --scopes check,delegate --tokens tokens").ok().trim().to_owned();
    assert_eq!(server.run("token list --tokens tokens").ok(), "ci  check, delegate in default\n");
    server.url = "127.0.0.1:0".into();
    server.resume();
    let run = |line: &str, token: &str| {
        finish(
            server
                .command(&format!("{line} --ca-cert ca.pem --client-cert client.pem --client-key client.key"))
                .env("GACL_TOKEN", token),
            b"",
        )
    };
    assert_eq!(
        [run("check Humans:Han Rooms:Guns", &token).code, run("check 'a\"b' Rooms:Guns", &token).code],
        [0, 1]
    );
    assert_says(&run("export", &token).error(), "the token \"ci\" lacks the scope read");
    assert_says(&run("check a b", "").error(), "this server needs a token");
    assert!(server.http.starts_with("https://"));

    let lines: Vec<Value> = server.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let decisions: Vec<_> = lines
        .iter()
        .filter(|line| line["target"] == "gacl::decision")
        .map(|line| (line["subject"].as_str(), line["caller"].as_str()))
        .collect();
    assert_eq!(decisions, [(Some("a\"b"), Some("ci"))]);
    server.run("token remove ci --tokens tokens").ok();
    until(async || (run("check a b", &token).code == 2).then_some(())).await;
    assert!(
        !server.log().contains(&token)
            && !std::fs::read_to_string(server.path("tokens")).unwrap().contains("ci")
    );
}

#[test]
fn a_failed_write_is_an_error_checks_go_on_and_a_restart_recovers() {
    let mut server = Server::unstarted(&format!("--policy '{SHIP}'"));
    server.wrapper =
        ["sh", "-c", "trap '' XFSZ; ulimit -f 4000; exec \"$0\" \"$@\""].map(String::from).into();
    server.resume();
    let add = |index: usize| server.run(&format!("subject add s{index} --label {}", "x".repeat(60_000)));
    let failed = (0..1000).find(|index| add(*index).code != 0).unwrap();
    assert_says(&add(failed + 1).error(), "no more are taken until the server is restarted");
    assert_eq!(server.run("check Humans:Han Rooms:Guns").code, 0);
    assert_eq!(server.run(&format!("subject get s{failed}")).code, 2);
    server.run("--json realm get").ok();

    server.kill();
    server.wrapper.clear();
    server.resume();
    let names = server.run("subject list --ungrouped").ok();
    assert!(
        failed > 0
            && (0..failed).all(|index| names.contains(&format!("s{index} ")))
            && !names.contains(&format!("s{} ", failed + 1))
    );
    server.run("subject add later").ok();
}

#[test]
#[ignore = "needs strace"]
fn the_sync_comes_between_the_write_and_its_acknowledgement() {
    let mut server = Server::unstarted(&format!("--policy '{SHIP}'"));
    // With -D the server is this test's child, and the tracer ends when it does.
    server.wrapper = "strace -D -f -y -s 4096 -e trace=pwrite64,fdatasync,write,writev,sendto -o trace"
        .split(' ')
        .map(String::from)
        .collect();
    server.resume();
    server.run("rule remove luke -m needle").ok();
    server.run("check a b");
    let trace = std::fs::read_to_string(server.path("trace")).unwrap();
    let lines: Vec<&str> = trace.lines().collect();
    let after = |start: usize, is_it: &dyn Fn(&str) -> bool| {
        start + lines[start..].iter().position(|line| is_it(line)).unwrap_or_else(|| panic!("{trace}"))
    };
    let written =
        after(0, &|line| line.contains("pwrite64(") && line.contains("/db>") && line.contains("needle"));
    let synced = after(written, &|line| line.contains("fdatasync") && line.ends_with("= 0"));
    let acknowledged = after(0, &|line| line.contains("<socket:") && line.contains("luke"));
    assert!(synced < acknowledged, "{trace}");
}
