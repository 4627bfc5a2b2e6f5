//! Accepting connections over TCP or a Unix socket, with or without TLS, for gRPC and HTTP alike.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_util::sync::WaitForCancellationFutureOwned;
use tokio_util::task::AbortOnDropHandle;

use crate::connection::limiter::{Limiter, Slot, SlotGuard};
use crate::connection::tls::Acceptor;

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

#[derive(Clone)]
pub(crate) struct Peer {
    /// For display.
    pub(crate) address: Arc<str>,
    pub(crate) slot: Arc<Slot>,
}

/// It fails once it has lost its slot.
pub(crate) struct Connection {
    io: Box<dyn Io>,
    peer: Peer,
    lost: Pin<Box<WaitForCancellationFutureOwned>>,
    _guard: SlotGuard,
}

impl Connection {
    fn new(io: Box<dyn Io>, address: Arc<str>, guard: SlotGuard) -> Self {
        let slot = guard.slot.clone();
        Self {
            io,
            lost: Box::pin(slot.lost.clone().cancelled_owned()),
            peer: Peer { address, slot },
            _guard: guard,
        }
    }

    fn poll<T>(
        &mut self,
        context: &mut Context<'_>,
        poll: impl FnOnce(Pin<&mut Box<dyn Io>>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if self.lost.as_mut().poll(context).is_ready() {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        poll(Pin::new(&mut self.io), context)
    }
}

enum Socket {
    Tcp(TcpListener),
    #[cfg(unix)]
    Unix(tokio::net::UnixListener),
}

/// Bound, and not yet accepting.
pub(crate) struct Bound {
    socket: Socket,
    tls: Option<Acceptor>,
    pub(crate) url: String,
    /// Whether only this machine can reach it.
    pub(crate) is_local: bool,
}

impl Bound {
    pub(crate) async fn new(address: &str, tls: Option<Acceptor>) -> io::Result<Self> {
        #[cfg(unix)]
        if let Some(path) = address.strip_prefix("unix:") {
            if tls.is_some() {
                return Err(io::Error::other(
                    "TLS needs a TCP address; guard a Unix socket by its folder's permissions",
                ));
            }
            return Ok(Self {
                socket: Socket::Unix(bind_unix(path.trim_start_matches("//"))?),
                tls,
                url: address.to_owned(),
                is_local: true,
            });
        }
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let url = format!("{}://{address}", if tls.is_some() { "https" } else { "http" });
        Ok(Self {
            socket: Socket::Tcp(listener),
            tls,
            url,
            is_local: address.ip().to_canonical().is_loopback(),
        })
    }

    pub(crate) fn listen(self, limiter: Arc<Limiter>) -> Listener {
        let (accepted, connections) = mpsc::channel(64);
        Listener {
            connections,
            _acceptor: AbortOnDropHandle::new(tokio::spawn(self.accept_into(accepted, limiter))),
        }
    }

    async fn accept_into(self, accepted: mpsc::Sender<Connection>, limiter: Arc<Limiter>) {
        loop {
            match (self.socket.accept().await, &self.tls) {
                (Ok((io, address)), None) => {
                    drop(accepted.send(Connection::new(io, address, limiter.take().await)).await);
                }
                (Ok((io, address)), Some(tls)) => {
                    let guard = limiter.take().await;
                    let handshake = tls.current().accept(io);
                    let accepted = accepted.clone();
                    tokio::spawn(async move {
                        match guard
                            .slot
                            .lost
                            .run_until_cancelled(handshake)
                            .await
                            .unwrap_or(Err(io::ErrorKind::TimedOut.into()))
                        {
                            Ok(io) => {
                                drop(accepted.send(Connection::new(Box::new(io), address, guard)).await);
                            }
                            Err(error) => tracing::debug!(?address, %error, "a TLS handshake failed"),
                        }
                    });
                }
                // Such as being out of file descriptors, which passes as connections close.
                (Err(error), _) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
            }
        }
    }
}

/// Takes over a socket file that a dead server left behind.
#[cfg(unix)]
fn bind_unix(path: &str) -> io::Result<tokio::net::UnixListener> {
    use std::os::unix::fs::FileTypeExt;
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket
        && std::os::unix::net::UnixStream::connect(path)
            .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    {
        std::fs::remove_file(path)?;
    }
    tokio::net::UnixListener::bind(path)
}

impl Socket {
    async fn accept(&self) -> io::Result<(Box<dyn Io>, Arc<str>)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                let _ = stream.set_nodelay(true);
                Ok((Box::new(stream), peer.to_string().into()))
            }
            #[cfg(unix)]
            Self::Unix(listener) => Ok((Box::new(listener.accept().await?.0), "unix socket".into())),
        }
    }
}

pub(crate) struct Listener {
    connections: mpsc::Receiver<Connection>,
    _acceptor: AbortOnDropHandle<()>,
}

impl tokio_stream::Stream for Listener {
    type Item = io::Result<Connection>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.connections.poll_recv(context).map(|connection| connection.map(Ok))
    }
}

impl axum::serve::Listener for Listener {
    type Io = Connection;
    type Addr = ();

    async fn accept(&mut self) -> (Connection, ()) {
        match self.connections.recv().await {
            Some(connection) => (connection, ()),
            None => std::future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<()> {
        Ok(())
    }
}

impl axum::extract::connect_info::Connected<axum::serve::IncomingStream<'_, Listener>> for Peer {
    fn connect_info(stream: axum::serve::IncomingStream<'_, Listener>) -> Self {
        stream.io().peer.clone()
    }
}

impl tonic::transport::server::Connected for Connection {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.poll(context, |io, context| io.poll_read(context, buffer))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll(context, |io, context| io.poll_write(context, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(context, AsyncWrite::poll_flush)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(context, AsyncWrite::poll_shutdown)
    }
}
