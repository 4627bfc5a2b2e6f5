//! `import casbin`. The benchmark holds it against casbin-rs.

use crate::support::process::{Ran, offline};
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

const INPUTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/casbin");

fn import(name: &str, more: &str) -> Ran {
    offline(
        &format!(
            "import casbin '{INPUTS}/{name}.csv' {}",
            more.replace("MODEL", &format!("--model '{INPUTS}/{name}.conf'"))
        ),
        "",
    )
}

/// The expected answers are pycasbin's.
#[test]
fn a_model_says_which_side_each_g_groups() {
    for (name, more) in [
        ("g-on-objects", "MODEL"),
        ("g2-on-actions", "MODEL"),
        ("plain-names", "MODEL"),
        ("plain-names", ""),
        ("domain-north", "MODEL --domain north"),
    ] {
        assert_says(
            &offline(&format!("test '{INPUTS}/{name}.tests.json' --policy -"), import(name, more).ok()).ok(),
            " passed, 0 failed",
        );
    }
    for (name, more, expected) in [
        ("first-line-wins", "MODEL", "the effect `priority(p.eft) || deny` cannot be kept"),
        ("g-on-objects", "", "line 5: \"secrets\" is taken for a group of subjects"),
        ("g2-on-actions", "", "but rules have it as their action; give its model"),
        ("domain-north", "MODEL", "choose one with --domain: north, south"),
        ("domain-north", "MODEL --domain west", "choose one with --domain"),
        ("plain-names", "MODEL --domain north", "a model that has domains"),
    ] {
        assert_says(&import(name, more).error(), expected);
    }
}

#[test]
fn the_order_of_fields_and_the_effect_are_kept_and_the_rest_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.conf");
    let import = |effect: &str, matcher: &str| {
        let model = format!(
            "[request_definition]\r\nr = sub, obj, act\r\np = act, eft, sub, obj # the order\r\ng = _, _\r\ne = {effect}\r\nm = {matcher}"
        );
        std::fs::write(&path, model).unwrap();
        offline(
            &format!("import casbin - --model '{}'", path.display()),
            "p, read, allow, staff, x\np, read, deny, bo, x\ng, bo, staff\ng, al, staff",
        )
    };
    let (allow, deny, plain) = (
        "some(where (p.eft == allow))",
        "!some(where (p.eft == deny))",
        "(g(r.sub, p.sub) && \\\r\n (p.obj == r.obj)) && r.act == p.act",
    );
    for (effect, codes) in [
        (allow.to_owned(), [0, 0, 1]),
        (format!("{allow} && {deny}"), [0, 1, 1]),
        (deny.to_owned(), [0, 1, 0]),
    ] {
        let policy = import(&effect, plain).ok();
        assert_eq!(
            ["al", "bo", "cy"].map(|who| offline(&format!("check {who} read x --file -"), &policy).code),
            codes,
            "{effect}"
        );
    }
    for (matcher, expected) in [
        ("g(r.sub, p.sub) && keyMatch(r.obj, p.obj) && r.act == p.act", "`keyMatch(r.obj,p.obj)`"),
        (&format!("{plain} || r.sub == \"root\""), "root"),
        ("g(p.sub, r.sub) && r.obj == p.obj && r.act == p.act", "`g(p.sub,r.sub)`"),
        ("r.sub == p.sub && r.obj != p.obj && r.act == p.act", "`r.obj!=p.obj`"),
        ("r.sub == p.sub && r.act == p.act", "does not compare p.obj"),
    ] {
        assert_says(&import(allow, matcher).error(), expected);
    }
}
