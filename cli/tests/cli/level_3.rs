//! Agents, `held`, and the larger removals, as an administrator and an application use them.

use crate::support::process::Server;
use crate::support::waiting::assert_says;

const DRIVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/drive.yaml");

#[test]
fn an_agent_is_made_limited_kept_through_a_restart_and_removed() {
    let mut server = Server::start(&format!("--policy '{DRIVE}'"));
    server
        .run("subject add key:ci --for user:ben --actions viewer --on doc:roadmap --expires 1h --as user:ben")
        .ok();
    server.kill();
    server.options.clear();
    server.resume();
    for local in ["", "--local"] {
        assert_eq!(server.run(&format!("check key:ci read comment:1 {local}")).code, 0);
        assert_eq!(server.run(&format!("check key:ci write comment:1 {local}")).code, 1);
    }
    assert_says(&server.run("subject list").ok(), "agent for user:ben, only viewer on doc:roadmap until");
    server.run("subject edit key:ci --actions editor").ok();
    server.run("check key:ci write comment:1").ok();
    assert_says(&server.run("subject edit key:ci --for user:ana").error(), "never changes");
    assert_says(&server.run("subject add key:other --actions read").error(), "--for");
    server.run("subject remove key:ci --as user:ben").ok();
    assert_says(&server.run("explain key:ci read doc:roadmap").out, "is not declared");
    server.run("rollback 2").ok();
    server.run("check key:ci read comment:1").ok();
}

#[test]
fn a_folders_owner_undoes_what_a_sharer_did_in_it() {
    let server = Server::start(&format!("--policy '{DRIVE}'"));
    server.run("resource add doc:budget --in folder:plans --owner user:ben --as user:ben").ok();
    server.run("grant user:cy owner doc:budget --as user:ben").ok();
    server.run("grant --deny user:ana owner doc:budget --as user:ben").ok();
    assert_says(&server.run("resource add doc:plant --in folder:plans --as user:cy").error(), "create_in");
    server.run("revoke user:ana --below folder:plans --deny --as user:ana").ok();
    server.run("revoke user:cy --below folder:plans --as user:ana").ok();
    assert_eq!(server.run("check user:cy read doc:budget").code, 1);
    server.run("resource remove 'folder:plans/Next year' --recursive --as user:ana").ok();
    assert_eq!(server.run("resource list").ok().lines().count(), 3);
}
