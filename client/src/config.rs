//! Where to connect, and how.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

/// Where to connect, and how. A URL converts to one with the defaults.
///
/// ```
/// use std::time::Duration;
///
/// let config = gacl_client::Config::new("https://acl-1:7420, https://acl-2:7420")
///     .realm("shop")
///     .token("gacl_…")
///     .max_staleness(Duration::from_secs(60));
/// ```
#[derive(Clone)]
pub struct Config {
    pub(crate) endpoints: Vec<String>,
    pub(crate) realm: String,
    pub(crate) token: Option<String>,
    pub(crate) ca_certificate: Option<Vec<u8>>,
    pub(crate) identity: Option<(Vec<u8>, Vec<u8>)>,
    pub(crate) connect_timeout: Duration,
    pub(crate) silence_timeout: Duration,
    pub(crate) max_staleness: Option<Duration>,
    pub(crate) cache_file: Option<PathBuf>,
    pub(crate) progress: Progress,
}

/// Is told how many records of a long transfer are done, and of how many if that is known.
pub(crate) type Progress = std::sync::Arc<dyn Fn(u64, Option<u64>) + Send + Sync + std::panic::RefUnwindSafe>;

impl Config {
    /// One or more of `http://host:port`, `https://host:port` and `unix:/path`, with commas between.
    /// Calls go to the first, and move on to the next when it fails.
    pub fn new(endpoints: impl AsRef<str>) -> Self {
        Self {
            endpoints: endpoints.as_ref().split(',').map(|endpoint| endpoint.trim().to_owned()).collect(),
            realm: gacl_proto::DEFAULT_REALM.to_owned(),
            token: None,
            ca_certificate: None,
            identity: None,
            connect_timeout: Duration::from_secs(5),
            silence_timeout: Duration::from_secs(5),
            max_staleness: Some(Duration::from_secs(300)),
            cache_file: None,
            progress: std::sync::Arc::new(|_, _| {}),
        }
    }

    /// Sets the realm, which is `default` otherwise.
    #[must_use]
    pub fn realm(self, realm: impl Into<String>) -> Self {
        Self { realm: realm.into(), ..self }
    }

    /// Sets the bearer token.
    #[must_use]
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Trusts these PEM certificates for `https`, instead of the system's.
    #[must_use]
    pub fn ca_certificate(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { ca_certificate: Some(pem.into()), ..self }
    }

    /// Shows this PEM certificate to servers that ask for one.
    #[must_use]
    pub fn identity(self, certificate: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        Self { identity: Some((certificate.into(), key.into())), ..self }
    }

    /// How long one connection may take, and how long a new replica keeps trying. 5 seconds by default.
    #[must_use]
    pub fn connect_timeout(self, connect_timeout: Duration) -> Self {
        Self { connect_timeout, ..self }
    }

    /// How long a connection may be silent before it counts as lost. 5 seconds by default.
    #[must_use]
    pub fn silence_timeout(self, silence_timeout: Duration) -> Self {
        Self { silence_timeout, ..self }
    }

    /// How long a replica that is cut off keeps answering; `None` is for ever. 5 minutes by default.
    #[must_use]
    pub fn max_staleness(self, max_staleness: impl Into<Option<Duration>>) -> Self {
        Self { max_staleness: max_staleness.into(), ..self }
    }

    /// For the command line: reports the records that a large write, export, backup or restore has moved.
    #[doc(hidden)]
    #[must_use]
    pub fn on_progress(
        mut self,
        report: impl Fn(u64, Option<u64>) + Send + Sync + std::panic::RefUnwindSafe + 'static,
    ) -> Self {
        self.progress = std::sync::Arc::new(report);
        self
    }

    /// Keeps a replica's policy in a file, from which it can start while no server answers.
    #[must_use]
    pub fn cache_file(self, path: impl Into<PathBuf>) -> Self {
        Self { cache_file: Some(path.into()), ..self }
    }

    /// The endpoints, in order.
    pub fn endpoints(&self) -> &[String] {
        &self.endpoints
    }
}

impl<T: AsRef<str>> From<T> for Config {
    fn from(endpoints: T) -> Self {
        Self::new(endpoints)
    }
}

/// Leaves out the token and the key.
impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("endpoints", &self.endpoints)
            .field("realm", &self.realm)
            .finish_non_exhaustive()
    }
}
