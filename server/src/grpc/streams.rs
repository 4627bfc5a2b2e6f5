//! Streams in both directions, each bounded in memory and in time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tonic::{Status, Streaming};

use crate::admission::{Caller, Charge, UPLOAD_BYTES};
use crate::app::App;

/// How long the other end may neither read nor send.
const STALL: Duration = Duration::from_secs(60);

/// Where a stream's task puts its messages.
pub(crate) struct Outlet<T>(mpsc::Sender<T>);

impl<T> Outlet<T> {
    pub(crate) async fn send(&self, message: T) -> Result<(), Status> {
        let stalled = |_| Status::resource_exhausted(format!("the stream was not read for {STALL:?}"));
        match self.0.try_send(message) {
            Ok(()) => Ok(()),
            Err(full) => self.0.send_timeout(full.into_inner(), STALL).await.map_err(stalled),
        }
    }
}

/// A task's messages, and then its error if it has one. Dropping it stops the task.
pub(crate) struct Outflow<T> {
    messages: mpsc::Receiver<T>,
    task: Option<AbortOnDropHandle<Result<(), Status>>>,
    _permit: Charge,
}

/// The task also ends when the token is removed or the server stops, whether anyone reads or not.
pub(crate) fn spawn_stream<T, F>(
    app: &App,
    caller: &Caller,
    produce: impl FnOnce(Outlet<T>) -> F,
) -> Result<Outflow<T>, Status>
where
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let permit = caller.quota.streams.charge(1)?;
    let (outlet, messages) = mpsc::channel(4);
    let task = supervise(app, caller, Box::pin(produce(Outlet(outlet))));
    Ok(Outflow { messages, task: Some(task), _permit: permit })
}

fn supervise(
    app: &App,
    caller: &Caller,
    work: Pin<Box<dyn Future<Output = Result<(), Status>> + Send>>,
) -> AbortOnDropHandle<Result<(), Status>> {
    let stopping = app.stopping.clone();
    let revoked = caller.revoked.clone();
    let work = AbortOnDropHandle::new(tokio::spawn(work));
    // A task of its own, so that the two tokens, which all streams share, are not polled for each message.
    AbortOnDropHandle::new(tokio::spawn(async move {
        tokio::select! {
            () = stopping.cancelled() => Err(Status::unavailable("the server is shutting down")),
            () = revoked.cancelled() => Err(Caller::revocation().into()),
            outcome = work => outcome.unwrap_or_else(|_| Err(Status::internal("the stream failed"))),
        }
    }))
}

impl<T> tokio_stream::Stream for Outflow<T> {
    type Item = Result<T, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(message) = ready!(self.messages.poll_recv(context)) {
            return Poll::Ready(Some(Ok(message)));
        }
        let Some(task) = &mut self.task else { return Poll::Ready(None) };
        let outcome = ready!(Pin::new(task).poll(context));
        self.task = None;
        Poll::Ready(outcome.ok().and_then(Result::err).map(Err))
    }
}

/// A streamed request, whose last message says that it is the last: tonic shows a client that gave
/// up half way as a stream that ended well.
pub(super) struct Upload<T> {
    messages: Streaming<T>,
    caller: Arc<Caller>,
    bytes: Charge,
    _permit: Charge,
}

impl<T: prost::Message> Upload<T> {
    pub(super) fn new(caller: &Arc<Caller>, messages: Streaming<T>) -> Result<Self, Status> {
        Ok(Self {
            messages,
            caller: caller.clone(),
            bytes: caller.quota.uploaded_bytes.open(),
            _permit: caller.quota.large_streams.charge(1)?,
        })
    }

    pub(super) async fn next(&mut self) -> Result<T, Status> {
        let message = self
            .caller
            .revoked
            .run_until_cancelled(tokio::time::timeout(STALL, self.messages.message()))
            .await;
        let message = message.ok_or_else(Caller::revocation)?.map_err(|_| {
            Status::invalid_argument(format!("no part came for {STALL:?}, so nothing was written"))
        })??;
        let message = message.ok_or_else(|| {
            Status::invalid_argument("the stream ended without `is_last`, so nothing was written")
        })?;
        let len = message.encoded_len();
        if self.bytes.amount() + len > UPLOAD_BYTES {
            return Err(Status::invalid_argument(format!(
                "a streamed write may have at most {UPLOAD_BYTES} bytes"
            )));
        }
        self.bytes.add(len)?;
        Ok(message)
    }
}
