//! The channels to the endpoints, and failing over between them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

pub(crate) use gacl_proto::REPLY_BYTES;
use gacl_proto::Reason;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Response, Status};

use crate::error::{is_transient, may_have_landed};
pub(crate) use crate::transport::Transport;
use crate::{Config, Error};

#[derive(Clone)]
pub(crate) struct Connection(Arc<Inner>);

struct Inner {
    config: Config,
    transports: Vec<Transport>,
    current: AtomicUsize,
}

impl Connection {
    /// Connects to nothing yet.
    pub(crate) fn new(config: Config) -> Result<Self, Error> {
        let transports =
            config.endpoints.iter().map(|url| transport(url, &config)).collect::<Result<_, _>>()?;
        Ok(Self(Arc::new(Inner { config, transports, current: AtomicUsize::new(0) })))
    }

    pub(crate) fn config(&self) -> &Config {
        &self.0.config
    }

    pub(crate) fn realm(&self) -> String {
        self.0.config.realm.clone()
    }

    /// Tries each endpoint in turn, from the last one that answered.
    pub(crate) async fn call<T, F>(&self, send: impl Fn(Transport) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        self.try_endpoints(send, true).await
    }

    /// As `call`, for a change that has no request id, and so must not be sent again when in doubt.
    pub(crate) async fn call_at_most_once<T, F>(&self, send: impl Fn(Transport) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        self.try_endpoints(send, false).await
    }

    async fn try_endpoints<T, F>(
        &self,
        send: impl Fn(Transport) -> F,
        is_repeatable: bool,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let Inner { config, transports, current } = &*self.0;
        let first = current.load(Ordering::Relaxed);
        let mut failures = Vec::new();
        for index in (first..transports.len()).chain(0..first) {
            let status = match send(transports[index].clone()).await {
                Ok(response) => {
                    current.store(index, Ordering::Relaxed);
                    return Ok(response.into_inner());
                }
                Err(status) => status,
            };
            let error = Error::from_status(&status, &config.endpoints[index]);
            if !is_repeatable && may_have_landed(&status) {
                return Err(Error::OutcomeUnknown { request_id: String::new(), cause: error.to_string() });
            }
            if !(is_transient(&status) || (transports.len() > 1 && Reason::Follower.is_in(&status))) {
                return Err(error);
            }
            failures.push(error.to_string());
        }
        Err(Error::Unavailable(failures.join("; ")))
    }

    /// The next message of a stream that marks its last one, and so must not end by itself.
    pub(crate) async fn next<T>(&self, stream: &mut tonic::Streaming<T>) -> Result<T, Error> {
        let endpoint = &self.0.config.endpoints[self.0.current.load(Ordering::Relaxed)];
        let message = stream.message().await.map_err(|status| Error::from_status(&status, endpoint))?;
        message.ok_or_else(|| Error::Unavailable(format!("{endpoint}: the reply was cut off")))
    }
}

/// Connects when it is first used.
fn transport(url: &str, config: &Config) -> Result<Transport, Error> {
    Transport::new(endpoint(url, config)?.connect_lazy(), config.token.as_deref())
}

pub(crate) async fn connect(url: &str, config: &Config) -> Result<Transport, Error> {
    let channel = endpoint(url, config)?.connect().await;
    Transport::new(channel.map_err(|error| Error::unreachable(&error, url))?, config.token.as_deref())
}

fn endpoint(url: &str, config: &Config) -> Result<Endpoint, Error> {
    const LONGEST_WAIT: Duration = Duration::from_secs(24 * 60 * 60);
    // One half passes before a ping is sent, and the other before it counts as lost.
    let half_silence = config.silence_timeout.min(LONGEST_WAIT) / 2;
    let unusable = |error: &dyn std::error::Error| {
        Error::Config(format!("cannot use the server address {url:?}: {}", error.source().unwrap_or(error)))
    };
    let has_tls_settings = config.ca_certificate.is_some() || config.identity.is_some();
    let scheme = ["https://", "http://", "unix:"].into_iter().find(|scheme| url.starts_with(scheme));
    if scheme.is_none() || (has_tls_settings && scheme != Some("https://")) {
        let wanted = if has_tls_settings {
            "https://, since certificates are given"
        } else {
            "http://, https:// or unix:"
        };
        return Err(Error::Config(format!("the server address {url:?} must start with {wanted}")));
    }
    let mut endpoint = Endpoint::from_shared(url.to_owned())
        .map_err(|error| unusable(&error))?
        .connect_timeout(config.connect_timeout)
        .http2_keep_alive_interval(half_silence)
        .keep_alive_timeout(half_silence);
    if scheme == Some("https://") {
        let mut tls = ClientTlsConfig::new().timeout(config.connect_timeout);
        tls = match &config.ca_certificate {
            Some(pem) => tls.ca_certificate(Certificate::from_pem(pem)),
            None => tls.with_native_roots(),
        };
        if let Some((certificate, key)) = &config.identity {
            tls = tls.identity(Identity::from_pem(certificate, key));
        }
        endpoint = endpoint.tls_config(tls).map_err(|error| unusable(&error))?;
    }
    Ok(endpoint)
}
