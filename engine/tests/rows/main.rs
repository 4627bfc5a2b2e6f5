//! Row filters on real databases: the rows that are selected are those that a check allows.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support"]
mod support {
    pub mod conformance;
    pub mod postgres;
    pub mod running;
}

mod databases;
mod sizes;
mod storage;
mod world;

use databases::{Database, Mysql, Postgres, Sqlite};
use gacl_engine::{Check, Dialect, Entity, Mutation, Policy, RowFilter, Rule, Table, WriteOptions};
use serde_json::{Value, json};
use world::{Layout, Row, World};

fn agrees_with_checks(mut database: impl Database, seeds: u64) {
    let (mut selected, mut left_out) = (0, 0);
    for seed in 0..std::env::var("ROWS_SEEDS").map_or(seeds, |text| text.parse().unwrap()) {
        let mut world = World::new(seed, database.dialect());
        database.fill(&world.layout, &world.rows);
        let may_leave_out = world.layout.leaves_times_open() && !database.tells_times_apart();
        let questions: Vec<_> = (0..6).map(|_| world.question()).collect();
        let checks =
            questions.iter().map(|(subject, action, facts)| Check::new(*subject, action).with(facts));
        let filters: Vec<RowFilter> = checks
            .clone()
            .map(|check| {
                world
                    .policy
                    .row_filter(check, &world.table)
                    .unwrap_or_else(|error| panic!("seed {seed}: {error}"))
            })
            .collect();
        let queries: Vec<_> =
            filters.iter().map(|filter| world.table.to_sql(filter, database.dialect()).unwrap()).collect();
        for ((check, query), found) in checks.zip(&queries).zip(database.select(&world.layout, &queries)) {
            for (number, row) in world.rows.iter().enumerate() {
                if may_leave_out && !found.contains(&number) && query.sql.contains("JSON_TYPE") {
                    continue;
                }
                assert_eq!(
                    found.contains(&number),
                    world.allows(check, row),
                    "seed {seed}: {row:?}\n{check:?}\n{:?}\n{query:?}\n{}",
                    world.layout,
                    world.policy.to_yaml()
                );
            }
            (selected, left_out) = (selected + found.len(), left_out + world.rows.len() - found.len());
        }
    }
    assert!(selected > left_out / 10 && left_out > selected / 10, "{selected} selected and {left_out} not");
}

fn takes_a_long_list_as_one_parameter(mut database: impl Database) {
    for id_type in ["text", "integer"] {
        let id =
            |number: usize| if id_type == "text" { json!(format!("é'{number}")) } else { json!(number) };
        let name = |number| format!("doc:{}", world::text(&id(number)));
        let docs = (0..100_000).map(|number| Entity::resource(name(2 * number)).in_groups(["shared"]).into());
        let rule: Mutation = Rule::allow("r", ["*"], ["*"]).on(["shared"]).into();
        let written = Policy::default()
            .write(docs.chain([rule]), &WriteOptions::default().create_missing(true))
            .unwrap();
        let table = Table::new("doc", format!("id:{id_type}").parse().unwrap());
        let query = table
            .to_sql(&written.policy().row_filter(("ana", "read"), &table).unwrap(), database.dialect())
            .unwrap();
        assert_eq!(query.params.len(), 1);
        let rows: Vec<Row> = (0..2000)
            .map(|number| Row { id: id(number), parent: Value::Null, attributes: Default::default() })
            .collect();
        let layout = Layout::plain(database.dialect(), id_type);
        database.fill(&layout, &rows);
        assert!(database.select(&layout, &[query])[0].iter().copied().eq((0..2000).step_by(2)));
    }
}

#[test]
fn sqlite_selects_what_checks_allow() {
    agrees_with_checks(Sqlite::new(), 600);
    takes_a_long_list_as_one_parameter(Sqlite::new());
    sizes::stays_small(Sqlite::new());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgres_selects_what_checks_allow() {
    agrees_with_checks(Postgres::new(), 120);
    takes_a_long_list_as_one_parameter(Postgres::new());
    sizes::stays_small(Postgres::new());
}

#[test]
#[ignore = "needs MariaDB"]
fn mariadb_selects_what_checks_allow() {
    agrees_with_checks(Mysql::mariadb(), 120);
    takes_a_long_list_as_one_parameter(Mysql::mariadb());
    sizes::stays_small(Mysql::mariadb());
}

#[test]
#[ignore = "needs MySQL 8, and MariaDB's client"]
fn mysql_8_selects_what_checks_allow() {
    agrees_with_checks(Mysql::mysql_8(), 120);
    takes_a_long_list_as_one_parameter(Mysql::mysql_8());
    sizes::stays_small(Mysql::mysql_8());
}

/// The conformance data holds the checks to be right, and this holds the filters to the checks.
#[test]
#[ignore = "needs ../shared/conformance"]
fn the_conformance_agents_get_the_rows_that_their_checks_allow() {
    let (mut database, mut selected) = (Sqlite::new(), 0);
    let layout = Layout::plain(Dialect::Sqlite, "text");
    let table = layout.table(Some("folder"));
    let parents = [Value::Null, json!("f0"), json!("f1"), json!("f2")];
    let row = |(id, parent): (&str, &Value)| Row {
        id: json!(id),
        parent: parent.clone(),
        attributes: Default::default(),
    };
    let rows: Vec<Row> = ["d0", "d1", "d2", "new"]
        .into_iter()
        .flat_map(|id| parents.iter().map(move |parent| row((id, parent))))
        .collect();
    database.fill(&layout, &rows);
    for path in support::conformance::files_in("agents") {
        let policy: Policy = std::fs::read_to_string(&path).unwrap().parse().unwrap();
        let actions =
            policy.list_entities(&gacl_engine::EntityQuery::new(gacl_engine::Kind::Action)).unwrap().items;
        for (agent, action) in (0..6).flat_map(|number| {
            actions.iter().map(move |action| (format!("bot:b{number}"), action.name.as_str()))
        }) {
            let query = table
                .to_sql(&policy.row_filter((&*agent, action), &table).unwrap(), Dialect::Sqlite)
                .unwrap();
            let found = database.select(&layout, &[query]).remove(0);
            for (number, row) in rows.iter().enumerate() {
                let facts = gacl_engine::Facts::default()
                    .resource_groups(row.parent.as_str().map(|id| format!("folder:{id}")));
                let name = format!("doc:{}", world::text(&row.id));
                let is_allowed = policy
                    .check(Check::new(&*agent, action).on(&*name).with(&facts))
                    .is_ok_and(|it| it.allowed);
                assert_eq!(found.contains(&number), is_allowed, "{path:?}: {agent} {action} {row:?}");
            }
            selected += found.len();
        }
    }
    assert!(selected > 1000, "only {selected} rows were selected");
}

fn docs() -> Table {
    Table::new("doc", "id".parse().unwrap())
        .attribute("a", "a".parse().unwrap())
        .attribute("at", "at:timestamp".parse().unwrap())
}

#[test]
fn what_no_filter_can_say_is_an_error_that_names_the_rule_and_the_part() {
    let filter = |when: &str, more: &str| {
        let policy: Policy = format!(
            "rules: [{{id: odd, allow: read, subjects: '*', resources: '*', when: \"{when}\"}}, {more}]"
        )
        .parse()
        .unwrap();
        policy.row_filter(("user:ana", "read"), &docs())
    };
    for (when, part) in [
        ("resource.attributes.a.exists(x, x == 1)", "a macro over the column of resource.attributes.a"),
        ("!has(resource.attributes.locked)", "the attribute \"locked\", which has no column"),
        ("resource.value.matches('^a')", "matches on the resource's id"),
        ("resource.attributes.a == resource.value", "together with"),
        ("resource.attributes.at < '2030'", "rather than in timestamp("),
        ("resource.attributes.at == null", "test it with has(resource.attributes.at)"),
        ("resource.attributes.a in [null, 'x']", "test it with has(resource.attributes.a)"),
    ] {
        let error = filter(when, "").unwrap_err().to_string();
        assert!(error.contains("rule \"odd\"") && error.contains(part), "{error}");
        assert_eq!(filter(&format!("subject.value == 'bo' && {when}"), ""), Ok(RowFilter::Never));
        assert_eq!(filter(when, "{allow: read, subjects: '*', resources: '*'}"), Ok(RowFilter::Always));
    }
}

#[test]
fn its_size_follows_the_folders_and_is_refused_past_the_limit() {
    let owned = (0..5001).flat_map(|number| {
        [
            Entity::resource(format!("doc:{number}")).in_groups(["folder:a"]).into(),
            Rule::allow(format!("r{number}"), ["read"], ["*"])
                .on([format!("doc:{number}")])
                .when(format!("resource.attributes.a == '{number}'"))
                .into(),
        ]
    });
    let shared: Mutation = Rule::allow("shared", ["edit"], ["*"]).on(["folder:a"]).into();
    let written = Policy::default()
        .write(owned.chain([shared]), &WriteOptions::default().create_missing(true))
        .unwrap();
    assert!(
        written
            .policy()
            .row_filter(("ana", "read"), &docs())
            .unwrap_err()
            .to_string()
            .contains("more than 10000 tests")
    );
    let notes = Table::new("note", "id:integer".parse().unwrap())
        .parent("folder", "my\"notes.in:uuid".parse().unwrap());
    assert_eq!(
        written.policy().row_filter(("ana", "edit"), &notes),
        Ok(RowFilter::ParentIn(vec!["a".into()]))
    );
    let uuid = RowFilter::ParentIn(vec!["00000000-0000-0000-0000-00000000000a".into()]);
    assert_eq!(
        notes.to_sql(&uuid, Dialect::Postgres).unwrap().sql,
        r#"(("my""notes"."in" = ANY($1::uuid[])) AND ("id" IS NOT NULL))"#
    );
}
