//! Random sequences of delegated writes on small worlds, judged only by the decisions before and after. Nothing here
//! knows what a write needs.

use std::collections::BTreeSet;

use fastrand::Rng;
use gacl_engine::{
    Agent, Cascade, Check, Delete, Effect, Entity, Grant, GrantRestriction, Key, Kind, Mutation, Name,
    Policy, PutEntity, PutMode, Record, Rule, SettingsUpdate, Strategy, Timestamp, WriteOptions,
};

use crate::{policy, try_write, write};

/// `user:boss` owns `folder:boss`, and never acts until the end.
const START: &str = "
actions: [read, write, delete, grant, create, create_in, manage, grant_read, grant_write, grant_viewer]
roles: {viewer: [read], sharer: [viewer, grant, grant_read], editor: [viewer, write, create, create_in], owner: [editor, delete, grant]}
subject_sections: {key: {agents: true}}
subject_groups: {Admins: [], Team: [], Banned: []}
subjects: {user:a: [], user:b: [], user:boss: []}
resources: {root: [], folder:boss: [root], folder:in: [folder:boss], folder:side: [root], folder:far: [], doc:1: [folder:in], doc:2: [folder:boss], doc:3: [folder:side]}
rules:
  - {id: new, allow: create, subjects: 'user:*', resources: 'new:*'}
  - {id: boss, allow: owner, subjects: user:boss, resources: folder:boss}
  - {id: banned, deny: '*', subjects: Banned, resources: '*'}
";
const USERS: [&str; 2] = ["user:a", "user:b"];
const GROUPS: [&str; 3] = ["Admins", "Team", "Banned"];
const GRANTEES: [&str; 7] = ["user:a", "user:a", "user:b", "user:b", "Admins", "Team", "user:boss"];
const INSIDE: [&str; 3] = ["folder:in", "doc:1", "doc:2"];
const RESOURCES: [&str; 6] = ["folder:in", "doc:1", "doc:2", "folder:side", "folder:far", "doc:3"];
const ACTIONS: [&str; 6] = ["read", "write", "delete", "grant", "create", "create_in"];
const GIVEN: [&str; 7] = ["read", "write", "sharer", "editor", "owner", "owner", "*"];

fn time(year: i64) -> Timestamp {
    Timestamp::from_second((year - 1970) * 365 * 86_400).unwrap()
}

/// Before anything ends, and as each of the two ends in use comes.
fn moments() -> [Timestamp; 3] {
    [time(2100), time(2200), time(2300)]
}

struct World {
    random: Rng,
    created: Vec<String>,
}

impl World {
    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.random.usize(..options.len())].clone()
    }

    fn end(&mut self) -> Option<Timestamp> {
        self.pick(&[None, None, Some(moments()[1]), Some(moments()[1]), Some(moments()[2])])
    }

    fn resource(&mut self) -> String {
        if !self.created.is_empty() && self.random.u8(..3) == 0 {
            self.pick(&self.created.clone())
        } else {
            self.pick(&RESOURCES).to_owned()
        }
    }

    fn join(&mut self, member: &str, group: &str) -> Mutation {
        self.end().map_or(Mutation::join(Kind::Subject, member, group), |end| {
            Mutation::join_until(member, group, end)
        })
    }

    fn grant(&mut self) -> Grant {
        let mut grant = Grant::new(self.pick(&GRANTEES), self.pick(&GIVEN), self.resource())
            .deny(self.random.u8(..5) == 0);
        grant.expires = self.end();
        grant
    }

    fn start(&mut self, strategy: Strategy, restriction: GrantRestriction) -> Policy {
        let mut mutations: Vec<Mutation> =
            vec![SettingsUpdate::default().strategy(strategy).grant_restriction(restriction).into()];
        for group in GROUPS {
            mutations.push(
                Entity::subject_group(group)
                    .managers([self.pick(&["Admins", "Admins", "Team", "user:a"])])
                    .into(),
            );
        }
        for _ in 0..3 {
            let (member, group) = (
                self.pick(&USERS),
                self.pick(&["Admins", "Admins", "Admins", "Team", "Team", "Team", "Banned"]),
            );
            mutations.push(self.join(member, group));
        }
        for (key, user) in [("key:a", USERS[0]), ("key:b", USERS[1])] {
            let agent = Agent::new(user)
                .with_actions([self.pick(&["viewer", "owner", "*"])])
                .with_resources([self.pick(&["*", "folder:boss", "doc:*"])]);
            mutations
                .push(Entity::subject(key).agent(self.end().into_iter().fold(agent, Agent::until)).into());
        }
        for _ in 0..7 {
            let resource = if self.random.u8(..8) == 0 { "folder:*" } else { self.pick(&RESOURCES) };
            // Under `held`, nobody else may own the boss's folder.
            let resource = if restriction == GrantRestriction::Held && resource == "folder:*" {
                "folder:far"
            } else {
                resource
            };
            let mut rule =
                Rule::allow("", [self.pick(&GIVEN[2..])], [self.pick(&GRANTEES[..6])]).on([resource]);
            rule.expires = self.end();
            mutations.push(rule.into());
        }
        mutations.push(
            Rule::deny("hold", ["write"], ["user:*"]).on([self.pick(&["folder:side", "folder:far"])]).into(),
        );
        mutations.push(Mutation::Grant(
            Grant::new(self.pick(&GRANTEES[..6]), "read", self.pick(&RESOURCES)).deny(true),
        ));
        policy(START).write(mutations, &WriteOptions::default()).unwrap().policy().clone()
    }

    fn attempt(&mut self, actor: &str) -> Mutation {
        match self.random.u8(..16) {
            0..4 => Mutation::Grant(self.grant()),
            4 | 5 => {
                let mut revoke = self.grant().below(self.random.u8(..4) == 0).deny(self.random.bool());
                revoke.expires = None;
                Mutation::Revoke(revoke)
            }
            6 => {
                let name = format!("new:{}", self.random.u32(..));
                let parents: Vec<String> =
                    (0..self.pick(&[0, 0, 1, 1, 2])).map(|_| self.resource()).collect();
                PutEntity::new(Entity::resource(name).in_groups(parents), PutMode::Create).owner(actor).into()
            }
            7 | 8 => Mutation::join(Kind::Resource, self.resource(), self.resource()),
            9 => Mutation::leave(Kind::Resource, self.resource(), self.resource()),
            10 | 11 => Mutation::move_to(Kind::Resource, self.resource(), [self.resource()]),
            12 | 13 => {
                let (member, group) = (self.pick(&USERS), self.pick(&GROUPS));
                self.join(member, group)
            }
            14 => Mutation::leave(Kind::Subject, self.pick(&USERS), self.pick(&GROUPS)),
            _ if self.random.u8(..4) == 0 => Delete::new(Key::Entity(Kind::Resource, self.resource().into()))
                .cascade(Cascade::Subtree)
                .into(),
            _ => Mutation::Grant(self.grant()),
        }
    }
}

fn write_as(policy: &Policy, actor: &str, mutation: &Mutation) -> Option<Policy> {
    let written = policy.write([mutation.clone()], &WriteOptions::default().acting_as(actor)).ok()?;
    Some(written.policy().clone())
}

fn allows_at(policy: &Policy, subject: &str, action: &str, resource: &str, moment: Timestamp) -> bool {
    policy.check_at((subject, action, resource), moment).unwrap().allowed
}

fn principal_of(actor: &str) -> String {
    actor.replace("key:", "user:")
}

/// The policy as it will be at a moment: without all that has ended by then.
fn aged(policy: &Policy, moment: Timestamp) -> Policy {
    let has_ended = |end: Option<Timestamp>| end.is_some_and(|end| end <= moment);
    let mut mutations: Vec<Mutation> = Vec::new();
    for record in policy.records() {
        match &record {
            Record::Rule(rule) if has_ended(rule.expires) => mutations.push(Delete::new(record.key()).into()),
            Record::Entity(entity) if has_ended(entity.agent.as_ref().and_then(Agent::expires)) => {
                mutations.push(Delete::new(record.key()).cascade(Cascade::References).into())
            }
            Record::Entity(entity) => {
                let ended = entity.expiries.iter().filter(|(_, end)| has_ended(Some(**end)));
                mutations.extend(ended.map(|(group, _)| Mutation::leave(Kind::Subject, &entity.name, group)));
            }
            _ => {}
        }
    }
    policy.write(mutations, &WriteOptions::default()).unwrap().policy().clone()
}

/// Whatever an actor holds at a later moment through its own writes, it could have got by making them only then.
fn assert_lengthens_nothing(start: &Policy, end: &Policy, actor: &str, made: &[Mutation]) {
    let subject = principal_of(actor);
    for moment in &moments()[1..] {
        let mut later = aged(start, *moment);
        for mutation in made {
            // What is new was nobody's access, so its creator may keep it.
            let next = match mutation {
                Mutation::PutEntity(put) => try_write(&later, put.clone().owner(&subject)).ok(),
                _ => write_as(&later, actor, mutation),
            };
            later = aged(&next.unwrap_or(later), *moment);
        }
        for resource in RESOURCES.into_iter().filter(|name| end.entity(Kind::Resource, name).is_some()) {
            for action in ACTIONS {
                let allows = |policy| allows_at(policy, &subject, action, resource, *moment);
                assert!(
                    !allows(end) || allows(start) || allows(&later),
                    "lengthened: {actor} may {action} {resource} at {moment} after {made:#?}\n{}",
                    start.to_yaml()
                );
            }
        }
    }
}

/// A deny that a move stops from reaching something is one that the actor could have revoked.
fn assert_lifts_no_deny(before: &Policy, after: &Policy, actor: &str, mutation: &Mutation) {
    let denies = |policy: &Policy, check: Check<'_>| -> BTreeSet<Name> {
        let rules = policy.explain(check).unwrap().candidates.into_iter().map(|it| it.rule);
        rules.filter(|rule| rule.effect == Effect::Deny).map(|rule| rule.id).collect()
    };
    for resource in RESOURCES.into_iter().filter(|name| after.entity(Kind::Resource, name).is_some()) {
        for check in USERS
            .into_iter()
            .flat_map(|user| ["read", "write"].map(|action| Check::new(user, action).on(resource)))
        {
            for id in denies(before, check).difference(&denies(after, check)) {
                let deny = before.rule(id).unwrap();
                let revoke = Mutation::Revoke(
                    Grant::new(&deny.subjects[0], deny.actions.join(","), &deny.resources[0]).deny(true),
                );
                let is_revocable =
                    write_as(before, actor, &revoke).is_some_and(|policy| policy.rule(id).is_none());
                assert!(is_revocable, "lifted: {actor} lifts {id} by {mutation:?}\n{}", before.to_yaml());
            }
        }
    }
}

fn assert_move_gives_only_what_may_be_granted(before: &Policy, after: &Policy, actor: &str, resource: &str) {
    let subject = principal_of(actor);
    let without_denies = |policy: &Policy| {
        let is_deny = |record: &Record| matches!(record, Record::Rule(rule) if rule.effect == Effect::Deny);
        policy
            .records()
            .filter(is_deny)
            .fold(policy.clone(), |policy, deny| write(&policy, Delete::new(deny.key())))
    };
    let sides = [without_denies(before), without_denies(after)];
    for moment in moments() {
        for action in ACTIONS {
            let [had, has] =
                sides.each_ref().map(|policy| allows_at(policy, &subject, action, resource, moment));
            let may_grant = allows_at(before, &subject, &format!("grant_{action}"), resource, moment);
            assert!(
                had || !has || may_grant,
                "past specific: {actor} gains {action} on {resource}\n{}\n{}",
                before.to_yaml(),
                after.to_yaml()
            );
        }
    }
}

fn assert_gives_only_what_is_held(before: &Policy, after: &Policy, actor: &str, resource: &Name) {
    let owns = |name: &&str| {
        before.is_member(Kind::Resource, resource, name) == Ok(true)
            && ["grant", "delete"].iter().all(|action| allows_at(before, actor, action, name, moments()[2]))
    };
    let names: Vec<Name> = before
        .records()
        .filter_map(
            |record| if let Key::Entity(Kind::Resource, name) = record.key() { Some(name) } else { None },
        )
        .collect();
    let mut counted = before.clone();
    if names.iter().any(|name| owns(&name.as_str())) {
        for record in before.records() {
            if matches!(&record, Record::Rule(rule) if rule.effect == Effect::Deny && rule.id.starts_with("grant-"))
            {
                counted = write(&counted, Delete::new(record.key()));
            }
        }
    }
    for moment in moments() {
        for (subject, action) in
            GRANTEES.into_iter().flat_map(|subject| ACTIONS.map(|action| (subject, action)))
        {
            let is_gained = allows_at(after, subject, action, resource, moment)
                && !allows_at(before, subject, action, resource, moment);
            assert!(
                !is_gained || allows_at(&counted, actor, action, resource, moment),
                "not held: {actor} gives {action} on {resource} at {moment}\n{}",
                before.to_yaml()
            );
        }
    }
}

/// The boss takes back every grant in its folder, and takes what was there from the start out of all other places.
fn assert_owner_can_undo(policy: &Policy) {
    // Even while it is denied everything there, it can take that deny back.
    for name in
        INSIDE.into_iter().filter(|name| policy.is_member(Kind::Resource, name, "folder:boss") == Ok(true))
    {
        let revoke = Mutation::Revoke(Grant::new("user:boss", "*", name).deny(true));
        assert!(
            write_as(policy, "user:boss", &revoke).is_some(),
            "not undone: {revoke:?}\n{}",
            policy.to_yaml()
        );
    }
    let mut policy = policy.clone();
    let mut undo = |mutation: Mutation| {
        let written = policy.write([mutation.clone()], &WriteOptions::default().acting_as("user:boss"));
        policy = written
            .unwrap_or_else(|error| panic!("not undone: {mutation:?}: {error}\n{}", policy.to_yaml()))
            .policy()
            .clone();
        policy.clone()
    };
    let mut now = Policy::default();
    for subject in GRANTEES {
        for deny in [true, false] {
            now = undo(Mutation::Revoke(Grant::new(subject, "", "folder:boss").below(true).deny(deny)));
        }
    }
    let is_inside =
        |name: &str| name == "folder:boss" || now.is_member(Kind::Resource, name, "folder:boss") == Ok(true);
    for name in INSIDE.into_iter().filter(|name| is_inside(name)) {
        undo(Mutation::move_to(Kind::Resource, name, ["folder:boss"]));
    }
}

fn assert_step(before: &Policy, after: &Policy, actor: &str, mutation: &Mutation) {
    let restriction = before.settings().grant_restriction;
    let moved = match mutation {
        Mutation::Move(to) => Some(&to.name),
        Mutation::Join(it) | Mutation::Leave(it) if it.kind == Kind::Resource => Some(&it.member),
        _ => None,
    };
    if moved.is_some() || matches!(mutation, Mutation::Delete(_)) {
        assert_lifts_no_deny(before, after, actor, mutation);
    }
    match (mutation, moved, restriction) {
        (_, Some(resource), GrantRestriction::Specific) => {
            assert_move_gives_only_what_may_be_granted(before, after, actor, resource)
        }
        (Mutation::Grant(grant), _, GrantRestriction::Held) if !grant.deny => {
            assert_gives_only_what_is_held(before, after, actor, &grant.resource)
        }
        _ => {}
    }
    // Whoever may not even read, or may do nothing but that, changes nothing of anyone else's.
    let is_powerless = before.is_member(Kind::Subject, &principal_of(actor), "Banned") == Ok(true)
        && before.settings().strategy == Strategy::DenyOverrides
        || before
            .entity(Kind::Subject, actor)
            .and_then(|it| it.agent)
            .is_some_and(|agent| agent.actions() == Some(&["viewer".into()]));
    let is_own_revoke = matches!(mutation, Mutation::Revoke(revoke) if revoke.subject == actor);
    assert!(!is_powerless || is_own_revoke, "powerless: {actor} made {mutation:?}\n{}", before.to_yaml());
    for key in ["key:a", "key:b"] {
        for (resource, moment) in
            RESOURCES.into_iter().flat_map(|name| moments().map(|moment| (name, moment)))
        {
            for action in ACTIONS {
                assert!(
                    !allows_at(after, key, action, resource, moment)
                        || allows_at(after, &principal_of(key), action, resource, moment),
                    "exceeds: {key}"
                );
            }
        }
    }
}

#[test]
fn no_sequence_of_delegated_writes_breaks_a_promise() {
    let mut accepted = std::collections::HashMap::new();
    for seed in 0..std::env::var("ESCALATION_SEEDS").map_or(1000, |text| text.parse().unwrap()) {
        eprintln!("seed {seed}");
        let mut world = World { random: Rng::with_seed(seed), created: Vec::new() };
        let (strategy, restriction) = [
            (Strategy::DenyOverrides, GrantRestriction::General),
            (Strategy::DenyOverrides, GrantRestriction::Specific),
            (Strategy::DenyOverrides, GrantRestriction::Held),
            (Strategy::Nearest, GrantRestriction::General),
            (Strategy::DenyOverrides, GrantRestriction::Held),
        ][seed as usize % 5];
        let mut policy = world.start(strategy, restriction);
        for _ in 0..4 {
            let actor = world.pick(&["user:a", "user:a", "user:b", "user:b", "key:a", "key:b"]);
            let start = policy.clone();
            let mut made = Vec::new();
            for _ in 0..30 {
                let mutation = world.attempt(actor);
                let Some(after) =
                    write_as(&policy, actor, &mutation).filter(|it| it.revision() > policy.revision())
                else {
                    continue;
                };
                assert_step(&policy, &after, actor, &mutation);
                if let Mutation::PutEntity(put) = &mutation {
                    world.created.push(put.entity.name.to_string());
                }
                *accepted.entry((restriction.to_string(), std::mem::discriminant(&mutation))).or_insert(0) +=
                    1;
                made.push(mutation);
                policy = after;
            }
            assert_lengthens_nothing(&start, &policy, actor, &made);
        }
        if restriction == GrantRestriction::Held {
            assert_owner_can_undo(&policy);
        }
    }
    assert!(accepted.len() == 3 * 7 && accepted.values().all(|count| *count >= 3), "{accepted:?}");
}
