//! Who is calling, and what they may do.

mod allowance;
mod entry;
mod tokens;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use tonic::Status;

use allowance::Allowance;
pub(crate) use allowance::{Charge, UPLOAD_BYTES};
pub(crate) use entry::hex;
pub use entry::{Scope, TokenEntry};
pub(crate) use tokens::Tokens;

/// The holder of one token, or anyone on an open server.
pub(crate) struct Caller {
    /// `None` on an open server.
    entry: Option<TokenEntry>,
    /// Fires when the token's line is removed or changed.
    pub(crate) revoked: CancellationToken,
    pub(crate) allowance: Allowance,
}

impl Caller {
    fn new(entry: Option<TokenEntry>, max_streams: usize) -> Arc<Self> {
        Arc::new(Self { entry, revoked: CancellationToken::new(), allowance: Allowance::new(max_streams) })
    }

    /// The server itself.
    pub(crate) fn unrestricted() -> Arc<Self> {
        Self::new(None, 1)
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

    pub(crate) fn require_scope(&self, scope: Scope) -> Result<(), Status> {
        if self.revoked.is_cancelled() {
            return Err(Self::revocation());
        }
        if !self.has_scope(scope) {
            return Err(Status::permission_denied(format!(
                "the token {:?} lacks the scope {scope}",
                self.name()
            )));
        }
        Ok(())
    }

    pub(crate) fn require(&self, scope: Scope, realm: &str) -> Result<(), Status> {
        self.require_scope(scope)?;
        if !self.may(scope, realm) {
            let realm = if realm == "*" { "all realms".to_owned() } else { format!("the realm {realm:?}") };
            return Err(Status::permission_denied(format!("the token {:?} is not for {realm}", self.name())));
        }
        Ok(())
    }

    pub(crate) fn revocation() -> Status {
        Status::unauthenticated("the token has been removed or changed")
    }

    /// Runs work that may take long off the threads that serve checks.
    pub(crate) async fn slowly<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        self.allowance.slow_reads.run(work).await
    }
}
