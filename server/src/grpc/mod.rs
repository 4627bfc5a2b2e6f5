//! The gRPC front end. Each handler converts its message, calls `read` or `write`, and converts back.
//!
//! `admission` wraps every service, so a handler gets a caller who is known and within its quota. `streams`
//! bounds streams in both directions, and `feed` is one watcher's stream. The server's errors become statuses
//! here, in `status`, and nowhere else.

mod admin;
mod admission;
mod check;
mod feed;
mod read;
mod realm;
mod status;
mod streams;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use gacl_proto::FromProto;
use gacl_proto::v1::admin_service_server::{self, AdminServiceServer};
use gacl_proto::v1::check_service_server::{self, CheckServiceServer};
use gacl_proto::v1::read_service_server::{self, ReadServiceServer};
use gacl_proto::v1::realm_service_server::{self, RealmServiceServer};
use gacl_proto::v1::watch_service_server::{self, WatchServiceServer};
use tonic::codec::CompressionEncoding::Gzip;
use tonic::{Request, Response, Status};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use self::admission::Admitting;
use self::streams::{Outflow, spawn_stream};
use crate::Scope;
use crate::admission::Caller;
use crate::app::App;
use crate::connection::listener::Listener;

/// From a request's first byte to its reply's first, uploads included.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(600);
const KEEPALIVE: Duration = Duration::from_secs(20);
/// Of a request that needs no token.
const ANONYMOUS_BYTES: usize = 4096;
const STREAMS_PER_CONNECTION: u32 = 4096;

#[derive(Clone)]
struct Service(Arc<App>);

type Reply<T> = Result<Response<T>, Status>;

/// The caller that was admitted, and the message.
fn open<T>(request: Request<T>) -> Result<(Arc<Caller>, T), Status> {
    let (_, mut extensions, message) = request.into_parts();
    Ok((extensions.remove().ok_or_else(|| Status::unauthenticated("the caller is not known"))?, message))
}

fn receive<P, T: FromProto<P>>(proto: P) -> Result<T, Status> {
    T::from_proto(proto).map_err(gacl_proto::to_status)
}

fn receive_field<P, T: FromProto<P>>(field: &str, proto: P) -> Result<T, Status> {
    T::from_proto(proto).map_err(|error| gacl_proto::to_status(error.within(field)))
}

/// Returns the future that serves until the server stops.
pub(crate) async fn serve(app: Arc<App>, listener: Listener) -> Result<impl Future<Output = ()>, String> {
    let (reporter, health) = tonic_health::server::health_reporter();
    let was_ready = app.require_ready().is_ok();
    report(&reporter, was_ready).await;
    let reflection = || {
        let sets = [gacl_proto::DESCRIPTORS, tonic_health::pb::FILE_DESCRIPTOR_SET];
        sets.into_iter().fold(tonic_reflection::server::Builder::configure(), |builder, set| {
            builder.register_encoded_file_descriptor_set(set)
        })
    };
    let service = Service(app.clone());
    macro_rules! admitting {
        ($least:expr, $service:expr) => {{
            let least: Option<Scope> = $least;
            let bytes = least.map_or(ANONYMOUS_BYTES, |_| gacl_proto::REQUEST_BYTES);
            Admitting {
                app: app.clone(),
                least,
                inner: $service.accept_compressed(Gzip).max_decoding_message_size(bytes),
            }
        }};
    }
    let router = tonic::transport::Server::builder()
        .timeout(REQUEST_TIMEOUT)
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .add_service(admitting!(None, health))
        .add_service(admitting!(None, reflection().build_v1().map_err(|error| error.to_string())?))
        .add_service(admitting!(None, reflection().build_v1alpha().map_err(|error| error.to_string())?))
        .add_service(admitting!(Some(Scope::Check), CheckServiceServer::new(service.clone())))
        .add_service(admitting!(Some(Scope::Read), ReadServiceServer::new(service.clone())))
        .add_service(admitting!(Some(Scope::Delegate), AdminServiceServer::new(service.clone())))
        .add_service(admitting!(Some(Scope::Read), RealmServiceServer::new(service.clone())))
        .add_service(admitting!(Some(Scope::Read), WatchServiceServer::new(service)));
    Ok(async move {
        let (served, ()) = tokio::join!(
            router.serve_with_incoming_shutdown(listener, app.stopping.cancelled()),
            keep_reporting(&app, &reporter, was_ready)
        );
        if let Err(error) = served {
            tracing::error!(%error, "the gRPC listener failed");
        }
    })
}

async fn keep_reporting(app: &App, reporter: &HealthReporter, mut was_ready: bool) {
    while !app.stopping.is_cancelled() {
        app.stopping.run_until_cancelled(tokio::time::sleep(Duration::from_millis(100))).await;
        let ready = app.require_ready();
        if ready.is_ok() != std::mem::replace(&mut was_ready, ready.is_ok()) {
            report(reporter, was_ready).await;
            tracing::info!(
                ready = was_ready,
                reason = ready.err().as_ref().map(crate::base::Error::message),
                "readiness changed"
            );
        }
    }
}

async fn report(reporter: &HealthReporter, is_ready: bool) {
    for service in [
        "",
        check_service_server::SERVICE_NAME,
        read_service_server::SERVICE_NAME,
        admin_service_server::SERVICE_NAME,
        realm_service_server::SERVICE_NAME,
        watch_service_server::SERVICE_NAME,
    ] {
        reporter
            .set_service_status(
                service,
                if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing },
            )
            .await;
    }
}
