//! What every client saw.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hasher};
use std::time::Instant;

use gacl_engine::{Change, Record};

use crate::support::naive::Answer;

#[derive(Clone, Default)]
pub struct History {
    /// By the write's id.
    pub writes: BTreeMap<String, Outcome>,
    /// When each revision was acknowledged, in that order.
    pub acknowledged: Vec<(Instant, u64)>,
    /// Each watcher's whole events, across its reconnections.
    pub streams: Vec<Vec<Event>>,
    pub answers: Vec<Observation>,
    /// Every revision, as a server's journal has it at the end.
    pub log: Vec<Event>,
    /// Who, and the digest of what they hold at the end.
    pub final_states: Vec<(String, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Acknowledged(u64),
    Refused,
    Unknown,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub is_snapshot: bool,
    pub revision: u64,
    pub tag: u64,
    /// Of an update.
    pub changes: Vec<Change>,
    /// Of a snapshot's records.
    pub digest: u64,
}

#[derive(Clone, Debug)]
pub struct Observation {
    pub check: [&'static str; 3],
    pub at_least: u64,
    /// When whoever answered claims to have been current.
    pub current_at: Instant,
    pub revision: u64,
    pub answer: Answer,
}

/// Combined by XOR, so that the digest of a state follows from the changes to it.
pub fn digest(record: &Record) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(format!("{record:?}").as_bytes());
    hasher.finish()
}

impl History {
    pub fn summary(&self) -> String {
        let count =
            |is_it: fn(&Outcome) -> bool| self.writes.values().filter(|outcome| is_it(outcome)).count();
        format!(
            "{} writes acknowledged, {} refused, {} unknown; {} revisions; {} events; {} answers",
            count(|outcome| matches!(outcome, Outcome::Acknowledged(_))),
            count(|outcome| *outcome == Outcome::Refused),
            count(|outcome| *outcome == Outcome::Unknown),
            self.log.len(),
            self.streams.iter().map(Vec::len).sum::<usize>(),
            self.answers.len()
        )
    }
}
