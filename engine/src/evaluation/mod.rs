//! The meaning of a check. Every answer of the engine comes from here, whether it is for a check, a lookup, a
//! row filter or a diff.
//!
//! | Step | File | Main type |
//! |---|---|---|
//! | Look up the three names | `request` | [`Request`] |
//! | Gather each one's places: itself, its ancestors and the wildcards over it | `ancestors` | [`Places`] |
//! | Find the rules that list a place of each | `matches` | [`Match`] |
//! | Drop those that are disabled, expired, or barred by `via` or a condition | `guards` | [`GuardEvaluator`] |
//! | Let the realm's strategy pick among the rest | `strategy` | [`Verdict`](strategy::Verdict) |
//!
//! `decide` takes these steps in order, in the buffers of an [`EvaluationContext`]. If groups have conditions,
//! `worlds` repeats the steps for each set of groups that the entities may be in. If the subject is an agent,
//! `agents` applies its own limits first, and the steps are then taken for its principal.
//!
//! `influence` sums up, for those who reason about many checks at once, what of the model these steps read.
//!
//! # Invariants
//!
//! - With no verdict, the answer is deny.
//! - A condition may be unknown. [`ErrorPolicy`] says what follows from that, and `worlds` how many
//!   memberships may be.
//! - A check without conditions allocates nothing. Its path is forced inline, and the rare ones are kept out
//!   of line to keep it short.

pub(crate) mod agents;
mod ancestors;
pub(crate) mod batch;
mod context;
pub(crate) mod decide;
mod error_policy;
mod guards;
pub(crate) mod influence;
mod matches;
mod places;
mod request;
pub(crate) mod strategy;
pub(crate) mod worlds;

pub(crate) use ancestors::add_stored_places;
pub(crate) use context::{EvaluationContext, Group};
pub(crate) use error_policy::ErrorPolicy;
pub(crate) use guards::{Barred, GuardEvaluator};
pub(crate) use matches::Match;
pub(crate) use places::Places;
pub(crate) use request::{Form, Request, RequestEntity};
