//! A bare HTTP/2 load generator. It sends bodies that were encoded beforehand, so that the server,
//! which shares the machine, is what is measured.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use anyhow::{Result, ensure};
use h2::client::SendRequest;
use prost::bytes::Bytes;
use tokio::task::JoinSet;

use crate::report::quantile;

pub const EMPTY_RPC: &str = "/grpc.health.v1.Health/Check";

pub fn frame(message: &impl prost::Message) -> Bytes {
    [&[0][..], &(message.encoded_len() as u32).to_be_bytes(), &message.encode_to_vec()].concat().into()
}

#[derive(Clone)]
pub struct Link(SendRequest<Bytes>, Option<http::HeaderValue>);

impl Link {
    pub async fn open(url: &str) -> Result<Self> {
        let socket = tokio::net::TcpStream::connect(url.trim_start_matches("http://")).await?;
        socket.set_nodelay(true)?;
        let (sender, connection) =
            h2::client::Builder::new().initial_connection_window_size(1 << 24).handshake(socket).await?;
        tokio::spawn(connection);
        Ok(Self(sender, None))
    }

    pub fn with_token(self, token: &str) -> Result<Self> {
        Ok(Self(self.0, Some(format!("Bearer {token}").parse()?)))
    }

    pub async fn start(&self, path: &'static str, body: Bytes) -> Result<h2::RecvStream> {
        let uri = http::Uri::builder()
            .scheme("http")
            .authority("gacl")
            .path_and_query(http::uri::PathAndQuery::from_static(path))
            .build()?;
        let mut request = http::Request::post(uri)
            .header("content-type", http::HeaderValue::from_static("application/grpc"))
            .body(())?;
        request.headers_mut().extend(self.1.clone().map(|value| (http::header::AUTHORIZATION, value)));
        let (response, mut stream) = self.0.clone().ready().await?.send_request(request, false)?;
        stream.send_data(body, true)?;
        Ok(response.await?.into_body())
    }

    pub async fn call(&self, path: &'static str, body: Bytes) -> Result<()> {
        let mut reply = self.start(path, body).await?;
        while let Some(data) = reply.data().await {
            reply.flow_control().release_capacity(data?.len())?;
        }
        ensure!(
            reply.trailers().await?.is_some_and(|trailers| trailers["grpc-status"] == "0"),
            "{path} failed"
        );
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub struct Load {
    pub rate: f64,
    pub p50: f64,
    pub p99: f64,
}

/// Sends each body once, from one thread, with `callers` calls under way on four connections.
pub fn drive(url: &str, path: &'static str, bodies: &Arc<[Bytes]>, callers: usize) -> Result<Load> {
    let run = async {
        let (next, mut tasks, mut links) = (Arc::new(AtomicUsize::new(0)), JoinSet::new(), Vec::new());
        for _ in 0..4 {
            links.push(Link::open(url).await?);
        }
        let since = Instant::now();
        for link in links.iter().cycle().take(callers) {
            let (link, next, bodies) = (link.clone(), next.clone(), bodies.clone());
            tasks.spawn(async move {
                let mut samples = Vec::new();
                while let Some(body) = bodies.get(next.fetch_add(1, Ordering::Relaxed)) {
                    let since = Instant::now();
                    link.call(path, body.clone()).await?;
                    samples.push(since.elapsed().as_secs_f64());
                }
                anyhow::Ok(samples)
            });
        }
        let mut samples = tasks.join_all().await.into_iter().collect::<Result<Vec<_>>>()?.concat();
        Ok(Load {
            rate: bodies.len() as f64 / since.elapsed().as_secs_f64(),
            p50: quantile(&mut samples, 0.5),
            p99: quantile(&mut samples, 0.99),
        })
    };
    let on_own_runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run);
    std::thread::scope(|scope| scope.spawn(on_own_runtime).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
