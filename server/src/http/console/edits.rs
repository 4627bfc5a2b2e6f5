//! From a submitted form to a write.

use gacl_engine::{
    Cascade, Delete, Effect, Entity, Key, Kind, Mutation, Name, PutEntity, PutMode, PutRule, PutSection,
    Rule, Section, SettingsUpdate, Timestamp,
};
use gacl_proto::{FromProto, v1};
use prost::Message;

use super::access::own_rule;
use super::fields::Fields;
use super::frame::Frame;
use crate::base::Error;
use crate::write::{Edit, changed_meanwhile, fingerprint};

pub(super) struct Planned {
    pub(super) edit: Edit,
    /// Where to go afterwards; `None` stays on the page.
    pub(super) location: Option<String>,
    /// For the history.
    pub(super) message: String,
}

fn planned(mutation: impl Into<Mutation>, message: String) -> Planned {
    Planned { edit: Edit::Many(vec![mutation.into()]), location: None, message }
}

/// For a form that was filled from a record, and must not undo a newer edit of it.
fn guarded(form: &Fields, key: &Key, mutations: Vec<Mutation>, verb: &str) -> Planned {
    Planned {
        edit: Edit::IfUnchanged { key: key.clone(), seen: form.text("seen").to_owned(), mutations },
        location: None,
        message: format!("{verb} {key}"),
    }
}

pub(super) fn plan(frame: &Frame, form: &Fields) -> Result<Planned, Error> {
    let kind = form.kind()?;
    let key = || {
        let name = form.required("name")?;
        Ok::<_, Error>(match form.text("record") {
            "section" => Key::Section(kind, name),
            "rule" => Key::Rule(name),
            _ => Key::Entity(kind, name),
        })
    };
    Ok(match form.text("op") {
        "add-entity" => {
            let mut entity = Entity::new(kind, form.required("name")?)
                .in_groups(form.names("groups"))
                .label(form.text("label"));
            entity.is_group = form.is_on("is_group");
            entity.includes = form.names("includes");
            planned(PutEntity::new(entity, PutMode::Create), format!("added {}", key()?))
        }
        "edit-entity" => guarded(form, &key()?, vec![edited_entity(frame, form)?.into()], "edited"),
        "join" => {
            let member = form.required("member")?;
            let group = form.required("group")?;
            let join = match expiry(form)? {
                Some(expires) if kind == Kind::Subject => Mutation::join_until(member, group, expires),
                _ => Mutation::join(kind, member, group),
            };
            planned(join, membership(form, "joined"))
        }
        "leave" => planned(
            Mutation::leave(kind, form.required("member")?, form.required("group")?),
            membership(form, "left"),
        ),
        "move" => guarded(
            form,
            &key()?,
            vec![Mutation::move_to(kind, form.required("name")?, form.names("groups"))],
            "moved",
        ),
        "rename" => {
            let key = key()?;
            let new_name = form.required("new_name")?;
            let location = match key {
                Key::Section(..) => frame.section_url(kind, &new_name),
                Key::Rule(_) => frame.rule_url(&new_name),
                _ => frame.entity_url(kind, &new_name),
            };
            Planned {
                location: Some(location),
                ..guarded(form, &key, vec![Mutation::rename(key.clone(), new_name)], "renamed")
            }
        }
        "delete" => {
            let key = key()?;
            let location = match key {
                Key::Section(..) => frame.url("sections"),
                Key::Rule(_) => frame.url("rules"),
                _ if kind == Kind::Action => frame.url("actions"),
                _ => frame.link("tree", &[("kind", &kind.to_string())]),
            };
            let cascade = if form.is_on("subgroups") { Cascade::Subgroups } else { Cascade::References };
            Planned {
                location: Some(location),
                ..guarded(form, &key, vec![Delete::new(key.clone()).cascade(cascade).into()], "deleted")
            }
        }
        "add-rule" => Planned {
            location: Some(frame.url("rules")),
            ..planned(PutRule::new(rule(form)?, PutMode::Create), "added a rule".to_owned())
        },
        "edit-rule" => Planned {
            location: Some(frame.url("rules")),
            ..guarded(form, &key()?, vec![rule(form)?.into()], "edited")
        },
        "set-access" => set_access(frame, form)?,
        "add-section" => {
            planned(PutSection::new(section(frame, form)?, PutMode::Create), format!("added {}", key()?))
        }
        "edit-section" => guarded(form, &key()?, vec![section(frame, form)?.into()], "edited"),
        "settings" => {
            let mut update = SettingsUpdate::default()
                .guest(form.name("guest").unwrap_or_default())
                .refuse_conflicts(form.is_on("refuse_conflicts"));
            update.strategy = form.parsed("strategy")?;
            update.grant_restriction = form.parsed("grant_restriction")?;
            guarded(form, &Key::Settings, vec![update.into()], "changed")
        }
        "remedy" => Planned {
            edit: Edit::Many(decode_mutations(form.text("mutations"))?),
            location: None,
            message: "resolved a conflict".to_owned(),
        },
        "rollback" => {
            let revision =
                form.parsed("revision")?.ok_or_else(|| Error::invalid_argument("the revision is missing"))?;
            Planned {
                edit: Edit::Rollback(revision),
                location: Some(frame.url("history")),
                message: format!("rollback to revision {revision}"),
            }
        }
        _ => return Err(Error::invalid_argument("this form is not known; reload the page")),
    })
}

fn membership(form: &Fields, verb: &str) -> String {
    format!("{} {verb} {}", form.text("member"), form.text("group"))
}

fn edited_entity(frame: &Frame, form: &Fields) -> Result<Entity, Error> {
    let mut entity =
        frame.view.entity(form.kind()?, &form.required("name")?).ok_or_else(|| changed_meanwhile(&"this"))?;
    entity.attributes = form.attributes("attributes")?;
    entity.when = form.optional("when");
    entity.order = form.parsed("order")?.unwrap_or(0);
    entity.hidden = form.is_on("hidden");
    entity.includes = form.names("includes");
    Ok(entity.label(form.text("label")).managers(form.names("managers")))
}

fn section(frame: &Frame, form: &Fields) -> Result<Section, Error> {
    let mut section = Section::new(form.kind()?, form.required("name")?).label(form.text("label"));
    section.order = form.parsed("order")?.unwrap_or(0);
    section.hidden = form.is_on("hidden");
    section.agents = frame.view.section(section.kind, &section.name).is_some_and(|old| old.agents);
    let list = |key: &str| {
        Some(form.names(key)).filter(|names| !names.is_empty() || form.is_on(&format!("limits_{key}")))
    };
    section.actions = list("actions");
    section.owner_actions = list("owner_actions");
    Ok(section)
}

fn rule(form: &Fields) -> Result<Rule, Error> {
    let mut rule =
        Rule::deny(form.name("name").unwrap_or_default(), form.names("actions"), form.names("subjects"))
            .on(form.names("resources"));
    rule.effect = form.parsed("effect")?.unwrap_or(Effect::Deny);
    rule.value = form.optional("value");
    rule.when = form.optional("when");
    rule.via = form.name("via");
    rule.section = form.name("section");
    rule.enabled = form.is_on("enabled");
    rule.expires = expiry(form)?;
    Ok(rule.note(form.text("note")))
}

fn expiry(form: &Fields) -> Result<Option<Timestamp>, Error> {
    let Some(text) = form.optional("expires") else { return Ok(None) };
    gacl_engine::parse_time(&text).map(Some).ok_or_else(|| {
        Error::invalid_argument("the expiry must be a time with its zone, such as 2030-01-31T17:00:00Z")
    })
}

/// Allows or denies one action to one subject by a rule of its own, or removes that rule.
fn set_access(frame: &Frame, form: &Fields) -> Result<Planned, Error> {
    let subject = form.required("subject")?;
    let action = form.required("action")?;
    let resource = form.name("resource");
    let own = own_rule(&frame.view, &subject, &action, resource.as_ref());
    if fingerprint(&own) != form.text("seen") {
        return Err(changed_meanwhile(&"this access"));
    }
    let message = format!("set {action} for {subject}");
    let key = Key::Rule(own.as_ref().map_or_else(Name::default, |rule| rule.id.clone()));
    let mutation = match form.parsed("effect")? {
        None => Delete::new(key.clone()).into(),
        Some(effect) => {
            let mut rule =
                own.unwrap_or_else(|| Rule::deny(new_rule_id(frame), [action], [subject]).on(resource));
            rule.effect = effect;
            let mode = if key == Key::Rule(Name::default()) { PutMode::Create } else { PutMode::Update };
            PutRule::new(rule, mode).into()
        }
    };
    Ok(Planned {
        edit: Edit::IfUnchanged { seen: frame.seen(&key), key, mutations: vec![mutation] },
        location: None,
        message,
    })
}

/// Short enough to read, and free.
fn new_rule_id(frame: &Frame) -> String {
    let mut ids = (frame.view.count(Kind::Rule) + 1..usize::MAX).map(|number| format!("rule-{number}"));
    ids.find(|id| frame.view.rule(id).is_none()).unwrap_or_default()
}

pub(super) fn encode_mutations(mutations: &[Mutation]) -> String {
    let request = v1::WriteRequest {
        mutations: gacl_proto::IntoProto::into_proto(mutations.to_vec()),
        ..Default::default()
    };
    crate::admission::hex(&request.encode_to_vec())
}

fn decode_mutations(hex: &str) -> Result<Vec<Mutation>, Error> {
    let bytes: Option<Vec<u8>> =
        (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok()).collect();
    let request = bytes
        .and_then(|bytes| v1::WriteRequest::decode(&bytes[..]).ok())
        .ok_or_else(|| Error::invalid_argument("this remedy is malformed"))?;
    Vec::from_proto(request.mutations).map_err(Error::from)
}
