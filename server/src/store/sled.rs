//! A store in one folder, on sled.
//!
//! One tree holds `h<realm>` heads, `r<realm><key>` records and `j<realm><revision>` journal
//! entries. Each value is cut into small pieces, because sled puts large pages into blob files that
//! it never syncs. The file `FORMAT` has the version, and is the lock.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use prost::Message;
use prost::bytes::Bytes;

use super::{Batch, ENTRIES_BYTES, Entry, FORMAT_VERSION, Head, Loaded, Store, StoreError, Transaction};

const PIECE_BYTES: usize = 2048;
const CACHE_BYTES: u64 = 16 << 20;
const FORMAT_PREFIX: &str = "gacl store format ";

pub(crate) struct Sled {
    open: ArcSwapOption<Open>,
    /// After one failed write, what sled holds in memory may not be what is on disk.
    failure: OnceLock<String>,
}

struct Open {
    tree: sled::Db,
    /// sled's own flush ends in `sync_file_range`, which is not durable.
    log_file: File,
    _lock: File,
}

fn unavailable(error: impl std::fmt::Display) -> StoreError {
    StoreError::Unavailable(error.to_string())
}

impl Sled {
    pub(crate) fn open(folder: &Path) -> Result<Self, StoreError> {
        let lock = claim(folder)?;
        let config = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None);
        // sled's own lock can outlive the database that held it in this process.
        let since = Instant::now();
        let tree = loop {
            match config.open() {
                Err(sled::Error::Io(error))
                    if error.to_string().contains("acquire lock")
                        && since.elapsed() < Duration::from_secs(5) =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                result => break result.map_err(unavailable)?,
            }
        };
        let log_file = File::options().write(true).open(folder.join("db")).map_err(unavailable)?;
        // What was recovered may have reached only the page cache, and is about to be published.
        tree.flush().map_err(unavailable)?;
        for path in fs::read_dir(folder)
            .map_err(unavailable)?
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| path.is_file())
        {
            File::options().write(true).open(path).and_then(|file| file.sync_all()).map_err(unavailable)?;
        }
        sync_folder(folder).map_err(unavailable)?;
        Ok(Self {
            open: ArcSwapOption::from_pointee(Open { tree, log_file, _lock: lock }),
            failure: OnceLock::new(),
        })
    }

    fn opened(&self) -> Result<Arc<Open>, StoreError> {
        self.open.load_full().ok_or_else(|| unavailable("the server is shutting down"))
    }
}

/// Creates the folder and its `FORMAT` file if need be, locks that, and checks the version.
fn claim(folder: &Path) -> Result<File, StoreError> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map_err(unavailable)?;
    let (path, has_data) = (folder.join("FORMAT"), folder.join("db").exists());
    let foreign = || StoreError::Unreadable("the folder holds data without gacl's FORMAT file".to_owned());
    if has_data && !path.exists() {
        return Err(foreign());
    }
    let mut file = File::options().read(true).append(true).create(true).open(path).map_err(unavailable)?;
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => unavailable("another gacl server is using it"),
        TryLockError::Error(error) => unavailable(error),
    })?;
    let text = io::read_to_string(&file).map_err(unavailable)?;
    if text.is_empty() && !has_data {
        file.write_all(format!("{FORMAT_PREFIX}{FORMAT_VERSION}\n").as_bytes())
            .and_then(|()| file.sync_all())
            .map_err(unavailable)?;
        fs::canonicalize(folder)
            .and_then(|folder| folder.ancestors().take(2).try_for_each(sync_folder))
            .map_err(unavailable)?;
    } else {
        StoreError::require_format(
            text.strip_prefix(FORMAT_PREFIX)
                .and_then(|version| version.trim().parse().ok())
                .ok_or_else(foreign)?,
        )?;
    }
    Ok(file)
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

fn prefix(table: u8, realm: u64) -> Vec<u8> {
    [&[table][..], &realm.to_be_bytes()].concat()
}

fn entry_key(realm: u64, revision: u64) -> Vec<u8> {
    [&prefix(b'j', realm)[..], &revision.to_be_bytes()].concat()
}

/// No name holds a zero byte, so one value's pieces lie together.
fn piece_key(key: &[u8], index: u32) -> Vec<u8> {
    [key, &[0], &index.to_be_bytes()].concat()
}

/// A value's first piece starts with the number of its pieces.
fn split_count(first_piece: &[u8]) -> (u32, &[u8]) {
    first_piece.split_first_chunk().map_or((0, &[]), |(count, rest)| (u32::from_be_bytes(*count), rest))
}

/// Joins pieces into values. `Ok(None)` is a value with pieces missing, as when it is trimmed meanwhile.
fn values(mut pieces: sled::Iter) -> impl Iterator<Item = Result<Option<Bytes>, StoreError>> {
    let mut next_value = move || {
        let Some((key, first)) = pieces.next().transpose()? else { return Ok(None) };
        let Some(stem) = key.strip_suffix(&[0; 5]) else { return Ok(Some(None)) };
        let (count, start) = split_count(&first);
        let mut value = start.to_vec();
        for index in 1..count {
            match pieces.next().transpose()? {
                Some((key, piece)) if *key == *piece_key(stem, index) => value.extend_from_slice(&piece),
                _ => return Ok(Some(None)),
            }
        }
        Ok::<_, sled::Error>(Some(Some(value.into())))
    };
    std::iter::from_fn(move || next_value().map_err(unavailable).transpose())
}

fn whole(value: Result<Option<Bytes>, StoreError>) -> Result<Bytes, StoreError> {
    value?.ok_or_else(|| StoreError::damaged("a value lacks a piece"))
}

impl Store for Sled {
    fn is_shared(&self) -> bool {
        false
    }

    fn heads(&self) -> Result<Vec<Head>, StoreError> {
        values(self.opened()?.tree.scan_prefix(b"h"))
            .map(|value| Head::decode(whole(value)?).map_err(StoreError::damaged))
            .collect()
    }

    fn load(
        &self,
        realm: u64,
        on_record: &mut dyn FnMut(Bytes) -> Result<(), StoreError>,
    ) -> Result<Option<Loaded>, StoreError> {
        let open = self.opened()?;
        let scan = |table| values(open.tree.scan_prefix(prefix(table, realm))).map(whole);
        let Some(head) = scan(b'h').next().transpose()? else { return Ok(None) };
        scan(b'r').try_for_each(|record| on_record(record?))?;
        let headers = scan(b'j')
            .map(|entry| Ok::<_, StoreError>(Entry::decode(entry?).map_err(StoreError::damaged)?.header));
        Ok(Some(Loaded {
            head: Head::decode(head).map_err(StoreError::damaged)?,
            headers: headers.collect::<Result<_, _>>()?,
        }))
    }

    fn entries(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Entry>, StoreError> {
        let range =
            entry_key(realm, *revisions.start())..=piece_key(&entry_key(realm, *revisions.end()), u32::MAX);
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for value in values(self.opened()?.tree.range(range)) {
            let Some(value) = value?.filter(|_| bytes < ENTRIES_BYTES) else { break };
            bytes += value.len() as u64;
            entries.push(Entry::decode(value).map_err(StoreError::damaged)?);
        }
        Ok(entries)
    }

    fn begin(&self) -> Result<(Box<dyn Transaction + '_>, Vec<Head>), StoreError> {
        match self.failure.get() {
            Some(cause) => Err(unavailable(format!(
                "a write failed ({cause}), so no more are taken until the server is restarted"
            ))),
            None => Ok((Box::new(self), Vec::new())),
        }
    }

    fn close(&self) {
        self.open.store(None);
    }
}

impl Transaction for &Sled {
    fn commit(self: Box<Self>, batch: &Batch) -> Result<(), StoreError> {
        let open = self.opened()?;
        let pieces = open.cut(batch).map_err(unavailable)?;
        let written = open
            .tree
            .apply_batch(pieces)
            .and_then(|()| open.tree.flush())
            .and_then(|_| Ok(open.log_file.sync_data()?));
        written.map_err(|error| {
            StoreError::OutcomeUnknown(self.failure.get_or_init(|| error.to_string()).clone())
        })
    }
}

impl Open {
    fn cut(&self, batch: &Batch) -> sled::Result<sled::Batch> {
        let mut pieces = sled::Batch::default();
        for (realm, table) in
            batch.erased.iter().flat_map(|realm| [b'h', b'r', b'j'].map(|table| (*realm, table)))
        {
            self.tree
                .scan_prefix(prefix(table, realm))
                .keys()
                .try_for_each(|key| key.map(|key| pieces.remove(key)))?;
        }
        for write in &batch.written {
            let realm = write.head.id;
            put(&mut pieces, &prefix(b'h', realm), &write.head.encode_to_vec());
            for (key, value) in &write.records {
                let key = [&prefix(b'r', realm)[..], key].concat();
                self.remove(&mut pieces, &key)?;
                value.iter().for_each(|value| put(&mut pieces, &key, value));
            }
            for revision in write.trimmed.clone().into_iter().flatten() {
                self.remove(&mut pieces, &entry_key(realm, revision))?;
            }
            write.entries.iter().for_each(|entry| {
                put(&mut pieces, &entry_key(realm, entry.header.revision), &entry.encode_to_vec())
            });
        }
        Ok(pieces)
    }

    fn remove(&self, pieces: &mut sled::Batch, key: &[u8]) -> sled::Result<()> {
        let count = self.tree.get(piece_key(key, 0))?.map_or(0, |first| split_count(&first).0);
        (0..count).for_each(|index| pieces.remove(piece_key(key, index)));
        Ok(())
    }
}

fn put(pieces: &mut sled::Batch, key: &[u8], value: &[u8]) {
    let count = value.len().div_ceil(PIECE_BYTES) as u32;
    for (index, piece) in (0..).zip(value.chunks(PIECE_BYTES)) {
        pieces.insert(
            piece_key(key, index),
            if index == 0 { [&count.to_be_bytes(), piece].concat() } else { piece.to_vec() },
        );
    }
}
