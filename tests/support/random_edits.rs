//! Random mutations over a small pool of names, so that they collide, nest and often fail.

use fastrand::Rng;
use gacl_engine::{
    Agent, Cascade, Delete, EditRule, Effect, Entity, Facts, Grant, Key, Kind, Mutation, Name, Rule, Section,
    SettingsUpdate, Strategy, Timestamp,
};

use super::naive::CONDITIONS;

pub const STRATEGIES: [Strategy; 4] =
    [Strategy::Nearest, Strategy::DenyOverrides, Strategy::Zend, Strategy::Phpgacl];
pub const GROUPS: [&str; 6] = ["g0", "g1", "a:g2", "b:g3", "g4", "a:a group with a long name"];
pub const OBJECTS: [&str; 5] = ["a:o0", "a:o1", "b:o2", "o3", "b:an-object-with-a-long-name"];
pub const ACTIONS: [&str; 3] = ["a:read", "a:edit", "login"];
pub const ROLES: [&str; 3] = ["a:viewer", "editor", "b:admin"];
pub const AGENTS: [&str; 3] = ["key:0", "key:1", "key:2"];
const WILDCARDS: [&str; 3] = ["*", "a:*", "b:*"];

pub struct Edits {
    pub random: Rng,
    pub has_conditions: bool,
    /// Whether it uses roles, objects as parents, managers, expiring memberships and passed groups.
    pub has_level_2: bool,
    /// From seed 1,000 on.
    pub has_agents: bool,
}

impl Edits {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            has_conditions: seed % 3 == 2,
            has_level_2: seed % 7 < 4,
            has_agents: seed >= 1000,
        }
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.random.usize(..options.len())]
    }

    fn one_in(&mut self, odds: u8) -> bool {
        self.random.u8(..odds) == 0
    }

    fn names(&mut self, counts: &[usize], pools: &[&[&str]]) -> Vec<Name> {
        let pick = |this: &mut Self| {
            let pool = this.pick(pools);
            this.pick(pool).into()
        };
        (0..self.pick(counts)).map(|_| pick(self)).collect()
    }

    fn name(&mut self, pools: &[&[&str]]) -> Name {
        self.names(&[1], pools).remove(0)
    }

    fn side(&mut self) -> Kind {
        self.pick(&[Kind::Subject, Kind::Resource])
    }

    fn actions(&self) -> &'static [&'static [&'static str]] {
        if self.has_level_2 { &[&ACTIONS, &ROLES] } else { &[&ACTIONS] }
    }

    fn parents(&self) -> &'static [&'static [&'static str]] {
        if self.has_level_2 { &[&GROUPS, &GROUPS, &GROUPS, &OBJECTS] } else { &[&GROUPS] }
    }

    /// Long past, or far off.
    fn time(&mut self) -> Timestamp {
        Timestamp::from_second(self.pick(&[1, 99_000_000_000])).unwrap()
    }

    pub fn passed_groups(&mut self) -> Option<Facts> {
        let pools: &[&[&str]] = &[&GROUPS, &GROUPS, &OBJECTS, &["stranger"]];
        let facts = Facts::default().subject_groups(self.names(&[0, 1, 3], pools));
        Some(facts.resource_groups(self.names(&[0, 0, 1, 2], pools))).filter(|_| self.has_level_2)
    }

    pub fn grant(&mut self) -> Grant {
        let expression = match self.has_level_2 && self.random.bool() {
            true => self.pick(&[ROLES[0], ROLES[1], ROLES[2], "a:read", "b:admin - a:edit"]),
            false => self.pick(&["*", "a:* - a:edit", "login"]),
        };
        let [subject, resource] = [(); 2].map(|()| self.name(&[&GROUPS, &OBJECTS]));
        let mut grant = Grant::new(subject, expression, resource).deny(self.has_level_2 && self.one_in(4));
        grant.expires = (self.has_level_2 && self.one_in(5)).then(|| self.time());
        grant
    }

    /// Declares the whole pool, and some rules.
    pub fn start(&mut self) -> Vec<Mutation> {
        let mut mutations: Vec<Mutation> = ACTIONS.map(|name| Entity::action(name).into()).into();
        for index in (0..ROLES.len()).filter(|_| self.has_level_2).collect::<Vec<_>>() {
            let includes =
                self.names(&[1, 2, 3], &[&ACTIONS, if index == 0 { &ACTIONS } else { &ROLES[..index] }]);
            mutations.push(Entity::role(ROLES[index], includes).into());
        }
        for kind in [Kind::Subject, Kind::Resource] {
            for (index, name) in GROUPS.into_iter().enumerate() {
                let parents = self.names(if index == 0 { &[0] } else { &[0, 1, 1, 2] }, &[&GROUPS[..index]]);
                mutations.push(Entity::group(kind, name).in_groups(parents).into());
            }
            for name in OBJECTS {
                mutations
                    .push(Entity::new(kind, name).in_groups(self.names(&[0, 1, 2, 3], &[&GROUPS])).into());
            }
        }
        if self.has_agents {
            mutations.push(Section::new(Kind::Subject, "key").agents(true).into());
            mutations.extend(AGENTS.map(|name| self.agent(name).into()));
        }
        mutations.extend((0..14).map(|_| self.rule().into()));
        mutations
    }

    fn agent(&mut self, name: &str) -> Entity {
        // A name keeps its principal, so that putting it again mostly succeeds.
        let mut agent = Agent::new(OBJECTS[AGENTS.iter().position(|it| *it == name).unwrap_or(0) / 2]);
        if self.one_in(3) {
            agent = agent.with_actions(
                self.names(&[1, 2, 3], &[&ACTIONS, self.actions()[self.actions().len() - 1], &WILDCARDS]),
            );
        }
        if self.random.bool() {
            agent = agent.with_resources(self.names(&[1, 2, 3], &[&GROUPS, &GROUPS, &OBJECTS, &WILDCARDS]));
        }
        if self.one_in(8) {
            agent = agent.until(self.time());
        }
        let mut entity = Entity::subject(name).agent(agent);
        if self.has_conditions {
            entity.attributes.insert("n".into(), self.random.u8(..2).into());
        }
        entity
    }

    fn mutation_of_agents(&mut self) -> Mutation {
        let name = self.pick(&AGENTS);
        match self.random.u8(..10) {
            0..5 => self.agent(name).into(),
            5 => Delete::new(Key::Entity(Kind::Subject, name.into())).cascade(Cascade::References).into(),
            6 => Delete::new(Key::Entity(Kind::Resource, self.name(&[&GROUPS])))
                .cascade(Cascade::Subtree)
                .into(),
            _ => {
                let mut rule = self.rule();
                (rule.effect, rule.via) = (Effect::Deny, None);
                rule.subjects = vec![self.pick(&[name, name, "key:*"]).into()];
                rule.into()
            }
        }
    }

    fn entity(&mut self) -> Entity {
        let is_group = self.random.bool();
        let mut entity = Entity::new(self.side(), self.name(&[if is_group { &GROUPS } else { &OBJECTS }]));
        entity.is_group = is_group;
        entity.groups = self.names(&[0, 1, 1, 2, 3], self.parents());
        match entity.groups.first().cloned() {
            _ if !self.has_level_2 || entity.kind != Kind::Subject => {}
            _ if is_group => entity.managers = self.names(&[0, 1, 2], &[&GROUPS, &OBJECTS]),
            Some(group) if self.random.bool() => _ = entity.expiries.insert(group, self.time()),
            _ => {}
        }
        if self.has_conditions {
            entity.attributes.insert("n".into(), self.random.u8(..2).into());
            // Two a side, which keeps within the number of failed conditions that the engine tries out.
            entity.when = (is_group && GROUPS[3..5].contains(&entity.name.as_str()))
                .then(|| self.pick(&CONDITIONS).into());
        }
        entity
    }

    pub fn rule(&mut self) -> Rule {
        let pools: &[&[&str]] = &[&GROUPS, &GROUPS, &GROUPS, &OBJECTS, &OBJECTS, &WILDCARDS];
        let is_wide = self.one_in(25);
        let named = self.actions()[self.actions().len() - 1];
        let actions =
            self.names(if is_wide { &[20] } else { &[1, 1, 2] }, &[&ACTIONS, &ACTIONS, named, &WILDCARDS]);
        let subjects = self.names(if is_wide { &[12] } else { &[1, 1, 1, 2, 3] }, pools);
        let mut rule = Rule::allow(format!("r{}", self.random.u8(..24)), actions, subjects);
        rule.resources = self.names(if is_wide { &[12] } else { &[0, 1, 1, 1, 2] }, pools);
        rule.effect = self.pick(&[Effect::Allow, Effect::Allow, Effect::Deny]);
        rule.enabled = !self.one_in(12);
        if self.one_in(6) {
            rule.subjects = self.names(&[1], &[&OBJECTS, &OBJECTS, &GROUPS[4..]]);
            rule.via = Some(self.name(&[&GROUPS[..4]]));
        }
        rule.expires = self.one_in(8).then(|| self.time());
        rule.when = (self.has_conditions && self.one_in(3)).then(|| self.pick(&CONDITIONS).into());
        rule
    }

    fn key(&mut self) -> Key {
        match self.random.u8(..12) {
            0 => Key::Section(
                self.pick(&[Kind::Subject, Kind::Action, Kind::Resource]),
                self.pick(&["a", "b"]).into(),
            ),
            1 => Key::Entity(Kind::Action, self.name(self.actions())),
            2..5 => Key::Rule(format!("r{}", self.random.u8(..24)).into()),
            _ => Key::Entity(self.side(), self.name(&[&GROUPS, &OBJECTS])),
        }
    }

    pub fn mutation(&mut self) -> Mutation {
        if self.has_agents && self.one_in(4) {
            return self.mutation_of_agents();
        }
        let anyone: &[&[&str]] = &[&GROUPS, &OBJECTS];
        match self.random.u8(..if self.has_level_2 { 29 } else { 24 }) {
            24 | 25 => {
                Entity::role(self.name(&[&ROLES]), self.names(&[0, 1, 2, 3], &[&ACTIONS, &ACTIONS, &ROLES]))
                    .into()
            }
            26 => Mutation::join_until(self.name(&[&OBJECTS]), self.name(self.parents()), self.time()),
            0..6 => self.rule().into(),
            6..11 => self.entity().into(),
            11 => Entity::action(self.name(&[&ACTIONS])).into(),
            12 | 13 => Delete::new(self.key())
                .cascade(self.pick(&[Cascade::Refuse, Cascade::References, Cascade::Subgroups]))
                .into(),
            14 => Mutation::rename(self.key(), self.name(&[&GROUPS[..3], &OBJECTS, &["a", "b"]])),
            15 | 16 => Mutation::join(self.side(), self.name(anyone), self.name(self.parents())),
            17 => Mutation::leave(self.side(), self.name(anyone), self.name(self.parents())),
            18 => Mutation::move_to(self.side(), self.name(anyone), self.names(&[0, 1, 2], self.parents())),
            19 => {
                let edit = EditRule::new(format!("r{}", self.random.u8(..24))).enabled(self.random.bool());
                edit.add_subjects(self.names(&[0, 1], anyone))
                    .remove_resources(self.names(&[0, 3], anyone))
                    .into()
            }
            20 | 27 | 28 => self.pick(&[Mutation::Grant, Mutation::Revoke])(self.grant()),
            21 => Section::new(Kind::Resource, "b").actions(self.names(&[2, 4], self.actions())).into(),
            22 => SettingsUpdate::default().guest(self.name(&[&GROUPS, &OBJECTS, &[""]])).into(),
            _ => SettingsUpdate::default().strategy(self.pick(&STRATEGIES)).into(),
        }
    }
}
