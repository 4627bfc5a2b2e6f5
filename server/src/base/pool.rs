//! Work that may take long runs here, off the threads that serve checks.

use std::sync::{Arc, LazyLock};

use tokio::sync::{Semaphore, oneshot};

use crate::base::Error;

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
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, outcome) = oneshot::channel();
        self.run_boxed(Box::new(move || drop(sender.send(work())))).await?;
        outcome.await.map_err(|_| Error::internal("the request failed"))?
    }

    /// Not generic, so that tokio's task code is compiled once for all kinds of work.
    async fn run_boxed(&self, work: Box<dyn FnOnce() + Send>) -> Result<(), Error> {
        let _admitted = self
            .admitted
            .try_acquire()
            .map_err(|_| Error::resource_exhausted("too many slow requests are waiting; try again later"))?;
        let permit = self.running.clone().acquire_owned().await;
        // Work that panics drops its sender, and `run` reports that.
        let _ = tokio::task::spawn_blocking(move || (work(), permit).0).await;
        Ok(())
    }
}
