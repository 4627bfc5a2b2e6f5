//! Every form's target. It answers with a preview, or with where to go after the write.

use askama::Template;
use axum::Json;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use gacl_engine::{Diff, PolicyFile, WriteOptions, WriteResult};
use serde_json::json;

use super::edits::{self, Planned};
use super::fields::Fields;
use super::frame::Frame;
use super::{ErrorPage, render, session};
use crate::Scope;
use crate::base::Error;
use crate::http::Refusal;
use crate::write::{Edit, Write, changed_meanwhile};

const FORM_BYTES: usize = 4 << 20;
const FILE_BYTES: usize = 256 << 20;

#[derive(Template)]
#[template(path = "preview.html")]
struct Preview<'a> {
    frame: &'a Frame,
    result: &'a WriteResult,
    diff: &'a Diff,
}

/// With a file, the body is the file and the form's fields are in the query.
pub(super) async fn submit(frame: Result<Frame, ErrorPage>, request: Request) -> Result<Response, Refusal> {
    session::require_own_page(request.headers())?;
    let frame = frame.map_err(|page| page.0)?;
    frame.caller.require(Scope::Admin, frame.realm())?;
    let has_file = frame.query.is_on("op");
    let _upload = frame.caller.quota.large_streams.charge(1)?;
    let limit = if has_file { FILE_BYTES } else { FORM_BYTES };
    let _bytes = frame.caller.quota.uploaded_bytes.charge(limit)?;
    let body = axum::body::to_bytes(request.into_body(), limit)
        .await
        .map_err(|_| Error::invalid_argument(format!("this may have at most {limit} bytes")))?;
    let form = if has_file { frame.query.clone() } else { Fields::decode(&body) };
    let outcome = match form.text("op") {
        "add-realm" | "rename-realm" | "delete-realm" => change_realm(&frame, &form).await,
        "apply" => apply(&frame, &form, body).await,
        _ => write(&frame, &form, edits::plan(&frame, &form)?).await,
    };
    Ok(outcome.map_err(without_field_names)?)
}

/// The engine names the fields of a request, which mean nothing to someone who filled in a form.
fn without_field_names(error: Error) -> Error {
    let Some(rejection) = error.rejection() else { return error };
    let messages: Vec<&str> = rejection.faults().iter().map(|fault| &*fault.message).collect();
    Error::new(error.kind(), messages.join("\n"))
}

async fn write(
    frame: &Frame,
    form: &Fields,
    Planned { edit, location, message }: Planned,
) -> Result<Response, Error> {
    let is_preview = form.text("mode") == "preview";
    let mut options = WriteOptions::default()
        .dry_run(is_preview)
        .create_missing(form.is_on("create_missing"))
        .message(message);
    // A write to the whole policy is made only on the revision that its preview or its page showed.
    if form.is_on("position") || matches!(edit, Edit::Apply(_) | Edit::Rollback(_)) {
        if form.text("position") != frame.position() && (form.is_on("position") || !is_preview) {
            return Err(changed_meanwhile(&"the realm"));
        }
        options.expected_revision = Some(frame.view.revision());
    }
    let is_whole = options.expected_revision.is_some();
    let result = frame
        .app
        .write(&frame.caller, Write { realm: frame.realm().to_owned(), options, edit, request_digest: 0 })
        .await?;
    if let Some(diff) = &result.diff {
        let preview = render(&Preview { frame, result: &result, diff })?.0;
        return Ok(
            Json(json!({"preview": preview, "position": is_whole.then(|| frame.position())})).into_response()
        );
    }
    let mut warnings = result.warnings.clone();
    if let Some(found) = &result.conflicts {
        warnings.extend(found.conflicts.iter().map(|conflict| format!("Conflict: {conflict}.")));
        if !found.is_complete {
            warnings.push("The search for conflicts was cut short.".to_owned());
        }
    }
    let deleted: Vec<String> = result.deleted.iter().take(8).map(ToString::to_string).collect();
    let notice = match (result.change_count, result.deleted_count) {
        (0, _) => "Nothing changed.".to_owned(),
        (_, 0) => format!("Saved as revision {}.", result.revision),
        (_, count) => format!(
            "Saved as revision {}. Deleted {}{}",
            result.revision,
            deleted.join(", "),
            if count > 8 { " and more." } else { "." }
        ),
    };
    Ok(Json(json!({"location": location, "notice": notice, "warnings": warnings})).into_response())
}

async fn apply(frame: &Frame, form: &Fields, bytes: axum::body::Bytes) -> Result<Response, Error> {
    let file = frame.view.slowly(move || PolicyFile::parse(bytes).map_err(with_lines)).await?;
    let document = file.document().clone().prune(form.is_on("prune")).allow_wipe(form.is_on("allow_wipe"));
    let planned = Planned {
        edit: Edit::Apply(document),
        location: Some(frame.url("tree")),
        message: "applied a policy file".to_owned(),
    };
    write(frame, form, planned).await.map_err(|error| match error.rejection() {
        Some(rejection) => with_lines(file.locate(rejection.clone())),
        None => error,
    })
}

fn with_lines(error: gacl_engine::Error) -> Error {
    let line = |fault: &gacl_engine::Fault| {
        fault.position.map_or(fault.message.clone(), |(line, column)| {
            format!("Line {line}, column {column}: {}", fault.message)
        })
    };
    Error::from(gacl_engine::Error::new(
        error.kind(),
        error.faults().iter().map(line).collect::<Vec<_>>().join("\n"),
    ))
}

async fn change_realm(frame: &Frame, form: &Fields) -> Result<Response, Error> {
    let app = &frame.app;
    let caller = &frame.caller;
    let name = form.required("name")?;
    let (location, notice) = match form.text("op") {
        "add-realm" => app
            .create_realm(caller, &name, false)
            .await
            .map(|_| (frame.url_in(&name, "tree"), "The realm was created."))?,
        "rename-realm" => app
            .rename_realm(caller, frame.realm(), &name)
            .await
            .map(|()| (frame.url_in(&name, "settings"), "The realm was renamed."))?,
        _ if name == frame.realm() => app
            .delete_realm(caller, &name, true)
            .await
            .map(|()| (format!("{}/", frame.root), "The realm was deleted."))?,
        _ => return Err(Error::invalid_argument("type the realm's name to delete it")),
    };
    Ok(Json(json!({"location": location, "notice": notice})).into_response())
}
