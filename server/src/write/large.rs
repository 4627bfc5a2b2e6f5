//! A write that is evaluated away from the committer.
//!
//! The caller holds the realm's write lock, which keeps this server's other writes off. A lease keeps off those
//! of other servers. The lease only saves work: if it lapses and the realm moves on, the committer refuses the
//! prepared revision, since that no longer follows from the realm's state.

use std::sync::Arc;

use gacl_engine::WriteOptions;

use super::{Committed, Edit, evaluate, find_earlier};
use crate::base::Error;
use crate::committer::{Committer, LEASE_INTERVAL, Prepared, Stamp};

pub(super) async fn commit(
    committer: &Committer,
    name: String,
    options: WriteOptions,
    edit: Edit,
    stamp: Stamp,
) -> Result<Committed, Error> {
    let name: Arc<str> = name.into();
    let set_lease = |is_held| {
        let realm = name.clone();
        committer.submit(Some(&name), move |pending| pending.set_lease(&realm, is_held))
    };

    // Take the lease and the newest state in one step, unless this is a retry.
    let leased = name.clone();
    let retried = stamp.clone();
    let start = committer.submit(Some(&name), move |pending| {
        let (realm, state) = pending.realm(&leased)?;
        let earlier = find_earlier(pending, &realm, &retried)?;
        pending.set_lease(&leased, earlier.is_none())?;
        Ok((realm, state, earlier))
    });
    let (realm, state, earlier) = start.await?;
    if let Some(earlier) = earlier {
        return Ok(earlier);
    }

    // Evaluate, and renew the lease meanwhile.
    let store = committer.store.clone();
    let mut preparing = tokio::task::spawn_blocking(move || {
        let written = evaluate(&*store, &realm, &state, &options, edit)?;
        let prepared = Prepared::new(&state, &written, stamp, &*store)?;
        Ok::<_, Error>((prepared, Box::new(written)))
    });
    let prepared = loop {
        match tokio::time::timeout(LEASE_INTERVAL, &mut preparing).await {
            Ok(Ok(prepared)) => break prepared,
            Ok(Err(_panic)) => break Err(Error::internal("the write failed")),
            // If the renewal fails, the commit finds out whether that mattered.
            Err(_still_running) => drop(set_lease(true).await),
        }
    };

    match prepared {
        Ok((Some(prepared), written)) => {
            // Staging a revision ends the lease.
            let realm = name.clone();
            committer.submit(Some(&name), move |pending| pending.stage(&realm, prepared)).await?;
            Ok(Committed::Now(written))
        }
        unchanged_or_refused => {
            let _ = set_lease(false).await;
            let (_, written) = unchanged_or_refused.map_err(Error::of_write)?;
            Ok(Committed::Now(written))
        }
    }
}
