//! The names in a certificate: whether one is the host's, and whether its authorities may vouch for them.

use std::mem::discriminant;
use std::net::IpAddr;

use x509_cert::TbsCertificate;
use x509_cert::der::asn1::Ia5String;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc3280::EMAIL_ADDRESS;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::ext::pkix::constraints::name::GeneralSubtree;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{NameConstraints, SubjectAltName};

const UTF8_MAILBOX: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.8.9");

fn subject_values(body: &TbsCertificate, kind: ObjectIdentifier) -> impl Iterator<Item = &[u8]> {
    let attributes = body.subject.0.iter().flat_map(|part| part.0.iter());
    attributes.filter(move |attribute| attribute.oid == kind).map(|attribute| attribute.value.value())
}

/// `None` if they cannot be read.
fn alternative_names(body: &TbsCertificate) -> Option<Vec<GeneralName>> {
    let extension = body.get::<SubjectAltName>().ok()?;
    Some(extension.map(|(_is_critical, names)| names.0).unwrap_or_default())
}

/// As in libpq, the common name counts only where there is no alternative name of the host's kind.
pub(super) fn is_for_host(body: &TbsCertificate, host: &str) -> bool {
    let address = host.parse::<IpAddr>().ok();
    let fits = |name: &[u8]| match (name.strip_prefix(b"*."), host.split_once('.')) {
        (Some(domain), Some((_, rest))) => address.is_none() && domain.eq_ignore_ascii_case(rest.as_bytes()),
        _ => name.eq_ignore_ascii_case(host.as_bytes()),
    };
    let Some(alternatives) = alternative_names(body) else { return false };
    let mut has_own_kind = false;
    for name in &alternatives {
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
    !has_own_kind && subject_values(body, COMMON_NAME).next().is_some_and(fits)
}

/// Whether every name of a certificate is permitted, and none is excluded.
pub(super) fn is_within(constraints: &NameConstraints, body: &TbsCertificate, is_leaf: bool) -> bool {
    let Some(names) = constrained_names(body, is_leaf) else { return false };
    for name in &names {
        let [permitted, excluded] =
            [&constraints.permitted_subtrees, &constraints.excluded_subtrees].map(|trees| {
                let of_its_kind =
                    trees.iter().flatten().filter(|tree| discriminant(&tree.base) == discriminant(name));
                of_its_kind.map(|tree| lies_in(name, tree)).collect::<Vec<_>>()
            });
        let is_permitted = permitted.is_empty() || permitted.contains(&Some(true));
        if !is_permitted || excluded.iter().any(|lies_in| *lies_in != Some(false)) {
            return false;
        }
    }
    true
}

/// All that constraints apply to. `None` if a name cannot be read.
fn constrained_names(body: &TbsCertificate, is_leaf: bool) -> Option<Vec<GeneralName>> {
    let mut names = alternative_names(body)?;
    // A common name with a dot may be taken for a host's.
    if is_leaf && !names.iter().any(|name| matches!(name, GeneralName::DnsName(_))) {
        for name in
            subject_values(body, COMMON_NAME).filter(|name| name.contains(&b'.') && !name.contains(&b' '))
        {
            names.push(GeneralName::DnsName(Ia5String::new(name).ok()?));
        }
    }
    // Constraints on mail addresses also bind those in UTF-8. None is compared, so any address will do.
    if names.iter().any(|name| matches!(name, GeneralName::OtherName(other) if other.type_id == UTF8_MAILBOX))
    {
        names.push(GeneralName::Rfc822Name(Ia5String::new("").ok()?));
    }
    for address in subject_values(body, EMAIL_ADDRESS) {
        names.push(GeneralName::Rfc822Name(Ia5String::new(address).ok()?));
    }
    if !body.subject.is_empty() {
        names.push(GeneralName::DirectoryName(body.subject.clone()));
    }
    Some(names)
}

/// `None` where that cannot be told, which neither permits a name nor clears it of an exclusion.
fn lies_in(name: &GeneralName, tree: &GeneralSubtree) -> Option<bool> {
    if tree.minimum != 0 || tree.maximum.is_some() {
        return None;
    }
    match (name, &tree.base) {
        (GeneralName::DnsName(name), GeneralName::DnsName(domain)) => {
            let name = name.as_str().to_ascii_lowercase();
            let domain = domain.as_str().to_ascii_lowercase();
            let Some(before) = name.strip_suffix(&domain) else { return Some(false) };
            Some(before.is_empty() || before.ends_with('.') || domain.is_empty() || domain.starts_with('.'))
        }
        (GeneralName::IpAddress(address), GeneralName::IpAddress(network)) => {
            let address = address.as_bytes();
            let (base, mask) = network.as_bytes().split_at(network.as_bytes().len() / 2);
            Some(
                address.len() == base.len()
                    && (0..base.len()).all(|at| (address[at] ^ base[at]) & mask[at] == 0),
            )
        }
        // Names that differ as bytes may still be the same but for case or encoding.
        (GeneralName::DirectoryName(name), GeneralName::DirectoryName(start)) => {
            name.0.starts_with(&start.0).then_some(true)
        }
        _ => None,
    }
}
