//! Packs as files in `packs/`. sled would not sync values of their size, and small commits would
//! wait behind them in its one log.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::folder::sync_folder;
use super::unavailable;
use crate::store::StoreError;

pub(super) struct PackFiles(PathBuf);

impl PackFiles {
    pub(super) fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder.join("packs")).map(|()| Self(folder.join("packs")))
    }

    pub(super) fn path(&self, id: u64) -> PathBuf {
        self.0.join(format!("{id:016x}"))
    }

    pub(super) fn write(&self, id: u64, chunks: &mut dyn Iterator<Item = Vec<u8>>) -> io::Result<()> {
        /// One long sync at the end would hold up the journal's.
        const CHUNKS_PER_SYNC: usize = 16;
        let mut file = File::create_new(self.path(id))?;
        for (count, chunk) in (1..).zip(chunks) {
            file.write_all(&[&(chunk.len() as u32).to_le_bytes()[..], &chunk].concat())?;
            if count % CHUNKS_PER_SYNC == 0 {
                file.sync_data()?;
            }
        }
        file.sync_all().and_then(|()| sync_folder(&self.0))
    }

    pub(super) fn read(
        &self,
        id: u64,
        on_chunk: &mut dyn FnMut(&[u8]) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let bytes = match fs::read(self.path(id)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            bytes => bytes.map_err(unavailable)?,
        };
        let mut rest = &bytes[..];
        while let Some((len, after)) = rest.split_first_chunk()
            && let Some((chunk, after)) = after.split_at_checked(u32::from_le_bytes(*len) as usize)
        {
            on_chunk(chunk)?;
            rest = after;
        }
        Ok(())
    }

    pub(super) fn remove(&self, id: u64) -> io::Result<()> {
        fs::remove_file(self.path(id))
            .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
    }

    pub(super) fn older_than(&self, age: Duration) -> io::Result<Vec<u64>> {
        let is_old = |file: &fs::DirEntry| {
            file.metadata()
                .and_then(|it| it.modified())
                .is_ok_and(|time| time.elapsed().unwrap_or_default() >= age)
        };
        let files = fs::read_dir(&self.0)?.flatten().filter(is_old);
        Ok(files.filter_map(|file| u64::from_str_radix(file.file_name().to_str()?, 16).ok()).collect())
    }
}
