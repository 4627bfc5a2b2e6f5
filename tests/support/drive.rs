//! The `drive` workload: documents with long names, an owner for each, shares, and deep folders.

use gacl_engine::{Document, Entity, Kind, Name, Record, Rule, Strategy};

use super::company::Generator;

pub const ACTIONS: [&str; 5] = ["read", "comment", "write", "share", "delete"];
/// How many of the actions each level gives.
pub const LEVELS: [usize; 3] = [1, 2, 4];
pub const ROLES: [&str; 3] = ["viewer", "commenter", "editor"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    /// Rules list actions, and folders are groups.
    Plain,
    /// Rules name roles, and folders are resources like any other.
    Roles,
}

pub struct Drive {
    pub teams: Vec<Name>,
    pub folders: Vec<Name>,
    pub users: Vec<Name>,
    pub docs: Vec<Name>,
    pub folder_parents: Vec<Option<usize>>,
    /// Each user's teams, which may coincide.
    pub user_teams: Vec<[usize; 8]>,
    pub doc_folders: Vec<usize>,
    pub owners: Vec<usize>,
    /// User, level, doc.
    pub shares: Vec<[usize; 3]>,
    /// For each folder: a level, whether it is allowed, and the team.
    pub folder_rules: Vec<(usize, bool, usize)>,
    /// User, action, doc.
    pub checks: Vec<[usize; 3]>,
}

impl Drive {
    /// At a `fraction` of 1, it has 1.41 million records; at 10, a tenth of each kind.
    pub fn new(fraction: usize) -> Self {
        let mut random = Generator(2);
        let [teams, folders, users, docs, shares, roots] =
            [10_000, 50_000, 100_000, 500_000, 200_000, 100].map(|count| count / fraction);
        let mut names = |section: &str, count: usize| {
            let name = |_| {
                let [a, b, c, d, e, f, g, h] = [(); 8].map(|()| random.below(65_536));
                Name::from(format!("{section}:{a:04x}{b:04x}-{c:04x}-{d:04x}-{e:04x}-{f:04x}{g:04x}{h:04x}"))
            };
            (0..count).map(name).collect()
        };
        let mut drive = Self {
            teams: names("team", teams),
            folders: names("folder", folders),
            users: names("user", users),
            docs: names("doc", docs),
            folder_parents: (0..folders)
                .map(|folder| (folder >= roots).then(|| random.below(folder)))
                .collect(),
            user_teams: (0..users).map(|_| [(); 8].map(|()| random.below(teams))).collect(),
            doc_folders: (0..docs).map(|_| random.below(folders)).collect(),
            owners: (0..docs).map(|_| random.below(users)).collect(),
            shares: (0..shares).map(|_| [users, 3, docs].map(|bound| random.below(bound))).collect(),
            folder_rules: Vec::new(),
            checks: Vec::new(),
        };
        for _ in 0..folders {
            let among = [teams / 100, teams / 10, teams][random.below(3)];
            drive.folder_rules.push((random.below(3), random.below(20) > 0, random.below(among)));
        }
        for _ in 0..1_000_000 {
            let [doc, action, user] = [docs, ACTIONS.len(), users].map(|bound| random.below(bound));
            drive.checks.push([if random.below(4) == 0 { drive.owners[doc] } else { user }, action, doc]);
        }
        drive
    }

    pub fn team_parent(team: usize) -> Option<usize> {
        (team >= 10).then_some(team / 10)
    }

    pub fn named_checks(&self) -> Vec<[String; 3]> {
        let name = |&[user, action, doc]: &[usize; 3]| {
            [&*self.users[user], ACTIONS[action], &*self.docs[doc]].map(str::to_owned)
        };
        self.checks.iter().map(name).collect()
    }

    pub fn document(&self, strategy: Strategy, spelling: Spelling) -> Document {
        let Self { teams, folders, users, docs, .. } = self;
        let mut entities: Vec<Entity> = ACTIONS.map(Entity::action).into();
        if spelling == Spelling::Roles {
            let includes: [&[&str]; 3] =
                [&["read"], &["viewer", "comment"], &["commenter", "write", "share"]];
            entities
                .extend(ROLES.into_iter().zip(includes).map(|(role, includes)| Entity::role(role, includes)));
        }
        let team = |(at, name)| {
            Entity::subject_group(name).in_groups(Self::team_parent(at).map(|parent| &teams[parent]))
        };
        entities.extend(teams.iter().enumerate().map(team));
        for (name, parent) in folders.iter().zip(&self.folder_parents) {
            let mut folder =
                Entity::new(Kind::Resource, name).in_groups(parent.map(|parent| &folders[parent]));
            // Under `phpgacl` only groups have members.
            folder.is_group = spelling == Spelling::Plain || strategy == Strategy::Phpgacl;
            entities.push(folder);
        }
        entities.extend(
            users
                .iter()
                .zip(&self.user_teams)
                .map(|(name, of)| Entity::subject(name).in_groups(of.map(|it| &teams[it]))),
        );
        entities.extend(
            docs.iter()
                .zip(&self.doc_folders)
                .map(|(name, of)| Entity::resource(name).in_groups([&folders[*of]])),
        );

        let level = |level: usize| {
            if spelling == Spelling::Roles { &ROLES[level..=level] } else { &ACTIONS[..LEVELS[level]] }
        };
        let owners = self.owners.iter().zip(docs).map(|(owner, doc)| (true, &["*"][..], &users[*owner], doc));
        let shares = self.shares.iter().map(|&[user, at, doc]| (true, level(at), &users[user], &docs[doc]));
        let on_folders = self
            .folder_rules
            .iter()
            .zip(folders)
            .map(|(&(at, allows, team), folder)| (allows, level(at), &teams[team], folder));
        let rules = (0u64..).zip(owners.chain(shares).chain(on_folders)).map(
            |(number, (allows, actions, subject, resource))| {
                // As scattered as the ids of real grants.
                let id = format!("grant-{:016x}", number.wrapping_mul(0x9e37_79b9_7f4a_7c15));
                Record::Rule(
                    if allows { Rule::allow } else { Rule::deny }(id, actions, [subject]).on([resource]),
                )
            },
        );
        let mut document = Document::default();
        document.settings.strategy = Some(strategy);
        document.records = entities.into_iter().map(Record::Entity).chain(rules).collect();
        document
    }
}
