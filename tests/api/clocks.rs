//! Time that passes although a clock says otherwise.

use std::process::Command;
use std::time::Duration;

use gacl_client::{Config, Error, Replica};

use crate::harness::Node;
use crate::support::waiting::assert_says;

const CACHE: &str = "CLOCKS_TEST_CACHE";

/// A time namespace shows its processes what a suspend leaves behind: the machine has been up an hour longer,
/// and the usual monotonic clock has not moved. The date has not either, as if it had been set back.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs unshare and time namespaces"]
async fn an_hour_of_suspend_ages_a_cache_whatever_the_date_says() {
    let config = |url: &str, cache: std::path::PathBuf| {
        Config::new(url).cache_file(cache).connect_timeout(Duration::from_millis(100))
    };
    if let Some(cache) = std::env::var_os(CACHE) {
        let started = Replica::connect(config("unix:/nonexistent", cache.into())).await;
        return eprintln!("stale: {}", matches!(started, Err(Error::Unavailable(_))));
    }
    let node = Node::ship().await;
    drop(
        Replica::connect(config(node.url(), node.path("cache")).connect_timeout(Duration::from_secs(20)))
            .await
            .unwrap(),
    );
    for (seconds, verdict) in [("3600", "stale: true"), ("0", "stale: false")] {
        let mut command = Command::new("unshare");
        command
            .args(["--map-root-user", "--time", "--boottime", seconds, "--fork"])
            .arg(std::env::current_exe().unwrap());
        let output = command
            .args(["--ignored", "--nocapture", "an_hour_of_suspend"])
            .env(CACHE, node.path("cache"))
            .output()
            .unwrap();
        assert_says(&String::from_utf8_lossy(&output.stderr), verdict);
    }
}
