//! The server and the probe, as processes of their own.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use gacl_client::{Admin, Config, Replica};
use gacl_engine::{Document, WriteOptions};

/// A check's subject, action and resource.
pub type Named = [String; 3];

pub struct Server {
    pub url: String,
    pub folder: tempfile::TempDir,
    process: Child,
    command: Command,
    probe: PathBuf,
}

pub struct Probe {
    pub sync_seconds: f64,
    pub resident_bytes: f64,
    pub allocations: f64,
}

impl Server {
    pub fn start() -> Result<Self> {
        Self::start_with(None, None)
    }

    /// The data lies beside the build, since a temporary folder may be in memory. A checkout has its
    /// `gacl` and its benchmark built for release.
    pub fn start_with(checkout: Option<&Path>, database: Option<String>) -> Result<Self> {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let flag = if database.is_some() { "--store" } else { "--data" };
        let place = database.map_or(folder.path().join("data"), PathBuf::from);
        let (mut command, probe) = match checkout {
            None => (Command::new(env!("CARGO_BIN_EXE_server")), env!("CARGO_BIN_EXE_probe").into()),
            Some(checkout) => {
                let mut command = Command::new(checkout.join("target/release/gacl"));
                command.args([
                    "serve",
                    "--json",
                    "--log",
                    "off",
                    "--listen",
                    "127.0.0.1:0",
                    "--http",
                    "off",
                    flag,
                ]);
                (command, checkout.join("bench/target/release/probe"))
            }
        };
        let (process, url) = spawn(command.arg(place).stdin(Stdio::piped()).stdout(Stdio::piped()))?;
        Ok(Self { url, folder, process, command, probe })
    }

    /// Starts it again with these tokens, and with a cap on its memory.
    pub fn confine(&mut self, tokens: &str, bytes: u64) -> Result<()> {
        use rustix::process::{Pid, Resource, Rlimit, prlimit};
        let file = self.folder.path().join("tokens");
        std::fs::write(&file, tokens)?;
        // Or memory that the allocator has only reserved would count.
        self.command.env("GACL_TOKENS", file).env("MIMALLOC_ARENA_EAGER_COMMIT", "0");
        self.restart()?;
        prlimit(
            Some(Pid::from_child(&self.process)),
            Resource::Data,
            Rlimit { current: Some(bytes), maximum: Some(bytes) },
        )?;
        Ok(())
    }

    /// After a kill. Returns once it serves.
    pub fn restart(&mut self) -> Result<()> {
        self.process.kill().and_then(|()| self.process.wait())?;
        (self.process, self.url) = spawn(&mut self.command)?;
        Ok(())
    }

    pub fn admin(&self, realm: &str) -> Result<Admin> {
        Ok(Admin::new(Config::new(&self.url).realm(realm))?)
    }

    pub async fn load(&self, realm: &str, document: Document) -> Result<()> {
        let admin = self.admin(realm)?;
        admin.create_realm(realm, true).await?;
        admin.apply(document, WriteOptions::default().skip_conflicts(true)).await?;
        Ok(())
    }

    pub async fn replica(&self, realm: &str) -> Result<Replica> {
        Ok(Replica::connect(Config::new(&self.url).realm(realm)).await?)
    }

    /// The run with the median time to sync, of three.
    pub fn probe(&self, realm: &str) -> Result<Probe> {
        let run = |_| {
            let output =
                String::from_utf8(Command::new(&self.probe).args([&self.url, realm]).output()?.stdout)?;
            let numbers = output.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
            let [sync_seconds, resident_bytes, allocations] = numbers[..].try_into()?;
            Ok(Probe { sync_seconds, resident_bytes, allocations })
        };
        let mut probes = (0..3).map(run).collect::<Result<Vec<_>>>()?;
        probes.sort_by(|left, right| left.sync_seconds.total_cmp(&right.sync_seconds));
        Ok(probes.remove(1))
    }

    pub fn memory(&self, field: &str) -> Result<f64> {
        Ok(gacl_bench::memory(self.process.id(), field)?)
    }

    /// In user and kernel mode, by all its threads.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.process.id()))?;
        Ok(stat.split(' ').skip(13).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
    }

    pub fn disk_bytes(&self) -> Result<f64> {
        size(&self.folder.path().join("data"))
    }
}

fn size(path: &Path) -> Result<f64> {
    if path.is_dir() {
        path.read_dir()?.map(|entry| size(&entry?.path())).sum()
    } else {
        Ok(path.metadata().map_or(0.0, |it| it.len() as f64))
    }
}

fn spawn(command: &mut Command) -> Result<(Child, String)> {
    let mut process = command.spawn()?;
    let line = BufReader::new(process.stdout.take().context("no output")?)
        .lines()
        .next()
        .context("the server did not start")??;
    let url = line.split('"').find(|part| part.starts_with("http://")).context("no URL")?;
    Ok((process, url.to_owned()))
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
