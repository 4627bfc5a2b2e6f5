//! AuthZEN over HTTP.

use serde_json::{Value, json};

use crate::harness::{Node, document, token};
use crate::support::conformance;
use crate::support::http::{get, post_json, request};
use crate::support::waiting::assert_says;

const POLICY: &str = "
subjects: [user:ana, user:ben, user:cy, robot:r2]
resources: [doc:1, doc:2]
rules:
  - {allow: read, subjects: ['user:*', robot:r2], resources: doc:1, value: full}
  - {allow: edit, subjects: user:ana, resources: 'doc:*', when: resource.attributes.open && context.action_properties.method == context.method}
";

async fn node() -> Node {
    Node::start(|config, _| config.seed = Some(("default".into(), document(POLICY)))).await
}

fn asking(resource: &str) -> Value {
    json!({"subject": {"type": "user", "id": "ana"}, "action": {"name": "read"}, "resource": {"type": "doc", "id": resource}, "unknown": 1})
}

#[tokio::test(flavor = "multi_thread")]
async fn the_property_gacl_groups_passes_groups() {
    let node = node().await;
    let (url, mut body) = (node.http("/access/v1/evaluation"), asking("2"));
    body["resource"]["properties"] = json!({"gacl_groups": ["doc:1", "unknown"]});
    assert_eq!(post_json(&url, &body).json()["decision"], true);
    body["resource"]["properties"] = json!({"gacl_groups": [7]});
    let refused = post_json(&url, &body);
    assert_eq!(refused.status, 400);
    assert_says(&refused.body, "gacl_groups");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_evaluation_reads_properties_and_echoes_the_request_id() {
    let node = node().await;
    let url = node.http("/access/v1/evaluation");
    assert_eq!(post_json(&url, &asking("1")).json(), json!({"decision": true, "context": {"value": "full"}}));
    assert_eq!(
        post_json(&node.http("/realms/default/access/v1/evaluations"), &asking("2")).json(),
        json!({"decision": false})
    );
    let mut edit = asking("9");
    (edit["action"], edit["context"]) =
        (json!({"name": "edit", "properties": {"method": "PUT"}}), json!({"method": "PUT"}));
    assert_eq!(post_json(&url, &edit).json()["decision"], false);
    edit["resource"]["properties"] = json!({"open": true});
    assert_eq!(post_json(&url, &edit).json()["decision"], true);

    let with = |key: &str, value: Value| {
        let mut body = asking("1");
        body[key] = value;
        body.to_string()
    };
    for (body, expected) in [
        (with("subject", Value::Null), "subject is required"),
        (with("resource", json!({"type": "doc"})), "resource.id is required"),
        (with("subject", json!(["user", "ana", {}])), "expected a map"),
        (with("action", json!(["read", {}])), "expected a map"),
        (with("resource", json!({"type": "doc", "id": "*"})), "is a wildcard"),
        (with("action", json!({"name": 7})), "expected a string"),
        ("{".to_owned(), "EOF"),
    ] {
        let reply = request("POST", &url, &["content-type: application/json", "x-request-id: r-7"], &body);
        assert_eq!((reply.status, reply.header("x-request-id")), (400, Some("r-7")));
        assert_says(&reply.body, expected);
    }
    assert_eq!(request("POST", &url, &["content-type: text/plain"], &asking("1").to_string()).status, 400);
    assert_eq!(post_json(&node.http("/realms/nowhere/access/v1/evaluation"), &asking("1")).status, 404);
}

#[tokio::test(flavor = "multi_thread")]
async fn evaluations_take_defaults_and_stop_as_their_semantic_says() {
    let node = node().await;
    let mut body = asking("2");
    body["evaluations"] =
        json!([{"resource": {"type": "doc"}}, {}, {"resource": {"type": "doc", "id": "1"}}, {}]);
    for (semantic, expected) in [
        ("execute_all", &[false, false, true, false][..]),
        ("deny_on_first_deny", &[false]),
        ("permit_on_first_permit", &[false, false, true]),
    ] {
        body["options"] = json!({"evaluations_semantic": semantic});
        let replies = post_json(&node.http("/access/v1/evaluations"), &body).json()["evaluations"].take();
        assert_eq!(
            replies
                .as_array()
                .unwrap()
                .iter()
                .map(|reply| reply["decision"].as_bool().unwrap())
                .collect::<Vec<_>>(),
            expected
        );
        assert_eq!(replies[0]["context"]["error"]["status"], 400);
    }
    let lacking = json!({"action": body["action"], "evaluations": [{"subject": body["subject"]}]});
    assert_eq!(
        post_json(&node.http("/access/v1/evaluations"), &lacking).json()["evaluations"][0]["decision"],
        false
    );
    body["options"] = json!({"evaluations_semantic": "sometimes"});
    assert_eq!(post_json(&node.http("/access/v1/evaluations"), &body).status, 400);
    assert_eq!(post_json(&node.http("/access/v1/evaluation"), &body).status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_search_keeps_to_its_type_and_pages_by_a_token_of_its_own() {
    let node = node().await;
    let (url, mut body, mut found) = (node.http("/access/v1/search/subject"), asking("1"), Vec::new());
    for limit in [0, 2, 2] {
        body["page"]["limit"] = limit.into();
        let reply = post_json(&url, &body).json();
        found.push(
            reply["results"]
                .as_array()
                .unwrap()
                .iter()
                .map(|result| result["id"].as_str().unwrap())
                .collect::<Vec<_>>()
                .join(" "),
        );
        assert_eq!(
            (&reply["context"]["wildcards"], reply["page"]["next_token"] == ""),
            (&json!(["user:*"]), found.len() == 3)
        );
        body["page"]["token"] = reply["page"]["next_token"].clone();
        assert_eq!(
            post_json(&node.http("/access/v1/search/action"), &body).status,
            if found.len() == 3 { 200 } else { 400 }
        );
    }
    assert_eq!(found, ["", "ana ben", "cy"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn discovery_is_open_and_the_rest_needs_a_token_for_the_realm() {
    let mut tokens = Vec::new();
    let node = Node::start(|config, folder| {
        let file = config.tokens.insert(folder.join("tokens"));
        tokens.extend(["default", "other"].map(|realm| {
            format!("authorization: Bearer {}", token(file, "t", gacl_server::Scope::Check, realm))
        }));
    })
    .await;
    let metadata = get(&node.http("/.well-known/authzen-configuration/realms/default")).json();
    assert_eq!(metadata["policy_decision_point"], node.http("/realms/default"));
    for (_, url) in metadata.as_object().unwrap().iter().filter(|(key, _)| key.ends_with("_endpoint")) {
        let status = |header: &str| {
            request(
                "POST",
                url.as_str().unwrap(),
                &["content-type: application/json", header],
                &asking("1").to_string(),
            )
            .status
        };
        assert_eq!([status(&tokens[0]), status(&tokens[1]), status("x: y")], [200, 403, 401]);
    }
}

/// The policy that the interop scenarios describe, with their subjects' ids taken from the vectors.
fn interop_policy(vectors: impl Fn(&str) -> Value) -> String {
    let rule = |actions: Value, subject: &str, resource: &str, when: &str| json!({"allow": actions, "subjects": subject, "resources": resource, "when": when});
    let (owns_todo, same_department) = (
        "resource.attributes.ownerID == subject.attributes.email",
        "resource.attributes.department == subject.attributes.department",
    );
    let mut policy = json!({
        "subject_groups": {"viewer": [], "editor": "viewer", "admin": "editor", "evil_genius": "editor", "manager": [], "employee": [], "contractor": []},
        "rules": [
            rule(json!(["can_read_user", "can_read_todos", "GET"]), "viewer", "*", "true"),
            rule(json!(["can_create_todo", "POST", "PUT", "DELETE"]), "editor", "*", "true"),
            rule(json!(["can_update_todo", "can_delete_todo"]), "editor", "todo:*", owns_todo),
            rule(json!("can_delete_todo"), "admin", "todo:*", "true"),
            rule(json!("can_update_todo"), "evil_genius", "todo:*", "true"),
            rule(json!(["view", "edit", "delete"]), "user:*", "record:*", "resource.attributes.owner == subject.value"),
            rule(json!("view"), "user:*", "record:*", same_department),
            rule(json!("view"), "manager", "record:*", "true"),
            rule(json!("edit"), "manager", "record:*", same_department),
        ],
    });
    let people = [
        ("A2", "rick@the-citadel.com", json!(["admin", "evil_genius"])),
        ("E2", "morty@the-citadel.com", json!("editor")),
        ("I2", "summer@the-smiths.com", json!("editor")),
        ("M2", "beth@the-smiths.com", json!("viewer")),
        ("Q2", "jerry@the-smiths.com", json!("viewer")),
    ];
    for vector in ["todo", "gateway"]
        .into_iter()
        .flat_map(|name| vectors(name)["evaluation"].as_array().unwrap().clone())
    {
        let [kind, id] = ["type", "id"].map(|key| vector["request"]["subject"][key].as_str().unwrap());
        let (_, email, groups) =
            people.iter().find(|(mark, ..)| id.starts_with(&format!("CiRmZD{mark}"))).unwrap();
        policy["subjects"][format!("{kind}:{id}")] =
            json!({"groups": groups, "attributes": {"email": email}});
    }
    for user in vectors("search-users").as_array().unwrap() {
        policy["subjects"][format!("user:{}", user["id"].as_str().unwrap())] =
            json!({"groups": user["role"], "attributes": user});
    }
    for record in vectors("search-records").as_array().unwrap() {
        policy["resources"][format!("record:{}", record["id"])] = json!({"attributes": record});
    }
    policy.to_string()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ../shared/conformance"]
async fn the_interop_vectors_pass() {
    let vectors = |name: &str| {
        serde_json::from_slice::<Value>(
            &std::fs::read(conformance::root().join(format!("authzen/{name}.json"))).unwrap(),
        )
        .unwrap()
    };
    let node =
        Node::start(|config, _| config.seed = Some(("default".into(), document(&interop_policy(vectors)))))
            .await;
    let sorted = |results: &Value| {
        results.as_array().unwrap().iter().map(Value::to_string).collect::<std::collections::BTreeSet<_>>()
    };
    let mut count = 0;
    for name in ["todo", "gateway", "search-subject", "search-resource", "search-action"] {
        for (key, list) in vectors(name).as_object().unwrap() {
            let path = if name.starts_with("search") { name.replace('-', "/") } else { key.clone() };
            for vector in list.as_array().unwrap() {
                let (reply, expected) = (
                    post_json(&node.http(&format!("/access/v1/{path}")), &vector["request"]).json(),
                    &vector["expected"],
                );
                match path.as_str() {
                    "evaluation" => assert_eq!(&reply["decision"], expected, "{vector}"),
                    "evaluations" => assert_eq!(&reply["evaluations"], expected, "{vector}"),
                    _ => assert_eq!(sorted(&reply["results"]), sorted(&expected["results"]), "{vector}"),
                }
                count += 1;
            }
        }
    }
    eprintln!("{count} vectors");
    assert!(count > 250);
}

#[tokio::test(flavor = "multi_thread")]
async fn types_may_be_urns_items_fail_alone_and_only_an_action_has_action_properties() {
    let node = Node::ship().await;
    node.replace_with(document(
        "subjects: {'urn%3Aacme%3Auser:ana': []}
rules:
- {allow: read, subjects: 'urn%3Aacme%3Auser:*', resources: '*'}
- {allow: drop, subjects: '*', resources: '*', when: context.action_properties.soft}",
    ))
    .await;
    let post = |path: &str, body: Value| {
        crate::support::http::post_json(&node.http(&format!("/access/v1/{path}")), &body)
    };
    let (ana, doc, read) = (
        json!({"type": "urn:acme:user", "id": "ana"}),
        json!({"type": "https://acme.example/doc", "id": "1"}),
        json!({"name": "read"}),
    );
    let items = json!([
        {"resource": doc},
        {},
        {"resource": doc, "subject": {"type": "urn%3Aacme%3Auser", "id": "ana"}},
        {"resource": doc, "action": {"name": "drop"}, "context": {"action_properties": {"soft": true}}},
        {"resource": doc, "action": {"name": "drop", "properties": {"soft": true}}, "context": {"nanos": 1_766_275_200_000_000_000_u64}},
    ]);
    let reply = post("evaluations", json!({"subject": ana, "action": read, "evaluations": items})).json();
    let decisions: Vec<&Value> =
        reply["evaluations"].as_array().unwrap().iter().map(|it| &it["decision"]).collect();
    assert_eq!(decisions, [true, false, false, false, true]);
    assert_eq!(
        reply["evaluations"][1]["context"]["error"],
        json!({"status": 400, "message": "resource is required"})
    );
    assert_eq!(
        post(
            "search/subject",
            json!({"subject": {"type": "urn:acme:user"}, "action": read, "resource": doc})
        )
        .json()["results"],
        json!([ana])
    );
    for malformed in [
        json!({"evaluations": [[ana, read, doc, {}]]}),
        json!({"evaluations": [{}], "options": ["execute_all"]}),
        json!([ana, read, doc]),
    ] {
        assert_eq!(post("evaluations", malformed).status, 400);
    }
}
