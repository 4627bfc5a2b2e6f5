//! What every other folder may use, and what uses none of them.

mod error;
pub(crate) mod metrics;
pub(crate) mod pool;
pub(crate) mod random;

pub(crate) use error::{Error, ErrorKind};

/// A panic elsewhere must not take the server's shared state down with it.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
