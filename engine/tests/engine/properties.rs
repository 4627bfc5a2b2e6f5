//! Random sequences of writes, with every answer held against the naive evaluator.

use gacl_engine::{
    Change, Check, Delete, Entity, EntityQuery, Key, Kind, Mutation, Policy, Record, Rule, SettingsUpdate,
    Strategy, Timestamp, WriteOptions, Written,
};

use crate::agreement;
use crate::support::naive::{Answer, Naive};
use crate::support::random_edits::{ACTIONS, AGENTS, Edits, GROUPS, OBJECTS, ROLES, STRATEGIES};

/// Calls `inspect` with the policy before each write that the engine accepts, and that write.
fn for_each_write(
    seeds: impl Iterator<Item = u64> + Clone,
    steps: usize,
    mut inspect: impl FnMut(&mut Edits, &Policy, &Written),
) {
    let mut accepted = 0;
    for seed in seeds.clone() {
        eprintln!("seed {seed}");
        let mut edits = Edits::new(seed);
        let mut policy = Policy::default();
        let mut mutations = edits.start();
        mutations.push(SettingsUpdate::default().strategy(STRATEGIES[(seed % 6) as usize % 5 % 4]).into());
        for _ in 0..steps {
            if let Ok(written) = policy.write(mutations, &WriteOptions::default()) {
                inspect(&mut edits, &policy, &written);
                policy = written.policy().clone();
                accepted += 1;
            }
            mutations = (0..edits.pick(&[1, 1, 1, 2, 4])).map(|_| edits.mutation()).collect();
        }
    }
    assert!(accepted > seeds.count() * steps / 3, "only {accepted} writes were accepted");
}

fn random_check(edits: &mut Edits, policy: &Policy) -> Check<'static> {
    let mut name = || match edits.random.u8(..10) {
        0 => None,
        1 => Some(edits.pick(&["a:stranger", "stranger"])),
        2..5 => Some(edits.pick(&GROUPS)),
        _ => Some(edits.pick(&OBJECTS)),
    };
    let (subject, resource) = (name(), name());
    let subject = if edits.has_agents && edits.random.bool() {
        Some(edits.pick(&[AGENTS[0], AGENTS[1], AGENTS[2], "key:stranger"]))
    } else {
        subject
    };
    let other = if policy.settings().strategy == Strategy::Zend { "*" } else { "a:other" };
    let role = edits.pick(&ROLES);
    Check::new(subject, edits.pick(&[ACTIONS[0], ACTIONS[1], ACTIONS[2], role, other])).on(resource)
}

fn answer(policy: &Policy, check: Check<'_>) -> Option<Answer> {
    let decision = policy.check(check).ok()?;
    Some(Answer {
        allowed: decision.allowed,
        rule: decision.rule.map(|rule| rule.to_string()),
        conflict: decision.conflict,
    })
}

#[test]
fn the_writer_and_a_replica_agree_with_the_naive_evaluator() {
    let (mut naive, mut replica) = (Naive::default(), Policy::default());
    let (mut allowed, mut conflicts, mut changed_by_passing) = (0, 0, 0);
    for_each_write((0..72).chain(1000..1036), 50, |edits, before, written| {
        if before.revision() == 0 {
            (naive, replica) = Default::default();
        }
        let mut changes: Vec<Change> = written.changes().collect();
        edits.random.shuffle(&mut changes);
        let mut draft = replica.draft();
        for change in changes {
            naive.apply(change.clone());
            draft.apply(change).unwrap();
        }
        replica = draft.finish(written.policy().revision()).unwrap();
        assert!(replica.records().eq(written.policy().records()));
        let mut afresh = Policy::default().draft();
        afresh.apply_all(&replica.records().map(Change::Put).collect::<Vec<_>>()).unwrap();
        assert_eq!([replica.digest(), afresh.digest()], [written.policy().digest(); 2]);
        assert_eq!(before.digest() == replica.digest(), written.change_count() == 0);
        for (kind, group) in [(Kind::Subject, edits.pick(&GROUPS)), (Kind::Resource, edits.pick(&GROUPS))] {
            let members =
                replica.list_entities(&EntityQuery::new(kind).members_of(group)).unwrap_or_default();
            let is_member = |record: &Record| matches!(record, Record::Entity(it) if it.kind == kind && it.groups.contains(&group.into()) && it.expiries.get(group).is_none_or(|expires| Timestamp::now() < *expires));
            assert!(members.items.into_iter().map(Record::Entity).eq(replica.records().filter(is_member)));
        }

        let checks: Vec<Check<'_>> = (0..40).map(|_| random_check(edits, &replica)).collect();
        for (check, in_batch) in checks.iter().zip(replica.batch_check(&checks).unwrap()) {
            let expected = naive.check(*check).unwrap();
            assert_eq!(answer(&replica, *check).unwrap(), expected, "{check:?}\n{}", replica.to_yaml());
            assert_eq!(written.policy().check(*check).unwrap(), in_batch);
            allowed += usize::from(expected.allowed);
            conflicts += usize::from(expected.conflict);
            if let Some(facts) = edits.passed_groups() {
                let (check, plain) = (check.with(&facts), Some(expected));
                let expected = naive.check(check);
                assert_eq!(answer(&replica, check), expected, "{check:?}\n{}", replica.to_yaml());
                changed_by_passing += usize::from(expected.is_some() && expected != plain);
            }
        }
    });
    assert!(allowed > 5000 && conflicts > 100, "{allowed} allows and {conflicts} conflicts");
    assert!(changed_by_passing > 1000, "passed groups changed {changed_by_passing} answers");
}

/// The rules of one resource place grow from one to hundreds and go again, with actions that share buckets.
#[test]
fn long_overflow_lists_agree_with_the_naive_evaluator() {
    let actions: Vec<String> = (0..70).map(|number| format!("a:n{number}")).collect();
    for (seed, strategy) in (0..).zip(STRATEGIES) {
        let (mut edits, mut follower) = (Edits::new(seed), Follower::default());
        let mut mutations = edits.start();
        mutations.push(SettingsUpdate::default().strategy(strategy).into());
        mutations.extend(actions.iter().map(|action| Entity::action(action).into()));
        follower.write(mutations);
        let mut ids: Vec<String> = (0..400).map(|number| format!("crowd{number}")).collect();
        let put = |id: &String| {
            let mut rule = edits.rule().on([GROUPS[0]]);
            let action = [0, 0, 0, 0, 32, 64, edits.random.usize(..70)];
            (rule.id, rule.actions) = (id.into(), vec![(&actions[edits.pick(&action)]).into()]);
            rule.into()
        };
        let mut steps: Vec<Mutation> = ids.iter().map(put).collect();
        // The first ones go while the shelf is still small.
        steps.splice(30..30, ids.drain(..15).map(|id| Delete::new(Key::Rule(id.into())).into()));
        edits.random.shuffle(&mut ids);
        steps.extend(ids.into_iter().map(|id| Delete::new(Key::Rule(id.into())).into()));
        for step in steps.chunks(20) {
            follower.write(step.to_vec());
            for subject in OBJECTS.into_iter().chain(GROUPS) {
                for action in [0, 32, edits.random.usize(..70)] {
                    follower.assert_agrees(Check::new(subject, &actions[action]).on(GROUPS[0]));
                }
            }
        }
    }
}

/// More groups than a node has room for, with ids that are far apart.
#[test]
fn names_in_many_groups_agree_with_the_naive_evaluator() {
    let group = |number: usize| format!("g{number}");
    for (seed, strategy) in (0..).zip(STRATEGIES) {
        let (mut random, mut follower) = (fastrand::Rng::with_seed(seed), Follower::default());
        let mut pick = || group(random.usize(..30) + 4096 * random.usize(..2));
        let declare = |number: usize| {
            let parent = (3..30).contains(&(number % 4096)).then(|| group(number - number % 4096 * 2 / 3));
            Entity::group(Kind::Subject, group(number)).in_groups(parent).into()
        };
        follower.write((0..30).map(declare).collect());
        // These only use up ids, and would slow the naive evaluator down.
        let padded = follower.policy.write((30..4096).map(declare), &WriteOptions::default());
        follower.policy = padded.unwrap().policy().clone();
        let mut mutations: Vec<Mutation> = (4096..4126).map(declare).collect();
        mutations
            .extend([SettingsUpdate::default().strategy(strategy).into(), Entity::action("read").into()]);
        let subjects: Vec<String> = (0..60).map(|count| format!("in{count}")).collect();
        for (count, subject) in subjects.iter().enumerate() {
            mutations.push(Entity::subject(subject).in_groups((0..count).map(|_| pick())).into());
        }
        for number in 0..12 {
            let rule = if number % 3 == 0 { Rule::deny } else { Rule::allow };
            mutations.push(rule(format!("r{number}"), ["read"], [pick()]).into());
        }
        follower.write(mutations);
        subjects.iter().for_each(|name| follower.assert_agrees(Check::new(&**name, "read")));
    }
}

/// A policy, and the naive evaluator that follows it.
#[derive(Default)]
struct Follower {
    policy: Policy,
    naive: Naive,
}

impl Follower {
    fn write(&mut self, mutations: Vec<Mutation>) {
        let written = self.policy.write(mutations, &WriteOptions::default()).unwrap();
        written.changes().for_each(|change| self.naive.apply(change));
        self.policy = written.policy().clone();
    }

    fn assert_agrees(&self, check: Check<'_>) {
        let expected = self.naive.check(check);
        assert_eq!(answer(&self.policy, check), expected, "{check:?}");
    }
}

#[test]
fn undoing_later_writes_gives_the_same_export() {
    let mut history: Vec<(String, Vec<Change>)> = Vec::new();
    for_each_write((100..120).chain(1100..1113), 40, |edits, before, written| {
        history.truncate(if before.revision() == 0 { 0 } else { usize::MAX });
        history.push((before.to_yaml(), written.undo().collect()));
        let since = &history[edits.random.usize(..history.len())..];
        let restored =
            written.policy().roll_back(since.iter().rev().flat_map(|(_, undo)| undo.clone())).unwrap();
        assert_eq!(restored.policy().to_yaml(), since[0].0);
    });
}

#[test]
fn an_export_reads_back_to_the_same_bytes_and_prunes_any_realm_to_itself() {
    for_each_write((200..212).chain(1200..1208), 30, |_, before, written| {
        let policy = written.policy();
        for (text, export) in [
            (policy.to_yaml(), Policy::to_yaml as fn(&Policy) -> String),
            (policy.to_json(), Policy::to_json),
        ] {
            assert_eq!(export(&crate::policy(&text)), text);
            let document = gacl_engine::PolicyFile::parse(&text)
                .unwrap()
                .document()
                .clone()
                .prune(true)
                .allow_wipe(true);
            assert_eq!(
                export(before.apply(document.clone(), &WriteOptions::default()).unwrap().policy()),
                text
            );
            assert_eq!(policy.apply(document, &WriteOptions::default()).unwrap().change_count(), 0);
        }
    });
}

#[test]
fn a_rename_changes_no_answer() {
    for_each_write((300..315).chain(1300..1310), 20, |edits, _, written| {
        let policy = written.policy();
        let (kind, old) =
            (edits.pick(&[Kind::Subject, Kind::Resource]), edits.pick(&[GROUPS[0], GROUPS[1], OBJECTS[3]]));
        let Ok(renamed) = crate::try_write(policy, Mutation::rename(Key::Entity(kind, old.into()), "g0new"))
        else {
            return;
        };
        for _ in 0..40 {
            let check = random_check(edits, policy);
            let mut same = check;
            let name = if kind == Kind::Subject { &mut same.subject } else { &mut same.resource };
            *name = name.map(|name| if name == old { "g0new" } else { name });
            // Groups joined by condition are visited in the order of their names.
            if !policy.has_conditions() {
                assert_eq!(answer(&renamed, same), answer(policy, check));
            }
        }
    });
}

#[test]
fn no_write_leaves_a_rule_without_the_resources_it_had() {
    for_each_write((400..440).chain(1400..1426), 40, |_, before, written| {
        for change in written.changes() {
            if let Change::Put(Record::Rule(rule)) = change
                && let Some(old) = before.rule(&rule.id).filter(|old| {
                    old.sequence == rule.sequence
                        && old.actions == rule.actions
                        && old.subjects == rule.subjects
                })
            {
                assert_eq!(old.resources.is_empty(), rule.resources.is_empty());
            }
        }
    });
}

#[test]
fn lookups_explanations_and_conflicts_agree_with_plain_checks() {
    for_each_write((500..530).chain(1500..1520), 12, |edits, _, written| {
        agreement::assert_reads_agree(written.policy(), edits.passed_groups().as_ref())
    });
}

#[test]
fn diffs_and_new_conflicts_agree_with_plain_checks() {
    for_each_write((600..660).chain(1600..1640), 30, |_, before, written| {
        agreement::assert_write_agrees(before, written)
    });
}
