//! What a replica can be asked, other than one check.

use std::collections::BTreeMap;

use gacl_client::engine::{Attributes, Table, Timestamp, limits};
use gacl_client::{Check, Facts, Lookup, Name, Replica};
use serde::Deserialize;
use serde_json::{json, to_string};

use crate::{Failure, options};

/// A misspelt key is refused, since a deny may depend on what it was to say.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Extras {
    context: Option<Attributes>,
    subject_attributes: Option<Attributes>,
    resource_attributes: Option<Attributes>,
    subject_groups: Option<Vec<String>>,
    resource_groups: Option<Vec<String>>,
    pub(crate) now: Option<Timestamp>,
}

impl Extras {
    pub(crate) fn into_facts(self) -> Result<Facts, Failure> {
        if self.now.is_some() {
            return Err(Failure::new("Type", "`now` is only for a single check"));
        }
        let mut facts = Facts::default()
            .subject_groups(self.subject_groups.unwrap_or_default())
            .resource_groups(self.resource_groups.unwrap_or_default());
        [facts.context, facts.subject_attributes, facts.resource_attributes] =
            [self.context, self.subject_attributes, self.resource_attributes].map(Option::unwrap_or_default);
        Ok(facts)
    }
}

#[derive(Deserialize)]
#[serde(try_from = "Extras")]
pub(crate) struct Given(Facts);

impl TryFrom<Extras> for Given {
    type Error = String;

    fn try_from(extras: Extras) -> Result<Self, String> {
        extras.into_facts().map(Self).map_err(|failure| failure.message)
    }
}

#[derive(Deserialize)]
pub(crate) struct Asked {
    subject: Option<String>,
    action: String,
    resource: Option<String>,
    facts: Option<Given>,
}

impl Asked {
    fn check(&self) -> Check<'_> {
        Check::new(self.subject.as_deref(), &self.action)
            .on(self.resource.as_deref())
            .with(self.facts.as_ref().map(|it| &it.0))
    }
}

#[derive(Deserialize)]
pub(crate) struct Search {
    kind: String,
    subject: Option<String>,
    action: Option<String>,
    resource: Option<String>,
    facts: Given,
    section: Option<String>,
    include_groups: Option<bool>,
    /// Without one, all are found.
    page_size: Option<u32>,
    page_token: Option<String>,
}

impl Search {
    fn into_lookup(self) -> Result<Lookup, Failure> {
        let mut lookup = Lookup::default()
            .with(self.facts.0)
            .include_groups(self.include_groups == Some(true))
            .page_token(self.page_token.unwrap_or_default());
        lookup.kind = self.kind.parse()?;
        [lookup.subject, lookup.action, lookup.resource, lookup.section] =
            [self.subject, self.action, self.resource, self.section].map(|it| it.map(Name::from));
        Ok(lookup.page_size(self.page_size.unwrap_or(limits::PAGE_ITEMS as u32)))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Columns {
    section: String,
    id: String,
    parent: Option<(String, String)>,
    attributes: Option<BTreeMap<String, String>>,
}

impl Columns {
    fn into_table(self) -> Result<Table, Failure> {
        let mut table = Table::new(self.section, self.id.parse()?);
        if let Some((section, column)) = self.parent {
            table = table.parent(section, column.parse()?);
        }
        self.attributes
            .into_iter()
            .flatten()
            .try_fold(table, |table, (key, column)| Ok(table.attribute(key, column.parse()?)))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Request {
    /// Waits for the first attempt to connect.
    Ready,
    Status,
    WaitFor {
        revision: u64,
        timeout: Option<f64>,
    },
    Batch(Vec<Asked>),
    Explain(Asked),
    Lookup(Search),
    Filter(Search, Vec<String>),
    Sql(Asked, Columns, String),
}

impl Request {
    pub(crate) fn answer(self, replica: &Replica) -> Result<String, Failure> {
        Ok(match self {
            Self::Ready | Self::WaitFor { .. } => return Err(Failure::bug()),
            Self::Status => to_string(
                &json!({"revision": replica.revision(), "staleness": replica.staleness().as_secs_f64()}),
            ),
            Self::Batch(checks) => {
                to_string(&replica.batch_check(&checks.iter().map(Asked::check).collect::<Vec<_>>())?)
            }
            Self::Explain(asked) => to_string(&replica.policy()?.explain(asked.check())?),
            Self::Filter(search, names) => to_string(
                &replica
                    .policy()?
                    .filter(&search.into_lookup()?, &names.into_iter().map(Name::from).collect::<Vec<_>>())?,
            ),
            Self::Sql(asked, columns, dialect) => {
                to_string(&replica.sql(asked.check(), &columns.into_table()?, dialect.parse()?)?)
            }
            Self::Lookup(search) => {
                let policy = replica.policy()?;
                let is_paged = search.page_size.is_some();
                let mut lookup = search.into_lookup()?;
                let mut found = policy.lookup(&lookup)?;
                while !is_paged && !found.next_page_token.is_empty() {
                    lookup.page_token = found.next_page_token;
                    let page = policy.lookup(&lookup)?;
                    found.names.extend(page.names);
                    found.next_page_token = page.next_page_token;
                }
                to_string(&found)
            }
        }?)
    }

    pub(crate) async fn answer_apart(self, replica: Replica) -> Result<String, Failure> {
        let Self::WaitFor { revision, timeout } = self else {
            return tokio::task::spawn_blocking(move || self.answer(&replica))
                .await
                .map_err(|_| Failure::bug())?;
        };
        let waited = tokio::time::timeout(
            options::duration(timeout)?.unwrap_or(std::time::Duration::MAX),
            replica.wait_for(revision),
        )
        .await;
        waited.map_err(|_| {
            Failure::new(
                "RevisionNotReached",
                format_args!("the replica is at revision {}, not yet at {revision}", replica.revision()),
            )
        })??;
        Ok("null".to_owned())
    }
}
