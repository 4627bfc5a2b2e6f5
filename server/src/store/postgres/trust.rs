//! Whether to believe a database's certificate, as libpq decides it. That takes more than webpki does:
//! version 1, a server that is its own root, and a name in the common name.

use std::net::IpAddr;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Any, Decode, Encode};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::{Certificate, Version};

use super::settings::Settings;
use crate::tls;

const LONGEST_CHAIN: usize = 8;

/// The files are read each time, so that renewed ones are used.
pub(super) fn client_config(settings: &Settings) -> Result<ClientConfig, String> {
    let (mode, is_system) =
        (settings.text("sslmode").unwrap_or_default(), settings.text("sslrootcert") == Some("system"));
    if is_system && mode != "verify-full" {
        return Err("sslrootcert=system needs sslmode=verify-full".to_owned());
    }
    let file = settings.file("sslrootcert", ".postgresql/root.crt").filter(|_| !is_system);
    // Anyone can get a certificate from a public authority, so with those the name always counts.
    let checks_name = mode == "verify-full" || (mode == "verify-ca" && file.is_none());
    let roots = match file {
        Some(path) => Some(tls::certificates(&path)?),
        None => checks_name.then(|| rustls_native_certs::load_native_certs().certs),
    };
    if let Some(path) = settings.file("sslcrl", ".postgresql/root.crl").filter(|_| roots.is_some()) {
        return Err(format!("a list of revoked certificates, as in {}, is not supported", path.display()));
    }
    let provider = tls::provider();
    let trust = Trust { roots, checks_name, algorithms: provider.signature_verification_algorithms };
    let (any, newest) = (rustls::ALL_VERSIONS, &[&rustls::version::TLS13][..]);
    let versions = settings.choice(
        "ssl_min_protocol_version",
        &[("TLSv1.2", any), ("TLSv1.3", newest), ("TLSv1.1", any), ("TLSv1", any)],
    )?;
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(versions)
        .map_err(|error| error.to_string())?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(trust));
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

#[derive(Debug)]
struct Trust {
    /// Without any, it encrypts without knowing to whom.
    roots: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

type Verified<T> = Result<T, rustls::Error>;

fn parse(der: &CertificateDer<'_>) -> Verified<Certificate> {
    Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding.into())
}

fn is_current(certificate: &Certificate, now: UnixTime) -> bool {
    let validity = certificate.tbs_certificate.validity;
    (validity.not_before.to_unix_duration().as_secs()..=validity.not_after.to_unix_duration().as_secs())
        .contains(&now.as_secs())
}

fn is_algorithm(identifier: &AlgorithmIdentifierOwned, contents: &[u8]) -> bool {
    Any::encode_from(identifier).is_ok_and(|any| any.value() == contents)
}

fn has_signed<'a>(
    signer: &Certificate,
    algorithms: impl IntoIterator<Item = &'a &'static dyn SignatureVerificationAlgorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    algorithms.into_iter().any(|algorithm| {
        is_algorithm(&key.algorithm, &algorithm.public_key_alg_id())
            && algorithm.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok()
    })
}

/// Whether it may have this many authorities below it. One with a restriction that is not read here may not.
fn is_authority(certificate: &Certificate, below: usize, is_root: bool) -> bool {
    let body = &certificate.tbs_certificate;
    let is_understood = body.extensions.iter().flatten().all(|extension| {
        [BasicConstraints::OID, KeyUsage::OID, ExtendedKeyUsage::OID].contains(&extension.extn_id)
            || !(extension.critical || extension.extn_id == NameConstraints::OID)
    });
    let may_issue = match body.get::<BasicConstraints>() {
        Ok(Some((_, it))) => it.ca && it.path_len_constraint.is_none_or(|most| below <= most.into()),
        _ => is_root && body.version == Version::V1,
    };
    let is_for_servers = |(_, usage): (bool, ExtendedKeyUsage)| {
        usage.0.contains(&x509_cert::der::oid::db::rfc5280::ID_KP_SERVER_AUTH)
    };
    is_understood
        && may_issue
        && body.get::<KeyUsage>().is_ok_and(|usage| usage.is_none_or(|(_, usage)| usage.key_cert_sign()))
        && body.get::<ExtendedKeyUsage>().is_ok_and(|usage| usage.is_none_or(is_for_servers))
}

impl Trust {
    fn has_issued(&self, issuer: &Certificate, certificate: &Certificate) -> bool {
        let algorithms = self
            .algorithms
            .all
            .iter()
            .filter(|it| is_algorithm(&certificate.signature_algorithm, &it.signature_alg_id()));
        issuer.tbs_certificate.subject == certificate.tbs_certificate.issuer
            && certificate
                .tbs_certificate
                .to_der()
                .is_ok_and(|body| has_signed(issuer, algorithms, &body, certificate.signature.raw_bytes()))
    }

    /// For version 1, which webpki does not read.
    fn leads_to_a_root(&self, leaf: &Certificate, sent: &[CertificateDer<'_>], now: UnixTime) -> bool {
        let [roots, sent] = [self.roots.as_deref().unwrap_or_default(), sent]
            .map(|list| list.iter().filter_map(|der| parse(der).ok()).collect::<Vec<_>>());
        let mut last = leaf;
        for below in 0..LONGEST_CHAIN {
            let fits = |issuer: &Certificate, is_root| {
                is_current(issuer, now)
                    && is_authority(issuer, below, is_root)
                    && self.has_issued(issuer, last)
            };
            if roots.iter().any(|root| fits(root, true)) {
                return true;
            }
            let Some(issuer) = sent.iter().find(|issuer| fits(issuer, false)) else { break };
            last = issuer;
        }
        false
    }
}

/// The common name counts only where there is no alternative name of the host's kind.
fn names(certificate: &Certificate, host: &str) -> bool {
    let (body, address) = (&certificate.tbs_certificate, host.parse::<IpAddr>().ok());
    let fits = |name: &[u8]| match (name.strip_prefix(b"*."), host.split_once('.')) {
        (Some(domain), Some((_, rest))) => address.is_none() && domain.eq_ignore_ascii_case(rest.as_bytes()),
        _ => name.eq_ignore_ascii_case(host.as_bytes()),
    };
    let Ok(alternatives) = body.get::<SubjectAltName>() else { return false };
    let mut has_own_kind = false;
    for name in alternatives.iter().flat_map(|(_, names)| &names.0) {
        let (is_own_kind, is_match) = match (name, address) {
            (GeneralName::DnsName(name), _) => (address.is_none(), fits(name.as_bytes())),
            (GeneralName::IpAddress(octets), Some(IpAddr::V4(it))) => {
                (true, octets.as_bytes() == it.octets())
            }
            (GeneralName::IpAddress(octets), Some(IpAddr::V6(it))) => {
                (true, octets.as_bytes() == it.octets())
            }
            _ => continue,
        };
        if is_match {
            return true;
        }
        has_own_kind |= is_own_kind;
    }
    let common_name = body.subject.0.iter().flat_map(|part| part.0.iter()).find(|it| it.oid == COMMON_NAME);
    !has_own_kind && common_name.is_some_and(|name| fits(name.value.value()))
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Verified<ServerCertVerified> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let certificate = parse(der)?;
        if !is_current(&certificate, now) {
            return Err(CertificateError::Expired.into());
        }
        match ParsedCertificate::try_from(der) {
            _ if roots.contains(der) => {}
            Ok(parsed) => {
                let mut store = RootCertStore::empty();
                store.add_parsable_certificates(roots.iter().cloned());
                rustls::client::verify_server_cert_signed_by_trust_anchor(
                    &parsed,
                    &store,
                    sent,
                    now,
                    self.algorithms.all,
                )?
            }
            Err(error)
                if certificate.tbs_certificate.version != Version::V1
                    || certificate.tbs_certificate.extensions.is_some() =>
            {
                return Err(error);
            }
            Err(_) if self.leads_to_a_root(&certificate, sent, now) => {}
            Err(_) => return Err(CertificateError::UnknownIssuer.into()),
        }
        if self.checks_name && !names(&certificate, &host.to_str()) {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        let algorithms = self
            .algorithms
            .mapping
            .iter()
            .filter(|(scheme, _)| *scheme == signed.scheme)
            .flat_map(|(_, algorithms)| *algorithms);
        let is_sound = has_signed(&parse(der)?, algorithms, message, signed.signature());
        is_sound.then(HandshakeSignatureValid::assertion).ok_or(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        let key = parse(der)?
            .tbs_certificate
            .subject_public_key_info
            .to_der()
            .map_err(|_| CertificateError::BadEncoding)?;
        rustls::crypto::verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
