//! The console, in a real browser.

use std::collections::BTreeSet;

use gacl_client::Replica;
use serde_json::json;

use crate::browser::{Browser, ENTER, literal};
use crate::support::process::{SHIP, Server, offline};
use crate::support::waiting::{assert_says, soon};

/// A browser on the console, and the revision that the next save will make.
struct Clerk {
    browser: Browser,
    revision: u64,
}

impl Clerk {
    fn at(server: &Server, revision: u64) -> Self {
        let browser = Browser::start();
        browser.open(&format!("{}/", server.http));
        Self { browser, revision }
    }

    #[track_caller]
    fn save(&mut self, button: &str) {
        self.browser.click(button);
        self.revision += 1;
        self.browser.see(&format!("Saved as revision {}.", self.revision));
    }

    fn go(&self, page: &str) {
        self.browser.click(page);
        self.browser.wait_for(&format!("//nav/a[@aria-current and . = '{page}']"));
    }

    fn pick(&self, field: &str, names: &[&str]) {
        names.iter().for_each(|name| self.browser.fill(field, &format!("{name}{ENTER}")));
    }

    fn add_rule(&mut self, id: &str, effect: &str, actions: &[&str], subject: &str, via: &str) {
        self.browser.click("New rule");
        self.browser.wait_for("//h1[. = 'New rule']");
        self.browser.click(effect);
        self.browser.fill("name", id);
        self.pick("actions", actions);
        self.pick("subjects", &[subject]);
        self.browser.fill("via", via);
        self.browser.click("Review");
        self.browser.see(if effect == "allow" { "gain" } else { "loses" });
        self.save("Confirm");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs chromium and chromedriver"]
async fn the_ship_is_built_by_clicking_and_its_conflict_is_seen_and_resolved() {
    let server = Server::start("");
    let (mut clerk, replica) = (Clerk::at(&server, 0), Replica::connect(&server.url).await.unwrap());
    clerk.browser.see("No subjects yet.");
    let groups: [(&str, &[&str]); 5] = [
        ("Falcon", &[]),
        ("Crew", &["Falcon"]),
        ("Passengers", &["Falcon"]),
        ("Jedi", &["Passengers"]),
        ("Engineers", &["Falcon"]),
    ];
    let people: [(&str, &[&str]); 8] = [
        ("Humans:Han", &["Crew", "Engineers"]),
        ("Aliens:Chewie", &["Crew"]),
        ("Humans:Lando", &["Crew"]),
        ("Humans:Obi-wan", &["Jedi"]),
        ("Humans:Luke", &["Jedi"]),
        ("Androids:R2D2", &["Passengers", "Engineers"]),
        ("Androids:C3PO", &["Passengers"]),
        ("Aliens:Hontook", &["Engineers"]),
    ];
    for (index, (name, parents)) in groups.into_iter().chain(people).enumerate() {
        clerk.browser.fill("name", name);
        clerk.pick("groups", parents);
        clerk.save(if index < groups.len() { "Add group" } else { "Add subject" });
    }
    clerk.go("Actions");
    for room in ["Cockpit", "Lounge", "Guns", "Engines"] {
        clerk.browser.fill("name", &format!("Rooms:{room}"));
        clerk.save("Add action");
    }
    clerk.go("Rules");
    clerk.add_rule("crew", "allow", &["Rooms:*"], "Crew", "");
    clerk.add_rule("chewie", "deny", &["Rooms:Engines"], "Aliens:Chewie", "Crew");
    clerk.add_rule("passengers", "allow", &["Rooms:Lounge"], "Passengers", "");
    clerk.add_rule("jedi", "allow", &["Rooms:Cockpit"], "Jedi", "");
    clerk.add_rule("luke", "allow", &["Rooms:Guns"], "Humans:Luke", "");
    clerk.add_rule("engineers", "allow", &["Rooms:Engines", "Rooms:Guns"], "Engineers", "");
    assert_eq!(
        offline(&format!("test '{SHIP}' --policy -"), server.run("export").ok()).ok(),
        "35 passed, 0 failed\n"
    );
    let chewie_at = async |revision| {
        soon(replica.wait_for(revision)).await.unwrap();
        replica
            .check(("Aliens:Chewie", "Rooms:Engines"))
            .map(|decision| (decision.allowed, decision.conflict))
            .unwrap()
    };
    assert_eq!(chewie_at(clerk.revision).await, (false, false));

    clerk.browser.click("Aliens:Chewie");
    clerk.browser.fill("group", "Engi");
    clerk.browser.wait_for("//datalist[count(option) = 1]/option[@value = 'Engineers']");
    clerk.browser.fill("group", "neers");
    clerk.save("Join");
    clerk
        .browser
        .see("Conflict: Rooms:Engines for Aliens:Chewie is allowed by engineers and denied by chewie");
    assert_eq!(chewie_at(clerk.revision).await, (true, true));
    clerk.go("Conflicts");
    clerk.save("deny Rooms:Engines to Aliens:Chewie via Engineers too");
    clerk.browser.see("No conflicts.");
    assert_eq!(chewie_at(clerk.revision).await, (false, false));
    clerk.go("Replicas");
    clerk.browser.see(&format!("Revision {} current", clerk.revision));
    assert_eq!(clerk.browser.complaints(), [] as [serde_json::Value; 0]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn pages_follow_other_writers_and_a_stale_form_overwrites_nothing() {
    let mut server = Server::unstarted(&format!("--policy '{SHIP}' --tokens tokens"));
    let token = server.run("token add root --scopes admin --realms * --tokens tokens").ok().trim().to_owned();
    server.resume();
    let run = |line: &str| server.run(&format!("{line} --token {token}")).ok();
    let mut clerk = Clerk::at(&server, 3);
    clerk.browser.fill("token", &format!("{token}{ENTER}"));
    clerk.browser.see("Humans:Luke");
    run("subject add Humans:Leia --in Jedi");
    clerk.browser.see("Humans:Leia");

    clerk.browser.click("allow Rooms:Cockpit");
    clerk.browser.fill("note", "mine");
    run("rule edit jedi --note theirs");
    clerk.browser.wait_for("//footer[contains(., 'Revision 3')]");
    clerk.browser.click("Review");
    clerk.browser.see("someone has changed rule \"jedi\" since it was shown here");
    assert_says(&run("rule get jedi"), "note: theirs");

    clerk.go("Subjects");
    clerk.browser.click("Humans:Leia");
    clerk.save("Deny Rooms:Cockpit");
    assert_eq!(run("can Humans:Leia"), "Rooms:Lounge\n");
    clerk.save("Clear Rooms:Cockpit");
    clerk.browser.click("Rename");
    clerk.browser.fill("new_name", "2");
    clerk.browser.click_at("//button[. = 'Rename']");
    clerk.browser.wait_for("//h1[. = 'Humans:Leia2']");
    clerk.revision += 1;
    clerk.browser.click("Jedi");
    clerk.browser.wait_for("//h1[. = 'Jedi']");
    clerk.browser.click("Move");
    clerk.browser.click("Remove Passengers");
    clerk.pick("groups", &["Crew"]);
    clerk.browser.click("Review move");
    clerk.browser.see("gain Rooms:Engines");
    clerk.save("Confirm");
    clerk.browser.click("Delete");
    clerk.browser.click("Review deletion");
    clerk.save("Confirm");
    assert_eq!(run("subject groups Humans:Leia2"), "Crew  in Falcon\n");

    clerk.go("History");
    clerk.browser.click("Revision 2");
    clerk.browser.click("Review rollback");
    clerk.save("Confirm");
    assert_eq!(run("export"), run("export --revision 2"));
    clerk.go("Settings");
    clerk.browser.type_at("//input[@type = 'file']", &std::fs::canonicalize(SHIP).unwrap().to_string_lossy());
    clerk.browser.click_at("//input[@name = 'prune']");
    clerk.browser.click("Review changes");
    clerk.browser.see("Humans:Leia loses Rooms:Cockpit");
    clerk.save("Confirm");
    assert_eq!(run("export"), run("export --revision 1"));
    clerk.browser.click("Sign out");
    clerk.browser.wait_for("//h1[. = 'Sign in']");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn roles_expiries_and_managers_are_shown_and_set() {
    let server = crate::level_2::example("drive");
    let mut clerk = Clerk::at(&server, 1);
    clerk.browser.see("managed by user:ben");
    clerk.browser.click("user:cy");
    clerk.browser.fill("group", "team:design");
    clerk.browser.type_at("//form[@id = 'join']//input[@name = 'expires']", "2090-01-01T00:00:00Z");
    clerk.save("Join");
    clerk.browser.see("until 2090-01-01T00:00:00Z");
    clerk.go("Actions");
    clerk.browser.wait_for("//li[contains(., 'owner')]//li[contains(., 'editor')]//li[contains(., 'viewer')]//li[contains(., 'read')]");
    clerk.browser.fill("name", "auditor");
    clerk.pick("includes", &["viewer", "comment"]);
    clerk.save("Add role");
    let exported = server.run("export").ok();
    assert_says(&exported, "auditor: [viewer, comment]");
    assert_says(&exported, "2090-01-01T00:00:00Z");
    clerk.go("Matrix");
    clerk.browser.wait_for("//th[contains(., 'auditor')]/span[. = 'role']");
    assert_eq!(clerk.browser.complaints(), [] as [serde_json::Value; 0]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn hostile_text_stays_text_and_works_in_every_link() {
    let [tag, quotes, path] = ["<script>alert(1)</script>", "\"'&", "a/b?c#d"];
    let text = format!("</textarea><img src=x>{tag}{quotes}{path}");
    let (action, resource) = (format!("{quotes}:{path}"), format!("<b>:{tag}"));
    let policy = json!({
        "subject_groups": {tag: {"label": text}, quotes: {"when": "'<i>' == ''"}},
        "subjects": {path: {"groups": [tag, quotes], "label": text, "attributes": {tag: text}}},
        "resource_groups": {path: {"label": text}},
        "resources": {&resource: path},
        "actions": {&action: {"label": text}},
        "resource_sections": {"<b>": {"label": text, "actions": action}},
        "rules": [
            {"id": tag, "allow": action, "subjects": tag, "resources": path, "note": text, "value": text, "section": quotes},
            {"id": path, "deny": action, "subjects": path, "via": quotes, "resources": path, "when": "'<i>' != ''"},
        ],
    });
    let server = Server::start("");
    crate::support::process::finish(server.command("apply - -m").arg(&text), policy.to_string().as_bytes())
        .ok();
    let browser = Clerk::at(&server, 1).browser;
    let (mut seen, mut pending, mut kinds) =
        (BTreeSet::new(), vec![format!("{}/console/default/tree", server.http)], BTreeSet::new());
    while let Some(url) = pending.pop() {
        browser.open(&url);
        let page = browser.script(
            "return {isPage: !!document.querySelector('nav'), foreign: document.querySelectorAll('body script, main img, main i').length,
                links: [...document.querySelectorAll('a[href]:not([download], .skip)')].map(link => link.href)}",
        );
        assert_eq!((&page["isPage"], &page["foreign"]), (&json!(true), &json!(0)), "{url}");
        kinds.insert(url.split('?').next().unwrap().to_owned());
        pending.extend(
            page["links"]
                .as_array()
                .unwrap()
                .iter()
                .map(|link| link.as_str().unwrap().to_owned())
                .filter(|link| seen.insert(link.clone())),
        );
    }
    assert_eq!(kinds.len(), 14, "{kinds:#?}");
    for name in [tag, quotes, path] {
        browser.click("Subjects");
        browser.see(&text);
        browser.click(name);
        browser.wait_for(&format!("//h1[. = {}]", literal(name)));
    }
    browser.click("Edit details");
    browser.click("Save");
    browser.see("Nothing changed.");
    browser.click(tag);
    browser.click_at(&format!("//table//a[b = {}]", literal(tag)));
    browser.click("Review");
    browser.see("Nothing changes.");
    assert_eq!(browser.complaints(), [] as [serde_json::Value; 0]);
}
