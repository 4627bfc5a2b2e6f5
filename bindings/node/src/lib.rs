//! The native part of the package. An error's message is a `Failure` in JSON, which the TypeScript part reads.

#![allow(missing_docs, reason = "the TypeScript part is the public one")]

use gacl_bindings::{Decision, Failure, Job};
use napi::bindgen_prelude::{Env, Error, Object, Result};
use napi_derive::napi;

fn thrown(failure: Failure) -> Error {
    Error::from_reason(serde_json::to_string(&failure).unwrap_or_default())
}

/// The promise keeps the process alive until it is settled, and nothing else does.
fn promised(env: &Env, job: std::result::Result<Job, Failure>) -> Result<Object<'_>> {
    let (job, (deferred, promise)) = (job.map_err(thrown)?, env.create_deferred()?);
    gacl_bindings::spawn(job, |outcome| deferred.resolve(|_| outcome.map_err(thrown))).map_err(thrown)?;
    Ok(promise)
}

#[napi]
pub fn version() -> &'static str {
    gacl_bindings::VERSION
}

#[napi]
pub struct Reader(gacl_bindings::Reader);

#[napi]
impl Reader {
    #[napi(constructor)]
    pub fn new(options: String, policy: Option<&[u8]>) -> Result<Self> {
        policy
            .map_or_else(
                || gacl_bindings::Reader::of_server(&options),
                |bytes| Ok(gacl_bindings::Reader::of_policy(bytes)),
            )
            .map(Self)
            .map_err(thrown)
    }

    fn decide(
        &self,
        subject: Option<String>,
        action: &str,
        resource: Option<String>,
        facts: Option<String>,
    ) -> Result<Decision> {
        self.0.check(subject.as_deref(), action, resource.as_deref(), facts.as_deref()).map_err(thrown)
    }

    #[napi]
    pub fn allows(
        &self,
        subject: Option<String>,
        action: String,
        resource: Option<String>,
        facts: Option<String>,
    ) -> Result<bool> {
        Ok(self.decide(subject, &action, resource, facts)?.allowed)
    }

    /// In JSON, which Node reads faster than an object can be built from here.
    #[napi]
    pub fn check(
        &self,
        subject: Option<String>,
        action: String,
        resource: Option<String>,
        facts: Option<String>,
    ) -> Result<String> {
        serde_json::to_string(&self.decide(subject, &action, resource, facts)?)
            .map_err(|error| thrown(error.into()))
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
