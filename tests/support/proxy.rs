//! A link between a client and a server, on loopback, that can be cut or fall silent.

use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, UnixStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

#[derive(Clone, Default)]
struct Link {
    /// Connections made before the last cut are closed; those before the last silence pass nothing.
    cuts: u64,
    silences: u64,
    is_down: bool,
    /// The next connection to send this many bytes to its client is cut there.
    fuse: Option<usize>,
}

pub struct Proxy {
    pub url: String,
    link: Arc<watch::Sender<Link>>,
    _tasks: JoinSet<()>,
}

impl Proxy {
    /// `target` is a `unix:` URL, which stays the same when its server restarts.
    pub async fn start(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, path) = (
            format!("http://{}", listener.local_addr().unwrap()),
            target.trim_start_matches("unix:").to_owned(),
        );
        let (link, mut tasks) = (Arc::new(watch::Sender::new(Link::default())), JoinSet::new());
        let shared = link.clone();
        tasks.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((mut client, _)) = listener.accept().await {
                let (link, born) = (shared.clone(), shared.borrow().clone());
                let (Ok(mut server), false) = (UnixStream::connect(&path).await, born.is_down) else {
                    continue;
                };
                client.set_nodelay(true).unwrap();
                while connections.try_join_next().is_some() {}
                connections.spawn(async move {
                    let ((from_client, to_client), (from_server, to_server)) =
                        (client.split(), server.split());
                    let mut changes = link.subscribe();
                    tokio::select! {
                        _ = changes.wait_for(|link| link.cuts > born.cuts) => {}
                        _ = pass(from_client, to_server, &link, &born, false) => {}
                        _ = pass(from_server, to_client, &link, &born, true) => {}
                    }
                });
            }
        });
        Self { url, link, _tasks: tasks }
    }

    pub fn cut(&self) {
        self.link.send_modify(|link| link.cuts += 1);
    }

    pub fn silence(&self) {
        self.link.send_modify(|link| link.silences += 1);
    }

    pub fn set_down(&self, is_down: bool) {
        self.link.send_modify(|link| (link.is_down, link.cuts) = (is_down, link.cuts + u64::from(is_down)));
    }

    pub fn cut_after(&self, bytes: usize) {
        self.link.send_modify(|link| link.fuse = Some(bytes));
    }

    pub fn has_fuse(&self) -> bool {
        self.link.borrow().fuse.is_some()
    }
}

async fn pass(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    link: &watch::Sender<Link>,
    born: &Link,
    is_reply: bool,
) -> Option<()> {
    let mut buffer = vec![0; 1 << 14];
    loop {
        let len = from.read(&mut buffer).await.unwrap_or(0);
        if link.borrow().silences > born.silences {
            std::future::pending::<()>().await;
        }
        let mut is_blown = false;
        link.send_if_modified(|link| {
            if let Some(left) = link.fuse.filter(|_| is_reply) {
                link.fuse = left.checked_sub(len);
                is_blown = link.fuse.is_none();
            }
            false
        });
        (len > 0 && !is_blown).then_some(())?;
        to.write_all(&buffer[..len]).await.ok()?;
    }
}
