//! The check of an agent, which has two parts. First come the agent's own limits: its end, its scope, and the denies
//! that name it. If it is within those, the decision is that of the same check for its principal.
//!
//! The second part is an ordinary check with a budget of its own, and the first can only deny. That is why an agent
//! never exceeds its principal.

use std::sync::Arc;

use super::strategy::Verdict;
use super::{EvaluationContext, Form, GuardEvaluator, Request, RequestEntity, decide};
use crate::index::{EVERYTHING, Id, StoredAgent};
use crate::{EntityKind, Error, Policy};

/// Why an agent is denied, whatever its principal may do.
#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    Undeclared,
    Expired,
    OutOfScope(EntityKind),
    Denied(Verdict),
}

impl Refusal {
    pub(crate) fn verdict(self) -> Option<Verdict> {
        if let Self::Denied(verdict) = self { Some(verdict) } else { None }
    }
}

/// An agent's request, as each part of its check sees it.
pub(crate) struct AgentRequest<'a> {
    pub(crate) agent: &'a StoredAgent,
    pub(crate) as_agent: Request<'a>,
    pub(crate) as_principal: Request<'a>,
}

/// Whether a subject is in a section of agents, declared or not.
#[inline(always)]
pub(crate) fn is_agent(policy: &Policy, subject: &RequestEntity<'_>) -> bool {
    !policy.agent_sections.is_empty()
        && subject.node.map_or_else(|| policy.is_in_agent_section(subject.name), |node| node.is_agent())
}

/// `None` unless the subject is a declared agent.
pub(crate) fn principal_of<'a>(
    policy: &'a Policy,
    subject: &RequestEntity<'_>,
) -> Option<(&'a StoredAgent, RequestEntity<'a>)> {
    let side = &policy.sides[EntityKind::Subject];
    let agent = side.agent(subject.node?)?;
    let principal = side.node(agent.principal);
    Some((agent, RequestEntity::named(principal.name(), Some(principal))))
}

/// The request with an agent's principal in its place. Any other subject stays.
pub(crate) fn for_principal<'a>(policy: &'a Policy, request: &Request<'a>) -> Request<'a> {
    let subject = principal_of(policy, &request.subject).map_or(request.subject, |(_, principal)| principal);
    request.with(EntityKind::Subject, subject)
}

impl<'a> AgentRequest<'a> {
    /// For a request whose subject `is_agent`. It fails for what refuses the agent on any resource.
    pub(crate) fn new(
        policy: &'a Policy,
        request: &Request<'a>,
        context: &mut EvaluationContext,
    ) -> Result<Self, Refusal> {
        let (agent, principal) = principal_of(policy, &request.subject).ok_or(Refusal::Undeclared)?;
        if agent.expires.is_some_and(|expires| request.now() >= expires) {
            return Err(Refusal::Expired);
        }
        if let Some(scope) = &agent.actions
            && !is_in_scope(policy, request, context, EntityKind::Action, scope)
        {
            return Err(Refusal::OutOfScope(EntityKind::Action));
        }
        Ok(Self {
            agent,
            as_agent: request
                .with(EntityKind::Subject, RequestEntity { form: Form::Agent, ..request.subject }),
            as_principal: request.with(EntityKind::Subject, principal),
        })
    }

    /// The limits that depend on the resource: the scope, and the denies.
    fn refusal(
        &self,
        policy: &Policy,
        context: &mut EvaluationContext,
        guards: &mut GuardEvaluator<'_>,
    ) -> Result<Option<Refusal>, Error> {
        let may_be_denied = may_be_denied(policy, &self.as_agent.subject);
        if self.agent.resources.is_none() && !may_be_denied {
            return Ok(None);
        }
        let request = &self.as_agent;
        context.reset(policy, request)?;
        let in_one_world = |context: &mut EvaluationContext, guards: &mut GuardEvaluator<'_>| {
            if let Some(scope) = &self.agent.resources
                && !is_in_scope(policy, request, context, EntityKind::Resource, scope)
            {
                return Some(Refusal::OutOfScope(EntityKind::Resource));
            }
            if !may_be_denied {
                return None;
            }
            find_denies(policy, request, context);
            if context.has_guarded_match {
                guards.drop_barred_matches(context);
            }
            context
                .matches
                .iter()
                .max_by_key(|found| found.sequence)
                .map(|found| Refusal::Denied(found.into()))
        };
        if !policy.has_conditional_groups() {
            return Ok(in_one_world(context, guards));
        }
        let refusal = decide::in_all_worlds(policy, request, context, guards, in_one_world, Option::is_none);
        Ok(refusal.unwrap_or(Some(Refusal::OutOfScope(EntityKind::Resource))))
    }
}

/// The first part of an agent's check.
pub(crate) struct Limits<'a> {
    /// The request to decide next, unless the agent is refused.
    pub(crate) as_principal: Result<Request<'a>, Refusal>,
    pub(crate) condition_error: Option<Arc<str>>,
}

/// For a request whose subject `is_agent`. It fails only if a group is passed that cannot be.
pub(crate) fn limits<'a>(
    policy: &'a Policy,
    request: &Request<'a>,
    context: &mut EvaluationContext,
) -> Result<Limits<'a>, Error> {
    if request.facts.is_some() {
        context.reset(policy, &for_principal(policy, request))?;
    }
    let side = &policy.sides[EntityKind::Subject];
    if let Some((principal, has_limits)) = request.subject.node.and_then(|node| side.agent_summary(node)) {
        side.prefetch_above(principal);
        if !has_limits && !may_be_denied(policy, &request.subject) {
            let as_principal =
                request.with(EntityKind::Subject, RequestEntity::named(principal.name(), Some(principal)));
            return Ok(Limits { as_principal: Ok(as_principal), condition_error: None });
        }
    }
    let request = match AgentRequest::new(policy, request, context) {
        Ok(request) => request,
        Err(refusal) => return Ok(Limits { as_principal: Err(refusal), condition_error: None }),
    };
    let mut guards = GuardEvaluator::new(policy, &request.as_agent);
    let refusal = request.refusal(policy, context, &mut guards)?;
    context.condition_steps += guards.steps_taken();
    let condition_error = guards.first_error();
    Ok(Limits { as_principal: refusal.map_or(Ok(request.as_principal), Err), condition_error })
}

/// Whether a scope lists a place of the request's action or resource.
pub(crate) fn is_in_scope(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
    kind: EntityKind,
    scope: &[Id],
) -> bool {
    let entity = request.entity(kind);
    // These two are among the gathered places only if a rule lists them.
    if scope.iter().any(|place| *place == EVERYTHING || entity.is(*place)) {
        return true;
    }
    context.ancestors_mut(kind).gather(&policy.sides[kind], request, kind);
    scope.iter().any(|place| context.places(kind).contains(*place))
}

/// Finds the denies that list the agent or its section. One on `*` is left to the principal's check.
pub(crate) fn find_denies(policy: &Policy, request: &Request<'_>, context: &mut EvaluationContext) {
    context.find_matches(policy, request);
    context.matches.retain(|found| found.denies && found.subject != EVERYTHING);
}

/// Whether some rule lists an agent or its section.
pub(crate) fn may_be_denied(policy: &Policy, agent: &RequestEntity<'_>) -> bool {
    let side = &policy.sides[EntityKind::Subject];
    agent.node.is_some_and(|node| node.is_listed())
        || (!side.wildcards.is_empty() && side.wildcard_over(agent.name).is_some())
}
