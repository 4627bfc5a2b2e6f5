//! The `gacl` binary, as real processes.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

pub use super::running::Running;

pub const BINARY: &str = env!("CARGO_BIN_EXE_gacl");
pub const SHIP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/ship.yaml");

/// A command that no `GACL_` or `PG` variable of the developer's can reach.
pub fn isolated(program: &str) -> Command {
    let mut command = Command::new(program);
    std::env::vars_os()
        .filter(|(name, _)| {
            ["GACL_", "PG"].iter().any(|start| name.as_encoded_bytes().starts_with(start.as_bytes()))
        })
        .for_each(|(name, _)| _ = command.env_remove(name));
    command
}

/// Splits at spaces, except inside single quotes.
pub fn words(line: &str) -> Vec<&str> {
    let parts = line.split('\'').enumerate();
    parts
        .flat_map(|(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() })
        .collect()
}

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    /// Standard output, of a command that succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{self:#?}");
        self.out
    }

    /// Standard error, of a command that failed with an error.
    #[track_caller]
    pub fn error(self) -> String {
        assert_eq!((self.code, &*self.out), (2, ""), "{self:#?}");
        self.err
    }
}

pub fn finish(command: &mut Command, input: &[u8]) -> Ran {
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    Ran { code: output.status.code().unwrap_or(-1), out, err }
}

/// Runs a command that needs no server.
pub fn offline(line: &str, input: impl AsRef<[u8]>) -> Ran {
    finish(isolated(BINARY).env("GACL_SERVER", "unix:/nonexistent").args(words(line)), input.as_ref())
}

pub fn copy_folder(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-R").args([from, to]).status().unwrap().success());
}

/// `gacl serve`, in a folder of its own and on a Unix socket that outlives restarts.
pub struct Server {
    pub folder: TempDir,
    pub binary: String,
    pub options: String,
    /// A program and arguments to run the server under.
    pub wrapper: Vec<String>,
    pub url: String,
    pub http: String,
    pub process: Option<Running>,
}

impl Server {
    pub fn ship() -> Self {
        Self::start(&format!("--policy '{SHIP}'"))
    }

    pub fn start(options: &str) -> Self {
        let mut server = Self::unstarted(options);
        server.resume();
        server
    }

    pub fn unstarted(options: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let url = format!("unix:{}", folder.path().join("grpc").display());
        Self {
            folder,
            binary: BINARY.to_owned(),
            options: options.to_owned(),
            wrapper: Vec::new(),
            url,
            http: String::new(),
            process: None,
        }
    }

    /// Returns once it serves.
    pub fn resume(&mut self) {
        self.try_resume().unwrap_or_else(|_| panic!("{}", self.log()));
    }

    /// The error is its exit code.
    pub fn try_resume(&mut self) -> Result<(), i32> {
        let program: Vec<&str> =
            self.wrapper.iter().map(String::as_str).chain([&self.binary, "serve", "--json"]).collect();
        let mut command = isolated(program[0]);
        command.args(&program[1..]).args(words(&self.options)).current_dir(self.folder.path());
        command.env("GACL_LISTEN", &self.url).env("GACL_HTTP", "127.0.0.1:0");
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        let mut child = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let announced = BufReader::new(child.stdout.take().unwrap()).lines().next();
        let Some(announced) = announced else { return Err(child.wait().unwrap().code().unwrap_or(-1)) };
        self.process = Some(Running(child));
        let announced: serde_json::Value = serde_json::from_str(&announced.unwrap()).unwrap();
        [self.url, self.http] = ["grpc", "http"].map(|key| announced[key].as_str().unwrap().to_owned());
        Ok(())
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = isolated(&self.binary);
        command.env("GACL_SERVER", &self.url).args(words(line)).current_dir(self.folder.path());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        finish(&mut self.command(line), input.as_ref())
    }
}
