//! What administrators wait for: lookups, conflict warnings, diffs, and loading a policy file.

use anyhow::{Result, bail};
use gacl_client::{Client, Kind, Lookup, Mutation, Policy, Rule, WriteOptions};
use gacl_engine::{Entity, Grant, Strategy};

use crate::company::Company;
use crate::drive::{Drive, Spelling};
use crate::harness::Server;
use crate::report::{awaited, megabytes, quantile, ratio, row, table, time, timed};

pub async fn on_drive(drive: &Drive) -> Result<()> {
    const SAMPLES: usize = 101;
    let server = Server::start()?;
    server.load("default", drive.document(Strategy::Nearest, Spelling::Plain)).await?;
    table("Administering `drive` under `nearest`, over gRPC; medians, to a plain small write");
    let (admin, Drive { users, teams, docs, folders, .. }, mut plain) =
        (server.admin("default")?, drive, None);
    let writes: [(&str, &dyn Fn(usize) -> Mutation); 4] = [
        ("a plain small write", &|n| Entity::subject(format!("new:{n}")).into()),
        ("a user joins a team", &|n| Mutation::join(Kind::Subject, &users[n], &teams[n * 97])),
        ("a document is shared with a user", &|n| Mutation::Grant(Grant::new(&users[n], "read", &docs[n]))),
        ("a folder is shared with a team", &|n| {
            Mutation::Grant(Grant::new(&teams[n * 97], "read", &folders[n * 491]))
        }),
    ];
    for (what, mutation) in writes {
        for is_dry in [true, false].into_iter().skip(usize::from(plain.is_none())) {
            let (mut samples, mut whole) = (Vec::new(), 0);
            for number in 0..SAMPLES {
                let (seconds, result) =
                    awaited(admin.write_with([mutation(number)], WriteOptions::default().dry_run(is_dry)))
                        .await;
                let result = result?;
                samples.push(seconds);
                whole += usize::from(
                    result.conflicts.is_none_or(|it| it.is_complete)
                        && result.diff.is_none_or(|it| it.is_complete),
                );
            }
            let seconds = quantile(&mut samples, 0.5);
            ratio(
                if is_dry { format!("{what}, as a dry run") } else { what.to_owned() }.as_str(),
                format!("{}, {whole} of {SAMPLES} whole", time(seconds)),
                seconds / *plain.get_or_insert(seconds),
            );
        }
    }
    let lookups: [(&str, &dyn Fn(usize) -> Lookup); 2] = [
        ("the first page of `what`", &|n| Lookup::what(&users[n], "read")),
        ("the first page of `who`", &|n| Lookup::who("read").on(&docs[n])),
    ];
    for (what, lookup) in lookups {
        let mut samples = Vec::new();
        for number in 0..SAMPLES {
            let (seconds, page) = awaited(admin.lookup(&lookup(number))).await;
            samples.push(page.map(|_| seconds)?);
        }
        row(what, time(quantile(&mut samples, 0.5)));
    }
    Ok(())
}

pub async fn on_company(company: &Company) -> Result<()> {
    let server = Server::start()?;
    table("Administering `company` under `nearest`, over gRPC");
    let (seconds, loaded) = awaited(server.load("default", company.document(Strategy::Nearest))).await;
    row("applying it, as one write", loaded.map(|()| time(seconds))?);
    let admin = server.admin("default")?;
    let who = |number| (format!("`who a0 doc:d{number}`"), Lookup::who("a0").on(format!("doc:d{number}")));
    let what = |number| (format!("`what user:u{number} a0`"), Lookup::what(format!("user:u{number}"), "a0"));
    time_first_large(&admin, (0..100).map(who)).await?;
    time_first_large(&admin, (0..100).map(what)).await?;
    let deny = |team: usize, folder: usize| {
        Mutation::from(Rule::deny("", ["a0"], [format!("team:g{team}")]).on([format!("folder:g{folder}")]))
    };
    let whole = |is_complete| if is_complete { "whole" } else { "cut short" };
    for (what, mutation) in [
        ("a deny between two leaf groups", deny(500, 500)),
        ("a deny between two roots", deny(0, 0)),
        ("a subject joins a group", Mutation::join(Kind::Subject, "user:u1", "team:g700")),
    ] {
        let (seconds, tried) =
            awaited(admin.write_with([mutation.clone()], WriteOptions::default().dry_run(true))).await;
        let tried =
            format!("its dry run {} ({})", time(seconds), whole(tried?.diff.unwrap_or_default().is_complete));
        let (seconds, written) = awaited(admin.write([mutation])).await;
        let found = written?.conflicts.unwrap_or_default();
        row(
            what,
            format!(
                "{} with {} conflict warnings ({}); {tried}",
                time(seconds),
                found.conflicts.len(),
                whole(found.is_complete)
            ),
        );
    }
    let (seconds, found) = awaited(admin.list_conflicts()).await;
    row(
        "`conflicts`",
        found.map(|found| format!("{} for the first {}", time(seconds), found.conflicts.len()))?,
    );
    Ok(())
}

async fn time_first_large(client: &Client, lookups: impl Iterator<Item = (String, Lookup)>) -> Result<()> {
    for (what, lookup) in lookups {
        let (mut lookup, mut names, since) = (lookup.page_size(10_000), 0, std::time::Instant::now());
        loop {
            let page = client.lookup(&lookup).await?;
            (names, lookup.page_token) = (names + page.names.len(), page.next_page_token);
            if lookup.page_token.is_empty() {
                break;
            }
        }
        if names > 50_000 {
            row(&what, format!("{names} names in {}", time(since.elapsed().as_secs_f64())));
            return Ok(());
        }
    }
    bail!("no lookup finds 50,000 names")
}

pub fn files() -> Result<()> {
    table("Loading a policy file");
    for scale in [1, 10] {
        let text = Policy::default()
            .apply(Company::new(scale).document(Strategy::Nearest), &WriteOptions::default())?
            .policy()
            .to_yaml();
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, &text)?;
        let (seconds, output) =
            timed(|| std::process::Command::new(env!("CARGO_BIN_EXE_load")).arg(file.path()).output());
        let peak: f64 = String::from_utf8(output?.stdout)?.trim().parse()?;
        row(
            &format!("{scale} × `company`, {} of YAML", megabytes(text.len() as f64)),
            format!("{}, at most {} resident", time(seconds), megabytes(peak)),
        );
    }
    Ok(())
}
