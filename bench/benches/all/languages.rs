//! `company` in the Python and Node packages. A script in `languages/` does a round of each contender that
//! it is asked for, in turn with Rust's own, and prints the seconds for a check and how many it allowed.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use gacl_engine::Strategy;
use serde_json::json;

use crate::company::Company;
use crate::harness::Server;
use crate::report::{digits, quantile, row, table, time, timed};

const CHECKS: usize = 200_000;
/// Each with the checks that it can bear, and its rounds.
const CONTENDERS: [(&str, usize, usize); 6] = [
    ("empty", CHECKS, 9),
    ("allows", CHECKS, 9),
    ("check", CHECKS, 9),
    ("grpc", 2000, 3),
    ("cedar", 200, 1),
    ("casbin", 20, 1),
];

pub async fn run(company: &Company, language: &str) -> Result<()> {
    let (server, checks) = (Server::start()?, company.named_checks());
    server.load("default", company.document(Strategy::DenyOverrides)).await?;
    let (replica, workload) = (server.replica("default").await?, server.folder.path().join("workload.json"));
    let records: Vec<_> = replica.policy()?.records().collect();
    let entities = records.iter().filter_map(|it| {
        if let gacl_engine::Record::Entity(it) = it { Some((&it.name, &it.groups)) } else { None }
    });
    let rules = company.rules.iter().map(|(team, action, folder, allows)| {
        json!([
            format!("team:g{team}"),
            format!("a{action}"),
            format!("folder:g{folder}"),
            if *allows { "allow" } else { "deny" }
        ])
    });
    let parents = entities.collect::<std::collections::BTreeMap<_, _>>();
    std::fs::write(&workload, json!({"checks": checks[..CHECKS], "parents": parents, "rules": rules.collect::<Vec<_>>(), "casbin": crate::casbin::MODEL}).to_string())?;

    let mut command = Command::new(language);
    command
        .arg(if language == "python" { "languages/contenders.py" } else { "languages/contenders.mjs" })
        .arg(workload)
        .arg(&server.url);
    let mut script = command
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let (mut input, mut output) = (
        script.stdin.take().context("no input")?,
        BufReader::new(script.stdout.take().context("no output")?).lines(),
    );
    let allowed_in_rust = |count: usize| {
        checks[..count]
            .iter()
            .filter(|[subject, action, resource]| {
                replica.check((&**subject, &**action, &**resource)).is_ok_and(|it| it.allowed)
            })
            .count()
    };
    let (mut own, mut samples) = (Vec::new(), CONTENDERS.map(|_| Vec::new()));
    for round in 0..9 {
        for ((name, count, _), samples) in
            CONTENDERS.iter().zip(&mut samples).filter(|((.., rounds), _)| round < *rounds)
        {
            writeln!(input, "{name} {count}")?;
            let (seconds, allowed): (f64, usize) =
                serde_json::from_str(&output.next().context("the script ended")??)?;
            ensure!(*name == "empty" || allowed == allowed_in_rust(*count), "{name} gives other answers");
            samples.push(seconds);
        }
        own.push(timed(|| allowed_in_rust(CHECKS)).0 / CHECKS as f64);
    }
    drop(input);
    script.wait()?;
    let (own, [empty, allows, check, others @ ..]) =
        (quantile(&mut own, 0.5), samples.map(|mut it| quantile(&mut it, 0.5)));
    table(&format!("A check on `company` in {language}"));
    row("Rust's own, and an empty native call", format!("{} and {}", time(own), time(empty)));
    for (name, seconds) in [("allows", allows), ("check", check)] {
        row(name, format!("{}, which is {} more than those", time(seconds), time(seconds - own - empty)));
    }
    for (name, seconds) in
        ["the generated gRPC client", "Cedar, a policy for each rule", "Casbin"].into_iter().zip(others)
    {
        row(name, format!("{}: {} × allows", time(seconds), digits(seconds / allows)));
    }
    Ok(())
}
