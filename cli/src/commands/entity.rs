//! Subjects, actions, resources, groups and roles.

use clap::{Args, Subcommand};
use gacl_engine::{
    Agent, Attributes, Entity, EntityQuery, Key, Kind, Mutation, Name, PutEntity, Record, Timestamp,
};

use super::record::{self, Adding, Display, Remove, Rename};
use super::written;
use crate::options::{self, Global, Writing};
use crate::output::{self, CommandResult};
use crate::source::{Source, all_pages};

#[derive(Subcommand)]
pub enum EntityCommand {
    /// Declare one
    Add {
        name: String,
        /// A group, or anything else, to put it in; repeat for several
        #[arg(long = "in", value_name = "GROUP")]
        groups: Vec<String>,
        /// For a resource: the subject that is granted its section's owner actions
        #[arg(long, value_name = "SUBJECT")]
        owner: Option<String>,
        #[command(flatten)]
        fields: Fields,
        #[command(flatten)]
        adding: Adding,
    },
    /// Show one
    Get { name: String },
    /// Change some of its fields
    Edit {
        name: String,
        #[command(flatten)]
        fields: Fields,
        #[command(flatten)]
        writing: Writing,
    },
    /// Rename one, with its memberships and rules
    Rename(Rename),
    /// Delete one
    #[command(visible_alias = "delete")]
    Remove(Remove),
    /// List them
    List {
        /// Only those in no group
        #[arg(long)]
        ungrouped: bool,
        #[command(flatten)]
        listing: Listing,
    },
}

#[derive(Subcommand)]
pub enum GroupedCommand {
    #[command(flatten)]
    Entity(Box<EntityCommand>),
    /// Put it in a group
    Join {
        #[command(flatten)]
        membership: Membership,
        /// For a subject: when it leaves again, as a time with its zone or a duration from now
        #[arg(long, value_name = "TIME", value_parser = options::instant)]
        expires: Option<Timestamp>,
    },
    /// Take it out of a group
    Leave(Membership),
    /// Replace all of its groups
    Move {
        name: String,
        /// With none, it will be in no group
        groups: Vec<String>,
        #[command(flatten)]
        writing: Writing,
    },
    /// List the groups that it is in
    Groups(Related),
    /// List its members
    Members(Related),
    /// Is it in a group, at any depth? Exits with 0 or 1
    Is { name: String, group: String },
}

#[derive(Args)]
pub struct Fields {
    #[command(flatten)]
    display: Display,
    /// What conditions can read about it; replaces all of its attributes
    #[arg(long, value_name = "JSON", value_parser = options::attributes)]
    attributes: Option<Attributes>,
    /// For a group: whoever satisfies this condition counts as a member. '' removes it
    #[arg(long, value_name = "CEL")]
    when: Option<String>,
    /// For a group of subjects: who may add and remove its members; repeat for several. '' removes all
    #[arg(long = "manager", alias = "managers", value_name = "SUBJECT")]
    managers: Option<Vec<String>>,
    /// For a role: all the actions and roles that it includes
    #[arg(long, value_name = "ACTIONS", value_delimiter = ',')]
    includes: Option<Vec<String>>,
    /// For a subject in a section of agents: the subject that it acts for
    #[arg(long = "for", value_name = "SUBJECT")]
    principal: Option<String>,
    /// For an agent: the only actions and roles that it may use
    #[arg(long, value_name = "ACTIONS", value_delimiter = ',')]
    actions: Option<Vec<String>>,
    /// For an agent: a resource that it is kept to, with what lies below it; repeat for several
    #[arg(long = "on", aliases = ["resource", "resources"], value_name = "RESOURCE")]
    resources: Option<Vec<String>>,
    /// For an agent: when it ends, as a time with its zone or a duration from now
    #[arg(long, value_name = "TIME", value_parser = options::instant)]
    expires: Option<Timestamp>,
}

#[derive(Args)]
pub struct Membership {
    name: String,
    group: String,
    #[command(flatten)]
    writing: Writing,
}

#[derive(Args)]
pub struct Related {
    name: String,
    /// Through nested groups too
    #[arg(long)]
    any_depth: bool,
    #[command(flatten)]
    listing: Listing,
}

#[derive(Args)]
pub struct Listing {
    /// Only those of this section
    #[arg(long)]
    section: Option<String>,
    /// Only those whose name or label holds this text
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Hidden ones too
    #[arg(long)]
    include_hidden: bool,
    /// Sort by display order instead of by name
    #[arg(long)]
    by_display_order: bool,
    /// Show at most this many
    #[arg(long)]
    limit: Option<usize>,
}

impl EntityCommand {
    pub async fn run(self, global: &Global, kind: Kind, is_group: bool) -> CommandResult {
        let key = |name: &str| Key::Entity(kind, name.into());
        if let Self::Edit { name, .. } | Self::Rename(Rename { name, .. }) | Self::Remove(Remove { name, .. }) =
            &self
            && let Ok((Record::Entity(entity), _)) = global.admin()?.get(&key(name)).await
        {
            let [found, wanted] = [entity.is_group, is_group].map(|is| match (is, kind) {
                (true, Kind::Action) => "a role",
                (true, _) => "a group",
                (_, Kind::Action) => "an action",
                (_, Kind::Subject) => "a subject",
                _ => "a resource",
            });
            anyhow::ensure!(found == wanted, "{name:?} is {found}, not {wanted}");
        }
        match self {
            Self::Add { name, groups, owner, fields, adding } => {
                let entity = if is_group { Entity::group(kind, name) } else { Entity::new(kind, name) };
                let mut put = PutEntity::new(fields.over(entity.in_groups(groups))?, adding.mode());
                put.owner = owner.map(Name::from);
                written::write(global, &adding.writing, [put.into()]).await
            }
            Self::Get { name } => record::get(global, &key(&name)).await,
            Self::Edit { name, fields, writing } => {
                let change = |record| match record {
                    Record::Entity(entity) => Ok(vec![fields.over(entity)?.into()]),
                    _ => Ok(Vec::new()),
                };
                record::edit(global, &writing, &key(&name), change).await
            }
            Self::Rename(rename) => rename.run(global, key(&rename.name)).await,
            Self::Remove(remove) => remove.run(global, key(&remove.name)).await,
            Self::List { ungrouped, listing } => {
                let mut query = EntityQuery::new(kind).is_group(is_group);
                query.ungrouped = ungrouped;
                listing.run(global, query).await
            }
        }
    }
}

impl GroupedCommand {
    pub async fn run(self, global: &Global, kind: Kind, is_group: bool) -> CommandResult {
        match self {
            Self::Entity(command) => command.run(global, kind, is_group).await,
            Self::Join { membership: Membership { name, group, writing }, expires } => {
                anyhow::ensure!(
                    expires.is_none() || kind == Kind::Subject,
                    "only a subject's membership can expire"
                );
                let join = expires.map_or(Mutation::join(kind, &name, &group), |at| {
                    Mutation::join_until(&name, &group, at)
                });
                written::write(global, &writing, [join]).await
            }
            Self::Leave(Membership { name, group, writing }) => {
                written::write(global, &writing, [Mutation::leave(kind, name, group)]).await
            }
            Self::Move { name, groups, writing } => {
                written::write(global, &writing, [Mutation::move_to(kind, name, groups)]).await
            }
            Self::Groups(Related { name, any_depth, listing }) => {
                listing.run(global, EntityQuery::new(kind).groups_of(name).any_depth(any_depth)).await
            }
            Self::Members(Related { name, any_depth, listing }) => {
                listing.run(global, EntityQuery::new(kind).members_of(name).any_depth(any_depth)).await
            }
            Self::Is { name, group } => {
                let is_member = Source::open(global, 0)?.is_member(kind, &name, &group).await?;
                if global.json {
                    output::json(&serde_json::json!({"is_member": is_member}))
                } else {
                    say!("{}", if is_member { "yes" } else { "no" })
                }?;
                Ok(output::exit_code(is_member))
            }
        }
    }
}

impl Fields {
    fn over(&self, mut entity: Entity) -> anyhow::Result<Entity> {
        self.display.fill(&mut entity.label, &mut entity.order, &mut entity.hidden);
        entity.attributes = self.attributes.clone().unwrap_or(entity.attributes);
        record::set_or_clear(&mut entity.when, &self.when);
        for (list, given) in [(&mut entity.managers, &self.managers), (&mut entity.includes, &self.includes)]
        {
            if let Some(given) = given {
                *list = given
                    .iter()
                    .map(|name| name.trim())
                    .filter(|name| !name.is_empty())
                    .map(Name::from)
                    .collect();
            }
        }
        entity.agent = self.agent_over(entity.agent)?;
        Ok(entity)
    }

    fn agent_over(&self, old: Option<Agent>) -> anyhow::Result<Option<Agent>> {
        let old = old.filter(|old| {
            self.principal.as_ref().is_none_or(|principal| *old.principal() == principal.as_str())
        });
        let Some(mut agent) = old.or_else(|| self.principal.as_ref().map(Agent::new)) else {
            let has_limits = self.actions.is_some() || self.resources.is_some() || self.expires.is_some();
            anyhow::ensure!(
                !has_limits,
                "only an agent has --actions, --on and --expires; say with --for whom it acts for"
            );
            return Ok(None);
        };
        if let Some(actions) = &self.actions {
            agent =
                agent.with_actions(actions.iter().map(|name| name.trim()).filter(|name| !name.is_empty()));
        }
        if let Some(resources) = &self.resources {
            agent = agent.with_resources(resources.iter().filter(|name| !name.is_empty()));
        }
        if let Some(expires) = self.expires {
            agent = agent.until(expires);
        }
        Ok(Some(agent))
    }
}

impl Listing {
    async fn run(self, global: &Global, query: EntityQuery) -> CommandResult {
        let source = Source::open(global, 0)?;
        let mut query = query
            .include_hidden(self.include_hidden)
            .page_size(self.limit.map_or(u32::MAX, |limit| limit.try_into().unwrap_or(u32::MAX)));
        query.section = self.section.map(Name::from);
        query.search = self.search.unwrap_or_default();
        query.by_display_order = self.by_display_order;
        let entities =
            all_pages(self.limit, async |token| source.list_entities(&query.clone().page_token(token)).await)
                .await?;
        record::show_list(global, &entities, |entity| {
            let lists = [
                ("in", entity.describe_groups()),
                ("includes", entity.includes.join(", ")),
                ("agent", entity.agent.as_ref().map(ToString::to_string).unwrap_or_default()),
                ("managed by", entity.managers.join(", ")),
            ];
            let lists = lists
                .into_iter()
                .filter(|(_, list)| !list.is_empty())
                .map(|(word, list)| format!("  {word} {list}"));
            record::titled(&entity.name, &entity.label, entity.hidden) + &lists.collect::<String>()
        })
    }
}
