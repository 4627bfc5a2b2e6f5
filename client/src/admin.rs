//! Writes.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use gacl_engine::{Document, Mutation, WriteOptions, WriteResult};
use gacl_proto::v1::admin_service_client::AdminServiceClient;
use gacl_proto::{IntoProto, in_parts, v1};
use tonic::{Response, Status};

use crate::client::receive;
use crate::connection::{REPLY_BYTES, Transport};
use crate::error::may_have_landed;
use crate::{Client, Config, Error};

/// Changes a realm's policy, and manages realms. It is also a [`Client`], for reads.
///
/// Every write is atomic, and durable once it returns. Each gets a request id, so that trying it
/// on the next endpoint cannot make it twice.
///
/// ```no_run
/// use gacl_client::{Admin, Entity, Rule};
///
/// # async fn example() -> Result<(), gacl_client::Error> {
/// let admin = Admin::new("http://127.0.0.1:7420")?;
/// let ban = Rule::deny("no-guns", ["Rooms:Guns"], ["Humans:Lando"]);
/// let written = admin.write([Entity::subject("Humans:Leia").in_groups(["Crew"]).into(), ban.into()]).await?;
/// assert!(!admin.at_least(written.revision).check(("Humans:Lando", "Rooms:Guns")).await?.allowed);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Admin(Client);

impl std::ops::Deref for Admin {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.0
    }
}

impl Admin {
    /// A client that connects when it is first used. Call this inside a tokio runtime.
    pub fn new(config: impl Into<Config>) -> Result<Self, Error> {
        Client::new(config).map(Self)
    }

    /// Applies mutations in order, all or none.
    pub async fn write(&self, mutations: impl IntoIterator<Item = Mutation>) -> Result<WriteResult, Error> {
        self.write_with(mutations, WriteOptions::default()).await
    }

    /// As [`write`](Self::write), with options.
    pub async fn write_with(
        &self,
        mutations: impl IntoIterator<Item = Mutation>,
        options: WriteOptions,
    ) -> Result<WriteResult, Error> {
        let mut level = 1;
        let mutations = mutations
            .into_iter()
            .inspect(|it| level = level.max(it.feature_level()))
            .map(IntoProto::<v1::Mutation>::into_proto);
        let content = Content::Mutations(in_parts(mutations).collect());
        self.send(content, level, options).await
    }

    /// Makes the realm hold what a document says, as one write.
    pub async fn apply(&self, mut document: Document, options: WriteOptions) -> Result<WriteResult, Error> {
        let level = document.feature_level();
        let records = std::mem::take(&mut document.records).into_iter();
        let parts = in_parts(records.map(IntoProto::<v1::Record>::into_proto)).collect();
        let head =
            v1::ApplyRequest { settings: document.settings.clone().into_proto(), ..document.into_proto() };
        self.send(Content::Document(head.into(), parts), level, options).await
    }

    /// Restores an earlier revision's policy as a new revision.
    pub async fn rollback(&self, revision: u64, options: WriteOptions) -> Result<WriteResult, Error> {
        self.send(Content::Rollback(revision), 1, options).await
    }

    /// A server below the content's feature level refuses it.
    async fn send(
        &self,
        content: Content,
        feature_level: u32,
        mut options: WriteOptions,
    ) -> Result<WriteResult, Error> {
        if options.request_id.is_empty() {
            options.request_id = unique_id();
        }
        let is_in_doubt = &AtomicBool::new(false);
        let attempt = |transport| {
            let reply = content.clone().send(
                transport,
                self.connection.config(),
                Some(v1::WriteOptions { feature_level, ..options.clone().into_proto() }),
            );
            async move {
                let note_doubt =
                    |status: &Status| _ = is_in_doubt.fetch_or(may_have_landed(status), Ordering::Relaxed);
                reply.await.map(Response::new).inspect_err(note_doubt)
            }
        };
        match self.connection.call(attempt).await {
            // The write is made, so advice that only a newer client can read is no reason to fail.
            Ok(result) => receive(result.clone()).or_else(|_| {
                receive(result.map(|result| v1::WriteResult {
                    conflicts: None,
                    deleted: Vec::new(),
                    ..result
                }))
            }),
            Err(error) if is_in_doubt.load(Ordering::Relaxed) && !options.dry_run => {
                Err(Error::OutcomeUnknown { request_id: options.request_id, cause: error.to_string() })
            }
            Err(error) => Err(error),
        }
    }
}

/// Each part with whether it is the last.
type Parts<T> = Arc<[(Vec<T>, bool)]>;

/// A write, ready to be sent to one endpoint after another.
#[derive(Clone)]
enum Content {
    Mutations(Parts<v1::Mutation>),
    Document(Arc<v1::ApplyRequest>, Parts<v1::Record>),
    Rollback(u64),
}

impl Content {
    async fn send(
        self,
        transport: Transport,
        config: &Config,
        options: Option<v1::WriteOptions>,
    ) -> Result<Option<v1::WriteResult>, Status> {
        let realm = config.realm.clone();
        let mut service = AdminServiceClient::new(transport).max_decoding_message_size(REPLY_BYTES);
        Ok(match self {
            Self::Mutations(parts) if parts.len() == 1 => {
                service
                    .write(v1::WriteRequest { realm, options, mutations: parts[0].0.clone() })
                    .await?
                    .into_inner()
                    .result
            }
            Self::Mutations(parts) => {
                let head = v1::StreamWriteRequest { realm, options, ..Default::default() };
                let requests = stream_of(
                    parts,
                    config,
                    |part| part.0.len(),
                    move |(mutations, is_last)| v1::StreamWriteRequest { mutations, is_last, ..head.clone() },
                );
                service.stream_write(requests).await?.into_inner().result
            }
            Self::Document(head, parts) => {
                let head = v1::ApplyRequest { realm, options, ..Arc::unwrap_or_clone(head) };
                let requests = stream_of(
                    parts,
                    config,
                    |part| part.0.len(),
                    move |(records, is_last)| v1::ApplyRequest { records, is_last, ..head.clone() },
                );
                service.apply(requests).await?.into_inner().result
            }
            Self::Rollback(revision) => {
                service
                    .rollback(v1::RollbackRequest { realm, options, revision: Some(revision) })
                    .await?
                    .into_inner()
                    .result
            }
        })
    }
}

/// Keyed from the operating system's randomness, so that processes started together differ.
fn unique_id() -> String {
    use std::hash::{BuildHasher, RandomState};
    format!("{:016x}{:016x}", RandomState::new().hash_one(0), RandomState::new().hash_one(1))
}

/// Copies each part only as it is sent, since a failover needs them again.
pub(crate) fn stream_of<T: Clone + Send + Sync + 'static, R>(
    parts: Arc<[T]>,
    config: &Config,
    records: fn(&T) -> usize,
    request: impl Fn(T) -> R + Send + 'static,
) -> Requests<R> {
    let progress = config.progress.clone();
    let total = parts.iter().map(records).sum::<usize>();
    let mut done = 0;
    Requests(Box::new((0..parts.len()).map(move |index| {
        done += records(&parts[index]);
        progress(done as u64, Some(total as u64));
        request(parts[index].clone())
    })))
}

/// A named type, because a future that holds a bare `dyn Stream` is not provably `Send`.
pub(crate) struct Requests<R>(Box<dyn Iterator<Item = R> + Send>);

impl<R> tokio_stream::Stream for Requests<R> {
    type Item = R;

    fn poll_next(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<R>> {
        Poll::Ready(self.0.next())
    }
}
