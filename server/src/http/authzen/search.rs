//! The three search endpoints.

use axum::Json;
use gacl_engine::{Kind, Lookup, Name};
use serde_json::{Value, json};

use super::Call;
use super::model::{Asked, Object, Page, read};
use crate::base::Error;
use crate::http::{Refusal, fingerprint};

pub(super) async fn search(Call { view, body, .. }: Call, kind: Kind) -> Result<Json<Value>, Refusal> {
    let asked = Asked { own: &body.parts, defaults: &body.parts };
    let mut lookup = Lookup::default();
    let mut facts = asked.facts()?;
    lookup.kind = kind;
    lookup.subject = (kind != Kind::Subject).then(|| asked.name("subject")).transpose()?;
    lookup.action = (kind != Kind::Action).then(|| asked.action()).transpose()?;
    lookup.resource = (kind != Kind::Resource).then(|| asked.name("resource")).transpose()?;
    lookup.section =
        (kind != Kind::Action).then(|| asked.section(&kind.to_string()).map(Name::from)).transpose()?;
    // Each result is judged by its own attributes.
    match kind {
        Kind::Subject => (facts.subject_attributes, facts.subject_groups) = Default::default(),
        Kind::Resource => (facts.resource_attributes, facts.resource_groups) = Default::default(),
        _ => {}
    }

    // A token is tied to its search, since going on with another one would skip results.
    let search_id =
        fingerprint(&(kind, &lookup.subject, &lookup.action, &lookup.resource, &lookup.section, &facts));
    let Object(Page { token, limit }) = read("page", body.page)?;
    if let Some(token) = token.filter(|token| !token.is_empty()) {
        if limit == Some(0) {
            return Err(Error::invalid_argument("with page.limit 0, a token would never advance").into());
        }
        let cursor = token
            .strip_prefix(&search_id)
            .ok_or_else(|| Error::invalid_argument("page.token is not from this search"))?;
        cursor.clone_into(&mut lookup.page_token);
    }
    let lookup =
        lookup.with(facts).page_size(limit.map_or(0, |limit| limit.clamp(1, u32::MAX.into()) as u32));
    let start = lookup.page_token.clone();
    let mut found = view.ask(move |policy| policy.lookup(&lookup)).await?;
    let mut next = Some(found.next_page_token).filter(|cursor| !cursor.is_empty());
    if limit == Some(0) && found.names.pop().is_some() {
        next = Some(start);
    }

    let r#type = asked.r#type(&kind.to_string()).ok();
    let result = |name: &Name| {
        if kind == Kind::Action { json!({"name": name}) } else { json!({"type": r#type, "id": name.value()}) }
    };
    let page = json!({"next_token": next.map(|cursor| search_id + &cursor).unwrap_or_default(), "count": found.names.len()});
    let mut reply = json!({"page": page, "results": found.names.iter().map(result).collect::<Vec<_>>()});
    if !found.wildcards.is_empty() {
        reply["context"] = json!({"wildcards": found.wildcards});
    }
    Ok(Json(reply))
}
