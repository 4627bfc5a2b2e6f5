//! Every figure of `docs/performance.md`, in one run on loopback. Name parts to run only those:
//! `local`, `peers`, `scale`, `service`, `watchers`, `shapes`, `analysis`, `files`, `churn`, `import`.

#[path = "../../../tests/support/company.rs"]
mod company;

mod analysis;
mod casbin;
mod cedar;
mod churn;
mod harness;
mod load;
mod local;
mod report;
mod service;
mod shapes;
mod watchers;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let parts: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let wants = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    let company = company::Company::new(1);
    if wants("local") || wants("peers") || wants("scale") {
        local::run(&company, wants("peers"), wants("scale")).await?;
    }
    if wants("service") {
        service::run(&company).await?;
    }
    if wants("watchers") {
        watchers::run().await?;
    }
    if wants("shapes") {
        shapes::run(&company).await?;
    }
    if wants("analysis") {
        analysis::run(&company).await?;
    }
    if wants("files") {
        analysis::files()?;
    }
    if wants("churn") {
        churn::run().await?;
    }
    if wants("import") {
        casbin::check_importer().await?;
    }
    Ok(())
}
