//! A store in one folder, on sled.
//!
//! One tree holds `h<realm>` heads, `j<realm><revision>` journal entries, and under `s` the checksum.

mod folder;
mod format_1;
mod packs;
mod pieces;

use std::fs::{self, File};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use prost::Message;

use self::folder::{Folder, Witness, sync_files};
use self::packs::PackFiles;
use self::pieces::{piece_key, put, values, whole};
use super::{Batch, Catalog, ENTRIES_BYTES, Entry, FORMAT_VERSION, Header, Store, StoreError, Transaction};

const CACHE_BYTES: u64 = 16 << 20;

pub(crate) struct Sled {
    open: ArcSwapOption<Open>,
    packs: PackFiles,
    /// After one failed write, what sled holds in memory may not be what is on disk.
    failure: OnceLock<String>,
}

struct Open {
    tree: sled::Db,
    /// sled's own flush ends in `sync_file_range`, which is not durable.
    log_file: File,
    witness: Option<Witness>,
    commits: AtomicU64,
    folder: Option<Folder>,
}

/// Written by every commit.
#[derive(Message)]
struct Root {
    #[prost(uint64, tag = "1")]
    commits: u64,
    #[prost(fixed64, tag = "2")]
    checksum: u64,
}

fn unavailable(error: impl std::fmt::Display) -> StoreError {
    StoreError::Unavailable(error.to_string())
}

fn failed(error: sled::Error) -> StoreError {
    match error {
        sled::Error::Io(error) if error.raw_os_error().is_some() => unavailable(error),
        // Where sled copies an error for several waiters, only its text is left.
        sled::Error::Io(error) if error.to_string().contains("Os { code") => unavailable(error),
        error => StoreError::damaged(format_args!("sled cannot read its files: {error}")),
    }
}

impl Sled {
    /// Makes a store if there is none, and migrates one of format 1.
    pub(crate) fn open(path: &Path) -> Result<Self, StoreError> {
        let (store, loss) = Self::open_despite_loss(path)?;
        loss.map_or(Ok(store), Err)
    }

    /// For a look at a folder, whose own files sled's recovery would change. Also returns what is
    /// known to be lost, and whether the folder has format 1.
    pub(crate) fn open_copy(
        path: &Path,
        copy: &Path,
    ) -> Result<(Self, Option<StoreError>, bool), StoreError> {
        let format = File::open(path.join("FORMAT")).ok();
        if let Some(format) = &format {
            folder::lock(format)?;
        }
        folder::copy_store(path, copy).map_err(unavailable)?;
        let version = Folder::claim(copy)?.1.ok_or_else(|| unavailable("it holds no store"))?;
        Self::open_despite_loss(copy).map(|(store, loss)| (store, loss, version == 1))
    }

    fn open_despite_loss(path: &Path) -> Result<(Self, Option<StoreError>), StoreError> {
        let (folder, version) = Folder::claim(path)?;
        if version >= Some(FORMAT_VERSION) {
            folder.finish_switch().map_err(unavailable)?;
        }
        if version.is_some() && !path.join("db").exists() {
            return Err(StoreError::damaged("the file db is missing"));
        }
        if version == Some(1) && path.join("LAST").exists() {
            return Err(StoreError::damaged(
                "the file FORMAT says 1, and the other files are of a later format",
            ));
        }
        if version < Some(FORMAT_VERSION) {
            Self::build_next(&folder, version.is_some())?;
            folder.switch().and_then(|()| folder.finish_switch()).map_err(unavailable)?;
        }
        // A file that cannot be opened or read just now is not a damaged one.
        let witness = match Witness::open(path, false) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => None,
            opened => Some(opened.map_err(unavailable)?),
        };
        let acknowledged = witness.as_ref().map(Witness::read).transpose().map_err(unavailable)?.flatten();
        let store = Self::with(path, path, witness, Some(folder))?;
        let loss = match (acknowledged, store.opened()?.commits.load(Ordering::Relaxed)) {
            (None, _) => Some(
                "the file LAST is missing or altered, so nothing shows that the journal is whole".to_owned(),
            ),
            (Some(last), held) if held < last => {
                Some(format!("the file db has lost its last {} of {last} acknowledged commits", last - held))
            }
            _ => None,
        };
        Ok((store, loss.map(StoreError::damaged)))
    }

    fn build_next(folder: &Folder, has_old: bool) -> Result<(), StoreError> {
        let next = folder.next();
        let _ = fs::remove_dir_all(&next);
        let witness = fs::create_dir(&next).and_then(|()| Witness::open(&next, true)).map_err(unavailable)?;
        let store = Self::with(&next, &folder.path, Some(witness), None)?;
        if has_old {
            tracing::info!("migrating the data folder to format {FORMAT_VERSION}");
            format_1::copy(&open_tree(&folder.path)?, &store)
        } else {
            store.write(&Batch::default())
        }
    }

    fn with(
        path: &Path,
        packs: &Path,
        witness: Option<Witness>,
        folder: Option<Folder>,
    ) -> Result<Self, StoreError> {
        let tree = open_tree(path)?;
        let packs = PackFiles::open(packs).map_err(unavailable)?;
        let log_file = File::options().write(true).open(path.join("db")).map_err(unavailable)?;
        // What was recovered may have reached only the page cache, and is about to be published.
        tree.flush().map_err(failed)?;
        sync_files(path).map_err(unavailable)?;
        let commits = read_all::<Root>(&tree, b"s")?.first().map_or(0, |root| root.commits).into();
        let open = ArcSwapOption::from_pointee(Open { tree, log_file, witness, commits, folder });
        Ok(Self { open, packs, failure: OnceLock::new() })
    }

    fn opened(&self) -> Result<Arc<Open>, StoreError> {
        self.open.load_full().ok_or_else(|| unavailable("the server is shutting down"))
    }

    fn write(&self, batch: &Batch) -> Result<(), StoreError> {
        let open = self.opened()?;
        if let Some(pack) = batch.new_packs.iter().find(|pack| !self.packs.path(pack.id).exists()) {
            return Err(unavailable(format!("the pack {:016x} is gone", pack.id)));
        }
        if let Some(folder) = &open.folder {
            folder.raise_format(batch.format()).map_err(unavailable)?;
        }
        let commits = open.commits.load(Ordering::Relaxed) + 1;
        let mut pieces = pieces_of(&open.tree, batch).map_err(failed)?;
        put(&mut pieces, b"s", &Root { commits, checksum: batch.checksum }.encode_to_vec());
        let written = (open.tree.apply_batch(pieces).and_then(|()| open.tree.flush()).map_err(unavailable))
            .and_then(|_| open.log_file.sync_data().map_err(unavailable))
            .and_then(|()| match &open.witness {
                Some(witness) => witness.write(commits).map_err(unavailable),
                None => Ok(()),
            });
        open.commits.store(commits, Ordering::Relaxed);
        written.map_err(|error| {
            StoreError::OutcomeUnknown(self.failure.get_or_init(|| error.to_string()).clone())
        })
    }
}

fn open_tree(path: &Path) -> Result<sled::Db, StoreError> {
    folder::remove_unfinished_snapshots(path).map_err(unavailable)?;
    let config = sled::Config::new().path(path).cache_capacity(CACHE_BYTES).flush_every_ms(None);
    // sled's own lock can outlive the database that held it in this process.
    let since = Instant::now();
    loop {
        match config.open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("acquire lock") => {
                if since.elapsed() > Duration::from_secs(5) {
                    return Err(unavailable(error));
                }
                std::thread::sleep(Duration::from_millis(2));
            }
            result => return result.map_err(failed),
        }
    }
}

fn pieces_of(tree: &sled::Db, batch: &Batch) -> sled::Result<sled::Batch> {
    let mut pieces = sled::Batch::default();
    let remove = |pieces: &mut sled::Batch, old: sled::Iter| -> sled::Result<()> {
        for key in old.keys() {
            pieces.remove(key?);
        }
        Ok(())
    };
    for (realm, table) in batch.erased.iter().flat_map(|realm| [(*realm, b'h'), (*realm, b'j')]) {
        remove(&mut pieces, tree.scan_prefix(prefix(table, realm)))?;
    }
    for write in &batch.written {
        let realm = write.head.id;
        pieces::remove(tree, &mut pieces, &prefix(b'h', realm))?;
        put(&mut pieces, &prefix(b'h', realm), &write.head.encode_to_vec());
        if !write.trimmed.is_empty() {
            remove(
                &mut pieces,
                tree.range(entry_key(realm, write.trimmed.start)..entry_key(realm, write.trimmed.end)),
            )?;
        }
        for entry in &write.entries {
            put(&mut pieces, &entry_key(realm, entry.header.revision), &entry.stored().encode_to_vec());
        }
    }
    Ok(pieces)
}

fn read_all<T: Message + Default>(tree: &sled::Db, prefix: &[u8]) -> Result<Vec<T>, StoreError> {
    values(tree.scan_prefix(prefix))
        .map(|value| T::decode(whole(value)?).map_err(StoreError::damaged))
        .collect()
}

fn prefix(table: u8, realm: u64) -> Vec<u8> {
    [&[table][..], &realm.to_be_bytes()].concat()
}

fn entry_key(realm: u64, revision: u64) -> Vec<u8> {
    [&prefix(b'j', realm)[..], &revision.to_be_bytes()].concat()
}

impl Store for Sled {
    fn is_shared(&self) -> bool {
        false
    }

    fn catalog(&self) -> Result<Catalog, StoreError> {
        let tree = &self.opened()?.tree;
        let root = read_all::<Root>(tree, b"s")?
            .pop()
            .ok_or_else(|| StoreError::damaged("the file db holds nothing"))?;
        Ok(Catalog::new(read_all(tree, b"h")?, root.checksum))
    }

    fn headers(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Header>, StoreError> {
        let entries = values(self.opened()?.tree.range(entry_range(realm, &revisions)));
        entries.map(|entry| Ok(Entry::decode(whole(entry)?).map_err(StoreError::damaged)?.header)).collect()
    }

    fn entries(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Entry>, StoreError> {
        let mut entries = Vec::new();
        let mut bytes = 0;
        for value in values(self.opened()?.tree.range(entry_range(realm, &revisions))) {
            let Some(value) = value?.filter(|_| bytes < ENTRIES_BYTES) else { break };
            bytes += value.len() as u64;
            entries.push(Entry::decode(value).map_err(StoreError::damaged)?);
        }
        Ok(entries)
    }

    fn write_pack(&self, id: u64, chunks: &mut dyn Iterator<Item = Vec<u8>>) -> Result<(), StoreError> {
        self.opened()?;
        self.packs.write(id, chunks).map_err(unavailable)
    }

    fn read_pack(
        &self,
        id: u64,
        on_chunk: &mut dyn FnMut(&[u8]) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        self.packs.read(id, on_chunk)
    }

    fn drop_packs(&self, ids: &[u64]) -> Result<(), StoreError> {
        for id in ids {
            self.packs.remove(*id).map_err(unavailable)?;
        }
        Ok(())
    }

    fn packs_older_than(&self, age: Duration) -> Result<Vec<u64>, StoreError> {
        self.packs.older_than(age).map_err(unavailable)
    }

    fn begin(
        &self,
        _: super::Meanwhile<'_>,
    ) -> Result<(Box<dyn Transaction + '_>, Option<Catalog>), StoreError> {
        match self.failure.get() {
            Some(cause) => Err(unavailable(format!(
                "a write failed ({cause}), so no more are taken until the server is restarted"
            ))),
            None => Ok((Box::new(self), None)),
        }
    }

    fn close(&self) {
        if let Some(open) = self.open.swap(None) {
            let _ = open.witness.as_ref().map(Witness::sync);
        }
    }
}

fn entry_range(realm: u64, revisions: &RangeInclusive<u64>) -> RangeInclusive<Vec<u8>> {
    entry_key(realm, *revisions.start())..=piece_key(&entry_key(realm, *revisions.end()), u32::MAX)
}

impl Transaction for &Sled {
    fn commit(self: Box<Self>, batch: &Batch, _: super::Meanwhile<'_>) -> Result<(), StoreError> {
        self.write(batch)
    }
}
