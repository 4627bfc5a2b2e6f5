//! Many checks at once. Each step is taken for several before the next, so that their cache misses overlap.

use super::request::prefetch_places;
use super::{EvaluationContext, Request, RequestEntity, decide};
use crate::base::error::Within;
use crate::collections::prefetch;
use crate::{Check, Decision, EntityKind, Error, Policy, limits};

/// About as many cache misses as a core can have under way.
const AT_ONCE: usize = 16;

pub(crate) fn check_all(policy: &Policy, checks: &[Check<'_>]) -> Result<Vec<Decision>, Error> {
    if checks.len() > limits::BATCH_CHECKS {
        return Err(
            Error::too_large("a batch", checks.len(), limits::BATCH_CHECKS, "checks").within("checks")
        );
    }
    let mut decisions = Vec::with_capacity(checks.len());
    EvaluationContext::of_this_thread(|context| {
        context.condition_steps = 0;
        for chunk in checks.chunks(AT_ONCE) {
            context.refuse_if_costly().within("checks")?;
            for (check, [subject, resource]) in chunk.iter().zip(look_up_all(policy, chunk)) {
                let action = RequestEntity::find(policy, EntityKind::Action, check.action);
                let mut request = Request::new([subject, action, resource], check.facts);
                let decision = request
                    .validate(policy, check)
                    .and_then(|()| decide::decision(policy, &request, context));
                decisions.push(decision.within(format_args!("checks[{}]", decisions.len()))?);
            }
        }
        Ok(decisions)
    })
}

/// Each check's subject and resource, with the nodes of all their places on their way into the cache.
fn look_up_all<'a>(policy: &'a Policy, checks: &[Check<'a>]) -> [[RequestEntity<'a>; 2]; AT_ONCE] {
    let mut pairs = [[RequestEntity::ABSENT; 2]; AT_ONCE];
    for (check, pair) in checks.iter().zip(&mut pairs) {
        *pair =
            [check.subject, check.resource].map(|name| RequestEntity::named(name.unwrap_or_default(), None));
        for name in [pair[0].name, check.action, pair[1].name].map(str::as_bytes) {
            prefetch(name.as_ptr());
            prefetch(name.as_ptr_range().end.wrapping_sub(1));
        }
    }
    // Subjects and resources alternate in this list.
    let entities = &mut pairs.as_flattened_mut()[..2 * checks.len()];
    let sides = [&policy.sides[EntityKind::Subject], &policy.sides[EntityKind::Resource]];
    let mut searches = [None; 2 * AT_ONCE];
    for (at, entity) in entities.iter().enumerate() {
        searches[at] = Some(sides[at % 2].search(entity.name));
    }
    for (at, entity) in entities.iter_mut().enumerate() {
        entity.node = searches[at].and_then(|search| sides[at % 2].guess(search, entity.name.len()));
    }
    for (at, entity) in entities.iter_mut().enumerate() {
        entity.node = sides[at % 2].confirm(entity.node, entity.name);
    }
    for [subject, resource] in &pairs {
        prefetch_places(policy, subject.node, resource.node);
    }
    pairs
}
