//! The list of rules, and the editor.

use askama::Template;
use gacl_engine::{Key, Page, Rule, RuleQuery};

use super::frame::Frame;
use super::{Rendered, render};
use crate::base::Error;

#[derive(Template)]
#[template(path = "rules.html")]
struct RulesPage<'a> {
    frame: &'a Frame,
    rules: Page<Rule>,
    is_filtered: bool,
}

pub(super) async fn list(frame: Frame) -> Rendered {
    frame
        .show(|frame| {
            let fields = &frame.query;
            let mut query = RuleQuery::default();
            [query.subject, query.action, query.resource, query.section] =
                ["subject", "action", "resource", "section"].map(|key| fields.name(key));
            query.search = fields.text("search").trim().to_owned();
            query.value = fields.optional("value");
            query.effect = fields.parsed("effect")?;
            query.enabled = fields.parsed("enabled")?;
            let is_filtered = query != RuleQuery::default();
            let query =
                query.inherited(fields.is_on("inherited")).page_size(50).page_token(fields.text("page"));
            render(&RulesPage { frame, rules: frame.view.list_rules(&query)?, is_filtered })
        })
        .await
}

#[derive(Template)]
#[template(path = "rule.html")]
struct Editor<'a> {
    frame: &'a Frame,
    rule: Rule,
    is_new: bool,
    seen: String,
}

/// Without an id, a new rule that starts from the query's subject and resource.
pub(super) async fn editor(frame: Frame) -> Rendered {
    let query = &frame.query;
    let id = frame.query.name("id");
    let key = Key::Rule(id.clone().unwrap_or_default());
    let rule = match &id {
        Some(id) => frame.view.rule(id).ok_or_else(|| Error::not_found(format!("there is no {key}")))?,
        None => Rule::allow("", query.names("action"), query.names("subject")).on(query.names("resource")),
    };
    Ok(render(&Editor { frame: &frame, rule, is_new: id.is_none(), seen: frame.seen(&key) })?)
}
