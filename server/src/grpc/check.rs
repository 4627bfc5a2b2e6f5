//! `CheckService`.

use gacl_engine::{Check, Dialect, ErrorKind, Facts, Lookup, Name, Table, limits};
use gacl_proto::v1::check_service_server::CheckService;
use gacl_proto::{FEATURE_LEVEL, FromProto, IntoProto, v1};
use tonic::{Request, Response, Status};

use super::{Reply, Service, open, receive, receive_field};
use crate::Scope;
use crate::admission::Caller;
use crate::app::App;
use crate::base::Error;
use crate::read::View;

/// Without conditions, a batch of this many takes well under a millisecond.
const MOST_CHECKS_INLINE: usize = 1000;

#[tonic::async_trait]
impl CheckService for Service {
    async fn check(&self, request: Request<v1::CheckRequest>) -> Reply<v1::CheckResponse> {
        let (caller, request) = open(request)?;
        let view = self.0.view(&caller, Scope::Check, &request.realm, request.at_least).await?;
        let facts: Option<Facts> = receive_field("facts", request.facts)?;
        let check = Check::new(request.subject.as_deref(), &request.action)
            .on(request.resource.as_deref())
            .with(facts.as_ref());
        Ok(Response::new(v1::CheckResponse {
            decision: self.0.check(&caller, &view, check)?.into_proto(),
            feature_level: FEATURE_LEVEL,
        }))
    }

    async fn batch_check(&self, request: Request<v1::BatchCheckRequest>) -> Reply<v1::BatchCheckResponse> {
        let (caller, request) = open(request)?;
        let view = self.0.view(&caller, Scope::Check, &request.realm, request.at_least).await?;
        if request.checks.len() > limits::BATCH_CHECKS {
            let message = format!(
                "a batch may have at most {} checks, and this has {}",
                limits::BATCH_CHECKS,
                request.checks.len()
            );
            let error = gacl_engine::Error::new(ErrorKind::InvalidArgument, message);
            return Err(gacl_proto::to_status(error.within("checks")));
        }
        let passed = |facts: &v1::Facts| facts.subject_groups.len() + facts.resource_groups.len();
        let work: usize =
            request.checks.iter().map(|check| 1 + check.facts.as_ref().map_or(0, passed) / 8).sum();
        if work <= MOST_CHECKS_INLINE && !view.has_conditions() {
            return Ok(Response::new(decide_batch(&self.0, &caller, &view, request.checks)?));
        }
        let app = self.0.clone();
        let reply = view.clone().slowly(move || decide_batch(&app, &caller, &view, request.checks)).await?;
        Ok(Response::new(reply))
    }

    async fn lookup(&self, request: Request<v1::LookupRequest>) -> Reply<v1::LookupResponse> {
        let (caller, request) = open(request)?;
        let view = self.0.view(&caller, Scope::Check, &request.realm, request.at_least).await?;
        let lookup: Lookup = receive(request)?;
        Ok(Response::new(view.ask(move |policy| policy.lookup(&lookup)).await?.into_proto()))
    }

    async fn filter_rows(&self, request: Request<v1::FilterRowsRequest>) -> Reply<v1::FilterRowsResponse> {
        let (caller, request) = open(request)?;
        let view = self.0.view(&caller, Scope::Check, &request.realm, request.at_least).await?;
        let facts: Option<Facts> = receive_field("facts", request.facts)?;
        let table: Table = receive_field("table", request.table)?;
        let dialect: Option<Dialect> = receive_field("dialect", request.dialect)?;
        let reply = view.ask(move |policy| {
            let filter = policy.row_filter(
                Check::new(request.subject.as_deref(), &request.action).with(facts.as_ref()),
                &table,
            )?;
            let sql = dialect.map(|dialect| table.to_sql(&filter, dialect)).transpose()?.unwrap_or_default();
            Ok(v1::FilterRowsResponse {
                filter: Some(filter.into_proto()),
                sql: sql.sql,
                params: sql.params.into_proto(),
                revision: policy.revision(),
            })
        });
        let reply = reply.await?;
        if prost::Message::encoded_len(&reply) > gacl_proto::REPLY_BYTES {
            return Err(Status::failed_precondition(
                "the filter would take more than 64 MiB; keep each row's parent in its table",
            ));
        }
        Ok(Response::new(reply))
    }

    async fn filter(&self, request: Request<v1::FilterRequest>) -> Reply<v1::FilterResponse> {
        let (caller, mut request) = open(request)?;
        let view = self.0.view(&caller, Scope::Check, &request.realm, request.at_least).await?;
        let names: Vec<Name> = receive(std::mem::take(&mut request.names))?;
        let lookup: Lookup = receive(request)?;
        let names = view.ask(move |policy| policy.filter(&lookup, &names)).await?;
        Ok(Response::new(v1::FilterResponse {
            names: names.into_proto(),
            revision: view.revision(),
            feature_level: FEATURE_LEVEL,
        }))
    }
}

fn decide_batch(
    app: &App,
    caller: &Caller,
    view: &View,
    mut checks: Vec<v1::Check>,
) -> Result<v1::BatchCheckResponse, Error> {
    let facts = checks.iter_mut().enumerate().map(|(index, check)| {
        Option::<Facts>::from_proto(check.facts.take())
            .map_err(|error| error.within(format_args!("checks[{index}].facts")))
    });
    let facts = facts.collect::<Result<Vec<_>, _>>()?;
    let checks = checks.iter().zip(&facts).map(|(check, facts)| {
        Check::new(check.subject.as_deref(), &check.action).on(check.resource.as_deref()).with(facts.as_ref())
    });
    Ok(v1::BatchCheckResponse {
        decisions: app.batch_check(caller, view, &checks.collect::<Vec<_>>())?.into_proto(),
        feature_level: FEATURE_LEVEL,
    })
}
