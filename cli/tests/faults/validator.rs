//! Judges a history, with nothing of the server's and only the naive evaluator.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use gacl_engine::{Change, Key};

use crate::history::{Event, History, Outcome, digest};
use crate::support::naive::Naive;

/// The sections of the records that mark each write, and that make up a large one.
pub const MARK: &str = "mark";
pub const BULK: &str = "bulk";
pub const BULK_RECORDS: usize = 2000;
/// A stream states its times in whole milliseconds, and each hop allows for a clock that runs slow.
const ROUNDING: Duration = Duration::from_millis(50);

macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(format!($($message)*));
        }
    };
}

pub fn judge(history: &History) -> Result<(), String> {
    ensure!(
        history.log.iter().zip(1..).all(|(event, revision)| event.revision == revision && !event.is_snapshot),
        "the log has a gap"
    );
    ensure!(!history.answers.is_empty(), "no check was answered");
    let digests = state_digests(&history.log);
    for (index, stream) in history.streams.iter().enumerate() {
        judge_stream(stream, &history.log, &digests).map_err(|fault| format!("stream {index} {fault}"))?;
    }
    judge_writes(history)?;
    judge_answers(history)?;
    for (who, state) in &history.final_states {
        ensure!(Some(state) == digests.last(), "{who} did not converge");
    }
    Ok(())
}

fn in_section(change: &Change, section: &str) -> Option<String> {
    let Key::Entity(_, name) = change.key() else { return None };
    (name.section() == Some(section)).then(|| name.value().to_owned())
}

/// The digest of the state at each revision, from 0.
fn state_digests(log: &[Event]) -> Vec<u64> {
    let (mut records, mut all, mut digests) = (HashMap::new(), 0, vec![0]);
    for event in log {
        for change in &event.changes {
            let new = if let Change::Put(record) = change { digest(record) } else { 0 };
            all ^= new ^ records.insert(change.key(), new).unwrap_or(0);
        }
        digests.push(all);
    }
    digests
}

fn judge_stream(stream: &[Event], log: &[Event], digests: &[u64]) -> Result<(), String> {
    let mut held = None;
    for event in stream {
        let revision = event.revision;
        if event.is_snapshot {
            ensure!(held <= Some(revision), "goes back to revision {revision}");
            ensure!(
                digests.get(revision as usize) == Some(&event.digest),
                "has a snapshot of revision {revision} that differs from the log"
            );
        } else {
            ensure!(
                held.map(|held| held + 1) == Some(revision),
                "has a gap or a repeat at revision {revision}"
            );
            ensure!(
                log.get(revision as usize - 1) == Some(event),
                "has a revision {revision} that differs from the log"
            );
        }
        held = Some(revision);
    }
    Ok(())
}

fn judge_writes(history: &History) -> Result<(), String> {
    let mut made = BTreeMap::new();
    for Event { revision, changes, .. } in &history.log {
        let marks: Vec<String> = changes.iter().filter_map(|change| in_section(change, MARK)).collect();
        let id = marks.first().and_then(|mark| mark.strip_suffix(".first")).unwrap_or_default();
        let bulk = changes.iter().filter_map(|change| in_section(change, BULK)).count();
        let is_whole = marks == [format!("{id}.first"), format!("{id}.last")]
            && bulk == if id.starts_with("large") { BULK_RECORDS } else { 0 };
        ensure!(is_whole, "revision {revision} is half applied, or made twice");
        ensure!(
            history.writes.get(id).is_some_and(|outcome| *outcome != Outcome::Refused),
            "{id} was refused, and is revision {revision}"
        );
        made.insert(id.to_owned(), *revision);
    }
    for (id, outcome) in &history.writes {
        if let Outcome::Acknowledged(revision) = outcome {
            ensure!(
                made.get(id) == Some(revision),
                "{id} was acknowledged at revision {revision}, and is lost"
            );
        }
    }
    Ok(())
}

fn judge_answers(history: &History) -> Result<(), String> {
    let mut answers: Vec<_> = history.answers.iter().collect();
    answers.sort_by_key(|observation| observation.revision);
    let (mut naive, mut revision) = (Naive::default(), 0);
    for seen in answers {
        ensure!(seen.revision >= seen.at_least, "{seen:?} is not at least as new as asked");
        let due = history.acknowledged.partition_point(|(at, _)| *at + ROUNDING < seen.current_at);
        let missed =
            history.acknowledged[..due].iter().rev().take(20).find(|(_, revision)| *revision > seen.revision);
        ensure!(missed.is_none(), "{seen:?} is stale without knowing it, since it misses {missed:?}");
        ensure!(seen.revision as usize <= history.log.len(), "{seen:?} is from a revision that was lost");
        for change in history.log[revision..seen.revision as usize].iter().flat_map(|event| &event.changes) {
            if in_section(change, MARK).or(in_section(change, BULK)).is_none() {
                naive.apply(change.clone());
            }
        }
        revision = seen.revision as usize;
        let expected = naive.check((seen.check[0], seen.check[1], seen.check[2]).into()).unwrap();
        ensure!(seen.answer == expected, "the naive evaluator answers {expected:?} to {seen:?}");
    }
    Ok(())
}
