//! Kills while a folder of format 1 is migrated.

use std::path::Path;
use std::time::Instant;

use crate::setting;
use crate::support::process::{Running, Server, copy_folder};

const OLD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/format-1/store");

fn on_the_old_folder() -> Server {
    let server = Server::unstarted("--data data");
    copy_folder(Path::new(OLD), &server.path("data"));
    server
}

fn contents(mut server: Server) -> String {
    server.resume();
    ["export", "export --revision 1", "log --json", "--realm ship export"]
        .map(|line| server.run(line).ok())
        .concat()
}

#[test]
fn a_migration_that_is_killed_at_random_moments_loses_nothing() {
    let (mut whole, since) = (on_the_old_folder(), Instant::now());
    whole.resume();
    let (usual, mut random) = (since.elapsed(), fastrand::Rng::with_seed(setting("FAULT_SEED", 1)));
    whole.kill();
    let expected = contents(whole);
    for _ in 0..setting("FAULT_ROUNDS", 10) {
        let server = on_the_old_folder();
        for _ in 0..2 {
            let mut command =
                server.command(&format!("serve --data data --http off --listen {} --log off", server.url));
            let _killed = Running(command.stdout(std::process::Stdio::null()).spawn().unwrap());
            // The moment is the fault's own parameter.
            std::thread::sleep(usual.mul_f64(random.f64()));
        }
        assert!(contents(server) == expected);
    }
}

#[test]
#[ignore = "needs strace"]
fn a_migration_that_is_killed_at_each_sync_rename_and_deletion_loses_nothing() {
    let expected = contents(on_the_old_folder());
    let mut kills = 0;
    for call in ["fsync", "fdatasync", "/^rename", "/^unlink"] {
        for nth in 1.. {
            let mut server = on_the_old_folder();
            // With -D the server stays the child, so that a kill reaches it.
            let wrapper =
                format!("strace -D -f -o /dev/null -e trace={call} -e inject={call}:signal=KILL:when={nth}");
            server.wrapper = wrapper.split(' ').map(str::to_owned).collect();
            if server.try_resume().is_ok() {
                break;
            }
            kills += 1;
            server.wrapper.clear();
            assert!(contents(server) == expected, "killed at {call} {nth}");
        }
    }
    assert!(kills > 15, "{kills}");
}
