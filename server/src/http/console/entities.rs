//! The page of a subject, action, resource, group or role, and the pickers' suggestions.

use askama::Template;
use axum::Json;
use gacl_engine::{Entity, EntityQuery, Key, Kind, Name, Page, Rule, RuleQuery, SectionQuery, Timestamp};

use super::access::Effective;
use super::frame::Frame;
use super::{ErrorPage, Rendered, render};
use crate::base::Error;

const SHOWN: u32 = 25;
const SUGGESTIONS: u32 = 12;

#[derive(Template)]
#[template(path = "entity.html")]
struct EntityPage<'a> {
    frame: &'a Frame,
    entity: &'a Entity,
    seen: String,
    now: Timestamp,
    attributes: String,
    /// The groups that it is in only through others, or the roles that include it.
    inherited: Vec<Name>,
    members: Page<Entity>,
    rules: Page<Rule>,
    effective: Option<Effective>,
}

pub(super) async fn page(frame: Frame) -> Rendered {
    frame
        .show(|frame| {
            let kind = frame.query.kind()?;
            let name = frame.query.required("name")?;
            let policy = &frame.view;
            let key = Key::Entity(kind, name.clone());
            let entity =
                &policy.entity(kind, &name).ok_or_else(|| Error::not_found(format!("there is no {key}")))?;
            let list = |query: EntityQuery| {
                policy.list_entities(&query.include_hidden(true).page_size(SHOWN)).map_err(Error::from)
            };
            let above = list(EntityQuery::new(kind).groups_of(&name).any_depth(true))?
                .items
                .into_iter()
                .map(|group| group.name);
            render(&EntityPage {
                frame,
                entity,
                seen: frame.seen(&key),
                now: Timestamp::now(),
                attributes: if entity.attributes.is_empty() {
                    String::new()
                } else {
                    serde_json::to_string_pretty(&entity.attributes).unwrap_or_default()
                },
                inherited: above.filter(|group| !entity.groups.contains(group)).collect(),
                members: list(
                    EntityQuery::new(kind).members_of(&name).page_token(frame.query.text("members")),
                )?,
                rules: policy
                    .list_rules(&RuleQuery::listing(kind, &name).inherited(true).page_size(SHOWN))?,
                effective: (kind != Kind::Action).then(|| Effective::of(frame, entity)).transpose()?,
            })
        })
        .await
}

/// Groups come first, and then objects and wildcards, as far as the picker takes them.
pub(super) async fn suggest(frame: Frame) -> Result<Json<Vec<Name>>, ErrorPage> {
    let kind = frame.query.kind()?;
    let typed = frame.query.text("typed").to_owned();
    let takes = frame.query.text("takes").to_owned();
    let suggestions = frame.view.ask(move |policy| {
        let mut names = Vec::new();
        for is_group in [true, false].into_iter().filter(|is_group| *is_group || takes != "groups") {
            let mut query = EntityQuery::new(kind).is_group(is_group).page_size(SUGGESTIONS);
            query.search.clone_from(&typed);
            names.extend(policy.list_entities(&query)?.items.into_iter().map(|entity| entity.name));
        }
        if takes == "wildcards" {
            let sections = policy
                .list_sections(&SectionQuery::new(kind))?
                .items
                .into_iter()
                .map(|section| format!("{}:*", section.name));
            let wildcards = sections
                .chain(["*".to_owned()])
                .filter(|wildcard| wildcard.to_lowercase().contains(&typed.to_lowercase()));
            names.extend(wildcards.take(SUGGESTIONS as usize).map(Name::from));
        }
        Ok(names)
    });
    Ok(Json(suggestions.await?))
}
