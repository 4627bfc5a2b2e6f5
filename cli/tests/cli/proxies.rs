//! nginx in front of a server.

use gacl_client::{Admin, Client, Config, Entity, Error, Replica};
use rustix::process::Signal;

use crate::support::http;
use crate::support::nginx::Nginx;
use crate::support::process::{SHIP, Server};
use crate::support::waiting::assert_says;

const HAN_FLIES: (&str, &str) = ("Humans:Han", "Rooms:Cockpit");

#[tokio::test]
#[ignore = "needs nginx"]
async fn behind_a_502_or_a_504_a_client_fails_over_and_a_replica_starts_from_its_cache() {
    let (mut server, other) = (Server::ship(), Server::ship());
    let front = Nginx::grpc(&server.url, "grpc_read_timeout 1s;");
    let cached = Config::new(&front.url).cache_file(other.path("cache"));
    drop(Replica::connect(cached.clone()).await.unwrap());
    server.process.as_ref().unwrap().signal(Signal::STOP);
    for page in ["HTTP 504", "HTTP 502"] {
        let error = Client::new(&front.url).unwrap().check(HAN_FLIES).await.unwrap_err();
        assert!(matches!(error, Error::Unavailable(_)), "{error:?}");
        assert_says(&error, page);
        let both = Admin::new(format!("{},{}", front.url, other.url)).unwrap();
        both.write([Entity::subject(page).into()]).await.unwrap();
        assert!(Replica::connect(cached.clone()).await.unwrap().check(HAN_FLIES).unwrap().allowed);
        server.kill();
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_proxys_refusal_of_a_write_leaves_no_doubt() {
    let server = Server::ship();
    let write = async |rule| {
        let front = Nginx::grpc(&server.url, rule);
        Admin::new(&front.url)
            .unwrap()
            .write([Entity::subject("x").label("x".repeat(50_000)).into()])
            .await
            .unwrap_err()
    };
    let error = write("client_max_body_size 1k;").await;
    assert!(matches!(error, Error::Rejected(_)), "{error:?}");
    assert_says(&error, "HTTP 413");
    assert!(matches!(write("return 401;").await, Error::Unauthenticated(_)));
    assert!(matches!(write("return 403;").await, Error::Rejected(_)));
    assert!(matches!(write("return 429;").await, Error::Unavailable(_)));
    assert!(matches!(write("return 200 hello;").await, Error::OutcomeUnknown { .. }));
    assert_eq!(server.run("subject get x").code, 2);
}

#[test]
#[ignore = "needs nginx"]
fn every_link_of_the_console_stays_under_its_prefix() {
    for (flag, passing) in [
        ("", "/; proxy_set_header X-Forwarded-Prefix /acl/x"),
        ("--http-prefix /acl/x/", "/"),
        ("--http-prefix /acl/x", ""),
    ] {
        let server = Server::start(&format!("--policy '{SHIP}' {flag}"));
        let upstream = server.http.trim_end_matches("/acl/x");
        let front = Nginx::start(
            "",
            &format!("location /acl/x/ {{ proxy_redirect off; proxy_pass {upstream}{passing}; }}"),
        );
        let (mut to_visit, mut seen) = (
            vec!["/acl/x/".to_owned(), "/acl/x/sign-in".to_owned(), "/acl/x/console/none/tree".to_owned()],
            std::collections::BTreeSet::new(),
        );
        while let Some(path) = to_visit.pop() {
            assert!(path.starts_with("/acl/x/"), "{path}");
            if seen.insert(path.split('?').next().unwrap().to_owned()) {
                let reply = http::get(&format!("{}{path}", front.url));
                assert!(reply.status != 404 || path.contains("/none/"), "{path}");
                let links = reply
                    .body
                    .split("=\"/")
                    .skip(1)
                    .map(|rest| format!("/{}", rest.split('"').next().unwrap()));
                to_visit.extend(
                    links
                        .filter(|link| !link.ends_with("/default/"))
                        .map(|link| link.replace("&#38;", "&"))
                        .chain(reply.header("location").map(String::from)),
                );
            }
        }
        assert!(seen.len() > 15, "{seen:?}");
        let discovery = http::get(&format!("{}/acl/x/.well-known/authzen-configuration", front.url)).json();
        assert_says(&discovery["access_evaluation_endpoint"], "/acl/x/access/v1/evaluation");
    }
}

#[test]
fn a_prefix_that_could_lead_elsewhere_is_refused() {
    let server = Server::ship();
    for prefix in ["//example.com", "/a\"b", "/a/../b", "https://example.com", "/a;b"] {
        assert_eq!(
            http::request(
                "GET",
                &format!("{}/", server.http),
                &[&format!("x-forwarded-prefix: {prefix}")],
                ""
            )
            .status,
            400
        );
    }
    assert_says(&server.run("serve --data other --http-prefix acl").error(), "must be a path such as /gacl");
}
