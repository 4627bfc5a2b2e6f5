//! `import phpgacl`. The seeded tests of the reader itself are beside it.

use std::path::{Path, PathBuf};

use crate::support::conformance;
use crate::support::process::offline;
use crate::support::waiting::assert_says;

const DUMPS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/dumps");

fn dump(name: &str) -> String {
    std::fs::read_to_string(Path::new(DUMPS).join(name)).unwrap()
}

fn assert_passes(dump: &Path, tests: &Path) -> String {
    let policy = offline(&format!("import phpgacl '{}'", dump.display()), "").ok();
    let summary = offline(&format!("test '{}' --policy -", tests.display()), &policy).ok();
    assert!(summary.ends_with(" passed, 0 failed\n") && !summary.starts_with('0'), "{dump:?}: {summary}");
    policy
}

#[test]
#[ignore = "needs ../shared/conformance"]
fn the_conformance_dumps_give_phpgacls_answers() {
    let dumps = conformance::files_in("dumps")
        .into_iter()
        .filter(|path| path.extension().is_some_and(|extension| extension == "sql"));
    assert_eq!(dumps.inspect(|dump| _ = assert_passes(dump, &dump.with_extension("tests.json"))).count(), 6);
}

#[test]
fn every_style_of_dump_gives_the_same_policy_with_all_its_details() {
    let files = Path::new(DUMPS).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let dumps: Vec<PathBuf> = files
        .filter(|path| path.to_string_lossy().contains(".sql") && !path.ends_with("source.sql"))
        .collect();
    let policies: Vec<String> =
        dumps.iter().map(|dump| assert_passes(dump, &Path::new(DUMPS).join("tests.yaml"))).collect();
    assert_eq!(policies.len(), 8);
    dumps.iter().zip(&policies).for_each(|(dump, policy)| assert_eq!(*policy, policies[0], "{dump:?}"));
    for expected in [
        r#"users: {label: "Üsers", order: -1, hidden: true}"#,
        r#""users:josé": {groups: [group:sales], label: "José €", order: 3}"#,
        r#"section: system, note: "Two lines:\na tab\u0009and a backslash \\ 'quoted' \"twice\"; -- café"}"#,
        "note: disabled, enabled: false}",
    ] {
        assert_says(&policies[0], expected);
    }
}

#[test]
fn every_repair_is_reported() {
    let reports = offline(
        "import phpgacl -",
        dump("mariadb-compact.sql").replace("(7,'users','mary jane')", "(7,'USERS','Mary Jane ')"),
    )
    .err;
    for expected in [
        "repaired: the membership of subject 77 in group 2 is dropped",
        r#"repaired: acl-6 names the deleted subject "users:gone""#,
        r#"repaired: acl-7 names "USERS:Mary Jane ", which MySQL matched to "users:mary jane""#,
        "repaired: acl-5 is dropped",
        r#"repaired: "group:sales" gets 2 hidden, empty subgroups"#,
        "may change decisions: acl-6, acl-7 have the same date and disagree",
    ] {
        assert_says(&reports, expected);
    }
}

#[test]
fn another_letter_case_matches_only_where_the_database_matched_it() {
    for (name, from, to, code) in [
        ("mariadb-compact.sql", "'users','gone'", "'users','ANA'", 0),
        ("sqlite.sql", "'users','gone'", "'users','ANA'", 1),
    ] {
        let policy = offline("import phpgacl -", dump(name).replace(from, to)).ok();
        assert_eq!(offline("check users:ana app:edit --file -", policy).code, code, "{name}");
    }
}

#[test]
fn phpmyadmins_style_reads_too() {
    let compact = dump("mariadb-compact.sql");
    let head = "\u{feff}# phpMyAdmin MySQL-Dump; it's old\n-- version 4.9.5\nSET SQL_MODE = \"NO_AUTO_VALUE_ON_ZERO\";\nSTART TRANSACTION;\n";
    let styled = format!(
        "{head}{}",
        compact
            .replace("'View'", "0x56696577")
            .replace("'Edit'", "_utf8 'Edit'")
            .replace(",'app',", ", \"app\", ")
    )
    .replace('\n', "\r\n");
    assert_says(&offline("import phpgacl -", &styled).error(), "cut short, before its COMMIT");
    assert_eq!(
        offline("import phpgacl -", styled + "COMMIT;").ok(),
        offline("import phpgacl -", compact).ok()
    );
}

#[test]
fn several_prefixes_need_a_choice_and_a_missing_table_is_an_error() {
    let one = dump("mariadb-compact.sql");
    let two = format!("{one}{}", one.replace("app_", "old_").replace("'Ana O", "'Old Ana O"));
    assert_says(&offline("import phpgacl -", &two).error(), "choose one with --prefix: 'app_', 'old_'");
    assert_says(&offline("import phpgacl - --prefix old_", &two).ok(), "Old Ana");
    assert_says(
        &offline("import phpgacl - --prefix app_", format!("USE a; {one} USE b; {one}")).error(),
        "'a.app_', 'b.app_'",
    );
    assert_says(
        &offline("import phpgacl -", one.replace("app_aro_map", "app_other")).error(),
        "lacks these tables, without which answers could differ: app_aro_map",
    );
    assert_says(
        &offline("import phpgacl -", format!("{one}UPDATE app_acl SET allow = 0 WHERE id = 2;")).error(),
        "this statement changes rows",
    );
    assert_says(&offline("import phpgacl -", "").error(), "no phpGACL tables");
}

#[test]
fn a_dump_without_rules_or_objects_is_an_error() {
    let whole = dump("sqlite.sql");
    for kept in [&[][..], &["_sections "], &["_sections ", "_groups "]] {
        let is_kept = |line: &&str| !line.starts_with("INSERT") || kept.iter().any(|it| line.contains(it));
        let dump = whole.lines().filter(is_kept).collect::<Vec<_>>().join("\n");
        assert_says(&offline("import phpgacl -", dump).error(), "was the dump made without data?");
    }
}

#[test]
fn what_only_the_database_could_settle_is_not_guessed() {
    let compact = dump("mariadb-compact.sql");
    let twice = format!(
        "{compact}INSERT IGNORE INTO app_acl (id, allow, enabled, updated_date) VALUES (2, 1, 1, 0);"
    );
    assert_says(&offline("import phpgacl -", twice).error(), "a different row with the id 2");
    assert_says(
        &offline("import phpgacl -", compact.replace("'users','gone'", "'users','anä'")).err,
        "since it ignores accents",
    );

    let binary_note = compact.replace("note text", "note text COLLATE utf8_bin");
    assert_ne!(binary_note, compact);
    let policy = offline("import phpgacl -", binary_note.replace("'users','gone'", "'users','ANA'")).ok();
    assert_eq!(offline("check users:ana app:edit --file -", policy).code, 0);
}
