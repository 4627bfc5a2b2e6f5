use std::collections::HashSet;

use clap::Args;
use clap::builder::PossibleValue;
use gacl_engine::{Effect, Entity, EntityQuery, Kind, Name, Policy, Rule, RuleQuery, Timestamp, limits};
use serde::Serialize;

use crate::options::Global;
use crate::output::{self, CommandResult, DONE};
use crate::source::Source;

#[derive(Args)]
pub struct Tree {
    /// Which side to draw
    #[arg(value_parser = [PossibleValue::new("subject").alias("subjects"), PossibleValue::new("resource").alias("resources"), PossibleValue::new("role").aliases(["roles", "action", "actions"])], default_value = "subject")]
    side: String,
    /// Start at this group
    #[arg(long, value_name = "GROUP")]
    root: Option<String>,
    /// The members, and the rules, to show for each group
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=limits::PAGE_ITEMS as i64))]
    limit: u32,
    /// Hidden ones too
    #[arg(long)]
    include_hidden: bool,
}

#[derive(Serialize)]
struct Node {
    name: Name,
    label: String,
    is_group: bool,
    /// When it leaves the group that it is shown in.
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<Timestamp>,
    rules: Vec<Rule>,
    members: Vec<Node>,
    /// A group with several parents is opened only the first time.
    is_repeat: bool,
    has_more_rules: bool,
    has_more_members: bool,
}

struct Walker<'a> {
    policy: &'a Policy,
    query: EntityQuery,
    opened: HashSet<Name>,
}

impl Tree {
    pub async fn run(self, global: &Global) -> CommandResult {
        let policy = Source::open(global, 0)?.policy().await?;
        let kind = self.side.trim_end_matches('s').parse().unwrap_or(Kind::Action);
        let mut query = EntityQuery::new(kind).include_hidden(self.include_hidden).page_size(self.limit);
        query.by_display_order = true;
        let mut walker = Walker { policy: &policy, query, opened: HashSet::new() };
        let root = walker.node(Entity::group(kind, self.root.as_deref().unwrap_or("*")), "")?;
        if global.json { output::json(&root) } else { draw(&root, kind, "", "") }?;
        DONE
    }
}

impl Walker<'_> {
    fn node(
        &mut self,
        Entity { kind, name, label, is_group, expiries, .. }: Entity,
        parent: &str,
    ) -> Result<Node, gacl_engine::Error> {
        let opens = is_group || self.policy.has_members(kind, &name);
        let is_repeat = opens && !self.opened.insert(name.clone());
        let rules =
            self.policy.list_rules(&RuleQuery::listing(kind, &name).page_size(self.query.page_size))?;
        let has_more_rules = !rules.next_page_token.is_empty();
        let mut node = Node {
            name,
            label,
            is_group,
            expires: expiries.get(parent).copied(),
            rules: rules.items,
            members: Vec::new(),
            is_repeat,
            has_more_rules,
            has_more_members: false,
        };
        for groups in [true, false].into_iter().filter(|_| opens && !is_repeat) {
            let mut query = self.query.clone().is_group(groups);
            query.ungrouped = node.name == "*";
            query.members_of = (!query.ungrouped).then(|| node.name.clone());
            let page = self.policy.list_entities(&query)?;
            node.has_more_members |= !page.next_page_token.is_empty();
            for member in page.items {
                self.node(member, &node.name).map(|member| node.members.push(member))?;
            }
        }
        Ok(node)
    }
}

fn draw(node: &Node, kind: Kind, branch: &str, indent: &str) -> std::io::Result<()> {
    let label = if node.label.is_empty() { String::new() } else { format!(" ({})", node.label) };
    let label = label + &node.expires.map(|expires| format!(" until {expires}")).unwrap_or_default();
    let mut notes: Vec<String> =
        node.rules.iter().map(|rule| format!("  [{}]", summary(rule, kind))).collect();
    if node.has_more_rules {
        notes.push("  […]".to_owned());
    }
    say!(
        "{branch}{}{label}{}",
        node.name,
        if node.is_repeat { "  (shown above)".to_owned() } else { notes.concat() }
    )?;
    for (index, member) in node.members.iter().enumerate() {
        let (twig, gap) = if index + 1 == node.members.len() && !node.has_more_members {
            ("└─ ", "   ")
        } else {
            ("├─ ", "│  ")
        };
        draw(member, kind, &format!("{indent}{twig}"), &format!("{indent}{gap}"))?;
    }
    if node.has_more_members { say!("{indent}└─ … more; raise --limit to see them") } else { Ok(()) }
}

/// A rule without the side that the tree shows.
fn summary(rule: &Rule, kind: Kind) -> String {
    let mut text = format!(
        "{}: {} {}",
        rule.id,
        super::check::verdict(rule.effect == Effect::Allow),
        rule.actions.join(", ")
    );
    let (word, others) = if kind == Kind::Subject { ("on", &rule.resources) } else { ("to", &rule.subjects) };
    if !others.is_empty() {
        text.push_str(&format!(" {word} {}", others.join(", ")));
    }
    text.extend(rule.via.as_ref().map(|via| format!(" via {via}")));
    let flags = [
        (rule.when.is_some(), ", conditional"),
        (rule.expires.is_some(), ", expiring"),
        (!rule.enabled, ", disabled"),
    ];
    text.extend(flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag));
    text
}
