//! A channel that sends the token, and that reads a proxy's error page as gRPC's specification says.

use std::task::{Context, Poll};

use gacl_proto::Reason;
use http::{HeaderValue, Request, Response, header};
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::Error;

#[derive(Clone)]
pub(crate) struct Transport {
    channel: Channel,
    authorization: Option<HeaderValue>,
}

impl Transport {
    pub(crate) fn new(channel: Channel, token: Option<&str>) -> Result<Self, Error> {
        let value = token.map(|token| {
            HeaderValue::try_from(format!("Bearer {}", token.trim()))
                .ok()
                .filter(|it| it.to_str().is_ok())
                .ok_or(())
        });
        let mut authorization = value
            .transpose()
            .map_err(|()| Error::Config("the token has characters that no token has".to_owned()))?;
        if let Some(value) = &mut authorization {
            value.set_sensitive(true);
        }
        Ok(Self { channel, authorization })
    }
}

impl tower::Service<Request<Body>> for Transport {
    type Response = Response<Body>;
    type Error = tonic::transport::Error;
    type Future = BoxFuture<Self::Response, Self::Error>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        request.headers_mut().extend(self.authorization.clone().map(|value| (header::AUTHORIZATION, value)));
        let response = self.channel.call(request);
        Box::pin(async move { response.await.map(as_grpc) })
    }
}

fn as_grpc(response: Response<Body>) -> Response<Body> {
    let status = response.status();
    let headers = response.headers();
    let is_grpc = headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
    if headers.contains_key("grpc-status") || (status == 200 && is_grpc) {
        return response;
    }
    let message = format!("the reply is HTTP {status} and not gRPC, as from a proxy");
    match status.as_u16() {
        400 => Status::internal(message),
        401 => Status::unauthenticated(message),
        403 => Status::permission_denied(message),
        404 => Status::unimplemented(message),
        413 => Status::invalid_argument(format!("{message} that limits the size of requests")),
        429 => Reason::NothingWritten.status(Code::Unavailable, message),
        502..=504 => Status::unavailable(message),
        _ => Status::unknown(message),
    }
    .into_http()
}
