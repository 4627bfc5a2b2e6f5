//! Awkward shapes. A check's time is that of the slowest of the four strategies.

use std::hint::black_box;

use anyhow::{Result, ensure};
use gacl_engine::{
    Check, Entity, Facts, Kind, Mutation, Policy, PutEntity, PutMode, Rule, SettingsUpdate, Strategy,
    WriteOptions,
};

use crate::company::Company;
use crate::harness::{Named, Server};
use crate::report::{megabytes, race, ratio, row, table, time, timed};

fn write(policy: &Policy, mutations: impl IntoIterator<Item = Mutation>) -> Result<Policy> {
    Ok(policy.write(mutations, &WriteOptions::default().create_missing(true))?.policy().clone())
}

pub fn build(mutations: impl IntoIterator<Item = Mutation>) -> Result<Policy> {
    write(&Policy::default(), mutations)
}

pub fn numbered(prefix: &str, count: usize) -> impl Iterator<Item = String> + Clone {
    (0..count).map(move |number| format!("{prefix}{number}"))
}

fn allow(subject: &str, resource: &str) -> Mutation {
    Rule::allow("", ["read"], [subject]).on([resource]).into()
}

fn checks(mut names: impl FnMut(&mut fastrand::Rng) -> [String; 2]) -> Vec<Named> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..20_000)
        .map(|_| names(&mut random))
        .map(|[subject, resource]| [subject, "read".to_owned(), resource])
        .collect()
}

fn measure(what: &str, policy: &Policy, checks: &[Named], facts: Option<&Facts>) -> Result<()> {
    let mut slowest = (0.0, Strategy::Nearest);
    for strategy in [Strategy::DenyOverrides, Strategy::Nearest, Strategy::Zend, Strategy::Phpgacl] {
        let policy = write(policy, [SettingsUpdate::default().strategy(strategy).into()])?;
        let all_allowed = || {
            checks.iter().all(|[s, a, r]| {
                policy.check(Check::new(&**s, a).on(&**r).with(facts)).is_ok_and(|decision| decision.allowed)
            })
        };
        ensure!(all_allowed(), "{what}: a check is denied");
        let seconds = race(3, &[&|| _ = black_box(all_allowed())])[0] / checks.len() as f64;
        slowest = if seconds > slowest.0 { (seconds, strategy) } else { slowest };
    }
    row(what, format!("{} (`{}`)", time(slowest.0), slowest.1));
    Ok(())
}

/// 128 levels of `width` groups on each side, each in every group of the level above.
fn levels(width: usize) -> Vec<Mutation> {
    let level = |depth: usize| (0..width).map(move |index| format!("g{depth}.{index}"));
    let mut mutations = Vec::new();
    for (kind, object) in [(Kind::Subject, "ana"), (Kind::Resource, "doc")] {
        mutations.extend((1..128).flat_map(|depth| {
            level(depth).map(move |name| Entity::group(kind, name).in_groups(level(depth - 1)).into())
        }));
        mutations.push(Entity::new(kind, object).in_groups(level(127)).into());
    }
    mutations.extend((0..128).map(|depth| allow(&format!("g{depth}.0"), &format!("g{}.0", 127 - depth))));
    mutations
}

/// The company's checks, made through one key for each subject.
fn through_agents(company: &Company) -> Result<()> {
    let own = company.named_checks();
    let through_keys: Vec<Named> =
        own.iter().map(|[s, a, r]| [format!("key:{s}"), a.clone(), r.clone()]).collect();
    let options = WriteOptions::default().create_missing(true);
    let plain = Policy::default().apply(company.document(Strategy::DenyOverrides), &options)?;
    let subjects: std::collections::BTreeSet<&String> = own.iter().map(|[subject, ..]| subject).collect();
    let keys = subjects
        .into_iter()
        .map(|it| Entity::subject(format!("key:{it}")).agent(gacl_engine::Agent::new(it)).into());
    let section = gacl_engine::Section::new(Kind::Subject, "key").agents(true);
    let policy = write(plain.policy(), [section.into()].into_iter().chain(keys))?;
    let count_allowed = |checks: &[Named]| {
        checks.iter().filter(|[s, a, r]| policy.check((&**s, &**a, &**r)).is_ok_and(|it| it.allowed)).count()
    };
    ensure!(
        count_allowed(&own) == count_allowed(&through_keys),
        "an agent's answers differ from its principal's"
    );
    let seconds =
        race(3, &[&|| _ = black_box(count_allowed(&own)), &|| _ = black_box(count_allowed(&through_keys))]);
    ratio(
        "a check of an agent, against its principal's",
        time(seconds[1] / own.len() as f64),
        seconds[1] / seconds[0],
    );
    Ok(())
}

pub async fn run(company: &Company) -> Result<()> {
    table("Awkward shapes");
    through_agents(company)?;
    let same = checks(|_| ["ana".into(), "doc".into()]);
    let in_many = [Entity::subject("ana").in_groups(numbered("g", 1000)).into()].into_iter();
    measure(
        "a subject in 1,000 groups, 10 of them with a rule",
        &build(in_many.chain(numbered("g", 10).map(|group| allow(&group, "doc"))))?,
        &same,
        None,
    )?;
    measure("depth 128 on both sides, with 128 rules that match", &build(levels(1))?, &same, None)?;
    measure("the same as a lattice, with 2¹²⁷ paths", &build(levels(2))?, &same, None)?;

    let in_team = || [Mutation::join(Kind::Subject, "ana", "team")].into_iter();
    let spread = checks(|random| ["ana".into(), format!("d{}", random.usize(..100_000))]);
    measure(
        "100,000 rules on one subject group",
        &build(in_team().chain(numbered("d", 100_000).map(|doc| allow("team", &doc))))?,
        &spread,
        None,
    )?;
    let in_folder = [Mutation::join(Kind::Resource, "doc", "folder")]
        .into_iter()
        .chain(numbered("u", 100_000).map(|user| allow(&user, "folder")));
    measure(
        "100,000 rules on one resource group",
        &build(in_folder)?,
        &checks(|random| [format!("u{}", random.usize(..100_000)), "doc".into()]),
        None,
    )?;
    let alike = numbered("r", 100_000).map(|id| Rule::allow(id, ["read"], ["team"]).on(["doc"]).into());
    measure("100,000 rules that all match", &build(in_team().chain(alike))?, &same, None)?;
    let wide = Rule::allow("wide", numbered("a", 99).chain(["read".into()]), numbered("u", 1000))
        .on(numbered("d", 1000));
    let (seconds, policy) = timed(|| build([wide.into()]));
    measure(
        &format!("a rule of 1,000 × 100 × 1,000, written in {}", time(seconds)),
        &policy?,
        &checks(|random| ["u", "d"].map(|side| format!("{side}{}", random.usize(..1000)))),
        None,
    )?;

    let owned = |number: usize| {
        PutEntity::new(Entity::resource(format!("doc:{number}")), PutMode::Create)
            .owner(format!("user:{}", number % 10_000))
            .into()
    };
    let (policy, server) = (build((0..1_000_000).map(owned))?, Server::start()?);
    server.load("default", policy.to_document()).await?;
    let owner_and_doc = |number: usize| [format!("user:{}", number % 10_000), format!("doc:{number}")];
    let what = format!(
        "a million owned resources, in a replica of {}",
        megabytes(server.probe("default")?.resident_bytes)
    );
    measure(&what, &policy, &checks(|random| owner_and_doc(random.usize(..1_000_000))), None)?;

    let own =
        Rule::allow("own", ["read"], ["team"]).on(["doc"]).when("resource.attributes.owner == subject.name");
    measure(
        "a rule with a condition",
        &build(in_team().chain([own.into()]))?,
        &same,
        Some(&Facts::default().resource_attribute("owner", "ana")),
    )?;

    let policy = Policy::default()
        .apply(company.document(Strategy::Nearest), &WriteOptions::default())?
        .policy()
        .clone();
    let roots = numbered("team:g", 10).map(|root| Mutation::join(Kind::Subject, root, "everyone"));
    let policy = write(&policy, roots.chain([Entity::subject_group("roof").into()]))?;
    let (seconds, moved) = timed(|| write(&policy, [Mutation::join(Kind::Subject, "everyone", "roof")]));
    row("moving a group that holds all of `company`'s subjects", moved.map(|_| time(seconds))?);
    Ok(())
}
