//! The format of backups and cache files: a first line that names the format and its version,
//! length-delimited `BackupPart` messages, and a CRC-32 of all that.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use prost::Message;

use crate::v1::BackupPart;

/// The first line of a backup.
pub const BACKUP: &str = "gacl backup 1\n";

/// Writes beside the target, which is replaced only by a whole file.
pub struct Writer {
    file: BufWriter<File>,
    checksum: crc32fast::Hasher,
    temporary: PathBuf,
    target: PathBuf,
}

impl Writer {
    /// `prefix` goes in front, outside the checksum.
    pub fn create(target: &Path, prefix: &[u8], first_line: &str) -> io::Result<Self> {
        if target.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        remove_abandoned(target);
        let mut temporary = target.as_os_str().to_owned();
        temporary.push(format!(".{:08x}.tmp", fastrand::u32(..)));
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.write(true).create_new(true).open(&temporary)?;
        // The lock shows other writers that this one lives. Where there are no locks, none removes anything.
        let _ = file.try_lock();
        let file = BufWriter::new(file);
        let mut writer =
            Self { file, checksum: Default::default(), temporary: temporary.into(), target: target.into() };
        writer.file.write_all(prefix)?;
        writer.write(first_line.as_bytes())?;
        Ok(writer)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.update(bytes);
        self.file.write_all(bytes)
    }

    /// Appends a part.
    pub fn push(&mut self, part: &BackupPart) -> io::Result<()> {
        self.write(&part.encode_length_delimited_to_vec())
    }

    /// Makes the file durable, and puts it in the target's place.
    pub fn finish(mut self) -> io::Result<()> {
        self.file.write_all(&self.checksum.clone().finalize().to_le_bytes())?;
        self.file.flush()?;
        self.file.get_ref().sync_all()?;
        std::fs::rename(&self.temporary, &self.target)?;
        match File::open(folder_of(&self.target)) {
            Ok(folder) => folder.sync_all(),
            // Windows opens no folder, and elsewhere one may be writable without being readable.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
            Err(error) => Err(error),
        }
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

/// Removes the temporary files that killed writers of this target left behind.
fn remove_abandoned(target: &Path) {
    let Ok(entries) = std::fs::read_dir(folder_of(target)) else { return };
    let prefix = format!("{}.", target.file_name().unwrap_or_default().to_string_lossy());
    for entry in entries.flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let middle = name.strip_prefix(&prefix).and_then(|rest| rest.strip_suffix(".tmp"));
        let is_temporary =
            middle.is_some_and(|it| it.len() == 8 && it.bytes().all(|byte| byte.is_ascii_hexdigit()));
        if is_temporary
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok())
        {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.temporary);
    }
}

/// The parts of a file whose checksum holds.
pub fn read<'a>(
    bytes: &'a [u8],
    first_line: &str,
) -> Result<impl Iterator<Item = Result<BackupPart, String>> + 'a, String> {
    if !bytes.starts_with(first_line.as_bytes()) {
        return Err(format!("it does not start with {:?}", first_line.trim_end()));
    }
    let whole = bytes
        .split_last_chunk()
        .filter(|(content, checksum)| crc32fast::hash(content) == u32::from_le_bytes(**checksum));
    Ok(read_unchecked(whole.ok_or("its checksum is wrong, so it is damaged or cut off")?.0, first_line))
}

/// Whatever follows the first line, for a caller that proves each realm by its digest.
pub fn read_unchecked<'a>(
    bytes: &'a [u8],
    first_line: &str,
) -> impl Iterator<Item = Result<BackupPart, String>> + use<'a> {
    let mut rest = bytes.get(first_line.len()..).unwrap_or_default();
    std::iter::from_fn(move || {
        (!rest.is_empty())
            .then(|| BackupPart::decode_length_delimited(&mut rest).map_err(|error| error.to_string()))
    })
}
