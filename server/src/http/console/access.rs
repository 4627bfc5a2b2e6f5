//! Effective access: for one entity, and as a matrix.

use askama::Template;
use gacl_engine::{
    Check, Decision, Entity, EntityQuery, Kind, Lookup, LookupPage, Name, Page, Policy, Rule, RuleQuery,
};

use super::frame::Frame;
use super::{Rendered, render};
use crate::base::Error;
use crate::write::fingerprint;

const ACTIONS_SHOWN: u32 = 24;
const SUBJECTS_SHOWN: u32 = 50;
const OTHERS_SHOWN: u32 = 4;

pub(super) struct Cell {
    pub(super) decision: Decision,
    pub(super) url: String,
}

fn cell(frame: &Frame, subject: &str, action: &str, resource: Option<&str>) -> Result<Cell, Error> {
    let decision = frame.view.check(Check::new(subject, action).on(resource))?;
    Ok(Cell { decision, url: frame.check_url(Some(subject), action, resource) })
}

fn actions(frame: &Frame) -> Result<Page<Entity>, Error> {
    let mut query =
        EntityQuery::new(Kind::Action).page_size(ACTIONS_SHOWN).page_token(frame.query.text("actions"));
    query.by_display_order = true;
    frame.view.list_entities(&query).map_err(Error::from)
}

/// What each action comes to, for one subject and one resource or none.
pub(super) struct Effective {
    /// The side that the page is not about.
    pub(super) other: &'static str,
    pub(super) subject: Option<Name>,
    pub(super) resource: Option<Name>,
    pub(super) rows: Vec<Row>,
    pub(super) next_page_token: String,
}

pub(super) struct Row {
    pub(super) action: Name,
    /// `None` on a resource's page until a subject is chosen.
    pub(super) cell: Option<Cell>,
    /// On a subject's page, the first resources that it may do this on; on a resource's, the first subjects.
    pub(super) others: LookupPage,
    pub(super) own_rule: Option<Rule>,
    pub(super) seen: String,
}

impl Effective {
    pub(super) fn of(frame: &Frame, entity: &Entity) -> Result<Self, Error> {
        let own = Some(entity.name.clone());
        let chosen = frame.query.name("with");
        let (subject, resource) = if entity.kind == Kind::Subject { (own, chosen) } else { (chosen, own) };
        let page = actions(frame)?;
        let row = |Entity { name: action, .. }| {
            let lookup = if entity.kind == Kind::Subject {
                Lookup::what(&entity.name, &action)
            } else {
                Lookup::who(&action).on(&entity.name)
            };
            let own_rule = subject
                .as_ref()
                .and_then(|subject| own_rule(&frame.view, subject, &action, resource.as_ref()));
            Ok(Row {
                cell: subject
                    .as_ref()
                    .map(|subject| cell(frame, subject, &action, resource.as_deref()))
                    .transpose()?,
                others: frame.view.lookup(&lookup.page_size(OTHERS_SHOWN))?,
                seen: fingerprint(&own_rule),
                own_rule,
                action,
            })
        };
        let rows = page.items.into_iter().map(row).collect::<Result<_, Error>>()?;
        Ok(Self {
            other: if entity.kind == Kind::Subject { "resource" } else { "subject" },
            subject,
            resource,
            rows,
            next_page_token: page.next_page_token,
        })
    }
}

/// The newest plain rule that is about exactly this check.
pub(super) fn own_rule(
    policy: &Policy,
    subject: &Name,
    action: &Name,
    resource: Option<&Name>,
) -> Option<Rule> {
    let mut query = RuleQuery::listing(Kind::Subject, subject);
    query.action = Some(action.clone());
    query.resource = resource.cloned();
    query.enabled = Some(true);
    let is_exact = |rule: &Rule| {
        rule.subjects.len() == 1
            && rule.actions.len() == 1
            && rule.resources.len() == usize::from(resource.is_some())
    };
    policy
        .list_rules(&query)
        .ok()?
        .items
        .into_iter()
        .rfind(|rule| is_exact(rule) && rule.via.is_none() && rule.when.is_none() && rule.expires.is_none())
}

#[derive(Template)]
#[template(path = "matrix.html")]
struct Matrix<'a> {
    frame: &'a Frame,
    actions: Page<Entity>,
    rows: Vec<(Entity, Vec<Cell>)>,
    next_subjects: String,
}

pub(super) async fn matrix(frame: Frame) -> Rendered {
    frame
        .show(|frame| {
            let mut query = EntityQuery::new(Kind::Subject)
                .is_group(false)
                .any_depth(true)
                .page_size(SUBJECTS_SHOWN)
                .page_token(frame.query.text("subjects"));
            query.members_of = frame.query.name("group");
            let subjects = frame.view.list_entities(&query)?;
            let actions = actions(frame)?;
            let resource = frame.query.name("resource");
            let group = query.members_of.and_then(|group| frame.view.entity(Kind::Subject, &group));
            let row = |subject: Entity| {
                let cells = actions
                    .items
                    .iter()
                    .map(|action| cell(frame, &subject.name, &action.name, resource.as_deref()));
                cells.collect::<Result<_, _>>().map(|cells| (subject, cells))
            };
            let rows = group.into_iter().chain(subjects.items).map(row).collect::<Result<_, _>>()?;
            render(&Matrix { frame, actions, rows, next_subjects: subjects.next_page_token })
        })
        .await
}
