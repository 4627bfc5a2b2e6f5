//! A tower layer that guards HTTP routes and gRPC methods with a replica.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use gacl_engine::{Check, Decision, Facts, Name};
use http::request::Parts;
use http::{Request, Response, StatusCode};
use tonic::Status;

use crate::{Error, Replica};

/// The check that a request must pass.
#[derive(Clone, Debug)]
pub struct Access {
    subject: Option<Name>,
    action: Name,
    resource: Option<Name>,
    facts: Option<Facts>,
}

impl Access {
    /// A check for a subject.
    pub fn new(subject: impl Into<Name>, action: impl Into<Name>) -> Self {
        Self { subject: Some(subject.into()), ..Self::as_guest(action) }
    }

    /// A check for the realm's guest.
    pub fn as_guest(action: impl Into<Name>) -> Self {
        Self { subject: None, action: action.into(), resource: None, facts: None }
    }

    /// Sets the resource.
    #[must_use]
    pub fn on(self, resource: impl Into<Name>) -> Self {
        Self { resource: Some(resource.into()), ..self }
    }

    /// Sets what conditions can read.
    #[must_use]
    pub fn with(self, facts: Facts) -> Self {
        Self { facts: Some(facts), ..self }
    }
}

/// Lets a request through only if a replica allows it.
///
/// A deny, a malformed name, or `None` from the closure is answered with 403 or PERMISSION_DENIED;
/// a replica that cannot answer, with 503 or UNAVAILABLE. An allowed request carries its
/// [`Decision`] as an extension.
///
/// ```
/// use gacl_client::{Access, GuardLayer, Replica};
///
/// let replica = Replica::from_policy("rules: [{allow: GET, subjects: 'user:*'}]".parse()?);
/// let layer = GuardLayer::new(replica, |request| {
///     let user = request.extensions.get::<String>()?; // from the layer that authenticates
///     Some(Access::new(format!("user:{user}"), request.method.as_str()))
/// });
/// # Ok::<(), gacl_client::Error>(())
/// ```
#[derive(Clone)]
pub struct GuardLayer {
    replica: Replica,
    access: Arc<AccessOf>,
}

type AccessOf = dyn Fn(&Parts) -> Option<Access> + Send + Sync;

impl GuardLayer {
    /// `access` says which check a request must pass.
    pub fn new(replica: Replica, access: impl Fn(&Parts) -> Option<Access> + Send + Sync + 'static) -> Self {
        Self { replica, access: Arc::new(access) }
    }

    fn decide(&self, request: &Parts) -> Result<Decision, Error> {
        let Some(Access { subject, action, resource, facts }) = (self.access)(request) else {
            return Ok(Decision::default());
        };
        self.replica
            .check(Check::new(subject.as_deref(), &action).on(resource.as_deref()).with(facts.as_ref()))
    }
}

impl<S> tower::Layer<S> for GuardLayer {
    type Service = Guard<S>;

    fn layer(&self, inner: S) -> Guard<S> {
        Guard { layer: self.clone(), inner }
    }
}

/// The service that a [`GuardLayer`] makes. With the feature `tonic-0-14`, that version's
/// `add_service` takes it.
#[derive(Clone)]
pub struct Guard<S> {
    layer: GuardLayer,
    inner: S,
}

#[cfg(feature = "tonic-0-14")]
impl<S: tonic::server::NamedService> tonic::server::NamedService for Guard<S> {
    const NAME: &'static str = S::NAME;
}

impl<S, In, Out> tower::Service<Request<In>> for Guard<S>
where
    S: tower::Service<Request<In>, Response = Response<Out>, Future: Send + 'static, Error: Send + 'static>,
    Out: Default + Send + 'static,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response<Out>, S::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (mut parts, body) = request.into_parts();
        let (code, status) = match self.layer.decide(&parts) {
            Ok(decision) if decision.allowed => {
                parts.extensions.insert(decision);
                return Box::pin(self.inner.call(Request::from_parts(parts, body)));
            }
            Ok(_) | Err(Error::Rejected(_)) => {
                (StatusCode::FORBIDDEN, Status::permission_denied("not allowed"))
            }
            Err(_) => (StatusCode::SERVICE_UNAVAILABLE, Status::unavailable("authorization is unavailable")),
        };
        let content_type = parts.headers.get(http::header::CONTENT_TYPE);
        let response = if content_type.is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"))
        {
            status.into_http()
        } else {
            let mut response = Response::new(Out::default());
            *response.status_mut() = code;
            response
        };
        Box::pin(std::future::ready(Ok(response)))
    }
}
