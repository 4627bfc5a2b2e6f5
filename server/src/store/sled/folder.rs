//! The files beside sled's: `FORMAT`, which has the version and is the lock, and `LAST`.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use super::unavailable;
use crate::store::{FORMAT_VERSION, StoreError};

const FORMAT_PREFIX: &str = "gacl store format ";

pub(super) struct Folder {
    pub(super) path: PathBuf,
    format: File,
}

impl Folder {
    /// Creates the folder if need be, and locks it. Also returns its version, unless it is new.
    pub(super) fn claim(path: &Path) -> Result<(Self, Option<i32>), StoreError> {
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(path).map_err(unavailable)?;
        let has_data = ["db", "conf", "LAST"].iter().any(|name| path.join(name).exists());
        let foreign = || StoreError::damaged("the folder holds data without gacl's FORMAT file");
        if has_data && !path.join("FORMAT").exists() {
            return Err(foreign());
        }
        let format =
            File::options().read(true).write(true).create(true).truncate(false).open(path.join("FORMAT"));
        let (mut format, mut text) = (format.map_err(unavailable)?, Vec::new());
        lock(&format)?;
        format.read_to_end(&mut text).map_err(unavailable)?;
        let version =
            String::from_utf8_lossy(&text).strip_prefix(FORMAT_PREFIX).and_then(|it| it.trim().parse().ok());
        let version = match version {
            None if text.is_empty() && !has_data => None,
            // The first release was stopped before it had stored anything.
            Some(1) if !has_data => None,
            version => Some(StoreError::require_format(version.ok_or_else(foreign)?)?),
        };
        Ok((Self { path: path.to_owned(), format }, version))
    }

    /// Where a store is built before it takes this folder's place.
    pub(super) fn next(&self) -> PathBuf {
        self.path.join("next")
    }

    /// The one step after which the store in `next` counts, and not the old one.
    pub(super) fn switch(&mut self) -> io::Result<()> {
        sync_files(&self.next())?;
        fs::canonicalize(&self.path)?.ancestors().take(2).try_for_each(sync_folder)?;
        self.format.rewind()?;
        self.format.write_all(format!("{FORMAT_PREFIX}{FORMAT_VERSION}\n").as_bytes())?;
        self.format.sync_all()
    }

    /// Moves that store into place. It can be repeated after a kill at any point, since `db` goes last.
    pub(super) fn finish_switch(&self) -> io::Result<()> {
        let next = self.next();
        if next.join("db").exists() {
            for entry in fs::read_dir(&self.path)?.flatten() {
                if entry.file_name().to_string_lossy().starts_with("snap.") {
                    fs::remove_file(entry.path())?;
                }
            }
            for name in ["LAST", "conf", "db"].into_iter().filter(|name| next.join(name).exists()) {
                sync_folder(&self.path)?;
                fs::rename(next.join(name), self.path.join(name))?;
            }
            sync_folder(&self.path)?;
        }
        if next.exists() { fs::remove_dir_all(next) } else { Ok(()) }
    }
}

pub(super) fn lock(format: &File) -> Result<(), StoreError> {
    format.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => unavailable("another gacl server is using it"),
        TryLockError::Error(error) => unavailable(error),
    })
}

pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

pub(super) fn sync_files(folder: &Path) -> io::Result<()> {
    for path in fs::read_dir(folder)?.flatten().map(|entry| entry.path()).filter(|path| path.is_file()) {
        File::options().write(true).open(path)?.sync_all()?;
    }
    sync_folder(folder)
}

/// The number of the last commit that was made durable. sled takes damage for a torn last write, and
/// quietly drops all that follows it; this shows that it has.
///
/// It is written between a commit's sync and its acknowledgement, and not synced itself. So it is
/// never ahead of the journal, and only a power cut leaves it behind, which does no harm.
pub(super) struct Witness(File);

impl Witness {
    pub(super) fn open(folder: &Path, is_new: bool) -> io::Result<Self> {
        File::options().read(true).write(true).create(is_new).open(folder.join("LAST")).map(Self)
    }

    fn line(commit: u64) -> String {
        format!("{commit:020} {:016x}\n", xxhash_rust::xxh3::xxh3_64(&commit.to_le_bytes()))
    }

    pub(super) fn read(&self) -> Option<u64> {
        let text = io::read_to_string(&self.0).ok()?;
        text.get(..20)?.parse().ok().filter(|commit| text == Self::line(*commit))
    }

    pub(super) fn write(&self, commit: u64) -> io::Result<()> {
        (&self.0).rewind()?;
        (&self.0).write_all(Self::line(commit).as_bytes())
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}
