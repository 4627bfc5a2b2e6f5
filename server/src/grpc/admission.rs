//! Who gets to a handler. It is settled before the body is read, so that a caller cannot make the server
//! hold one that it may not send.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use http::{HeaderValue, Request, Response, header};
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic::server::NamedService;
use tonic::{Code, Status};
use tower::Service;

use crate::Scope;
use crate::admission::request::{self as admission, Kind};
use crate::app::App;
use crate::connection::listener::Peer;

#[derive(Clone)]
pub(super) struct Admitting<S> {
    pub(super) app: Arc<App>,
    /// `None` for a service that needs no token.
    pub(super) least: Option<Scope>,
    pub(super) inner: S,
}

impl<S: NamedService> NamedService for Admitting<S> {
    const NAME: &'static str = S::NAME;
}

fn kind_of(path: &str) -> Kind {
    let method = path.rsplit('/').next().unwrap_or_default();
    Kind {
        is_grpc: true,
        is_write: path.starts_with("/gacl.v1.AdminService/") || method == "Restore",
        streams_in: matches!(method, "StreamWrite" | "Apply" | "Restore"),
        streams_out: matches!(method, "Watch" | "Export" | "Backup"),
    }
}

/// tonic has two codes of its own for a message that is too large.
fn with_documented_code(response: Response<Body>) -> Response<Body> {
    match response
        .headers()
        .contains_key("grpc-status")
        .then(|| Status::from_header_map(response.headers()))
        .flatten()
    {
        Some(status)
            if status.code() == Code::OutOfRange
                || status.message().starts_with("Error decompressing: size limit") =>
        {
            Status::from(admission::oversized()).into_http()
        }
        _ => response,
    }
}

impl<S> Service<Request<Body>> for Admitting<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send>
        + Clone
        + Send
        + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    /// A generated service is always ready.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let note_anonymous = |request: &Request<Body>| {
            if let Some(peer) = request.extensions().get::<Peer>() {
                peer.slot.note_request(None);
            }
        };
        let Some(least) = self.least else {
            note_anonymous(&request);
            return Box::pin(self.inner.call(request));
        };
        let caller = self
            .app
            .tokens
            .authenticate(request.headers().get(header::AUTHORIZATION).map(HeaderValue::as_bytes));
        let caller = match caller.and_then(|caller| caller.require_scope(least).map(|()| caller)) {
            Ok(caller) => caller,
            Err(error) => {
                note_anonymous(&request);
                return Box::pin(std::future::ready(Ok(Status::from(error).into_http())));
            }
        };
        request.extensions_mut().insert(caller.clone());
        let mut inner = self.inner.clone();
        let kind = kind_of(request.uri().path());
        let serve = move |request| {
            let response = inner.call(request);
            async move {
                let Ok(response) = response.await;
                with_documented_code(response)
            }
        };
        Box::pin(async move {
            Ok(admission::admit(&caller, kind, request, serve)
                .await
                .unwrap_or_else(|error| Status::from(error).into_http()))
        })
    }
}

#[cfg(test)]
#[test]
fn every_stream_is_known_as_one() {
    use prost::Message;
    let files = prost_types::FileDescriptorSet::decode(gacl_proto::DESCRIPTORS).unwrap().file;
    for method in files.iter().flat_map(|file| &file.service).flat_map(|service| &service.method) {
        let Kind { streams_in, streams_out, .. } = kind_of(method.name());
        assert_eq!(
            (streams_in, streams_out),
            (method.client_streaming(), method.server_streaming()),
            "{}",
            method.name()
        );
    }
}
