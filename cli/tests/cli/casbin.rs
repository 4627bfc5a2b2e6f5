//! `import casbin`. The benchmark holds it against casbin-rs.

use crate::support::process::offline;
use crate::support::waiting::assert_says;

const CSV: &str = "# roles\np, admin, data, write, allow\np, alice, \"a,b\", read\np, bob, data1, write, deny\n\ng, alice, admin\ng, bob, admin\ng2, data1, data\n";

#[test]
fn roles_resource_groups_and_denies_carry_over_however_the_file_was_saved() {
    let policy = offline("import casbin -", CSV).ok();
    for (check, code) in [
        ("alice write data1", 0),
        ("bob write data1", 1),
        ("bob write data", 0),
        ("alice read a,b", 0),
        ("bob read a,b", 1),
    ] {
        assert_eq!(offline(&format!("check {check} --file -"), &policy).code, code, "{check}");
    }
    let utf16: Vec<u8> = format!("\u{feff}{CSV}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [
        CSV.replace(", ", ";").replace('\n', ";;\r\n").into_bytes(),
        format!("ptype\tv0\n{}", CSV.replace(", ", "\t")).into_bytes(),
        CSV.replace("\np,", "\nP,").into_bytes(),
        utf16,
    ] {
        assert_eq!(offline("import casbin -", saved).ok(), policy);
    }
}

#[test]
fn what_cannot_be_expressed_is_refused_with_its_line() {
    let chain: String = (0..11).map(|level| format!("g, r{level}, r{}\n", level + 1)).collect();
    for (line, expected) in [
        ("p, alice, /data/*, read", "looks like a pattern"),
        ("p, alice, /data/:id, (GET)|(POST)", "looks like a pattern"),
        ("p, a, /d/.+, read, deny", "looks like a pattern"),
        ("p, 10.0.0.0/8, d, read, deny", "looks like a pattern"),
        ("p, a, d, deny", "a field is missing"),
        ("p, admin, tenant1, data, read", "domains"),
        ("g, alice, admin, tenant1", "import each as a realm"),
        ("p2, a, b, c", "starts with p, g or g2"),
        ("p, a, \"b, c", "a quote is not closed"),
        ("p, a:, b, c", "nothing on one side of its colon"),
        ("g, x, y\ng, y, x", "a cycle"),
        (&chain, "where Casbin stops following them"),
    ] {
        let error = offline("import casbin -", format!("p, a, b, c\n{line}")).error();
        assert_says(&error, "-: line 2: ");
        assert_says(&error, expected);
    }
}
