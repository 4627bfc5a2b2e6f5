//! Reading a folder of format 1 into a new store. It had heads and a journal as today, and each
//! record under `r<realm><key>`.

use std::collections::BTreeMap;

use gacl_engine::Policy;
use prost::Message;
use prost::bytes::Bytes;

use super::pieces::{values, whole};
use super::{Sled, failed, prefix, read_all};
use crate::store::catalog::checksum_of;
use crate::store::{Batch, Checkpoint, Entry, Head, RealmWrite, StoreError, replay};

/// Records of a large write that a crash kept from being put in their places.
#[derive(Message)]
struct Parcel {
    #[prost(fixed64, tag = "2")]
    realm: u64,
    #[prost(bytes = "vec", repeated, tag = "3")]
    keys: Vec<Vec<u8>>,
    /// One for each key. An empty one deletes it.
    #[prost(bytes = "bytes", repeated, tag = "4")]
    records: Vec<Bytes>,
}

/// It only reads the old store.
pub(super) fn copy(old: &sled::Db, new: &Sled) -> Result<(), StoreError> {
    let parcels = read_all::<Parcel>(old, b"p")?;
    let mut heads = read_all::<Head>(old, b"h")?;
    if !heads.iter().any(|head| head.name == gacl_proto::DEFAULT_REALM) && old.iter().next().is_some() {
        return Err(StoreError::damaged("the realm \"default\" is missing"));
    }
    for head in &mut heads {
        if head.is_tombstone() {
            *head = head.clone().dated();
            continue;
        }
        let policy = policy(old, head, &parcels)?;
        head.checkpoint = Checkpoint::write(new, &policy, head.tag, 0)?;
        head.digest = Some(policy.digest());
        head.oldest = head.revision + 1;
        let mut entries = Vec::new();
        for value in values(old.scan_prefix(prefix(b'j', head.id))) {
            let entry = Entry::decode(whole(value)?).map_err(StoreError::damaged)?.packed(new)?;
            head.oldest = head.oldest.min(entry.header.revision);
            head.packs.extend(entry.header.packs().map(|pack| (pack.id, entry.header.revision)));
            entries.push(entry.stored());
        }
        new.write(&Batch {
            written: vec![RealmWrite { head: head.clone(), entries, ..RealmWrite::default() }],
            ..Batch::default()
        })?;
    }
    let checksum = checksum_of(heads.iter());
    let written = heads.into_iter().map(|head| RealmWrite { head, ..RealmWrite::default() }).collect();
    new.write(&Batch { written, checksum, ..Batch::default() })
}

fn policy(old: &sled::Db, head: &Head, parcels: &[Parcel]) -> Result<Policy, StoreError> {
    let of_realm = parcels.iter().filter(|parcel| parcel.realm == head.id);
    let newer: BTreeMap<&[u8], &Bytes> =
        of_realm.flat_map(|it| it.keys.iter().map(Vec::as_slice).zip(&it.records)).collect();
    let table = prefix(b'r', head.id);
    let mut records = Vec::new();
    for piece in old.scan_prefix(&table) {
        let (key, piece) = piece.map_err(failed)?;
        // After the record's key come a zero and the piece's number; the first piece starts with a count.
        let (key, number) = key[table.len()..]
            .split_last_chunk::<5>()
            .ok_or_else(|| StoreError::damaged("a key is cut off"))?;
        if !newer.contains_key(key) {
            records.extend_from_slice(piece.get(if *number == [0; 5] { 4 } else { 0 }..).unwrap_or_default());
        }
    }
    for record in newer.values() {
        records.extend_from_slice(record);
    }
    let mut draft = Policy::default().draft();
    replay::apply(&mut draft, records.into())?;
    draft.finish(head.revision).map_err(StoreError::damaged)
}
