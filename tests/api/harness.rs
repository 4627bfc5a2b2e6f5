//! A server in this process.

use std::path::{Path, PathBuf};

use gacl_client::engine::{Document, PolicyFile};
use gacl_client::{Admin, Entity, Mutation, Replica, WriteOptions};
use gacl_server::{Config, Scope, Server, Source, TokenEntry};
use tempfile::TempDir;
use tonic::transport::{Channel, Endpoint};

use crate::support::waiting::soon;

pub const SHIP: &str = include_str!("../../examples/ship.yaml");
pub const HAN_FLIES: (&str, &str) = ("Humans:Han", "Rooms:Cockpit");

pub fn document(text: &str) -> Document {
    PolicyFile::parse(text).unwrap().document().clone()
}

pub fn ban_han() -> Mutation {
    gacl_client::Rule::deny("ban", [HAN_FLIES.1], [HAN_FLIES.0]).into()
}

/// Subjects whose labels come to about this many bytes.
pub fn ballast(prefix: &str, bytes: usize) -> Vec<Mutation> {
    (0..bytes / 10_000)
        .map(|index| Entity::subject(format!("{prefix}{index}")).label("x".repeat(10_000)).into())
        .collect()
}

pub fn token(file: &Path, name: &str, scope: Scope, realm: &str) -> String {
    let (token, entry) = TokenEntry::generate(name, &[scope], &[realm.to_owned()]).unwrap();
    std::fs::write(file, format!("{}{entry}\n", std::fs::read_to_string(file).unwrap_or_default())).unwrap();
    token
}

pub struct Node {
    pub config: Config,
    server: Option<Server>,
    pub folder: TempDir,
}

impl Node {
    pub async fn ship() -> Self {
        Self::start(|_, _| {}).await
    }

    /// Seeded with the ship, on a Unix socket that stays the same across restarts.
    pub async fn start(adjust: impl FnOnce(&mut Config, &Path)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut config = Config::new(Source::Folder(folder.path().join("data")));
        config.listen = format!("unix:{}", folder.path().join("grpc").display());
        config.http = Some("127.0.0.1:0".into());
        config.seed = Some(("default".into(), document(SHIP)));
        adjust(&mut config, folder.path());
        let mut node = Self { config, server: None, folder };
        node.resume().await;
        node
    }

    pub async fn follower(
        upstream: impl Into<gacl_client::Config>,
        adjust: impl FnOnce(&mut Config),
    ) -> Self {
        Self::start(|config, _| {
            (config.source, config.seed) = (Source::Upstream(upstream.into()), None);
            adjust(config);
        })
        .await
    }

    pub async fn stop(&mut self) {
        self.server.take().unwrap().shutdown().await;
    }

    pub async fn resume(&mut self) {
        self.server = Some(Server::start(self.config.clone()).await.unwrap());
    }

    pub async fn restart(&mut self) {
        self.stop().await;
        self.resume().await;
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn url(&self) -> &str {
        self.server.as_ref().map_or(&self.config.listen, Server::url)
    }

    pub fn http(&self, path: &str) -> String {
        format!("{}{path}", self.server.as_ref().unwrap().http_url().unwrap())
    }

    pub fn client_config(&self) -> gacl_client::Config {
        self.url().into()
    }

    pub fn admin(&self) -> Admin {
        Admin::new(self.url()).unwrap()
    }

    pub fn channel(&self) -> Channel {
        Endpoint::from_shared(self.url().to_owned()).unwrap().connect_lazy()
    }

    pub async fn replica(&self) -> Replica {
        soon(Replica::connect(self.url())).await.unwrap()
    }

    pub async fn write(&self, mutations: impl IntoIterator<Item = Mutation>) -> u64 {
        self.admin().write(mutations).await.unwrap().revision
    }

    pub async fn replace_with(&self, document: Document) -> u64 {
        self.admin()
            .apply(document.prune(true).allow_wipe(true), WriteOptions::default())
            .await
            .unwrap()
            .revision
    }

    pub async fn export(&self) -> String {
        self.admin().export(None).await.unwrap().to_yaml()
    }

    pub fn metric(&self, name: &str) -> f64 {
        let text = crate::support::http::get(&self.http("/metrics")).body;
        text.lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
            .unwrap_or_else(|| panic!("no {name} in {text}"))
    }

    pub fn resyncs(&self) -> f64 {
        self.metric("gacl_snapshots_total{reason=\"resync\"}")
    }
}

pub fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() { copy_folder(&from, &to) } else { std::fs::copy(from, to).map(drop).unwrap() }
    }
}
