//! Policy files as people write and save them.

use gacl_engine::{Entity, Kind, Policy, PolicyFile, Rule};
use serde_json::json;

use crate::{SHIP, assert_says, policy, write};

fn read(bytes: impl AsRef<[u8]>) -> Result<Policy, gacl_engine::Error> {
    PolicyFile::parse(bytes)?.policy()
}

#[test]
fn encodings_and_line_endings_read_like_the_clean_file() {
    let text = SHIP.replace("Skywalker", "Skywälker 🚀");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{text}");
    for bytes in [
        marked.clone().into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
    ] {
        assert_eq!(read(bytes).unwrap().to_yaml(), policy(&text).to_yaml());
    }
    assert_says(&read(b"subjects:\n  caf\xe9: []").unwrap_err(), "2:6: this is not valid UTF-8");
    assert_says(&read(b"rules: []\n\0\0\0\0").unwrap_err(), "2:1: the file has a NUL");
}

#[test]
fn anchors_merges_single_names_and_json_read_like_the_clean_file() {
    let clean = policy(
        "{subject_groups: {G: []}, subjects: {a: [G]}, rules: [{id: r, allow: [x], subjects: [G], note: '🚀/'}, {id: s, allow: [x], subjects: [a], note: '🚀/'}]}",
    );
    for text in [
        "---\nsubject_groups: G # one\nsubjects: {a: G}\nrules:\n- &r {id: r, allow: x, subjects: G, note: 🚀/}\n- <<: *r\n  id: s\n  subjects: a\n...\n",
        "{\n\t\"subject_groups\":{\"G\":null},\"subjects\":{\"a\":[\"G\"]},\n\t\"rules\":[{\"id\":\"r\",\"allow\":\"x\",\"subjects\":[\"G\"],\"note\":\"\\ud83d\\ude80\\/\"},{\"id\":\"s\",\"allow\":[\"x\"],\"subjects\":[\"a\"],\"note\":\"🚀/\",\"value\":null}]}",
    ] {
        assert_eq!(policy(text).to_yaml(), clean.to_yaml());
    }
}

#[test]
fn what_looks_like_a_number_a_date_or_a_boolean_stays_as_typed() {
    let policy = policy(
        "subjects: {007: [], 1.10: [], no: [], 2024-01-01: {attributes: {a: 007, b: no, c: 7, d: '7', e: true, f: 1.10, g: 1.5}}}\nrules: [{id: 1e3, allow: on, subjects: [007, 1.10, no], value: 0.20}]",
    );
    let decision = policy.check(("007", "on")).unwrap();
    assert_eq!((decision.rule.unwrap().as_str(), decision.value.unwrap().as_str()), ("1e3", "0.20"));
    assert_eq!(
        json!(policy.entity(Kind::Subject, "2024-01-01").unwrap().attributes),
        json!({"a": "007", "b": "no", "c": 7, "d": "7", "e": true, "f": "1.10", "g": 1.5})
    );
}

#[test]
fn faults_have_a_line_a_column_and_a_suggestion() {
    for (text, expected) in [
        ("subjects:\n  a: []\n  a: []", "3:3: \"a\" is given twice, first on line 2"),
        (
            "rules:\n- {id: r, allow: x, subjects: '*'}\n- {id: r, deny: x, subjects: '*'}",
            "3:8: the rule id \"r\" is given twice, first on line 2",
        ),
        (
            "rules:\n- {allow: x, subjects: '*', resorces: y}\nsubjcts: {}",
            "2:29: unknown key \"resorces\"; did you mean \"resources\"?\n3:1: unknown key \"subjcts\"",
        ),
        ("rules:\n- allow: [*]", "2:11: YAML reads an unquoted * as an alias"),
        (
            "subject_groups: [Crew]\nsubjects: {a: [crew]}\nrules:\n- {deny: x, subjects: [a, Krew]}",
            "2:16: the subject group \"crew\" is not declared; did you mean \"Crew\"?\n4:27: the subject \"Krew\"",
        ),
        (
            "actions: [read]\nrules: [{allow: raed, subjects: '*'}]",
            "2:17: the action \"raed\" is not declared; did you mean \"read\"?",
        ),
        ("subject_groups:\n  A: [B]\n  B: [A]", "3:6: this makes a cycle"),
        ("subject_groups: [a]\nsubjects: [a]", "subject \"a\" is given twice"),
        (
            "strategy: neerest",
            "1:11: \"neerest\" is not one of nearest, deny-overrides, zend, phpgacl; did you mean \"nearest\"?",
        ),
        ("guest: nobody", "1:8: the subject \"nobody\" is not declared"),
        ("rules:\n- allow: x\n  subjects: '*'\n  resources:", "a value is missing"),
        ("rules:\n- allow: x\n  subjects: '*'\n  when: a ==", "4:9: in the condition"),
        ("rules: [{allow: x, subjects: '*', expires: 2030-01-01}]", "1:44: expected a time with its zone"),
        ("rules: []\n---\nrules: []", "3:1: a second YAML document"),
        ("- a", "1:1: expected a map"),
        ("rules:\n- deny: read,edit\n  subjects: '*'", "2:9: several actions need brackets"),
        ("rules: [{allow: x, subjects: '*', resources: []}]", "the list is empty"),
    ] {
        assert_says(&read(text).unwrap_err(), expected);
    }
}

#[test]
fn alias_bombs_and_deep_nesting_are_refused() {
    let bomb: String = (1..30)
        .map(|level| format!("k{level}: &a{level} [{}]\n", vec![format!("*a{}", level - 1); 9].join(",")))
        .collect();
    assert_says(&read(format!("k0: &a0 [x]\n{bomb}")).unwrap_err(), "more than 50 times its size");
    let tower: String = (1..5000).map(|level| format!("k{level}: &a{level} [*a{}]\n", level - 1)).collect();
    for deep in [
        format!("k0: &a0 [x]\n{tower}"),
        "- ".repeat(100_000),
        format!("{}{}", "[".repeat(100), "]".repeat(100)),
    ] {
        assert_says(&read(deep).unwrap_err(), "nest at most 32");
    }
    assert!(read("[".repeat(1_000_000)).is_err());
}

#[test]
fn an_export_that_is_cut_off_anywhere_is_refused() {
    let ship = policy(SHIP);
    for export in [ship.to_yaml(), ship.to_json()] {
        assert!((45..export.trim_end().len()).all(|len| read(&export[..len]).is_err()));
    }
}

#[test]
fn any_text_survives_an_export() {
    let parts = [
        "a", " ", ":", "#", "*", "&", "'", "\"", "\\", "-", "?", "[", "{", ",", "é", "🚀", "null", "1", "<<",
        "~", "%", "\u{feff}", "\u{2028}", "\u{a0}", "\n", "\t", "\0", "\u{85}", "\u{7f}",
    ];
    let mut random = fastrand::Rng::with_seed(5);
    let mut policy = write(&Policy::default(), Entity::subject("\"".repeat(512)));
    for _ in 0..1500 {
        let text: String = (0..random.usize(..5)).filter_map(|_| random.choice(parts)).collect();
        let attributes =
            json!({&text: [&text, 1.5, -2, null, 1e-7], "\0".repeat(512): 1}).as_object().unwrap().clone();
        policy = crate::try_write(&policy, Entity::subject_group(&text).label(&text).attributes(attributes))
            .unwrap_or(policy);
        policy = write(&policy, Rule::allow("", ["*"], ["*"]).note(&text).value(&text));
    }
    for export in [policy.to_yaml(), policy.to_json()] {
        assert!(crate::policy(&export).records().eq(policy.records()));
    }
}

#[test]
fn mangled_files_never_panic() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut refused = 0;
    for _ in 0..1500 {
        let mut bytes = SHIP.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            bytes.splice(
                at..(at + random.usize(..6)).min(bytes.len()),
                random.choice(*b"*&[]{}:,'\"\n #!-?|>\xff"),
            );
        }
        refused += usize::from(read(bytes).is_err());
    }
    assert!((750..1500).contains(&refused));
}

#[test]
fn the_examples_pass_their_tests() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut count = 0;
    for path in files.filter(|path| path.extension().is_some_and(|extension| extension == "yaml")) {
        let file = PolicyFile::parse(std::fs::read(&path).unwrap()).unwrap();
        let policy = file.policy().unwrap();
        file.tests().iter().for_each(|test| assert_eq!(test.run(&policy), Ok(()), "{path:?}: {test}"));
        count += file.tests().len();
    }
    assert!(count > 40);
}
