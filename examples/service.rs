//! A web service whose routes a replica guards, with a unit test that needs no server.
//!
//! Start a server with `examples/ship.yaml`, run `cargo run --example service`, and try
//! `curl -i -H 'x-user: Humans:Han' 127.0.0.1:7430/rooms/Cockpit`.

use axum::extract::Path;
use axum::routing::get;
use axum::{Extension, Router};
use gacl_client::{Access, Decision, GuardLayer, Replica};

fn app(replica: Replica) -> Router {
    let guard = GuardLayer::new(replica, |request| {
        // A real service takes the user from the layer that authenticates, never from a bare header.
        let user = request.headers.get("x-user")?.to_str().ok()?;
        // The handler gets the path decoded, so an escape could name another room than is checked here.
        let room = request.uri.path().strip_prefix("/rooms/").filter(|room| !room.contains('%'))?;
        Some(Access::new(user, format!("Rooms:{room}")))
    });
    Router::new().route("/rooms/{room}", get(enter)).route_layer(guard)
}

async fn enter(Path(room): Path<String>, Extension(decision): Extension<Decision>) -> String {
    format!("welcome to the {room}, by rule {}\n", decision.rule.unwrap_or_default())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = std::env::var("GACL_SERVER").unwrap_or_else(|_| "http://127.0.0.1:7420".into());
    let app = app(Replica::connect(server).await?);
    Ok(axum::serve(tokio::net::TcpListener::bind("127.0.0.1:7430").await?, app).await?)
}

#[tokio::test]
async fn chewie_may_use_the_guns_but_not_the_engines() -> Result<(), Box<dyn std::error::Error>> {
    use tower::ServiceExt;
    let app = app(Replica::from_policy(include_str!("ship.yaml").parse()?));
    for (room, status) in [("Guns", 200), ("Engines", 403), ("%45ngines", 403)] {
        let request = http::Request::get(format!("/rooms/{room}")).header("x-user", "Aliens:Chewie");
        assert_eq!(app.clone().oneshot(request.body(String::new())?).await?.status(), status);
    }
    Ok(())
}
