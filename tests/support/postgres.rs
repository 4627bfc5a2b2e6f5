//! A PostgreSQL server of the test's own, in a temporary folder on a free loopback port.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

use super::running::Running;

pub const PASSWORD: &str = "s3cret-pw";
/// PostgreSQL will not run as root.
const NOBODY: u32 = 65534;

pub struct Database {
    folder: TempDir,
    pub port: u16,
    options: Vec<String>,
    process: Option<Child>,
}

pub fn program(name: &str) -> Command {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut command = Command::new(
        versions
            .map(|version| version.path().join("bin").join(name))
            .filter(|path| path.exists())
            .max()
            .unwrap_or(name.into()),
    );
    if geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir("/").env("PGPASSWORD", PASSWORD).env("LC_ALL", "C");
    command
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn hand_over(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    if geteuid().is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

/// Below the ports that the system hands out, so that no connection takes it during a restart.
pub fn free_port() -> u16 {
    let mut ports = (0..).map(|_| {
        10_000 + (std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0) % 20_000) as u16
    });
    ports.find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// Returns once it has logged that it is ready, and copies the rest of its log to a file.
pub fn spawn_until(command: &mut Command, ready: &str, rest: &Path) -> Child {
    let mut process = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut log, mut lines) = (BufReader::new(process.stderr.take().unwrap()), Vec::new());
    let mut read = (&mut log).lines().map_while(Result::ok).inspect(|line| lines.push(line.clone()));
    assert!(read.any(|line| line.contains(ready)), "{lines:#?}");
    let mut rest = File::create(rest).unwrap();
    std::thread::spawn(move || std::io::copy(&mut log, &mut rest));
    process
}

impl Database {
    fn unstarted() -> Self {
        let folder = tempfile::tempdir().unwrap();
        hand_over(folder.path(), 0o700);
        let port = free_port();
        Self { folder, port, options: Vec::new(), process: None }
    }

    pub fn new() -> Self {
        let mut database = Self::unstarted();
        let password = database.file("password", PASSWORD.as_bytes());
        run(program("initdb")
            .args(["-U", "gacl", "-A", "md5", "-E", "UTF8", "--no-sync", "--pwfile"])
            .arg(password)
            .arg(database.data()));
        database.start();
        database
    }

    /// Makes this the primary of a new standby, and its commits wait for that.
    pub fn add_synchronous_standby(&mut self) -> Self {
        let mut standby = Self::unstarted();
        run(self.client("pg_basebackup").args(["-R", "--checkpoint=fast", "-D"]).arg(standby.data()));
        standby.start();
        self.restart_with(&["synchronous_standby_names=*"]);
        standby
    }

    pub fn promote(&self) {
        self.sql("SELECT pg_promote()");
    }

    /// A file that only the server can read.
    pub fn file(&self, name: &str, content: &[u8]) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, content).unwrap();
        hand_over(&path, 0o600);
        path
    }

    fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn url(&self) -> String {
        format!("postgres://gacl:{PASSWORD}@127.0.0.1:{}/postgres", self.port)
    }

    pub fn client(&self, name: &str) -> Command {
        let mut command = program(name);
        command
            .args(["-h", "127.0.0.1", "-U", "gacl", "-p", &self.port.to_string()])
            .env("PGDATABASE", "postgres");
        command
    }

    pub fn sql(&self, statements: &str) -> String {
        run(self.client("psql").args(["-At", "-v", "ON_ERROR_STOP=1", "-c", statements]))
    }

    pub fn start(&mut self) {
        let fixed = [
            format!("port={}", self.port),
            "listen_addresses=127.0.0.1".into(),
            "unix_socket_directories=".into(),
            "shared_buffers=16MB".into(),
        ];
        let mut command = program("postgres");
        command
            .arg("-D")
            .arg(self.data())
            .args(fixed.iter().chain(&self.options).flat_map(|option| ["-c", option]));
        self.process = Some(spawn_until(&mut command, "ready to accept", &self.folder.path().join("log")));
    }

    /// Changes a setting while it runs.
    pub fn set(&self, name: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {name} = '{value}'"));
        self.sql("SELECT pg_reload_conf()");
        while self.sql(&format!("SHOW {name}")).trim() != value {}
    }

    /// A session that has gacl's write lock until it is dropped.
    pub fn hold_write_lock(&self) -> Running {
        let mut session =
            self.client("psql").arg("-qAt").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        writeln!(session.stdin.as_ref().unwrap(), "BEGIN; SELECT 1 FROM gacl_format FOR UPDATE;").unwrap();
        assert_eq!(BufReader::new(session.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap(), "1");
        Running(session)
    }

    /// PgBouncer in transaction mode, and the URL that leads through it.
    pub fn pooler(&self) -> (Running, String) {
        let (port, users) = (free_port(), self.file("users", format!("\"gacl\" \"{PASSWORD}\"").as_bytes()));
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             pool_mode = transaction\ndefault_pool_size = 4\nauth_type = md5\nauth_file = {}\n",
            self.port,
            users.display()
        );
        let mut command = program("/usr/sbin/pgbouncer");
        let process = spawn_until(
            command.arg(self.file("pooler.ini", settings.as_bytes())),
            "process up",
            &self.folder.path().join("pooler.log"),
        );
        (Running(process), self.url().replace(&format!(":{}/", self.port), &format!(":{port}/")))
    }

    /// Also names another host, to try second.
    pub fn url_before(&self, other: &Self) -> String {
        self.url().replace("/postgres", &format!(",127.0.0.1:{}/postgres", other.port))
    }

    pub fn restart_with(&mut self, options: &[&str]) {
        self.crash();
        self.options.extend(options.iter().map(|option| (*option).to_owned()));
        self.start();
    }

    /// Stops it without a checkpoint, so that the next start recovers from the log.
    pub fn crash(&mut self) {
        self.stop(Signal::QUIT);
    }

    pub fn kill(&mut self) {
        self.stop(Signal::KILL);
    }

    fn stop(&mut self, signal: Signal) {
        if let Some(mut process) = self.process.take() {
            kill_process(Pid::from_child(&process), signal).unwrap();
            process.wait().unwrap();
        }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.crash();
    }
}
