//! The gRPC API of gacl: generated messages, clients and servers, and their conversions to the
//! engine's types. It also has the two other things on which a server and a client must agree: the
//! format of a backup, and the clock that staleness is measured by.
//!
//! The `.proto` files are stable. This crate serves gacl's own, and follows tonic.

pub mod backup_file;
pub mod clock;
mod convert;
pub mod lazy;
mod messages;
mod rows;
mod status;

pub use convert::{FromProto, IntoProto};
pub use status::{Reason, from_status, realm_not_found, summary, to_status};

/// The package `gacl.v1`.
#[allow(missing_docs, clippy::all, reason = "generated")]
pub mod v1 {
    tonic::include_proto!("gacl.v1");
}

impl v1::Position {
    /// The position to resume from for a watcher that wants a snapshot. No journal holds it, so every
    /// server starts over. Unlike no position at all, it still tells a server that lags not to take the
    /// watcher back to an earlier revision.
    #[must_use]
    pub fn asking_for_snapshot(self) -> Self {
        Self { tag: !self.tag, ..self }
    }
}

/// The encoded `FileDescriptorSet` of `gacl.v1` and its imports.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// What this build understands of policies. A stream states the level of its policy instead, and a
/// write that of its content, so that older programs go on until something new is used.
pub const FEATURE_LEVEL: u32 = 3;

/// The most that a request's message may have, once unpacked.
pub const REQUEST_BYTES: usize = 4 << 20;
/// The most that a reply's may have, which is more than gRPC's usual 4 MiB.
pub const REPLY_BYTES: usize = 64 << 20;

/// The realm that an empty name means.
pub const DEFAULT_REALM: &str = "default";

/// One realm of a backup or a cache file. `is_last` is for the last realm.
pub fn backup_parts<'a>(
    realm: &'a str,
    policy: &'a gacl_engine::Policy,
    tag: u64,
    is_last: bool,
) -> impl Iterator<Item = v1::BackupPart> + 'a {
    in_parts(policy.records().map(IntoProto::into_proto)).map(move |(records, ends_realm)| v1::BackupPart {
        realm: realm.to_owned(),
        revision: policy.revision(),
        tag,
        records,
        feature_level: policy.feature_level(),
        is_last: is_last && ends_realm,
        digest: Some(policy.digest()),
    })
}

/// Cuts messages into parts for a stream, and marks the last. There is always at least one.
///
/// A part is at most 256 KiB or holds a single message, which keeps it under 1 MiB.
pub fn in_parts<M: prost::Message>(
    messages: impl IntoIterator<Item = M>,
) -> impl Iterator<Item = (Vec<M>, bool)> {
    in_parts_of(256 * 1024, messages)
}

/// As [`in_parts`], with parts of at most `most_bytes`.
pub fn in_parts_of<M: prost::Message>(
    most_bytes: usize,
    messages: impl IntoIterator<Item = M>,
) -> impl Iterator<Item = (Vec<M>, bool)> {
    let mut messages = messages.into_iter().map(|message| (message.encoded_len() + 4, message)).peekable();
    let mut is_done = false;
    std::iter::from_fn(move || {
        if is_done {
            return None;
        }
        let mut part = Vec::new();
        let mut bytes = 0;
        while let Some((len, message)) = messages.next_if(|(len, _)| bytes == 0 || bytes + len <= most_bytes)
        {
            bytes += len;
            part.push(message);
        }
        is_done = messages.peek().is_none();
        Some((part, is_done))
    })
}
