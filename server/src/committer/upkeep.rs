//! What a store needs besides writes: checkpoints, the removal of packs, and its migration.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use foldhash::HashSet;
use gacl_client::clock::Moment;

use super::{Context, Job, Pending, Task, Thread};
use crate::store::{Batch, Checkpoint, Head, StoreError};

/// A pack that nothing refers to may still be on its way to a commit, for this long.
const ORPHAN_AGE: Duration = Duration::from_secs(3600);
/// How long no server of the first release must have been seen, so that one can restart.
const ALONE: Duration = Duration::from_secs(60);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Upkeep {
    checkpointer: Option<JoinHandle<()>>,
    /// When the database was last asked for older servers, and when it last had one.
    older_servers: Option<(Moment, Moment)>,
}

fn task(
    realm: Option<String>,
    work: impl FnOnce(&mut Pending<'_>) + Send + 'static,
    done: Option<mpsc::Sender<bool>>,
) -> Task {
    Task {
        realm,
        arrived: Moment::now(),
        work: Box::new(move |pending| {
            let has_run = pending.map(work).is_ok();
            Box::new(move |committed| {
                done.into_iter().for_each(|done| _ = done.send(has_run && committed.is_ok()))
            })
        }),
    }
}

impl Thread {
    pub(super) fn tidy_up_at_start(&mut self) -> Result<(), StoreError> {
        if self.catalog.expired_tombstones(gacl_engine::Timestamp::now()).next().is_some() {
            self.next.push_back(Job::Run(task(None, |pending| pending.drop_expired_tombstones(), None)));
        }
        self.migrate_if_alone()?;
        let age = if self.context.store.is_shared() { ORPHAN_AGE } else { Duration::ZERO };
        sweep(&self.context, &self.live_packs(), age);
        Ok(())
    }

    fn live_packs(&self) -> HashSet<u64> {
        self.catalog.all().flat_map(Head::pack_ids).collect()
    }

    pub(super) fn migrate_if_alone(&mut self) -> Result<(), StoreError> {
        let (now, known) = (Moment::now(), self.upkeep.older_servers);
        if !self.catalog.is_format_1() || known.is_some_and(|(asked_at, _)| now - asked_at < ALONE / 60) {
            return Ok(());
        }
        let seen_at = if self.context.store.has_older_servers()? {
            Some(now)
        } else {
            known.map(|(_, seen_at)| seen_at)
        };
        if seen_at.is_none_or(|seen_at| now - seen_at > ALONE) && self.parked.is_empty() {
            return self.run_batch(task(None, |pending| pending.migrate(), None), None);
        }
        if known.is_none() {
            tracing::warn!(
                "servers of the first release share the database, so it keeps format 1, which cannot prove what it holds"
            );
        }
        self.upkeep.older_servers = Some((now, seen_at.unwrap_or(now)));
        Ok(())
    }

    /// Takes in a batch that is committed.
    pub(super) fn follow(&mut self, Batch { erased, written, seal, .. }: Batch) {
        let replaced = erased.into_iter().chain(written.iter().map(|write| write.head.id));
        let old: Vec<Head> = replaced.filter_map(|id| self.catalog.remove(id)).collect();
        let kept: HashSet<u64> = written.iter().flat_map(|write| write.head.pack_ids()).collect();
        let dropped: Vec<u64> = old.iter().flat_map(Head::pack_ids).filter(|id| !kept.contains(id)).collect();
        if !dropped.is_empty() {
            let store = self.context.store.clone();
            // One that stays behind is swept up later.
            std::thread::spawn(move || store.drop_packs(&dropped).is_ok());
        }
        self.catalog.seal = seal;
        self.is_format_1.store(seal.is_none(), Ordering::Release);
        let ids: Vec<u64> = written.iter().map(|write| write.head.id).collect();
        written.into_iter().for_each(|write| self.catalog.insert(write.head));
        ids.into_iter().filter(|_| seal.is_some()).for_each(|id| self.checkpoint_if_due(id));
    }

    /// One at a time, from the published policy, which writes leave as it is.
    fn checkpoint_if_due(&mut self, id: u64) {
        let Some((head, realm)) =
            self.catalog.by_id(id).and_then(|head| Some((head, self.context.realms.get(&head.name)?)))
        else {
            return;
        };
        let (state, slack) = (realm.state.load_full(), self.context.retention.revisions.min(10_000) * 2);
        if !head.needs_checkpoint(&state.policy, slack)
            || self.upkeep.checkpointer.as_ref().is_some_and(|it| !it.is_finished())
        {
            return;
        }
        let (context, jobs, weight, live) =
            (self.context.clone(), self.jobs.clone(), head.weight, self.live_packs());
        self.upkeep.checkpointer = Some(std::thread::spawn(move || {
            sweep(&context, &live, ORPHAN_AGE);
            match Checkpoint::write(&*context.store, &state.policy, state.tag, weight) {
                Ok(checkpoint) => {
                    let (name, (done, is_done)) = (realm.name.clone(), mpsc::channel());
                    let revision = checkpoint.revision;
                    let _ = jobs.send(Job::Run(task(
                        Some(name.clone()),
                        move |pending| pending.set_checkpoint(&realm, checkpoint),
                        Some(done),
                    )));
                    if is_done.recv() == Ok(true) {
                        tracing::debug!(realm = name, revision, "made a checkpoint");
                    }
                }
                Err(error) => {
                    tracing::warn!(
                        realm = realm.name,
                        error = error.to_string(),
                        "cannot write a checkpoint"
                    );
                    drop((context, state, realm));
                    std::thread::sleep(PAUSE_AFTER_FAILURE);
                }
            }
        }));
    }
}

/// Removes the packs that a kill or a refused write left behind.
fn sweep(context: &Arc<Context>, live: &HashSet<u64>, age: Duration) {
    let swept = context.store.packs_older_than(age).and_then(|mut packs| {
        packs.retain(|id| !live.contains(id));
        context.store.drop_packs(&packs)
    });
    if let Err(error) = swept {
        tracing::warn!(error = error.to_string(), "cannot remove unused packs");
    }
}
