//! A service that holds one replica, with the system's allocator. It prints the seconds to sync, its
//! resident bytes, and the allocations in 100,000 checks.

use std::time::Instant;

use gacl_client::{Config, Replica};
use gacl_engine::{Kind, Record};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, url, realm] =
        <[String; 3]>::try_from(Vec::from_iter(std::env::args())).map_err(|_| "expected URL REALM")?;
    let since = Instant::now();
    let replica = Replica::connect(Config::new(url).realm(realm)).await?;
    let seconds = since.elapsed().as_secs_f64();
    let resident = gacl_bench::memory("self", "VmRSS")?;

    let policy = replica.policy()?;
    let [subjects, actions, resources] = [Kind::Subject, Kind::Action, Kind::Resource].map(|kind| {
        let names = policy.records().filter_map(|record| match record {
            Record::Entity(entity) if entity.kind == kind => Some(entity.name.to_string()),
            _ => None,
        });
        names.take(100_000).chain(["undeclared".to_owned()]).collect::<Vec<_>>()
    });
    let names: Vec<_> = (0..100_000)
        .map(|n| [&subjects, &actions, &resources].map(|names| names[n % names.len()].clone()))
        .collect();
    let check = |[subject, action, resource]: &[String; 3]| {
        assert!(replica.check((&**subject, &**action, &**resource)).is_ok())
    };
    // A thread's first check sets up its buffers.
    check(&names[0]);
    let allocations = allocation_counter::measure(|| names.iter().for_each(check)).count_total;
    println!("{seconds} {resident} {allocations}");
    Ok(())
}
