//! The writes that an application makes.

use gacl_client::engine::{
    Agent, Attributes, Cascade, Delete, EntityQuery, ErrorKind, Key, PutEntity, PutMode, Record, Timestamp,
};
use gacl_client::{Admin, Config, Entity, Error, Grant, Kind, Mutation, Name, WriteOptions};
use serde::Deserialize;

use crate::failure::guarded;
use crate::process::{PerProcess, runtime};
use crate::{Failure, Job, options};

#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Change {
    AddResource {
        name: String,
        groups: Option<Vec<String>>,
        owner: Option<String>,
        attributes: Option<Attributes>,
    },
    MoveResource {
        name: String,
        groups: Vec<String>,
    },
    RemoveResource {
        name: String,
        recursive: Option<bool>,
    },
    AddAgent {
        name: String,
        principal: String,
        actions: Option<Vec<String>>,
        resources: Option<Vec<String>>,
        expires: Option<Timestamp>,
    },
    RemoveAgent {
        name: String,
    },
    RevokeBelow {
        subject: String,
        resource: String,
    },
    Join {
        subject: String,
        group: String,
        expires: Option<Timestamp>,
    },
    Leave {
        subject: String,
        group: String,
    },
    Grant(Terms),
    Revoke(Terms),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Terms {
    subject: String,
    actions: String,
    resource: String,
    deny: Option<bool>,
    expires: Option<Timestamp>,
    exact: Option<bool>,
}

impl Terms {
    fn into_grant(self) -> Grant {
        let grant = Grant::new(self.subject, self.actions, self.resource)
            .deny(self.deny == Some(true))
            .exact(self.exact == Some(true));
        self.expires.into_iter().fold(grant, Grant::expires)
    }
}

impl Change {
    fn into_mutation(self, is_delegated: bool) -> Mutation {
        match self {
            Self::AddResource { name, groups, owner, attributes } => {
                let mut entity = Entity::resource(name).in_groups(groups.unwrap_or_default());
                entity.attributes = attributes.unwrap_or_default();
                owner.into_iter().fold(PutEntity::new(entity, PutMode::Create), PutEntity::owner).into()
            }
            Self::MoveResource { name, groups } => Mutation::move_to(Kind::Resource, name, groups),
            Self::RemoveResource { name, recursive: Some(true) } => {
                Delete::new(Key::Entity(Kind::Resource, name.into())).cascade(Cascade::Subtree).into()
            }
            Self::AddAgent { name, principal, actions, resources, expires } => {
                let mut agent = Agent::new(principal);
                if let Some(actions) = actions {
                    agent = agent.with_actions(actions);
                }
                if let Some(resources) = resources {
                    agent = agent.with_resources(resources);
                }
                if let Some(expires) = expires {
                    agent = agent.until(expires);
                }
                PutEntity::new(Entity::subject(name).agent(agent), PutMode::Create).into()
            }
            Self::RemoveAgent { name } => {
                Delete::new(Key::Entity(Kind::Subject, name.into())).cascade(Cascade::References).into()
            }
            Self::RevokeBelow { subject, resource } => {
                Mutation::Revoke(Grant::new(subject, "", resource).below(true))
            }
            // A subject's removal takes the resource's grants along by itself.
            Self::RemoveResource { name, .. } => Delete::new(Key::Entity(Kind::Resource, name.into()))
                .cascade(if is_delegated { Cascade::Refuse } else { Cascade::References })
                .into(),
            Self::Join { subject, group, expires: Some(expires) } => {
                Mutation::join_until(subject, group, expires)
            }
            Self::Join { subject, group, .. } => Mutation::join(Kind::Subject, subject, group),
            Self::Leave { subject, group } => Mutation::leave(Kind::Subject, subject, group),
            Self::Grant(terms) => Mutation::Grant(terms.into_grant()),
            Self::Revoke(terms) => Mutation::Revoke(terms.into_grant()),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Manner {
    acting_as: Option<String>,
    request_id: Option<String>,
    message: Option<String>,
    expected_revision: Option<u64>,
    create_missing: Option<bool>,
}

/// A client for writes, which each process connects for itself.
pub struct Writer {
    config: Config,
    admin: PerProcess<Admin>,
}

impl Writer {
    /// By options in JSON. It connects when it first writes.
    pub fn new(options: &str) -> Result<Self, Failure> {
        let writer = Self { config: options::config(options)?, admin: PerProcess::new() };
        writer.admin().map(|_| writer)
    }

    fn admin(&self) -> Result<Admin, Failure> {
        let connect = || {
            let runtime = runtime()?;
            let _inside = runtime.enter();
            Ok(Admin::new(self.config.clone())?)
        };
        guarded(|| self.admin.with(connect, |admin| Ok(admin.clone())))
    }

    /// The request is a change and its manner, and the answer its revision. The job makes the request's id,
    /// since the calling thread's random keys are the same in every forked child.
    pub fn start(&self, request: &str) -> Result<Job, Failure> {
        let (change, manner): (Change, Manner) = serde_json::from_str(request)?;
        let admin = self.admin()?;
        let mut options =
            WriteOptions::default().skip_conflicts(true).create_missing(manner.create_missing == Some(true));
        options.request_id = manner.request_id.unwrap_or_default();
        options.message = manner.message.unwrap_or_default();
        options.acting_as = manner.acting_as.map(Name::from);
        options.expected_revision = manner.expected_revision;
        let mutation = change.into_mutation(options.acting_as.is_some());
        Ok(Box::pin(async move {
            if let Mutation::Delete(Delete {
                key: Key::Entity(Kind::Resource, name),
                cascade: Cascade::References,
                ..
            }) = &mutation
            {
                require_no_members(&admin, name).await?;
            }
            if let Mutation::Delete(Delete { key: key @ Key::Entity(Kind::Subject, _), .. }) = &mutation
                && options.acting_as.is_none()
            {
                require_agent(&admin, key).await?;
            }
            Ok(admin.write_with([mutation], options).await?.revision.to_string())
        }))
    }

    /// Later writes fail. Those under way go on.
    pub fn close(&self) {
        self.admin.close();
    }
}

/// The cascade that takes a resource's grants along would also free its members of its denies.
async fn require_no_members(admin: &Admin, name: &Name) -> Result<(), Failure> {
    match admin
        .list_entities(&EntityQuery::new(Kind::Resource).members_of(name).include_hidden(true).page_size(1))
        .await
    {
        Ok(page) if page.items.is_empty() => Ok(()),
        Ok(_) => Err(Failure::new(
            "FailedPrecondition",
            format_args!("{:?} still has members; remove or move those first", name.as_str()),
        )),
        // The write says so itself, unless it is a retry.
        Err(Error::Rejected(error)) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// A mistaken name must not delete a user, with all its rules.
async fn require_agent(admin: &Admin, key: &Key) -> Result<(), Failure> {
    match admin.get(key).await {
        Ok((Record::Entity(entity), _)) if entity.agent.is_some() => Ok(()),
        Ok(_) => Err(Failure::new("FailedPrecondition", format_args!("{key} is no agent"))),
        // The write says so itself, unless it is a retry.
        Err(Error::Rejected(error)) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error.into()),
    }
}
