use std::path::PathBuf;

use anyhow::bail;
use clap::{Args, ValueEnum};
use gacl_server::{Config, DecisionLog, Server, Source, Tls};

use crate::logging::{self, LogFormat};
use crate::options::{self, Global, Staleness};
use crate::output::{self, CommandResult, DONE};
use crate::source::{in_file, read_policy_file};

const LISTEN: &str = "127.0.0.1:7420";
const HTTP: &str = "127.0.0.1:7421";

#[derive(Args)]
pub struct Serve {
    /// The data folder
    #[arg(long, env = "GACL_DATA", default_value = "gacl-data", value_name = "DIR", conflicts_with_all = ["store", "follow"])]
    data: PathBuf,
    /// Keep the data in PostgreSQL, which several servers may share
    #[arg(
        long,
        env = "GACL_STORE",
        hide_env_values = true,
        value_name = "postgres://…",
        conflicts_with = "follow"
    )]
    store: Option<String>,
    /// Be a read-only follower of these servers, with --token and --ca-cert for them
    #[arg(long, env = "GACL_FOLLOW", value_name = "URL", conflicts_with = "policy")]
    follow: Option<String>,
    /// The gRPC address: HOST:PORT or unix:PATH
    #[arg(long, env = "GACL_LISTEN", default_value = LISTEN, value_name = "ADDR")]
    listen: String,
    /// The address of the console, AuthZEN, metrics and health, or `off` [default: 127.0.0.1:7421, or a free
    /// port if that is taken and --listen is given]
    #[arg(long, env = "GACL_HTTP", value_name = "ADDR")]
    http: Option<String>,
    /// The path under which a proxy shows that address, if the proxy sends no X-Forwarded-Prefix
    #[arg(long, env = "GACL_HTTP_PREFIX", value_name = "PATH")]
    http_prefix: Option<String>,
    /// Seed the realm from this policy file, if the realm is empty and was never written to
    #[arg(long, env = "GACL_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Require a token from this file, which is reread as it changes
    #[arg(long, env = "GACL_TOKENS", value_name = "FILE")]
    tokens: Option<PathBuf>,
    /// Serve without tokens on an address that is not loopback
    #[arg(long, env = "GACL_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// Serve TLS on every listener, with this certificate chain
    #[arg(long, env = "GACL_TLS_CERT", value_name = "PEM", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The key of --tls-cert
    #[arg(long, env = "GACL_TLS_KEY", value_name = "PEM", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require client certificates from this authority
    #[arg(long, env = "GACL_TLS_CLIENT_CA", value_name = "PEM", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// The revisions that each realm's history keeps
    #[arg(long, env = "GACL_KEEP_REVISIONS", default_value_t = 10_000, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..))]
    keep_revisions: u64,
    /// The mebibytes that each realm's history keeps
    #[arg(long, env = "GACL_KEEP_MIB", default_value_t = 256, value_name = "MIB")]
    keep_mib: u32,
    /// How long to keep answering when cut off from the database or upstream, or `unlimited`
    #[arg(long, env = "GACL_MAX_STALENESS", default_value = "5m", value_name = "DURATION", value_parser = options::staleness)]
    max_staleness: Staleness,
    /// The streams that one token may hold open
    #[arg(long, env = "GACL_MAX_STREAMS", default_value_t = 4096, value_name = "COUNT")]
    max_streams: usize,
    /// Which checks get a log line
    #[arg(long, env = "GACL_DECISION_LOG", default_value = "off", value_name = "WHICH")]
    decision_log: Decisions,
    /// The form of log lines, which go to standard error
    #[arg(long, env = "GACL_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    log_format: LogFormat,
    /// The least level that is logged, or a tracing filter such as `warn,gacl_server=debug`
    #[arg(long, env = "GACL_LOG", default_value = "info", value_name = "LEVEL")]
    log: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum Decisions {
    Off,
    Denials,
    All,
}

impl Serve {
    pub async fn run(self, global: &Global) -> CommandResult {
        logging::start(self.log_format, &self.log)?;
        #[cfg(unix)]
        raise_open_file_limit();
        let mut stop = std::pin::pin!(stop_signal()?);
        let mut hang_up = hang_up_signal()?;
        let server = tokio::select! {
            server = Server::start(self.config(global)?) => server?,
            () = &mut stop => return DONE,
        };
        // Whoever started the server may not be reading its output, which is no reason to stop.
        let _ = announce(&server, global.json).and_then(|()| output::flush());
        loop {
            tokio::select! {
                () = &mut stop => break,
                () = hang_up() => server.reload(),
            }
        }
        tracing::info!("shutting down");
        server.shutdown().await;
        DONE
    }

    fn config(self, global: &Global) -> anyhow::Result<Config> {
        if global.file.is_some() {
            bail!("to start from a policy file, use --policy");
        }
        if global.has_token_flag() && self.follow.is_none() {
            bail!("--token is for --follow; to require tokens of callers, use --tokens");
        }
        let mut config = Config::new(match (self.store, self.follow) {
            (Some(url), _) if url.starts_with("postgres://") || url.starts_with("postgresql://") => {
                Source::Postgres(url)
            }
            (Some(_), _) => bail!("--store takes a postgres:// URL; for a folder, use --data"),
            (_, Some(upstream)) => Source::Upstream(global.config_for(&upstream)?),
            _ => Source::Folder(self.data),
        });
        if let Some(path) = &self.policy {
            let file = read_policy_file(path)?;
            file.policy().map_err(|error| in_file(path, &error))?;
            config.seed = Some((global.realm.clone(), file.document().clone()));
        }
        config.http = match self.http {
            Some(address) => Some(address).filter(|address| address != "off"),
            // A second server on this machine should not fail over a port that nobody asked for.
            None if self.listen != LISTEN && std::net::TcpListener::bind(HTTP).is_err() => {
                Some("127.0.0.1:0".to_owned())
            }
            None => Some(HTTP.to_owned()),
        };
        config.http_prefix = self.http_prefix.unwrap_or_default();
        config.listen = self.listen;
        config.tokens = self.tokens;
        config.insecure = self.insecure;
        config.tls = self.tls_cert.zip(self.tls_key).map(|(certificate, key)| Tls::new(certificate, key));
        if let Some(tls) = &mut config.tls {
            tls.client_ca.clone_from(&self.tls_client_ca);
        }
        config.keep_revisions = self.keep_revisions;
        config.keep_bytes = u64::from(self.keep_mib) << 20;
        config.max_staleness = self.max_staleness.0;
        config.max_streams = self.max_streams;
        config.decision_log = match self.decision_log {
            Decisions::Off => DecisionLog::Off,
            Decisions::Denials => DecisionLog::Denials,
            Decisions::All => DecisionLog::All,
        };
        Ok(config)
    }
}

fn announce(server: &Server, as_json: bool) -> std::io::Result<()> {
    if as_json {
        return output::json(&serde_json::json!({"grpc": server.url(), "http": server.http_url()}));
    }
    say!("gRPC     {}", server.url())?;
    server.http_url().map_or(Ok(()), |url| say!("console  {url}"))
}

/// The handlers are in place when this returns.
#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

#[cfg(unix)]
fn hang_up_signal() -> std::io::Result<impl AsyncFnMut()> {
    let mut signal = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    Ok(async move || _ = signal.recv().await)
}

#[cfg(not(unix))]
fn hang_up_signal() -> std::io::Result<impl AsyncFnMut()> {
    Ok(async || std::future::pending().await)
}

/// Each replica holds a connection, and the usual soft limit is 1,024.
#[cfg(unix)]
fn raise_open_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
