//! Random writes made as random subjects, each judged by the table of delegation on the naive evaluator.

use gacl_engine::{
    Change, Check, Delete, Entity, Grant, GrantRestriction, Key, Kind, Mutation, Name, Policy, PutEntity,
    PutMode, Record, Rule, SettingsUpdate, WriteOptions,
};

use crate::support::naive::Naive;
use crate::support::random_edits::{ACTIONS, Edits, GROUPS, OBJECTS, ROLES, STRATEGIES};

const POWERS: [&str; 6] = ["grant", "create", "delete", "grant_login", "grant_a:read", "grant_editor"];

/// What one accepted write may have touched.
#[derive(Debug, Default)]
struct Licence {
    entity: Option<Key>,
    /// The resource whose grants may change, and the one subject that they may be to.
    grants_on: Option<(Name, Option<Name>)>,
    /// Only checks at or below these names may come to be allowed.
    gains: [Option<Vec<Name>>; 3],
}

/// `None` if the table does not let the actor do this.
fn licence(naive: &Naive, before: &Policy, actor: &str, mutation: &Mutation) -> Option<Licence> {
    let may = |action: &str, resource: &Name| {
        naive.check(Check::new(actor, action).on(&**resource)).unwrap().allowed
    };
    let parents = |name| before.entity(Kind::Resource, name).unwrap_or_default().groups;
    let on_resource = |name: &Name, is_permitted: bool| {
        let entity = Some(Key::Entity(Kind::Resource, name.clone()));
        is_permitted.then(|| Licence {
            entity,
            grants_on: None,
            gains: [None, None, Some(vec![name.clone()])],
        })
    };
    match mutation {
        Mutation::Grant(grant) | Mutation::Revoke(grant) => {
            let is_general = before.settings().grant_restriction == GrantRestriction::General;
            let is_named = may(&format!("grant_{}", grant.expression), &grant.resource);
            // Under `specific`, the test gives single names only.
            let actions = (!is_general).then(|| vec![Name::from(&grant.expression)]);
            (may("grant", &grant.resource) && (is_general || is_named)).then(|| Licence {
                entity: None,
                grants_on: Some((grant.resource.clone(), Some(grant.subject.clone()))),
                gains: [Some(vec![grant.subject.clone()]), actions, Some(vec![grant.resource.clone()])],
            })
        }
        Mutation::PutEntity(PutEntity { entity, .. }) if entity.kind == Kind::Resource => {
            let is_new =
                before.entity(Kind::Resource, &entity.name).is_none() && entity.attributes.is_empty();
            let licence = on_resource(
                &entity.name,
                is_new && entity.groups.iter().chain([&entity.name]).all(|it| may("create", it)),
            );
            Some(Licence { grants_on: Some((entity.name.clone(), Some(actor.into()))), ..licence? })
        }
        Mutation::Move(to) if to.kind == Kind::Resource => {
            let may_enter = |parent: &Name| parents(&to.name).contains(parent) || may("create", parent);
            on_resource(&to.name, may("grant", &to.name) && to.groups.iter().all(may_enter))
        }
        Mutation::Join(it) if it.kind == Kind::Resource => on_resource(
            &it.member,
            may("grant", &it.member) && (parents(&it.member).contains(&it.group) || may("create", &it.group)),
        ),
        Mutation::Leave(it) if it.kind == Kind::Resource => on_resource(&it.member, may("grant", &it.member)),
        Mutation::Delete(Delete { key: Key::Entity(Kind::Resource, name), .. }) => {
            Some(Licence { grants_on: Some((name.clone(), None)), ..on_resource(name, may("delete", name))? })
        }
        Mutation::Join(it) | Mutation::Leave(it) => {
            let managers = before.entity(Kind::Subject, &it.group)?.managers;
            let is_subject = !before.entity(Kind::Subject, &it.member)?.is_group;
            (is_subject && naive.is_within(Kind::Subject, actor, &managers)).then(|| Licence {
                entity: Some(Key::Entity(Kind::Subject, it.member.clone())),
                grants_on: None,
                gains: [Some(vec![it.member.clone()]), None, None],
            })
        }
        _ => None,
    }
}

fn attempt(edits: &mut Edits, actor: &str, is_specific: bool) -> Mutation {
    let pool = [GROUPS, [OBJECTS[0], OBJECTS[1], OBJECTS[2], OBJECTS[3], OBJECTS[4], "a:new"]].concat();
    let mut mutation = match edits.random.u8(..8) {
        0 | 1 => edits.pick(&[Mutation::Grant, Mutation::Grant, Mutation::Revoke])(edits.grant()),
        2 => PutEntity::new(
            Entity::resource(edits.pick(&pool)).in_groups([edits.pick(&pool)]),
            PutMode::Upsert,
        )
        .owner(actor)
        .into(),
        3 => Delete::new(Key::Entity(Kind::Resource, edits.pick(&pool).into())).into(),
        4 => Mutation::join(Kind::Subject, edits.pick(&pool), edits.pick(&GROUPS)),
        _ => edits.mutation(),
    };
    if let (Mutation::Grant(Grant { expression, .. }) | Mutation::Revoke(Grant { expression, .. }), true) =
        (&mut mutation, is_specific)
    {
        *expression = edits.pick(&["login", "a:read", "a:edit", "editor", "b:admin"]).to_owned();
    }
    mutation
}

fn assert_stays_within(
    licence: &Licence,
    before: &Policy,
    after: &Policy,
    changes: &[Change],
    twins: [&Naive; 2],
) {
    for key in changes.iter().map(Change::key).filter(|key| Some(key) != licence.entity.as_ref()) {
        for record in [before, after].into_iter().filter_map(|policy| policy.get(&key)) {
            let (Record::Rule(rule), Some((resource, subject))) = (&record, &licence.grants_on) else {
                panic!("{key} changed")
            };
            let is_to_the_pair = rule.resources == [resource.clone()]
                && subject.iter().all(|it| rule.subjects == [it.clone()]);
            assert!(rule.id.starts_with("grant-") && is_to_the_pair, "{rule}");
        }
    }
    let names = [&GROUPS[..], &OBJECTS].concat();
    for action in ACTIONS.into_iter().chain(ROLES).chain(POWERS) {
        for (subject, resource) in
            names.iter().flat_map(|subject| names.iter().map(move |resource| (*subject, *resource)))
        {
            let allows = |policy: &Policy| policy.check((subject, action, resource)).unwrap().allowed;
            let asked = [(Kind::Subject, subject), (Kind::Action, action), (Kind::Resource, resource)];
            let is_licensed = || {
                asked.iter().zip(&licence.gains).all(|((kind, name), tops)| {
                    tops.as_ref()
                        .is_none_or(|tops| twins.iter().any(|twin| twin.is_within(*kind, name, tops)))
                })
            };
            assert!(
                allows(before) || !allows(after) || is_licensed(),
                "{asked:?} beyond {licence:?}\n{}",
                before.to_yaml()
            );
        }
    }
}

#[test]
fn no_sequence_of_delegated_writes_gives_more_than_the_table_allows() {
    let mut accepted = std::collections::HashMap::new();
    for seed in 0..48 {
        let mut edits = Edits { has_conditions: false, has_level_2: true, ..Edits::new(seed) };
        // Under `phpgacl`, a group's size ranks rules far from it.
        let (strategy, is_specific) = (STRATEGIES[seed as usize % 3], seed % 2 == 1);
        let restriction = if is_specific { GrantRestriction::Specific } else { GrantRestriction::General };
        let mut mutations = edits.start();
        mutations.push(SettingsUpdate::default().strategy(strategy).grant_restriction(restriction).into());
        mutations.extend(POWERS.map(|power| Entity::action(power).into()));
        for (group, power) in GROUPS.into_iter().zip(POWERS) {
            mutations.push(
                Rule::allow("", [power, "grant"], [edits.pick(&GROUPS)])
                    .on([edits.pick(&GROUPS), "a:*"])
                    .into(),
            );
            mutations.push(
                Entity::subject_group(group).managers([edits.pick(&GROUPS), edits.pick(&OBJECTS)]).into(),
            );
        }
        let mut policy = Policy::default();
        mutations.into_iter().for_each(|it| policy = crate::try_write(&policy, it).unwrap_or(policy.clone()));
        let mut naive = Naive::default();
        policy.records().for_each(|record| naive.apply(Change::Put(record)));
        for _ in 0..150 {
            let actor = edits.pick(&OBJECTS);
            let mutation = attempt(&mut edits, actor, is_specific);
            let Ok(written) = policy.write([mutation.clone()], &WriteOptions::default().acting_as(actor))
            else {
                continue;
            };
            let licence = licence(&naive, &policy, actor, &mutation);
            let licence =
                licence.unwrap_or_else(|| panic!("{actor} made {mutation:?}\n{}", policy.to_yaml()));
            let (changes, old): (Vec<Change>, _) = (written.changes().collect(), naive.clone());
            changes.iter().for_each(|change| naive.apply(change.clone()));
            assert_stays_within(&licence, &policy, written.policy(), &changes, [&old, &naive]);
            *accepted.entry(std::mem::discriminant(&mutation)).or_insert(0) +=
                usize::from(!changes.is_empty());
            policy = written.policy().clone();
        }
    }
    assert!(accepted.len() == 7 && accepted.values().all(|count| *count >= 3), "{accepted:?}");
}
