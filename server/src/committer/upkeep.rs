//! What a store needs besides writes: checkpoints, and the removal of packs and tombstones.

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use foldhash::HashSet;
use gacl_proto::clock::Moment;

use super::job::{Job, Queue, Task, Work};
use super::{Context, Pending};
use crate::realm::{Realm, State};
use crate::store::{Batch, Catalog, Checkpoint, Head, StoreError};

/// A pack that nothing refers to may still be on its way to a commit, for this long.
const ORPHAN_AGE: Duration = Duration::from_secs(3600);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);

pub(super) struct Upkeep {
    context: Arc<Context>,
    queue: Queue,
    /// One checkpoint is made at a time.
    checkpointer: Option<JoinHandle<()>>,
}

impl Upkeep {
    pub(super) fn start(context: Arc<Context>, queue: Queue, catalog: &Catalog) -> Self {
        if catalog.expired_tombstones(gacl_engine::Timestamp::now()).next().is_some() {
            submit(&queue, None, |pending| pending.drop_expired_tombstones());
        }
        // Nobody else writes to a folder, so no pack there can be on its way.
        let age = if context.store.is_shared() { ORPHAN_AGE } else { Duration::ZERO };
        remove_orphans(&context, &live_packs(catalog), age);
        Self { context, queue, checkpointer: None }
    }

    /// Brings the catalog up to a batch that is committed, and does what has become due by it.
    pub(super) fn after_commit(&mut self, catalog: &mut Catalog, batch: Batch) {
        let written: Vec<u64> = batch.written.iter().map(|write| write.head.id).collect();
        let unused_packs = catalog.apply(batch);
        if !unused_packs.is_empty() {
            let store = self.context.store.clone();
            // One that stays behind is removed later, as an orphan.
            std::thread::spawn(move || store.drop_packs(&unused_packs).is_ok());
        }
        for id in written {
            self.checkpoint_if_due(catalog, id);
        }
    }

    /// A checkpoint is made from the published policy, which later writes leave as it is.
    fn checkpoint_if_due(&mut self, catalog: &Catalog, id: u64) {
        let Some(head) = catalog.by_id(id) else { return };
        let Some(realm) = self.context.realms.get(&head.name) else { return };
        let state = realm.state.load_full();
        let slack = self.context.retention.revisions.min(10_000) * 2;
        let is_under_way = self.checkpointer.as_ref().is_some_and(|thread| !thread.is_finished());
        if is_under_way || !head.needs_checkpoint(&state.policy, slack) {
            return;
        }
        let context = self.context.clone();
        let queue = self.queue.clone();
        let weight = head.weight;
        let live = live_packs(catalog);
        self.checkpointer = Some(std::thread::spawn(move || {
            remove_orphans(&context, &live, ORPHAN_AGE);
            let name = realm.name.clone();
            // It lets go of the store and the policy before any pause.
            if let Err(error) = make_checkpoint(context, &queue, realm, state, weight) {
                tracing::warn!(realm = name, error = error.to_string(), "cannot write a checkpoint");
                std::thread::sleep(PAUSE_AFTER_FAILURE);
            }
        }));
    }
}

fn make_checkpoint(
    context: Arc<Context>,
    queue: &Queue,
    realm: Arc<Realm>,
    state: Arc<State>,
    weight: u64,
) -> Result<(), StoreError> {
    let checkpoint = Checkpoint::write(&*context.store, &state.policy, state.tag, weight)?;
    let name = realm.name.clone();
    let is_committed =
        submit(queue, Some(name.clone()), move |pending| pending.set_checkpoint(&realm, checkpoint));
    if is_committed.recv() == Ok(true) {
        tracing::debug!(realm = name, revision = state.policy.revision(), "made a checkpoint");
    }
    Ok(())
}

/// Queues work of the server's own. The receiver is told whether it was committed.
fn submit(
    queue: &Queue,
    realm: Option<String>,
    work: impl FnOnce(&mut Pending<'_>) + Send + 'static,
) -> mpsc::Receiver<bool> {
    let (done, is_committed) = mpsc::channel();
    let work: Work = Box::new(move |pending| {
        let has_run = pending.map(work).is_ok();
        Box::new(move |committed| _ = done.send(has_run && committed.is_ok()))
    });
    let _ = queue.send(Job::Run(Task { realm, arrived: Moment::now(), work }));
    is_committed
}

fn live_packs(catalog: &Catalog) -> HashSet<u64> {
    catalog.all().flat_map(Head::pack_ids).collect()
}

/// Removes the packs that a kill or a refused write left behind.
fn remove_orphans(context: &Context, live: &HashSet<u64>, age: Duration) {
    let removed = context.store.packs_older_than(age).and_then(|mut packs| {
        packs.retain(|id| !live.contains(id));
        context.store.drop_packs(&packs)
    });
    if let Err(error) = removed {
        tracing::warn!(error = error.to_string(), "cannot remove unused packs");
    }
}
