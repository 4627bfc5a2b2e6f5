//! A store in one folder, on sled.
//!
//! One tree holds `h<realm>` heads, `r<realm><key>` records and `j<realm><revision>` journal
//! entries. The file `FORMAT` has the version, and is the lock.

mod batches;
mod pieces;

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use prost::Message;
use prost::bytes::Bytes;

use self::pieces::{piece_key, values, whole};
use super::{Batch, ENTRIES_BYTES, Entry, FORMAT_VERSION, Head, Loaded, Store, StoreError, Transaction};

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
        batches::unpack_parcels(&tree)?;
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
        let (pieces, has_parcels) = batches::pack(&open.tree, batch).map_err(unavailable)?;
        let written = open
            .tree
            .apply_batch(pieces)
            .map_err(unavailable)
            .and_then(|()| if has_parcels { batches::unpack_parcels(&open.tree) } else { Ok(()) })
            .and_then(|()| open.tree.flush().map_err(unavailable))
            .and_then(|_| open.log_file.sync_data().map_err(unavailable));
        written.map_err(|error| {
            StoreError::OutcomeUnknown(self.failure.get_or_init(|| error.to_string()).clone())
        })
    }
}
