//! The stream of a replica's changes.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use gacl_engine::{Change, Policy};
use tokio_stream::wrappers::BroadcastStream;
use tokio_stream::{Stream, StreamExt};

use super::clock::{self, Micros};
use super::shared::{Current, Shared};

/// A replica's step to a new revision.
#[derive(Clone)]
pub struct Update {
    current: Arc<Current>,
    changes: Option<Arc<[Change]>>,
    fresh_at: Micros,
}

impl Update {
    pub(super) fn new(current: Arc<Current>, changes: Option<Vec<Change>>, fresh_at: Micros) -> Self {
        Self { current, changes: changes.map(Arc::from), fresh_at }
    }

    /// The policy after this step.
    pub fn policy(&self) -> &Policy {
        &self.current.policy
    }

    /// What changed since the update before. `None` for a snapshot: forget what you knew.
    pub fn changes(&self) -> Option<&[Change]> {
        self.changes.as_deref()
    }

    /// The revision's random tag, which tells apart equal numbers after a realm is made again or restored.
    pub fn tag(&self) -> u64 {
        self.current.tag.unwrap_or_default()
    }

    /// How long ago the replica was last known to be current, as of this step.
    pub fn staleness(&self) -> Duration {
        clock::duration(clock::now().saturating_sub(self.fresh_at))
    }
}

impl std::fmt::Debug for Update {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Update")
            .field("revision", &self.policy().revision())
            .field("changes", &self.changes)
            .finish()
    }
}

/// A snapshot, and then a replica's updates in order. A reader that falls 1,024 behind gets another
/// snapshot. The stream ends when the replica is dropped.
pub struct Updates {
    shared: Weak<Shared>,
    snapshot: Option<Update>,
    rest: BroadcastStream<Update>,
}

impl Updates {
    pub(super) fn new(shared: &Arc<Shared>) -> Self {
        let (snapshot, rest) = shared.subscribe();
        Self { shared: Arc::downgrade(shared), snapshot: Some(snapshot), rest: rest.into() }
    }

    /// The next update.
    pub async fn next(&mut self) -> Option<Update> {
        StreamExt::next(self).await
    }
}

impl Stream for Updates {
    type Item = Update;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Update>> {
        if self.snapshot.is_none() {
            match (ready!(Pin::new(&mut self.rest).poll_next(context)), self.shared.upgrade()) {
                (Some(Ok(update)), _) => return Poll::Ready(Some(update)),
                (Some(Err(_lagged)), Some(shared)) => *self = Self::new(&shared),
                _ => {}
            }
        }
        Poll::Ready(self.snapshot.take())
    }
}
