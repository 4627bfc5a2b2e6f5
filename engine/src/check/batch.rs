//! Many checks at once. Each step is taken for several before the next, so that their cache misses overlap.

use super::with_scene;
use crate::base::error::Within;
use crate::collections::prefetch;
use crate::index::Side;
use crate::scene::{Party, Question};
use crate::{Check, Decision, Error, Kind, Policy, limits};

/// About as many cache misses as a core can have under way.
const AT_ONCE: usize = 16;

impl Policy {
    /// Decides many checks, faster than one by one. A malformed check fails the whole batch.
    pub fn batch_check(&self, checks: &[Check<'_>]) -> Result<Vec<Decision>, Error> {
        if checks.len() > limits::BATCH_CHECKS {
            return Err(
                Error::too_large("a batch", checks.len(), limits::BATCH_CHECKS, "checks").within("checks")
            );
        }
        let mut decisions = Vec::with_capacity(checks.len());
        with_scene(|scene| {
            scene.condition_steps = 0;
            for chunk in checks.chunks(AT_ONCE) {
                scene.refuse_if_costly().within("checks")?;
                for (check, [subject, resource]) in chunk.iter().zip(self.look_up_all(chunk)) {
                    let action = self.named(Kind::Action, check.action);
                    let mut question = Question::new([subject, action, resource], check.facts);
                    let decision =
                        self.vet(check, &mut question).and_then(|()| self.answer(&question, scene));
                    decisions.push(decision.within(format_args!("checks[{}]", decisions.len()))?);
                }
            }
            Ok(decisions)
        })
    }

    /// The subjects and resources, with the nodes of all their places on their way into the cache.
    fn look_up_all<'a>(&'a self, checks: &[Check<'a>]) -> [[Party<'a>; 2]; AT_ONCE] {
        let sides: [&Side; 2] = [&self.sides[Kind::Subject], &self.sides[Kind::Resource]];
        let mut parties = [[Party::ABSENT; 2]; AT_ONCE];
        for (check, parties) in checks.iter().zip(&mut parties) {
            *parties =
                [check.subject, check.resource].map(|name| Party::named(name.unwrap_or_default(), None));
            for name in [parties[0].name, check.action, parties[1].name].map(str::as_bytes) {
                prefetch(name.as_ptr());
                prefetch(name.as_ptr_range().end.wrapping_sub(1));
            }
        }
        let asked = &mut parties.as_flattened_mut()[..2 * checks.len()];
        let mut searches = [None; 2 * AT_ONCE];
        for (at, party) in asked.iter().enumerate() {
            searches[at] = Some(sides[at % 2].search(party.name));
        }
        for (at, party) in asked.iter_mut().enumerate() {
            party.node = searches[at].and_then(|search| sides[at % 2].guess(search, party.name.len()));
        }
        for (at, party) in asked.iter_mut().enumerate() {
            party.node = sides[at % 2].confirm(party.node, party.name);
        }
        parties.iter().for_each(|[subject, resource]| self.prefetch_places(subject.node, resource.node));
        parties
    }
}
