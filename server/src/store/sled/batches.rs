//! A batch as sled's batches.
//!
//! sled applies a batch in random order, which for a large one means reading a page for each key. So
//! a large write's records are committed as a few `p<number>` parcels, and then unpacked in order. A
//! parcel goes in the same step as its records come, and a start unpacks what a crash left over.

use prost::Message;
use prost::bytes::Bytes;

use super::pieces::{put, remove, values, whole};
use super::{entry_key, prefix, unavailable};
use crate::store::{Batch, RecordWrite, StoreError};

const RECORDS_IN_A_PARCEL: usize = 500;

#[derive(Message)]
struct Parcel {
    #[prost(fixed64, tag = "1")]
    number: u64,
    #[prost(fixed64, tag = "2")]
    realm: u64,
    #[prost(bytes = "vec", repeated, tag = "3")]
    keys: Vec<Vec<u8>>,
    /// One for each key. An empty one deletes it.
    #[prost(bytes = "bytes", repeated, tag = "4")]
    records: Vec<Bytes>,
}

/// The one atomic step of a commit, and whether it leaves parcels to unpack.
pub(super) fn pack(tree: &sled::Db, batch: &Batch) -> sled::Result<(sled::Batch, bool)> {
    let (mut pieces, mut parcels) = (sled::Batch::default(), 0);
    for (realm, table) in
        batch.erased.iter().flat_map(|realm| [b'h', b'r', b'j'].map(|table| (*realm, table)))
    {
        tree.scan_prefix(prefix(table, realm))
            .keys()
            .try_for_each(|key| key.map(|key| pieces.remove(key)))?;
    }
    for write in &batch.written {
        let realm = write.head.id;
        put(&mut pieces, &prefix(b'h', realm), &write.head.encode_to_vec());
        if write.records.len() <= RECORDS_IN_A_PARCEL {
            write.records.iter().try_for_each(|record| write_record(tree, &mut pieces, realm, record))?;
        } else {
            for chunk in write.records.chunks(RECORDS_IN_A_PARCEL) {
                let (keys, records) =
                    chunk.iter().cloned().map(|(key, record)| (key, record.unwrap_or_default())).unzip();
                put(
                    &mut pieces,
                    &prefix(b'p', parcels),
                    &Parcel { number: parcels, realm, keys, records }.encode_to_vec(),
                );
                parcels += 1;
            }
        }
        for revision in write.trimmed.clone().into_iter().flatten() {
            remove(tree, &mut pieces, &entry_key(realm, revision))?;
        }
        for entry in &write.entries {
            put(&mut pieces, &entry_key(realm, entry.header.revision), &entry.encode_to_vec());
        }
    }
    Ok((pieces, parcels > 0))
}

pub(super) fn unpack_parcels(tree: &sled::Db) -> Result<(), StoreError> {
    for parcel in values(tree.scan_prefix(b"p")) {
        let Parcel { number, realm, keys, records } =
            Parcel::decode(whole(parcel)?).map_err(StoreError::damaged)?;
        let mut pieces = sled::Batch::default();
        let records = records.into_iter().map(|record| Some(record).filter(|record| !record.is_empty()));
        keys.into_iter()
            .zip(records)
            .try_for_each(|record| write_record(tree, &mut pieces, realm, &record))
            .and_then(|()| remove(tree, &mut pieces, &prefix(b'p', number)))
            .and_then(|()| tree.apply_batch(pieces))
            .map_err(unavailable)?;
    }
    Ok(())
}

fn write_record(
    tree: &sled::Db,
    pieces: &mut sled::Batch,
    realm: u64,
    (key, record): &RecordWrite,
) -> sled::Result<()> {
    let key = [&prefix(b'r', realm)[..], key].concat();
    remove(tree, pieces, &key)?;
    record.iter().for_each(|record| put(pieces, &key, record));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Head, RealmWrite, Sled, Store};

    #[test]
    fn a_start_unpacks_the_parcels_that_a_crash_left() -> Result<(), Box<dyn std::error::Error>> {
        let folder = tempfile::tempdir()?;
        let records: Vec<Bytes> = (0..1200).map(|number| format!("{number:04}").into()).collect();
        let write = RealmWrite {
            head: Head { id: 1, ..Head::default() },
            records: records.iter().map(|record| (record.to_vec(), Some(record.clone()))).collect(),
            ..RealmWrite::default()
        };
        let open = Sled::open(folder.path())?.opened()?;
        let (pieces, has_parcels) = pack(&open.tree, &Batch { erased: Vec::new(), written: vec![write] })?;
        assert!(has_parcels);
        open.tree.apply_batch(pieces).and_then(|()| open.tree.flush())?;
        drop(open);

        let (store, mut loaded) = (Sled::open(folder.path())?, Vec::new());
        store.load(1, &mut |record| {
            loaded.push(record);
            Ok(())
        })?;
        assert_eq!(loaded, records);
        assert_eq!(store.opened()?.tree.scan_prefix(b"p").count(), 0);
        Ok(())
    }
}
