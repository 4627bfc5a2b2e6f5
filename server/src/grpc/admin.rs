//! `AdminService`.

use gacl_engine::{Document, Mutation, WriteOptions, limits};
use gacl_proto::v1::admin_service_server::AdminService;
use gacl_proto::{FEATURE_LEVEL, FromProto, IntoProto, v1};
use prost::Message;
use tonic::{Request, Response, Status, Streaming};

use super::streams::Upload;
use super::{Reply, Service, open, receive, receive_field};
use crate::admission::Caller;
use crate::write::{Edit, Write};

/// A write that its caller may make, while its content is read.
struct Incoming {
    realm: String,
    options: WriteOptions,
    /// What the caller says that the write needs.
    feature_level: u32,
    digest: ring::digest::Context,
}

impl Incoming {
    fn note(&mut self, content: &impl Message) {
        if !self.options.request_id.is_empty() {
            self.digest.update(&content.encode_length_delimited_to_vec());
        }
    }

    /// Converts the next items of a list, which errors count from the start of the whole stream.
    fn extend<P: Message, T: FromProto<P>>(
        &mut self,
        field: &str,
        list: &mut Vec<T>,
        more: Vec<P>,
    ) -> Result<(), Status> {
        if list.len() + more.len() > limits::WRITE_CHANGES {
            return Err(Status::invalid_argument(format!(
                "{field}: a write may have at most {} changes",
                limits::WRITE_CHANGES
            )));
        }
        for item in more {
            self.note(&item);
            list.push(T::from_proto(item).map_err(|error| {
                gacl_proto::to_status(error.within(format_args!("{field}[{}]", list.len())))
            })?);
        }
        Ok(())
    }
}

impl Service {
    fn begin_write(
        &self,
        caller: &Caller,
        realm: String,
        options: Option<v1::WriteOptions>,
    ) -> Result<Incoming, Status> {
        let options = options.unwrap_or_default();
        if options.feature_level > FEATURE_LEVEL {
            return Err(Status::failed_precondition(format!(
                "options.feature_level: the write needs level {}, and this server has {FEATURE_LEVEL}; upgrade it",
                options.feature_level
            )));
        }
        let feature_level = options.feature_level.max(1);
        let known_level = options.known_level;
        let mut options: WriteOptions = receive_field("options", options)?;
        options.is_from_level_1 = feature_level.max(known_level) == 1;
        options.is_from_level_2 = feature_level.max(known_level) <= 2;
        self.0.permit_write(caller, &realm, &options)?;
        Ok(Incoming {
            realm,
            options,
            feature_level,
            digest: ring::digest::Context::new(&ring::digest::SHA256),
        })
    }

    async fn commit(
        &self,
        caller: &Caller,
        Incoming { realm, options, feature_level, digest }: Incoming,
        edit: Edit,
    ) -> Result<Option<v1::WriteResult>, Status> {
        let needed = match &edit {
            Edit::One(mutation) => Some(mutation.feature_level()),
            Edit::Many(mutations) => mutations.iter().map(Mutation::feature_level).max(),
            Edit::Apply(document) => Some(document.feature_level()),
            _ => None,
        };
        if let Some(needed) = needed.filter(|needed| *needed > feature_level) {
            return Err(Status::invalid_argument(format!(
                "options.feature_level: set this to {needed}, or an older server would make the write without its newer fields"
            )));
        }
        let request_digest = digest.finish().as_ref().first_chunk().copied().map_or(0, u64::from_le_bytes);
        Ok(self.0.write(caller, Write { realm, options, edit, request_digest }).await?.into_proto())
    }
}

/// The body of an RPC that makes one mutation.
macro_rules! one {
    ($service:ident, $request:ident => $response:ident, $mutation:expr) => {{
        let (caller, mut request) = open($request)?;
        let mut incoming =
            $service.begin_write(&caller, std::mem::take(&mut request.realm), request.options.take())?;
        let $request = request;
        let mutation: Mutation = $mutation;
        incoming.note(&IntoProto::<v1::Mutation>::into_proto(mutation.clone()));
        Ok(Response::new(v1::$response {
            result: $service.commit(&caller, incoming, Edit::One(mutation)).await?,
        }))
    }};
}

#[tonic::async_trait]
impl AdminService for Service {
    async fn write(&self, request: Request<v1::WriteRequest>) -> Reply<v1::WriteResponse> {
        let (caller, request) = open(request)?;
        let mut incoming = self.begin_write(&caller, request.realm, request.options)?;
        let mut mutations = Vec::new();
        incoming.extend("mutations", &mut mutations, request.mutations)?;
        Ok(Response::new(v1::WriteResponse {
            result: self.commit(&caller, incoming, Edit::Many(mutations)).await?,
        }))
    }

    async fn stream_write(
        &self,
        request: Request<Streaming<v1::StreamWriteRequest>>,
    ) -> Reply<v1::StreamWriteResponse> {
        let (caller, parts) = open(request)?;
        let mut upload = Upload::new(&caller, parts)?;
        let mut part = upload.next().await?;
        let mut incoming = self.begin_write(&caller, part.realm, part.options)?;
        let mut mutations = Vec::new();
        loop {
            incoming.extend("mutations", &mut mutations, part.mutations)?;
            if part.is_last {
                return Ok(Response::new(v1::StreamWriteResponse {
                    result: self.commit(&caller, incoming, Edit::Many(mutations)).await?,
                }));
            }
            part = upload.next().await?;
        }
    }

    async fn apply(&self, request: Request<Streaming<v1::ApplyRequest>>) -> Reply<v1::ApplyResponse> {
        let (caller, parts) = open(request)?;
        let mut upload = Upload::new(&caller, parts)?;
        let mut part = upload.next().await?;
        let mut incoming = self.begin_write(&caller, part.realm, part.options)?;
        let v1::ApplyRequest { settings, declare_actions, prune, allow_wipe, .. } = part;
        let head = v1::ApplyRequest { settings, declare_actions, prune, allow_wipe, ..Default::default() };
        incoming.note(&head);
        let mut document: Document = receive(head.clone())?;
        document.settings = receive_field("settings", head.settings.unwrap_or_default())?;
        loop {
            incoming.extend("records", &mut document.records, part.records)?;
            if part.is_last {
                return Ok(Response::new(v1::ApplyResponse {
                    result: self.commit(&caller, incoming, Edit::Apply(document)).await?,
                }));
            }
            part = upload.next().await?;
        }
    }

    async fn rollback(&self, request: Request<v1::RollbackRequest>) -> Reply<v1::RollbackResponse> {
        let (caller, request) = open(request)?;
        let mut incoming = self.begin_write(&caller, request.realm, request.options)?;
        let revision =
            request.revision.ok_or_else(|| Status::invalid_argument("revision: this must be set"))?;
        incoming.note(&revision);
        Ok(Response::new(v1::RollbackResponse {
            result: self.commit(&caller, incoming, Edit::Rollback(revision)).await?,
        }))
    }

    async fn put_entity(&self, request: Request<v1::PutEntityRequest>) -> Reply<v1::PutEntityResponse> {
        one!(self, request => PutEntityResponse, Mutation::PutEntity(receive(request)?))
    }

    async fn put_section(&self, request: Request<v1::PutSectionRequest>) -> Reply<v1::PutSectionResponse> {
        one!(self, request => PutSectionResponse, Mutation::PutSection(receive(request)?))
    }

    async fn put_rule(&self, request: Request<v1::PutRuleRequest>) -> Reply<v1::PutRuleResponse> {
        one!(self, request => PutRuleResponse, Mutation::PutRule(receive(request)?))
    }

    async fn edit_rule(&self, request: Request<v1::EditRuleRequest>) -> Reply<v1::EditRuleResponse> {
        one!(self, request => EditRuleResponse, Mutation::EditRule(receive_field("edit", request.edit)?))
    }

    async fn update_settings(
        &self,
        request: Request<v1::UpdateSettingsRequest>,
    ) -> Reply<v1::UpdateSettingsResponse> {
        one!(self, request => UpdateSettingsResponse, Mutation::UpdateSettings(receive_field("settings", request.settings)?))
    }

    async fn delete(&self, request: Request<v1::DeleteRequest>) -> Reply<v1::DeleteResponse> {
        one!(self, request => DeleteResponse, Mutation::Delete(receive(request)?))
    }

    async fn rename(&self, request: Request<v1::RenameRequest>) -> Reply<v1::RenameResponse> {
        one!(self, request => RenameResponse, Mutation::Rename(receive(request)?))
    }

    async fn join(&self, request: Request<v1::JoinRequest>) -> Reply<v1::JoinResponse> {
        one!(self, request => JoinResponse, Mutation::Join(receive(request)?))
    }

    async fn leave(&self, request: Request<v1::LeaveRequest>) -> Reply<v1::LeaveResponse> {
        one!(self, request => LeaveResponse, Mutation::Leave(receive(request)?))
    }

    async fn r#move(&self, request: Request<v1::MoveRequest>) -> Reply<v1::MoveResponse> {
        one!(self, request => MoveResponse, Mutation::Move(receive(request)?))
    }

    async fn grant(&self, request: Request<v1::GrantRequest>) -> Reply<v1::GrantResponse> {
        one!(self, request => GrantResponse, Mutation::Grant(receive(request)?))
    }

    async fn revoke(&self, request: Request<v1::RevokeRequest>) -> Reply<v1::RevokeResponse> {
        one!(self, request => RevokeResponse, Mutation::Revoke(receive(request)?))
    }
}
