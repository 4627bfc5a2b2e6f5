//! The listeners' certificates, kept current while the server runs.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use arc_swap::ArcSwap;
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio::sync::Notify;
use tokio_rustls::TlsAcceptor;
use x509_cert::der::Decode;

use crate::Tls;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Duration = Duration::from_secs(3600);
/// Or the last quarter of its life, if that is shorter.
const NOTICE: Duration = Duration::from_secs(14 * 24 * 3600);

#[allow(deprecated, reason = "the other provider needs cmake or nasm on some platforms")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let read: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    match read {
        Ok(certificates) if certificates.is_empty() => {
            Err(format!("{} holds no PEM certificate", path.display()))
        }
        read => read.map_err(|error| format!("cannot read the certificate {}: {error}", path.display())),
    }
}

pub(crate) fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_file(path)
        .map_err(|error| format!("cannot read the key {}: {error}", path.display()))
}

pub(crate) struct Certificates {
    paths: Tls,
    loaded: ArcSwap<Loaded>,
}

struct Loaded {
    files: Files,
    config: ServerConfig,
    /// Of the chain's first certificate to expire.
    validity: Option<(SystemTime, SystemTime)>,
}

#[derive(PartialEq)]
struct Files {
    key: PrivateKeyDer<'static>,
    chain: Vec<CertificateDer<'static>>,
    client_roots: Option<Vec<CertificateDer<'static>>>,
}

impl Files {
    fn read(paths: &Tls) -> Result<Self, String> {
        Ok(Self {
            key: private_key(&paths.key)?,
            chain: certificates(&paths.certificate)?,
            client_roots: paths.client_ca.as_deref().map(certificates).transpose()?,
        })
    }

    fn load(self, paths: &Tls) -> Result<Loaded, String> {
        let verifier = match self.client_roots.clone().zip(paths.client_ca.as_ref()) {
            Some((certificates, path)) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates);
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider())
                    .build()
                    .map_err(|error| format!("cannot use {}: {error}", path.display()))?
            }
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?;
        let config = builder
            .with_client_cert_verifier(verifier)
            .with_single_cert(self.chain.clone(), self.key.clone_key());
        let config = config.map_err(|error| {
            format!("cannot use {} with {}: {error}", paths.certificate.display(), paths.key.display())
        })?;
        let validities = self
            .chain
            .iter()
            .filter_map(|der| Some(x509_cert::Certificate::from_der(der).ok()?.tbs_certificate.validity));
        let validity = validities
            .map(|it| (it.not_before.to_system_time(), it.not_after.to_system_time()))
            .min_by_key(|(_, end)| *end);
        Ok(Loaded { files: self, config, validity })
    }
}

impl Certificates {
    pub(crate) fn open(paths: &Tls) -> Result<Arc<Self>, String> {
        Ok(Arc::new(Self {
            loaded: ArcSwap::from_pointee(Files::read(paths)?.load(paths)?),
            paths: paths.clone(),
        }))
    }

    pub(crate) fn acceptor(self: &Arc<Self>, protocol: &'static str) -> Acceptor {
        Acceptor { certificates: self.clone(), protocol }
    }

    pub(crate) fn expiry(&self) -> Option<SystemTime> {
        self.loaded.load().validity.map(|(_, end)| end)
    }

    /// Whether the files had changed.
    fn reread(&self) -> Result<bool, String> {
        let files = Files::read(&self.paths)?;
        let has_changed = files != self.loaded.load().files;
        if has_changed {
            self.loaded.store(Arc::new(files.load(&self.paths)?));
        }
        Ok(has_changed)
    }

    fn warning(&self) -> Option<&'static str> {
        let (start, end) = self.loaded.load().validity?;
        match end.duration_since(SystemTime::now()) {
            Ok(left) => (left < NOTICE.min(end.duration_since(start).unwrap_or_default() / 4))
                .then_some("the TLS certificate expires soon"),
            Err(_) => Some("the TLS certificate has expired"),
        }
    }

    /// Files that cannot be used, as half way through a renewal, leave the last sound ones in use.
    pub(crate) async fn keep_current(self: Arc<Self>, reload: Arc<Notify>) {
        let mut last_failure = None;
        let mut warned = None::<(&str, Instant)>;
        loop {
            let certificates = self.clone();
            let path = &self.paths.certificate;
            let Ok(outcome) = tokio::task::spawn_blocking(move || certificates.reread()).await else {
                return;
            };
            match &outcome {
                Ok(true) => {
                    tracing::info!(?path, "read the new TLS certificates");
                    warned = None;
                }
                Err(error) if last_failure.as_ref() != Some(error) => {
                    tracing::warn!(error, "the TLS certificates in use stay");
                }
                _ => {}
            }
            last_failure = outcome.err();
            let is_due = |warning: &&str| {
                warned.is_none_or(|(said, at)| said != *warning || at.elapsed() > WARNING_INTERVAL)
            };
            if let Some(warning) = self.warning().filter(is_due) {
                let expiry = self.expiry().and_then(|end| gacl_engine::Timestamp::try_from(end).ok());
                tracing::warn!(?path, expiry = expiry.map(|it| it.to_string()), "{warning}");
                warned = Some((warning, Instant::now()));
            }
            let _ = tokio::time::timeout(POLL_INTERVAL, reload.notified()).await;
        }
    }
}

pub(crate) struct Acceptor {
    certificates: Arc<Certificates>,
    protocol: &'static str,
}

impl Acceptor {
    pub(crate) fn current(&self) -> TlsAcceptor {
        let mut config = self.certificates.loaded.load().config.clone();
        config.alpn_protocols = vec![self.protocol.into()];
        Arc::new(config).into()
    }
}
