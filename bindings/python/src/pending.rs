//! Work under way on gacl's threads, and the two ways of waiting for it.

use std::io::{PipeReader, PipeWriter, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use gacl_bindings::{Failure, Job};
use pyo3::prelude::*;

use crate::raised;

/// How often a wait looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "gacl._native")]
pub(crate) struct Pending {
    outcome: Mutex<Receiver<Result<String, Failure>>>,
    bell: Arc<Mutex<Bell>>,
    task: tokio::task::AbortHandle,
}

/// A pipe that becomes readable when the job is done. It is made only for a caller who asks for it.
#[derive(Default)]
struct Bell {
    is_done: bool,
    pipe: Option<(PipeReader, PipeWriter)>,
}

impl Bell {
    /// By a byte and not by closing, since a forked child would keep the pipe open.
    fn ring_if_done(&mut self) {
        if let (true, Some((_, writer))) = (self.is_done, &mut self.pipe) {
            let _ = writer.write_all(&[0]);
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pending {
    pub(crate) fn start(job: Job) -> Result<Self, Failure> {
        let (done, outcome) = mpsc::channel();
        let bell = Arc::new(Mutex::new(Bell::default()));
        let to_ring = bell.clone();
        let task = gacl_bindings::spawn(job, move |result| {
            let _ = done.send(result);
            let mut bell = lock(&to_ring);
            bell.is_done = true;
            bell.ring_if_done();
        })?;
        Ok(Self { outcome: outcome.into(), bell, task })
    }
}

#[pymethods]
impl Pending {
    /// Blocks the thread, without the GIL.
    fn wait(&self, py: Python<'_>) -> PyResult<String> {
        loop {
            match py.detach(|| lock(&self.outcome).recv_timeout(SIGNAL_INTERVAL)) {
                Ok(result) => return result.map_err(|failure| raised(py, failure)),
                Err(RecvTimeoutError::Timeout) => py.check_signals()?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(pyo3::exceptions::PyRuntimeError::new_err("this has been waited for"));
                }
            }
        }
    }

    /// A descriptor that becomes readable once `wait` would not block. `None` if there is none to be had:
    /// on Windows, whose event loops take no pipes, or at the limit on open files.
    fn fileno(&self) -> Option<i32> {
        #[cfg(unix)]
        {
            let mut bell = lock(&self.bell);
            if bell.pipe.is_none() {
                bell.pipe = std::io::pipe().ok();
                bell.ring_if_done();
            }
            bell.pipe.as_ref().map(|(reader, _)| std::os::fd::AsRawFd::as_raw_fd(reader))
        }
        #[cfg(not(unix))]
        None
    }

    fn cancel(&self) {
        self.task.abort();
    }
}
