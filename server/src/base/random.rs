//! Randomness from the operating system, for tokens, tags and ids.

use ring::rand::{SecureRandom, SystemRandom};

pub(crate) fn random_bytes<const N: usize>() -> Result<[u8; N], String> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| "the operating system gives no randomness".to_owned())?;
    Ok(bytes)
}

/// For tags and ids, which must differ between servers and restarts.
pub(crate) fn random_number() -> Result<u64, String> {
    random_bytes().map(u64::from_le_bytes)
}
