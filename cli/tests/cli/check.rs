//! `check`, `test`, `watch` and the lookups.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::conformance;
use crate::support::process::{Running, SHIP, Server, offline};
use crate::support::waiting::{assert_says, until};

#[test]
fn check_exits_with_0_1_or_2_from_a_server_a_replica_and_a_file() {
    let server = Server::ship();
    for source in ["", "--local", &format!("--file '{SHIP}'")] {
        let run = |check: &str| server.run(&format!("check {check} {source}"));
        assert_eq!(run("Humans:Han Rooms:Cockpit").ok(), "allow (rule crew)\n");
        assert_eq!([run("Aliens:Chewie Rooms:Engines").code, run("--guest Rooms:Guns").code], [1, 1]);
        assert_says(&run("Humans:Han 'Rooms:*'").error(), "action: \"Rooms:*\" is a wildcard");
        assert_says(&run("Humans:Han").error(), "expected SUBJECT ACTION [RESOURCE]");
    }
}

#[test]
fn stdin_answers_each_line_in_order_and_a_bad_line_spoils_no_other() {
    let server = Server::ship();
    let han = r#"{"subject": "Humans:Han", "action": "Rooms:Guns"}"#;
    let long = "x".repeat(2 << 20);
    let input = [
        &format!("\u{feff}{han}\r"),
        "",
        r#"{"action": "*"}"#,
        "[1]",
        r#"{"action": "a", "resouce": "b"}"#,
        &long,
        r#"{"subject": null, "action": "a"}"#,
        han,
    ]
    .join("\n");
    for source in ["", "--local"] {
        let answers: Vec<Value> = server
            .feed(&format!("check --stdin {source}"), &input)
            .ok()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        assert_eq!(
            answers[0],
            json!({"allowed": true, "rule": "engineers", "value": null, "conflict": false, "revision": 1})
        );
        let outcomes: Vec<Option<bool>> = answers.iter().map(|answer| answer["allowed"].as_bool()).collect();
        assert_eq!(outcomes, [Some(true), None, None, None, None, Some(false), Some(true)]);
        assert_says(&answers[3]["error"], "line 5: unknown field `resouce`");
    }
}

#[tokio::test]
async fn a_local_check_follows_a_deny_and_goes_on_after_the_server_is_killed() {
    let mut server = Server::ship();
    let mut checker = Running(
        server
            .command("check --stdin --local")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let (mut input, mut output) =
        (checker.0.stdin.take().unwrap(), BufReader::new(checker.0.stdout.take().unwrap()).lines());
    let mut allowed_at = async |revision: u64| {
        until(async || {
            writeln!(input, r#"{{"subject": "Humans:Han", "action": "Rooms:Cockpit"}}"#).unwrap();
            let answer: Value = serde_json::from_str(&output.next().unwrap().unwrap()).unwrap();
            (answer["revision"] == revision).then(|| answer["allowed"] == true)
        })
        .await
    };
    assert!(allowed_at(1).await);
    server.feed("apply -", "rules: [{id: ban, deny: Rooms:Cockpit, subjects: Humans:Han}]").ok();
    assert!(!allowed_at(2).await);
    server.kill();
    assert!(!allowed_at(2).await);
    server.resume();
    assert_says(&server.log(), "the realm is not empty, so the policy file was not applied");
    server.run("rule remove ban").ok();
    assert!(allowed_at(3).await);
}

#[test]
fn test_fails_and_shows_which_check_when_an_expectation_is_wrong() {
    assert_eq!(offline(&format!("test '{SHIP}'"), "").ok(), "35 passed, 0 failed\n");
    let tests = "tests:\n- {subject: Humans:Han, deny: Rooms:Guns}\n- {subject: Humans:Han, allow: [Rooms:Guns, Rooms:Lounge], rule: crew}";
    let ran = offline(&format!("test - --policy '{SHIP}'"), tests);
    let expected = "FAIL -:2: Humans:Han Rooms:Guns: expected deny, got allow by rule \"engineers\"\n\
        FAIL -:3: Humans:Han Rooms:Guns: expected rule \"crew\", got \"engineers\"\n1 passed, 2 failed\n";
    assert_eq!((ran.code, &*ran.out), (1, expected));
    assert_says(
        &offline("test -", "rules: [{allow: a, subjects: nobody}]").error(),
        "-:1:30: the subject \"nobody\" is not declared",
    );
}

#[test]
#[ignore = "needs ../shared/conformance"]
fn test_passes_the_conformance_folders() {
    let folders =
        conformance::POLICY_FOLDERS.map(|folder| format!("'{}'", conformance::root().join(folder).display()));
    assert_eq!(
        offline(&format!("test {}", folders.join(" ")), "").ok(),
        format!("{} passed, 0 failed\n", conformance::CHECK_COUNT)
    );
}

#[test]
fn every_reading_command_prints_the_same_from_a_server_and_from_a_file() {
    let server = Server::ship();
    for (line, expected) in [
        ("who Rooms:Engines", "Aliens:Hontook\nAndroids:R2D2\nHumans:Han\nHumans:Lando\n"),
        (
            "sql Humans:Han Rooms:Guns --section doc --id id:uuid --parent folder=docs.folder --attribute n=size:integer --dialect mysql",
            "(1 = 0)\n",
        ),
        ("who Rooms:Engines --among Jabba Humans:Han", "Humans:Han\n"),
        ("can Humans:Obi-wan", "Rooms:Cockpit\nRooms:Lounge\n"),
        ("what Humans:Han Rooms:Guns --json", r#"{"names":[],"wildcards":[]}"#),
        ("explain Humans:Luke Rooms:Lounge", "subject   Humans:Luke → Jedi → Passengers"),
        (
            "tree --root Jedi",
            "Jedi  [jedi: allow Rooms:Cockpit]\n├─ Humans:Luke (Luke Skywalker)  [luke: allow Rooms:Guns]\n└─ Humans:Obi-wan\n",
        ),
        ("subject groups Humans:Luke --any-depth", "Falcon\nJedi  in Passengers\nPassengers  in Falcon\n"),
        ("subject-group members Jedi --search sky", "Humans:Luke  \"Luke Skywalker\"  in Jedi\n"),
        ("subject is Humans:Luke Falcon", "yes\n"),
        (
            "rule list --effect deny",
            "chewie: deny Rooms:Engines to Aliens:Chewie  # After the hyperdrive repair\n",
        ),
        ("section list subject", "Aliens\nAndroids\nHumans\n"),
        ("action get Rooms:Guns --json", r#""name":"Rooms:Guns""#),
        ("conflicts", "no conflicts\n"),
        ("settings", "strategy: nearest\n"),
        ("export --json", "\"Humans:Han\": [\"Crew\", \"Engineers\"],\n"),
    ] {
        let remote = server.run(line).ok();
        assert_says(&remote, expected);
        assert_eq!(offline(&format!("{line} --file '{SHIP}'"), "").ok(), remote);
    }
    assert_says(&offline(&format!("rule remove crew --file '{SHIP}'"), "").error(), "needs a server");
}

#[test]
fn watch_prints_each_change_and_users_text_cannot_drive_the_terminal() {
    let server = Server::ship();
    let mut watcher = Running(server.command("watch").stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(watcher.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "revision 1: snapshot of 23 records");
    server.run("rule edit crew --note '\u{1b}[2J\u{9b}\nforged' -m '\u{1b}]0;x'").ok();
    assert_says(&lines.next().unwrap(), "revision 2: ~ rule \"crew\": note: null ->");
    for line in ["rule list", "rule get crew", "rule get crew --json", "export", "log", "diff 1"] {
        let out = server.run(line).ok();
        assert!(!out.contains(['\u{1b}', '\u{9b}']) && !out.contains("\nforged"), "{out}");
    }
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    for line in ["export --file", "check Humans:Han Rooms:Guns --file", "tree --file"] {
        let output = crate::support::process::isolated(crate::support::process::BINARY)
            .args(line.split(' '))
            .arg(SHIP)
            .stdout(writer.try_clone().unwrap())
            .output()
            .unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(2), &[][..]));
    }
    assert_says(&offline("completions bash", "").ok(), "subject-group");
}

#[test]
fn sql_is_the_same_from_a_server_and_from_a_file() {
    let server = Server::start("");
    let policy = "{resources: [folder:7], rules: [{allow: read, subjects: '*', resources: folder:7, when: 'resource.attributes.size <= context.most'}]}";
    server.feed("apply -", policy).ok();
    let line = r#"--json sql user:ana read --section doc --id id:uuid --parent folder=d.folder:integer --dialect postgres --context '{"most": 2.5}'"#;
    let whole = format!("{line} --attribute size=bytes:integer");
    let printed = server.run(&whole).ok();
    assert_eq!(offline(&format!("{whole} --file -"), policy).ok(), printed);
    let filter: serde_json::Value = serde_json::from_str(&printed).unwrap();
    assert_says(
        &filter["sql"].as_str().unwrap(),
        r#"("d"."folder" = ANY($1::bigint[])) AND ("bytes" <= $2::bigint)"#,
    );
    assert_eq!([&filter["params"][0], &filter["params"][1]], [&serde_json::json!([7]), &2.into()]);
    assert_says(&server.run(line).error(), "the attribute \"size\", which has no column");
    assert_says(
        &server.run(&whole.replace("id:uuid", "id:bool")).error(),
        "an id is text, an integer or a uuid",
    );
}
