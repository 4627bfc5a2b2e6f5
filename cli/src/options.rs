//! Options that several commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use clap::Args;
use clap::builder::{FalseyValueParser, NonEmptyStringValueParser};
use gacl_client::{Admin, Config};
use gacl_engine::{Attributes, Facts, Timestamp, WriteOptions};

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub struct Global {
    /// The server: http://, https:// or unix:. Give several, with commas between, to fail over
    #[arg(
        long,
        global = true,
        env = "GACL_SERVER",
        default_value = "http://127.0.0.1:7420",
        value_name = "URL"
    )]
    pub server: String,
    /// The realm
    #[arg(long, global = true, env = "GACL_REALM", default_value = "default", value_parser = NonEmptyStringValueParser::new())]
    pub realm: String,
    /// The bearer token. Prefer the variable, which other users cannot see
    #[arg(long, global = true, env = "GACL_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Trust this authority for https, instead of the system's
    #[arg(long, global = true, env = "GACL_CA_CERT", value_name = "PEM")]
    ca_cert: Option<PathBuf>,
    /// Show this certificate to the server
    #[arg(long, global = true, env = "GACL_CLIENT_CERT", value_name = "PEM", requires = "client_key")]
    client_cert: Option<PathBuf>,
    /// The key of --client-cert
    #[arg(long, global = true, env = "GACL_CLIENT_KEY", value_name = "PEM", requires = "client_cert")]
    client_key: Option<PathBuf>,
    /// Read this policy file instead of asking a server
    #[arg(long, global = true, value_name = "POLICY")]
    pub file: Option<PathBuf>,
    /// Print results as JSON
    #[arg(long, global = true, env = "GACL_JSON", value_parser = FalseyValueParser::new())]
    pub json: bool,
}

impl Global {
    pub fn config(&self) -> anyhow::Result<Config> {
        self.config_for(&self.server)
    }

    pub fn config_for(&self, endpoints: &str) -> anyhow::Result<Config> {
        if self.file.is_some() {
            bail!("this command needs a server, so it does not take --file");
        }
        let mut config = Config::new(endpoints).realm(&self.realm).on_progress(crate::progress::report);
        if let Some(token) = self.token.as_ref().filter(|token| !token.is_empty()) {
            config = config.token(token);
        }
        if let Some(path) = &self.ca_cert {
            config = config.ca_certificate(read(path)?);
        }
        if let (Some(certificate), Some(key)) = (&self.client_cert, &self.client_key) {
            config = config.identity(read(certificate)?, read(key)?);
        }
        Ok(config)
    }

    /// Whether the token was typed, rather than inherited from the environment.
    pub fn has_token_flag(&self) -> bool {
        self.token != std::env::var("GACL_TOKEN").ok()
    }

    pub fn admin(&self) -> anyhow::Result<Admin> {
        Ok(Admin::new(self.config()?)?)
    }
}

/// `-` is standard input.
pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?.read_to_end(&mut bytes).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(bytes)
}

pub fn open(path: &Path) -> anyhow::Result<Box<dyn std::io::Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdin()));
    }
    Ok(Box::new(std::fs::File::open(path).with_context(|| format!("cannot read {}", path.display()))?))
}

#[derive(Args)]
#[command(next_help_heading = "Write options")]
pub struct Writing {
    /// Write nothing, and show what would change and who would gain or lose
    #[arg(long)]
    pub dry_run: bool,
    /// A message for the history
    #[arg(long, short)]
    message: Option<String>,
    /// Fail unless the realm is at this revision
    #[arg(long, value_name = "REVISION")]
    expected_revision: Option<u64>,
    /// Declare the names that are used, instead of refusing them
    #[arg(long)]
    create_missing: bool,
    /// Write as this subject, with no more than its rights
    #[arg(long = "as", value_name = "SUBJECT")]
    acting_as: Option<String>,
    /// Makes a retry safe: a write with this id is made at most once. Give --expires as a time, not a duration
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    /// Do not search for the conflicts that the write brings about
    #[arg(long)]
    skip_conflicts: bool,
}

impl Writing {
    pub fn options(&self) -> WriteOptions {
        let mut options = WriteOptions::default()
            .dry_run(self.dry_run)
            .create_missing(self.create_missing)
            .skip_conflicts(self.skip_conflicts);
        options.message = self.message.clone().unwrap_or_default();
        options.request_id = self.request_id.clone().unwrap_or_default();
        options.expected_revision = self.expected_revision;
        options.acting_as = self.acting_as.as_deref().map(Into::into);
        options
    }
}

/// What a check or a lookup tells conditions, and how new its answer must be.
#[derive(Args)]
pub struct Asking {
    /// The conditions' `context`
    #[arg(long, value_name = "JSON", value_parser = attributes)]
    context: Option<Attributes>,
    /// Laid over the subject's stored attributes
    #[arg(long, value_name = "JSON", value_parser = attributes)]
    subject_attributes: Option<Attributes>,
    /// Laid over the resource's stored attributes
    #[arg(long, value_name = "JSON", value_parser = attributes)]
    resource_attributes: Option<Attributes>,
    /// A group that the subject is in for this check; repeat for several
    #[arg(long = "subject-group", alias = "subject-groups", value_name = "GROUP")]
    subject_groups: Vec<String>,
    /// A group that the resource is in for this check; repeat for several
    #[arg(long = "resource-group", alias = "resource-groups", value_name = "GROUP")]
    resource_groups: Vec<String>,
    /// Answer from this revision or a later one
    #[arg(
        long,
        value_name = "REVISION",
        default_value_t = 0,
        hide_default_value = true,
        conflicts_with = "file"
    )]
    pub at_least: u64,
}

impl Asking {
    pub fn facts(&self) -> Option<Facts> {
        facts(
            [&self.context, &self.subject_attributes, &self.resource_attributes].map(Clone::clone),
            [&self.subject_groups, &self.resource_groups],
        )
    }
}

/// From the context, the subject's attributes and the resource's, and the groups of each.
pub fn facts(
    parts: [Option<Attributes>; 3],
    [subject_groups, resource_groups]: [&[String]; 2],
) -> Option<Facts> {
    let mut facts = Facts::default().subject_groups(subject_groups).resource_groups(resource_groups);
    [facts.context, facts.subject_attributes, facts.resource_attributes] =
        parts.map(Option::unwrap_or_default);
    Some(facts).filter(|facts| *facts != Facts::default())
}

pub fn attributes(text: &str) -> Result<Attributes, String> {
    serde_json::from_str(text).map_err(|error| format!("expected a JSON object: {error}"))
}

/// An instant with its zone, or a duration from now.
pub fn instant(text: &str) -> Result<Timestamp, String> {
    let from_now = || Timestamp::now().checked_add(duration(text).ok()?).ok();
    gacl_engine::parse_time(text).or_else(from_now).ok_or_else(|| {
        "expected a time with its zone, such as 2030-01-31T17:00:00Z, or a duration such as 48h or 7d"
            .to_owned()
    })
}

/// A day is 24 hours. Months and years are refused, since they have no one length.
fn duration(text: &str) -> Result<Duration, String> {
    let parse = || {
        let span: jiff::Span = text.parse().ok()?;
        let signed = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?;
        Duration::try_from(signed).ok().filter(|duration| !duration.is_zero())
    };
    parse().ok_or_else(|| "expected a duration such as 30s, 5m, 2h or 7d".to_owned())
}

#[derive(Clone, Copy)]
pub struct Staleness(pub Option<Duration>);

pub fn staleness(text: &str) -> Result<Staleness, String> {
    if text == "unlimited" { Ok(Staleness(None)) } else { duration(text).map(Some).map(Staleness) }
}
