//! Trying a check, and the conflicts.

use askama::Template;
use gacl_engine::{Check, Conflicts, Effort, Explanation, Facts, Outcome};

use super::edits::encode_mutations;
use super::frame::Frame;
use super::{Rendered, render};
use crate::base::Error;

#[derive(Template)]
#[template(path = "check.html")]
struct CheckPage<'a> {
    frame: &'a Frame,
    /// A malformed check is shown beside the form that made it.
    explained: Option<Result<Explanation, Error>>,
}

pub(super) async fn check(frame: Frame) -> Rendered {
    frame
        .show(|frame| {
            render(&CheckPage {
                frame,
                explained: frame.query.name("action").map(|action| explain(frame, &action)),
            })
        })
        .await
}

fn explain(frame: &Frame, action: &str) -> Result<Explanation, Error> {
    let query = &frame.query;
    let mut facts = Facts::default();
    facts.context = query.attributes("context")?;
    facts.subject_attributes = query.attributes("subject_attributes")?;
    facts.resource_attributes = query.attributes("resource_attributes")?;
    let facts =
        facts.subject_groups(query.names("subject_groups")).resource_groups(query.names("resource_groups"));
    let subject = query.name("subject");
    let resource = query.name("resource");
    frame
        .view
        .explain(Check::new(subject.as_deref(), action).on(resource.as_deref()).with(&facts))
        .map_err(Error::from)
}

#[derive(Template)]
#[template(path = "conflicts.html")]
struct ConflictsPage<'a> {
    frame: &'a Frame,
    found: Conflicts,
}

impl ConflictsPage<'_> {
    fn example_url(&self, conflict: &gacl_engine::Conflict) -> String {
        let [subject, resource] =
            [&conflict.subjects, &conflict.resources].map(|set| set.names.first().map(|name| name.as_str()));
        self.frame.check_url(subject, &conflict.action, resource)
    }

    fn encoded(&self, remedy: &gacl_engine::Remedy) -> String {
        encode_mutations(&remedy.mutations)
    }
}

pub(super) async fn conflicts(frame: Frame) -> Rendered {
    let effort = if frame.query.is_on("thorough") { Effort::THOROUGH } else { Effort::QUICK };
    frame.show(move |frame| render(&ConflictsPage { frame, found: frame.view.conflicts(effort) })).await
}
