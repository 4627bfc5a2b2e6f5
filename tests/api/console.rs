//! The console's guards. What it looks like and does is tested in a browser.

use gacl_server::Scope;

use crate::harness::{Node, token};
use crate::support::http::{get, request};
use crate::support::waiting::{assert_says, until};

const SCRIPT: &str = "x-gacl-console: 1";
const ADD: &str = "op=add-entity&name=intruder";

#[tokio::test(flavor = "multi_thread")]
async fn another_site_can_neither_read_nor_post() {
    let node = Node::ship().await;
    let (own, submit) = (format!("origin: {}", node.http("")), node.http("/console/default/submit"));
    let page = get(&node.http("/console/default/tree"));
    assert_says(&page.header("content-security-policy").unwrap(), "default-src 'none'; script-src 'self'");
    assert_eq!(
        request("GET", &node.http("/console/default/export"), &["host: rebound.example"], "").status,
        403
    );
    for headers in [
        &[&*own][..],
        &[SCRIPT],
        &[SCRIPT, "origin: http://other.example"],
        &[SCRIPT, "origin: null"],
        &[SCRIPT, &own, "sec-fetch-site: same-site"],
    ] {
        assert_eq!(request("POST", &submit, headers, ADD).status, 403, "{headers:?}");
    }
    assert!(!node.export().await.contains("intruder"));
    assert_eq!(request("POST", &submit, &[SCRIPT, &own], ADD).status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_signs_in_sees_no_edit_controls_and_is_out_once_the_token_goes() {
    let (mut reader, mut checker) = (String::new(), String::new());
    let node = Node::start(|config, folder| {
        let file = config.tokens.insert(folder.join("tokens"));
        (reader, checker) =
            (token(file, "reader", Scope::Read, "default"), token(file, "checker", Scope::Check, "default"));
    })
    .await;
    let own = format!("origin: {}", node.http(""));
    let sign_in =
        |token: &str| request("POST", &node.http("/sign-in"), &[SCRIPT, &own], &format!("token={token}"));
    assert_eq!(get(&node.http("/console/default/export")).header("location"), Some("/sign-in"));
    assert_eq!([sign_in("wrong").status, sign_in(&checker).status], [401, 403]);
    let set = sign_in(&reader).header("set-cookie").unwrap().to_owned();
    assert!(set.contains("HttpOnly; SameSite=Strict") && !set.contains(&reader));

    let cookie = format!("cookie: {}", set.split(';').next().unwrap());
    let open = |page: &str| request("GET", &node.http(&format!("/console/{page}")), &[&cookie], "");
    for page in [
        "tree",
        "entity?name=Crew",
        "rules",
        "rule?id=crew",
        "actions",
        "sections",
        "section?name=Humans",
        "conflicts",
        "revision?number=1",
        "settings",
    ] {
        let reply = open(&format!("default/{page}"));
        assert_eq!(reply.status, 200, "{page}");
        let forms = reply
            .body
            .split("<form")
            .filter(|form| form.contains("/submit"))
            .map(|form| form.split("</form>").next().unwrap());
        assert!(
            { forms }.all(|form| form.contains("<fieldset disabled>") && !form.contains("<button class")),
            "{page}"
        );
    }
    assert_eq!(open("other/tree").status, 403);
    assert_eq!(
        request("POST", &node.http("/console/default/submit"), &[SCRIPT, &own, &cookie], ADD).status,
        403
    );
    std::fs::write(node.path("tokens"), "").unwrap();
    until(async || (open("default/tree").status == 303).then_some(())).await;
}
