//! Past revisions.

use gacl_engine::{Change, Diff, Effort, Page, Policy, Revision, Timestamp, Written};

use crate::app::App;
use crate::base::Error;
use crate::read::View;
use crate::realm::{Realm, State};
use crate::store::{Entry, Header, Store, decode_changes, replay};

impl App {
    /// The realm's policy at a revision in its history; `None` is the view's own.
    pub(crate) async fn policy_at(&self, view: &View, revision: Option<u64>) -> Result<Policy, Error> {
        let Some(revision) = revision.filter(|revision| *revision != view.revision()) else {
            return Ok(Policy::clone(view));
        };
        let store = self.committer()?.store.clone();
        let view = view.clone();
        view.clone()
            .slowly(move || {
                rewind(&*store, &view.realm, &view.state, revision)?
                    .policy()
                    .draft()
                    .finish(revision)
                    .map_err(Error::from)
            })
            .await
    }

    /// Costs by the changes since the older of the two, not by the size of the policy.
    pub(crate) async fn diff(
        &self,
        view: &View,
        from: Option<u64>,
        to: Option<u64>,
        effort: Effort,
    ) -> Result<Diff, Error> {
        let [from, to] = [from, to].map(|revision| revision.unwrap_or(view.revision()));
        let store = self.committer()?.store.clone();
        let view = view.clone();
        view.clone()
            .slowly(move || {
                let [from, to] =
                    [from, to].map(|revision| rewind(&*store, &view.realm, &view.state, revision));
                let from = from?;
                let to = to?;
                Ok(from.policy().roll_back(from.undo().chain(to.changes()))?.diff(effort))
            })
            .await
    }
}

/// The write that takes `state` back to `revision`. This blocks.
pub(crate) fn rewind(
    store: &dyn Store,
    realm: &Realm,
    state: &State,
    revision: u64,
) -> Result<Written, Error> {
    let current = state.policy.revision();
    let out_of_reach = || {
        let oldest = realm.describe().oldest_revision;
        Error::not_found(format!(
            "revision {revision} is not in the history, which goes from {oldest} to {current}"
        ))
    };
    if revision > current || revision < realm.describe().oldest_revision.min(current) {
        return Err(out_of_reach());
    }
    let mut entries: Vec<Entry> = Vec::new();
    let mut next = revision + 1;
    while next <= current {
        let more = store.entries(realm.id, next..=current)?;
        if more.first().is_none_or(|first| first.header.revision != next) {
            return Err(out_of_reach());
        }
        next = more.last().map_or(next, |last| last.header.revision) + 1;
        entries.extend(more);
    }
    let mut position = state.position();
    let mut digest = None;
    let mut undo = Vec::new();
    for entry in entries.into_iter().rev() {
        if entry.header.position() != position {
            return Err(out_of_reach());
        }
        position = entry.header.parent();
        digest = entry.header.parent_digest;
        undo.push(entry.into_undo(store)?);
    }
    let mut failure = None;
    let changes = undo
        .into_iter()
        .flat_map(decode_changes::<Change>)
        .map_while(|change| change.map_err(|error| failure = Some(error)).ok());
    let written = state.policy.roll_back(changes);
    if let Some(error) = failure {
        return Err(error.into());
    }
    let written = written?;
    replay::require_digest(written.policy().digest(), digest, revision)?;
    Ok(written)
}

/// Newest first. A token is the last revision listed.
pub(crate) fn list(realm: &Realm, page_size: u32, page_token: &str) -> Result<Page<Revision>, Error> {
    let before = if page_token.is_empty() { Ok(u64::MAX) } else { page_token.parse() };
    let before = before
        .map_err(|_| Error::invalid_argument("page_token: this is not a token from an earlier page"))?;
    let journal = realm.journal();
    let mut older = journal.headers().iter().rev().filter(|header| header.revision < before);
    let mut page = Page::default();
    page.revision = realm.state.load().policy.revision();
    page.items = older
        .by_ref()
        .take(if page_size == 0 { 100 } else { page_size.min(500) as usize })
        .map(describe)
        .collect();
    if let (Some(last), Some(_)) = (page.items.last(), older.next()) {
        page.next_page_token = last.revision.to_string();
    }
    Ok(page)
}

fn describe(header: &Header) -> Revision {
    let mut revision = Revision::default();
    revision.revision = header.revision;
    revision.time = Timestamp::from_millisecond(header.unix_millis).ok();
    revision.caller.clone_from(&header.caller);
    revision.acting_as.clone_from(&header.acting_as);
    revision.message.clone_from(&header.message);
    revision.change_count = header.change_count;
    revision
}
