//! Packs: checkpoints, and the changes of large writes. A pack is written ahead of the commit that
//! refers to it, by any thread, so that the commit itself is small. It never changes.

use prost::Message;
use prost::bytes::Bytes;

use super::{Store, StoreError};

/// Before compression.
pub(super) const CHUNK_BYTES: usize = 256 << 10;

#[derive(Clone, PartialEq, Eq, Message)]
pub(crate) struct Pack {
    #[prost(fixed64, tag = "1")]
    pub(crate) id: u64,
    #[prost(uint64, tag = "2")]
    pub(crate) bytes: u64,
    #[prost(uint64, tag = "3")]
    pub(crate) chunks: u64,
    #[prost(fixed64, tag = "4")]
    checksum: u64,
}

impl Pack {
    pub(super) fn write(store: &dyn Store, parts: impl Iterator<Item = Bytes>) -> Result<Self, StoreError> {
        let id = crate::base::random::random_number().map_err(StoreError::Unavailable)?;
        let mut pack = Self { id, ..Self::default() };
        let mut checksum = xxhash_rust::xxh3::Xxh3::new();
        let pieces = parts.flat_map(|mut part| {
            std::iter::from_fn(move || {
                Some(part.split_to(part.len().min(CHUNK_BYTES))).filter(|it| !it.is_empty())
            })
        });
        let mut chunks = pieces.map(|piece| {
            pack.bytes += piece.len() as u64;
            pack.chunks += 1;
            checksum.update(&piece);
            lz4_flex::compress(&piece)
        });
        store.write_pack(id, &mut chunks).inspect_err(|_| drop(store.drop_packs(&[id])))?;
        Ok(Self { checksum: checksum.digest(), ..pack })
    }

    pub(super) fn read(&self, store: &dyn Store) -> Result<Bytes, StoreError> {
        let damaged =
            || StoreError::damaged(format_args!("the pack {:016x} is missing, cut off or altered", self.id));
        let mut bytes = Vec::new();
        let mut piece = vec![0; CHUNK_BYTES];
        bytes.try_reserve_exact(self.bytes as usize).map_err(|_| damaged())?;
        store.read_pack(self.id, &mut |chunk| {
            let len = lz4_flex::decompress_into(chunk, &mut piece).map_err(|_| damaged())?;
            bytes.extend_from_slice(&piece[..len]);
            Ok(())
        })?;
        if xxhash_rust::xxh3::xxh3_64(&bytes) == self.checksum { Ok(bytes.into()) } else { Err(damaged()) }
    }
}
