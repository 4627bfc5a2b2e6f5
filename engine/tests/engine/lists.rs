//! Listing, searching and paging.

use gacl_engine::{Delete, Entity, EntityQuery, Key, Kind, Lookup, Policy, RuleQuery, SectionQuery};

use crate::{SHIP, assert_says, policy, write};

fn names(policy: &Policy, query: &EntityQuery) -> Vec<String> {
    let (mut query, mut names) = (query.clone().page_size(2), Vec::new());
    loop {
        let page = policy.list_entities(&query).unwrap();
        names.extend(page.items.iter().map(|entity| entity.name.value().to_owned()));
        query.page_token = page.next_page_token;
        if query.page_token.is_empty() {
            return names;
        }
    }
}

#[test]
fn members_and_groups_are_listed_directly_or_at_any_depth() {
    let (ship, subjects) = (policy(SHIP), EntityQuery::new(Kind::Subject));
    assert_eq!(names(&ship, &subjects.clone().members_of("Passengers")), ["C3PO", "R2D2", "Jedi"]);
    assert_eq!(
        names(&ship, &subjects.clone().members_of("Passengers").any_depth(true).is_group(false)),
        ["C3PO", "R2D2", "Luke", "Obi-wan"]
    );
    assert_eq!(names(&ship, &subjects.clone().groups_of("Humans:Luke")), ["Jedi"]);
    assert_eq!(
        names(&ship, &subjects.groups_of("Humans:Luke").any_depth(true)),
        ["Falcon", "Jedi", "Passengers"]
    );
    assert_eq!(
        ["Falcon", "Crew"].map(|group| ship.is_member(Kind::Subject, "Humans:Luke", group).unwrap()),
        [true, false]
    );
    assert_says(
        &ship.is_member(Kind::Subject, "Humans:Luke", "Sith").unwrap_err(),
        "there is no subject \"Sith\"",
    );
}

#[test]
fn display_order_hidden_and_search_shape_a_list() {
    let policy = policy(
        "{subject_groups: [G], subjects: {s:a: {order: 2}, s:b: {order: -1, label: Émile}, s:c: {hidden: true}, t:d: [G]}, subject_sections: {t: {order: -1}, u: {hidden: true}}}",
    );
    let mut query = EntityQuery::new(Kind::Subject).is_group(false);
    query.by_display_order = true;
    assert_eq!(names(&policy, &query), ["b", "d", "a"]);
    query.ungrouped = true;
    assert_eq!(names(&policy, &query.clone().include_hidden(true)), ["b", "c", "a"]);
    query.search = "éM".into();
    assert_eq!(names(&policy, &query), ["b"]);
    let sections = policy.list_sections(&SectionQuery::new(Kind::Subject)).unwrap().items;
    assert_eq!(sections.iter().map(|section| section.name.as_str()).collect::<Vec<_>>(), ["t", "s"]);
}

#[test]
fn rules_are_found_by_what_they_list_and_by_their_text() {
    let ship = policy(SHIP);
    let ids = |query: RuleQuery| {
        ship.list_rules(&query).unwrap().items.iter().map(|rule| rule.id.to_string()).collect::<Vec<_>>()
    };
    assert_eq!(ids(RuleQuery::listing(Kind::Subject, "Humans:Luke")), ["luke"]);
    assert_eq!(
        ids(RuleQuery::listing(Kind::Subject, "Humans:Luke").inherited(true)),
        ["passengers", "jedi", "luke"]
    );
    assert_eq!(
        ids(RuleQuery::listing(Kind::Action, "Rooms:Engines").inherited(true)),
        ["crew", "chewie", "engineers"]
    );
    let mut query = RuleQuery::default();
    query.search = "HYPERDRIVE".into();
    assert_eq!(ids(query), ["chewie"]);
    let mut query = RuleQuery::default().page_size(4);
    query.page_token = ship.list_rules(&query).unwrap().next_page_token;
    assert_eq!(ids(query), ["luke", "engineers"]);
}

#[test]
fn a_page_token_outlives_changes_around_it() {
    let start = policy("{subjects: [b, c, d, e], rules: [{allow: read, subjects: '*'}]}");
    let first = start.lookup(&Lookup::who("read").page_size(2)).unwrap();
    assert_eq!((first.names, first.wildcards), (vec!["b".into(), "c".into()], vec!["*".into()]));
    let changed =
        write(&write(&start, Entity::subject("a")), Delete::new(Key::Entity(Kind::Subject, "c".into())));
    assert_eq!(
        changed.lookup(&Lookup::who("read").page_token(first.next_page_token)).unwrap().names,
        ["d", "e"]
    );
    assert_says(&start.lookup(&Lookup::who("read").page_token("junk")).unwrap_err(), "page_token");
}
