//! The tokens file, kept current while the server runs.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use foldhash::HashMap;
use subtle::ConstantTimeEq;
use tokio::sync::Notify;

use super::{Caller, TokenEntry, token_entry};
use crate::base::Error;

pub(crate) struct Tokens {
    /// Set on an open server.
    anyone: Option<Arc<Caller>>,
    /// By the start of the hash, which tells a caller nothing about any token.
    callers: ArcSwap<HashMap<String, Arc<Caller>>>,
    max_streams: usize,
}

const PREFIX: usize = 16;
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long the tokens stay valid while the file cannot be read.
const PATIENCE: Duration = Duration::from_secs(10);

impl Tokens {
    pub(crate) fn open(path: Option<&Path>, max_streams: usize) -> Result<Self, String> {
        let anyone = path.is_none().then(|| Caller::new(None, max_streams));
        let tokens = Self { anyone, callers: ArcSwap::default(), max_streams };
        if let Some(path) = path {
            let text = std::fs::read_to_string(path)
                .map_err(|error| format!("cannot read the tokens file {}: {error}", path.display()))?;
            if let Some(fault) = tokens.load(&text).first() {
                return Err(format!("{}:{fault}", path.display()));
            }
        }
        Ok(tokens)
    }

    pub(crate) fn is_open(&self) -> bool {
        self.anyone.is_some()
    }

    /// From the value of an `authorization` header.
    pub(crate) fn authenticate(&self, header: Option<&[u8]>) -> Result<Arc<Caller>, Error> {
        if let Some(anyone) = &self.anyone {
            return Ok(anyone.clone());
        }
        let header = header.and_then(|header| std::str::from_utf8(header).ok()?.split_once(' '));
        match header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
            Some((_, token)) => self.holder_of(token),
            None => Err(Error::unauthenticated(
                "this server needs a token, sent as `authorization: Bearer TOKEN`",
            )),
        }
    }

    pub(crate) fn holder_of(&self, token: &str) -> Result<Arc<Caller>, Error> {
        let hash = token_entry::hash(token.trim());
        let is_the_hash = |entry: &TokenEntry| entry.hash.as_bytes().ct_eq(hash.as_bytes()).into();
        let found = self
            .callers
            .load()
            .get(&hash[..PREFIX])
            .filter(|caller| caller.entry.as_ref().is_some_and(is_the_hash))
            .cloned();
        found.ok_or_else(|| Error::unauthenticated("the token is not known"))
    }

    /// Takes the sound lines and returns the faults, so that a typo never keeps a removed token alive.
    fn load(&self, text: &str) -> Vec<String> {
        let old = self.callers.load_full();
        let mut new = HashMap::default();
        let mut faults = Vec::new();
        for (line, entry) in TokenEntry::parse_file(text) {
            match entry {
                Ok(entry) if new.contains_key(&entry.hash[..PREFIX]) => {
                    faults.push(format!("{line}: this hash is on an earlier line"));
                }
                Ok(entry) => {
                    let key = entry.hash[..PREFIX].to_owned();
                    let unchanged =
                        old.get(&key).filter(|caller| caller.entry.as_ref() == Some(&entry)).cloned();
                    new.insert(key, unchanged.unwrap_or_else(|| Caller::new(Some(entry), self.max_streams)));
                }
                Err(fault) => faults.push(format!("{line}: {fault}")),
            }
        }
        let new = Arc::new(new);
        self.callers.store(new.clone());
        let gone =
            old.iter().filter(|(key, caller)| new.get(*key).is_none_or(|kept| !Arc::ptr_eq(kept, caller)));
        for (_, caller) in gone {
            caller.revoked.cancel();
        }
        faults
    }

    /// A change counts once two reads agree, which skips a file caught half written.
    pub(crate) async fn keep_current(&self, path: PathBuf, reload: Arc<Notify>) {
        let mut seen = None;
        let mut loaded = None;
        let mut told_at = Instant::now();
        let mut reading = None;
        loop {
            // One read at a time, since it may hang.
            let task = reading.get_or_insert_with(|| {
                let path = path.clone();
                tokio::task::spawn_blocking(move || std::fs::read(path).map_err(|error| error.kind()))
            });
            let outcome = tokio::time::timeout(5 * POLL_INTERVAL, task).await.ok();
            reading = reading.filter(|_| outcome.is_none());
            let read = outcome.and_then(Result::ok).unwrap_or(Err(ErrorKind::TimedOut));
            // Other failures, such as being out of file descriptors, say nothing about the file until they last.
            let is_telling = matches!(
                read,
                Ok(_) | Err(ErrorKind::NotFound | ErrorKind::PermissionDenied | ErrorKind::IsADirectory)
            );
            let is_settled = is_telling && seen.as_ref() == Some(&read);
            if is_settled {
                told_at = Instant::now();
            }
            if (is_settled || told_at.elapsed() > PATIENCE) && loaded.as_ref() != Some(&read) {
                self.take_in(&path, &read);
                loaded = Some(read.clone());
            }
            seen = Some(read);
            if tokio::time::timeout(POLL_INTERVAL, reload.notified()).await.is_ok() {
                loaded = None;
            }
        }
    }

    fn take_in(&self, path: &Path, read: &Result<Vec<u8>, ErrorKind>) {
        let bytes = read.as_deref().inspect_err(
            |error| tracing::error!(?path, %error, "cannot read the tokens file, so no token is valid"),
        );
        for fault in self.load(&String::from_utf8_lossy(bytes.unwrap_or_default())) {
            tracing::error!(?path, fault, "a line of the tokens file is ignored");
        }
        tracing::info!(count = self.callers.load().len(), "read the tokens file");
    }
}
