//! Every figure of `docs/performance.md`, in one run on loopback. Name parts to run only those.

#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../../tests/support"]
mod support {
    pub mod company;
    pub mod drive;
    pub mod naive;
    pub mod postgres;
    pub mod running;
}

mod analysis;
mod casbin;
mod cedar;
mod checks;
mod churn;
mod flood;
mod harness;
mod languages;
mod load;
mod report;
mod roles;
mod rows;
mod scale;
mod service;
mod shapes;
mod store;
mod watchers;

use support::{company, drive, naive, postgres};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The parts `postgres`, `rows`, `python` and `node` need other software, so they run only when named.
const PARTS: &str = "drive company scale store service flood watchers shapes roles admin files churn import";

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let named: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let (company, drive) = (company::Company::new(1), drive::Drive::new(1));
    for part in if named.is_empty() { PARTS.to_owned() } else { named.join(" ") }.split(' ') {
        match part {
            "drive" => checks::on_drive(&drive).await,
            "company" => checks::on_company(&company).await,
            "scale" => scale::run(&company).await,
            "store" | "postgres" => store::run(&drive, part == "postgres").await,
            "service" => service::run(&company).await,
            "flood" => flood::run(&company).await,
            "rows" => rows::run(&drive).await,
            "python" | "node" => languages::run(&company, part).await,
            "watchers" => watchers::run().await,
            "shapes" => shapes::run(&company).await,
            "roles" => roles::run(),
            "admin" => analysis::on_drive(&drive).await.and(analysis::on_company(&company).await),
            "files" => analysis::files(),
            "churn" => churn::run().await,
            "import" => casbin::check_importer().await,
            _ => anyhow::bail!("there is no part {part}; there are postgres rows python node {PARTS}"),
        }?;
    }
    Ok(())
}
