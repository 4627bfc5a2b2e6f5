//! rustls settings, for the listeners and for PostgreSQL.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{
    ClientConfig, ConfigBuilder, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme,
    WantsVerifier,
};
use tokio_rustls::TlsAcceptor;

use crate::Tls;

#[allow(deprecated, reason = "the other provider needs cmake or nasm on some platforms")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let read: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    match read {
        Ok(certificates) if certificates.is_empty() => {
            Err(format!("{} holds no PEM certificate", path.display()))
        }
        read => read.map_err(|error| format!("cannot read the certificate {}: {error}", path.display())),
    }
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    roots
}

pub(crate) fn acceptor(tls: &Tls, protocol: &str) -> Result<TlsAcceptor, String> {
    let key = PrivateKeyDer::from_pem_file(&tls.key)
        .map_err(|error| format!("cannot read the key {}: {error}", tls.key.display()))?;
    let verifier = match &tls.client_ca {
        Some(path) => {
            WebPkiClientVerifier::builder_with_provider(roots(certificates(path)?).into(), provider())
                .build()
                .map_err(|error| format!("cannot use {}: {error}", path.display()))?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let builder = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    let config =
        builder.with_client_cert_verifier(verifier).with_single_cert(certificates(&tls.certificate)?, key);
    let mut config = config.map_err(|error| {
        format!("cannot use {} with {}: {error}", tls.certificate.display(), tls.key.display())
    })?;
    config.alpn_protocols = vec![protocol.into()];
    Ok(Arc::new(config).into())
}

fn client() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, String> {
    ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())
}

/// Trusts the authorities in a file, or else the system's.
pub(crate) fn verifying_client(path: Option<&str>) -> Result<ClientConfig, String> {
    let authorities = path.map_or_else(
        || Ok(rustls_native_certs::load_native_certs().certs),
        |path| certificates(path.as_ref()),
    )?;
    Ok(client()?.with_root_certificates(roots(authorities)).with_no_client_auth())
}

/// Encrypts without knowing to whom, as libpq does for `prefer` and `require`.
pub(crate) fn trusting_client() -> Result<ClientConfig, String> {
    Ok(client()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyServer(provider())))
        .with_no_client_auth())
}

#[derive(Debug)]
struct AnyServer(Arc<CryptoProvider>);

type Verified<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for AnyServer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Verified<ServerCertVerified> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        crypto::verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        crypto::verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}
