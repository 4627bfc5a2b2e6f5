//! `gacl._native`. No thread of Rust's ever calls into Python, so none can meet an interpreter that is shutting down.

mod pending;

use gacl_bindings::{Failure, Reader};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyString};

use self::pending::Pending;

fn raised(py: Python<'_>, Failure { kind, message, request_id }: Failure) -> PyErr {
    let made = py
        .import("gacl._errors")
        .and_then(|errors| errors.call_method1("of_kind", (kind, message, request_id)));
    made.map_or_else(|error| error, PyErr::from_value)
}

#[inline]
fn text<'a>(string: &'a Bound<'_, PyString>) -> PyResult<&'a str> {
    string.to_str().map_err(|_| raised(string.py(), Failure::malformed_text()))
}

/// The answer to a check. Its truth is `allowed`.
#[pyclass(frozen, eq, module = "gacl")]
#[derive(PartialEq)]
struct Decision(gacl_bindings::Decision);

#[pymethods]
impl Decision {
    #[new]
    #[pyo3(signature = (*, allowed, rule=None, value=None, conflict=false, revision=0, condition_error=None))]
    fn new(
        allowed: bool,
        rule: Option<&str>,
        value: Option<&str>,
        conflict: bool,
        revision: u64,
        condition_error: Option<&str>,
    ) -> Self {
        let mut it = gacl_bindings::Decision::default();
        it.allowed = allowed;
        it.conflict = conflict;
        it.revision = revision;
        it.rule = rule.map(Into::into);
        it.value = value.map(Into::into);
        it.condition_error = condition_error.map(Into::into);
        Self(it)
    }

    #[getter]
    fn allowed(&self) -> bool {
        self.0.allowed
    }

    #[getter]
    fn rule(&self) -> Option<&str> {
        self.0.rule.as_deref()
    }

    #[getter]
    fn value(&self) -> Option<&str> {
        self.0.value.as_deref()
    }

    #[getter]
    fn conflict(&self) -> bool {
        self.0.conflict
    }

    #[getter]
    fn revision(&self) -> u64 {
        self.0.revision
    }

    #[getter]
    fn condition_error(&self) -> Option<&str> {
        self.0.condition_error.as_deref()
    }

    fn __bool__(&self) -> bool {
        self.0.allowed
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let rule = self.rule().into_pyobject(py)?.repr()?;
        Ok(format!(
            "Decision(allowed={}, rule={rule}, revision={})",
            if self.0.allowed { "True" } else { "False" },
            self.0.revision
        ))
    }
}

#[pyclass(frozen, subclass, module = "gacl._native")]
struct Checker(Reader);

impl Checker {
    /// In a forked child, the first call waits for the replica to connect.
    #[inline]
    fn call<T>(&self, py: Python<'_>, work: impl Fn(&Reader) -> Result<T, Failure>) -> PyResult<T> {
        let outcome = match work(&self.0) {
            Err(failure) if failure.is_connecting() => {
                let pending = self
                    .0
                    .start("\"ready\"")
                    .and_then(Pending::start)
                    .map_err(|failure| raised(py, failure))?;
                let waited = py.import("gacl._waiting")?.call_method1("wait", (pending,));
                match (waited, work(&self.0)) {
                    (Err(interruption), Err(failure)) if failure.is_connecting() => return Err(interruption),
                    (_, outcome) => outcome,
                }
            }
            outcome => outcome,
        };
        outcome.map_err(|failure| raised(py, failure))
    }
}

#[pymethods]
impl Checker {
    #[new]
    fn new(py: Python<'_>, options: &str, policy: Option<&[u8]>) -> PyResult<Self> {
        policy
            .map_or_else(|| Reader::of_server(options), |bytes| Ok(Reader::of_policy(bytes)))
            .map(Self)
            .map_err(|failure| raised(py, failure))
    }

    /// Decides a check. A subject of None is the realm's guest.
    #[pyo3(signature = (subject, action, resource=None, **facts))]
    fn check(
        &self,
        py: Python<'_>,
        subject: Option<&Bound<'_, PyString>>,
        action: &Bound<'_, PyString>,
        resource: Option<&Bound<'_, PyString>>,
        facts: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Decision> {
        static DUMPS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let subject = subject.map(text).transpose()?;
        let action = text(action)?;
        let resource = resource.map(text).transpose()?;
        let facts = facts
            .map(|facts| DUMPS.import(py, "gacl._json", "dumps")?.call1((facts,))?.extract::<PyBackedStr>())
            .transpose()?;
        self.call(py, |reader| reader.check(subject, action, resource, facts.as_deref())).map(Decision)
    }

    /// Whether a check is allowed.
    #[pyo3(signature = (subject, action, resource=None, **facts))]
    fn allows(
        &self,
        py: Python<'_>,
        subject: Option<&Bound<'_, PyString>>,
        action: &Bound<'_, PyString>,
        resource: Option<&Bound<'_, PyString>>,
        facts: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<bool> {
        Ok(self.check(py, subject, action, resource, facts)?.allowed())
    }

    /// Stops following the server. Later calls raise ClosedError.
    fn close(&self) {
        self.0.close();
    }

    fn _ask(&self, py: Python<'_>, request: &str) -> PyResult<String> {
        self.call(py, |reader| py.detach(|| reader.ask(request)))
    }

    fn _start(&self, py: Python<'_>, request: &str) -> PyResult<Pending> {
        self.call(py, |reader| reader.start(request).and_then(Pending::start))
    }
}

#[pyclass(frozen, module = "gacl._native")]
struct Writer(gacl_bindings::Writer);

#[pymethods]
impl Writer {
    #[new]
    fn new(py: Python<'_>, options: &str) -> PyResult<Self> {
        gacl_bindings::Writer::new(options).map(Self).map_err(|failure| raised(py, failure))
    }

    fn start(&self, py: Python<'_>, request: &str) -> PyResult<Pending> {
        self.0.start(request).and_then(Pending::start).map_err(|failure| raised(py, failure))
    }

    fn close(&self) {
        self.0.close();
    }
}

#[pyfunction]
fn version() -> &'static str {
    gacl_bindings::VERSION
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{Checker, Decision, Pending, Writer, version};
}
