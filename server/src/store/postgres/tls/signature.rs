//! Signatures, of certificates and of handshakes. ring verifies nearly all. It lacks the curve P-521, and
//! SHA-512 with any curve, for which the RustCrypto crates step in.

use p521::ecdsa::signature::hazmat::PrehashVerifier;
use ring::digest::{Algorithm, SHA256, SHA384, SHA512, digest};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::SignatureVerificationAlgorithm;
use rustls::{DigitallySignedStruct, SignatureScheme};
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5912 as oids;
use x509_cert::der::{Any, Encode};
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned as Key};

fn of_ring() -> WebPkiSupportedAlgorithms {
    crate::connection::tls::provider().signature_verification_algorithms
}

fn is_algorithm(identifier: &AlgorithmIdentifierOwned, contents: &[u8]) -> bool {
    Any::encode_from(identifier).is_ok_and(|any| any.value() == contents)
}

fn ring_verifies(
    algorithm: &dyn SignatureVerificationAlgorithm,
    key: &Key,
    message: &[u8],
    signature: &[u8],
) -> bool {
    is_algorithm(&key.algorithm, &algorithm.public_key_alg_id())
        && algorithm.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok()
}

fn curve_of(key: &Key) -> Option<ObjectIdentifier> {
    let parameters =
        key.algorithm.parameters.as_ref().filter(|_| key.algorithm.oid == oids::ID_EC_PUBLIC_KEY)?;
    parameters.decode_as().ok()
}

fn ecdsa_verifies(hash: &'static Algorithm, key: &Key, message: &[u8], signature: &[u8]) -> bool {
    let hash = digest(hash, message);
    macro_rules! on_curve {
        ($curve:ident) => {
            match (
                $curve::ecdsa::VerifyingKey::from_sec1_bytes(key.subject_public_key.raw_bytes()),
                $curve::ecdsa::Signature::from_der(signature),
            ) {
                (Ok(key), Ok(signature)) => key.verify_prehash(hash.as_ref(), &signature).is_ok(),
                _ => false,
            }
        };
    }
    match curve_of(key) {
        Some(oids::SECP_256_R_1) => on_curve!(p256),
        Some(oids::SECP_384_R_1) => on_curve!(p384),
        Some(oids::SECP_521_R_1) => on_curve!(p521),
        _ => false,
    }
}

/// Whether a key has signed a certificate's body.
pub(super) fn has_signed(key: &Key, how: &AlgorithmIdentifierOwned, body: &[u8], signature: &[u8]) -> bool {
    let is_p521 = curve_of(key) == Some(oids::SECP_521_R_1);
    match how.oid {
        oids::ECDSA_WITH_SHA_256 if is_p521 => ecdsa_verifies(&SHA256, key, body, signature),
        oids::ECDSA_WITH_SHA_384 if is_p521 => ecdsa_verifies(&SHA384, key, body, signature),
        oids::ECDSA_WITH_SHA_512 => ecdsa_verifies(&SHA512, key, body, signature),
        _ => of_ring().all.iter().any(|algorithm| {
            is_algorithm(how, &algorithm.signature_alg_id())
                && ring_verifies(*algorithm, key, body, signature)
        }),
    }
}

pub(super) fn handshake_schemes() -> Vec<SignatureScheme> {
    let mut schemes = of_ring().supported_schemes();
    schemes.push(SignatureScheme::ECDSA_NISTP521_SHA512);
    schemes
}

/// In TLS 1.2 a scheme names the hash, and leaves the curve to the key.
pub(super) fn has_signed_tls12(key: &Key, message: &[u8], signed: &DigitallySignedStruct) -> bool {
    if signed.scheme == SignatureScheme::ECDSA_NISTP521_SHA512 {
        return ecdsa_verifies(&SHA512, key, message, signed.signature());
    }
    let of_scheme = of_ring().mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
    let mut algorithms = of_scheme.flat_map(|(_, algorithms)| *algorithms);
    algorithms.any(|algorithm| ring_verifies(*algorithm, key, message, signed.signature()))
}

pub(super) fn has_signed_tls13(key: &Key, message: &[u8], signed: &DigitallySignedStruct) -> bool {
    if signed.scheme == SignatureScheme::ECDSA_NISTP521_SHA512 {
        return curve_of(key) == Some(oids::SECP_521_R_1)
            && ecdsa_verifies(&SHA512, key, message, signed.signature());
    }
    key.to_der().is_ok_and(|key| {
        rustls::crypto::verify_tls13_signature_with_raw_key(message, &key.into(), signed, &of_ring()).is_ok()
    })
}

/// The hash that channel binding takes of a certificate (RFC 5929): that of its signature, and at
/// least SHA-256.
pub(super) fn binding_hash(how: &AlgorithmIdentifierOwned) -> Option<&'static Algorithm> {
    let named = if how.oid == oids::ID_RSASSA_PSS { hash_of_pss(how)? } else { how.oid };
    match named {
        oids::ID_SHA_1
        | oids::ID_SHA_256
        | oids::SHA_1_WITH_RSA_ENCRYPTION
        | oids::SHA_256_WITH_RSA_ENCRYPTION
        | oids::ECDSA_WITH_SHA_256 => Some(&SHA256),
        oids::ID_SHA_384 | oids::SHA_384_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_384 => Some(&SHA384),
        oids::ID_SHA_512 | oids::SHA_512_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_512 => Some(&SHA512),
        _ => None,
    }
}

/// RSA-PSS names its hash in the first of its parameters, or leaves that out for SHA-1.
fn hash_of_pss(how: &AlgorithmIdentifierOwned) -> Option<ObjectIdentifier> {
    use x509_cert::der::{Reader, SliceReader, TagMode, TagNumber};
    let mut parameters = SliceReader::new(how.parameters.as_ref()?.value()).ok()?;
    let hash: Option<AlgorithmIdentifierOwned> =
        parameters.context_specific(TagNumber::N0, TagMode::Explicit).ok()?;
    Some(hash.map_or(oids::ID_SHA_1, |hash| hash.oid))
}
