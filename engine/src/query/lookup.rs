//! Who may, on what, and which actions. The index proposes the names that some allow rule reaches,
//! and an ordinary check of each decides.

use serde::Serialize;

use super::candidates::Candidates;
use super::page;
use crate::base::error::Within;
use crate::evaluation::{EvaluationContext, Request, RequestEntity, agents, decide};
use crate::model::name;
use crate::{Check, Error, Facts, Kind, Name, Policy, Timestamp, limits};

/// A check with one of its three names left open.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Lookup {
    /// The name that is open: subject, action or resource. Its field below must not be set.
    pub kind: Kind,
    /// The subject; without one, the guest.
    pub subject: Option<Name>,
    /// The action.
    pub action: Option<Name>,
    /// The resource, if any.
    pub resource: Option<Name>,
    /// A context, attributes and groups, for each of the checks.
    pub facts: Option<Facts>,
    /// Only names of this section.
    pub section: Option<Name>,
    /// Groups and roles too.
    pub include_groups: bool,
    /// At most 10,000; 0 means 1,000.
    pub page_size: u32,
    /// From the page before.
    pub page_token: String,
}

impl Lookup {
    /// Whether a name is in the section that it asks about, if any.
    #[doc(hidden)]
    pub fn covers(&self, name: &Name) -> bool {
        self.section.as_deref().is_none_or(|section| name.section() == Some(section))
    }

    /// Who may do this action? Add the resource with [`on`](Self::on).
    pub fn who(action: impl Into<Name>) -> Self {
        Self { kind: Kind::Subject, action: Some(action.into()), ..Self::default() }
    }

    /// On which resources may this subject do this action?
    pub fn what(subject: impl Into<Name>, action: impl Into<Name>) -> Self {
        Self {
            kind: Kind::Resource,
            subject: Some(subject.into()),
            action: Some(action.into()),
            ..Self::default()
        }
    }

    /// Which actions may this subject do? Add the resource with [`on`](Self::on).
    pub fn can(subject: impl Into<Name>) -> Self {
        Self { kind: Kind::Action, subject: Some(subject.into()), ..Self::default() }
    }

    /// The feature level that a server needs in order to heed all of this.
    #[doc(hidden)]
    pub fn feature_level(&self) -> u32 {
        self.facts.as_ref().map_or(1, Facts::feature_level).max(1 + u32::from(self.include_groups))
    }

    fn check<'a>(&'a self, open: &'a str) -> Result<Check<'a>, Error> {
        let mut names = [&self.subject, &self.action, &self.resource].map(Option::as_deref);
        if names[self.kind.of_entity()? as usize].replace(open).is_some() {
            return Err(Error::invalid("this is what the lookup finds, so leave it out").within(self.kind));
        }
        let action = names[1].ok_or_else(|| Error::invalid("the lookup needs an action").within("action"))?;
        Ok(Check::new(names[0], action).on(names[2]).with(self.facts.as_ref()))
    }
}

setters!(Lookup {
    /// Sets the resource.
    some on(resource: Name);
    /// Sets a context, attributes and groups.
    some with(facts: Facts);
    /// Keeps to one section.
    some section(section: Name);
    /// Lists groups and roles too.
    set include_groups(include_groups: bool);
    /// Sets the page size.
    set page_size(page_size: u32);
    /// Goes on from an earlier page.
    into page_token(page_token: String);
});

/// One page of a lookup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LookupPage {
    /// Declared names that are allowed, in byte order.
    pub names: Vec<Name>,
    /// Asks for the next page. Only an empty token means the end; a page may be short, even empty.
    pub next_page_token: String,
    /// Wildcards under which some undeclared names may be allowed too. Others under them may be denied,
    /// so ask about each.
    pub wildcards: Vec<Name>,
    /// The revision that it was read at.
    pub revision: u64,
}

pub(crate) fn lookup(policy: &Policy, lookup: &Lookup) -> Result<LookupPage, Error> {
    let kind = lookup.kind.of_entity()?;
    let size = page::page_size(lookup.page_size);
    let (request, mut context) = open_request(policy, lookup)?;
    lookup.section.as_deref().map_or(Ok(()), name::validate_section).within("section")?;
    let after = page::cursor(&lookup.page_token)?.map(|(_, name)| name).unwrap_or_default();
    // An agent gets nothing that its principal's rules do not allow.
    let candidates = Candidates::new(policy, kind, &agents::for_principal(policy, &request), &mut context);

    let mut found = LookupPage { revision: policy.revision, ..LookupPage::default() };
    let mut bytes = 0;
    let mut last = after.as_str();
    let nodes = candidates.after(&after, lookup.section.as_deref());
    for node in nodes.filter(|node| lookup.include_groups || !node.is_group()) {
        let is_costly = context.condition_steps > limits::BATCH_CONDITION_STEPS;
        let entity = RequestEntity::named(node.name(), Some(node));
        let is_allowed = !is_costly && decide::allows(policy, &request.with(kind, entity), &mut context);
        if is_costly || (is_allowed && (found.names.len() == size || bytes > page::PAGE_BYTES)) {
            found.next_page_token = page::token(&(0, last.into()));
            break;
        }
        last = entity.name;
        if is_allowed {
            bytes += last.len();
            found.names.push(last.into());
        }
    }
    found.wildcards = match &lookup.section {
        Some(section) => vec![Name::wildcard_of(section)],
        None => candidates.wildcards(),
    };
    found.wildcards.retain(|wildcard| {
        decide::allows(
            policy,
            &request.with(kind, RequestEntity::from_pattern(policy, kind, wildcard)),
            &mut context,
        )
    });
    Ok(found)
}

pub(crate) fn filter(policy: &Policy, lookup: &Lookup, names: &[Name]) -> Result<Vec<Name>, Error> {
    if names.len() > limits::BATCH_CHECKS {
        return Err(Error::too_large("a list", names.len(), limits::BATCH_CHECKS, "names").within("names"));
    }
    let (request, mut context) = open_request(policy, lookup)?;
    let kind = lookup.kind.of_entity()?;
    let mut allowed = Vec::new();
    for (index, name) in names.iter().enumerate() {
        name::validate(name).within(format_args!("names[{index}]"))?;
        context.refuse_if_costly().within("names")?;
        let request = request.with(kind, RequestEntity::from_pattern(policy, kind, name));
        if lookup.covers(name) && decide::decision(policy, &request, &mut context)?.allowed {
            allowed.push(name.clone());
        }
    }
    Ok(allowed)
}

/// The lookup's check at one instant, with an unknown name in its open place, and a context reset to it.
fn open_request<'a>(
    policy: &'a Policy,
    lookup: &'a Lookup,
) -> Result<(Request<'a>, EvaluationContext), Error> {
    let request = Request::resolve(policy, &lookup.check("open")?)?;
    request.set_now(Some(Timestamp::now()));
    let kind = lookup.kind.of_entity()?;
    let request = request.with(kind, RequestEntity::from_pattern(policy, kind, name::EVERYTHING));
    let mut context = EvaluationContext::default();
    context.reset(policy, &agents::for_principal(policy, &request))?;
    Ok((request, context))
}
