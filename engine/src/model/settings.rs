//! A realm's settings.

use serde::Serialize;

use crate::Name;

/// How the deciding rule is picked among those that match.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Strategy {
    /// What is said lower in the tree overrides what is said above it.
    #[default]
    Nearest,
    /// The newest deny, else the newest allow.
    DenyOverrides,
    /// What Zend_Acl 1.12 answers.
    Zend,
    /// What phpGACL 3.3.7 answers.
    Phpgacl,
}

/// What a subject needs in order to grant and revoke on a resource.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum GrantRestriction {
    /// The action `grant`.
    #[default]
    General,
    /// `grant`, and `grant_<action>` for each action given or taken.
    Specific,
    /// `grant`, and all that is given, for as long as it is given. It needs [`Strategy::DenyOverrides`].
    Held,
}

impl GrantRestriction {
    pub(crate) fn feature_level(self) -> u32 {
        if self == Self::Held { 3 } else { 1 }
    }
}

/// The settings of a realm.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Settings {
    /// How the deciding rule is picked.
    pub strategy: Strategy,
    /// The subject or group that a check without a subject is made as.
    pub guest: Option<Name>,
    /// Whether a write that brings about a conflict is refused.
    pub refuse_conflicts: bool,
    /// What a delegated grant needs.
    pub grant_restriction: GrantRestriction,
}

/// The settings to change. Those left out stay as they are.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SettingsUpdate {
    /// The new strategy.
    pub strategy: Option<Strategy>,
    /// The new guest; an empty name removes it.
    pub guest: Option<Name>,
    /// Whether to refuse writes that bring about conflicts.
    pub refuse_conflicts: Option<bool>,
    /// The new grant restriction.
    pub grant_restriction: Option<GrantRestriction>,
}

setters!(SettingsUpdate {
    /// Changes the strategy.
    some strategy(strategy: Strategy);
    /// Changes the guest; an empty name removes it.
    some guest(guest: Name);
    /// Changes whether conflicts are refused.
    some refuse_conflicts(refuse_conflicts: bool);
    /// Changes the grant restriction.
    some grant_restriction(grant_restriction: GrantRestriction);
});

impl SettingsUpdate {
    /// The feature level that has all that it sets.
    #[doc(hidden)]
    pub fn feature_level(&self) -> u32 {
        self.grant_restriction.unwrap_or_default().feature_level()
    }

    pub(crate) fn over(&self, settings: &Settings) -> Settings {
        Settings {
            strategy: self.strategy.unwrap_or(settings.strategy),
            guest: self.guest.as_ref().or(settings.guest.as_ref()).filter(|name| !name.is_empty()).cloned(),
            refuse_conflicts: self.refuse_conflicts.unwrap_or(settings.refuse_conflicts),
            grant_restriction: self.grant_restriction.unwrap_or(settings.grant_restriction),
        }
    }
}
