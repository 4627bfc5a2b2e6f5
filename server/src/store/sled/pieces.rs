//! Values cut into small pieces, because sled puts large pages into blob files that it never syncs.

use prost::bytes::Bytes;

use super::failed;
use crate::store::StoreError;

const PIECE_BYTES: usize = 2048;

/// No name holds a zero byte, so one value's pieces lie together.
pub(super) fn piece_key(key: &[u8], index: u32) -> Vec<u8> {
    [key, &[0], &index.to_be_bytes()].concat()
}

/// A value's first piece starts with the number of its pieces.
fn split_count(first_piece: &[u8]) -> (u32, &[u8]) {
    first_piece.split_first_chunk().map_or((0, &[]), |(count, rest)| (u32::from_be_bytes(*count), rest))
}

/// Joins pieces into values. `Ok(None)` is a value with pieces missing, as when it is trimmed meanwhile.
pub(super) fn values(mut pieces: sled::Iter) -> impl Iterator<Item = Result<Option<Bytes>, StoreError>> {
    let mut next_value = move || {
        let Some((key, first)) = pieces.next().transpose()? else { return Ok(None) };
        let Some(stem) = key.strip_suffix(&[0; 5]) else { return Ok(Some(None)) };
        let (count, start) = split_count(&first);
        let mut value = start.to_vec();
        for index in 1..count {
            match pieces.next().transpose()? {
                Some((key, piece)) if *key == *piece_key(stem, index) => value.extend_from_slice(&piece),
                _ => return Ok(Some(None)),
            }
        }
        Ok::<_, sled::Error>(Some(Some(value.into())))
    };
    std::iter::from_fn(move || next_value().map_err(failed).transpose())
}

pub(super) fn whole(value: Result<Option<Bytes>, StoreError>) -> Result<Bytes, StoreError> {
    value?.ok_or_else(|| StoreError::damaged("a value lacks a piece"))
}

pub(super) fn put(pieces: &mut sled::Batch, key: &[u8], value: &[u8]) {
    let count = value.len().div_ceil(PIECE_BYTES) as u32;
    for (index, piece) in (0..).zip(value.chunks(PIECE_BYTES)) {
        pieces.insert(
            piece_key(key, index),
            if index == 0 { [&count.to_be_bytes(), piece].concat() } else { piece.to_vec() },
        );
    }
}

pub(super) fn remove(tree: &sled::Db, pieces: &mut sled::Batch, key: &[u8]) -> sled::Result<()> {
    let count = tree.get(piece_key(key, 0))?.map_or(0, |first| split_count(&first).0);
    for index in 0..count {
        pieces.remove(piece_key(key, index));
    }
    Ok(())
}
