//! A file, a server and a replica give the same answers.

use gacl_client::engine::{Effort, EntityQuery, Key, PolicyFile, RuleQuery, SectionQuery, Strategy, limits};
use gacl_client::{Check, Facts, Kind, Lookup, Mutation, Policy, Rule};
use gacl_proto::v1::CheckRequest;
use gacl_proto::v1::check_service_client::CheckServiceClient;
use tonic::Code;

use crate::harness::{HAN_FLIES, Node, SHIP, ban_han, document};
use crate::support::company::Company;
use crate::support::conformance;
use crate::support::waiting::{assert_says, soon};

/// Returns the number of checks.
async fn assert_three_ways(files: impl IntoIterator<Item = std::path::PathBuf>) -> usize {
    let node = Node::ship().await;
    let (replica, mut count) = (node.replica().await, 0);
    for path in files {
        let file = PolicyFile::parse(std::fs::read(&path).unwrap()).unwrap();
        // Files give the same agents different principals, and an agent's never changes.
        if replica.policy().unwrap().feature_level() == 3 {
            node.replace_with(Default::default()).await;
        }
        let (offline, revision) = (file.policy().unwrap(), node.replace_with(file.document().clone()).await);
        soon(replica.wait_for(revision)).await.unwrap();
        let (client, mut remote) = (node.admin().at_least(revision), Vec::new());
        for tests in file.tests().chunks(limits::BATCH_CHECKS) {
            remote.extend(
                client.batch_check(&tests.iter().map(|test| test.check()).collect::<Vec<_>>()).await.unwrap(),
            );
        }
        for (index, (test, remote)) in file.tests().iter().zip(remote).enumerate() {
            assert_eq!(test.run(&offline), Ok(()), "{path:?}: {test}");
            assert_eq!(replica.check(test.check()).unwrap(), remote, "{path:?}: {test}");
            if index < 20 {
                assert_eq!(client.check(test.check()).await.unwrap(), remote);
            }
            if test.now().is_none() {
                assert_eq!(test.judge(&remote), Ok(()), "{path:?}: {test}");
            } else {
                // A server cannot be asked about another time, and what it sent the replica can.
                let present = offline.check(test.check()).unwrap();
                assert_eq!(
                    (remote.allowed, remote.rule),
                    (present.allowed, present.rule),
                    "{path:?}: {test}"
                );
                assert_eq!(test.run(&replica.policy().unwrap()), Ok(()), "{path:?}: {test}");
            }
            count += 1;
        }
    }
    count
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ../shared/conformance"]
async fn the_conformance_data_is_right_three_ways() {
    assert_eq!(assert_three_ways(conformance::policy_files()).await, conformance::CHECK_COUNT);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_examples_are_right_three_ways() {
    let files = ["ship", "authors", "contractors", "drive", "tenants", "claims"]
        .map(|name| format!("{}/examples/{name}.yaml", env!("CARGO_MANIFEST_DIR")).into());
    assert!(assert_three_ways(files).await > 45);
}

#[tokio::test(flavor = "multi_thread")]
async fn company_applies_as_one_write_and_gives_602316_allows() {
    let (node, company) = (Node::start(|config, _| config.seed = None).await, Company::new(1));
    assert_eq!(node.replace_with(company.document(Strategy::DenyOverrides)).await, 1);
    let (replica, checks) = (node.replica().await, company.named_checks());
    let checks: Vec<Check<'_>> = checks
        .iter()
        .map(|[subject, action, resource]| Check::new(&**subject, action).on(&**resource))
        .collect();
    assert_eq!(checks.iter().filter(|check| replica.check(**check).unwrap().allowed).count(), 602_316);
    assert_eq!(
        node.admin()
            .batch_check(&checks[..200])
            .await
            .unwrap()
            .iter()
            .filter(|decision| decision.allowed)
            .count(),
        122
    );

    let (mut lookup, mut names) = (Lookup::who("a0").on("doc:d0").page_size(10_000), 0);
    while names == 0 || !lookup.page_token.is_empty() {
        let page = node.admin().lookup(&lookup).await.unwrap();
        (names, lookup.page_token) = (names + page.names.len(), page.next_page_token);
    }
    let expected = (0..100_000)
        .filter(|index| replica.check((&*format!("user:u{index}"), "a0", "doc:d0")).unwrap().allowed)
        .count();
    assert!(names == expected && names > 10_000, "{names} and {expected}");
}

#[tokio::test(flavor = "multi_thread")]
async fn every_read_gives_what_the_engine_gives() {
    let node = Node::ship().await;
    node.write([
        Rule::deny("chewie", ["Rooms:Engines"], ["Aliens:Chewie"]).via("Crew").into(),
        Mutation::join(Kind::Subject, "Aliens:Chewie", "Engineers"),
    ])
    .await;
    let (client, policy) = (node.admin(), node.replica().await.policy().unwrap());
    let (check, lookup, names) = (
        ("Aliens:Chewie", "Rooms:Engines"),
        Lookup::who("Rooms:Guns"),
        ["Humans:Han".into(), "Jabba".into()],
    );
    let (entities, rules) = (
        EntityQuery::new(Kind::Subject).members_of("Falcon").any_depth(true).page_size(3),
        RuleQuery::listing(Kind::Action, "Rooms:Guns"),
    );
    assert_eq!(client.explain(check).await.unwrap(), policy.explain(check).unwrap());
    assert_eq!(client.lookup(&lookup).await.unwrap(), policy.lookup(&lookup).unwrap());
    assert_eq!(client.filter(&lookup, &names).await.unwrap(), ["Humans:Han"]);
    assert_eq!(client.list_conflicts().await.unwrap(), policy.conflicts(Effort::THOROUGH));
    assert_eq!(client.list_entities(&entities).await.unwrap(), policy.list_entities(&entities).unwrap());
    assert_eq!(client.list_rules(&rules).await.unwrap(), policy.list_rules(&rules).unwrap());
    assert_eq!(client.list_sections(&SectionQuery::new(Kind::Subject)).await.unwrap().items.len(), 3);
    assert!(client.is_member(Kind::Subject, "Humans:Luke", "Falcon").await.unwrap());
    assert_eq!(
        Some(client.get(&Key::Rule("jedi".into())).await.unwrap().0),
        policy.get(&Key::Rule("jedi".into()))
    );
    assert_eq!(client.export(Some(1)).await.unwrap().to_yaml(), SHIP.parse::<Policy>().unwrap().to_yaml());
}

#[tokio::test(flavor = "multi_thread")]
async fn numbers_and_limits_are_alike_remotely_and_locally() {
    let node = Node::ship().await;
    let policy = "{subjects: {ana: {attributes: {n: 4.0, id: 9007199254740991}}}, rules: [{allow: x, subjects: ana, when: 'subject.attributes.n % 3 == context.n && subject.attributes.id == context.id'}]}";
    node.replace_with(document(policy)).await;
    let (client, replica) = (node.admin(), node.replica().await);
    assert_eq!(replica.policy().unwrap().to_yaml(), policy.parse::<Policy>().unwrap().to_yaml());
    for (id, expected) in [
        (9_007_199_254_740_991u64, Some(true)),
        (9_007_199_254_740_990, Some(false)),
        (9_007_199_254_740_993, None),
    ] {
        let facts = Facts::default().context("n", 1.0).context("id", id);
        let check = Check::new("ana", "x").with(&facts);
        assert_eq!(
            [replica.check(check), client.check(check).await]
                .map(|decision| decision.unwrap())
                .map(|it| it.condition_error.is_none().then_some(it.allowed)),
            [expected; 2]
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_check_gets_the_fitting_code_and_names_its_field() {
    let node = Node::ship().await;
    let sound = CheckRequest { action: "a".into(), ..Default::default() };
    for (request, code, expected) in [
        (
            CheckRequest { subject: Some(String::new()), ..sound.clone() },
            Code::InvalidArgument,
            "subject: the name is empty",
        ),
        (
            CheckRequest { resource: Some("doc:*".into()), ..sound.clone() },
            Code::InvalidArgument,
            "resource: \"doc:*\" is a wildcard",
        ),
        (
            CheckRequest { realm: "../x".into(), ..sound.clone() },
            Code::InvalidArgument,
            "realm: a realm's name",
        ),
        (
            CheckRequest { realm: "nowhere".into(), ..sound.clone() },
            Code::NotFound,
            "there is no realm \"nowhere\"",
        ),
        (CheckRequest { at_least: 9, ..sound }, Code::FailedPrecondition, "at revision 1 here, not yet at 9"),
    ] {
        let status = CheckServiceClient::new(node.channel()).check(request).await.unwrap_err();
        assert_eq!(status.code(), code);
        assert_says(&status.message(), expected);
    }
    assert_says(
        &node.admin().batch_check(&[HAN_FLIES.into(), ("a", " b").into()]).await.unwrap_err(),
        "checks[1].action",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn at_least_waits_for_a_revision_that_is_on_its_way() {
    let node = Node::ship().await;
    let client = node.admin().at_least(2);
    let (decision, _) = tokio::join!(client.check(HAN_FLIES), node.write([ban_han()]));
    assert!(!decision.unwrap().allowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn reflection_lists_every_service() {
    use tonic_reflection::pb::v1::ServerReflectionRequest;
    use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
    use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
    let node = Node::ship().await;
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut replies = ServerReflectionClient::new(node.channel())
        .server_reflection_info(tokio_stream::once(request))
        .await
        .unwrap()
        .into_inner();
    let listed = format!("{:?}", replies.message().await.unwrap());
    for service in [
        "v1.CheckService",
        "v1.ReadService",
        "v1.AdminService",
        "v1.RealmService",
        "v1.WatchService",
        "grpc.health.v1.Health",
    ] {
        assert_says(&listed, service);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_generated_client_gets_a_row_filter_as_a_tree_and_as_sql() {
    use gacl_proto::{IntoProto, v1};
    let node = Node::ship().await;
    node.replace_with(document(
        "{resources: [doc:7], rules: [{allow: read, subjects: '*', resources: doc:7}]}",
    ))
    .await;
    let table = Some(v1::Table { section: "doc".into(), id: "id".into(), ..Default::default() });
    let request = v1::FilterRowsRequest {
        action: "read".into(),
        table,
        dialect: v1::Dialect::Sqlite.into(),
        ..Default::default()
    };
    let reply = v1::check_service_client::CheckServiceClient::new(node.channel())
        .filter_rows(request)
        .await
        .unwrap()
        .into_inner();
    assert_eq!(reply.filter, Some(gacl_client::engine::RowFilter::IdIn(vec!["7".into()]).into_proto()));
    assert_eq!(
        (&*reply.sql, reply.params, reply.revision),
        ("(`id` = ? AND CAST(`id` AS TEXT) COLLATE BINARY = ?)", vec!["7".into(), "7".into()], 2)
    );
}
