//! TLS to the database, with the settings and the judgement of libpq.
//!
//! `chain` decides whether a certificate leads to a trusted root, `names` whom it may speak for, and
//! `signature` whether a key has signed something. `stream` connects the driver.
//!
//! No library does this job for us. OpenSSL needs a system package, or Perl and minutes to build. webpki
//! refuses the certificates that PostgreSQL's manual makes, and looks at nothing in a root but its name,
//! key and name constraints. So `psql` is the judge in `cli/tests/cli/libpq.rs`, and wherever this code
//! differs from it, it must be by refusing.

mod chain;
mod names;
mod signature;
mod stream;

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, SignatureScheme};
use x509_cert::der::Decode;
use x509_cert::der::asn1::AnyRef;

use self::chain::Parsed;
pub(super) use self::stream::Connector;
use super::settings::Settings;
use crate::connection::tls;

pub(super) fn connector(settings: &Settings, host: &str) -> Result<Connector, String> {
    Ok(Connector::new(client_config(settings, host)?))
}

/// The files are read each time, so that renewed ones are used.
fn client_config(settings: &Settings, host: &str) -> Result<ClientConfig, String> {
    let mode = settings.text("sslmode").unwrap_or_default();
    let is_system = settings.text("sslrootcert") == Some("system");
    if is_system && mode != "verify-full" {
        return Err("sslrootcert=system needs sslmode=verify-full".to_owned());
    }
    let file = settings.file("sslrootcert", ".postgresql/root.crt").filter(|_| !is_system);
    // Anyone can get a certificate from a public authority, so with those the name always counts.
    let checks_name = mode == "verify-full" || (mode == "verify-ca" && file.is_none());
    let roots = match file {
        Some(path) => Some(read_roots(&path)?),
        None => checks_name.then(|| rustls_native_certs::load_native_certs().certs),
    };
    if let Some(path) = settings.file("sslcrl", ".postgresql/root.crl").filter(|_| roots.is_some()) {
        return Err(format!("a list of revoked certificates, as in {}, is not supported", path.display()));
    }
    let provider = tls::provider();
    let verifier = Verifier { roots, host: checks_name.then(|| host.to_owned()) };
    let any = rustls::ALL_VERSIONS;
    let newest = &[&rustls::version::TLS13][..];
    let versions = settings.choice(
        "ssl_min_protocol_version",
        &[("TLSv1.2", any), ("TLSv1.3", newest), ("TLSv1.1", any), ("TLSv1", any)],
    )?;
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(versions)
        .map_err(|error| error.to_string())?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match settings.file("sslcert", ".postgresql/postgresql.crt") {
        None => builder.with_no_client_auth(),
        Some(certificate) => {
            let path = settings.file("sslkey", ".postgresql/postgresql.key").ok_or("sslcert needs sslkey")?;
            let key = provider
                .key_provider
                .load_private_key(tls::private_key(&path)?)
                .map_err(|error| format!("cannot use the key {}: {error}", path.display()))?;
            // rustls's own constructor refuses version 1.
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(
                tls::certificates(&certificate)?,
                key,
            ))))
        }
    };
    config.enable_sni = settings.choice("sslsni", &[("1", true), ("0", false)])?;
    config.alpn_protocols = vec![b"postgresql".into()];
    Ok(config)
}

/// Refuses a file of which any part would be passed over.
fn read_roots(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let roots = tls::certificates(path)?;
    let refuse = |what: &str| Err(format!("the root file {} has {what}", path.display()));
    if roots.iter().any(|root| AnyRef::from_der(root).is_err()) {
        return refuse("a corrupt certificate");
    }
    // Such a block can say that a root is not to be trusted.
    if std::fs::read(path)
        .is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains("BEGIN TRUSTED CERTIFICATE"))
    {
        return refuse("a TRUSTED CERTIFICATE, which is not supported");
    }
    Ok(roots)
}

#[derive(Debug)]
struct Verifier {
    /// Without any, it encrypts without knowing to whom.
    roots: Option<Vec<CertificateDer<'static>>>,
    /// The name that the certificate must have, if the mode asks for that.
    host: Option<String>,
}

fn parse<'a>(der: &'a CertificateDer<'_>) -> Result<Parsed<'a>, rustls::Error> {
    Parsed::new(der).ok_or(CertificateError::BadEncoding.into())
}

fn require_signed(is_signed: bool) -> Result<HandshakeSignatureValid, rustls::Error> {
    if is_signed {
        Ok(HandshakeSignatureValid::assertion())
    } else {
        Err(CertificateError::BadSignature.into())
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let leaf = parse(der)?;
        let sent: Vec<Parsed<'_>> = sent.iter().filter_map(Parsed::new).collect();
        let roots: Vec<Parsed<'_>> = roots.iter().filter_map(Parsed::new).collect();
        chain::verify(&leaf, &sent, &roots, now)
            .map_err(|fault| rustls::Error::General(format!("invalid peer certificate: {fault}")))?;
        if self.host.as_ref().is_some_and(|host| !names::is_for_host(&leaf.body, host)) {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key = parse(der)?.body.subject_public_key_info;
        require_signed(signature::has_signed_tls12(&key, message, signed))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key = parse(der)?.body.subject_public_key_info;
        require_signed(signature::has_signed_tls13(&key, message, signed))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        signature::handshake_schemes()
    }
}
