//! What can be asked of a [`Policy`], and done to it. Each method only hands over to the module that does the
//! work, so this is the place to start reading. Access to single records is in `policy`.

use crate::evaluation::{batch, decide};
use crate::file::export;
use crate::policy::warnings;
use crate::query::{explain, list, lookup, rows};
use crate::write::{self, apply, remedies};
use crate::{
    Change, Check, Conflicts, Decision, Document, Effort, Entity, EntityQuery, Error, Explanation, Key, Kind,
    Lookup, LookupPage, Mutation, Name, Page, Policy, RowFilter, Rule, RuleQuery, Section, SectionQuery,
    Table, Timestamp, WriteOptions, Written,
};

impl Policy {
    /// Decides a check. An unknown name is no error; a malformed one is.
    #[inline]
    pub fn check<'a>(&self, check: impl Into<Check<'a>>) -> Result<Decision, Error> {
        decide::check(self, &check.into(), None)
    }

    /// Decides a check as if the time were `now`, for expiry and conditions.
    pub fn check_at<'a>(&self, check: impl Into<Check<'a>>, now: Timestamp) -> Result<Decision, Error> {
        decide::check(self, &check.into(), Some(now))
    }

    /// Decides many checks, faster than one by one. A malformed check fails the whole batch.
    pub fn batch_check(&self, checks: &[Check<'_>]) -> Result<Vec<Decision>, Error> {
        batch::check_all(self, checks)
    }

    /// The rows for which a check, which has no resource, would be allowed. For a row, the resource is
    /// `section:id`, its parent is passed as a group, and its columns that are not NULL as attributes.
    ///
    /// The filter says nothing of a row whose id makes no name; [`Table::to_sql`] leaves those out.
    pub fn row_filter<'a>(&self, check: impl Into<Check<'a>>, table: &Table) -> Result<RowFilter, Error> {
        rows::row_filter(self, &check.into(), table)
    }

    /// Decides a check, and says why.
    pub fn explain<'a>(&self, check: impl Into<Check<'a>>) -> Result<Explanation, Error> {
        explain::explain(self, check)
    }

    /// Lists subjects, actions, resources and groups.
    pub fn list_entities(&self, query: &EntityQuery) -> Result<Page<Entity>, Error> {
        list::list_entities(self, query)
    }

    /// Whether an entity is in a group at any depth, by stored memberships that have not expired.
    pub fn is_member(&self, kind: Kind, member: &str, group: &str) -> Result<bool, Error> {
        list::is_member(self, kind, member, group)
    }

    /// Whether anything is directly in an entity.
    #[doc(hidden)]
    pub fn has_members(&self, kind: Kind, name: &str) -> bool {
        list::has_members(self, kind, name)
    }

    /// Lists and searches rules, oldest first. Take all pages from one policy: a later one leaves out
    /// the rules that were edited since the first page.
    pub fn list_rules(&self, query: &RuleQuery) -> Result<Page<Rule>, Error> {
        list::list_rules(self, query)
    }

    /// Lists the sections that have a record or are in use.
    pub fn list_sections(&self, query: &SectionQuery) -> Result<Page<Section>, Error> {
        list::list_sections(self, query)
    }

    /// The declared subjects, resources or actions that are allowed.
    pub fn lookup(&self, lookup: &Lookup) -> Result<LookupPage, Error> {
        lookup::lookup(self, lookup)
    }

    /// Those of the given names, declared or not, that are allowed in the lookup's open place.
    pub fn filter(&self, lookup: &Lookup, names: &[Name]) -> Result<Vec<Name>, Error> {
        lookup::filter(self, lookup, names)
    }

    /// The whole policy as a YAML policy file. Equal policies give equal bytes.
    pub fn to_yaml(&self) -> String {
        export::to_yaml(self)
    }

    /// The whole policy as a JSON policy file. Equal policies give equal bytes.
    pub fn to_json(&self) -> String {
        export::to_json(self)
    }

    /// The rules and groups that were stored with a condition that is refused today, each with the
    /// reason. Such a condition fails closed.
    #[doc(hidden)]
    pub fn faulty_conditions(&self) -> impl Iterator<Item = (Key, String)> + '_ {
        warnings::faulty_conditions(self)
    }

    /// All that a write of this policy would be warned of. It looks at every record.
    #[doc(hidden)]
    pub fn warnings(&self) -> impl Iterator<Item = String> + '_ {
        warnings::warnings(self)
    }

    /// Merges a document in: each of its records replaces the one of that name, and its rules end
    /// up in its order. Several faults are reported at once.
    pub fn apply(&self, document: Document, options: &WriteOptions) -> Result<Written, Error> {
        apply::apply(self, document, options)
    }

    /// All of this policy, as a document that makes any realm equal to it.
    pub fn to_document(&self) -> Document {
        apply::to_document(self)
    }

    /// The write that would turn this policy into another.
    pub fn towards(&self, other: &Self) -> Result<Written, Error> {
        apply::towards(self, other)
    }

    /// Applies mutations in order, all or none. This policy stays as it is.
    ///
    /// Of the options, the engine heeds `create_missing` and `acting_as`; the rest are a server's.
    pub fn write(
        &self,
        mutations: impl IntoIterator<Item = Mutation>,
        options: &WriteOptions,
    ) -> Result<Written, Error> {
        write::write(self, mutations, options)
    }

    /// Brings back an earlier state as the next revision. `undo` is each later revision's
    /// [`Written::undo`], newest first.
    #[doc(hidden)]
    pub fn roll_back(&self, undo: impl IntoIterator<Item = Change>) -> Result<Written, Error> {
        write::roll_back(self, undo)
    }

    /// Every conflict among the declared names, each with its remedies.
    pub fn conflicts(&self, effort: Effort) -> Conflicts {
        remedies::conflicts(self, effort)
    }
}
