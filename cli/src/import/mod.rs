//! Other systems' policies as gacl's.

pub mod casbin;
pub mod phpgacl;

/// Takes each repair, rename and possible change of decision.
pub type Report<'a> = &'a mut dyn FnMut(String);
