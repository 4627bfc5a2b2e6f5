//! Stores that are damaged. A server refuses them, or serves exactly what it last acknowledged.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::postgres::Database;
use crate::support::process::{SHIP, Server, copy_folder, offline};
use crate::support::waiting::{assert_says, until};

const BANNED: &str = "check Humans:Han Rooms:Cockpit";

/// Enough for a checkpoint, a pack in the journal, a second realm and a tombstone. The last write revokes.
fn fill(server: &Server) -> String {
    let names = |from: usize| {
        (from..from + 400).map(|index| format!("  s{index}{}: {{}}\n", "-".repeat(200))).collect::<String>()
    };
    server.feed("apply -", format!("subjects:\n{}", names(0))).ok();
    server.run("rollback 1").ok();
    server.feed("apply -", format!("subjects:\n{}", names(400))).ok();
    for line in ["realm add shop", "--realm shop action add buy", "realm add gone", "realm remove gone"] {
        server.run(line).ok();
    }
    (0..5).for_each(|index| _ = server.run(&format!("subject add late{index}")).ok());
    server.run(BANNED).ok();
    server.run("rule add ban --deny Rooms:Cockpit --to Humans:Han").ok();
    assert_eq!(server.run(BANNED).code, 1);
    served(server)
}

fn served(server: &Server) -> String {
    ["realm list", "export", "--realm shop export"].map(|line| server.run(line).out).concat()
}

/// Whether it started.
fn refuses_or_serves(server: &mut Server, expected: &str, case: &str) -> bool {
    fs::write(server.path("log"), "").unwrap();
    let started = server.try_resume();
    match started {
        Ok(()) => assert!(served(server) == expected, "{case}: it serves another policy"),
        Err(code) => assert!(
            code == 2 && server.log().contains("gacl verify") || server.log().contains("upgrade gacl"),
            "{case}: {code} {}",
            server.log()
        ),
    }
    server.kill();
    assert!(!server.log().contains("panicked"), "{case}: {}", server.log());
    started.is_ok()
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

fn killed_server() -> (Server, String) {
    let mut server = Server::start(&format!("--data data --policy '{SHIP}' --keep-revisions 20"));
    let expected = fill(&server);
    server.kill();
    server.options = "--data data".into();
    copy_folder(&server.path("data"), &server.path("sound"));
    (server, expected)
}

fn put_back(server: &Server, copy: &str) {
    fs::remove_dir_all(server.path("data")).unwrap();
    copy_folder(&server.path(copy), &server.path("data"));
}

#[test]
fn flips_cuts_and_deletions_of_each_file_are_refused_or_harmless() {
    let ((mut server, expected), mut random) = (killed_server(), fastrand::Rng::with_seed(1));
    let (mut starts, mut refusals) = (0, 0);
    assert!(files(&server.path("data/packs")).len() > 1);
    for path in files(&server.path("data")) {
        let sound =
            fs::read(server.path("sound").join(path.strip_prefix(server.path("data")).unwrap())).unwrap();
        // Most of sled's file is zeros that it has yet to use.
        let used: Vec<usize> = (0..sound.len()).filter(|at| sound[*at] != 0).collect();
        let rounds = std::env::var("FAULT_ROUNDS")
            .map_or(if path.ends_with("db") { 32 } else { 4 }, |it| it.parse().unwrap());
        for round in 0..=rounds {
            put_back(&server, "sound");
            let (mut bytes, at) = (sound.clone(), random.choice(&used).copied().unwrap_or(0));
            match round % 4 {
                _ if round == rounds || bytes.is_empty() => fs::remove_file(&path),
                0 => fs::write(&path, &bytes[..at]),
                _ => fs::write(&path, (bytes[at] ^= 1 << random.u8(..8), bytes).1),
            }
            .unwrap();
            let case = format!("{}, round {round}, byte {at}", path.display());
            let verified = server.run("verify data");
            assert!(!verified.err.contains("panicked"), "{case}: {verified:?}");
            let started = refuses_or_serves(&mut server, &expected, &case);
            assert!(started || verified.code == 2, "{case}: {verified:?}");
            assert_eq!(
                refuses_or_serves(&mut server, &expected, &case),
                started,
                "{case}: a second start differs"
            );
            *(if started { &mut starts } else { &mut refusals }) += 1;
        }
    }
    eprintln!("{starts} started whole, {refusals} were refused");
    assert!(starts > 0 && refusals > 20);
}

#[test]
fn an_older_copy_and_a_torn_last_write_start_and_a_lost_write_is_salvaged_around() {
    let (mut server, expected) = killed_server();
    server.resume();
    let (witness, before) =
        (fs::read(server.path("data/LAST")).unwrap(), fs::read(server.path("data/db")).unwrap());
    server.run("subject add torn").ok();
    server.kill();
    let mut torn = fs::read(server.path("data/db")).unwrap();
    let written: Vec<usize> =
        (0..torn.len()).filter(|at| before.get(*at).unwrap_or(&0) != &torn[*at]).collect();
    written[written.len() / 2..].iter().for_each(|at| torn[*at] = before.get(*at).copied().unwrap_or(0));
    fs::write(server.path("data/db"), torn).unwrap();
    copy_folder(&server.path("data"), &server.path("lost"));

    // The same bytes are a torn write if it was never acknowledged, and a lost one if it was.
    fs::write(server.path("data/LAST"), witness).unwrap();
    assert!(refuses_or_serves(&mut server, &expected, "torn"));
    put_back(&server, "lost");
    assert!(!refuses_or_serves(&mut server, &expected, "lost"));
    assert_says(&server.log(), "the file db has lost its last 1 of");
    put_back(&server, "sound");
    assert!(refuses_or_serves(&mut server, &expected, "an older copy"));

    assert_eq!(
        server.run("verify data").ok(),
        "sound: realm \"default\" at revision 10\nsound: realm \"shop\" at revision 1\n"
    );
    assert_says(&server.run("verify lost --salvage saved").ok(), "any realm may lack its last writes");
    assert_says(&server.run("verify lost --salvage saved").error(), "saved exists");
    let (new, saved) = (Server::start(""), server.path("saved"));
    new.run(&format!("restore '{}'", saved.display())).ok();
    assert!(served(&new) == expected);

    let bytes = fs::read(&saved).unwrap();
    fs::write(&saved, &bytes[..bytes.len() - 40]).unwrap();
    let cut = offline(&format!("verify '{}'", saved.display()), "");
    assert!(
        cut.code == 2 && cut.out.starts_with("sound: realm \"default\"") && cut.out.contains("damaged: "),
        "{cut:?}"
    );
    assert_says(&server.run("verify nothing").error(), "cannot verify nothing");
}

fn dump(database: &Database) -> String {
    String::from_utf8(database.client("pg_dump").args(["--clean", "--inserts"]).output().unwrap().stdout)
        .unwrap()
}

fn statements(dump: &str) -> Vec<String> {
    let lines: Vec<&str> =
        dump.lines().filter(|line| !line.starts_with(['-', '\\']) && !line.starts_with("SET ")).collect();
    lines.join("\n").split_inclusive(";\n").map(str::to_owned).collect()
}

fn execute(database: &Database, statements: &str) {
    let ran = crate::support::process::finish(
        database.client("psql").args(["-v", "ON_ERROR_STOP=1"]),
        statements.as_bytes(),
    );
    ran.ok();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn deleted_and_altered_rows_are_refused_or_harmless() {
    let database = Database::new();
    let mut server =
        Server::start(&format!("--store {} --policy '{SHIP}' --keep-revisions 20", database.url()));
    let (expected, mut random) = (fill(&server), fastrand::Rng::with_seed(1));
    server.kill();
    server.options = format!("--store {}", database.url());
    let (sound, mut refusals) = (dump(&database), 0);
    let tables: [(&str, &[&str], &[&str]); 4] = [
        ("gacl_format", &["seal"], &[]),
        ("gacl_realms", &["id", "revision", "tag"], &["head"]),
        ("gacl_journal", &["realm"], &["header", "changes", "undo"]),
        ("gacl_packs", &["id"], &["chunk"]),
    ];
    for (table, numbers, bytes) in tables {
        for row in 0..database.sql(&format!("SELECT count(*) FROM {table}")).trim().parse::<usize>().unwrap()
        {
            let only =
                format!("WHERE ctid = (SELECT ctid FROM {table} ORDER BY 1 OFFSET {row}::int LIMIT 1)");
            let mut altered =
                Vec::from_iter(numbers.iter().map(|column| format!("{column} = {column} # 1024")));
            altered.extend(bytes.iter().map(|column| {
                let bit = format!("{} % (8 * length({column}))", random.u16(..));
                format!("{column} = CASE length({column}) WHEN 0 THEN 'x' ELSE set_bit({column}, {bit}, 1 - get_bit({column}, {bit})) END")
            }));
            for damage in [
                format!("DELETE FROM {table} {only}"),
                format!("UPDATE {table} SET {} {only}", random.choice(altered).unwrap()),
            ] {
                database.sql(&damage);
                let started = refuses_or_serves(&mut server, &expected, &damage);
                assert!(started || server.run(&format!("verify {}", database.url())).code == 2, "{damage}");
                refusals += usize::from(!started);
                execute(&database, &sound);
            }
        }
    }
    assert!(refusals > 15 && refuses_or_serves(&mut server, &expected, "sound"));
    database.sql("DELETE FROM gacl_journal WHERE revision = 9");
    assert_says(
        &server.run(&format!("verify {} --salvage saved", database.url())).ok(),
        "revisions 9 to 10 are lost",
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn through_a_restore_in_slow_motion_nothing_half_filled_is_served_and_then_all_converge() {
    let database = Database::new();
    let options = format!("--store {} --keep-revisions 20 --max-staleness 10m", database.url());
    let server = Server::start(&format!("{options} --policy '{SHIP}'"));
    let (restored, old_policy, old) = (fill(&server), server.run("export").ok(), dump(&database));
    server.run("subject add after-the-dump").ok();
    let new_policy = server.run("export").ok();
    let follower = Server::start(&format!("--follow {}", server.url));
    let replica = gacl_client::Replica::connect(gacl_client::Config::new(&follower.url)).await.unwrap();
    let held = || {
        [
            server.run("export").out,
            follower.run("export").out,
            replica.policy().map(|it| it.to_yaml()).unwrap_or_default(),
        ]
    };
    let mut starting = Server::unstarted(&options);
    for statement in statements(&old) {
        execute(&database, &statement);
        // A write that changes nothing makes the server read the store.
        server.run("subject join Humans:Han Crew");
        assert!(
            held().iter().all(|policy| [&old_policy, &new_policy, ""].contains(&&**policy)),
            "after {statement:.80}"
        );
        // With every table dropped it is an empty database, which a starting server takes for a new one.
        if database.sql("SELECT count(*) FROM pg_tables WHERE tablename LIKE 'gacl%'").trim() != "0"
            && starting.try_resume().is_ok()
        {
            assert!(
                [&old_policy, &new_policy].contains(&&starting.run("export").ok()),
                "after {statement:.80}"
            );
            starting.kill();
        }
    }
    until(async || held().iter().all(|policy| *policy == old_policy).then_some(())).await;
    assert!(served(&server) == restored);
    until(async || (server.run("subject add again").code == 0).then_some(())).await;
}
