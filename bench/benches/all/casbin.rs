//! `company` in casbin-rs, and gacl's Casbin importer held against it.

#[allow(unused, reason = "shared with the command")]
#[path = "../../../cli/src/import/casbin/mod.rs"]
mod importer;

use std::fmt::Write;

use anyhow::{Result, anyhow, ensure};
use casbin::{CoreApi, DefaultModel, Enforcer, StringAdapter};

use crate::company::Company;
use crate::harness::Named;
use crate::report::{row, table, timed};

type Report<'a> = &'a mut dyn FnMut(String);

/// The cheap comparison comes first.
pub const MODEL: &str = "
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act, eft
[role_definition]
g = _, _
g2 = _, _
[policy_effect]
e = some(where (p.eft == allow)) && !some(where (p.eft == deny))
[matchers]
m = r.act == p.act && g(r.sub, p.sub) && g2(r.obj, p.obj)
";

async fn enforcer(csv: &str) -> Result<Enforcer> {
    Ok(Enforcer::new(DefaultModel::from_str(MODEL).await?, StringAdapter::new(csv)).await?)
}

pub async fn time(company: &Company, checks: &[Named], answers: &[bool]) -> Result<f64> {
    const COUNT: usize = 200;
    let mut csv = String::new();
    for &(team, action, folder, allows) in &company.rules {
        writeln!(
            csv,
            "p, team:g{team}, folder:g{folder}, a{action}, {}",
            if allows { "allow" } else { "deny" }
        )?;
    }
    for (group, parent) in
        (0..company.group_count()).filter_map(|group| Some((group, company.parent(group)?)))
    {
        writeln!(csv, "g, team:g{group}, team:g{parent}\ng2, folder:g{group}, folder:g{parent}")?;
    }
    for (number, ([first, second], folder)) in company.subjects.iter().zip(&company.resources).enumerate() {
        writeln!(
            csv,
            "g, user:u{number}, team:g{first}\ng, user:u{number}, team:g{second}\ng2, doc:d{number}, folder:g{folder}"
        )?;
    }
    let enforcer = enforcer(&csv).await?;
    let decide = |[subject, action, resource]: &Named| {
        enforcer.enforce((&**subject, &**resource, &**action)).map_err(anyhow::Error::from)
    };
    let (seconds, theirs) = timed(|| checks[..COUNT].iter().map(decide).collect::<Result<Vec<_>>>());
    ensure!(theirs? == answers[..COUNT], "casbin-rs and gacl disagree");
    Ok(seconds / COUNT as f64)
}

/// Random policies, and a chain of roles as long as the importer takes.
pub async fn check_importer() -> Result<()> {
    let (mut random, mut checks, mut allows) = (fastrand::Rng::with_seed(1), 0, 0);
    let chain = |links: usize| {
        (0..links).map(|link| format!("g, s{}, s{link}\n", link + 1)).collect::<String>()
            + "p, s0, o0, a0, allow\n"
    };
    let mut policies: Vec<String> = (1..13)
        .map(chain)
        .filter(|csv| importer::import(csv.as_bytes(), None, None, &mut |_| {}).is_ok())
        .collect();
    for _ in 0..100 {
        let mut csv = String::new();
        for _ in 0..12 {
            let [subject, object] = [random.usize(1..8), random.usize(1..8)];
            writeln!(
                csv,
                "g, s{subject}, s{}\ng2, o{object}, o{}",
                random.usize(..subject),
                random.usize(..object)
            )?;
            writeln!(
                csv,
                "p, s{}, o{}, a{}, {}",
                random.usize(..8),
                random.usize(..8),
                random.usize(..2),
                ["allow", "allow", "deny"][random.usize(..3)]
            )?;
        }
        policies.push(csv);
    }
    for csv in &policies {
        let (theirs, ours) = (
            enforcer(csv).await?,
            importer::import(csv.as_bytes(), None, None, &mut |_| {}).map_err(|error| anyhow!(error))?,
        );
        for number in 0..13 * 9 * 2 {
            let [subject, object, action] =
                [format!("s{}", number % 13), format!("o{}", number / 13 % 9), format!("a{}", number / 117)];
            let allowed = ours.check((&*subject, &*action, &*object))?.allowed;
            ensure!(
                theirs.enforce((&*subject, &*object, &*action))? == allowed,
                "they disagree on {subject}, {object}, {action} in\n{csv}"
            );
            (checks, allows) = (checks + 1, allows + usize::from(allowed));
        }
    }
    table("`gacl import casbin` against casbin-rs");
    row(
        &format!("{} policies", policies.len()),
        format!("all {checks} answers agree, of which {allows} allow"),
    );
    Ok(())
}
