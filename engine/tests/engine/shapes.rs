//! Awkward shapes. Each would not finish, or not fit in memory, if it cost its paths or its product.

use gacl_engine::{Effort, Entity, Kind, Mutation, Policy, Rule, SettingsUpdate, WriteOptions};

use crate::support::random_edits::STRATEGIES;
use crate::{allows, assert_says, try_write, write};

fn build(mutations: impl IntoIterator<Item = Mutation>) -> Policy {
    Policy::default()
        .write(mutations, &WriteOptions::default().create_missing(true))
        .unwrap()
        .policy()
        .clone()
}

fn numbered(prefix: &str, count: usize) -> impl Iterator<Item = String> {
    (0..count).map(move |index| format!("{prefix}{index}"))
}

#[test]
fn a_lattice_128_deep_is_answered_and_cannot_grow_deeper() {
    let level = |depth: usize| ["l", "r"].map(|side| format!("{side}{depth}"));
    let groups = (1..128).flat_map(|depth| {
        level(depth).map(|name| Entity::subject_group(name).in_groups(level(depth - 1)).into())
    });
    let others =
        [Entity::subject("ana").in_groups(level(127)).into(), Rule::allow("top", ["read"], ["l0"]).into()];
    let lattice = build(groups.chain(others));
    for strategy in STRATEGIES {
        assert!(allows(&write(&lattice, SettingsUpdate::default().strategy(strategy)), ("ana", "read")));
    }
    assert_eq!(lattice.explain(("ana", "read")).unwrap().candidates[0].subject_path.len(), 129);
    let with_roof = write(&lattice, Entity::subject_group("roof"));
    assert_says(
        &try_write(&with_roof, Mutation::join(Kind::Subject, "l0", "roof")).unwrap_err(),
        "at most 128 deep",
    );
}

#[test]
fn a_wide_rule_does_not_cost_its_product() {
    let wide = Rule::allow("wide", numbered("a", 100), numbered("s", 1000)).on(numbered("r", 1000));
    let policy = build([wide.into(), Entity::subject("other").into()]);
    assert!(allows(&policy, ("s999", "a99", "r999")));
    assert!(
        !allows(&policy, ("other", "a99", "r999"))
            && !allows(&policy, ("s1", "a1"))
            && !allows(&policy, ("s1", "b", "r1"))
    );
}

#[test]
fn a_subject_in_a_thousand_groups_gets_the_rules_of_each() {
    let rules = (0..1000).map(|index| Rule::allow("", [format!("a{index}")], [format!("g{index}")]).into());
    let policy =
        build([Entity::subject("ana").in_groups(numbered("g", 1000)).into()].into_iter().chain(rules));
    assert!(numbered("a", 1000).step_by(37).all(|action| allows(&policy, ("ana", action.as_str()))));
}

#[test]
fn a_search_that_is_cut_short_says_so() {
    let rules = numbered("a", 30).flat_map(|action| {
        [Rule::allow("", [&action], ["ana"]).into(), Rule::deny("", [&action], ["ana"]).into()]
    });
    let policy = build(rules);
    let summary = |effort| (policy.conflicts(effort).conflicts.len(), policy.conflicts(effort).is_complete);
    assert_eq!([summary(Effort::QUICK), summary(Effort::THOROUGH)], [(20, false), (30, true)]);
}
