//! A Casbin model, as far as gacl can give the same answers.

use std::collections::BTreeMap;

use gacl_engine::Kind;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Field {
    Side(Kind),
    Domain,
    Effect,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    /// Deny lines count for nothing.
    AnyAllow,
    AllowAndNoDeny,
    /// Whatever is not denied is allowed.
    NoDeny,
}

/// A `g`, `g2` and so on.
#[derive(Default)]
pub(super) struct Grouping {
    pub(super) sides: Vec<Kind>,
    pub(super) has_domain: bool,
}

pub struct Model {
    /// Of a `p` line.
    pub(super) fields: Vec<Field>,
    pub(super) groupings: BTreeMap<String, Grouping>,
    pub(super) effect: Effect,
}

impl Model {
    /// What a policy without a model is taken for.
    pub(super) fn usual() -> Self {
        let grouping =
            |name: &str, kind| (name.to_owned(), Grouping { sides: vec![kind], has_domain: false });
        Self {
            fields: [Kind::Subject, Kind::Resource, Kind::Action]
                .map(Field::Side)
                .into_iter()
                .chain([Field::Effect])
                .collect(),
            groupings: [grouping("g", Kind::Subject), grouping("g2", Kind::Resource)].into(),
            effect: Effect::AllowAndNoDeny,
        }
    }

    pub(super) fn has_domains(&self) -> bool {
        self.fields.contains(&Field::Domain)
            || self.groupings.values().any(|it| it.has_domain && !it.sides.is_empty())
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let mut definitions = definitions(&super::lines_of(bytes)?)?;
        let mut take =
            |key: &str| definitions.remove(key).ok_or_else(|| format!("the model has no `{key} =` line"));
        let request = take("r")?;
        let policy = take("p")?;
        let effect = take("e")?;
        let matcher = take("m")?;
        let effect = match &*effect.replace(' ', "") {
            "some(where(p.eft==allow))" => Effect::AnyAllow,
            "some(where(p.eft==allow))&&!some(where(p.eft==deny))" => Effect::AllowAndNoDeny,
            "!some(where(p.eft==deny))" => Effect::NoDeny,
            _ => return Err(format!("the effect `{effect}` cannot be kept exactly")),
        };
        let mut groupings = BTreeMap::new();
        for (name, value) in definitions {
            let has_domain = match (name.starts_with('g'), &*value.replace(' ', "")) {
                (true, "_,_") => false,
                (true, "_,_,_") => true,
                _ => return Err(format!("`{name} = {value}` cannot be kept exactly")),
            };
            groupings.insert(name, Grouping { sides: Vec::new(), has_domain });
        }
        let asked = request_fields(&request)?;
        let mut compared = BTreeMap::from([("eft", Field::Effect)]);
        let matcher = Some(matcher.replace(' ', ""))
            .filter(|it| it.len() < 2000)
            .ok_or("the matcher is too long to be kept exactly")?;
        for term in terms(&matcher) {
            let refusal = || format!("the matcher's `{term}` cannot be kept exactly");
            let asked = |operand: &str| asked.get(operand.strip_prefix("r.")?).copied();
            let (left, right) =
                match (term.split_once("=="), term.strip_suffix(')').and_then(|call| call.split_once('('))) {
                    (Some((left, right)), _) if left.starts_with("p.") => (right, left),
                    (Some(pair), _) => pair,
                    (_, Some((name, operands))) => {
                        let grouping = groupings.get_mut(name).ok_or_else(refusal)?;
                        let operands = operands.split(',').collect::<Vec<_>>();
                        let ([left, right, domain @ ..], Some(Field::Side(kind))) =
                            (&operands[..], asked(operands[0]))
                        else {
                            return Err(refusal());
                        };
                        let is_domain = |operand: &&str| {
                            asked(&operand.replacen("p.", "r.", 1)) == Some(Field::Domain)
                                && (operand.starts_with("r.")
                                    || matcher.contains(&format!("r.{0}==p.{0}", &operand[2..])))
                        };
                        if domain.len() != usize::from(grouping.has_domain) || !domain.iter().all(is_domain) {
                            return Err(refusal());
                        }
                        grouping.sides.push(kind);
                        (*left, *right)
                    }
                    _ => return Err(refusal()),
                };
            let (field, name) = asked(left).zip(right.strip_prefix("p.")).ok_or_else(refusal)?;
            if !policy.split(',').any(|known| known.trim() == name)
                || compared.values().any(|other| *other == field)
                || compared.insert(name, field).is_some()
            {
                return Err(refusal());
            }
        }
        let field = |name: &str| {
            compared.get(name.trim()).copied().ok_or_else(|| {
                format!("the matcher does not compare p.{}, so that cannot be kept", name.trim())
            })
        };
        let fields: Vec<Field> = policy.split(',').map(field).collect::<Result<_, _>>()?;
        if let Some((name, _)) =
            asked.iter().find(|(_, field)| matches!(field, Field::Side(_)) && !fields.contains(field))
        {
            return Err(format!("the matcher does not compare r.{name}, so that cannot be kept"));
        }
        if !fields.contains(&Field::Side(Kind::Action)) {
            return Err("the model has no action, which every check of gacl's has".to_owned());
        }
        Ok(Self { fields, groupings, effect })
    }
}

fn definitions(text: &str) -> Result<BTreeMap<String, String>, String> {
    let lines: Vec<&str> =
        text.lines().map(|line| line.split(['#', ';']).next().unwrap_or_default().trim()).collect();
    let mut definitions = BTreeMap::new();
    for line in lines
        .join("\n")
        .replace("\\\n", " ")
        .replace('\t', " ")
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('['))
    {
        let (key, value) =
            line.split_once('=').ok_or_else(|| format!("{line:?} is not of the form `key = value`"))?;
        if definitions.insert(key.trim().to_owned(), value.trim().to_owned()).is_some() {
            return Err(format!("the model has `{} =` twice", key.trim()));
        }
    }
    Ok(definitions)
}

/// By their usual names. Any others are the subject, resource and action that are left, in that order.
fn request_fields(request: &str) -> Result<BTreeMap<&str, Field>, String> {
    let by_name = |name: &str| match &*name.to_ascii_lowercase() {
        "sub" | "subject" | "user" | "role" => Some(Field::Side(Kind::Subject)),
        "obj" | "object" | "res" | "resource" => Some(Field::Side(Kind::Resource)),
        "act" | "action" | "method" | "op" | "perm" | "permission" => Some(Field::Side(Kind::Action)),
        "dom" | "domain" | "tenant" | "org" => Some(Field::Domain),
        _ => None,
    };
    let names = request.split(',').map(str::trim);
    let mut fields = BTreeMap::new();
    let mut left = [Kind::Subject, Kind::Resource, Kind::Action]
        .map(Field::Side)
        .into_iter()
        .filter(|field| names.clone().all(|name| by_name(name) != Some(*field)));
    for name in names.clone() {
        let field = by_name(name)
            .or_else(|| left.next())
            .filter(|field| !fields.values().any(|other| other == field));
        fields.insert(
            name,
            field.ok_or_else(|| {
                format!("r.{name} is no subject, object, action or domain, so it cannot be kept")
            })?,
        );
    }
    Ok(fields)
}

/// What `&&` joins, without the parentheses around any of it. Whatever else joins terms stays in one, and is refused.
fn terms(matcher: &str) -> Vec<&str> {
    let mut depth = 0;
    let outside: Vec<usize> = matcher
        .bytes()
        .enumerate()
        .filter_map(|(offset, byte)| {
            depth += i32::from(byte == b'(') - i32::from(byte == b')');
            (depth == 0).then_some(offset)
        })
        .collect();
    match (
        outside.iter().find(|offset| matcher.as_bytes()[**offset..].starts_with(b"&&")),
        matcher.strip_prefix('(').and_then(|it| it.strip_suffix(')')),
    ) {
        (Some(offset), _) => {
            [&matcher[..*offset], &matcher[offset + 2..]].into_iter().flat_map(terms).collect()
        }
        (None, Some(inner)) if outside.len() == 1 => terms(inner),
        _ => vec![matcher],
    }
}
