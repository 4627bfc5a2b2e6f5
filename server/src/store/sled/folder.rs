//! The data folder. Beside sled's files it has `FORMAT`, which holds the version and is the lock, and
//! `LAST`, which holds the number of the last commit. Whatever else lies in it, such as `lost+found`,
//! is never touched.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI32, Ordering};

use super::unavailable;
use crate::store::{FORMAT_VERSION, StoreError};

const FORMAT_PREFIX: &str = "gacl store format ";

pub(super) struct Folder {
    pub(super) path: PathBuf,
    format: File,
    /// What that file says, or 0.
    version: AtomicI32,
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
        let format_path = path.join("FORMAT");
        let opened = File::options().read(true).write(true).create(true).truncate(false).open(&format_path);
        let mut format = opened.map_err(naming(&format_path)).map_err(unavailable)?;
        let mut text = Vec::new();
        lock(&format)?;
        format.read_to_end(&mut text).map_err(unavailable)?;
        let version =
            String::from_utf8_lossy(&text).strip_prefix(FORMAT_PREFIX).and_then(|it| it.trim().parse().ok());
        let version = match version {
            None if text.is_empty() && !has_data => None,
            // A server of format 1 was stopped before it had stored anything.
            Some(1) if !has_data => None,
            version => Some(StoreError::require_format(version.ok_or_else(foreign)?)?),
        };
        Ok((Self { path: path.to_owned(), format, version: version.unwrap_or(0).into() }, version))
    }

    /// Where a store is built before it takes this folder's place.
    pub(super) fn next(&self) -> PathBuf {
        self.path.join("next")
    }

    /// The one step after which the store in `next` counts, and not the old one.
    pub(super) fn switch(&self) -> io::Result<()> {
        sync_files(&self.next())?;
        sync_folder(&self.path)?;
        if let Some(parent) = fs::canonicalize(&self.path)?.parent() {
            match sync_folder(parent) {
                // A parent that cannot be read is someone else's, who made this folder before the start.
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {}
                synced => synced?,
            }
        }
        self.raise_format(FORMAT_VERSION)
    }

    /// One digit changes, so the file is never torn.
    pub(super) fn raise_format(&self, version: i32) -> io::Result<()> {
        if self.version.load(Ordering::Relaxed) < version {
            let mut file = &self.format;
            file.rewind()?;
            file.write_all(format!("{FORMAT_PREFIX}{version}\n").as_bytes())?;
            file.sync_all()?;
            self.version.store(version, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Moves that store into place. It can be repeated after a kill at any point, since `db` goes last.
    pub(super) fn finish_switch(&self) -> io::Result<()> {
        let next = self.next();
        if next.join("db").exists() {
            for name in own_names(&self.path)? {
                if name.starts_with("snap.") {
                    fs::remove_file(self.path.join(name))?;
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

/// Adds the path to an error, which the operating system leaves out.
pub(super) fn naming(path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

/// The names in a folder that belong to the store.
fn own_names(folder: &Path) -> io::Result<Vec<String>> {
    const NAMES: [&str; 7] = ["FORMAT", "LAST", "blobs", "conf", "db", "next", "packs"];
    let mut names = Vec::new();
    for entry in fs::read_dir(folder).map_err(naming(folder))? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if NAMES.contains(&name.as_str()) || name.starts_with("snap.") {
            names.push(name);
        }
    }
    Ok(names)
}

/// sled writes a snapshot of its page table at each start, and renames it once it is whole. It would
/// take one that a kill or a full disk left unfinished for the newest, and refuse the folder. The
/// snapshot before it and the log still hold everything.
pub(super) fn remove_unfinished_snapshots(folder: &Path) -> io::Result<()> {
    for name in own_names(folder)? {
        if name.ends_with(".generating") {
            let path = folder.join(name);
            fs::remove_file(&path).map_err(naming(&path))?;
        }
    }
    Ok(())
}

pub(super) fn copy_store(from: &Path, to: &Path) -> io::Result<()> {
    for name in own_names(from)? {
        copy_tree(&from.join(&name), &to.join(&name))?;
    }
    Ok(())
}

fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        fs::copy(from, to).map_err(naming(from))?;
        return Ok(());
    }
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from).map_err(naming(from))? {
        let name = entry?.file_name();
        copy_tree(&from.join(&name), &to.join(&name))?;
    }
    Ok(())
}

pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder).and_then(|file| file.sync_all()).map_err(naming(folder))?;
    }
    Ok(())
}

pub(super) fn sync_files(folder: &Path) -> io::Result<()> {
    for name in own_names(folder)? {
        let path = folder.join(name);
        if path.is_file() {
            File::options()
                .write(true)
                .open(&path)
                .and_then(|file| file.sync_all())
                .map_err(naming(&path))?;
        }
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
        let path = folder.join("LAST");
        File::options().read(true).write(true).create(is_new).open(&path).map(Self).map_err(naming(&path))
    }

    fn line(commit: u64) -> String {
        format!("{commit:020} {:016x}\n", xxhash_rust::xxh3::xxh3_64(&commit.to_le_bytes()))
    }

    /// `None` if the file is altered.
    pub(super) fn read(&self) -> io::Result<Option<u64>> {
        let mut bytes = Vec::new();
        (&self.0).read_to_end(&mut bytes)?;
        let text = String::from_utf8_lossy(&bytes);
        let commit = text.get(..20).and_then(|digits| digits.parse().ok());
        Ok(commit.filter(|commit| text == Self::line(*commit)))
    }

    pub(super) fn write(&self, commit: u64) -> io::Result<()> {
        (&self.0).rewind()?;
        (&self.0).write_all(Self::line(commit).as_bytes())
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}
