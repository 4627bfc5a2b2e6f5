//! Where a known caller's request is held to its quota, over gRPC and HTTP alike.

use std::pin::{Pin, pin};

use bytes::{Bytes, BytesMut};
use gacl_proto::REQUEST_BYTES;
use http::{Request, Response};
use http_body::{Body, Frame};
use http_body_util::{BodyExt, Full, StreamBody};
use tokio::sync::{AcquireError, OwnedSemaphorePermit, oneshot};

use super::{Caller, Charge};
use crate::base::Error;
use crate::connection::listener::Peer;

/// A message of this size is not worth counting.
const SMALL: usize = 1 << 10;
/// One past this would hold up the checks on its thread, so it gets another.
const LARGE: usize = 64 << 10;
/// A gRPC message has a flag for compression and its length in front.
const PREFIX: usize = 5;

#[derive(Clone, Copy, Default)]
pub(crate) struct Kind {
    pub(crate) is_grpc: bool,
    pub(crate) is_write: bool,
    /// The handler of a stream counts its bytes itself.
    pub(crate) streams_in: bool,
    pub(crate) streams_out: bool,
}

pub(crate) fn oversized() -> Error {
    Error::invalid_argument(format!("a message may have at most {REQUEST_BYTES} bytes, once unpacked"))
}

pub(crate) type AnyBody = tonic::body::Body;

/// Reads the request's body within the quota, serves it, and counts the reply until it is sent.
pub(crate) async fn admit<B, F>(
    caller: &Caller,
    kind: Kind,
    request: Request<B>,
    serve: impl FnOnce(Request<AnyBody>) -> F,
) -> Result<Response<AnyBody>, Error>
where
    B: Body<Data = Bytes, Error: Into<tower::BoxError>> + Send + 'static,
    F: Future<Output = Response<AnyBody>> + Send + 'static,
{
    let quota = &caller.quota;
    let (head, body) = request.into_parts();
    let _request = quota.requests.charge(1)?;
    let note_request = || {
        if let Some(peer) = head.extensions.get::<Peer>() {
            peer.slot.note_request(Some(caller.id()));
        }
    };
    let (body, weight, _bytes) = if kind.streams_in {
        note_request();
        (AnyBody::new(body), 0, None)
    } else {
        let (bytes, charge) = read(caller, kind, body).await?;
        note_request();
        // gzip packs at most about a thousand times.
        let is_packed = head.headers.contains_key("grpc-encoding") && bytes.first() == Some(&1);
        let weight = (bytes.len() * if is_packed { 1000 } else { 1 }).min(REQUEST_BYTES);
        (AnyBody::new(Full::new(bytes)), weight, charge)
    };

    let bytes = quota.bytes.open();
    let served = serve(Request::from_parts(head, body));
    let reply = async move {
        let reply = served.await;
        if kind.streams_out { Ok(reply) } else { charged(reply, bytes, kind.is_write).await }
    };
    if weight <= SMALL {
        return reply.await;
    }
    // At most one large request for each of the pool's threads.
    let share = if weight > LARGE { weight.max(1 << 20) } else { weight };
    let decoded = if kind.is_write { &quota.decoded_writes } else { &quota.decoded_reads };
    let permit = decoded.clone().acquire_many_owned(share as u32).await;
    if weight <= LARGE {
        return reply.await;
    }
    on_own_thread(Box::pin(reply), permit).await
}

async fn on_own_thread(
    reply: Pin<Box<dyn Future<Output = Result<Response<AnyBody>, Error>> + Send>>,
    permit: Result<OwnedSemaphorePermit, AcquireError>,
) -> Result<Response<AnyBody>, Error> {
    let (mut sender, receiver) = oneshot::channel();
    let runtime = tokio::runtime::Handle::current();
    tokio::task::spawn_blocking(move || {
        let _permit = permit;
        let reply = runtime.block_on(async {
            tokio::select! {
                reply = reply => Some(reply),
                () = sender.closed() => None,
            }
        });
        reply.map(|reply| sender.send(reply).is_ok())
    });
    receiver.await.map_err(|_| Error::internal("the request failed"))?
}

/// A body is charged for all that it announces, at its start. Charged piece by piece, a crowd of
/// large ones would each be refused halfway, and none answered.
async fn read<B: Body<Data = Bytes, Error: Into<tower::BoxError>>>(
    caller: &Caller,
    kind: Kind,
    body: B,
) -> Result<(Bytes, Option<Charge>), Error> {
    let mut expected = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    let mut body =
        pin!(body.map_err(|error| Error::cancelled(format!("the request broke off: {}", error.into()))));
    // Most bodies come in one piece, which is kept as it is. Only those of several are copied together.
    let mut first = Bytes::new();
    let mut all = BytesMut::new();
    let mut charge: Option<Charge> = None;
    while let Some(frame) = body.frame().await {
        let Ok(data) = frame?.into_data() else { continue };
        let len = first.len() + all.len() + data.len();
        if len > REQUEST_BYTES + PREFIX {
            return Err(oversized());
        }
        if let Some([_, length @ ..]) =
            data.first_chunk::<PREFIX>().filter(|_| kind.is_grpc && len == data.len())
        {
            expected = PREFIX.saturating_add(u32::from_be_bytes(*length) as usize);
        }
        expected = expected.clamp(len, REQUEST_BYTES + PREFIX);
        if expected > charge.as_ref().map_or(SMALL, Charge::amount) {
            let charge = charge.get_or_insert_with(|| caller.quota.bytes.open());
            charge.add(expected - charge.amount())?;
        }
        if len == data.len() {
            first = data;
        } else if !data.is_empty() {
            all.extend_from_slice(&std::mem::take(&mut first));
            all.extend_from_slice(&data);
        }
    }
    Ok((if all.is_empty() { first } else { all.freeze() }, charge))
}

/// Bytes that count against their caller until they are sent.
struct Counted(Bytes, #[expect(dead_code, reason = "it is there to be dropped")] Charge);

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

async fn charged(
    reply: Response<AnyBody>,
    mut charge: Charge,
    is_write: bool,
) -> Result<Response<AnyBody>, Error> {
    if reply.body().is_end_stream() {
        return Ok(reply);
    }
    let (head, body) = reply.into_parts();
    let collected = body.collect().await.map_err(|status| Error::internal(status.message()))?;
    let trailers = collected.trailers().cloned();
    let mut data = collected.to_bytes();
    // A write has been made, so its reply is never refused.
    if data.len() > SMALL {
        charge.add(data.len()).or_else(|spent| if is_write { Ok(()) } else { Err(spent) })?;
        data = Bytes::from_owner(Counted(data, charge));
    }
    let body = match trailers {
        Some(trailers) => AnyBody::new(StreamBody::new(tokio_stream::iter(
            [Frame::data(data), Frame::trailers(trailers)].map(Ok::<_, std::convert::Infallible>),
        ))),
        None => AnyBody::new(Full::new(data)),
    };
    Ok(Response::from_parts(head, body))
}
