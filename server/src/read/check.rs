//! Checks, with their metrics and the decision log.

use gacl_engine::{Check, Decision};

use super::View;
use crate::DecisionLog;
use crate::admission::Caller;
use crate::app::App;
use crate::base::Error;

impl App {
    pub(crate) fn check(&self, caller: &Caller, view: &View, check: Check<'_>) -> Result<Decision, Error> {
        let since = std::time::Instant::now();
        let decision = view.check(check).map_err(|error| self.refuse_check(error))?;
        self.metrics.check_time.observe(since.elapsed().as_secs_f64());
        self.record(caller, view, &[check], std::slice::from_ref(&decision));
        Ok(decision)
    }

    pub(crate) fn batch_check(
        &self,
        caller: &Caller,
        view: &View,
        checks: &[Check<'_>],
    ) -> Result<Vec<Decision>, Error> {
        let decisions = view.batch_check(checks).map_err(|error| self.refuse_check(error))?;
        require_sendable(decisions.iter().map(reply_bytes).sum())?;
        self.record(caller, view, checks, &decisions);
        Ok(decisions)
    }

    fn refuse_check(&self, error: gacl_engine::Error) -> Error {
        self.metrics.count_malformed_check();
        Error::from(error)
    }

    fn record(&self, caller: &Caller, view: &View, checks: &[Check<'_>], decisions: &[Decision]) {
        self.metrics.count_decisions(decisions);
        if self.decision_log == DecisionLog::Off {
            return;
        }
        for (check, decision) in checks
            .iter()
            .zip(decisions)
            .filter(|(_, decision)| !decision.allowed || self.decision_log == DecisionLog::All)
        {
            tracing::info!(
                target: "gacl::decision",
                realm = view.realm.name,
                caller = caller.name(),
                subject = check.subject,
                action = check.action,
                resource = check.resource,
                allowed = decision.allowed,
                rule = decision.rule.as_deref(),
                revision = decision.revision,
                condition_error = decision.condition_error.as_deref(),
                "decision"
            );
        }
    }
}

/// At least what a decision takes in a reply.
pub(crate) fn reply_bytes(decision: &Decision) -> usize {
    [decision.rule.as_deref(), decision.value.as_deref(), decision.condition_error.as_deref()]
        .into_iter()
        .flatten()
        .map(str::len)
        .sum::<usize>()
        + 32
}

pub(crate) fn require_sendable(bytes: usize) -> Result<(), Error> {
    if bytes > gacl_proto::REPLY_BYTES {
        return Err(Error::invalid_argument(
            "with its rules' values, the reply would have more than 64 MiB; ask for fewer checks at once",
        ));
    }
    Ok(())
}
