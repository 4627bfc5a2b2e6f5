//! Every analysis must say exactly what plain checks over all declared names say.

use std::collections::BTreeSet;

use gacl_engine::{
    Check, Conflicts, Effort, Facts, Kind, Lookup, Name, NameSet, Outcome, Policy, PolicyFile, Record,
    SettingsUpdate, WriteOptions, Written,
};

use crate::support::conformance;
use crate::support::random_edits::STRATEGIES;

type Triple = (Option<Name>, Name, Option<Name>);

fn declared(policies: &[&Policy], kind: Kind, with_groups: bool) -> BTreeSet<Name> {
    let name = |record| match record {
        Record::Entity(entity) if entity.kind == kind && (with_groups || !entity.is_group) => {
            Some(entity.name)
        }
        _ => None,
    };
    policies.iter().flat_map(|policy| policy.records()).filter_map(name).collect()
}

fn all_triples(policies: &[&Policy]) -> Vec<Triple> {
    let or_none =
        |kind| declared(policies, kind, true).into_iter().map(Some).chain([None]).collect::<Vec<_>>();
    product(&or_none(Kind::Subject), &declared(policies, Kind::Action, true), &or_none(Kind::Resource))
}

fn product<'a>(
    subjects: &[Option<Name>],
    actions: impl IntoIterator<Item = &'a Name>,
    resources: &[Option<Name>],
) -> Vec<Triple> {
    let mut triples = Vec::new();
    for action in actions {
        for subject in subjects {
            triples
                .extend(resources.iter().map(|resource| (subject.clone(), action.clone(), resource.clone())));
        }
    }
    triples
}

fn covered(subjects: &NameSet, action: &Name, resources: &NameSet) -> Vec<Triple> {
    let list = |set: &NameSet| {
        set.names.iter().cloned().map(Some).chain(set.includes_none.then_some(None)).collect::<Vec<_>>()
    };
    product(&list(subjects), [action], &list(resources))
}

fn check((subject, action, resource): &Triple) -> Check<'_> {
    Check::new(subject.as_deref(), action).on(resource.as_deref())
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort();
    items
}

fn assert_conflicts(policy: &Policy, found: &Conflicts, expected: impl Iterator<Item = Triple>) {
    assert!(found.is_complete);
    let mut listed = Vec::new();
    for conflict in &found.conflicts {
        for triple in covered(&conflict.subjects, &conflict.action, &conflict.resources) {
            let decision = policy.check(check(&triple)).unwrap();
            assert_eq!((decision.allowed, decision.rule), (conflict.allowed, Some(conflict.winner.clone())));
            listed.push(triple);
        }
    }
    assert_eq!(sorted(listed), sorted(expected), "{}", policy.to_yaml());
}

/// The lookups are made with the facts too, and then take in groups.
pub fn assert_reads_agree(policy: &Policy, facts: Option<&Facts>) {
    let triples = all_triples(&[policy]);
    let conflicting = triples.iter().filter(|triple| policy.check(check(triple)).unwrap().conflict).cloned();
    assert_conflicts(policy, &policy.conflicts(Effort::UNBOUNDED), conflicting);

    let mut asked = BTreeSet::new();
    let names = [Kind::Subject, Kind::Action, Kind::Resource].map(|kind| declared(&[policy], kind, false));
    for triple in &triples {
        let (decision, explanation) =
            (policy.check(check(triple)).unwrap(), policy.explain(check(triple)).unwrap());
        let decided: Vec<_> = explanation
            .candidates
            .iter()
            .filter(|it| it.outcome == Outcome::Decided)
            .map(|it| it.rule.id.clone())
            .collect();
        assert_eq!((&explanation.decision, &decided[..]), (&decision, decision.rule.as_slice()));
        for (open, kind) in [Kind::Subject, Kind::Action, Kind::Resource].into_iter().enumerate() {
            let mut fixed = [triple.0.clone(), Some(triple.1.clone()), triple.2.clone()];
            fixed[open] = None;
            if asked.insert((open, fixed.clone())) {
                assert_lookup(policy, kind, open, fixed.clone(), &names[open], None);
                if facts.is_some() {
                    assert_lookup(policy, kind, open, fixed, &declared(&[policy], kind, true), facts);
                }
            }
        }
    }
}

fn assert_lookup(
    policy: &Policy,
    kind: Kind,
    open: usize,
    fixed: [Option<Name>; 3],
    names: &BTreeSet<Name>,
    facts: Option<&Facts>,
) {
    let decide = |name: &str| {
        let mut names = fixed.each_ref().map(Option::as_deref);
        names[open] = Some(name);
        policy.check(Check::new(names[0], names[1].unwrap()).on(names[2]).with(facts))
    };
    let allows = |name: &str| decide(name).is_ok_and(|decision| decision.allowed);
    let expected: Vec<Name> = names.iter().filter(|name| allows(name)).cloned().collect();
    let mut lookup = Lookup::default().page_size(if fixed[0].is_some() { 2 } else { 100 });
    lookup.kind = kind;
    [lookup.subject, lookup.action, lookup.resource] = fixed.clone();
    (lookup.facts, lookup.include_groups) = (facts.cloned(), facts.is_some());
    if let Err(error) = decide("stranger") {
        return assert_eq!((policy.lookup(&lookup).unwrap_err(), facts.is_some()), (error, true));
    }
    let askable = names.iter().filter(|name| decide(name).is_ok()).cloned();
    assert_eq!(policy.filter(&lookup, &sorted(askable)).unwrap(), expected);

    let wildcards = policy.lookup(&lookup).unwrap().wildcards;
    for (stranger, wildcard) in [("stranger", "*"), ("a:stranger", "a:*")] {
        let is_announced = wildcards.contains(&wildcard.into());
        assert!(
            !allows(stranger) || is_announced || wildcards.contains(&"*".into()),
            "{lookup:?}\n{}",
            policy.to_yaml()
        );
        assert!(allows(stranger) || !is_announced || policy.has_conditions());
    }
    let mut found = Vec::new();
    loop {
        let page = policy.lookup(&lookup).unwrap();
        found.extend(page.names);
        lookup.page_token = page.next_page_token;
        if lookup.page_token.is_empty() {
            return assert_eq!(found, expected, "{lookup:?}\n{}", policy.to_yaml());
        }
    }
}

pub fn assert_write_agrees(before: &Policy, written: &Written) {
    let after = written.policy();
    let decide = |triple: &Triple| [before, after].map(|policy| policy.check(check(triple)).unwrap());
    let is_new_conflict = |triple: &Triple| decide(triple).map(|decision| decision.conflict) == [false, true];
    assert_conflicts(
        after,
        &written.conflicts(Effort::UNBOUNDED),
        all_triples(&[after]).into_iter().filter(is_new_conflict),
    );

    let diff = written.diff(Effort::UNBOUNDED);
    assert!(diff.is_complete && diff.records.len() == written.change_count());
    let is_declared = |(subject, action, resource): &Triple| {
        subject.iter().chain([action]).chain(resource).all(|name| !name.is_wildcard())
    };
    let listed = diff.access.iter().flat_map(|it| {
        covered(&it.subjects, &it.action, &it.resources).into_iter().map(|triple| (triple, it.gained))
    });
    let expected = all_triples(&[before, after]).into_iter().filter_map(|triple| {
        let [was, is] = decide(&triple).map(|decision| decision.allowed);
        (was != is).then_some((triple, is))
    });
    let (listed, expected) = (sorted(listed.filter(|(triple, _)| is_declared(triple))), sorted(expected));
    let missed: Vec<_> =
        expected.iter().filter(|change| listed.binary_search(change).is_err()).take(5).collect();
    assert!(
        listed == expected,
        "missed {missed:?}\n{}\n{:#?}",
        before.to_yaml(),
        diff.records.iter().map(ToString::to_string).collect::<Vec<_>>()
    );
}

#[test]
#[ignore = "needs ../shared/conformance"]
fn conformance_policies_agree_with_plain_checks() {
    let mut previous = Policy::default();
    for path in conformance::policy_files() {
        let policy = PolicyFile::parse(std::fs::read(&path).unwrap()).unwrap().policy().unwrap();
        assert_reads_agree(&policy, None);
        for strategy in STRATEGIES {
            let change = SettingsUpdate::default().strategy(strategy).into();
            match policy.write([change], &WriteOptions::default()) {
                Ok(written) => assert_write_agrees(&policy, &written),
                Err(error) => {
                    crate::assert_says(&error, "under the strategy phpgacl only groups have members")
                }
            }
        }
        assert_write_agrees(&previous, &previous.towards(&policy).unwrap());
        previous = policy;
    }
}
