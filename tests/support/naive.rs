//! The decision rules, written the slow and obvious way over plain records. It shares no code with
//! the engine, which is tested against it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use gacl_engine::{Change, Check, Effect, Entity, Key, Kind, Record, Rule, Settings, Strategy, Timestamp};

/// The only conditions that this evaluator knows.
pub const CONDITIONS: [&str; 5] =
    ["true", "false", "context.missing", "subject.attributes.n == 1", "resource.attributes.n == 1"];

#[derive(Clone, Default)]
pub struct Naive {
    records: BTreeMap<Key, Record>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    pub allowed: bool,
    pub rule: Option<String>,
    pub conflict: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Place {
    Name(String),
    Via(String),
    Section(String),
    Everything,
    None,
}

struct Match<'a> {
    rule: &'a Rule,
    subject: Place,
    resource: Place,
    action: Place,
}

/// One side of a check. `groups` are its direct ones, in the order that `zend` visits them.
#[derive(Clone)]
struct Asked<'a> {
    kind: Kind,
    name: Option<&'a str>,
    groups: Vec<String>,
}

impl Naive {
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Put(record) => self.records.insert(record.key(), record),
            other => self.records.remove(&other.key()),
        };
    }

    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.values()
    }

    /// `None` if a passed group cannot be passed.
    pub fn check(&self, check: Check<'_>) -> Option<Answer> {
        let section = check
            .subject
            .and_then(|name| name.split_once(':'))
            .map(|(section, _)| Key::Section(Kind::Subject, section.into()));
        if !matches!(section.and_then(|key| self.records.get(&key)), Some(Record::Section(it)) if it.agents) {
            return self.check_plain(check);
        }
        let Some(agent) = self.entity(Kind::Subject, check.subject).and_then(|entity| entity.agent.as_ref())
        else {
            return self.check_plain(check).map(|_| Answer::default());
        };
        let as_principal =
            Check::new(agent.principal().as_str(), check.action).on(check.resource).with(check.facts);
        let of_principal = self.check_plain(as_principal)?;
        let is_in_scope = |scope: Option<&[gacl_engine::Name]>, asked: &Asked<'_>| {
            scope.is_none_or(|scope| self.places(asked).iter().any(|place| lists(scope, place)))
        };
        if agent.expires().is_some_and(|end| end <= Timestamp::now())
            || !is_in_scope(agent.actions(), &self.asked(Kind::Action, Some(check.action)))
        {
            return Some(Answer::default());
        }
        for [_, resource] in self.worlds(as_principal)? {
            if !is_in_scope(agent.resources(), &resource) {
                return Some(Answer::default());
            }
            let matches = self.matches(&[self.asked(Kind::Subject, check.subject), resource], check.action);
            let denies = matches
                .iter()
                .filter(|found| found.rule.effect == Effect::Deny && found.subject != Place::Everything);
            if let Some(deny) = denies.max_by_key(|found| found.rule.sequence) {
                return Some(Answer { rule: Some(deny.rule.id.to_string()), ..Answer::default() });
            }
        }
        Some(of_principal)
    }

    fn check_plain(&self, check: Check<'_>) -> Option<Answer> {
        let (Check { action, resource, .. }, worlds) = (check, self.worlds(check)?);
        let section = resource
            .and_then(|name| name.split_once(':'))
            .map(|(section, _)| Key::Section(Kind::Resource, section.into()));
        let roles = self.ancestors(&self.asked(Kind::Action, Some(action)));
        let is_it = |name: &gacl_engine::Name| *name == action || roles.contains(&name.to_string());
        if let Some(Record::Section(section)) = section.and_then(|key| self.records.get(&key))
            && section.actions.as_ref().is_some_and(|possible| !possible.iter().any(is_it))
        {
            return Some(Answer::default());
        }
        // Allowed only if it is allowed whichever way each failed condition would have gone.
        let answers: Vec<Answer> =
            worlds.iter().map(|sides| self.decide(self.settings().strategy, sides, action)).collect();
        answers.iter().find(|answer| !answer.allowed).or(answers.first()).cloned()
    }

    /// The subject and the resource, with each set of groups that they may be in.
    fn worlds<'a>(
        &'a self,
        Check { subject, resource, facts, .. }: Check<'a>,
    ) -> Option<Vec<[Asked<'a>; 2]>> {
        let (settings, facts) = (self.settings(), facts.cloned().unwrap_or_default());
        let mut sides =
            [self.asked(Kind::Subject, subject.or(self.guest())), self.asked(Kind::Resource, resource)];
        for (asked, passed) in sides.iter_mut().zip([&facts.subject_groups, &facts.resource_groups]) {
            for group in passed {
                let name = asked.name?;
                let Some(parent) = self.entity(asked.kind, Some(group)) else { continue };
                let is_cycle = *group == name
                    || self.ancestors(&self.asked(asked.kind, Some(group))).iter().any(|above| above == name);
                if is_cycle || (settings.strategy == Strategy::Phpgacl && !parent.is_group) {
                    return None;
                }
                if !asked.groups.contains(&group.to_string()) {
                    asked.groups.insert(0, group.to_string());
                }
            }
        }
        let mut conditional = Vec::new();
        for (side, asked) in sides
            .iter()
            .enumerate()
            .filter(|(_, asked)| asked.name.is_some() && !self.is_group(asked.kind, asked.name))
        {
            for group in
                self.entities(asked.kind).filter(|group| !asked.groups.contains(&group.name.to_string()))
            {
                let holds = group.when.as_deref().map_or(Some(false), |when| self.holds(when, &sides));
                conditional.extend((holds != Some(false)).then(|| (side, group.name.to_string(), holds)));
            }
        }
        let unknown = conditional.iter().filter(|(.., holds)| holds.is_none()).count();
        let stored = sides.clone();
        let worlds = (0..1 << unknown).map(|world: usize| {
            sides = stored.clone();
            let mut seen = 0;
            for (side, group, holds) in &conditional {
                seen += usize::from(holds.is_none());
                if holds.is_some() || world >> (seen - 1) & 1 == 1 {
                    sides[*side].groups.push(group.clone());
                }
            }
            sides.clone()
        });
        Some(worlds.collect())
    }

    /// Whether a name is, or is in, one of these.
    pub fn is_within(&self, kind: Kind, name: &str, tops: &[gacl_engine::Name]) -> bool {
        let above = self.ancestors(&self.asked(kind, Some(name)));
        tops.iter().any(|top| *top == name || above.contains(&top.to_string()))
    }

    fn guest(&self) -> Option<&str> {
        match self.records.get(&Key::Settings) {
            Some(Record::Settings(settings)) => settings.guest.as_deref(),
            _ => None,
        }
    }

    fn settings(&self) -> Settings {
        match self.records.get(&Key::Settings) {
            Some(Record::Settings(settings)) => settings.clone(),
            _ => Settings::default(),
        }
    }

    fn entities(&self, kind: Kind) -> impl Iterator<Item = &Entity> {
        self.records().filter_map(move |record| match record {
            Record::Entity(entity) if entity.kind == kind => Some(entity),
            _ => None,
        })
    }

    fn entity(&self, kind: Kind, name: Option<&str>) -> Option<&Entity> {
        match self.records.get(&Key::Entity(kind, name?.into())) {
            Some(Record::Entity(entity)) => Some(entity),
            _ => None,
        }
    }

    fn is_group(&self, kind: Kind, name: Option<&str>) -> bool {
        self.entity(kind, name).is_some_and(|entity| entity.is_group)
    }

    fn asked<'a>(&self, kind: Kind, name: Option<&'a str>) -> Asked<'a> {
        let mut groups = Vec::new();
        if let Some(entity) = self.entity(kind, name) {
            let is_live =
                |group: &_| entity.expiries.get(group).is_none_or(|expires| Timestamp::now() < *expires);
            groups
                .extend(entity.groups.iter().rev().filter(|group| is_live(*group)).map(ToString::to_string));
            if kind == Kind::Action {
                let roles = self.entities(kind).filter(|role| role.includes.contains(&entity.name));
                groups.extend(roles.map(|role| role.name.to_string()));
            }
        }
        Asked { kind, name, groups }
    }

    /// These groups and all above them: depth first, each once.
    fn climb(&self, kind: Kind, groups: &[String], found: &mut Vec<String>) {
        for group in groups {
            if !found.contains(group) {
                found.push(group.clone());
                self.climb(kind, &self.asked(kind, Some(group)).groups, found);
            }
        }
    }

    fn ancestors(&self, asked: &Asked<'_>) -> Vec<String> {
        let mut found = Vec::new();
        self.climb(asked.kind, &asked.groups, &mut found);
        found
    }

    fn places(&self, asked: &Asked<'_>) -> Vec<Place> {
        let Some(name) = asked.name else {
            return if asked.kind == Kind::Resource {
                vec![Place::None, Place::Everything]
            } else {
                vec![Place::Everything]
            };
        };
        let names = [name.to_owned()].into_iter().chain(self.ancestors(asked)).map(Place::Name);
        names
            .chain(name.split_once(':').map(|(section, _)| Place::Section(section.to_owned())))
            .chain([Place::Everything])
            .collect()
    }

    fn holds(&self, condition: &str, [subject, resource]: &[Asked<'_>; 2]) -> Option<bool> {
        let is_one =
            |asked: &Asked<'_>| Some(*self.entity(asked.kind, asked.name)?.attributes.get("n")? == 1);
        [Some(true), Some(false), None, is_one(subject), is_one(resource)]
            [CONDITIONS.iter().position(|known| *known == condition).unwrap()]
    }

    fn matches(&self, sides: &[Asked<'_>; 2], action: &str) -> Vec<Match<'_>> {
        let [subjects, actions, resources] =
            [&sides[0], &self.asked(Kind::Action, Some(action)), &sides[1]].map(|asked| self.places(asked));
        let mut matches = Vec::new();
        for record in self.records() {
            let Record::Rule(rule) = record else { continue };
            let is_live = rule.enabled && rule.expires.is_none_or(|expires| Timestamp::now() < expires);
            let holds = rule
                .when
                .as_deref()
                .is_none_or(|when| self.holds(when, sides).unwrap_or(rule.effect == Effect::Deny));
            let actions: Vec<Place> = match action {
                _ if !is_live || !holds => continue,
                "*" if rule.effect == Effect::Deny && rule.actions.iter().any(|name| *name != "*") => {
                    vec![Place::Name("*".to_owned())]
                }
                _ => actions
                    .iter()
                    .filter(|place| lists(&rule.actions, place) && **place != Place::Name("*".to_owned()))
                    .cloned()
                    .collect(),
            };
            let subjects: Vec<Place> = match &rule.via {
                Some(via)
                    if sides[0].name == Some(&rule.subjects[0])
                        && sides[0].groups.contains(&via.to_string()) =>
                {
                    vec![Place::Via(via.to_string())]
                }
                Some(_) => Vec::new(),
                None => subjects.iter().filter(|place| lists(&rule.subjects, place)).cloned().collect(),
            };
            for subject in subjects {
                for resource in resources.iter().filter(|place| lists(&rule.resources, place)) {
                    let at = |action: &Place| Match {
                        rule,
                        subject: subject.clone(),
                        resource: resource.clone(),
                        action: action.clone(),
                    };
                    matches.extend(actions.iter().map(at));
                }
            }
        }
        matches
    }

    fn decide(&self, strategy: Strategy, sides: &[Asked<'_>; 2], action: &str) -> Answer {
        let mut matches = self.matches(sides, action);
        matches.sort_by_key(|found| Reverse(found.rule.sequence));
        let mut conflict = false;
        let drop_by_action = |matches: &mut Vec<Match<'_>>| {
            drop_where(matches, |found, other| {
                (&found.subject, &found.resource) == (&other.subject, &other.resource)
                    && self.is_above(&self.asked(Kind::Action, Some(action)), &found.action, &other.action)
            })
        };
        let winner = match strategy {
            Strategy::DenyOverrides => matches.iter().min_by_key(|found| found.rule.effect == Effect::Allow),
            Strategy::Zend => {
                let position = |side: usize, place: &Place| {
                    self.places(&sides[side]).iter().position(|other| other == place).unwrap_or(0)
                };
                drop_by_action(&mut matches);
                matches.iter().min_by_key(|found| (position(1, &found.resource), position(0, &found.subject)))
            }
            Strategy::Phpgacl => {
                let ranks = |rule: &Rule| {
                    Some((self.rank(&sides[0], &rule.subjects)?, self.rank(&sides[1], &rule.resources)?))
                };
                matches
                    .iter()
                    .filter(|found| ranks(found.rule).is_some())
                    .min_by_key(|found| ranks(found.rule))
            }
            _ => {
                drop_where(&mut matches, |found, other| {
                    self.is_above(&sides[0], &found.subject, &other.subject)
                });
                drop_where(&mut matches, |found, other| {
                    found.subject == other.subject
                        && self.is_above(&sides[1], &found.resource, &other.resource)
                });
                drop_by_action(&mut matches);
                conflict = matches.iter().any(|found| found.rule.effect != matches[0].rule.effect);
                matches.first()
            }
        };
        Answer {
            allowed: winner.is_some_and(|found| found.rule.effect == Effect::Allow),
            rule: winner.map(|found| found.rule.id.to_string()),
            conflict,
        }
    }

    fn is_above(&self, asked: &Asked<'_>, upper: &Place, lower: &Place) -> bool {
        let is_in = |member: &str, group: &String| {
            self.ancestors(&self.asked(asked.kind, Some(member))).contains(group)
        };
        match (upper, lower) {
            _ if upper == lower => false,
            (Place::Everything, _) => true,
            (Place::Section(_), lower) => *lower != Place::Everything,
            (_, Place::Name(name)) if asked.name == Some(name) => true,
            (Place::Name(name), _) if asked.name == Some(name) => false,
            (Place::Name(upper), Place::Name(lower)) => is_in(lower, upper),
            (Place::Name(upper), Place::Via(via)) => upper == via || is_in(via, upper),
            _ => false,
        }
    }

    fn rank(&self, asked: &Asked<'_>, list: &[gacl_engine::Name]) -> Option<(u8, usize)> {
        let Some(name) = asked.name else { return Some(if list.is_empty() { (0, 0) } else { (2, 0) }) };
        let size = |group: &str| {
            let groups = self.entities(asked.kind).filter(|entity| entity.is_group);
            groups
                .filter(|it| {
                    it.name == group
                        || self
                            .ancestors(&self.asked(asked.kind, Some(&it.name)))
                            .iter()
                            .any(|up| up == group)
                })
                .count()
        };
        let above: BTreeSet<String> = self.ancestors(asked).into_iter().chain([name.to_owned()]).collect();
        let groups = || list.iter().filter(|listed| self.is_group(asked.kind, Some(listed)));
        let containing =
            groups().filter(|group| above.contains(group.as_str())).map(|group| size(group)).min();
        let is_listed = list.iter().any(|listed| *listed == name);
        let lists_an_object =
            list.iter().any(|listed| !listed.is_wildcard() && !self.is_group(asked.kind, Some(listed)));
        let by_wildcard = list
            .iter()
            .any(|listed| listed.is_wildcard() && name.starts_with(listed.trim_end_matches('*')))
            .then_some((2, 0));
        if self.is_group(asked.kind, Some(name)) {
            containing.map(|size| (0, size)).or(by_wildcard)
        } else if asked.groups.is_empty() {
            let is_missed = asked.kind == Kind::Resource && groups().next().is_some();
            (is_listed && !is_missed).then_some((0, 0)).or(by_wildcard)
        } else if is_listed {
            Some((0, groups().map(|group| size(group)).min().unwrap_or(0)))
        } else {
            containing.map(|size| (u8::from(!lists_an_object), size)).or(by_wildcard)
        }
    }
}

fn drop_where(matches: &mut Vec<Match<'_>>, is_beaten_by: impl Fn(&Match<'_>, &Match<'_>) -> bool) {
    let mut beaten = matches
        .iter()
        .map(|found| matches.iter().any(|other| is_beaten_by(found, other)))
        .collect::<Vec<_>>()
        .into_iter();
    matches.retain(|_| !beaten.next().unwrap());
}

fn lists(list: &[gacl_engine::Name], place: &Place) -> bool {
    match place {
        Place::Name(name) => list.iter().any(|listed| *listed == name.as_str()),
        Place::Section(section) => list.contains(&format!("{section}:*").into()),
        Place::Everything => list.contains(&"*".into()),
        Place::None | Place::Via(_) => list.is_empty(),
    }
}
