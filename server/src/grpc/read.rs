//! `ReadService`.

use gacl_engine::{Check, Effort, EntityQuery, Facts, Key, RuleQuery, SectionQuery};
use gacl_proto::v1::read_service_server::ReadService;
use gacl_proto::{FEATURE_LEVEL, IntoProto, in_parts_of, v1};
use tonic::{Request, Response, Status};

use super::{Outflow, Reply, Service, open, receive, receive_field, spawn_stream};
use crate::Scope;
use crate::base::Error;
use crate::read::history;

/// The caller, the request, and the realm that it may read.
macro_rules! reading {
    ($service:ident, $request:ident) => {{
        let (caller, request) = open($request)?;
        let view = $service.0.view(&caller, Scope::Read, &request.realm, request.at_least).await?;
        (caller, request, view)
    }};
}

/// A stream holds a few parts, each many times this size until it is encoded.
const EXPORT_PART_BYTES: usize = 32 << 10;

#[tonic::async_trait]
impl ReadService for Service {
    type ExportStream = Outflow<v1::ExportResponse>;

    async fn get(&self, request: Request<v1::GetRequest>) -> Reply<v1::GetResponse> {
        let (_, request, view) = reading!(self, request);
        let key: Key = receive_field("key", request.key)?;
        let record = view.get(&key).ok_or_else(|| Status::not_found(format!("there is no {key}")))?;
        Ok(Response::new(v1::GetResponse { record: record.into_proto(), revision: view.revision() }))
    }

    async fn list_entities(
        &self,
        request: Request<v1::ListEntitiesRequest>,
    ) -> Reply<v1::ListEntitiesResponse> {
        let (_, request, view) = reading!(self, request);
        let query: EntityQuery = receive(request)?;
        let token = query.page_token.clone();
        let is_by_name = !query.by_display_order;
        let list = move |policy: &gacl_engine::Policy| policy.list_entities(&query);
        let page = if is_by_name {
            view.ask(list).await
        } else {
            self.0.list(&view, &token, list, |now, it| now.entity(it.kind, &it.name)).await
        };
        Ok(Response::new(page?.into_proto()))
    }

    async fn list_rules(&self, request: Request<v1::ListRulesRequest>) -> Reply<v1::ListRulesResponse> {
        let (_, request, view) = reading!(self, request);
        let query: RuleQuery = receive(request)?;
        let token = query.page_token.clone();
        let page =
            self.0.list(&view, &token, move |policy| policy.list_rules(&query), |now, it| now.rule(&it.id));
        Ok(Response::new(page.await?.into_proto()))
    }

    async fn list_sections(
        &self,
        request: Request<v1::ListSectionsRequest>,
    ) -> Reply<v1::ListSectionsResponse> {
        let (_, request, view) = reading!(self, request);
        let query: SectionQuery = receive(request)?;
        let token = query.page_token.clone();
        let page = self.0.list(
            &view,
            &token,
            move |policy| policy.list_sections(&query),
            |now, it| now.section(it.kind, &it.name),
        );
        Ok(Response::new(page.await?.into_proto()))
    }

    async fn is_member(&self, request: Request<v1::IsMemberRequest>) -> Reply<v1::IsMemberResponse> {
        let (_, request, view) = reading!(self, request);
        let is_member = view
            .is_member(receive_field("kind", request.kind)?, &request.member, &request.group)
            .map_err(Error::from)?;
        Ok(Response::new(v1::IsMemberResponse { is_member, revision: view.revision() }))
    }

    async fn export(&self, request: Request<v1::ExportRequest>) -> Reply<Self::ExportStream> {
        let (caller, request, view) = reading!(self, request);
        // An earlier revision is a copy that only this stream holds.
        let permit = request.revision.map(|_| caller.quota.large_streams.charge(1)).transpose()?;
        let buffers = caller.quota.bytes.charge(32 * EXPORT_PART_BYTES)?;
        let policy = self.0.policy_at(&view, request.revision).await?;
        let parts = spawn_stream(&self.0, &caller, |outlet| async move {
            let _held = (permit, buffers);
            for (records, is_last) in
                in_parts_of(EXPORT_PART_BYTES, policy.records().map(IntoProto::into_proto))
            {
                outlet
                    .send(v1::ExportResponse {
                        records,
                        revision: policy.revision(),
                        feature_level: policy.feature_level(),
                        digest: Some(policy.digest()),
                        is_last,
                    })
                    .await?;
            }
            Ok(())
        });
        parts.map(Response::new)
    }

    async fn explain(&self, request: Request<v1::ExplainRequest>) -> Reply<v1::ExplainResponse> {
        let (_, request, view) = reading!(self, request);
        let facts: Option<Facts> = receive_field("facts", request.facts)?;
        let explained = view.ask(move |policy| {
            policy.explain(
                Check::new(request.subject.as_deref(), &request.action)
                    .on(request.resource.as_deref())
                    .with(facts.as_ref()),
            )
        });
        Ok(Response::new(v1::ExplainResponse {
            explanation: explained.await?.into_proto(),
            feature_level: FEATURE_LEVEL,
        }))
    }

    async fn list_conflicts(
        &self,
        request: Request<v1::ListConflictsRequest>,
    ) -> Reply<v1::ListConflictsResponse> {
        let (_, _, view) = reading!(self, request);
        let conflicts = view.ask(|policy| Ok(policy.conflicts(Effort::THOROUGH))).await?;
        Ok(Response::new(v1::ListConflictsResponse {
            conflicts: conflicts.into_proto(),
            revision: view.revision(),
        }))
    }

    async fn diff_revisions(
        &self,
        request: Request<v1::DiffRevisionsRequest>,
    ) -> Reply<v1::DiffRevisionsResponse> {
        let (_, request, view) = reading!(self, request);
        Ok(Response::new(v1::DiffRevisionsResponse {
            diff: self
                .0
                .diff(&view, request.from_revision, request.to_revision, Effort::THOROUGH)
                .await?
                .into_proto(),
        }))
    }

    async fn list_revisions(
        &self,
        request: Request<v1::ListRevisionsRequest>,
    ) -> Reply<v1::ListRevisionsResponse> {
        let (_, request, view) = reading!(self, request);
        self.0.committer()?;
        Ok(Response::new(history::list(&view.realm, request.page_size, &request.page_token)?.into_proto()))
    }
}
