//! The stream of a replica's changes.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use gacl_engine::{Change, Policy};
use gacl_proto::clock::Moment;
use tokio_stream::wrappers::BroadcastStream;
use tokio_stream::{Stream, StreamExt};

use super::shared::{Current, Shared};
use crate::Error;

/// A replica's step to a new revision.
#[derive(Clone)]
pub struct Update {
    current: Arc<Current>,
    changes: Option<Arc<[Change]>>,
    confirmed_at: Moment,
}

impl Update {
    pub(super) fn new(current: Arc<Current>, changes: Option<Vec<Change>>, confirmed_at: Moment) -> Self {
        Self { current, changes: changes.map(Arc::from), confirmed_at }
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
    #[doc(hidden)]
    pub fn tag(&self) -> u64 {
        self.current.tag.unwrap_or_default()
    }

    /// How long ago the replica was last known to be current, as of this step.
    pub fn staleness(&self) -> Duration {
        self.confirmed_at.elapsed()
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
/// snapshot. The stream ends only when the replica is dropped.
///
/// An error says that the replica no longer answers checks, and comes within seconds of that. If it
/// recovers, a snapshot follows.
pub struct Updates {
    shared: Weak<Shared>,
    first: Option<Result<Update, Error>>,
    rest: BroadcastStream<Result<Update, Error>>,
}

impl Updates {
    pub(super) fn new(shared: &Arc<Shared>) -> Self {
        let (first, rest) = shared.subscribe();
        Self { shared: Arc::downgrade(shared), first: Some(first), rest: rest.into() }
    }

    /// The next update.
    pub async fn next(&mut self) -> Option<Result<Update, Error>> {
        StreamExt::next(self).await
    }
}

impl Stream for Updates {
    type Item = Result<Update, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.first.is_none() {
            match (ready!(Pin::new(&mut self.rest).poll_next(context)), self.shared.upgrade()) {
                (Some(Ok(update)), _) => return Poll::Ready(Some(update)),
                (Some(Err(_lagged)), Some(shared)) => *self = Self::new(&shared),
                _ => {}
            }
        }
        Poll::Ready(self.first.take())
    }
}
