//! What belongs to one process. A forked child has copies of its parent's sockets and locks, and none of
//! its threads, so it must neither use nor drop them.

use std::cell::RefCell;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwapOption;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::AbortHandle;

use crate::Failure;

/// Work that `spawn` can run.
pub type Job = Pin<Box<dyn Future<Output = Result<String, Failure>> + Send>>;

/// Without a system call. The guard relies on `pthread_atfork`, since a fork from C runs none of the language's hooks.
#[inline]
fn process_id() -> u32 {
    thread_local!(static KNOWN: RefCell<(forkguard::Guard, u32)> = RefCell::new((Default::default(), std::process::id())));
    KNOWN.with_borrow_mut(|(guard, id)| {
        if guard.detected_fork() {
            *id = std::process::id();
        }
        *id
    })
}

pub(crate) struct PerProcess<T> {
    current: ArcSwapOption<Owned<T>>,
    is_closed: AtomicBool,
}

struct Owned<T> {
    process: u32,
    value: Option<T>,
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.value.take());
        }
    }
}

impl<T> PerProcess<T> {
    pub(crate) const fn new() -> Self {
        Self { current: ArcSwapOption::const_empty(), is_closed: AtomicBool::new(false) }
    }

    #[inline]
    pub(crate) fn with<R>(
        &self,
        make: impl Fn() -> Result<T, Failure>,
        work: impl FnOnce(&T) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        let process = process_id();
        loop {
            let current = self.current.load();
            if self.is_closed.load(Ordering::SeqCst) {
                self.current.store(None);
                return Err(Failure::closed());
            }
            match current
                .as_ref()
                .filter(|owned| owned.process == process)
                .and_then(|owned| owned.value.as_ref())
            {
                Some(value) => return work(value),
                None => drop(
                    self.current
                        .compare_and_swap(&current, Some(Arc::new(Owned { process, value: Some(make()?) }))),
                ),
            }
        }
    }

    pub(crate) fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
        self.current.store(None);
    }
}

pub(crate) fn runtime() -> Result<Handle, Failure> {
    static RUNTIME: PerProcess<Runtime> = PerProcess::new();
    let start = || {
        Builder::new_multi_thread().worker_threads(2).thread_name("gacl").enable_io().enable_time().build()
    };
    RUNTIME.with(
        || start().map_err(|error| Failure::new("Internal", error)),
        |runtime| Ok(runtime.handle().clone()),
    )
}

/// Runs a job on threads that keep no process alive. `done` is called once, also if the job is aborted.
pub fn spawn(
    job: Job,
    done: impl FnOnce(Result<String, Failure>) + Send + 'static,
) -> Result<AbortHandle, Failure> {
    let runtime = runtime()?;
    let task = runtime.spawn(job);
    let handle = task.abort_handle();
    runtime.spawn(async move {
        done(
            task.await.unwrap_or_else(|error| {
                Err(if error.is_panic() { Failure::bug() } else { Failure::closed() })
            }),
        )
    });
    Ok(handle)
}
