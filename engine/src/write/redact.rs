//! Keeping the policy from a caller who may write as a subject, and may not read.
//!
//! Every message quotes the names in it. So one pass can leave out all that the write did not name itself, and no new
//! message can give one away.

use foldhash::HashSet;

use crate::base::text::quote;
use crate::{EntityKind, Error, Key, Mutation, Name, Policy};

/// The actions that delegation itself asks for, whether or not they are declared.
const POWERS: [&str; 5] = ["create", "create_in", "delete", "grant", "manage"];

#[derive(Clone, Debug, Default)]
pub(super) struct Redaction {
    /// As they are quoted, without the mark of one that was cut short.
    named: HashSet<String>,
}

impl Redaction {
    pub(super) fn allow(&mut self, name: &str) {
        self.named.insert(quote(name).trim_end_matches('…').to_owned());
    }

    pub(super) fn allow_names_in(&mut self, mutation: &Mutation) {
        let mut names: Vec<&Name> = Vec::new();
        match mutation {
            Mutation::PutEntity(put) => {
                names.push(&put.entity.name);
                names.extend(put.entity.groups.iter().chain(&put.owner));
                if let Some(agent) = &put.entity.agent {
                    names.extend(EntityKind::ALL.into_iter().filter_map(|kind| agent.names(kind)).flatten());
                }
            }
            Mutation::Grant(grant) | Mutation::Revoke(grant) => {
                names.extend([&grant.subject, &grant.resource]);
                for (_, action) in super::actions::terms(grant).unwrap_or_default() {
                    self.allow(&action);
                }
            }
            Mutation::Join(it) | Mutation::Leave(it) => names.extend([&it.member, &it.group]),
            Mutation::Move(to) => names.extend(to.groups.iter().chain([&to.name])),
            Mutation::Delete(delete) => {
                if let Key::Entity(_, name) = &delete.key {
                    names.push(name);
                }
            }
            _ => {}
        }
        for name in names {
            self.allow(name);
        }
    }

    pub(super) fn shows(&self, key: &Key) -> bool {
        matches!(key, Key::Entity(_, name) if self.named.contains(quote(name).trim_end_matches('…')))
    }

    pub(super) fn error(&self, policy: &Policy, error: &Error) -> Error {
        let mut faults = error.faults().to_vec();
        for fault in &mut faults {
            fault.message = self.text(policy, &fault.message);
        }
        Error::from_faults(error.kind(), faults)
    }

    pub(super) fn text(&self, policy: &Policy, mut text: &str) -> String {
        let mut shown = String::new();
        while let Some(start) = text.find('"') {
            let (quoted, rest) = text[start..].split_at(quoted_len(&text[start..]));
            shown.push_str(&text[..start]);
            shown.push_str(if self.named.contains(quoted) || is_action(policy, quoted) {
                quoted
            } else {
                "(hidden)"
            });
            text = rest;
        }
        shown + text
    }
}

fn is_action(policy: &Policy, quoted: &str) -> bool {
    let name = quoted.trim_matches('"');
    let name = name.strip_prefix("grant_").unwrap_or(name);
    POWERS.contains(&name) || policy.sides[EntityKind::Action].id(name).is_some()
}

/// The length of the quoted name that a text starts with, or of all the text if the quotes never close.
fn quoted_len(text: &str) -> usize {
    let mut is_escaped = false;
    for (at, byte) in text.bytes().enumerate().skip(1) {
        if byte == b'"' && !is_escaped {
            return at + 1;
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    text.len()
}
