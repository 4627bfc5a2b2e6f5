//! Work that may take long runs here, off the threads that serve checks.

use std::sync::{Arc, LazyLock};

use tokio::sync::Semaphore;
use tonic::Status;

pub(crate) struct Pool {
    running: Arc<Semaphore>,
    /// Running or waiting. Each holds its request in memory.
    admitted: Semaphore,
}

impl Pool {
    pub(crate) fn threads() -> usize {
        static THREADS: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(4, |cores| cores.get().max(4)));
        *THREADS
    }

    pub(crate) fn new(most_admitted: usize) -> Self {
        Self { running: Arc::new(Semaphore::new(Self::threads())), admitted: Semaphore::new(most_admitted) }
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let _admitted = self
            .admitted
            .try_acquire()
            .map_err(|_| Status::resource_exhausted("too many slow requests are waiting; try again later"))?;
        let permit = self.running.clone().acquire_owned().await;
        let outcome = tokio::task::spawn_blocking(move || (work(), permit).0).await;
        outcome.map_err(|_| Status::internal("the request failed"))?
    }
}
