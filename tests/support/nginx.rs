//! nginx of the test's own, on a free loopback port.

use std::process::Command;

use tempfile::TempDir;

use super::postgres::{free_port, spawn_until};
use super::running::Running;

pub struct Nginx {
    pub url: String,
    _process: Running,
    _folder: TempDir,
}

impl Nginx {
    pub fn grpc(upstream: &str, more: &str) -> Self {
        Self::start(
            "http2",
            &format!("location / {{ grpc_pass grpc://{}; {more} }}", upstream.trim_start_matches("http://")),
        )
    }

    pub fn start(protocol: &str, locations: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let settings = format!(
            "daemon off; master_process off; pid pid; error_log stderr notice; events {{}}
            http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{port} {protocol}; {locations} }} }}");
        std::fs::write(folder.path().join("nginx.conf"), settings).unwrap();
        let mut command = Command::new("/usr/sbin/nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
        let process = spawn_until(&mut command, "getrlimit", &folder.path().join("log"));
        Self { url: format!("http://127.0.0.1:{port}"), _process: Running(process), _folder: folder }
    }
}
