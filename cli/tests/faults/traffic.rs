//! The writers, watchers and checkers, which record all that they see.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gacl_client::{Admin, Client, Entity, Error, Mutation, Policy, Replica, WriteOptions};
use gacl_engine::Change;
use gacl_proto::FromProto;
use gacl_proto::v1::watch_service_client::WatchServiceClient;
use gacl_proto::v1::{Position, WatchEvent, WatchRequest};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{MissedTickBehavior, interval, timeout};

use crate::cluster::{Cluster, MAX_STALENESS};
use crate::history::{Event, History, Observation, Outcome, digest};
use crate::support::naive::Answer;
use crate::support::random_edits::{ACTIONS, Edits, OBJECTS};
use crate::support::waiting::{soon, until};
use crate::validator::{BULK, BULK_RECORDS, MARK};

const WRITERS: usize = 4;

#[derive(Clone, Copy, Default)]
struct Progress {
    acknowledgements: usize,
    revision: u64,
    is_over: bool,
}

#[derive(Clone, Default)]
struct Recorder {
    history: Arc<Mutex<History>>,
    progress: watch::Sender<Progress>,
}

pub struct Traffic {
    recorder: Recorder,
    admin: Admin,
    start: Position,
    replicas: Vec<Replica>,
    writers: JoinSet<()>,
    readers: JoinSet<()>,
}

impl Traffic {
    pub async fn start(cluster: &Cluster, seed: u64) -> Self {
        let (recorder, servers) = (Recorder::default(), cluster.servers.len());
        let mut empty = Vec::new();
        follow(&cluster.servers[0].url, None, |event| (empty.push(event), false).1).await;
        let admin = Admin::new(cluster.client_config(0, cluster.writable)).unwrap();
        recorder.write(&admin, "start".into(), Edits::new(seed).start()).await;
        let start = Position { revision: 0, tag: empty[0].tag };
        let mut traffic = Self {
            recorder: recorder.clone(),
            admin,
            start,
            replicas: Vec::new(),
            writers: JoinSet::new(),
            readers: JoinSet::new(),
        };
        for writer in 0..WRITERS {
            let admin = Admin::new(cluster.client_config(writer, cluster.writable)).unwrap();
            traffic.writers.spawn(recorder.clone().keep_writing(admin, writer, seed));
        }
        for server in 0..servers {
            let config = cluster.client_config(server, servers);
            traffic.replicas.push(
                Replica::connect(config.clone().connect_timeout(Duration::from_secs(20))).await.unwrap(),
            );
            recorder.history.lock().unwrap().streams.push(Vec::new());
            traffic.readers.spawn(recorder.clone().keep_watching(config.endpoints().to_vec(), server));
            traffic.readers.spawn(recorder.clone().keep_checking(
                Client::new(config).unwrap(),
                traffic.replicas[server].clone(),
                seed + server as u64,
            ));
        }
        traffic
    }

    pub async fn acknowledgements(&self, more: usize) {
        let wanted = self.recorder.progress.borrow().acknowledgements + more;
        soon(self.recorder.progress.subscribe().wait_for(|progress| progress.acknowledgements >= wanted))
            .await
            .unwrap();
    }

    /// Starts a write of several messages, which returns how long it took.
    pub fn large_write(&self) -> JoinHandle<Duration> {
        let (recorder, admin, since) = (self.recorder.clone(), self.admin.clone(), Instant::now());
        let id = format!("large-{}", fastrand::u64(..));
        let label = format!("{id:300}");
        let mutations = (0..BULK_RECORDS)
            .map(|index| Entity::subject(format!("{BULK}:{index}")).label(&label).into())
            .collect();
        tokio::spawn(async move {
            recorder.write(&admin, id, mutations).await;
            since.elapsed()
        })
    }

    pub async fn finish(mut self, cluster: &Cluster) -> History {
        self.recorder.progress.send_modify(|progress| progress.is_over = true);
        soon(self.writers.join_all()).await;
        // A write that changes nothing queues behind any whose fate is open.
        let last = until(async || self.admin.write([]).await.ok()).await.revision;
        let mut final_states = Vec::new();
        let state = |policy: Policy| policy.records().fold(0, |all, record| all ^ digest(&record));
        for (index, (server, replica)) in cluster.servers.iter().zip(&self.replicas).enumerate() {
            let client = Client::new(&server.url).unwrap().at_least(last);
            final_states.push((
                format!("server {index}"),
                state(until(async || client.export(None).await.ok()).await),
            ));
            soon(replica.wait_for(last)).await.unwrap();
            final_states.push((format!("replica {index}"), state(replica.policy().unwrap())));
        }
        let has_all = |stream: &Vec<Event>| stream.last().is_some_and(|event| event.revision >= last);
        until(async || self.recorder.history.lock().unwrap().streams.iter().all(has_all).then_some(())).await;
        self.readers.abort_all();
        while let Some(ended) = self.readers.join_next().await {
            assert!(ended.unwrap_err().is_cancelled());
        }
        let mut log = Vec::new();
        follow(&cluster.servers[0].url, Some(self.start), |event| (event.revision < last, log.push(event)).0)
            .await;
        History { log, final_states, ..self.recorder.history.lock().unwrap().clone() }
    }
}

impl Recorder {
    /// Puts a mark before and after the mutations, by which the validator finds the write in the log.
    async fn write(&self, admin: &Admin, id: String, mutations: Vec<Mutation>) {
        let mark = |end: &str| Mutation::from(Entity::subject(format!("{MARK}:{id}.{end}")));
        let mutations: Vec<Mutation> =
            [mark("first")].into_iter().chain(mutations).chain([mark("last")]).collect();
        let options = WriteOptions::default().request_id(&id).skip_conflicts(true);
        let mut outcome = Outcome::Refused;
        // Half of the unknown outcomes are tried once more, which must not make the write twice.
        for _ in 0..1 + id.len() % 2 {
            match admin.write_with(mutations.clone(), options.clone()).await {
                Ok(result) => outcome = Outcome::Acknowledged(result.revision),
                Err(Error::OutcomeUnknown { .. }) => outcome = Outcome::Unknown,
                Err(Error::Rejected(_) | Error::Unavailable(_)) => {}
                Err(error) => panic!("{error}"),
            }
            if outcome != Outcome::Unknown {
                break;
            }
        }
        self.history.lock().unwrap().writes.insert(id, outcome);
        if let Outcome::Acknowledged(revision) = outcome {
            self.history.lock().unwrap().acknowledged.push((Instant::now(), revision));
            self.progress.send_modify(|progress| {
                (progress.acknowledgements, progress.revision) =
                    (progress.acknowledgements + 1, progress.revision.max(revision))
            });
        }
    }

    async fn keep_writing(self, admin: Admin, writer: usize, seed: u64) {
        let (mut edits, mut pace) = (Edits::new(seed * 30 + 3 * writer as u64 + 2), pace(5));
        for number in (0..).take_while(|_| !self.progress.borrow().is_over) {
            let id = format!("w{writer}-{number}{}", if number % 2 == 0 { "" } else { "x" });
            self.write(&admin, id, vec![edits.mutation()]).await;
            pace.tick().await;
        }
    }

    /// Speaks the protocol itself, since a replica would refuse a faulty stream and hide the fault.
    async fn keep_watching(self, endpoints: Vec<String>, stream: usize) {
        let mut pace = pace(50);
        for endpoint in endpoints.iter().cycle() {
            let after = self.history.lock().unwrap().streams[stream]
                .last()
                .map(|event| Position { revision: event.revision, tag: event.tag });
            follow(endpoint, after, |event| {
                (self.history.lock().unwrap().streams[stream].push(event), true).1
            })
            .await;
            pace.tick().await;
        }
    }

    async fn keep_checking(self, client: Client, replica: Replica, seed: u64) {
        let (mut edits, mut pace) = (Edits::new(seed), pace(5));
        loop {
            let (check, at_least) = (
                [edits.pick(&OBJECTS), edits.pick(&ACTIONS), edits.pick(&OBJECTS)],
                self.progress.borrow().revision,
            );
            let asked = (check[0], check[1], check[2]);
            let bound = Instant::now() - MAX_STALENESS;
            let (unwaited, remote) =
                (client.check(asked).await, client.at_least(at_least).check(asked).await);
            let (claimed, at_once) = (Instant::now() - replica.staleness(), replica.check(asked));
            let waited = timeout(Duration::from_millis(200), replica.wait_for(at_least))
                .await
                .ok()
                .and_then(|waited| waited.and_then(|()| replica.check(asked)).ok());
            for (decision, at_least, current_at) in [
                (unwaited.ok(), 0, bound),
                (remote.ok(), at_least, bound),
                (at_once.ok(), 0, claimed),
                (waited, at_least, claimed),
            ] {
                let Some(decision) = decision else { continue };
                let answer = Answer {
                    allowed: decision.allowed,
                    rule: decision.rule.map(|rule| rule.to_string()),
                    conflict: decision.conflict,
                };
                self.history.lock().unwrap().answers.push(Observation {
                    check,
                    at_least,
                    current_at,
                    revision: decision.revision,
                    answer,
                });
            }
            pace.tick().await;
        }
    }
}

/// Bounds a loop's rate while its calls fail at once.
fn pace(millis: u64) -> tokio::time::Interval {
    let mut pace = interval(Duration::from_millis(millis));
    pace.set_missed_tick_behavior(MissedTickBehavior::Delay);
    pace
}

/// Passes on whole events until the stream breaks or goes silent, or `on_event` returns false.
async fn follow(
    endpoint: &str,
    after: Option<Position>,
    mut on_event: impl FnMut(Event) -> bool,
) -> Option<()> {
    let silence = Duration::from_secs(if endpoint.starts_with("unix:") { 60 } else { 3 });
    let mut service = WatchServiceClient::connect(endpoint.to_owned()).await.ok()?;
    let request = WatchRequest { after, heartbeat_millis: 200, ..Default::default() };
    let (mut stream, mut changes) =
        (timeout(silence, service.watch(request)).await.ok()?.ok()?.into_inner(), Vec::new());
    loop {
        let message = timeout(silence, stream.message()).await.ok()?.ok()??;
        let (kind, Position { revision, tag }) = (message.event(), message.position.unwrap());
        changes.extend(Vec::<Change>::from_proto(message.changes).unwrap());
        if message.is_last && kind != WatchEvent::Heartbeat {
            let mut event = Event {
                is_snapshot: kind == WatchEvent::Snapshot,
                revision,
                tag,
                changes: std::mem::take(&mut changes),
                digest: 0,
            };
            if event.is_snapshot {
                let digests = event
                    .changes
                    .drain(..)
                    .map(|change| if let Change::Put(record) = change { digest(&record) } else { 1 });
                event.digest = digests.fold(0, |all, one| all ^ one);
            }
            on_event(event).then_some(())?;
        }
    }
}
