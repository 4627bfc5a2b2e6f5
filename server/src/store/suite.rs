//! The contract of `Store`, run against every implementation.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support/postgres.rs"]
mod postgres;

use std::sync::Arc;

use super::*;

fn head(id: u64, name: &str, revision: u64) -> Head {
    Head { id, name: name.to_owned(), revision, tag: u64::MAX - revision }
}

fn entry(revision: u64, bytes: usize) -> Entry {
    let header =
        Header { revision, message: "'; DROP TABLE gacl_realms; --\0".to_owned(), ..Header::default() };
    Entry { header, changes: vec![revision as u8; bytes].into(), undo: vec![1; 10].into() }
}

fn put(key: &str, value: impl Into<Bytes>) -> RecordWrite {
    (key.into(), Some(value.into()))
}

fn commit(store: &dyn Store, erased: &[u64], written: impl IntoIterator<Item = RealmWrite>) {
    store
        .begin()
        .unwrap()
        .0
        .commit(&Batch { erased: erased.to_vec(), written: written.into_iter().collect() })
        .unwrap();
}

/// A realm's records, and the revisions in its journal.
fn contents(store: &dyn Store, realm: u64) -> Option<(Vec<Bytes>, Vec<u64>)> {
    let mut records = Vec::new();
    let mut keep = |record| {
        records.push(record);
        Ok(())
    };
    let loaded = store.load(realm, &mut keep).unwrap()?;
    Some((records, loaded.headers.iter().map(|header| header.revision).collect()))
}

fn run(open: impl Fn() -> Box<dyn Store>) {
    const BIG: u64 = u64::MAX - 7;
    let large: Bytes = (0..300_000).map(|index| index as u8).collect();
    let store = open();
    assert_eq!(store.heads().unwrap(), []);
    let records = vec![put("a", "one"), put("ab", large.clone()), put("b", "two")];
    let first = RealmWrite {
        head: head(1, "first", 3),
        records,
        entries: (1..=3).map(|revision| entry(revision, 5000)).collect(),
        trimmed: None,
    };
    commit(
        &*store,
        &[],
        [
            first,
            RealmWrite {
                head: head(BIG, "second", 0),
                records: vec![put("a", "other")],
                ..Default::default()
            },
        ],
    );
    drop(store.begin().unwrap());

    // What was committed outlives the store.
    store.close();
    assert!(store.heads().is_err());
    let store = open();
    assert_eq!(contents(&*store, 1), Some((vec!["one".into(), large, "two".into()], vec![1, 2, 3])));
    assert_eq!(store.entries(1, 2..=9).unwrap(), [entry(2, 5000), entry(3, 5000)]);

    // A shorter value leaves nothing of the longer one; a rename keeps the rest.
    let records = vec![("a".into(), None), put("ab", "short"), ("never".into(), None)];
    commit(
        &*store,
        &[],
        [RealmWrite {
            head: head(1, "renamed", 4),
            records,
            entries: vec![entry(4, 1)],
            trimmed: Some(1..=2),
        }],
    );
    assert_eq!(contents(&*store, 1), Some((vec!["short".into(), "two".into()], vec![3, 4])));
    assert_eq!(store.entries(1, 1..=3).unwrap(), [entry(3, 5000)]);

    // A read of the journal is bounded, and always makes progress.
    let entries = (5..=7).map(|revision| entry(revision, ENTRIES_BYTES as usize)).collect();
    commit(&*store, &[], [RealmWrite { head: head(1, "renamed", 7), entries, ..Default::default() }]);
    assert_eq!(store.entries(1, 5..=7).unwrap().len(), 1);

    // A realm is erased whole, and its name can be taken in the same batch.
    commit(&*store, &[1], [RealmWrite { head: head(2, "renamed", 0), ..Default::default() }]);
    let mut heads = store.heads().unwrap();
    heads.sort_by_key(|head| head.id);
    assert_eq!(heads, [head(2, "renamed", 0), head(BIG, "second", 0)]);
    assert_eq!((contents(&*store, 1), store.entries(1, 0..=9).unwrap()), (None, Vec::new()));
    assert_eq!(contents(&*store, BIG), Some((vec!["other".into()], Vec::new())));
    store.close();
}

#[test]
fn sled_keeps_the_contract_and_makes_no_unsynced_blob_files() {
    let folder = tempfile::tempdir().unwrap();
    run(|| Box::new(Sled::open(folder.path()).unwrap()));
    assert_eq!(folder.path().join("blobs").read_dir().unwrap().count(), 0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgres_keeps_the_contract() {
    let (database, runtime) = (postgres::Database::new(), tokio::runtime::Runtime::new().unwrap());
    run(|| Box::new(Postgres::open(&database.url(), runtime.handle().clone(), Arc::default()).unwrap()));
}
