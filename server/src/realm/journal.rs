//! The part of a realm's journal that is in memory: every header, and the newest changes.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use gacl_proto::v1::Position;
use prost::bytes::Bytes;

use super::Next;
use crate::store::{Entry, Header};

const MOST_RECENT: usize = 8192;
const MOST_RECENT_BYTES: usize = 8 << 20;
/// A retry comes soon after its write, but a busy realm's history may be shorter than that.
const LAPSED_MILLIS: i64 = 10 * 60 * 1000;
const MOST_LAPSED: usize = 50_000;

#[derive(Clone, Copy)]
pub(crate) struct Retention {
    pub(crate) revisions: u64,
    pub(crate) bytes: u64,
}

/// One revision's changes, shared by all watchers.
pub(crate) struct Recent {
    pub(crate) parent: Position,
    pub(crate) position: Position,
    pub(crate) feature_level: u32,
    pub(crate) digest: Option<u64>,
    pub(crate) changes: Bytes,
}

impl From<Entry> for Recent {
    fn from(entry: Entry) -> Self {
        Self {
            parent: entry.header.parent(),
            position: entry.header.position(),
            feature_level: entry.header.feature_level.max(1),
            digest: entry.header.digest,
            changes: entry.changes,
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Journal {
    /// Consecutive, and ending at the current revision.
    headers: VecDeque<Header>,
    bytes: u64,
    /// Recent headers with a request id that have left the history, oldest first.
    lapsed: VecDeque<Header>,
    /// The revision of each (caller, request id).
    requests: HashMap<(String, String), u64>,
    recent: VecDeque<Arc<Recent>>,
    recent_bytes: usize,
}

impl Journal {
    /// The store holds more than the history while its checkpoint is older.
    pub(crate) fn new(headers: Vec<Header>, current: Position, retention: Retention) -> Self {
        let mut journal = Self::default();
        for header in headers {
            journal.append_header(header);
        }
        let is_whole = journal.headers.back().is_some_and(|last| last.position() == current);
        journal.forget_before(if is_whole { journal.oldest_to_keep(&[], retention) } else { u64::MAX });
        journal
    }

    pub(crate) fn headers(&self) -> &VecDeque<Header> {
        &self.headers
    }

    fn header(&self, revision: u64) -> Option<&Header> {
        self.headers.get(usize::try_from(revision.checked_sub(self.headers.front()?.revision)?).ok()?)
    }

    pub(crate) fn find_request(&self, caller: &str, request_id: &str) -> Option<&Header> {
        let revision = *self.requests.get(&(caller.to_owned(), request_id.to_owned()))?;
        self.header(revision).or_else(|| {
            self.lapsed.get(self.lapsed.binary_search_by_key(&revision, |header| header.revision).ok()?)
        })
    }

    fn append_header(&mut self, header: Header) {
        // Servers with different retention can leave holes, and history stops at the newest hole.
        if self.headers.back().is_some_and(|last| last.position() != header.parent()) {
            self.forget_before(u64::MAX);
        }
        if !header.request_id.is_empty() {
            self.requests.insert((header.caller.clone(), header.request_id.clone()), header.revision);
        }
        self.bytes += header.bytes;
        self.headers.push_back(header);
    }

    pub(super) fn append(&mut self, entry: Entry) {
        self.append_header(entry.header.clone());
        self.recent_bytes += entry.changes.len();
        self.recent.push_back(Arc::new(entry.into()));
        while self.recent.len() > MOST_RECENT
            || (self.recent_bytes > MOST_RECENT_BYTES && self.recent.len() > 1)
        {
            self.recent_bytes -= self.recent.pop_front().map_or(0, |oldest| oldest.changes.len());
        }
    }

    pub(super) fn forget_before(&mut self, revision: u64) {
        while self.headers.front().is_some_and(|oldest| oldest.revision < revision) {
            let header = self.headers.pop_front().unwrap_or_default();
            self.bytes -= header.bytes;
            if !header.request_id.is_empty() {
                self.lapsed.push_back(Header { message: String::new(), ..header });
            }
        }
        let oldest_time = self.headers.back().map_or(0, |newest| newest.unix_millis - LAPSED_MILLIS);
        while self.lapsed.len() > MOST_LAPSED
            || self.lapsed.front().is_some_and(|oldest| oldest.unix_millis < oldest_time)
        {
            let Header { caller, request_id, .. } = self.lapsed.pop_front().unwrap_or_default();
            self.requests.remove(&(caller, request_id));
        }
    }

    /// The oldest revision to keep once `added` follows what is here.
    pub(crate) fn oldest_to_keep(&self, added: &[Entry], retention: Retention) -> u64 {
        let mut count = (self.headers.len() + added.len()) as u64;
        let mut bytes = self.bytes + added.iter().map(|entry| entry.header.bytes).sum::<u64>();
        for header in self.headers.iter().chain(added.iter().map(|entry| &entry.header)) {
            if count == 1 || (count <= retention.revisions && bytes <= retention.bytes) {
                return header.revision;
            }
            count -= 1;
            bytes -= header.bytes;
        }
        0
    }

    pub(super) fn next_after(&self, position: Position) -> Next {
        let start = self.recent.partition_point(|recent| recent.parent.revision < position.revision);
        if self.recent.get(start).is_some_and(|recent| recent.parent == position) {
            return Next::Recent(self.recent.range(start..).cloned().collect());
        }
        // Each watcher would hold its own copy of a large entry, while a snapshot is streamed from shared memory.
        let following =
            (position.revision.saturating_add(1)..u64::MAX).map_while(|revision| self.header(revision));
        let mut small =
            following.take_while(|header| header.bytes <= MOST_RECENT_BYTES as u64 / 2).take(2000).peekable();
        match small.peek() {
            Some(first) if first.parent() == position => {
                Next::Stored(small.last().map_or(0, |header| header.revision))
            }
            _ => Next::Snapshot,
        }
    }
}
