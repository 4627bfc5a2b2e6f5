//! The write path. Every write, from any front end, enters at `App::write`.
//!
//! The engine evaluates an [`Edit`] against a realm's state, which yields the next policy and its changes. The
//! committer makes those durable and publishes them, and only then is the caller answered. Where the evaluation
//! runs depends on its size:
//!
//! - A **small** write is evaluated on the committer's thread, in a batch with others and against their outcome.
//! - A **large** one would hold up every realm there. It takes its realm's write lock on this server and a lease
//!   against the others, is evaluated on another thread, and hands the committer the finished revision.
//!
//! `realms` has the writes that change which realms there are.

mod edit;
mod large;
mod realms;

use gacl_engine::{Effort, WriteOptions, WriteResult, Written};
use gacl_proto::clock::Moment;

use self::edit::evaluate;
pub(crate) use self::edit::{Edit, changed_meanwhile, fingerprint};
use crate::Scope;
use crate::admission::Caller;
use crate::app::App;
use crate::base::Error;
use crate::committer::{Pending, Prepared, Stamp};
use crate::realm::{Realm, realm_name};

const MESSAGE_BYTES: usize = 4096;
const REQUEST_ID_BYTES: usize = 128;

pub(crate) struct Write {
    pub(crate) realm: String,
    pub(crate) options: WriteOptions,
    pub(crate) edit: Edit,
    /// A hash of the content, if there is a request id. It tells a retry from another write with the same id.
    pub(crate) request_digest: u64,
}

/// How a write came to be in the store.
enum Committed {
    Now(Box<Written>),
    /// By an earlier request with the same id.
    Earlier {
        revision: u64,
        change_count: u64,
    },
}

impl App {
    /// Also called before a streamed write is read, so that nobody can upload what they may not write.
    pub(crate) fn permit_write<'a>(
        &self,
        caller: &Caller,
        realm: &'a str,
        options: &WriteOptions,
    ) -> Result<&'a str, Error> {
        let realm = realm_name(realm)?;
        caller.require(if options.acting_as.is_some() { Scope::Delegate } else { Scope::Admin }, realm)?;
        self.committer()?;
        for (field, text, limit) in [
            ("message", &options.message, MESSAGE_BYTES),
            ("request_id", &options.request_id, REQUEST_ID_BYTES),
        ] {
            if text.len() > limit {
                return Err(Error::invalid_argument(format!(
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
        Write { realm, mut options, edit, request_digest }: Write,
    ) -> Result<WriteResult, Error> {
        let realm = self.permit_write(caller, &realm, &options)?.to_owned();
        options.hides_policy = !caller.may(Scope::Read, &realm);
        if options.dry_run {
            return self.dry_run(caller, &realm, options, edit).await;
        }
        // What a write brings about is the policy's content, which a token that only delegates may not read.
        let wants_conflicts = caller.may(Scope::Read, &realm) && !options.skip_conflicts;
        let stamp = Stamp {
            caller: caller.name().to_owned(),
            acting_as: options.acting_as.as_deref().unwrap_or_default().to_owned(),
            message: options.message.clone(),
            request_id: options.request_id.clone(),
            request_digest,
        };
        match self.commit(realm, options, edit, stamp).await? {
            Committed::Now(written) => self.reply(written, wants_conflicts).await,
            Committed::Earlier { revision, change_count } => {
                let mut result = WriteResult::default();
                result.revision = revision;
                result.change_count = change_count;
                result.replayed = true;
                Ok(result)
            }
        }
    }

    /// Returns once the write is durable and published.
    async fn commit(
        &self,
        name: String,
        options: WriteOptions,
        edit: Edit,
        stamp: Stamp,
    ) -> Result<Committed, Error> {
        let committer = self.committer()?;
        let published = self.realms.get(&name);
        // A realm that refuses conflicts searches for them as part of the evaluation, which may take seconds.
        let searches =
            published.as_ref().is_some_and(|realm| realm.state.load().policy.settings().refuse_conflicts);
        let write_lock = published.map(|realm| realm.write_lock.clone()).unwrap_or_default();
        let arrived = Moment::now();
        if edit.is_small() && !searches {
            let _shared = write_lock.read().await;
            committer.require_no_stall_since(arrived)?;
            committer
                .submit(Some(&name.clone()), move |pending| stage(pending, &name, &options, edit, stamp))
                .await
        } else {
            let _alone = write_lock.write().await;
            committer.require_no_stall_since(arrived)?;
            large::commit(committer, name, options, edit, stamp).await
        }
    }

    /// The search for conflicts comes after the commit and off the committer's thread, so it holds up no other write.
    async fn reply(&self, written: Box<Written>, wants_conflicts: bool) -> Result<WriteResult, Error> {
        let searches = wants_conflicts && written.may_bring_conflicts();
        if written.change_count() < 1000 && !searches {
            return Ok(result_of(&written, wants_conflicts));
        }
        let result = self.upkeep.run(move || Ok(result_of(&written, wants_conflicts))).await;
        // The write is made, so no error may say that it was refused.
        result.map_err(|error| Error::outcome_unknown(error.message()))
    }

    async fn dry_run(
        &self,
        caller: &Caller,
        realm: &str,
        options: WriteOptions,
        edit: Edit,
    ) -> Result<WriteResult, Error> {
        let may_read = caller.may(Scope::Read, realm);
        let store = self.committer()?.store.clone();
        let realm = self.find_realm(realm).await?;
        self.confirm_current(&realm.freshness, || *realm.subscribe().borrow()).await?;
        caller
            .slowly(move || {
                let state = realm.state.load_full();
                let written = evaluate(&*store, &realm, &state, &options, edit)?;
                let mut result = result_of(&written, may_read && !options.skip_conflicts);
                result.revision = state.policy.revision();
                result.diff = may_read.then(|| written.diff(Effort::THOROUGH));
                Ok(result)
            })
            .await
    }
}

fn result_of(written: &Written, wants_conflicts: bool) -> WriteResult {
    if wants_conflicts { written.result_with_conflicts(Effort::REPLY) } else { written.result() }
}

/// A small write. This runs on the committer's thread.
fn stage(
    pending: &mut Pending<'_>,
    name: &str,
    options: &WriteOptions,
    edit: Edit,
    stamp: Stamp,
) -> Result<Committed, Error> {
    let (realm, state) = pending.realm(name)?;
    if let Some(earlier) = find_earlier(pending, &realm, &stamp)? {
        return Ok(earlier);
    }
    let written = evaluate(pending.store(), &realm, &state, options, edit)?;
    if let Some(prepared) = Prepared::new(&state, &written, stamp, pending.store())? {
        pending.stage(name, prepared)?;
    }
    Ok(Committed::Now(Box::new(written)))
}

/// The write of which this request is a retry, if any.
fn find_earlier(pending: &Pending<'_>, realm: &Realm, stamp: &Stamp) -> Result<Option<Committed>, Error> {
    let Some(earlier) = pending.find_request(realm, stamp) else { return Ok(None) };
    if (earlier.request_digest, &earlier.acting_as) != (stamp.request_digest, &stamp.acting_as) {
        return Err(Error::already_exists(format!(
            "options.request_id: revision {} has this id, for a different write",
            earlier.revision
        )));
    }
    Ok(Some(Committed::Earlier { revision: earlier.revision, change_count: earlier.change_count }))
}
