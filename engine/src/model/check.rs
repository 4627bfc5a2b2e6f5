//! What a check asks, and what it is answered.

use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use crate::base::error::Within;
use crate::model::attributes;
use crate::{Attributes, Error, Kind, Name, limits};

/// May this subject do this action, optionally on this resource?
///
/// `(subject, action)` and `(subject, action, resource)` convert to a check.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Check<'a> {
    /// Who acts. Without one, the check is made as the realm's guest.
    pub subject: Option<&'a str>,
    /// What they do.
    pub action: &'a str,
    /// What they do it to.
    pub resource: Option<&'a str>,
    /// A context, attributes and groups.
    pub facts: Option<&'a Facts>,
}

impl<'a> Check<'a> {
    /// A check for a subject, or with `None` for the realm's guest.
    #[inline]
    pub fn new(subject: impl Into<Option<&'a str>>, action: &'a str) -> Self {
        Self { subject: subject.into(), action, resource: None, facts: None }
    }

    /// Sets the resource.
    #[must_use]
    #[inline]
    pub fn on(self, resource: impl Into<Option<&'a str>>) -> Self {
        Self { resource: resource.into(), ..self }
    }

    /// Sets a context, attributes and groups.
    #[must_use]
    #[inline]
    pub fn with(self, facts: impl Into<Option<&'a Facts>>) -> Self {
        Self { facts: facts.into(), ..self }
    }
}

impl<'a> From<(&'a str, &'a str)> for Check<'a> {
    #[inline]
    fn from((subject, action): (&'a str, &'a str)) -> Self {
        Self::new(subject, action)
    }
}

impl<'a> From<(&'a str, &'a str, &'a str)> for Check<'a> {
    #[inline]
    fn from((subject, action, resource): (&'a str, &'a str, &'a str)) -> Self {
        Self::new(subject, action).on(resource)
    }
}

/// What a check says beyond its three names.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Facts {
    /// The variable `context`.
    pub context: Attributes,
    /// Laid over the subject's stored attributes, key by key.
    pub subject_attributes: Attributes,
    /// Laid over the resource's stored attributes, key by key.
    pub resource_attributes: Attributes,
    /// Groups that the subject is directly in for this check, such as those of a login token.
    /// Undeclared ones are skipped, and so are malformed ones.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub subject_groups: Vec<Name>,
    /// The same for the resource, such as a row's folder.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub resource_groups: Vec<Name>,
}

setters!(Facts {
    /// Sets the groups that the subject is in for this check.
    names subject_groups(subject_groups);
    /// Sets the groups that the resource is in for this check.
    names resource_groups(resource_groups);
});

impl Facts {
    /// Sets `context.<key>`.
    #[must_use]
    pub fn context(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.context.insert(key.into(), value.into());
        self
    }

    /// Sets `subject.attributes.<key>`.
    #[must_use]
    pub fn subject_attribute(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.subject_attributes.insert(key.into(), value.into());
        self
    }

    /// Sets `resource.attributes.<key>`.
    #[must_use]
    pub fn resource_attribute(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.resource_attributes.insert(key.into(), value.into());
        self
    }

    /// Fails if a part is past a limit. A check does this itself.
    pub fn validate(&self) -> Result<(), Error> {
        for kind in [Kind::Subject, Kind::Resource] {
            let count = self.groups(kind).len();
            if count > limits::PASSED_GROUPS {
                return Err(Error::too_large("a check", count, limits::PASSED_GROUPS, "passed groups")
                    .within(format_args!("{kind}_groups")));
            }
        }
        attributes::validate(&self.context).within("context")?;
        attributes::validate(&self.subject_attributes).within("subject_attributes")?;
        attributes::validate(&self.resource_attributes).within("resource_attributes")
    }

    /// The feature level that a server needs in order to heed all of this.
    #[doc(hidden)]
    pub fn feature_level(&self) -> u32 {
        1 + u32::from(!self.subject_groups.is_empty() || !self.resource_groups.is_empty())
    }

    #[inline]
    pub(crate) fn groups(&self, kind: Kind) -> &[Name] {
        match kind {
            Kind::Subject => &self.subject_groups,
            Kind::Resource => &self.resource_groups,
            _ => &[],
        }
    }
}

/// The answer to a check. The default is a deny.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[must_use = "a check that succeeds may still be a deny"]
#[non_exhaustive]
pub struct Decision {
    /// Whether the action is allowed.
    pub allowed: bool,
    /// The id of the deciding rule; `None` if no rule matched.
    pub rule: Option<Name>,
    /// The deciding rule's value.
    pub value: Option<Name>,
    /// Under `nearest`: whether equally near rules disagreed, so that age decided.
    pub conflict: bool,
    /// The revision that it was made at.
    pub revision: u64,
    /// Set if a condition could not be evaluated, and so was taken in the way that denies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub condition_error: Option<Arc<str>>,
}
