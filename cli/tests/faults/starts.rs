//! Starts that are interrupted, and folders that hold more than the store.

use std::collections::BTreeSet;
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

/// A server on a copy of a folder, or on a new one, that starts under strace.
fn traced(original: Option<&Server>, options: &str) -> Server {
    let mut server = Server::unstarted("");
    let data = server.path("data").display().to_string();
    if let Some(original) = original {
        copy_folder(&original.path("data"), &server.path("data"));
    }
    server.options = format!("--data {data}");
    // With -D the server stays the child, so that a kill reaches it.
    let wrapper = format!("strace -D -f -y -o trace {}", options.replace("{data}", &data));
    // On a full disk, sled can wait for ever for its own writer. An alarm ends such a start, as an operator would.
    let alarm = ["perl", "-e", "alarm 6; exec @ARGV"];
    server.wrapper = alarm.into_iter().chain(wrapper.split_whitespace()).map(str::to_owned).collect();
    server
}

/// Options that keep strace to the files that a start uses in its folder.
fn only_its_folder(original: Option<&Server>) -> String {
    let mut server = traced(original, "-e trace=%file");
    server.resume();
    let trace = fs::read_to_string(server.path("trace")).unwrap();
    let data = server.path("data").display().to_string();
    let paths: BTreeSet<&str> = trace.split('"').filter_map(|text| text.strip_prefix(&data)).collect();
    paths.iter().map(|path| format!("-P {{data}}{path} ")).collect()
}

/// Interrupts a start at each call in turn, and then starts undisturbed. Returns how many starts failed.
fn interrupt_each_call(original: Option<&Server>, expected: &str, fault: &str) -> usize {
    let paths = only_its_folder(original);
    let mut failures = 0;
    for call in CALLS {
        // strace counts in each thread apart. A full disk stays full.
        for nth in 1.. {
            let mut server =
                traced(original, &format!("{paths} -e trace={call} -e inject={call}:{fault}:when={nth}+"));
            let has_started = server.try_resume().is_ok();
            if has_started && !fs::read_to_string(server.path("trace")).unwrap().contains("INJECTED") {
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
#[ignore = "needs strace and perl"]
fn a_start_that_is_killed_or_finds_the_disk_full_at_any_call_leaves_a_folder_that_opens() {
    let (used, expected) = used_folder();
    let empty = contents(&Server::start(""));
    for fault in ["signal=KILL", "error=ENOSPC"] {
        assert!(interrupt_each_call(Some(&used), &expected, fault) > 20);
        assert!(interrupt_each_call(None, &empty, fault) > 20);
    }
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
