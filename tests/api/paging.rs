//! Listings of a realm that changes between the pages.

use gacl_client::engine::{Delete, EntityQuery, Key, RuleQuery};
use gacl_client::{Client, Entity, Kind, Mutation, Rule};

use crate::harness::{Node, document};
use crate::support::waiting::{assert_says, until};

fn rule(number: usize, note: &str) -> Mutation {
    Rule::allow(format!("r{number}"), ["*"], ["*"]).note(note).into()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_edits_rules_behind_and_ahead_of_it_sees_each_once_as_it_is_now() {
    let mut node = Node::ship().await;
    node.replace_with(document("{}")).await;
    let follower = Node::follower(node.url(), |_| {}).await;
    for is_follower in [true, false] {
        let mut revision =
            node.write((0..9).map(|number| rule(number, &format!("first {is_follower}")))).await;
        let (mut query, mut seen) = (RuleQuery::default().page_size(2), Vec::new());
        while seen.is_empty() || !query.page_token.is_empty() {
            let client = Client::new(if is_follower { follower.url() } else { node.url() })
                .unwrap()
                .at_least(revision);
            let page = until(async || client.list_rules(&query).await.ok()).await;
            let edits = page.items.iter().map(|it| it.clone().note("done").into());
            let ahead = [rule(6, "ahead"), Delete::new(Key::Rule("r4".into())).into()]
                .into_iter()
                .filter(|_| seen.is_empty());
            revision = node.write(edits.chain(ahead)).await;
            seen.extend(page.items.iter().map(|it| format!("{} {}", it.id, &it.note[..5])));
            query.page_token = page.next_page_token;
            if !is_follower {
                node.restart().await;
            }
        }
        assert_eq!(
            seen.join(", "),
            "r0 first, r1 first, r2 first, r3 first, r5 first, r6 ahead, r7 first, r8 first"
        );
    }
    let stranger = Node::follower(node.url(), |_| {}).await;
    let token = node.admin().list_rules(&RuleQuery::default().page_size(1)).await.unwrap().next_page_token;
    until(async || stranger.admin().list_realms().await.ok()).await;
    let client = stranger.admin().at_least(node.write([rule(0, "later")]).await);
    assert_says(
        &client.list_rules(&RuleQuery::default().page_token(token)).await.unwrap_err(),
        "start again",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_reorders_what_it_lists_ends_and_the_history_has_pages_of_any_size() {
    let node = Node::ship().await;
    let (mut query, mut seen) = (EntityQuery::new(Kind::Action).page_size(1), 0);
    query.by_display_order = true;
    while seen == 0 || !query.page_token.is_empty() {
        let page = node.admin().list_entities(&query).await.unwrap();
        let mut moved: Entity = page.items[0].clone();
        (seen, query.page_token) = (seen + 1, page.next_page_token);
        moved.order = 100 + seen;
        node.write([moved.into()]).await;
        assert!(seen < 20);
    }
    assert_eq!(seen as usize, node.admin().export(None).await.unwrap().count(Kind::Action));
    let first = node.admin().list_revisions_by(2, "").await.unwrap();
    assert_eq!(
        node.admin().list_revisions_by(1, &first.next_page_token).await.unwrap().items[0].revision,
        first.items[0].revision - 2
    );
}
