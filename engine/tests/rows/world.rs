//! A random policy, table and rows.

use fastrand::Rng;
use gacl_engine::{
    Agent, Attributes, Check, Dialect, Effect, Entity, Facts, Kind, Mutation, Policy, Rule, Section,
    SettingsUpdate, Strategy, Table, Timestamp, WriteOptions,
};
use serde_json::{Value, json};

use crate::storage::{self, Storage};

/// The attributes that have a column, and their types. `kept` is only ever stored.
pub const COLUMNS: [(&str, &str); 6] =
    [("s", "text"), ("i", "integer"), ("n", "number"), ("b", "bool"), ("t", "timestamp"), ("u", "uuid")];

const TEXTS: [&str; 13] =
    ["a\0c", "a", "A", "a'b", "a%", "a_c", "abc", "é", "E", "日本\"😀", "a\\", "ana", "007"];
const MALFORMED: [&str; 6] = ["", "*", "a ", " a", "a\tb", "\u{2003}a"];
const INTEGERS: [&str; 9] =
    ["1", "7", "-3", "0", "9007199254740993", "9007199254740992", "9223372036854775809", "007", "7.0"];
const UUIDS: [&str; 6] = [
    "00000000-0000-0000-0000-000000000001",
    "1f0e2d3c-4b5a-4978-8695-a4b3c2d1e0ff",
    "ffffffff-0000-4000-8000-00000000000a",
    "aaaaaaaa-0000-4000-8000-00000000000a",
    "AAAAAAAA-0000-4000-8000-00000000000A",
    "a",
];
const SUBJECTS: [&str; 5] = ["team:a", "team:b", "team:c", "user:ana", "user:bo"];

/// `@` is `resource.attributes`, `$` a text and `~` an order.
const TESTS: &[&str] = &[
    "@.s == $",
    "@.s != $",
    "@.s ~ $",
    "$ ~ @.s",
    "@.s in [$, $, 1]",
    "@.s.startsWith($)",
    "@.s.endsWith($)",
    "@.s.contains($)",
    "@.s == subject.value",
    "'user:' + @.s == subject.name",
    "has(@.s)",
    "'i' in @",
    "!has(@.s) || @.s == null",
    "has(@.b) && @.b != null",
    "@.s > 1",
    "@.s",
    "@.?s.orValue('a') == $",
    "context.levels[@.s] ~ 1",
    "@.s in context.levels",
    "context.texts.exists(it, @.s.startsWith(it))",
    "context.texts.all(it, it != @.s)",
    "$ in [@.s, resource.value]",
    "@.i ~ 7",
    "@.i ~ 0.5",
    "@.i == 7",
    "@.i != 7",
    "@.i in [1.5, -3]",
    "@.i == '7'",
    "string(@.i) == context.digits",
    "@.i == context.big",
    "@.i ~ context.absent",
    "@.n ~ 2.5",
    "@.n != 2.5",
    "@.n ~ 0.1",
    "@.n == 0.1",
    "@.n ~ 1e300",
    "@.b",
    "@.b == false",
    "(@.b ? @.i : 3) ~ 2",
    "cel.bind(it, @.i, it > 0 && it < 9)",
    "timestamp(@.t) ~ timestamp('2026-01-01T00:00:00.5Z')",
    "timestamp(@.t) ~ timestamp('2026-01-01T00:00:00.500000001Z')",
    "timestamp(@.t) ~ timestamp('2026-01-01T03:00:00Z')",
    "timestamp(@.t) ~ timestamp('1969-12-31T23:59:59.5Z')",
    "timestamp(@.t) < now",
    "timestamp(@.t) == timestamp('2026-01-01T01:00:00+01:00')",
    "@.u == context.uuid",
    "@.u != 'a'",
    "@.u.startsWith('1f')",
    "@.kept == 1",
    "has(@.kept)",
    "resource.value == $",
    "resource.name != 'doc:7'",
    "resource.value ~ $",
    "resource.name ~ 'doc:b'",
    "resource.name.startsWith('doc:a')",
    "resource.name.endsWith('7')",
    "resource.section == 'doc'",
    "resource != null",
    "context.flag",
    "subject.attributes.rank == 1",
];
const TESTS_OF_GROUPS: [&str; 3] =
    ["'team:a' in subject.groups", "'top' in resource.groups", "size(resource.groups) > 1"];

#[derive(Debug)]
pub struct Row {
    pub id: Value,
    pub parent: Value,
    pub attributes: Attributes,
}

impl Row {
    /// By the column's name.
    pub fn get(&self, name: &str) -> &Value {
        match name {
            "id" => &self.id,
            "parent" => &self.parent,
            key => self.attributes.get(key).unwrap_or(&Value::Null),
        }
    }
}

/// How a table is stored, and the settings of the session that reads it.
#[derive(Debug)]
pub struct Layout {
    dialect: Dialect,
    /// The id, the parent, and the attributes.
    pub columns: Vec<(&'static str, Storage)>,
    pub settings: Vec<&'static str>,
}

impl Layout {
    pub fn draw(random: &mut Rng, dialect: Dialect, id_type: &str) -> Self {
        let kinds = [("id", id_type), ("parent", id_type)].into_iter().chain(COLUMNS);
        let columns = kinds
            .map(|(name, kind)| (name, *random.choice(storage::storages(dialect, kind)).unwrap()))
            .collect();
        let settings =
            storage::settings(dialect).iter().map(|choices| *random.choice(*choices).unwrap()).collect();
        Self { dialect, columns, settings }
    }

    /// The first of each choice.
    pub fn plain(dialect: Dialect, id_type: &str) -> Self {
        let kinds = [("id", id_type), ("parent", id_type)].into_iter().chain(COLUMNS);
        let columns = kinds.map(|(name, kind)| (name, storage::storages(dialect, kind)[0])).collect();
        Self {
            dialect,
            columns,
            settings: storage::settings(dialect).iter().map(|choices| choices[0]).collect(),
        }
    }

    pub fn table(&self, parent_section: Option<&str>) -> Table {
        let column =
            |(name, (_, kind, _)): &(&str, Storage)| format!("the rows.{name}:{kind}").parse().unwrap();
        let mut table = Table::new("doc", column(&self.columns[0]));
        if let Some(section) = parent_section {
            table = table.parent(section, column(&self.columns[1]));
        }
        for attribute in &self.columns[2..] {
            table = table.attribute(attribute.0, column(attribute));
        }
        table
    }

    /// Whether gacl is not told what kind of time a column holds, in a session where that matters.
    pub fn leaves_times_open(&self) -> bool {
        !self.settings.contains(&storage::IN_UTC)
            && self.columns.iter().any(|(_, (_, kind, _))| *kind == "timestamp")
    }

    /// The row that a driver gives back.
    pub fn as_read(&self, mut row: Row) -> Row {
        for (name, (.., spelling)) in &self.columns {
            let value = match *name {
                "id" => &mut row.id,
                "parent" => &mut row.parent,
                key if row.attributes.contains_key(key) => &mut row.attributes[key],
                _ => continue,
            };
            if let (Dialect::Postgres, Value::String(text)) = (self.dialect, &mut *value) {
                *text = text.replace('\0', "");
            }
            *value = spelling.as_read(value);
        }
        row
    }
}

pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

pub struct World {
    random: Rng,
    id_type: &'static str,
    pub layout: Layout,
    parent_section: Option<&'static str>,
    pub policy: Policy,
    pub table: Table,
    pub rows: Vec<Row>,
}

impl World {
    pub fn new(seed: u64, dialect: Dialect) -> Self {
        let mut random = Rng::with_seed(seed);
        let (id_type, ids) = random
            .choice([("text", &TEXTS[..]), ("text", &TEXTS), ("integer", &INTEGERS), ("uuid", &UUIDS)])
            .unwrap();
        let parent_section =
            random.choice([None, Some("doc"), Some("folder"), Some("folder"), Some("folder")]).unwrap();
        let layout = Layout::draw(&mut random, dialect, id_type);
        let table = layout.table(parent_section);
        let mut world = Self {
            random,
            id_type,
            layout,
            parent_section,
            policy: Policy::default(),
            table,
            rows: Vec::new(),
        };
        world.write_policy(seed, ids);
        for _ in 0..60 {
            let row =
                Row { id: world.key(ids, 40), parent: world.key(ids, 5), attributes: world.attributes(3) };
            world.rows.push(world.layout.as_read(row));
        }
        world
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        self.random.choice(options).unwrap().clone()
    }

    fn one_in(&mut self, odds: u8) -> bool {
        self.random.u8(..odds) == 0
    }

    fn some(&mut self, counts: &[usize], options: &[String]) -> Vec<String> {
        (0..self.pick(counts)).filter_map(|_| self.random.choice(options).cloned()).collect()
    }

    /// Only what such a column can hold.
    fn key(&mut self, ids: &[&str], odds_of_null: u8) -> Value {
        let id_type = self.id_type;
        match id_type {
            _ if self.one_in(odds_of_null) => Value::Null,
            "integer" => self.pick(&ids[..7]).parse().unwrap(),
            "uuid" => self.pick(&ids[..4]).into(),
            _ if self.one_in(12) => self.pick(&MALFORMED).into(),
            _ => self.pick(ids).into(),
        }
    }

    fn attributes(&mut self, odds_of_null: u8) -> Attributes {
        let values = [
            json!(self.pick(&[&TEXTS[..], &MALFORMED[..3]].concat())),
            json!(self.pick(&[0, 1, 7, -3, 9_007_199_254_740_993_i64])),
            json!(self.pick(&[2.5, -1.0, 2.75, 0.1, 1e17])),
            json!(self.random.bool()),
            json!(self.pick(&[
                "2026-01-01T00:00:00Z",
                "2026-01-01T00:00:00.5Z",
                "2026-01-01T00:00:00.5001Z",
                "2999-01-01T00:00:00Z"
            ])),
            json!(self.pick(&UUIDS[..4])),
        ];
        COLUMNS
            .iter()
            .zip(values)
            .filter(|_| !self.one_in(odds_of_null))
            .map(|((key, _), value)| ((*key).to_owned(), value))
            .collect()
    }

    fn condition(&mut self, depth: u8, may_read_groups: bool) -> String {
        if depth > 0 && self.one_in(2) {
            let [left, right] = [(); 2].map(|()| self.condition(depth - 1, may_read_groups));
            return self.pick(&[
                format!("({left}) && ({right})"),
                format!("({left}) || ({right})"),
                format!("!({left})"),
            ]);
        }
        let test =
            if may_read_groups && self.one_in(15) { self.pick(&TESTS_OF_GROUPS) } else { self.pick(TESTS) };
        let fill = |c| match c {
            '@' => "resource.attributes".to_owned(),
            '$' => json!(self.pick(&[&TEXTS[..], &["", "%", "_", "a "]].concat())).to_string(),
            '~' => self.pick(&["<", "<=", ">", ">="]).to_owned(),
            other => other.to_string(),
        };
        test.chars().map(fill).collect()
    }

    fn write_policy(&mut self, seed: u64, ids: &[&str]) {
        let strategy = [Strategy::Nearest, Strategy::DenyOverrides, Strategy::Zend, Strategy::Phpgacl]
            [seed as usize % 4];
        let [conditions, conditional_groups] = [self.pick(&[0, 2, 4]), self.pick(&[0, 0, 0, 2, 5])];
        let mut mutations: Vec<Mutation> = vec![SettingsUpdate::default().strategy(strategy).into()];
        mutations.extend(
            [
                Entity::action("read"),
                Entity::action("edit"),
                Entity::role("viewer", ["read"]),
                Entity::role("editor", ["viewer", "edit"]),
            ]
            .map(Into::into),
        );
        let mut keeper = Entity::resource("doc:keeper");
        keeper.attributes.insert("kept".into(), 1.into());
        mutations.push(keeper.into());
        mutations
            .extend(self.one_in(20).then(|| Section::new(Kind::Resource, "doc").actions(["read"]).into()));
        let mut resources: Vec<String> = ["folder", "doc"]
            .iter()
            .flat_map(|section| ids.iter().map(move |id| format!("{section}:{id}")))
            .filter(|name| !name.contains('\0'))
            .filter(|_| !self.one_in(4))
            .collect();
        resources.splice(0..0, ["top".to_owned(), "other".to_owned()]);
        if self.one_in(4) {
            self.random.shuffle(&mut resources);
        }
        let subjects = SUBJECTS.map(String::from);
        for (kind, names) in [(Kind::Subject, &subjects[..]), (Kind::Resource, &resources)] {
            let mut parents = Vec::new();
            for name in names {
                let mut entity = Entity::new(kind, name).in_groups(self.some(&[0, 1, 1, 2], &parents));
                entity.is_group = !name.starts_with("user:") && self.one_in(8) == name.starts_with("doc:");
                entity.when =
                    (entity.is_group && self.random.u8(..10) < conditional_groups && parents.len() < 4)
                        .then(|| self.condition(1, false));
                if self.one_in(3) {
                    entity.attributes = self.attributes(2);
                    entity.attributes.retain(|_, value| value.as_f64().is_none_or(|it| it < 1e15));
                    entity
                        .attributes
                        .extend(["kept", "rank"].map(|key| (key.to_owned(), json!(self.random.u8(..2)))));
                }
                parents.extend(
                    (entity.is_group || (strategy != Strategy::Phpgacl && self.one_in(5)))
                        .then(|| name.clone()),
                );
                mutations.push(entity.into());
            }
        }
        resources.extend(["*", "doc:*", "doc:*", "folder:*", "top"].map(String::from));
        let [subjects, actions] = [
            &[&SUBJECTS[..], &["*", "user:*"]].concat()[..],
            &["read", "read", "edit", "viewer", "editor", "*"],
        ]
        .map(|names| names.iter().map(|it| (*it).to_owned()).collect::<Vec<_>>());
        for number in 0..self.pick(&[4, 12, 30]) {
            let mut rule = Rule::allow(
                format!("r{number}"),
                self.some(&[1, 1, 2], &actions),
                self.some(&[1, 1, 1, 2], &subjects),
            )
            .on(self.some(&[1, 1, 1, 1, 2, 3, 0], &resources));
            rule.effect = self.pick(&[Effect::Allow, Effect::Allow, Effect::Deny]);
            rule.when = (self.random.u8(..6) < conditions).then(|| self.condition(2, true));
            rule.expires =
                self.one_in(8).then(|| Timestamp::from_second(self.pick(&[1, 99_000_000_000])).unwrap());
            rule.enabled = !self.one_in(20);
            if self.one_in(10) {
                (rule.subjects, rule.via) = (vec!["user:ana".into()], Some("team:a".into()));
            }
            mutations.push(rule.into());
        }
        mutations.push(Section::new(Kind::Subject, "key").agents(true).into());
        let mut agent = Agent::new("user:ana");
        if self.random.bool() {
            agent = agent.with_resources(self.some(&[1, 3, 6], &resources));
        }
        if self.one_in(4) {
            agent = agent.with_actions(["viewer"]);
        }
        mutations.push(Entity::subject("key:ana").agent(agent).into());
        for number in 0..self.pick(&[0, 1, 3]) {
            let mut rule = Rule::deny(
                format!("k{number}"),
                self.some(&[1], &actions),
                [self.pick(&["key:ana", "key:*"])],
            )
            .on(self.some(&[1, 2], &resources));
            rule.when = (self.random.u8(..4) < conditions).then(|| self.condition(2, true));
            mutations.push(rule.into());
        }
        self.policy = Policy::default().write(mutations, &WriteOptions::default()).unwrap().policy().clone();
    }

    pub fn question(&mut self) -> (Option<&'static str>, &'static str, Facts) {
        let subject = self.pick(&[
            Some("user:ana"),
            Some("user:ana"),
            Some("key:ana"),
            Some("key:ana"),
            Some("user:bo"),
            Some("user:new"),
            None,
        ]);
        let is_everything = self.policy.settings().strategy == Strategy::Zend && self.one_in(6);
        let facts = Facts::default()
            .context("flag", self.random.bool())
            .context("levels", json!({"a": 1, "é": 2, "a%": 0}))
            .context("texts", json!(["a_", "é"]))
            .context("digits", self.pick(&INTEGERS))
            .context("big", 9_007_199_254_740_993_i64)
            .context("uuid", self.pick(&UUIDS));
        let groups = (subject.is_some() && self.one_in(4))
            .then_some("team:a")
            .filter(|_| self.policy.entity(Kind::Subject, "team:a").unwrap().is_group);
        (
            subject,
            if is_everything { "*" } else { self.pick(&["read", "read", "edit"]) },
            facts.subject_groups(groups),
        )
    }

    pub fn allows(&self, check: Check<'_>, row: &Row) -> bool {
        let parent = self
            .parent_section
            .filter(|_| !row.parent.is_null())
            .map(|section| format!("{section}:{}", text(&row.parent)));
        let mut facts = check.facts.unwrap().clone().resource_groups(parent);
        facts.resource_attributes = row.attributes.clone();
        let (name, check) = (format!("doc:{}", text(&row.id)), Check::new(check.subject, check.action));
        !row.id.is_null()
            && self.policy.check(check.on(&*name).with(&facts)).is_ok_and(|decision| decision.allowed)
    }
}
