//! How a server is set up.

use std::path::PathBuf;
use std::time::Duration;

use gacl_engine::Document;

/// Where a server's realms come from.
#[derive(Clone)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a server has one")]
pub enum Source {
    /// A folder of its own, which it creates if need be.
    Folder(PathBuf),
    /// A PostgreSQL database, by URL, which any number of servers may share.
    Postgres(String),
    /// Other servers, which it follows without storing anything. It refuses writes.
    Upstream(gacl_client::Config),
}

/// How a server is set up.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// Where the realms come from.
    pub source: Source,
    /// The gRPC address: `host:port` or `unix:/path`. Port 0 picks a free one.
    pub listen: String,
    /// The address for the console, AuthZEN, metrics and health, if any.
    pub http: Option<String>,
    /// The path under which a proxy shows that address, such as `/gacl`. Empty for the root.
    pub http_prefix: String,
    /// A file of [`TokenEntry`](crate::TokenEntry) lines. Without one, every caller may do everything.
    pub tokens: Option<PathBuf>,
    /// TLS for every listener.
    pub tls: Option<Tls>,
    /// Serve without tokens on an address that is not loopback.
    pub insecure: bool,
    /// A realm, and a policy to put into it if it is empty or missing.
    pub seed: Option<(String, Document)>,
    /// The revisions that each realm's history keeps.
    pub keep_revisions: u64,
    /// The bytes that each realm's history keeps. The newest revision is always kept.
    pub keep_bytes: u64,
    /// How long it keeps answering once cut off from its database or upstream; `None` is for ever.
    pub max_staleness: Option<Duration>,
    /// The streams that one token may hold open.
    pub max_streams: usize,
    /// Which checks are logged.
    pub decision_log: DecisionLog,
}

impl Config {
    /// The defaults: gRPC on `127.0.0.1:7420`, no HTTP, and open to all.
    pub fn new(source: Source) -> Self {
        Self {
            source,
            listen: "127.0.0.1:7420".to_owned(),
            http: None,
            http_prefix: String::new(),
            tokens: None,
            tls: None,
            insecure: false,
            seed: None,
            keep_revisions: 10_000,
            keep_bytes: 256 << 20,
            max_staleness: Some(Duration::from_secs(300)),
            max_streams: 4096,
            decision_log: DecisionLog::Off,
        }
    }
}

/// Paths of PEM files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tls {
    /// The server's certificate chain.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
    /// If set, every client must show a certificate from one of these authorities.
    pub client_ca: Option<PathBuf>,
}

impl Tls {
    /// TLS without client certificates.
    pub fn new(certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { certificate: certificate.into(), key: key.into(), client_ca: None }
    }
}

/// Which checks get an event with the `tracing` target `gacl::decision`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecisionLog {
    /// None.
    Off,
    /// Those that are denied.
    Denials,
    /// All.
    All,
}
