//! Where a reading command gets its answers: a policy in this process, or a server.

use std::path::Path;

use anyhow::anyhow;
use gacl_client::{Client, Error, Replica};
use gacl_engine::{
    Check, Decision, Entity, EntityQuery, Explanation, Key, Kind, Lookup, LookupPage, Name, Page, Policy,
    PolicyFile, Record, RowFilter, Rule, RuleQuery, Section, SectionQuery, Table,
};

use crate::options::{self, Global};

pub fn read_policy_file(path: &Path) -> anyhow::Result<PolicyFile> {
    PolicyFile::parse(options::read(path)?).map_err(|error| in_file(path, &error))
}

pub fn read_policy(path: &Path) -> anyhow::Result<Policy> {
    read_policy_file(path)?.policy().map_err(|error| in_file(path, &error))
}

/// One line for each fault, as `FILE:LINE:COLUMN: message`.
pub fn in_file(path: &Path, error: &gacl_engine::Error) -> anyhow::Error {
    let line = |fault: &gacl_engine::Fault| match fault.position {
        Some(_) => format!("{}:{fault}", path.display()),
        None => format!("{}: {}", path.display(), fault.message),
    };
    anyhow!(error.faults().iter().map(line).collect::<Vec<_>>().join("\n"))
}

pub enum Source {
    /// Of a server, or of a file.
    Local(Replica),
    Server(Client),
}

/// A method that `Policy` and `Client` both have.
macro_rules! either {
    ($($method:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        pub async fn $method(&self, $($argument: $type),*) -> Result<$result, Error> {
            match self {
                Self::Local(replica) => Ok(replica.policy()?.$method($($argument),*)?),
                Self::Server(client) => client.$method($($argument),*).await,
            }
        }
    )*};
}

impl Source {
    pub fn open(global: &Global, at_least: u64) -> anyhow::Result<Self> {
        Ok(match &global.file {
            Some(path) => Self::Local(Replica::from_policy(read_policy(path)?)),
            None => Self::Server(Client::new(global.config()?)?.at_least(at_least)),
        })
    }

    either! {
        check(check: Check<'_>) -> Decision;
        batch_check(checks: &[Check<'_>]) -> Vec<Decision>;
        explain(check: Check<'_>) -> Explanation;
        lookup(lookup: &Lookup) -> LookupPage;
        filter(lookup: &Lookup, names: &[Name]) -> Vec<Name>;
        row_filter(check: Check<'_>, table: &Table) -> RowFilter;
        list_entities(query: &EntityQuery) -> Page<Entity>;
        list_rules(query: &RuleQuery) -> Page<Rule>;
        list_sections(query: &SectionQuery) -> Page<Section>;
        is_member(kind: Kind, member: &str, group: &str) -> bool;
    }

    pub async fn get(&self, key: &Key) -> anyhow::Result<Record> {
        match self {
            Self::Local(replica) => replica.policy()?.get(key).ok_or_else(|| anyhow!("there is no {key}")),
            Self::Server(client) => Ok(client.get(key).await?.0),
        }
    }

    pub async fn policy(&self) -> Result<Policy, Error> {
        match self {
            Self::Local(replica) => replica.policy(),
            Self::Server(client) => client.export(None).await,
        }
    }
}

/// Follows page tokens to the end, or to `limit` items. Says so if it stops at the limit.
pub async fn all_pages<T>(
    limit: Option<usize>,
    page: impl AsyncFn(String) -> Result<Page<T>, Error>,
) -> Result<Vec<T>, Error> {
    let mut items = Vec::new();
    let mut token = String::new();
    let limit = limit.unwrap_or(usize::MAX);
    loop {
        let page = page(token).await?;
        items.extend(page.items);
        token = page.next_page_token;
        if items.len() > limit || (items.len() == limit && !token.is_empty()) {
            note!("only the first {limit} are shown; raise --limit for more");
            items.truncate(limit);
            return Ok(items);
        }
        if token.is_empty() {
            return Ok(items);
        }
    }
}
