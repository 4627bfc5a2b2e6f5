//! What a move does to conditions that read groups. `'folder:hold' in resource.groups` says what a rule's list does,
//! so a move can lift or bring such a rule without any listed place changing.

use crate::condition::{Inputs, Named, Operand};
use crate::index::{Id, Side, StoredRule};
use crate::{EntityKind, Timestamp, limits};

/// What a rule's condition comes to for a name in these groups. `None` if it depends on the rest of a check too.
pub(super) fn result(
    rule: &StoredRule,
    side: &Side,
    id: Id,
    groups: impl Iterator<Item = Id>,
    now: Timestamp,
) -> Option<bool> {
    let mut names: Vec<&str> = groups.map(|group| side.name(group)).collect();
    names.sort_unstable();
    names.dedup();
    let named = Operand::Named(Named { name: side.name(id), attributes: [None, None], groups: Some(&names) });
    let mut inputs = Inputs {
        subject: Operand::Unknown,
        action: Operand::Unknown,
        resource: Operand::Unknown,
        context: None,
        now,
    };
    if side.kind == EntityKind::Subject {
        inputs.subject = named
    } else {
        inputs.resource = named
    }
    let when = rule.when()?;
    // Each check brings its own attributes and context, and `has` would answer as if none ever did.
    if ["attributes", "context"].iter().any(|word| when.source().contains(word)) {
        return None;
    }
    let mut steps = limits::CONDITION_STEPS;
    when.holds(&inputs, &mut steps).ok()
}
