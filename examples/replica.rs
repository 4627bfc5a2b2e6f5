//! Holds a replica, and asks it the same question after each change.
//!
//! Start a server with `examples/ship.yaml`, then run `cargo run --example replica`.

#![expect(clippy::print_stdout, reason = "an example shows its results")]

use gacl_client::{Error, Replica};

#[tokio::main]
async fn main() -> Result<(), Error> {
    let server = std::env::var("GACL_SERVER").unwrap_or_else(|_| "http://127.0.0.1:7420".into());
    let replica = Replica::connect(server).await?;
    let mut updates = replica.updates();
    while updates.next().await.is_some() {
        let decision = replica.check(("Humans:Han", "Rooms:Cockpit"))?;
        println!("revision {}: may Han enter the cockpit? {}", decision.revision, decision.allowed);
    }
    Ok(())
}
