//! Starts that are interrupted, and folders that hold more than the store.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::process::{BINARY, Server, copy_folder, finish, isolated};
use crate::support::waiting::assert_says;

/// The system calls by which a start changes its folder.
const CALLS: [&str; 9] = [
    "openat",
    "write",
    "pwrite64",
    "fsync",
    "fdatasync",
    "sync_file_range",
    "/^mkdir",
    "/^rename",
    "/^unlink",
];

fn contents(server: &Server) -> String {
    server.run("export").ok() + &server.run("log").ok()
}

/// A killed server's folder, whose log has grown since sled's last snapshot.
fn used_folder() -> (Server, String) {
    let mut server = Server::start("--data data");
    server.run("subject add ana").ok();
    server.kill();
    server.resume();
    server.run("subject add ben").ok();
    let expected = contents(&server);
    server.kill();
    (server, expected)
}

/// Interrupts a start at each call in turn, and then starts undisturbed. Returns how many starts failed.
fn interrupt_each_call(original: Option<&Server>, expected: &str, fault: &str) -> usize {
    let mut failures = 0;
    for call in CALLS {
        for nth in 1.. {
            let mut server = Server::unstarted("--data data");
            if let Some(original) = original {
                copy_folder(&original.path("data"), &server.path("data"));
            }
            // With -D the server stays the child, so that a kill reaches it. strace counts by thread.
            let injection = fault.replace("{nth}", &nth.to_string());
            let wrapper = format!("strace -D -f -o trace -e trace={call} -e inject={call}:{injection}");
            server.wrapper = wrapper.split(' ').map(str::to_owned).collect();
            let has_started = server.try_resume().is_ok();
            let trace = fs::read_to_string(server.path("trace")).unwrap();
            if has_started && !trace.contains("INJECTED") {
                break;
            }
            failures += usize::from(!has_started);
            server.kill();
            assert!(!server.log().contains("damaged"), "{fault} at {call} {nth}: {}", server.log());
            server.wrapper.clear();
            server.resume();
            assert_eq!(contents(&server), expected, "{fault} at {call} {nth}");
        }
    }
    failures
}

#[test]
#[ignore = "needs strace"]
fn a_start_that_is_killed_at_any_call_leaves_a_folder_that_opens() {
    let (used, expected) = used_folder();
    assert!(interrupt_each_call(Some(&used), &expected, "signal=KILL:when={nth}") > 20);
    let empty = contents(&Server::start(""));
    assert!(interrupt_each_call(None, &empty, "signal=KILL:when={nth}") > 20);
}

#[test]
#[ignore = "needs strace"]
fn a_start_that_finds_the_disk_full_at_any_call_leaves_a_folder_that_opens() {
    let (used, expected) = used_folder();
    assert!(interrupt_each_call(Some(&used), &expected, "error=ENOSPC:when={nth}") > 10);
    let empty = contents(&Server::start(""));
    assert!(interrupt_each_call(None, &empty, "error=ENOSPC:when={nth}") > 10);
}

#[test]
fn an_unfinished_snapshot_is_no_damage() {
    let (mut server, expected) = used_folder();
    fs::write(server.path("data/snap.FFFFFFFFFFFFFFFF.generating"), "").unwrap();
    server.run("verify data").ok();
    server.resume();
    assert_eq!(contents(&server), expected);
}

#[test]
#[ignore = "needs setpriv"]
fn what_is_not_the_stores_need_not_be_readable() {
    let set_mode =
        |path: std::path::PathBuf, mode| fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    let mut server = Server::unstarted("--data parent/data");
    fs::create_dir_all(server.path("parent/data/lost+found")).unwrap();
    fs::write(server.path("parent/data/README"), "").unwrap();
    set_mode(server.path("parent/data/lost+found"), 0);
    set_mode(server.path("parent/data/README"), 0);
    set_mode(server.path("parent"), 0o111);
    // Without its capabilities, root is held to the modes like anyone.
    let limits = if rustix::process::geteuid().is_root() { "--bounding-set=-all" } else { "--no-new-privs" };
    server.wrapper = vec!["setpriv".to_owned(), limits.to_owned()];
    server.resume();
    server.run("subject add ana").ok();
    server.kill();
    let verify =
        || finish(isolated("setpriv").args([limits, BINARY, "verify"]).arg(server.path("parent/data")), b"");
    verify().ok();
    set_mode(server.path("parent/data/db"), 0);
    assert_says(&verify().error(), "data/db: Permission denied");
    set_mode(server.path("parent"), 0o700);
}

#[test]
fn a_temporary_file_is_removed_once_its_writer_is_gone() {
    let server = Server::ship();
    let names = ["saved.0123abcd.tmp", "saved.4567abcd.tmp", "saved.notes.tmp"];
    let files = names.map(|name| fs::File::create(server.path(name)).unwrap());
    files[1].lock().unwrap();
    server.run("backup saved").ok();
    assert_eq!(names.map(|name| server.path(name).exists()), [false, true, true]);
}
