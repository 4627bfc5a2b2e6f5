//! Policies whose filters could grow far faster than they do.

use gacl_engine::{
    Check, Effect, Entity, Facts, Mutation, Policy, Rule, SettingsUpdate, Sql, Strategy, Table, WriteOptions,
};
use serde_json::{Value, json};

use crate::databases::Database;
use crate::world::{Layout, Row};

pub fn stays_small(mut database: impl Database) {
    conditions_by_turns(&mut database);
    a_tree_in_one_table(&mut database);
}

fn policy(mutations: impl IntoIterator<Item = Mutation>) -> Policy {
    Policy::default()
        .write(mutations, &WriteOptions::default().create_missing(true))
        .unwrap()
        .policy()
        .clone()
}

/// Returns the SQL, once it has selected the rows that checks allow, which are some and not all.
fn agreeing_sql(database: &mut impl Database, policy: &Policy, table: &Table, rows: &[Row]) -> Sql {
    let layout = Layout::plain(database.dialect(), "integer");
    let sql = table.to_sql(&policy.row_filter(("ana", "read"), table).unwrap(), database.dialect()).unwrap();
    database.fill(&layout, rows);
    let selected = database.select(&layout, std::slice::from_ref(&sql)).remove(0);
    for (position, row) in rows.iter().enumerate() {
        let mut facts = Facts::default().resource_groups([format!("doc:{}", row.parent)]);
        facts.resource_attributes = row.attributes.clone();
        let decision = policy.check(Check::new("ana", "read").on(&*format!("doc:{}", row.id)).with(&facts));
        assert_eq!(selected.contains(&position), decision.is_ok_and(|it| it.allowed), "{row:?}");
    }
    assert!((1..rows.len()).contains(&selected.len()));
    sql
}

fn conditions_by_turns(database: &mut impl Database) {
    let table = Table::new("doc", "id:integer".parse().unwrap()).attribute("i", "i:integer".parse().unwrap());
    let row = |number: i32| Row {
        id: json!(number),
        parent: Value::Null,
        attributes: [("i".to_owned(), json!(number))].into_iter().collect(),
    };
    let rows: Vec<Row> = (0..200).map(row).collect();
    for strategy in [Strategy::Nearest, Strategy::Zend, Strategy::Phpgacl] {
        let [of_20, of_160] = [20, 160].map(|count| {
            let rules = (0..count).map(|number| {
                let mut rule = Rule::allow(format!("r{number}"), ["read"], ["*"]).on(["doc:*"]);
                rule.effect = [Effect::Allow, Effect::Deny][number % 2];
                rule.when(format!("resource.attributes.i >= {number}")).into()
            });
            let policy = policy(rules.chain([SettingsUpdate::default().strategy(strategy).into()]));
            agreeing_sql(database, &policy, &table, &rows).params.len()
        });
        assert!(of_160 < 2 * 8 * of_20, "{of_20} parameters for 20 rules, and {of_160} for 160");
    }
}

fn a_tree_in_one_table(database: &mut impl Database) {
    let table =
        Table::new("doc", "id:integer".parse().unwrap()).parent("doc", "parent:integer".parse().unwrap());
    let folders = (1..6000).map(|id| {
        Entity::resource_group(format!("doc:{id}")).in_groups([format!("doc:{}", (id - 1) / 4)]).into()
    });
    let rules = [
        Rule::allow("all", ["read"], ["*"]).on(["doc:0"]),
        Rule::deny("some", ["read"], ["*"]).on(["doc:2"]),
    ];
    let policy = policy(folders.chain(rules.map(Into::into)));
    // Among them are rows that are their own parent, and rows below their own descendants.
    let ids = [0, 1, 2, 5, 9, 21, 85, 5999, 7000];
    let rows = ids.iter().flat_map(|id| {
        ids.map(|parent| Row { id: json!(id), parent: json!(parent), attributes: Default::default() })
    });
    let sql = agreeing_sql(database, &policy, &table, &rows.collect::<Vec<_>>());
    assert!(sql.params.len() < 20 && sql.sql.len() < 3000, "{}", sql.sql);
}
