//! The tokens file, kept current while the server runs.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use foldhash::HashMap;
use subtle::ConstantTimeEq;
use tonic::Status;

use super::{Caller, TokenEntry, entry};

pub(crate) struct Tokens {
    /// Set on an open server.
    anyone: Option<Arc<Caller>>,
    /// By the start of the hash, which tells a caller nothing about any token.
    callers: ArcSwap<HashMap<String, Arc<Caller>>>,
    max_streams: usize,
}

const PREFIX: usize = 16;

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
    pub(crate) fn authenticate(&self, header: Option<&[u8]>) -> Result<Arc<Caller>, Status> {
        if let Some(anyone) = &self.anyone {
            return Ok(anyone.clone());
        }
        let header = header.and_then(|header| std::str::from_utf8(header).ok()?.split_once(' '));
        match header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
            Some((_, token)) => self.holder_of(token),
            None => Err(Status::unauthenticated(
                "this server needs a token, sent as `authorization: Bearer TOKEN`",
            )),
        }
    }

    pub(crate) fn holder_of(&self, token: &str) -> Result<Arc<Caller>, Status> {
        let hash = entry::hash(token.trim());
        let is_the_hash = |entry: &TokenEntry| entry.hash.as_bytes().ct_eq(hash.as_bytes()).into();
        let found = self
            .callers
            .load()
            .get(&hash[..PREFIX])
            .filter(|caller| caller.entry.as_ref().is_some_and(is_the_hash))
            .cloned();
        found.ok_or_else(|| Status::unauthenticated("the token is not known"))
    }

    /// Takes the sound lines and returns the faults, so that a typo never keeps a removed token alive.
    fn load(&self, text: &str) -> Vec<String> {
        let old = self.callers.load_full();
        let (mut new, mut faults) = (HashMap::default(), Vec::new());
        for (line, entry) in TokenEntry::parse_file(text) {
            match entry {
                Ok(entry) if new.contains_key(&entry.hash[..PREFIX]) => {
                    faults.push(format!("{line}: this hash is on an earlier line"))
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
        gone.for_each(|(_, caller)| caller.revoked.cancel());
        faults
    }

    /// A change counts once two reads agree, which skips a file caught half written.
    pub(crate) async fn keep_current(&self, path: PathBuf) {
        let (mut seen, mut loaded) = (None, None);
        loop {
            let path_to_read = path.clone();
            let read = tokio::task::spawn_blocking(move || {
                std::fs::read(path_to_read).map_err(|error| error.kind())
            })
            .await
            .ok();
            // Other failures, such as being out of file descriptors, say nothing about the file.
            let is_telling = matches!(
                read,
                Some(
                    Ok(_) | Err(ErrorKind::NotFound | ErrorKind::PermissionDenied | ErrorKind::IsADirectory)
                )
            );
            if is_telling && read == seen && read != loaded {
                let bytes = read.clone().and_then(|read| {
                    read.inspect_err(|error| {
                        tracing::error!(?path, %error, "cannot read the tokens file, so no token is valid")
                    })
                    .ok()
                });
                for fault in self.load(&String::from_utf8_lossy(&bytes.unwrap_or_default())) {
                    tracing::error!(?path, fault, "a line of the tokens file is ignored");
                }
                tracing::info!(count = self.callers.load().len(), "read the tokens file");
                loaded = read.clone();
            }
            seen = read;
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }
}
