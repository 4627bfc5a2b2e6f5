//! The cache file, from which a replica can start while no server answers.
//!
//! It is a stamp and then one realm in the backup format. The stamp says when the policy was last
//! known to be current, and is rewritten in place while nothing changes. It says so by the calendar, and
//! by the time since the machine started, which nobody can set back.

use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use gacl_engine::{Change, Policy, Record};
use gacl_proto::clock::{self, Moment};
use gacl_proto::{FEATURE_LEVEL, FromProto, backup_file, backup_parts};
use tokio::task::spawn_blocking;

use super::shared::Shared;

const FIRST_LINE: &str = "gacl cache 1\n";
/// A stamp is two numbers and their checksum. The first stamp has the tag and the date. The second, which
/// clients of feature level 1 did not write, has the boot and the time since.
const STAMP_BYTES: usize = 20;

fn stamp(of: u64, time: u64) -> Vec<u8> {
    let mut stamp = [of.to_le_bytes(), time.to_le_bytes()].concat();
    stamp.extend(crc32fast::hash(&stamp).to_le_bytes());
    stamp
}

fn read_stamp(bytes: &[u8]) -> Result<([u64; 2], &[u8]), String> {
    let (head, rest) = bytes.split_at_checked(STAMP_BYTES).ok_or("it is cut off")?;
    let [of, time] = [0, 8].map(|at| head[at..].first_chunk().copied().map_or(0, u64::from_le_bytes));
    (head == stamp(of, time)).then_some(([of, time], rest)).ok_or_else(|| "it is damaged".to_owned())
}

fn wall_millis() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

pub(super) async fn load(path: &Path, realm: &str, shared: &Shared) {
    let owned_path = path.to_owned();
    let realm = realm.to_owned();
    let read = spawn_blocking(move || match std::fs::read(owned_path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        bytes => decode(&bytes.map_err(|error| error.to_string())?, &realm).map(Some),
    });
    match read.await.unwrap_or_else(|error| Err(error.to_string())) {
        Ok(Some((policy, tag, age))) => shared.publish(policy, tag, None, Some(Moment::now() - age)),
        Ok(None) => {}
        Err(error) => tracing::warn!(?path, error, "the replica's cache file is ignored"),
    }
}

fn decode(bytes: &[u8], realm: &str) -> Result<(Policy, u64, Duration), String> {
    let ([tag, fresh_at], rest) = read_stamp(bytes)?;
    let ([boot, since_boot], rest) =
        if rest.starts_with(FIRST_LINE.as_bytes()) { ([0, 0], rest) } else { read_stamp(rest)? };
    let mut draft = Policy::default().draft();
    let mut revision = 0;
    let mut digest = None;
    for part in backup_file::read(rest, FIRST_LINE)? {
        let part = part?;
        if part.tag != tag || part.realm != realm || part.feature_level > FEATURE_LEVEL {
            return Err("it is damaged, of another realm, or of a newer version".to_owned());
        }
        revision = part.revision;
        digest = part.digest;
        let puts =
            Vec::<Record>::from_proto(part.records).map(|records| records.into_iter().map(Change::Put));
        puts.and_then(|puts| draft.apply_all(&puts.collect::<Vec<_>>()))
            .map_err(|error| error.to_string())?;
    }
    if digest.is_some_and(|digest| digest != draft.digest()) {
        return Err("it does not match its digest".to_owned());
    }
    let by_boot = (clock::boot() == Some(boot)).then(|| Moment::from_bits(since_boot).elapsed());
    let by_date = wall_millis().checked_sub(fresh_at).map(Duration::from_millis);
    let age = by_boot.max(by_date).ok_or("it is dated in the future, so its age is unknown")?;
    Ok((draft.finish(revision).map_err(|error| error.to_string())?, tag, age))
}

/// Saves once, and returns the task that goes on saving.
pub(super) async fn keep(path: PathBuf, realm: String, shared: Arc<Shared>) -> impl Future<Output = ()> {
    let longest = Duration::from_secs(1);
    let interval =
        shared.max_staleness.map_or(longest, |bound| (bound / 10).clamp(Duration::from_millis(100), longest));
    let save_now = move |may_restamp| {
        let path = path.clone();
        let realm = realm.clone();
        let shared = shared.clone();
        spawn_blocking(move || {
            save(&path, &realm, &shared, may_restamp)
                .inspect_err(|error| tracing::warn!(?path, %error, "cannot write the replica's cache file"))
        })
    };
    // Whole at first, since the file that is there may be damaged behind a sound stamp.
    let _ = save_now(false).await;
    async move {
        let mut pause = interval;
        loop {
            tokio::time::sleep(pause).await;
            let since = std::time::Instant::now();
            let _ = save_now(true).await;
            // A large policy that keeps changing takes at most a twentieth of a core.
            pause = interval.max(since.elapsed() * 20);
        }
    }
}

fn save(path: &Path, realm: &str, shared: &Shared, may_restamp: bool) -> io::Result<()> {
    if shared.is_distrusted() {
        return if path.is_file() { std::fs::remove_file(path) } else { Ok(()) };
    }
    // The clocks are read first, so that a delay makes the stamp older and never newer.
    let date = wall_millis();
    let now = Moment::now();
    let staleness = shared.staleness();
    let fresh_at = date.saturating_sub(staleness.as_millis() as u64 + 1);
    let since_boot = now - staleness;
    let current = shared.current.load_full();
    let tag = current.tag.unwrap_or_default();
    let stamp = [stamp(tag, fresh_at), stamp(clock::boot().unwrap_or(0), since_boot.to_bits())].concat();
    if may_restamp && restamp(path, &stamp).unwrap_or(false) {
        return Ok(());
    }
    let mut file = backup_file::Writer::create(path, &stamp, FIRST_LINE)?;
    for part in backup_parts(realm, &current.policy, tag, true) {
        file.push(&part)?;
    }
    file.finish()
}

/// Returns false if the file holds another revision.
fn restamp(path: &Path, stamp: &[u8]) -> io::Result<bool> {
    let mut file = std::fs::OpenOptions::new().read(true).write(true).open(path)?;
    let mut tag = [0; 8];
    file.read_exact(&mut tag)?;
    if !stamp.starts_with(&tag) {
        return Ok(false);
    }
    file.rewind()?;
    file.write_all(stamp).map(|()| true)
}
