//! What one token may have under way, so that it can neither fill the memory nor starve the others.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::Semaphore;

use crate::base::Error;
use crate::base::pool::Pool;

pub(crate) const UPLOAD_BYTES: usize = 1 << 30;

pub(crate) struct Quota {
    pub(crate) requests: Budget,
    /// Of requests and replies, as they are on the wire.
    pub(crate) bytes: Budget,
    pub(crate) streams: Budget,
    /// Uploads and exports of earlier revisions, each of which is held in memory whole.
    pub(crate) large_streams: Budget,
    pub(crate) uploaded_bytes: Budget,
    /// The bytes of requests being worked on, which take many times as much once decoded. Reads and
    /// writes have one each, so that no check waits for the store.
    pub(crate) decoded_reads: Arc<Semaphore>,
    pub(crate) decoded_writes: Arc<Semaphore>,
    pub(crate) slow_reads: Arc<Pool>,
}

impl Quota {
    pub(super) fn new(max_streams: usize) -> Self {
        let budget = |most, what| Budget(Arc::new(Account { used: AtomicUsize::new(0), most, what }));
        Self {
            requests: budget(16_384, "16,384 requests"),
            bytes: budget(256 << 20, "256 MiB of requests and replies"),
            streams: budget(max_streams, "as many streams as --max-streams allows"),
            large_streams: budget(8, "8 streamed writes and earlier revisions"),
            uploaded_bytes: budget(UPLOAD_BYTES, "1 GiB of streamed writes"),
            decoded_reads: Arc::new(Semaphore::new(Pool::threads() << 20)),
            decoded_writes: Arc::new(Semaphore::new(Pool::threads() << 20)),
            slow_reads: Arc::new(Pool::new(1024)),
        }
    }
}

pub(crate) struct Budget(Arc<Account>);

struct Account {
    used: AtomicUsize,
    most: usize,
    what: &'static str,
}

/// Given back when dropped.
pub(crate) struct Charge {
    account: Arc<Account>,
    amount: usize,
}

impl Budget {
    pub(crate) fn charge(&self, amount: usize) -> Result<Charge, Error> {
        let mut charge = self.open();
        charge.add(amount).map(|()| charge)
    }

    pub(crate) fn open(&self) -> Charge {
        Charge { account: self.0.clone(), amount: 0 }
    }
}

impl Charge {
    /// Refuses only when the budget is spent already, so that one item of any size can pass.
    pub(crate) fn add(&mut self, amount: usize) -> Result<(), Error> {
        let Account { used, most, what } = &*self.account;
        let added = used.fetch_update(Relaxed, Relaxed, |used| (used < *most).then_some(used + amount));
        added.map_err(|_| {
            Error::resource_exhausted(format!("this caller has {what} under way; try again later"))
        })?;
        self.amount += amount;
        Ok(())
    }

    pub(crate) fn amount(&self) -> usize {
        self.amount
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        if self.amount > 0 {
            self.account.used.fetch_sub(self.amount, Relaxed);
        }
    }
}
