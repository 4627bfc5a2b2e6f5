//! Both workloads in Cedar. Requests are built beforehand, and each action has a policy set of its own,
//! so that a check evaluates no policy of another action.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::Write;

use anyhow::{Result, ensure};
use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityId, EntityTypeName, EntityUid, PolicySet, Request,
    RestrictedExpression,
};

use crate::company::{ACTIONS, Company};
use crate::drive::{self, Drive};
use crate::report::race;

struct Uids([EntityTypeName; 5]);

const USER: usize = 0;
const TEAM: usize = 1;
const DOC: usize = 2;
const FOLDER: usize = 3;
const ACTION: usize = 4;

impl Uids {
    fn new() -> Result<Self> {
        Ok(Self(["User".parse()?, "Team".parse()?, "Doc".parse()?, "Folder".parse()?, "Action".parse()?]))
    }

    fn get(&self, kind: usize, number: usize) -> EntityUid {
        EntityUid::from_type_name_and_id(self.0[kind].clone(), EntityId::new(number.to_string()))
    }

    fn plain(
        &self,
        kind: usize,
        number: usize,
        parent_kind: usize,
        parents: impl IntoIterator<Item = usize>,
    ) -> Entity {
        Entity::new_no_attrs(
            self.get(kind, number),
            parents.into_iter().map(|parent| self.get(parent_kind, parent)).collect(),
        )
    }

    fn subjects(&self, company: &Company) -> Vec<Entity> {
        let teams = (0..company.group_count()).map(|team| self.plain(TEAM, team, TEAM, company.parent(team)));
        teams
            .chain(
                company.subjects.iter().enumerate().map(|(user, teams)| self.plain(USER, user, TEAM, *teams)),
            )
            .collect()
    }
}

/// Each folder holds the teams that are allowed and denied on it, by any rule at or above it.
/// Returns the seconds for a check.
pub fn flattened(company: &Company, answers: &[bool]) -> Result<f64> {
    let uids = Uids::new()?;
    let mut listed: HashMap<(usize, usize, bool), Vec<usize>> = HashMap::new();
    company.rules.iter().for_each(|&(team, action, folder, allows)| {
        listed.entry((folder, action, allows)).or_default().push(team)
    });
    let mut entities = uids.subjects(company);
    for folder in 0..company.group_count() {
        let set = |(action, allows): (usize, bool)| {
            let above = std::iter::successors(Some(folder), |folder| company.parent(*folder));
            let teams: BTreeSet<usize> =
                above.flat_map(|folder| listed.get(&(folder, action, allows))).flatten().copied().collect();
            let teams =
                teams.into_iter().map(|team| RestrictedExpression::new_entity_uid(uids.get(TEAM, team)));
            (
                format!("{}{action}", if allows { "allow" } else { "deny" }),
                RestrictedExpression::new_set(teams),
            )
        };
        entities.push(Entity::new(
            uids.get(FOLDER, folder),
            (0..ACTIONS).flat_map(|action| [(action, true), (action, false)]).map(set).collect(),
            HashSet::new(),
        )?);
    }
    for (doc, folder) in company.resources.iter().enumerate() {
        entities.push(Entity::new(
            uids.get(DOC, doc),
            [("folder".to_owned(), RestrictedExpression::new_entity_uid(uids.get(FOLDER, *folder)))].into(),
            HashSet::new(),
        )?);
    }

    let policies = (0..ACTIONS).map(|action| {
        format!(
            "permit(principal, action, resource) when {{ principal in resource.folder.allow{action} }};
             forbid(principal, action, resource) when {{ principal in resource.folder.deny{action} }};"
        )
    });
    time(&company.checks, &Entities::from_entities(entities, None)?, policies.collect(), &answers[..50_000])
}

/// For each action, a document holds the users that it allows, and a folder the teams that are allowed
/// and denied by any rule at or above it.
pub fn drive(drive: &Drive, answers: &[bool]) -> Result<f64> {
    let uids = Uids::new()?;
    let set = |kind: usize, numbers: BTreeSet<usize>| {
        RestrictedExpression::new_set(
            numbers.into_iter().map(|it| RestrictedExpression::new_entity_uid(uids.get(kind, it))),
        )
    };
    let (actions, gives) =
        (0..drive::ACTIONS.len(), |level: usize, action: usize| action < drive::LEVELS[level]);
    let mut entities: Vec<Entity> =
        (0..drive.teams.len()).map(|team| uids.plain(TEAM, team, TEAM, Drive::team_parent(team))).collect();
    entities.extend(
        drive.user_teams.iter().enumerate().map(|(user, teams)| uids.plain(USER, user, TEAM, *teams)),
    );
    for folder in 0..drive.folders.len() {
        let teams = |(action, allows): (usize, bool)| {
            let rules = std::iter::successors(Some(folder), |it| drive.folder_parents[*it])
                .map(|it| drive.folder_rules[it]);
            let teams = rules.filter(|rule| gives(rule.0, action) && rule.1 == allows).map(|rule| rule.2);
            (format!("{}{action}", if allows { "allow" } else { "deny" }), set(TEAM, teams.collect()))
        };
        entities.push(Entity::new(
            uids.get(FOLDER, folder),
            actions.clone().flat_map(|it| [(it, true), (it, false)]).map(teams).collect(),
            HashSet::new(),
        )?);
    }
    let mut shares = vec![Vec::new(); drive.docs.len()];
    drive.shares.iter().for_each(|&[user, level, doc]| shares[doc].push((user, level)));
    for (doc, shares) in shares.iter().enumerate() {
        let users = |action: usize| {
            let users = shares.iter().filter(|share| gives(share.1, action)).map(|share| share.0);
            (format!("users{action}"), set(USER, users.chain([drive.owners[doc]]).collect()))
        };
        let folder = (
            "folder".to_owned(),
            RestrictedExpression::new_entity_uid(uids.get(FOLDER, drive.doc_folders[doc])),
        );
        entities.push(Entity::new(
            uids.get(DOC, doc),
            actions.clone().map(users).chain([folder]).collect(),
            HashSet::new(),
        )?);
    }
    let policies = actions.map(|action| format!(
            "permit(principal, action, resource)
                 when {{ resource.users{action}.contains(principal) || principal in resource.folder.allow{action} }};
             forbid(principal, action, resource) when {{ principal in resource.folder.deny{action} }};"
    ));
    time(&drive.checks, &Entities::from_entities(entities, None)?, policies.collect(), &answers[..50_000])
}

pub fn rule_by_rule(company: &Company, answers: &[bool]) -> Result<f64> {
    let uids = Uids::new()?;
    let mut entities = uids.subjects(company);
    entities.extend(
        (0..company.group_count()).map(|folder| uids.plain(FOLDER, folder, FOLDER, company.parent(folder))),
    );
    entities.extend(
        company.resources.iter().enumerate().map(|(doc, folder)| uids.plain(DOC, doc, FOLDER, [*folder])),
    );
    let mut policies = vec![String::new(); ACTIONS];
    for &(team, action, folder, allows) in &company.rules {
        let effect = if allows { "permit" } else { "forbid" };
        writeln!(
            policies[action],
            "{effect}(principal in Team::\"{team}\", action, resource in Folder::\"{folder}\");"
        )?;
    }
    time(&company.checks, &Entities::from_entities(entities, None)?, policies, &answers[..1000])
}

fn time(checks: &[[usize; 3]], entities: &Entities, policies: Vec<String>, answers: &[bool]) -> Result<f64> {
    let (uids, authorizer) = (Uids::new()?, Authorizer::new());
    let policies = policies.iter().map(|text| Ok(text.parse()?)).collect::<Result<Vec<PolicySet>>>()?;
    let request = |&[user, action, doc]: &[usize; 3]| {
        Ok((
            Request::new(
                uids.get(USER, user),
                uids.get(ACTION, action),
                uids.get(DOC, doc),
                Context::empty(),
                None,
            )?,
            &policies[action],
        ))
    };
    let requests = checks[..answers.len()].iter().map(request).collect::<Result<Vec<_>>>()?;
    let decide = || {
        requests
            .iter()
            .map(|(request, policies)| {
                authorizer.is_authorized(request, policies, entities).decision() == Decision::Allow
            })
            .collect::<Vec<_>>()
    };
    ensure!(decide() == answers, "Cedar and gacl disagree");
    Ok(race(3, &[&|| drop(std::hint::black_box(decide()))])[0] / answers.len() as f64)
}
