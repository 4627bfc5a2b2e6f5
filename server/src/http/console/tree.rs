//! The trees of subjects, of resources and of roles. A large one loads a branch at a time.

use askama::Template;
use gacl_engine::{Entity, EntityQuery, Kind, Name, Page, Rule, RuleQuery, Timestamp};

use super::frame::Frame;
use super::{Rendered, render};
use crate::base::Error;

const BRANCH_SIZE: u32 = 100;
const RULES_BESIDE: u32 = 4;
/// A tree of at most this many is opened at once.
const SMALL_TREE: usize = 150;

#[derive(Template)]
#[template(path = "tree.html")]
struct TreePage<'a> {
    frame: &'a Frame,
    kind: Kind,
    branch: Branch<'a>,
    /// The rules on `*`.
    everything: Page<Rule>,
}

#[derive(Template)]
#[template(path = "branch.html")]
struct Branch<'a> {
    frame: &'a Frame,
    kind: Kind,
    nodes: Vec<Node<'a>>,
    /// Where the rest of the groups, and of the objects, can be loaded from.
    more: Vec<String>,
}

struct Node<'a> {
    entity: Entity,
    rules: Page<Rule>,
    /// When it leaves the group that it is shown in.
    expires: Option<Timestamp>,
    /// `None` if it is no group and has no members.
    members_url: Option<String>,
    members: Option<Branch<'a>>,
}

struct Loader<'a> {
    frame: &'a Frame,
    kind: Kind,
    /// How many more nodes may be opened without being asked for.
    budget: usize,
}

impl<'a> Loader<'a> {
    fn rules(&self, name: &str) -> Result<Page<Rule>, Error> {
        self.frame
            .view
            .list_rules(&RuleQuery::listing(self.kind, name).page_size(RULES_BESIDE))
            .map_err(Error::from)
    }

    /// The members of a group, or else what the search finds, or else the roots.
    fn branch(
        &mut self,
        group: Option<Name>,
        search: &str,
        only: &str,
        page_token: &str,
    ) -> Result<Branch<'a>, Error> {
        let frame = self.frame;
        let kind = self.kind.to_string();
        let mut branch = Branch { frame, kind: self.kind, nodes: Vec::new(), more: Vec::new() };
        for part in ["groups", "objects"].into_iter().filter(|part| only.is_empty() || only == *part) {
            let mut query = EntityQuery::new(self.kind)
                .is_group(part == "groups")
                .include_hidden(true)
                .page_size(BRANCH_SIZE)
                .page_token(page_token);
            query.ungrouped = group.is_none() && search.is_empty();
            query.by_display_order = search.is_empty();
            query.members_of = group.clone();
            query.search = search.to_owned();
            let page = frame.view.list_entities(&query)?;
            self.budget = self.budget.saturating_sub(page.items.len());
            for entity in page.items {
                let opens = entity.is_group || frame.view.has_members(self.kind, &entity.name);
                let expires = group.as_ref().and_then(|group| entity.expiries.get(group)).copied();
                let members = (opens && self.budget > 0)
                    .then(|| self.branch(Some(entity.name.clone()), "", "", ""))
                    .transpose()?;
                let members_url =
                    opens.then(|| frame.link("branch", &[("kind", &kind), ("group", &entity.name)]));
                branch.nodes.push(Node {
                    rules: self.rules(&entity.name)?,
                    entity,
                    expires,
                    members_url,
                    members,
                });
            }
            let rest = [
                ("kind", &*kind),
                ("group", group.as_deref().unwrap_or_default()),
                ("search", search),
                ("only", part),
                ("page", &page.next_page_token),
            ];
            if !page.next_page_token.is_empty() {
                branch.more.push(frame.link("branch", &rest));
            }
        }
        Ok(branch)
    }
}

pub(super) async fn page(frame: Frame) -> Rendered {
    frame.show(|frame| show(frame, frame.query.kind()?)).await
}

pub(super) async fn actions(frame: Frame) -> Rendered {
    frame.show(|frame| show(frame, Kind::Action)).await
}

fn show(frame: &Frame, kind: Kind) -> Result<axum::response::Html<String>, Error> {
    let search = frame.query.text("search").trim();
    let is_small = search.is_empty() && frame.view.count(kind) <= SMALL_TREE;
    let mut loader = Loader { frame, kind, budget: if is_small { 2 * SMALL_TREE } else { 0 } };
    render(&TreePage {
        frame,
        kind,
        branch: loader.branch(None, search, "", "")?,
        everything: loader.rules("*")?,
    })
}

pub(super) async fn branch(frame: Frame) -> Rendered {
    let branch = |frame: &Frame| {
        let query = &frame.query;
        let mut loader = Loader { frame, kind: frame.query.kind()?, budget: 0 };
        render(&loader.branch(
            query.name("group"),
            query.text("search"),
            query.text("only"),
            query.text("page"),
        )?)
    };
    frame.show(branch).await
}
