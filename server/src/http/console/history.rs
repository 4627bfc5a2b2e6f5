//! The history, one revision, and the connected replicas.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use askama::Template;
use gacl_engine::{Diff, Effort, Page, Revision};

use super::frame::Frame;
use super::{Rendered, render};
use crate::base::Error;
use crate::read::history;
use crate::realm::Watcher;

const REPLICAS_SHOWN: usize = 200;

#[derive(Template)]
#[template(path = "history.html")]
struct HistoryPage<'a> {
    frame: &'a Frame,
    revisions: Page<Revision>,
}

pub(super) async fn list(frame: Frame) -> Rendered {
    frame.app.committer()?;
    Ok(render(&HistoryPage {
        frame: &frame,
        revisions: history::list(&frame.view.realm, 50, frame.query.text("page"))?,
    })?)
}

#[derive(Template)]
#[template(path = "revision.html")]
struct RevisionPage<'a> {
    frame: &'a Frame,
    entry: Revision,
    diff: &'a Diff,
}

pub(super) async fn revision(frame: Frame) -> Rendered {
    let number: u64 = frame.query.parsed("number")?.unwrap_or(frame.view.revision());
    let entry = history::list(&frame.view.realm, 1, &number.saturating_add(1).to_string())?
        .items
        .pop()
        .filter(|entry| entry.revision == number);
    let entry = entry.ok_or_else(|| Error::not_found(format!("revision {number} is not in the history")))?;
    let diff = frame.app.diff(&frame.view, Some(number - 1), Some(number), Effort::QUICK).await?;
    Ok(render(&RevisionPage { frame: &frame, entry, diff: &diff })?)
}

#[derive(Template)]
#[template(path = "replicas.html")]
struct ReplicasPage<'a> {
    frame: &'a Frame,
    /// Each with the revision last sent to it, furthest behind first.
    watchers: Vec<(Arc<Watcher>, u64)>,
    count: usize,
}

pub(super) async fn replicas(frame: Frame) -> Rendered {
    let of_realm = frame.app.watchers.all().into_iter().filter(|watcher| watcher.realm == frame.realm());
    let mut watchers: Vec<_> =
        of_realm.map(|watcher| (watcher.clone(), watcher.last_sent.load(Ordering::Relaxed))).collect();
    let count = watchers.len();
    watchers.sort_by_key(|(_, last_sent)| *last_sent);
    watchers.truncate(REPLICAS_SHOWN);
    Ok(render(&ReplicasPage { frame: &frame, watchers, count })?)
}

/// What an open page polls, to learn that it is out of date.
pub(super) async fn position(frame: Frame) -> String {
    frame.position()
}
