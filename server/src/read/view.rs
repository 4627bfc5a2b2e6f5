//! Getting a realm for a caller, at a revision that is new enough.

use std::sync::Arc;

use gacl_engine::Policy;
use gacl_proto::Reason;
use gacl_proto::clock::Moment;

use crate::Scope;
use crate::admission::Caller;
use crate::app::{App, CATCH_UP_TIME};
use crate::base::Error;
use crate::base::pool::Pool;
use crate::realm::{Realm, State, realm_name};

/// A realm at one revision, for a caller who may see it.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) realm: Arc<Realm>,
    pub(crate) state: Arc<State>,
    slow_reads: Arc<Pool>,
}

impl View {
    /// Runs work that may take long off the threads that serve checks, in its caller's pool.
    pub(crate) async fn slowly<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.slow_reads.run(work).await
    }

    /// As `slowly`, for a question to the engine.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&Policy) -> Result<T, gacl_engine::Error> + Send + 'static,
    ) -> Result<T, Error> {
        let state = self.state.clone();
        self.slowly(move || ask(&state.policy).map_err(Error::from)).await
    }
}

impl std::ops::Deref for View {
    type Target = Policy;

    fn deref(&self) -> &Policy {
        &self.state.policy
    }
}

impl App {
    /// Waits a little for the revision `at_least`, if this server does not have it yet.
    pub(crate) async fn view(
        &self,
        caller: &Caller,
        scope: Scope,
        realm: &str,
        at_least: u64,
    ) -> Result<View, Error> {
        let name = realm_name(realm)?;
        caller.require(scope, name)?;
        let slow_reads = caller.quota.slow_reads.clone();
        if let Some(realm) = self.realms.get(name) {
            self.require_fresh(&realm.freshness)?;
            let state = realm.state.load_full();
            if state.policy.revision() >= at_least {
                return Ok(View { realm, state, slow_reads });
            }
        }
        // Boxed, to keep the future of the common case small.
        Box::pin(self.wait_for(name, at_least, slow_reads)).await
    }

    async fn wait_for(&self, name: &str, revision: u64, slow_reads: Arc<Pool>) -> Result<View, Error> {
        let since = Moment::now();
        loop {
            let realm = self.find_realm(name).await?;
            self.require_fresh(&realm.freshness)?;
            let mut published = realm.subscribe();
            let state = realm.state.load_full();
            let current = state.policy.revision();
            if current >= revision {
                return Ok(View { realm, state, slow_reads });
            }
            self.ask_source();
            if !*published.borrow()
                && tokio::time::timeout(since + CATCH_UP_TIME - Moment::now(), published.changed())
                    .await
                    .is_err()
            {
                let message =
                    format!("at_least: the realm is at revision {current} here, not yet at {revision}");
                return Err(if realm.freshness.instant() > Some(since) {
                    Error::failed_precondition(message).with_reason(Reason::RevisionNotReached)
                } else {
                    Error::unavailable(message)
                });
            }
        }
    }
}
