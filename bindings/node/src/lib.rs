//! The native part of the package. An error's message is a `Failure` in JSON, which the TypeScript part reads.

#![allow(missing_docs, reason = "the TypeScript part is the public one")]

use std::rc::Rc;

use gacl_bindings::{Decision, Failure, Job};
use napi::bindgen_prelude::{Env, Error, Function, Object, Result, ToNapiValue, Uint8Array};
use napi_derive::napi;

fn thrown(failure: Failure) -> Error {
    Error::from_reason(serde_json::to_string(&failure).unwrap_or_default())
}

/// The promise keeps the process alive until it is settled, and nothing else does.
fn promised(env: &Env, job: std::result::Result<Job, Failure>) -> Result<Object<'_>> {
    let job = job.map_err(thrown)?;
    let (deferred, promise) = env.create_deferred()?;
    gacl_bindings::spawn(job, |outcome| deferred.resolve(|_| outcome.map_err(thrown))).map_err(thrown)?;
    Ok(promise)
}

/// Reads what `shelve` in deciding.ts writes.
fn shelved(mut shelf: &[u8]) -> Option<(Option<&str>, &str, Option<&str>)> {
    let mut next = || match *shelf.split_off_first()? {
        u8::MAX => Some(None),
        length => str::from_utf8(shelf.split_off(..usize::from(length))?).ok().map(Some),
    };
    Some((next()?, next()??, next()?))
}

/// Node reads a string faster than an object can be built from here. The usual decision is
/// `allowed + 2 * conflict` as a digit, the revision, a space and the rule. Any other is JSON.
fn packed(decision: Decision) -> Result<String> {
    if decision.value.is_some() || decision.condition_error.is_some() {
        return serde_json::to_string(&decision).map_err(|error| thrown(error.into()));
    }
    let flags = ["0", "1", "2", "3"][usize::from(decision.allowed) + 2 * usize::from(decision.conflict)];
    Ok([
        flags,
        itoa::Buffer::new().format(decision.revision),
        " ",
        decision.rule.as_deref().unwrap_or_default(),
    ]
    .concat())
}

#[napi]
pub fn version() -> &'static str {
    gacl_bindings::VERSION
}

#[napi]
pub struct Reader(Rc<gacl_bindings::Reader>);

#[napi]
impl Reader {
    #[napi(constructor)]
    pub fn new(options: String, policy: Option<&[u8]>) -> Result<Self> {
        policy
            .map_or_else(
                || gacl_bindings::Reader::of_server(&options),
                |bytes| Ok(gacl_bindings::Reader::of_policy(bytes)),
            )
            .map(|reader| Self(Rc::new(reader)))
            .map_err(thrown)
    }

    /// A closure is called in a fraction of a method's time. Without arguments, it finds its names in `shelf`.
    fn deciding<'env, T: ToNapiValue + 'static>(
        &self,
        env: &'env Env,
        shelf: Uint8Array,
        answer: fn(Decision) -> Result<T>,
    ) -> Result<Function<'env, (), T>> {
        let reader = self.0.clone();
        env.create_function_from_closure("decide", move |call| {
            let decision = if call.length() == 0 {
                let (subject, action, resource) =
                    shelved(&shelf).ok_or_else(|| Error::from_reason("the names are garbled"))?;
                reader.check(subject, action, resource, None)
            } else {
                let (subject, action, resource, facts): (
                    Option<String>,
                    String,
                    Option<String>,
                    Option<String>,
                ) = call.args()?;
                reader.check(subject.as_deref(), &action, resource.as_deref(), facts.as_deref())
            };
            answer(decision.map_err(thrown)?)
        })
    }

    #[napi]
    pub fn allowing<'env>(&self, env: &'env Env, shelf: Uint8Array) -> Result<Function<'env, (), bool>> {
        self.deciding(env, shelf, |decision| Ok(decision.allowed))
    }

    #[napi]
    pub fn checking<'env>(&self, env: &'env Env, shelf: Uint8Array) -> Result<Function<'env, (), String>> {
        self.deciding(env, shelf, packed)
    }

    #[napi]
    pub fn ask(&self, request: String) -> Result<String> {
        self.0.ask(&request).map_err(thrown)
    }

    #[napi]
    pub fn start<'env>(&self, env: &'env Env, request: String) -> Result<Object<'env>> {
        promised(env, self.0.start(&request))
    }

    #[napi]
    pub fn close(&self) {
        self.0.close();
    }
}

#[napi]
pub struct Writer(gacl_bindings::Writer);

#[napi]
impl Writer {
    #[napi(constructor)]
    pub fn new(options: String) -> Result<Self> {
        gacl_bindings::Writer::new(&options).map(Self).map_err(thrown)
    }

    #[napi]
    pub fn start<'env>(&self, env: &'env Env, request: String) -> Result<Object<'env>> {
        promised(env, self.0.start(&request))
    }

    #[napi]
    pub fn close(&self) {
        self.0.close();
    }
}
