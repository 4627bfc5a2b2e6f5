//! Where a known caller's request is held to its allowance, over gRPC and HTTP alike.

use std::pin::{Pin, pin};

use bytes::{Bytes, BytesMut};
use gacl_proto::REQUEST_BYTES;
use http::{Request, Response};
use http_body::{Body, Frame};
use http_body_util::{BodyExt, Full, StreamBody};
use tokio::sync::{AcquireError, OwnedSemaphorePermit, oneshot};
use tonic::Status;

use crate::auth::{Caller, Charge};
use crate::listener::Peer;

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

pub(crate) fn oversized() -> Status {
    Status::invalid_argument(format!("a message may have at most {REQUEST_BYTES} bytes, once unpacked"))
}

pub(crate) type AnyBody = tonic::body::Body;

pub(crate) async fn pass<B, F>(
    caller: &Caller,
    kind: Kind,
    request: Request<B>,
    serve: impl FnOnce(Request<AnyBody>) -> F,
) -> Result<Response<AnyBody>, Status>
where
    B: Body<Data = Bytes, Error: Into<tower::BoxError>> + Send + 'static,
    F: Future<Output = Response<AnyBody>> + Send + 'static,
{
    let (allowance, (head, body)) = (&caller.allowance, request.into_parts());
    let _request = allowance.requests.charge(1)?;
    let settle = || head.extensions.get::<Peer>().into_iter().for_each(|peer| peer.seat.settle(Some(caller)));
    let (body, weight, _bytes) = if kind.streams_in {
        settle();
        (AnyBody::new(body), 0, None)
    } else {
        let (bytes, charge) = read(caller, kind, body).await?;
        settle();
        // gzip packs at most about a thousand times.
        let is_packed = head.headers.contains_key("grpc-encoding") && bytes.first() == Some(&1);
        let weight = (bytes.len() * if is_packed { 1000 } else { 1 }).min(REQUEST_BYTES);
        (AnyBody::new(Full::new(bytes)), weight, charge)
    };

    let (bytes, served) = (allowance.bytes.open(), serve(Request::from_parts(head, body)));
    let reply = async move {
        let reply = served.await;
        if kind.streams_out { Ok(reply) } else { charged(reply, bytes, kind.is_write).await }
    };
    if weight <= SMALL {
        return reply.await;
    }
    // At most one large request for each of the pool's threads.
    let share = if weight > LARGE { weight.max(1 << 20) } else { weight };
    let turn = allowance.decoded[usize::from(kind.is_write)].clone().acquire_many_owned(share as u32).await;
    if weight <= LARGE {
        return reply.await;
    }
    on_own_thread(Box::pin(reply), turn).await
}

async fn on_own_thread(
    reply: Pin<Box<dyn Future<Output = Result<Response<AnyBody>, Status>> + Send>>,
    turn: Result<OwnedSemaphorePermit, AcquireError>,
) -> Result<Response<AnyBody>, Status> {
    let ((mut sender, receiver), runtime) = (oneshot::channel(), tokio::runtime::Handle::current());
    tokio::task::spawn_blocking(move || {
        let _turn = turn;
        let reply = runtime.block_on(async {
            tokio::select! {
                reply = reply => Some(reply),
                () = sender.closed() => None,
            }
        });
        reply.map(|reply| sender.send(reply).is_ok())
    });
    receiver.await.map_err(|_| Status::internal("the request failed"))?
}

/// A body is charged for all that it announces, at its start. Charged piece by piece, a crowd of
/// large ones would each be refused halfway, and none answered.
async fn read<B: Body<Data = Bytes, Error: Into<tower::BoxError>>>(
    caller: &Caller,
    kind: Kind,
    body: B,
) -> Result<(Bytes, Option<Charge>), Status> {
    let mut expected = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    let (mut body, mut first, mut all, mut charge) = (
        pin!(body.map_err(|error| Status::from_error(error.into()))),
        Bytes::new(),
        BytesMut::new(),
        None::<Charge>,
    );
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
            let charge = charge.get_or_insert_with(|| caller.allowance.bytes.open());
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
) -> Result<Response<AnyBody>, Status> {
    if reply.body().is_end_stream() {
        return Ok(reply);
    }
    let (head, body) = reply.into_parts();
    let collected = body.collect().await?;
    let (trailers, mut data) = (collected.trailers().cloned(), collected.to_bytes());
    // A write has been made, so its reply is never refused.
    if data.len() > SMALL {
        charge.add(data.len()).or_else(|spent| if is_write { Ok(()) } else { Err(spent) })?;
        data = Bytes::from_owner(Counted(data, charge));
    }
    let body = match trailers {
        Some(trailers) => AnyBody::new(StreamBody::new(tokio_stream::iter(
            [Frame::data(data), Frame::trailers(trailers)].map(Ok::<_, Status>),
        ))),
        None => AnyBody::new(Full::new(data)),
    };
    Ok(Response::from_parts(head, body))
}
