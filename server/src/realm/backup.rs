//! From a backup's parts to realms.

use gacl_engine::{Change, Document, Policy, Record, WriteOptions};
use gacl_proto::{FEATURE_LEVEL, FromProto, v1};

use crate::base::Error;
use crate::realm::{State, realm_name};

/// Joins each realm's parts into one.
pub(crate) fn gather(realms: &mut Vec<v1::BackupPart>, mut part: v1::BackupPart) -> Result<(), Error> {
    part.realm = realm_name(&part.realm)?.to_owned();
    if part.feature_level > FEATURE_LEVEL {
        return Err(Error::failed_precondition(format!(
            "the backup needs feature level {}, and this server has {FEATURE_LEVEL}",
            part.feature_level
        )));
    }
    if let Some(last) = realms
        .last_mut()
        .filter(|last| (&last.realm, last.revision, last.tag) == (&part.realm, part.revision, part.tag))
    {
        last.records.append(&mut part.records);
        last.is_last = part.is_last;
    } else if realms.iter().any(|earlier| earlier.realm == part.realm) || part.revision > 1 << 62 {
        return Err(Error::invalid_argument(format!(
            "part: the realm {:?} comes twice, or has an impossible revision",
            part.realm
        )));
    } else {
        realms.push(part);
    }
    Ok(())
}

/// A backup comes from outside, so it is validated like any write before it is taken as it is.
pub(crate) fn rebuild(realm: v1::BackupPart) -> Result<State, Error> {
    let mut document = Document::default();
    document.records =
        Vec::from_proto(realm.records).map_err(|error| Error::from(error.within("part.records")))?;
    let mut draft = Policy::default().draft();
    let mut newest = 0;
    for record in &document.records {
        if let Record::Rule(rule) = record
            && (rule.id.is_empty()
                || rule.sequence > 1 << 62
                || rule.sequence <= std::mem::replace(&mut newest, rule.sequence))
        {
            return Err(Error::invalid_argument("part.records: rules need ids, and must come oldest first"));
        }
        draft.apply(Change::Put(record.clone()))?;
    }
    let policy = draft.finish(realm.revision)?;
    if realm.digest.is_some_and(|digest| digest != policy.digest()) {
        return Err(Error::invalid_argument("part.records: they do not match their digest"));
    }
    if policy.apply(document, &WriteOptions::default())?.change_count() > 0 {
        return Err(Error::invalid_argument("part.records: these are not records as a backup has them"));
    }
    Ok(State { policy, tag: realm.tag })
}
