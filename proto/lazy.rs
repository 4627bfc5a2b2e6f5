//! Watch, with each message's changes left encoded.
//!
//! A reader that decodes a few at a time reuses the same small allocations. Decoding whole messages
//! makes a snapshot take a quarter longer with the system's allocator.

use prost::bytes::{Buf, BufMut, Bytes};
use prost::encoding::{DecodeContext, WireType, bytes};
use prost::{DecodeError, Message};
use tonic::client::{Grpc, GrpcService};
use tonic::codegen::http::uri::PathAndQuery;
use tonic::codegen::{Body, StdError};
use tonic::{Request, Status, Streaming};

use crate::v1::{WatchRequest, WatchResponse};

const CHANGES_FIELD: u32 = 4;

/// The same on the wire as a [`WatchResponse`].
#[derive(Debug, Default)]
pub struct LazyResponse {
    /// Without its changes.
    pub head: WatchResponse,
    /// Each is a [`Change`](crate::v1::Change).
    pub changes: Vec<Bytes>,
}

impl Message for LazyResponse {
    fn encode_raw(&self, buffer: &mut impl BufMut) {
        self.head.encode_raw(buffer);
        bytes::encode_repeated(CHANGES_FIELD, &self.changes, buffer);
    }

    fn merge_field(
        &mut self,
        field: u32,
        wire: WireType,
        buffer: &mut impl Buf,
        context: DecodeContext,
    ) -> Result<(), DecodeError> {
        match field {
            CHANGES_FIELD => bytes::merge_repeated(wire, &mut self.changes, buffer, context),
            _ => self.head.merge_field(field, wire, buffer, context),
        }
    }

    fn encoded_len(&self) -> usize {
        self.head.encoded_len() + bytes::encoded_len_repeated(CHANGES_FIELD, &self.changes)
    }

    fn clear(&mut self) {
        *self = Self::default();
    }
}

/// Calls `WatchService.Watch`.
pub async fn watch<T>(transport: T, request: WatchRequest) -> Result<Streaming<LazyResponse>, Status>
where
    T: GrpcService<
            tonic::body::Body,
            ResponseBody: Body<Data = Bytes, Error: Into<StdError>> + Send + 'static,
        >,
{
    let mut grpc = Grpc::new(transport);
    let path = PathAndQuery::from_static("/gacl.v1.WatchService/Watch");
    grpc.ready().await.map_err(|error| Status::unknown(error.into().to_string()))?;
    Ok(grpc
        .server_streaming(Request::new(request), path, tonic_prost::ProstCodec::default())
        .await?
        .into_inner())
}
