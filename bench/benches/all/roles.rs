//! What a role and passed groups cost, in-process.

use std::hint::black_box;

use anyhow::{Result, ensure};
use gacl_engine::{Check, Effort, Entity, Facts, Kind, Mutation, Policy, Rule};

use crate::report::{race, ratio, table, time};
use crate::shapes::{build, numbered};

pub fn run() -> Result<()> {
    table("Roles and passed groups");
    let shares = (0..50_000)
        .map(|n| Rule::allow(format!("r{n}"), ["editor"], [format!("u{n}")]).on([format!("d{n}")]).into());
    let policy = build(
        [
            Entity::role("editor", ["read"]).into(),
            Entity::action("print").into(),
            Entity::subject_group("team").into(),
        ]
        .into_iter()
        .chain(shares),
    )?;
    let write = |mutation: Mutation| {
        let policy = &policy;
        move || {
            (0..1000).for_each(|_| {
                assert!(
                    policy.write([mutation.clone()], &Default::default()).is_ok_and(|it| black_box(
                        it.conflicts(Effort::REPLY)
                    )
                    .conflicts
                    .is_empty())
                )
            })
        }
    };
    let seconds = race(
        5,
        &[
            &write(Entity::role("editor", ["read", "print"]).into()),
            &write(Mutation::join(Kind::Subject, "u1", "team")),
        ],
    );
    ratio(
        "an action joins a role that 50,000 rules name, to a subject joining a group",
        format!("{} to {}", time(seconds[0] / 1e3), time(seconds[1] / 1e3)),
        seconds[0] / seconds[1],
    );

    let groups: Vec<String> = numbered("team:", 10_000).collect();
    let claimed: Vec<&String> = groups.iter().step_by(50).collect();
    let rules = groups
        .iter()
        .step_by(7)
        .map(|group| Rule::allow("", ["read"], [group]).on([format!("doc-of-{group}")]).into());
    let policy: Policy = build(
        groups
            .iter()
            .map(|it| Entity::subject_group(it).into())
            .chain([Entity::subject("stored").in_groups(claimed.clone()).into()])
            .chain(rules),
    )?;
    let (facts, map) = (
        Facts::default().subject_groups(claimed.clone()),
        groups.iter().map(String::as_str).zip(0..).collect::<foldhash::HashMap<_, usize>>(),
    );
    let [stored, passed] = [Check::new("stored", "read"), Check::new("passing", "read").with(Some(&facts))]
        .map(|it| it.on("doc-of-team:350"));
    ensure!(policy.check(stored)?.allowed && policy.check(passed)?.allowed);
    let repeat = |work: &dyn Fn()| (0..20_000).for_each(|_| work());
    let look_up = || _ = black_box(claimed.iter().map(|name| map[black_box(name.as_str())]).sum::<usize>());
    let seconds = race(
        5,
        &[
            &|| repeat(&|| drop(black_box(policy.check(passed)))),
            &|| repeat(&|| drop(black_box(policy.check(stored)))),
            &|| repeat(&look_up),
        ],
    );
    let [passed, stored, names] = [0, 1, 2].map(|index| seconds[index] / 20_000.0);
    ratio(
        "a check that passes 200 groups, to twice one that has them stored plus their lookup",
        format!("{} to 2 × {} + {}", time(passed), time(stored), time(names)),
        passed / (2.0 * stored + names),
    );
    Ok(())
}
