//! Listings whose order an edit can change. Each keeps the order of the revision that it started at, so
//! that it ends and gives each record once, and shows the records as they are now.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use gacl_engine::{Page, Policy, revision_of_page_token};

use crate::app::App;
use crate::base::{Error, ErrorKind, lock};
use crate::read::View;
use crate::realm::Realm;

/// How long a revision is held for a listing's next page, and how many are. After that, the history serves.
const HELD_FOR: Duration = Duration::from_secs(600);
const MOST_HELD: usize = 16;

impl App {
    pub(crate) async fn list<T: Send + 'static>(
        &self,
        view: &View,
        token: &str,
        list: impl FnOnce(&Policy) -> Result<Page<T>, gacl_engine::Error> + Send + 'static,
        as_of: fn(&Policy, &T) -> Option<T>,
    ) -> Result<Page<T>, Error> {
        let revision = revision_of_page_token(token).unwrap_or(view.revision());
        let held = lock(&view.realm.listed)
            .iter()
            .find(|(policy, _)| policy.revision() == revision)
            .map(|(policy, _)| policy.clone());
        let start = match held {
            Some(policy) => policy,
            None if revision > view.revision() => {
                return Err(Error::unavailable("page_token: this server has not reached its revision"));
            }
            None => self.policy_at(view, Some(revision)).await.map_err(|error| match error.kind() {
                ErrorKind::NotFound | ErrorKind::FailedPrecondition => Error::failed_precondition(
                    "page_token: the realm has changed too much since the first page; start again",
                ),
                _ => error,
            })?,
        };
        let now = Policy::clone(view);
        let listed = start.clone();
        let page = view.slowly(move || {
            let mut page = list(&listed)?;
            if listed.revision() != now.revision() {
                page.items = page.items.iter().filter_map(|item| as_of(&now, item)).collect();
                page.revision = now.revision();
            }
            Ok(page)
        });
        page.await.inspect(|page| {
            if !page.next_page_token.is_empty() {
                hold(&view.realm, start);
            }
        })
    }
}

fn hold(realm: &Arc<Realm>, policy: Policy) {
    let mut held = lock(&realm.listed);
    if held.is_empty() {
        tokio::spawn(let_go(Arc::downgrade(realm)));
    }
    held.retain(|(other, _)| other.revision() != policy.revision());
    held.truncate(MOST_HELD - 1);
    held.insert(0, (policy, Instant::now()));
}

async fn let_go(realm: Weak<Realm>) {
    loop {
        tokio::time::sleep(HELD_FOR / 10).await;
        let Some(realm) = realm.upgrade() else { return };
        let mut held = lock(&realm.listed);
        held.retain(|(_, since)| since.elapsed() < HELD_FOR);
        if held.is_empty() {
            return;
        }
    }
}
