//! Checks and reads that the server answers.

use gacl_engine::{
    Change, Check, Conflicts, Decision, Diff, Entity, EntityQuery, Explanation, Facts, Key, Kind, Lookup,
    LookupPage, Name, Page, Policy, Record, Revision, RowFilter, Rule, RuleQuery, Section, SectionQuery,
    Table,
};
use gacl_proto::v1::check_service_client::CheckServiceClient;
use gacl_proto::v1::read_service_client::ReadServiceClient;
use gacl_proto::{FromProto, IntoProto, v1};

use crate::connection::Connection;
use crate::{Config, Error};

/// Calls a unary or server-streaming RPC, with failover.
macro_rules! call {
    ($connection:expr, $client:ident.$method:ident, $request:expr) => {
        call!($connection, $client.$method, $request, call)
    };
    ($connection:expr, $client:ident.$method:ident, $request:expr, $how:ident) => {{
        let request = $request;
        let send = |transport| {
            let request = request.clone();
            async move {
                $client::new(transport)
                    .max_decoding_message_size($crate::connection::REPLY_BYTES)
                    .$method(request)
                    .await
            }
        };
        $connection.$how(send).await
    }};
}
pub(crate) use call;

/// Calls an RPC that reads this client's realm.
macro_rules! read {
    ($self:ident, $client:ident.$method:ident, $type:ident, $request:expr) => {
        call!(
            $self.connection,
            $client.$method,
            v1::$type { realm: $self.connection.realm(), at_least: $self.at_least, ..$request }
        )?
    };
}

pub(crate) fn receive<P, T: FromProto<P>>(reply: P) -> Result<T, Error> {
    T::from_proto(reply).map_err(Error::bad_reply)
}

/// Asks the server for checks, lookups and records. Clones share their connections.
///
/// ```no_run
/// # async fn example() -> Result<(), gacl_client::Error> {
/// let client = gacl_client::Client::new("http://127.0.0.1:7420")?;
/// let decision = client.check(("user:ana", "edit", "post:1")).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Client {
    pub(crate) connection: Connection,
    at_least: u64,
}

impl Client {
    /// A client that connects when it is first used. Call this inside a tokio runtime.
    pub fn new(config: impl Into<Config>) -> Result<Self, Error> {
        Ok(Self { connection: Connection::new(config.into())?, at_least: 0 })
    }

    /// A client whose answers come from this revision or a later one, so that it reads a write.
    #[must_use]
    pub fn at_least(&self, revision: u64) -> Self {
        Self { connection: self.connection.clone(), at_least: revision }
    }

    /// Decides a check.
    pub async fn check<'a>(&self, check: impl Into<Check<'a>>) -> Result<Decision, Error> {
        let check = check.into();
        let v1::Check { subject, action, resource, facts } = sendable(check)?;
        let request = v1::CheckRequest { subject, action, resource, facts, ..Default::default() };
        let reply = read!(self, CheckServiceClient.check, CheckRequest, request);
        require_heeded(level_of(&check), reply.feature_level)?;
        receive(reply.decision)
    }

    /// Decides up to 10,000 checks at one revision.
    pub async fn batch_check(&self, checks: &[Check<'_>]) -> Result<Vec<Decision>, Error> {
        let sent = checks.iter().enumerate().map(|(index, check)| {
            sendable(*check).map_err(|error| error.within(format_args!("checks[{index}]")))
        });
        let request = v1::BatchCheckRequest { checks: sent.collect::<Result<_, _>>()?, ..Default::default() };
        let v1::BatchCheckResponse { decisions, feature_level } =
            read!(self, CheckServiceClient.batch_check, BatchCheckRequest, request);
        require_heeded(checks.iter().map(level_of).max().unwrap_or(1), feature_level)?;
        if decisions.len() != checks.len() {
            return Err(Error::bad_reply("it does not have one decision for each check"));
        }
        receive(decisions)
    }

    /// One page of the declared subjects, resources or actions that are allowed.
    pub async fn lookup(&self, lookup: &Lookup) -> Result<LookupPage, Error> {
        let reply = read!(self, CheckServiceClient.lookup, LookupRequest, lookup.clone().into_proto());
        require_heeded(lookup.feature_level(), reply.feature_level)?;
        receive(reply)
    }

    /// Those of the given names that are allowed in the lookup's open place.
    pub async fn filter(&self, lookup: &Lookup, names: &[Name]) -> Result<Vec<Name>, Error> {
        let names: Vec<Name> = names.iter().filter(|name| lookup.covers(name)).cloned().collect();
        let request = v1::FilterRequest { names: names.into_proto(), ..lookup.clone().into_proto() };
        let reply = read!(self, CheckServiceClient.filter, FilterRequest, request);
        require_heeded(lookup.facts.as_ref().map_or(1, Facts::feature_level), reply.feature_level)?;
        receive(reply.names)
    }

    /// The rows of a table for which a check without a resource would be allowed. [`Table::to_sql`] writes it.
    pub async fn row_filter<'a>(
        &self,
        check: impl Into<Check<'a>>,
        table: &Table,
    ) -> Result<RowFilter, Error> {
        let v1::Check { subject, action, resource, facts } = sendable(check.into())?;
        if resource.is_some() {
            return Err(gacl_engine::Error::new(
                gacl_engine::ErrorKind::InvalidArgument,
                "the resource comes from each row, so leave it out",
            )
            .into());
        }
        let request = v1::FilterRowsRequest {
            subject,
            action,
            facts,
            table: table.clone().into_proto(),
            ..Default::default()
        };
        receive(
            read!(self, CheckServiceClient.filter_rows, FilterRowsRequest, request)
                .filter
                .unwrap_or_default(),
        )
    }

    /// Decides a check, and says why.
    pub async fn explain<'a>(&self, check: impl Into<Check<'a>>) -> Result<Explanation, Error> {
        let check = check.into();
        let v1::Check { subject, action, resource, facts } = sendable(check)?;
        let request = v1::ExplainRequest { subject, action, resource, facts, ..Default::default() };
        let reply = read!(self, ReadServiceClient.explain, ExplainRequest, request);
        require_heeded(level_of(&check), reply.feature_level)?;
        receive(reply.explanation)
    }

    /// One record, and the revision that it was read at.
    pub async fn get(&self, key: &Key) -> Result<(Record, u64), Error> {
        let request = v1::GetRequest { key: key.clone().into_proto(), ..Default::default() };
        let reply = read!(self, ReadServiceClient.get, GetRequest, request);
        Ok((receive(reply.record)?, reply.revision))
    }

    /// One page of subjects, actions, resources and groups.
    pub async fn list_entities(&self, query: &EntityQuery) -> Result<Page<Entity>, Error> {
        receive(read!(self, ReadServiceClient.list_entities, ListEntitiesRequest, query.clone().into_proto()))
    }

    /// One page of rules, oldest first.
    pub async fn list_rules(&self, query: &RuleQuery) -> Result<Page<Rule>, Error> {
        receive(read!(self, ReadServiceClient.list_rules, ListRulesRequest, query.clone().into_proto()))
    }

    /// One page of sections.
    pub async fn list_sections(&self, query: &SectionQuery) -> Result<Page<Section>, Error> {
        receive(read!(self, ReadServiceClient.list_sections, ListSectionsRequest, query.clone().into_proto()))
    }

    /// Whether an entity is in a group at any depth.
    pub async fn is_member(&self, kind: Kind, member: &str, group: &str) -> Result<bool, Error> {
        let request = v1::IsMemberRequest {
            kind: kind.into_proto(),
            member: member.into(),
            group: group.into(),
            ..Default::default()
        };
        Ok(read!(self, ReadServiceClient.is_member, IsMemberRequest, request).is_member)
    }

    /// The conflicts among the declared names, each with its remedies.
    pub async fn list_conflicts(&self) -> Result<Conflicts, Error> {
        let request = v1::ListConflictsRequest { realm: self.connection.realm(), at_least: self.at_least };
        receive(call!(self.connection, ReadServiceClient.list_conflicts, request)?.conflicts)
    }

    /// What differs between two revisions. `None` is the current one.
    pub async fn diff_revisions(
        &self,
        from_revision: Option<u64>,
        to_revision: Option<u64>,
    ) -> Result<Diff, Error> {
        let request = v1::DiffRevisionsRequest { from_revision, to_revision, ..Default::default() };
        receive(read!(self, ReadServiceClient.diff_revisions, DiffRevisionsRequest, request).diff)
    }

    /// One page of the history, newest first. Start with an empty token.
    pub async fn list_revisions(&self, page_token: &str) -> Result<Page<Revision>, Error> {
        self.list_revisions_by(0, page_token).await
    }

    /// As [`list_revisions`](Self::list_revisions), with a page size: at most 500, and 0 means 100.
    pub async fn list_revisions_by(&self, page_size: u32, page_token: &str) -> Result<Page<Revision>, Error> {
        let request =
            v1::ListRevisionsRequest { page_size, page_token: page_token.into(), ..Default::default() };
        receive(read!(self, ReadServiceClient.list_revisions, ListRevisionsRequest, request))
    }

    /// The whole policy at a revision that is still in the history, or with `None` at the current one.
    pub async fn export(&self, revision: Option<u64>) -> Result<Policy, Error> {
        let mut parts = read!(
            self,
            ReadServiceClient.export,
            ExportRequest,
            v1::ExportRequest { revision, ..Default::default() }
        );
        let mut draft = Policy::default().draft();
        let mut records = 0;
        loop {
            let part = self.connection.next(&mut parts).await?;
            Error::require_feature_level(part.feature_level)?;
            records += part.records.len() as u64;
            (self.connection.config().progress)(records, None);
            let puts: Vec<Change> =
                receive::<_, Vec<Record>>(part.records)?.into_iter().map(Change::Put).collect();
            draft.apply_all(&puts).map_err(Error::bad_reply)?;
            if part.is_last {
                Error::require_digest(draft.digest(), part.digest)?;
                return draft.finish(part.revision).map_err(Error::bad_reply);
            }
        }
    }
}

/// Facts are validated before they are sent, so that a remote check refuses what a local one does.
fn sendable(check: Check<'_>) -> Result<v1::Check, gacl_engine::Error> {
    check.facts.map_or(Ok(()), |facts| facts.validate()).map_err(|error| error.within("facts"))?;
    Ok(check.into_proto())
}

fn level_of(check: &Check<'_>) -> u32 {
    check.facts.map_or(1, Facts::feature_level)
}

/// An older server drops the fields that it does not know, and so answers another question.
fn require_heeded(needed: u32, stated: u32) -> Result<(), gacl_engine::Error> {
    let level = stated.max(1);
    if needed > level {
        let message = format!(
            "passed groups, and groups in a lookup, need feature level {needed}, and this server has {level}; upgrade it"
        );
        return Err(gacl_engine::Error::new(gacl_engine::ErrorKind::FailedPrecondition, message));
    }
    Ok(())
}

impl std::fmt::Debug for Client {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Client").field(self.connection.config()).finish()
    }
}
