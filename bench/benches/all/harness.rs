//! The server and the probe, as processes of their own.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use gacl_client::{Admin, Config, Replica};
use gacl_engine::{Document, WriteOptions};

pub struct Server {
    pub url: String,
    pub folder: tempfile::TempDir,
    process: Child,
}

pub struct Probe {
    pub sync_seconds: f64,
    pub resident_bytes: f64,
    pub allocations: f64,
}

impl Server {
    /// The data lies beside the build, since a temporary folder may be in memory.
    pub fn start() -> Result<Self> {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let mut process = Command::new(env!("CARGO_BIN_EXE_server"))
            .arg(folder.path().join("data"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let url = BufReader::new(process.stdout.take().context("no output")?)
            .lines()
            .next()
            .context("the server did not start")??;
        Ok(Self { url, folder, process })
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
            let output = String::from_utf8(
                Command::new(env!("CARGO_BIN_EXE_probe")).args([&self.url, realm]).output()?.stdout,
            )?;
            let numbers = output.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
            let [sync_seconds, resident_bytes, allocations] = numbers[..].try_into()?;
            Ok(Probe { sync_seconds, resident_bytes, allocations })
        };
        let mut probes = (0..3).map(run).collect::<Result<Vec<_>>>()?;
        probes.sort_by(|left, right| left.sync_seconds.total_cmp(&right.sync_seconds));
        Ok(probes.remove(1))
    }

    pub fn resident_bytes(&self) -> Result<f64> {
        Ok(gacl_bench::memory(self.process.id(), "VmRSS")?)
    }

    /// In user and kernel mode, by all its threads.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.process.id()))?;
        Ok(stat.split(' ').skip(13).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
    }

    pub fn disk_bytes(&self) -> Result<f64> {
        let files = self.folder.path().join("data").read_dir()?;
        files.map(|file| Ok(file?.metadata()?.len() as f64)).sum()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
