//! The contract of `Store`, run against every implementation.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support/postgres.rs"]
mod postgres;
#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support/running.rs"]
mod running;

use std::sync::Arc;

use prost::bytes::Bytes;

use super::*;

fn head(id: u64, name: &str, revision: u64) -> Head {
    Head { id, name: name.to_owned(), revision, tag: u64::MAX - revision, digest: Some(7), ..Head::default() }
}

fn entry(revision: u64, bytes: usize) -> Entry {
    let header =
        Header { revision, message: "'; DROP TABLE gacl_realms; --\0".to_owned(), ..Header::default() };
    Entry { header, changes: vec![revision as u8; bytes].into(), undo: vec![1; 10].into() }
}

fn write(head: Head, entries: impl IntoIterator<Item = Entry>) -> RealmWrite {
    RealmWrite { entries: entries.into_iter().collect(), ..head.into() }
}

fn commit(store: &dyn Store, erased: &[u64], written: Vec<RealmWrite>) {
    let checksum = store.catalog().unwrap().checksum_after(erased, written.iter().map(|write| &write.head));
    let batch = Batch { erased: erased.to_vec(), written, checksum, ..Batch::default() };
    store.begin(&mut || {}).unwrap().0.commit(&batch, &mut || {}).unwrap();
}

fn heads(store: &dyn Store) -> Vec<Head> {
    let catalog = store.catalog().unwrap();
    catalog.verify().unwrap();
    let mut heads: Vec<Head> = catalog.all().cloned().collect();
    heads.sort_by_key(|head| head.id);
    heads
}

fn revisions(store: &dyn Store, realm: u64) -> Vec<u64> {
    store.headers(realm, 0..=99).unwrap().iter().map(|header| header.revision).collect()
}

fn run(open: impl Fn() -> Box<dyn Store>) {
    const BIG: u64 = u64::MAX - 7;
    let large: Bytes =
        (0..600_000_u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let store = open();
    assert_eq!(heads(&*store), []);
    let pack = Pack::write(&*store, [large.clone()].into_iter()).unwrap();
    let first = write(head(1, "first", 3), (1..=3).map(|revision| entry(revision, 5000)));
    commit(&*store, &[], vec![first, head(BIG, "second", 0).into()]);
    drop(store.begin(&mut || {}).unwrap());

    // What was committed outlives the store.
    store.close();
    assert!(store.catalog().is_err());
    let store = open();
    assert_eq!((pack.read(&*store).unwrap(), revisions(&*store, 1)), (large, vec![1, 2, 3]));
    assert_eq!(store.entries(1, 2..=9).unwrap(), [entry(2, 5000), entry(3, 5000)]);

    // No commit refers to a pack that is gone.
    let old = |seconds| store.packs_older_than(Duration::from_secs(seconds)).unwrap();
    assert_eq!((old(0), old(3600)), (vec![pack.id], vec![]));
    store.drop_packs(&[pack.id, 5]).unwrap();
    assert!(matches!(pack.read(&*store), Err(StoreError::Damaged(_))));
    let batch = Batch { new_packs: vec![pack], ..Batch::default() };
    assert!(matches!(
        store.begin(&mut || {}).unwrap().0.commit(&batch, &mut || {}),
        Err(StoreError::Unavailable(_))
    ));

    // A rename keeps the journal.
    commit(&*store, &[], vec![RealmWrite { trimmed: 1..3, ..write(head(1, "renamed", 4), [entry(4, 1)]) }]);
    assert_eq!(revisions(&*store, 1), [3, 4]);
    assert_eq!(store.entries(1, 1..=3).unwrap(), [entry(3, 5000)]);

    // A read of the journal is bounded, and always makes progress.
    let entries = (5..=7).map(|revision| entry(revision, ENTRIES_BYTES as usize));
    commit(&*store, &[], vec![write(head(1, "renamed", 7), entries)]);
    assert_eq!(store.entries(1, 5..=7).unwrap().len(), 1);

    // A realm is erased whole, and its name can be taken in the same batch.
    commit(&*store, &[1], vec![head(2, "renamed", 0).into()]);
    assert_eq!(heads(&*store), [head(2, "renamed", 0), head(BIG, "second", 0)]);
    assert_eq!(revisions(&*store, 1), [0; 0]);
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
    let database = postgres::Database::new();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    run(|| Box::new(Postgres::open(&database.url(), runtime.handle().clone(), Arc::default()).unwrap()));
}
