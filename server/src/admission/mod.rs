//! Admission: who is calling, what they may do, and how much they may have under way.
//!
//! [`Tokens`] turns a bearer token into a [`Caller`], by the lines of the tokens file. Each caller has scopes,
//! realms and a `Quota`, and `request` holds every request to that quota. A token is judged before its
//! request's body is read, so nobody can make the server hold what they may not send.

mod quota;
pub(crate) mod request;
mod token_entry;
mod tokens;

use std::sync::Arc;

use quota::Quota;
pub(crate) use quota::{Charge, UPLOAD_BYTES};
pub(crate) use token_entry::hex;
pub use token_entry::{Scope, TokenEntry};
pub(crate) use tokens::Tokens;
use tokio_util::sync::CancellationToken;

use crate::base::Error;

/// The holder of one token, or anyone on an open server.
pub(crate) struct Caller {
    /// `None` on an open server.
    entry: Option<TokenEntry>,
    /// Fires when the token's line is removed or changed.
    pub(crate) revoked: CancellationToken,
    pub(crate) quota: Quota,
}

impl Caller {
    fn new(entry: Option<TokenEntry>, max_streams: usize) -> Arc<Self> {
        Arc::new(Self { entry, revoked: CancellationToken::new(), quota: Quota::new(max_streams) })
    }

    /// The server itself.
    pub(crate) fn unrestricted() -> Arc<Self> {
        Self::new(None, 1)
    }

    /// Tells it from every other caller for as long as it lives. It is never 0 or 1.
    fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn name(&self) -> &str {
        self.entry.as_ref().map_or("", |entry| &entry.name)
    }

    pub(crate) fn has_scope(&self, scope: Scope) -> bool {
        self.entry.as_ref().is_none_or(|entry| entry.scopes.iter().any(|held| held.includes(scope)))
    }

    /// The realm `*` asks for all of them.
    pub(crate) fn may(&self, scope: Scope, realm: &str) -> bool {
        self.has_scope(scope)
            && self
                .entry
                .as_ref()
                .is_none_or(|entry| entry.realms.iter().any(|held| held == "*" || held == realm))
    }

    pub(crate) fn require_scope(&self, scope: Scope) -> Result<(), Error> {
        if self.revoked.is_cancelled() {
            return Err(Self::revocation());
        }
        if !self.has_scope(scope) {
            return Err(Error::permission_denied(format!(
                "the token {:?} lacks the scope {scope}",
                self.name()
            )));
        }
        Ok(())
    }

    pub(crate) fn require(&self, scope: Scope, realm: &str) -> Result<(), Error> {
        self.require_scope(scope)?;
        if !self.may(scope, realm) {
            let realm = if realm == "*" { "all realms".to_owned() } else { format!("the realm {realm:?}") };
            return Err(Error::permission_denied(format!("the token {:?} is not for {realm}", self.name())));
        }
        Ok(())
    }

    pub(crate) fn revocation() -> Error {
        Error::unauthenticated("the token has been removed or changed")
    }

    /// Runs work that may take long off the threads that serve checks.
    pub(crate) async fn slowly<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.quota.slow_reads.run(work).await
    }
}
