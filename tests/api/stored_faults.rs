//! A condition that a server of feature level 1 took, and that is refused today.

use gacl_client::engine::{Change, EditRule, Record};
use gacl_client::{Mutation, Policy, Rule, WriteOptions};
use gacl_proto::backup_file;

use crate::harness::Node;
use crate::support::http;
use crate::support::waiting::assert_says;

#[tokio::test(flavor = "multi_thread")]
async fn it_is_restored_fails_closed_is_pointed_out_and_comes_back_from_the_history() {
    let mut node = Node::ship().await;
    let mut rule = Rule::allow("not-eve", ["*"], ["*"]).when("subject != 'user:eve'");
    assert_says(&node.admin().write([rule.clone().into()]).await.unwrap_err(), "did you mean subject.name?");
    rule.sequence = 1;
    let mut draft = Policy::default().draft();
    draft.apply(Change::Put(Record::Rule(rule))).unwrap();
    let mut file = backup_file::Writer::create(&node.path("backup"), &[], backup_file::BACKUP).unwrap();
    gacl_proto::backup_parts("default", &draft.finish(7).unwrap(), 1, true)
        .for_each(|part| file.push(&part).unwrap());
    file.finish().unwrap();
    node.admin().restore(node.path("backup"), true).await.unwrap();
    node.restart().await;

    let (admin, asked) = (node.admin(), ("user:eve", "read"));
    for decision in [admin.check(asked).await.unwrap(), node.replica().await.check(asked).unwrap()] {
        assert!(!decision.allowed);
        assert_says(&decision.condition_error.unwrap(), "did you mean subject.name?");
    }
    assert_says(
        &http::get(&node.http("/console/default/tree")).body,
        "always fails closed; in the condition at 1:9",
    );
    let stored = admin.export(None).await.unwrap();
    assert_eq!(stored.feature_level(), 1);
    assert_says(
        &admin.apply(stored.to_document(), WriteOptions::default()).await.unwrap().warnings[0],
        "always fails closed",
    );

    let mut disable = EditRule::new("not-eve");
    disable.enabled = Some(false);
    node.write([Mutation::EditRule(disable)]).await;
    node.write([Rule::allow("not-eve", ["*"], ["*"]).when("subject.name != 'user:eve'").into()]).await;
    assert!(!http::get(&node.http("/console/default/tree")).body.contains("always fails closed"));
    assert_says(
        &admin.rollback(7, WriteOptions::default()).await.unwrap().warnings[0],
        "always fails closed",
    );
}
