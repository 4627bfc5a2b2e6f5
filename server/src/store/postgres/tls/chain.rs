//! Whether a server's certificate leads to a trusted root, as OpenSSL decides it for libpq.
//!
//! The chain must end in a certificate that is its own issuer and is in the root file. Every
//! certificate in it, that root too, must be current and fit for its place.

use rustls::pki_types::{CertificateDer, UnixTime};
use x509_cert::der::asn1::{AnyRef, BitStringRef};
use x509_cert::der::oid::db::rfc5280::ID_KP_SERVER_AUTH;
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::der::{Decode, Reader, SliceReader};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, CertificatePolicies, CrlDistributionPoints, ExtendedKeyUsage,
    InhibitAnyPolicy, KeyUsage, NameConstraints, PolicyConstraints, PolicyMappings, SubjectAltName,
    SubjectKeyIdentifier,
};
use x509_cert::{Certificate, TbsCertificate, Version};

use super::{names, signature};

const LONGEST_CHAIN: usize = 10;
const NETSCAPE_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.113730.1.1");
/// The extensions of RFC 3779, which OpenSSL enforces even where they are not critical.
const NUMBER_RESOURCES: [ObjectIdentifier; 2] =
    [ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.1.7"), ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.1.8")];

/// The extensions that may be critical. libpq asks for no policy, so those on policies restrict nothing.
const KNOWN_EXTENSIONS: [ObjectIdentifier; 11] = [
    BasicConstraints::OID,
    CertificatePolicies::OID,
    CrlDistributionPoints::OID,
    ExtendedKeyUsage::OID,
    InhibitAnyPolicy::OID,
    KeyUsage::OID,
    NETSCAPE_TYPE,
    NameConstraints::OID,
    PolicyConstraints::OID,
    PolicyMappings::OID,
    SubjectAltName::OID,
];

pub(super) struct Parsed<'a> {
    pub(super) body: TbsCertificate,
    /// The body as it was signed, which encoding it again might not give.
    signed_bytes: &'a [u8],
    signature: Vec<u8>,
}

impl<'a> Parsed<'a> {
    pub(super) fn new(der: &'a CertificateDer<'_>) -> Option<Self> {
        let certificate = Certificate::from_der(der).ok()?;
        let signed_bytes = SliceReader::new(AnyRef::from_der(der).ok()?.value()).ok()?.tlv_bytes().ok()?;
        if certificate.signature_algorithm != certificate.tbs_certificate.signature {
            return None;
        }
        let signature = certificate.signature.raw_bytes().to_vec();
        Some(Self { body: certificate.tbs_certificate, signed_bytes, signature })
    }

    fn extension<'b, T: Decode<'b> + AssociatedOid>(&'b self) -> Result<Option<T>, &'static str> {
        let found = self.body.get::<T>().map_err(|_| "has a malformed or repeated extension")?;
        Ok(found.map(|(_is_critical, extension)| extension))
    }

    fn is_current(&self, now: UnixTime) -> bool {
        let start = self.body.validity.not_before.to_unix_duration().as_secs();
        let end = self.body.validity.not_after.to_unix_duration().as_secs();
        (start..end).contains(&now.as_secs())
    }

    /// Whether this certificate names the other as its issuer, by name and by any identifiers.
    fn points_to(&self, issuer: &Self) -> bool {
        if self.body.issuer != issuer.body.subject {
            return false;
        }
        let Ok(Some(wanted)) = self.extension::<AuthorityKeyIdentifier>() else { return true };
        let key_differs = match (wanted.key_identifier, issuer.extension::<SubjectKeyIdentifier>()) {
            (Some(wanted), Ok(Some(found))) => wanted != found.0,
            _ => false,
        };
        let serial_differs =
            wanted.authority_cert_serial_number.is_some_and(|it| it != issuer.body.serial_number);
        let mut names = wanted.authority_cert_issuer.iter().flatten();
        let grandparent_differs =
            names.any(|it| matches!(it, GeneralName::DirectoryName(name) if *name != issuer.body.issuer));
        !key_differs && !serial_differs && !grandparent_differs
    }

    /// Prefers a current one, since a renewed authority may lie beside its expired self.
    fn issuer_among<'b>(&self, candidates: &'b [Parsed<'b>], now: UnixTime) -> Option<&'b Parsed<'b>> {
        let has_issued = |issuer: &&Parsed<'_>| {
            let key = &issuer.body.subject_public_key_info;
            self.points_to(issuer)
                && signature::has_signed(key, &self.body.signature, self.signed_bytes, &self.signature)
        };
        candidates.iter().filter(has_issued).min_by_key(|issuer| !issuer.is_current(now))
    }
}

/// The error names the certificate at fault, and why.
pub(super) fn verify<'a>(
    leaf: &'a Parsed<'a>,
    sent: &'a [Parsed<'a>],
    roots: &'a [Parsed<'a>],
    now: UnixTime,
) -> Result<(), String> {
    let blame =
        |certificate: &Parsed<'_>, fault: &str| format!("{:?} {fault}", certificate.body.subject.to_string());
    let chain = build(leaf, sent, roots, now).map_err(|(certificate, fault)| blame(certificate, fault))?;
    for (position, certificate) in chain.iter().enumerate() {
        let is_root = position + 1 == chain.len();
        let checked = check_any(certificate, now).and_then(|()| match position {
            0 => check_leaf(certificate),
            _ => check_authority(certificate, &chain[..position], is_root),
        });
        checked.map_err(|fault| blame(certificate, fault))?;
    }
    Ok(())
}

/// The chain from the leaf to its root. The root file comes first, and once the chain has entered it,
/// what the server sent no longer counts.
fn build<'a>(
    leaf: &'a Parsed<'a>,
    mut sent: &'a [Parsed<'a>],
    roots: &'a [Parsed<'a>],
    now: UnixTime,
) -> Result<Vec<&'a Parsed<'a>>, (&'a Parsed<'a>, &'static str)> {
    let mut chain = vec![leaf];
    let mut last = leaf;
    while !last.points_to(last) {
        if chain.len() == LONGEST_CHAIN {
            return Err((leaf, "has too long a chain"));
        }
        if let Some(trusted) = last.issuer_among(roots, now) {
            sent = &[];
            last = trusted;
        } else {
            let fault = "has no issuer that is trusted, and signs by a supported algorithm";
            last = last.issuer_among(sent, now).ok_or((last, fault))?;
        }
        chain.push(last);
    }
    if !roots.iter().any(|root| root.signed_bytes == last.signed_bytes) {
        return Err((last, "is its own issuer, and is not among the trusted roots"));
    }
    Ok(chain)
}

fn check_any(certificate: &Parsed<'_>, now: UnixTime) -> Result<(), &'static str> {
    if !certificate.is_current(now) {
        return Err("has expired, or is not valid yet");
    }
    let mut extensions = certificate.body.extensions.iter().flatten();
    if extensions.any(|it| it.critical && !KNOWN_EXTENSIONS.contains(&it.extn_id)) {
        return Err("has an unknown critical extension");
    }
    if certificate.body.extensions.iter().flatten().any(|it| NUMBER_RESOURCES.contains(&it.extn_id)) {
        return Err("delegates addresses or AS numbers, which is not supported");
    }
    // One that cannot be read spoils the certificate, even where nothing else would look at it.
    certificate.extension::<AuthorityKeyIdentifier>()?;
    certificate.extension::<BasicConstraints>()?;
    certificate.extension::<NameConstraints>()?;
    certificate.extension::<SubjectAltName>()?;
    certificate.extension::<SubjectKeyIdentifier>()?;
    if certificate.extension::<ExtendedKeyUsage>()?.is_some_and(|usage| !usage.0.contains(&ID_KP_SERVER_AUTH))
    {
        return Err("is not for servers");
    }
    Ok(())
}

fn check_leaf(leaf: &Parsed<'_>) -> Result<(), &'static str> {
    const NETSCAPE_SERVER: u8 = 0x40;
    if let Some(usage) = leaf.extension::<KeyUsage>()?
        && !(usage.digital_signature() || usage.key_encipherment() || usage.key_agreement())
    {
        return Err("has a key that is not for TLS");
    }
    for extension in leaf.body.extensions.iter().flatten().filter(|it| it.extn_id == NETSCAPE_TYPE) {
        let bits = BitStringRef::from_der(extension.extn_value.as_bytes()).ok();
        if bits.and_then(|bits| bits.raw_bytes().first()).is_none_or(|bits| bits & NETSCAPE_SERVER == 0) {
            return Err("is not for servers");
        }
    }
    Ok(())
}

/// `below` is the chain from the leaf up to this authority.
fn check_authority(authority: &Parsed<'_>, below: &[&Parsed<'_>], is_root: bool) -> Result<(), &'static str> {
    let usage = authority.extension::<KeyUsage>()?;
    if usage.is_some_and(|usage| !usage.key_cert_sign()) {
        return Err("may not sign certificates");
    }
    // One that only carries an authority over to its new key is not counted or constrained.
    let intermediates: Vec<_> = below[1..].iter().filter(|it| it.body.subject != it.body.issuer).collect();
    match authority.extension::<BasicConstraints>()? {
        Some(BasicConstraints { ca: true, path_len_constraint }) => {
            if path_len_constraint.is_some_and(|most| intermediates.len() > most.into()) {
                return Err("has more authorities below it than it allows");
            }
        }
        None if is_root && (authority.body.version == Version::V1 || usage.is_some()) => {}
        _ => return Err("is no authority"),
    }
    if let Some(constraints) = authority.extension::<NameConstraints>()?
        && !(names::is_within(&constraints, &below[0].body, true)
            && intermediates.iter().all(|it| names::is_within(&constraints, &it.body, false)))
    {
        return Err("has name constraints that a certificate below it does not meet");
    }
    Ok(())
}
