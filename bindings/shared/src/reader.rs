//! A replica, which each process connects for itself.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use gacl_client::engine::PolicyFile;
use gacl_client::{Check, Config, Decision, Replica};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::failure::guarded;
use crate::process::{PerProcess, runtime};
use crate::requests::{Extras, Request};
use crate::{Failure, Job, options};

const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "a process has few")]
enum Source {
    Server(Config),
    Policy(Arc<[u8]>),
}

impl Source {
    async fn open(self) -> Result<Replica, Failure> {
        match self {
            Self::Server(config) => Ok(Replica::connect(config).await?),
            Self::Policy(bytes) => tokio::task::spawn_blocking(move || {
                Ok(Replica::from_policy(PolicyFile::parse(bytes)?.policy()?))
            })
            .await
            .map_err(|_| Failure::bug())?,
        }
    }
}

struct Life {
    replica: Arc<OnceLock<Replica>>,
    /// How the last attempt to connect went. It closes with the replica.
    attempt: watch::Receiver<Option<Result<(), Failure>>>,
    _task: JoinSet<()>,
}

impl Life {
    fn start(source: Source) -> Result<Self, Failure> {
        let replica = Arc::new(OnceLock::new());
        let (report, attempt) = watch::channel(None);
        let mut task = JoinSet::new();
        let slot = replica.clone();
        let keep_trying = async move {
            while slot.get().is_none() {
                report.send_replace(Some(source.clone().open().await.map(|replica| drop(slot.set(replica)))));
                tokio::time::sleep(RETRY).await;
            }
            std::future::pending().await
        };
        task.spawn_on(keep_trying, &runtime()?);
        Ok(Self { replica, attempt, _task: task })
    }

    #[inline]
    fn replica(&self) -> Result<&Replica, Failure> {
        self.replica.get().ok_or_else(|| match &*self.attempt.borrow() {
            Some(Err(failure)) => Failure::new(
                "Stale",
                format_args!(
                    "the replica has not reconnected since its process was forked: {}",
                    failure.message
                ),
            ),
            _ => Failure::new("Connecting", "the replica is connecting"),
        })
    }
}

/// A replica. It starts to connect with its first call, which should be the request `ready`.
pub struct Reader {
    source: Source,
    life: PerProcess<Life>,
}

impl Reader {
    /// Of a server, by options in JSON.
    pub fn of_server(options: &str) -> Result<Self, Failure> {
        Ok(Self { source: Source::Server(options::config(options)?), life: PerProcess::new() })
    }

    /// Of a policy file's content.
    pub fn of_policy(bytes: &[u8]) -> Self {
        Self { source: Source::Policy(bytes.into()), life: PerProcess::new() }
    }

    #[inline]
    fn with<T>(&self, work: impl FnOnce(&Life) -> Result<T, Failure>) -> Result<T, Failure> {
        guarded(|| self.life.with(|| Life::start(self.source.clone()), work))
    }

    /// `extras` are facts in JSON, and for a policy file perhaps `now`.
    #[inline]
    pub fn check(
        &self,
        subject: Option<&str>,
        action: &str,
        resource: Option<&str>,
        extras: Option<&str>,
    ) -> Result<Decision, Failure> {
        self.with(|life| {
            let replica = life.replica()?;
            let check = Check::new(subject, action).on(resource);
            let Some(extras) = extras else { return Ok(replica.check(check)?) };
            let mut extras: Extras = serde_json::from_str(extras)?;
            match (extras.now.take(), &self.source) {
                (None, _) => Ok(replica.check(check.with(&extras.into_facts()?))?),
                (Some(now), Source::Policy(_)) => {
                    Ok(replica.policy()?.check_at(check.with(&extras.into_facts()?), now)?)
                }
                (Some(_), Source::Server(_)) => {
                    Err(Failure::new("Type", "`now` is only for a replica of a policy file"))
                }
            }
        })
    }

    /// Answers a request on this thread.
    pub fn ask(&self, request: &str) -> Result<String, Failure> {
        self.with(|life| serde_json::from_str::<Request>(request)?.answer(life.replica()?))
    }

    /// A request that waits, or that may take long. Closing the replica ends it.
    pub fn start(&self, request: &str) -> Result<Job, Failure> {
        let request: Request = serde_json::from_str(request)?;
        let (mut attempt, replica) = self.with(|life| {
            let replica =
                if matches!(request, Request::Ready) { None } else { Some(life.replica()?.clone()) };
            Ok((life.attempt.clone(), replica))
        })?;
        Ok(Box::pin(async move {
            let Some(replica) = replica else {
                let outcome =
                    attempt.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
                return outcome.unwrap_or_else(|| Err(Failure::closed())).map(|()| "null".to_owned());
            };
            tokio::select! {
                answer = request.answer_apart(replica) => answer,
                _ = attempt.wait_for(|_| false) => Err(Failure::closed()),
            }
        }))
    }

    /// Stops following. Later calls fail.
    pub fn close(&self) {
        self.life.close();
    }
}
