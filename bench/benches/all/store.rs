//! `drive` in a store. With `GACL_BEFORE`, each figure is also taken of another commit's build.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use gacl_engine::{Entity, Strategy};
use gacl_proto::{IntoProto, v1};

use crate::drive::{Drive, Spelling};
use crate::harness::Server;
use crate::load::{self, frame};
use crate::postgres::Database;
use crate::report::{awaited, digits, megabytes, quantile, row, table, time, timed};
use crate::service::PUT_ENTITY;

type Figure = (&'static str, fn(f64) -> String, f64);

pub async fn run(drive: &Drive, on_postgres: bool) -> Result<()> {
    let now = measure(drive, None, on_postgres).await?;
    let before = match std::env::var_os("GACL_BEFORE").map(PathBuf::from) {
        Some(checkout) => measure(drive, Some(&checkout), on_postgres).await?,
        None => Vec::new(),
    };
    table(if on_postgres { "`drive` in PostgreSQL" } else { "`drive` in a data folder" });
    for (index, (what, show, value)) in now.into_iter().enumerate() {
        let earlier =
            before.get(index).map(|(.., it)| format!(", from {}: {} ×", show(*it), digits(value / it)));
        row(what, [show(value), earlier.unwrap_or_default()].concat());
    }
    Ok(())
}

async fn measure(drive: &Drive, checkout: Option<&Path>, on_postgres: bool) -> Result<Vec<Figure>> {
    let database = on_postgres.then(Database::new);
    let mut server = Server::start_with(checkout, database.as_ref().map(Database::url))?;
    server.admin("other")?.create_realm("other", false).await?;
    let (document, is_over) =
        (drive.document(Strategy::DenyOverrides, Spelling::Plain), Arc::new(AtomicBool::new(false)));
    let bystander = tokio::spawn(longest_wait(server.admin("other")?, is_over.clone()));
    let (applying, applied) = awaited(server.load("default", document)).await;
    is_over.store(true, Ordering::Relaxed);
    let (waiting, peak) = (applied.and(bystander.await?)?, server.memory("VmHWM")?);
    let size = match &database {
        Some(database) => database.sql("SELECT pg_database_size(current_database())").trim().parse()?,
        None => server.disk_bytes()?,
    };
    let mut restarts = (0..3)
        .map(|_| timed(|| server.restart()))
        .map(|(seconds, done)| done.map(|()| seconds))
        .collect::<Result<Vec<_>>>()?;
    let sync = server.probe("default")?.sync_seconds;
    let put = |number: usize| {
        let entity =
            Entity::subject(&drive.users[number]).in_groups([&drive.teams[number % drive.teams.len()]]);
        frame(&v1::PutEntityRequest { entity: entity.into_proto(), ..Default::default() })
    };
    let round = |round: usize| {
        Ok(load::drive(
            &server.url,
            PUT_ENTITY,
            &(round * 15_000..(round + 1) * 15_000).map(put).collect(),
            64,
        )?
        .rate)
    };
    let mut rates = (0..3).map(round).collect::<Result<Vec<f64>>>()?;
    Ok(vec![
        ("applying it as one write", time, applying),
        ("the server's peak memory", megabytes, peak),
        ("the longest wait of a write to another realm meanwhile", time, waiting),
        ("stored", megabytes, size),
        ("a restart", time, quantile(&mut restarts, 0.5)),
        ("a replica from cold", time, sync),
        ("small durable writes a second, 64 writers", digits, quantile(&mut rates, 0.5)),
    ])
}

async fn longest_wait(admin: gacl_client::Admin, is_over: Arc<AtomicBool>) -> Result<f64> {
    let mut longest: f64 = 0.0;
    for number in (0..).take_while(|_| !is_over.load(Ordering::Relaxed)) {
        // One that times out has waited that long, and the next goes on waiting.
        let (seconds, ()) = awaited(async {
            while admin.write([Entity::subject(format!("s{number}")).into()]).await.is_err()
                && !is_over.load(Ordering::Relaxed)
            {}
        })
        .await;
        longest = longest.max(seconds);
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    Ok(longest)
}
