//! The two evaluation endpoints.

use std::time::{Duration, Instant};

use axum::Json;
use gacl_engine::{Check, Decision, limits};
use serde_json::{Value, json};

use super::Call;
use super::model::{Asked, Object, Options, Parts, Semantic, read};
use crate::base::Error;
use crate::http::Refusal;
use crate::read::{reply_bytes, require_sendable};

/// Defaults let a small request repeat a large context, so the time is bounded as well as the count.
const BATCH_TIME: Duration = Duration::from_secs(5);

impl Call {
    fn evaluate(&self, own: &Parts) -> Result<Decision, Error> {
        let asked = Asked { own, defaults: &self.body.parts };
        let subject = asked.name("subject")?;
        let action = asked.action()?;
        let resource = asked.name("resource")?;
        let facts = asked.facts()?;
        self.app.check(&self.caller, &self.view, Check::new(&*subject, &action).on(&*resource).with(&facts))
    }

    fn evaluate_all(
        &self,
        evaluations: &[Object<Parts>],
        semantic: Option<Semantic>,
    ) -> Result<Value, Error> {
        let mut replies = Vec::new();
        let mut bytes = 0;
        let since = Instant::now();
        for own in evaluations {
            if since.elapsed() > BATCH_TIME {
                return Err(Error::invalid_argument(format!(
                    "these evaluations take more than {BATCH_TIME:?}; split them"
                )));
            }
            let decision = self.evaluate(own);
            bytes += decision.as_ref().map_or_else(|error| error.message().len(), reply_bytes);
            require_sendable(bytes)?;
            let is_last = semantic
                == Some(if decision.as_ref().is_ok_and(|it| it.allowed) {
                    Semantic::PermitOnFirstPermit
                } else {
                    Semantic::DenyOnFirstDeny
                });
            replies.push(decision.map_or_else(|error| json!({"decision": false, "context": {"error": {"status": 400, "message": error.message()}}}), reply));
            if is_last {
                break;
            }
        }
        Ok(json!({"evaluations": replies}))
    }
}

/// There is a context only where there is something to act on.
fn reply(decision: Decision) -> Value {
    let mut reply = json!({"decision": decision.allowed});
    for (key, text) in
        [("value", decision.value.as_deref()), ("condition_error", decision.condition_error.as_deref())]
    {
        if let Some(text) = text {
            reply["context"][key] = text.into();
        }
    }
    reply
}

pub(super) async fn one(call: Call) -> Result<Json<Value>, Refusal> {
    Ok(Json(reply(call.evaluate(&Parts::default())?)))
}

pub(super) async fn many(mut call: Call) -> Result<Json<Value>, Refusal> {
    let evaluations: Vec<Object<Parts>> = read("evaluations", call.body.evaluations.take())?;
    let Object(Options { evaluations_semantic }) = read("options", call.body.options.take())?;
    if evaluations.is_empty() {
        return one(call).await;
    }
    if evaluations.len() > limits::BATCH_CHECKS {
        return Err(Error::invalid_argument(format!(
            "a request may have at most {} evaluations",
            limits::BATCH_CHECKS
        ))
        .into());
    }
    Ok(Json(call.view.clone().slowly(move || call.evaluate_all(&evaluations, evaluations_semantic)).await?))
}
