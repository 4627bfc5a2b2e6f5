//! The `company` workload: at scale 1, 100,000 subjects and resources, 1,110 groups a side and 10,000 rules.

use gacl_engine::{Document, Entity, Kind, Record, Rule, Strategy};

pub const ACTIONS: usize = 20;

pub struct Company {
    pub scale: usize,
    /// Each subject's two leaf groups, which may coincide.
    pub subjects: Vec<[usize; 2]>,
    pub resources: Vec<usize>,
    /// Subject group, action, resource group, and whether it allows.
    pub rules: Vec<(usize, usize, usize, bool)>,
    /// Subject, action, resource.
    pub checks: Vec<[usize; 3]>,
}

pub struct Generator(pub u64);

impl Generator {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    fn leaf(&mut self, roots: usize) -> usize {
        11 * roots + self.below(100 * roots)
    }

    fn group(&mut self, roots: usize) -> usize {
        match self.below(3) {
            0 => self.below(roots),
            1 => roots + self.below(10 * roots),
            _ => self.leaf(roots),
        }
    }
}

impl Company {
    pub fn new(scale: usize) -> Self {
        let (mut random, roots) = (Generator(1), 10 * scale);
        let objects = 100_000 * scale;
        Self {
            scale,
            subjects: (0..objects).map(|_| [random.leaf(roots), random.leaf(roots)]).collect(),
            resources: (0..objects).map(|_| random.leaf(roots)).collect(),
            rules: (0..10_000 * scale)
                .map(|_| {
                    (random.group(roots), random.below(ACTIONS), random.group(roots), random.below(10) > 0)
                })
                .collect(),
            checks: (0..1_000_000)
                .map(|_| [random.below(objects), random.below(ACTIONS), random.below(objects)])
                .collect(),
        }
    }

    pub fn group_count(&self) -> usize {
        1110 * self.scale
    }

    pub fn parent(&self, group: usize) -> Option<usize> {
        group.checked_sub(10 * self.scale).map(|rest| rest / 10)
    }

    pub fn named_checks(&self) -> Vec<[String; 3]> {
        self.checks
            .iter()
            .map(|[subject, action, resource]| {
                [format!("user:u{subject}"), format!("a{action}"), format!("doc:d{resource}")]
            })
            .collect()
    }

    pub fn document(&self, strategy: Strategy) -> Document {
        let (team, folder) =
            (|group: usize| format!("team:g{group}"), |group: usize| format!("folder:g{group}"));
        let mut entities: Vec<Entity> =
            (0..ACTIONS).map(|action| Entity::action(format!("a{action}"))).collect();
        for group in 0..self.group_count() {
            entities.push(Entity::group(Kind::Subject, team(group)).in_groups(self.parent(group).map(team)));
            entities
                .push(Entity::group(Kind::Resource, folder(group)).in_groups(self.parent(group).map(folder)));
        }
        entities.extend(
            self.subjects
                .iter()
                .enumerate()
                .map(|(index, leaves)| Entity::subject(format!("user:u{index}")).in_groups(leaves.map(team))),
        );
        entities.extend(
            self.resources
                .iter()
                .enumerate()
                .map(|(index, leaf)| Entity::resource(format!("doc:d{index}")).in_groups([folder(*leaf)])),
        );
        let rules = self.rules.iter().enumerate().map(|(index, &(subject, action, resource, allows))| {
            let rule = if allows { Rule::allow } else { Rule::deny };
            Record::Rule(
                rule(format!("r{index}"), [format!("a{action}")], [team(subject)]).on([folder(resource)]),
            )
        });
        let mut document = Document::default();
        document.settings.strategy = Some(strategy);
        document.records = entities.into_iter().map(Record::Entity).chain(rules).collect();
        document
    }
}
