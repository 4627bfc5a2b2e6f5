//! Actions, sections, settings and export.

use askama::Template;
use axum::response::IntoResponse;
use gacl_engine::{Key, Kind, Page, Section, SectionQuery};
use http::header;

use super::frame::Frame;
use super::{ErrorPage, Rendered, render};
use crate::base::Error;

const SHOWN: u32 = 100;

#[derive(Template)]
#[template(path = "sections.html")]
struct SectionsPage<'a> {
    frame: &'a Frame,
    kinds: Vec<(String, Page<Section>)>,
}

pub(super) async fn sections(frame: Frame) -> Rendered {
    frame
        .show(|frame| {
            let list = |kind: Kind| {
                let mut query = SectionQuery::new(kind).page_token(frame.query.text(&kind.to_string()));
                query.include_hidden = true;
                query.page_size = SHOWN;
                frame.view.list_sections(&query).map(|page| (kind.to_string(), page)).map_err(Error::from)
            };
            render(&SectionsPage {
                frame,
                kinds: [Kind::Subject, Kind::Action, Kind::Resource, Kind::Rule]
                    .into_iter()
                    .map(list)
                    .collect::<Result<_, _>>()?,
            })
        })
        .await
}

#[derive(Template)]
#[template(path = "section.html")]
struct SectionPage<'a> {
    frame: &'a Frame,
    section: Section,
    seen: String,
}

pub(super) async fn section(frame: Frame) -> Rendered {
    let kind = frame.query.kind()?;
    let name = frame.query.required("name")?;
    let key = Key::Section(kind, name.clone());
    let section =
        frame.view.section(kind, &name).ok_or_else(|| Error::not_found(format!("there is no {key}")))?;
    Ok(render(&SectionPage { frame: &frame, section, seen: frame.seen(&key) })?)
}

#[derive(Template)]
#[template(path = "settings.html")]
struct SettingsPage<'a> {
    frame: &'a Frame,
    seen: String,
}

pub(super) async fn settings(frame: Frame) -> Rendered {
    Ok(render(&SettingsPage { frame: &frame, seen: frame.seen(&Key::Settings) })?)
}

pub(super) async fn export(frame: Frame) -> Result<impl IntoResponse, ErrorPage> {
    let format = if frame.query.text("format") == "json" { "json" } else { "yaml" };
    let text = frame
        .view
        .ask(move |policy| Ok(if format == "json" { policy.to_json() } else { policy.to_yaml() }))
        .await?;
    let disposition =
        format!("attachment; filename=\"{}-{}.{format}\"", frame.realm(), frame.view.revision());
    Ok((
        [(header::CONTENT_TYPE, format!("application/{format}")), (header::CONTENT_DISPOSITION, disposition)],
        text,
    ))
}
