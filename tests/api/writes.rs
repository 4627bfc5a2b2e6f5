//! Writes are atomic, and safe to retry.

use gacl_client::engine::{Delete, Key};
use gacl_client::{Admin, Entity, Error, Grant, Kind, Mutation, Rule, WriteOptions};
use gacl_proto::v1::admin_service_client::AdminServiceClient;
use gacl_proto::{IntoProto, v1};
use tokio::task::JoinSet;
use tonic::Code;

use crate::harness::{HAN_FLIES, Node, ballast, ban_han, document};
use crate::support::proxy::Proxy;
use crate::support::waiting::{assert_says, soon};

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_whose_last_mutation_is_invalid_changes_nothing_anywhere() {
    let mut node = Node::ship().await;
    let (before, replica) = (node.export().await, node.replica().await);
    let mut updates = replica.updates();
    for (last, expected) in [
        (Mutation::join(Kind::Subject, "Falcon", "Jedi"), "join.group: this makes a cycle"),
        (
            Entity::subject("x").in_groups(["Sith"]).into(),
            "put_entity.entity.groups[0]: the subject group \"Sith\" is not declared",
        ),
        (Entity::subject("a:\u{1b}").into(), "put_entity.entity.name: \"a:\\u{1b}\" has a control character"),
    ] {
        for start in [vec![ban_han()], ballast("s", 5_000_000)] {
            let error = node.admin().write(start.iter().cloned().chain([last.clone()])).await.unwrap_err();
            assert_says(&error, &format!("mutations[{}].{expected}", start.len()));
        }
    }
    node.restart().await;
    assert_eq!(node.export().await, before);
    assert_eq!(node.write([ban_han()]).await, 2);
    updates.next().await;
    assert_eq!(soon(updates.next()).await.unwrap().unwrap().changes().unwrap().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_ends_before_its_last_part_writes_nothing() {
    let node = Node::ship().await;
    let part = v1::ApplyRequest { prune: true, allow_wipe: true, ..Default::default() };
    let status = AdminServiceClient::new(node.channel()).apply(tokio_stream::once(part)).await.unwrap_err();
    assert_says(&status.message(), "without `is_last`");
    let part = v1::StreamWriteRequest { mutations: vec![ban_han().into_proto()], ..Default::default() };
    assert_eq!(
        AdminServiceClient::new(node.channel())
            .stream_write(tokio_stream::once(part))
            .await
            .unwrap_err()
            .code(),
        Code::InvalidArgument
    );
    assert!(node.admin().check(HAN_FLIES).await.unwrap().allowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn of_concurrent_writes_that_expect_one_revision_exactly_one_lands() {
    let (node, mut writes) = (Node::ship().await, JoinSet::new());
    for index in 0..32 {
        let admin = node.admin();
        writes.spawn(async move {
            admin
                .write_with(
                    [Entity::subject(format!("s{index}")).into()],
                    WriteOptions::default().expected_revision(1u64),
                )
                .await
        });
    }
    let results = writes.join_all().await;
    assert_eq!(results.iter().filter(|result| matches!(result, Err(Error::WrongRevision(_)))).count(), 31);
    assert_eq!(node.admin().realm().await.unwrap().revision, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_reply_is_reported_as_unknown_and_its_request_id_makes_the_retry_safe() {
    let mut node = Node::ship().await;
    let (link, replica) = (Proxy::start(node.url()).await, node.replica().await);
    let admin = Admin::new(&link.url).unwrap();
    admin.realm().await.unwrap();
    let delete = || [Mutation::from(Delete::new(Key::Rule("jedi".into())))];
    link.cut_after(0);
    let Err(Error::OutcomeUnknown { request_id, .. }) = admin.write(delete()).await else { panic!() };
    let retry = WriteOptions::default().request_id(request_id);
    assert_eq!(admin.write_with(delete(), retry.clone()).await.unwrap().revision, 2);

    soon(replica.wait_for(2)).await.unwrap();
    node.restart().await;
    assert!(node.admin().write_with(delete(), retry.clone()).await.unwrap().replayed);
    assert_says(&node.admin().write_with([ban_han()], retry).await.unwrap_err(), "for a different write");
    node.stop().await;
    assert!(matches!(node.admin().write(delete()).await, Err(Error::Unavailable(_))));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dry_run_says_who_loses_and_writes_nothing() {
    let node = Node::ship().await;
    let result = node.admin().write_with([ban_han()], WriteOptions::default().dry_run(true)).await.unwrap();
    assert_eq!(result.diff.unwrap().access[0].to_string(), "Humans:Han loses Rooms:Cockpit");
    assert_eq!((result.revision, node.admin().realm().await.unwrap().revision), (1, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn each_plain_rpc_makes_its_edit() {
    let node = Node::start(|config, _| config.seed = None).await;
    let mut service = AdminServiceClient::new(node.channel());
    let options = || Some(v1::WriteOptions { create_missing: true, ..Default::default() });
    let (kind, key) =
        (v1::Kind::Subject.into(), |name: &str| Key::Entity(Kind::Subject, name.into()).into_proto());
    macro_rules! edit {
        ($method:ident, $request:ident { $($field:ident $(: $value:expr)?),* }) => {
            let request = v1::$request { $($field $(: $value)?,)* options: options(), ..Default::default() };
            assert!(service.$method(request).await.unwrap().into_inner().result.unwrap().change_count > 0, stringify!($method));
        };
    }
    let rule = v1::Rule {
        id: "r".into(),
        effect: v1::Effect::Allow.into(),
        actions: vec!["read".into()],
        subjects: vec!["A".into()],
        ..Default::default()
    };
    edit!(join, JoinRequest { kind, member: "ana".into(), group: "A".into() });
    edit!(r#move, MoveRequest { kind, name: "ana".into(), groups: vec!["A".into(), "B".into()] });
    edit!(leave, LeaveRequest { kind, member: "ana".into(), group: "B".into() });
    edit!(delete, DeleteRequest { key: key("B") });
    edit!(put_rule, PutRuleRequest { rule: Some(rule.clone()) });
    edit!(
        edit_rule,
        EditRuleRequest {
            edit: Some(v1::EditRule {
                id: "r".into(),
                add_actions: vec!["edit".into()],
                ..Default::default()
            })
        }
    );
    edit!(put_entity, PutEntityRequest { entity: Entity::resource("doc:1").into_proto() });
    edit!(
        put_section,
        PutSectionRequest { section: Some(v1::Section { kind, name: "s".into(), ..Default::default() }) }
    );
    edit!(grant, GrantRequest { subject: "ana".into(), resource: "doc:1".into(), expression: "*".into() });
    edit!(
        revoke,
        RevokeRequest { subject: "ana".into(), resource: "doc:1".into(), actions: vec!["edit".into()] }
    );
    edit!(
        update_settings,
        UpdateSettingsRequest {
            settings: Some(v1::SettingsUpdate { guest: Some("ana".into()), ..Default::default() })
        }
    );
    edit!(rename, RenameRequest { key: key("ana"), new_name: "eva".into() });
    for expected in [
        "guest: eva",
        "  s: {}",
        "  A: []\nsubjects:\n  eva: [A]",
        "{id: r, allow: [read, edit], subjects: [A]}",
        "allow: [read], subjects: [eva], resources: [doc:1]",
    ] {
        assert_says(&node.export().await, expected);
    }
    for (rule, expected) in [
        (v1::Rule { effect: 0, ..rule.clone() }, "rule.effect: this must be set"),
        (v1::Rule { subjects: vec!["Z".into()], ..rule }, "rule.subjects[0]: the subject"),
    ] {
        let status = service
            .put_rule(v1::PutRuleRequest { rule: Some(rule), ..Default::default() })
            .await
            .unwrap_err();
        assert!(status.message().starts_with(expected), "{status}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grant_that_races_with_the_loss_of_the_right_never_lands_after_it() {
    let node = Node::ship().await;
    node.replace_with(document("{subjects: [ana, ben], resources: [doc], actions: [read, grant]}")).await;
    let (owner, other) = (node.admin(), node.admin());
    let (right, share) = (Grant::new("ana", "grant", "doc"), Grant::new("ben", "read", "doc"));
    let (mut landed, mut refused) = (0, 0);
    while landed < 20 || refused < 20 {
        node.write([Mutation::Grant(right.clone()), Mutation::Revoke(share.clone())]).await;
        let sharing =
            owner.write_with([Mutation::Grant(share.clone())], WriteOptions::default().acting_as("ana"));
        let revoking = other.write([Mutation::Revoke(right.clone())]);
        let (shared, revoked) = if landed < refused {
            tokio::join!(biased; sharing, revoking)
        } else {
            let (revoked, shared) = tokio::join!(biased; revoking, sharing);
            (shared, revoked)
        };
        assert!(landed + refused < 5000, "one order never came about");
        match shared {
            Ok(shared) => {
                assert!(shared.revision < revoked.unwrap().revision);
                landed += 1;
            }
            Err(error) => {
                assert_says(&error, "needs the action \"grant\"");
                refused += 1;
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn many_long_faults_still_fit_a_status() {
    let node = Node::ship().await;
    let rule = Rule::allow("r", ["*"], (0..50).map(|index| format!("{}{index}", "é".repeat(200))));
    let Err(Error::Rejected(error)) = node.admin().write([rule.into()]).await else { panic!() };
    assert!(error.faults().len() > 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_call_can_run_in_a_spawned_task() {
    let node = Node::ship().await;
    let (admin, backup, config) = (node.admin(), node.path("backup"), node.client_config());
    let calls = async move {
        admin.backup(&backup).await?;
        admin.apply(admin.export(None).await?.to_document(), WriteOptions::default()).await?;
        admin.write(vec![ban_han()]).await?;
        admin.rollback(1, WriteOptions::default()).await?;
        admin.restore(&backup, true).await?;
        admin.batch_check(&[HAN_FLIES.into()]).await?;
        admin.list_realms().await?;
        gacl_client::Replica::connect(config).await?.wait_for(1).await?;
        admin.check(HAN_FLIES).await
    };
    assert!(tokio::spawn(calls).await.unwrap().unwrap().allowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_id_outlives_a_short_history() {
    let node = Node::start(|config, _| config.keep_revisions = 1).await;
    let (admin, options) = (node.admin(), WriteOptions::default().request_id("once"));
    admin.write_with([ban_han()], options.clone()).await.unwrap();
    node.write([Delete::new(Key::Rule("ban".into())).into()]).await;
    assert!(admin.write_with([ban_han()], options).await.unwrap().replayed);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_to_the_realms_is_not_sent_again_when_in_doubt() {
    let node = Node::ship().await;
    let link = Proxy::start(node.url()).await;
    let admin = Admin::new(format!("{},{}", link.url, node.url())).unwrap();
    admin.realm().await.unwrap();
    link.cut_after(0);
    assert!(matches!(admin.create_realm("new", false).await, Err(Error::OutcomeUnknown { .. })));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_of_a_higher_feature_level_is_refused() {
    let node = Node::ship().await;
    let options = Some(v1::WriteOptions { feature_level: 4, ..Default::default() });
    let request = v1::WriteRequest { options, mutations: vec![ban_han().into_proto()], ..Default::default() };
    assert_eq!(
        AdminServiceClient::new(node.channel()).write(request).await.unwrap_err().code(),
        Code::FailedPrecondition
    );
}
