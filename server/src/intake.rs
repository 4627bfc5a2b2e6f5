//! The one way in for every write. A small one is evaluated on the committer's thread, in a batch with
//! others. One that may take long has its realm to itself, and is prepared on another thread.

use std::sync::Arc;

use gacl_client::clock::Moment;
use gacl_engine::{
    Cascade, Document, Effort, Error, Key, Mutation, Policy, WriteOptions, WriteResult, Written,
};
use gacl_proto::to_status;
use tonic::Status;

use crate::app::App;
use crate::auth::Caller;
use crate::committer::{Committer, HOLD_INTERVAL, Pending, Prepared, Stamp};
use crate::realm::realm_name;
use crate::realm::{Realm, State};
use crate::store::Store;
use crate::{Scope, history};

const MESSAGE_BYTES: usize = 4096;
const REQUEST_ID_BYTES: usize = 128;

pub(crate) enum Edit {
    /// Its faults are named from the mutation down, as in the RPC that takes only it.
    One(Mutation),
    Many(Vec<Mutation>),
    /// Made only if the record still has the `fingerprint` that its editor saw.
    IfUnchanged {
        key: Key,
        seen: String,
        mutations: Vec<Mutation>,
    },
    Apply(Document),
    Rollback(u64),
}

impl Edit {
    /// Whether it can only touch a few records.
    fn is_quick(&self) -> bool {
        const MOST_QUICK: usize = 200;
        let is_quick = |mutation: &Mutation| match mutation {
            Mutation::Delete(delete) => {
                delete.cascade == Cascade::Refuse || matches!(delete.key, Key::Rule(_))
            }
            other => !matches!(other, Mutation::Rename(_)),
        };
        match self {
            Self::One(mutation) => is_quick(mutation),
            Self::Many(mutations) | Self::IfUnchanged { mutations, .. } => {
                mutations.len() <= MOST_QUICK && mutations.iter().all(is_quick)
            }
            Self::Apply(document) => document.records.len() <= MOST_QUICK && !document.prune,
            Self::Rollback(_) => false,
        }
    }
}

pub(crate) struct Write {
    pub(crate) realm: String,
    pub(crate) options: WriteOptions,
    pub(crate) edit: Edit,
    /// Of the content, if there is a request id.
    pub(crate) digest: u64,
}

enum Outcome {
    Written(Box<Written>),
    Replayed { revision: u64, change_count: u64 },
}

impl App {
    /// Also called before a streamed write is read, so that nobody can upload what they may not write.
    pub(crate) fn permit_write<'a>(
        &self,
        caller: &Caller,
        realm: &'a str,
        options: &WriteOptions,
    ) -> Result<&'a str, Status> {
        let realm = realm_name(realm)?;
        caller.require(if options.acting_as.is_some() { Scope::Delegate } else { Scope::Admin }, realm)?;
        self.committer()?;
        for (field, text, limit) in [
            ("message", &options.message, MESSAGE_BYTES),
            ("request_id", &options.request_id, REQUEST_ID_BYTES),
        ] {
            if text.len() > limit {
                return Err(Status::invalid_argument(format!(
                    "options.{field}: it may have at most {limit} bytes, and has {}",
                    text.len()
                )));
            }
        }
        Ok(realm)
    }

    pub(crate) async fn write(
        &self,
        caller: &Caller,
        Write { realm, options, edit, digest }: Write,
    ) -> Result<WriteResult, Status> {
        let realm = self.permit_write(caller, &realm, &options)?.to_owned();
        if options.dry_run {
            return self.dry_run(caller, &realm, options, edit).await;
        }
        // What a write brings about is the policy's content, which a token that only delegates may not read.
        let may_read = caller.may(Scope::Read, &realm);
        let wants_conflicts = may_read && !options.skip_conflicts;
        let stamp = Stamp {
            caller: caller.name().to_owned(),
            acting_as: options.acting_as.as_deref().unwrap_or_default().to_owned(),
            message: options.message.clone(),
            request_id: options.request_id.clone(),
            request_digest: digest,
        };
        let (committer, published) = (self.committer()?.clone(), self.realms.get(&realm));
        let is_quick = edit.is_quick()
            && published.as_ref().is_none_or(|it| !it.state.load().policy.settings().refuse_conflicts);
        let (turn, arrived) = (published.map(|realm| realm.turn.clone()).unwrap_or_default(), Moment::now());
        let outcome = if is_quick {
            let (_turn, name) = (turn.read().await, realm.clone());
            committer.require_no_stall_since(arrived)?;
            committer.submit(Some(&name), move |pending| stage(pending, &realm, &options, edit, stamp)).await
        } else {
            let _turn = turn.write().await;
            committer.require_no_stall_since(arrived)?;
            write_apart(&committer, realm, options, edit, stamp).await
        };
        match outcome? {
            Outcome::Replayed { revision, change_count } => {
                let mut result = WriteResult::default();
                (result.revision, result.change_count, result.replayed) = (revision, change_count, true);
                Ok(result)
            }
            Outcome::Written(written)
                if written.change_count() < 1000 && !(wants_conflicts && written.may_bring_conflicts()) =>
            {
                Ok(reply(&written, wants_conflicts))
            }
            // After the commit and off the committer's thread, so that the search holds up no other write.
            Outcome::Written(written) => self
                .upkeep
                .run(move || Ok(reply(&written, wants_conflicts)))
                .await
                .map_err(|status| Status::unknown(status.message())),
        }
    }

    async fn dry_run(
        &self,
        caller: &Caller,
        realm: &str,
        options: WriteOptions,
        edit: Edit,
    ) -> Result<WriteResult, Status> {
        let may_read = caller.may(Scope::Read, realm);
        let (store, realm) = (self.committer()?.store.clone(), self.find_realm(realm).await?);
        self.confirm_current(&realm.freshness, || *realm.subscribe().borrow()).await?;
        caller
            .slowly(move || {
                let state = realm.state.load_full();
                let written = evaluate(&*store, &realm, &state, &options, edit)?;
                let mut result = reply(&written, may_read && !options.skip_conflicts);
                result.revision = state.policy.revision();
                result.diff = may_read.then(|| written.diff(Effort::THOROUGH));
                Ok(result)
            })
            .await
    }
}

/// A short digest of a value's JSON.
pub(crate) fn fingerprint(value: &impl serde::Serialize) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, &serde_json::to_vec(value).unwrap_or_default());
    crate::auth::hex(&digest.as_ref()[..12])
}

pub(crate) fn changed_meanwhile(what: &impl std::fmt::Display) -> Status {
    Status::aborted(format!(
        "someone has changed {what} since it was shown here, so nothing was saved; reload to see it"
    ))
}

fn reply(written: &Written, wants_conflicts: bool) -> WriteResult {
    let mut result = written.result();
    result.conflicts = wants_conflicts.then(|| written.conflicts(Effort::REPLY));
    result
}

fn stage(
    pending: &mut Pending<'_>,
    name: &str,
    options: &WriteOptions,
    edit: Edit,
    stamp: Stamp,
) -> Result<Outcome, Status> {
    let (realm, state) = pending.realm(name)?;
    if let Some(replayed) = replayed(pending, &realm, &stamp)? {
        return Ok(replayed);
    }
    let written = evaluate(pending.store(), &realm, &state, options, edit)?;
    Prepared::new(&state, &written, stamp, pending.pack_store())?
        .map_or(Ok(()), |it| pending.stage(name, it))?;
    Ok(Outcome::Written(Box::new(written)))
}

fn replayed(pending: &Pending<'_>, realm: &Realm, stamp: &Stamp) -> Result<Option<Outcome>, Status> {
    let Some(earlier) = pending.find_request(realm, stamp) else { return Ok(None) };
    if (earlier.request_digest, &earlier.acting_as) != (stamp.request_digest, &stamp.acting_as) {
        return Err(Status::already_exists(format!(
            "options.request_id: revision {} has this id, for a different write",
            earlier.revision
        )));
    }
    Ok(Some(Outcome::Replayed { revision: earlier.revision, change_count: earlier.change_count }))
}

/// The caller has the realm's turn on this server, and a hold keeps the other servers off.
async fn write_apart(
    committer: &Committer,
    name: String,
    options: WriteOptions,
    edit: Edit,
    stamp: Stamp,
) -> Result<Outcome, Status> {
    let Some(store) = committer.pack_store() else {
        // Servers of the first release heed no hold. The task has its batch to itself, as it may read the store.
        return committer.submit(None, move |pending| stage(pending, &name, &options, edit, stamp)).await;
    };
    let name: Arc<str> = name.into();
    let hold = |is_held| {
        let realm = name.clone();
        committer.submit(Some(&name), move |pending| pending.hold(&realm, is_held))
    };
    let (realm, sought) = (name.clone(), stamp.clone());
    let started = committer.submit(Some(&name), move |pending| {
        let (published, state) = pending.realm(&realm)?;
        let replayed = replayed(pending, &published, &sought)?;
        pending.hold(&realm, replayed.is_none()).map(|()| (published, state, replayed))
    });
    let (realm, state) = match started.await? {
        (_, _, Some(replayed)) => return Ok(replayed),
        (realm, state, None) => (realm, state),
    };
    let mut preparing = tokio::task::spawn_blocking(move || {
        let written = evaluate(&*store, &realm, &state, &options, edit)?;
        Ok::<_, Status>((Prepared::new(&state, &written, stamp, Some(&*store))?, Box::new(written)))
    });
    let prepared = loop {
        match tokio::time::timeout(HOLD_INTERVAL, &mut preparing).await {
            Ok(prepared) => break prepared.unwrap_or_else(|_| Err(Status::internal("the write failed"))),
            // If this fails, the commit finds out whether it mattered.
            Err(_) => drop(hold(true).await),
        }
    };
    match prepared {
        Ok((Some(prepared), written)) => {
            let realm = name.clone();
            committer.submit(Some(&name), move |pending| pending.stage(&realm, prepared)).await?;
            Ok(Outcome::Written(written))
        }
        unwritten => {
            let _ = hold(false).await;
            unwritten.map(|(_, written)| Outcome::Written(written)).map_err(|status| match status.code() {
                tonic::Code::Unavailable => {
                    gacl_proto::Reason::NothingWritten.status(status.code(), status.message())
                }
                _ => status,
            })
        }
    }
}

fn evaluate(
    store: &dyn Store,
    realm: &Realm,
    state: &State,
    options: &WriteOptions,
    edit: Edit,
) -> Result<Written, Status> {
    let policy: &Policy = &state.policy;
    if let Some(expected) = options.expected_revision.filter(|expected| *expected != policy.revision()) {
        return Err(Status::aborted(format!(
            "the realm is at revision {}, not at the expected {expected}",
            policy.revision()
        )));
    }
    match edit {
        Edit::One(mutation) => {
            policy.write([mutation], options).map_err(without_position_in_batch).map_err(to_status)
        }
        Edit::IfUnchanged { key, seen, .. } if fingerprint(&policy.get(&key)) != seen => {
            Err(changed_meanwhile(&key))
        }
        Edit::Many(mutations) | Edit::IfUnchanged { mutations, .. } => {
            policy.write(mutations, options).map_err(to_status)
        }
        Edit::Apply(document) => policy.apply(document, options).map_err(to_status),
        Edit::Rollback(_) if options.acting_as.is_some() => {
            Err(Status::permission_denied("a write that acts as a subject cannot roll back"))
        }
        Edit::Rollback(revision) => history::rewind(store, realm, state, revision),
    }
}

fn without_position_in_batch(error: Error) -> Error {
    let mut faults = error.faults().to_vec();
    for fault in faults.iter_mut().filter(|fault| fault.field.starts_with("mutations[")) {
        fault.field = fault.field.splitn(3, '.').nth(2).unwrap_or_default().to_owned();
    }
    Error::from_faults(error.kind(), faults)
}
