//! Which engine type travels as which message.

use gacl_engine::*;

use crate::convert::{invalid, pair, required};
use crate::{FEATURE_LEVEL, FromProto, IntoProto, v1};

/// `$unspecified` is what the zero value means, if anything, and `$unknown` what a newer one does.
macro_rules! enumeration {
    ($name:ident { $($variant:ident),* }, $unspecified:expr) => {
        enumeration!($name { $($variant),* }, $unspecified, None);
    };
    ($name:ident { $($variant:ident),* }, $unspecified:expr, $unknown:expr) => {
        pair!(
            Option<$name>,
            i32,
            |value| match value {
                $(Some($name::$variant) => v1::$name::$variant as i32,)*
                _ => 0,
            },
            |number| match v1::$name::try_from(number) {
                Ok(v1::$name::Unspecified) => None,
                $(Ok(v1::$name::$variant) => Some($name::$variant),)*
                Err(_) => Some($unknown.ok_or_else(|| invalid(format!("{number} is not a value that this version knows")))?),
            }
        );
        pair!($name, i32, |value| Some(value).into_proto(), |number| required(Option::from_proto(number)?.or($unspecified))?);
    };
}

enumeration!(Kind { Subject, Action, Resource, Rule }, None);
enumeration!(Dialect { Sqlite, Postgres, Mysql }, None);
enumeration!(Operator { IsSet, In, Less, AtMost, Greater, AtLeast, StartsWith, EndsWith, Contains }, None);
enumeration!(Effect { Deny, Allow }, None);
enumeration!(Strategy { Nearest, DenyOverrides, Zend, Phpgacl }, Some(Strategy::Nearest));
enumeration!(GrantRestriction { General, Specific, Held }, Some(GrantRestriction::General));
enumeration!(PutMode { Upsert, Create, Update }, Some(PutMode::Upsert));
enumeration!(Cascade { Refuse, References, Subgroups, Subtree }, Some(Cascade::Refuse));
enumeration!(
    Outcome { Decided, Overridden, Older, Disabled, Expired, ConditionFalse, ConditionFailed, NotInViaGroup },
    None,
    Some(Outcome::Other)
);

/// Copies fields of the same name. Without `..`, a field of the message that is left out does not compile.
macro_rules! fields {
    ($engine:ty, $proto:ident { $($field:ident),* $(; ..$rest:expr)? }) => {
        pair!($engine, v1::$proto, |value| v1::$proto { $($field: value.$field.into_proto(),)* $(..$rest)? }, |proto| {
            let mut value = <$engine>::default();
            $(value.$field = FromProto::from_proto(proto.$field).map_err(|error| error.within(stringify!($field)))?;)*
            value
        });
    };
}

/// A message as the field of another, whether the engine requires it or not.
macro_rules! nests {
    ($name:ident) => {
        pair!($name, Option<v1::$name>, |value| Some(value.into_proto()), |proto| Self::from_proto(
            required(proto)?
        )?);
        pair!(Option<$name>, Option<v1::$name>, |value| value.map(IntoProto::into_proto), |proto| proto
            .map($name::from_proto)
            .transpose()?);
    };
}

macro_rules! messages {
    ($($name:ident { $($field:ident),* })*) => {$(
        fields!($name, $name { $($field),* });
        nests!($name);
    )*};
}

/// The realm, `at_least` and the options are not the engine's, and are left to the caller.
macro_rules! requests {
    ($($engine:ident as $request:ident { $($field:ident),* })*) => {$(
        fields!($engine, $request { $($field),*; ..Default::default() });
    )*};
}

messages! {
    Entity { kind, name, is_group, groups, label, order, hidden, attributes, when, includes, managers, expiries, agent }
    Section { kind, name, label, order, hidden, actions, owner_actions, agents }
    Rule { id, effect, actions, subjects, resources, value, note, section, enabled, via, when, expires, sequence }
    Settings { strategy, guest, refuse_conflicts, grant_restriction }
    SettingsUpdate { strategy, guest, refuse_conflicts, grant_restriction }
    Facts { context, subject_attributes, resource_attributes, subject_groups, resource_groups }
    Decision { allowed, rule, value, conflict, revision, condition_error }
    PutEntity { entity, mode, owner }
    PutSection { section, mode }
    PutRule { rule, mode }
    Delete { key, cascade, if_exists }
    Rename { key, new_name }
    Membership { kind, member, group, expires }
    Move { kind, name, groups }
    EditRule { id, add_subjects, remove_subjects, add_actions, remove_actions, add_resources, remove_resources, enabled }
    Grant { subject, resource, actions, expression, deny, expires, exact, below }
    WriteResult { revision, change_count, deleted, deleted_count, warnings, conflicts, diff, replayed }
    Explanation { decision, strategy, summary, candidates, omitted }
    Candidate { rule, outcome, reason, subject_path, resource_path, role_path }
    NameSet { names, count, includes_none }
    Conflicts { conflicts, is_complete }
    Conflict { subjects, action, resources, allowing, denying, winner, allowed, remedies }
    Remedy { description, mutations }
    Diff { records, record_count, access, is_complete }
    RecordChange { key, before, after }
    AccessChange { subjects, action, resources, gained }
    Realm { name, revision, oldest_revision, subjects, actions, resources, rules }
    Revision { revision, time, caller, acting_as, message, change_count }
}

pair!(
    Agent,
    v1::Agent,
    |agent| v1::Agent {
        principal: agent.principal().to_string(),
        actions: agent.actions().map(<[Name]>::to_vec).into_proto(),
        resources: agent.resources().map(<[Name]>::to_vec).into_proto(),
        expires: agent.expires().into_proto(),
    },
    |proto| {
        let mut agent = Agent::new(proto.principal);
        if let Some(actions) = proto.actions {
            agent = agent.with_actions(actions.names);
        }
        if let Some(resources) = proto.resources {
            agent = agent.with_resources(resources.names);
        }
        let expires: Option<Timestamp> =
            FromProto::from_proto(proto.expires).map_err(|error| error.within("expires"))?;
        if let Some(expires) = expires {
            agent = agent.until(expires);
        }
        agent
    }
);
pair!(Option<Agent>, Option<v1::Agent>, |agent| agent.map(IntoProto::into_proto), |proto| proto
    .map(Agent::from_proto)
    .transpose()?);

fields!(WriteOptions, WriteOptions {
    expected_revision, create_missing, dry_run, message, request_id, acting_as, skip_conflicts;
    ..v1::WriteOptions { known_level: FEATURE_LEVEL, ..Default::default() }
});
nests!(WriteOptions);
fields!(LookupPage, LookupResponse { names, next_page_token, wildcards, revision;
    ..v1::LookupResponse { feature_level: FEATURE_LEVEL, ..Default::default() }
});

requests! {
    Lookup as LookupRequest { kind, subject, action, resource, facts, section, include_groups, page_size, page_token }
    Lookup as FilterRequest { kind, subject, action, resource, facts }
    EntityQuery as ListEntitiesRequest {
        kind, is_group, section, search, members_of, groups_of, any_depth, ungrouped, include_hidden, by_display_order,
        page_size, page_token
    }
    RuleQuery as ListRulesRequest {
        subject, action, resource, inherited, section, value, search, effect, enabled, page_size, page_token
    }
    SectionQuery as ListSectionsRequest { kind, search, include_hidden, page_size, page_token }
    Document as ApplyRequest { records, declare_actions, prune, allow_wipe }
    PutEntity as PutEntityRequest { entity, mode, owner }
    PutSection as PutSectionRequest { section, mode }
    PutRule as PutRuleRequest { rule, mode }
    Delete as DeleteRequest { key, cascade, if_exists }
    Rename as RenameRequest { key, new_name }
    Membership as JoinRequest { kind, member, group, expires }
    Membership as LeaveRequest { kind, member, group }
    Move as MoveRequest { kind, name, groups }
    Grant as GrantRequest { subject, resource, actions, expression, deny, expires }
    Grant as RevokeRequest { subject, resource, actions, expression, deny, exact, below }
}

macro_rules! pages {
    ($($item:ident in $response:ident.$items:ident)*) => {$(
        pair!(
            Page<$item>,
            v1::$response,
            |page| v1::$response { $items: page.items.into_proto(), next_page_token: page.next_page_token, revision: page.revision },
            |proto| {
                let mut page = Page::default();
                page.items = Vec::from_proto(proto.$items)?;
                page.next_page_token = proto.next_page_token;
                page.revision = proto.revision;
                page
            }
        );
    )*};
}

pages! {
    Entity in ListEntitiesResponse.entities
    Rule in ListRulesResponse.rules
    Section in ListSectionsResponse.sections
    Revision in ListRevisionsResponse.revisions
}

macro_rules! one_of {
    ($name:ident.$oneof:ident { $($variant:ident as $field:literal),* }) => {
        pair!(
            $name,
            v1::$name,
            |value| v1::$name {
                $oneof: match value {
                    $($name::$variant(inner) => Some(v1::$oneof::$name::$variant(inner.into_proto())),)*
                    _ => None,
                }
            },
            |proto| match required(proto.$oneof)? {
                $(v1::$oneof::$name::$variant(inner) => $name::$variant(FromProto::from_proto(inner).map_err(|error| error.within($field))?),)*
            }
        );
    };
}

one_of!(Record.record { Settings as "settings", Section as "section", Entity as "entity", Rule as "rule" });
one_of!(Change.change { Put as "put", Delete as "delete" });
one_of!(Mutation.mutation {
    PutEntity as "put_entity", PutSection as "put_section", PutRule as "put_rule", UpdateSettings as "update_settings",
    Delete as "delete", Rename as "rename", Join as "join", Leave as "leave", Move as "move", EditRule as "edit_rule",
    Grant as "grant", Revoke as "revoke"
});
nests!(Record);
nests!(Key);

pair!(
    Key,
    v1::Key,
    |key| {
        let (record_type, kind, name) = match key {
            Key::Settings => (v1::RecordType::Settings, None, Name::default()),
            Key::Section(kind, name) => (v1::RecordType::Section, Some(kind), name),
            Key::Entity(kind, name) => (v1::RecordType::Entity, Some(kind), name),
            Key::Rule(id) => (v1::RecordType::Rule, None, id),
            _ => (v1::RecordType::Unspecified, None, Name::default()),
        };
        v1::Key { r#type: record_type.into(), kind: kind.into_proto(), name: name.into_proto() }
    },
    |key| {
        let kind = || Kind::from_proto(key.kind).map_err(|error| error.within("kind"));
        match key.r#type() {
            v1::RecordType::Settings => Key::Settings,
            v1::RecordType::Section => Key::Section(kind()?, Name::from(&key.name)),
            v1::RecordType::Entity => Key::Entity(kind()?, Name::from(&key.name)),
            v1::RecordType::Rule => Key::Rule(Name::from(&key.name)),
            v1::RecordType::Unspecified => required(None).map_err(|error| error.within("type"))?,
        }
    }
);

impl IntoProto<v1::Check> for Check<'_> {
    fn into_proto(self) -> v1::Check {
        v1::Check {
            subject: self.subject.map(str::to_owned),
            action: self.action.to_owned(),
            resource: self.resource.map(str::to_owned),
            facts: self.facts.cloned().into_proto(),
        }
    }
}
