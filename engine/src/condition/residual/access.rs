//! Fields, items and `in`, where the row is on either side.

use super::super::operators::{self, Operator};
use super::super::value::{List, Value};
use super::{NullColumn, Partial, Residual, Symbol, Term, Truth, just};
use crate::RowFilter;
use crate::base::text::quote;

impl<'a> Residual<'a> {
    pub(super) fn index(&mut self, of: Symbol<'a>, key: Symbol<'a>, is_optional: bool) -> Partial<'a> {
        let is_optional = is_optional || of.clone().into_optional().is_some();
        let found = self.find(of, key)?.into_iter();
        Ok(found
            .filter_map(|(rows, it)| Some((rows, if is_optional { Symbol::optional(it) } else { it? })))
            .collect())
    }

    pub(super) fn has(&mut self, of: Symbol<'a>, key: Symbol<'a>) -> Partial<'a> {
        Ok(self
            .find(of, key)?
            .into_iter()
            .map(|(rows, it)| (rows, Symbol::Known(Value::Bool(it.is_some()))))
            .collect())
    }

    fn find(&mut self, of: Symbol<'a>, key: Symbol<'a>) -> Partial<'a, Option<Symbol<'a>>> {
        let section = &*self.row.table.section;
        let budget = &mut self.evaluator.budget;
        match (of, key) {
            (Symbol::Known(of), Symbol::Known(key)) => operators::find(&of, &key, budget)
                .map_or(Ok(Vec::new()), |found| just(found.map(Symbol::Known))),
            (Symbol::Present(of), key) => self.find(*of, key),
            (Symbol::Column(_), _) => Ok(Vec::new()),
            (Symbol::Resource, Symbol::Known(Value::Text(field))) => just(match &*field {
                "name" => Some(Symbol::Column(Term::id(format!("{section}:")))),
                "value" => Some(Symbol::Column(Term::id(String::new()))),
                "section" => Some(Symbol::Known(Value::borrowed(section))),
                "attributes" => Some(Symbol::Attributes),
                "groups" => self.row.groups.map(|groups| Symbol::Known(Value::List(List::Names(groups)))),
                _ => None,
            }),
            (Symbol::Attributes, Symbol::Known(Value::Text(key))) => self.attribute(&key),
            (Symbol::Known(Value::Map(map)), Symbol::Column(term)) => {
                let keys: Vec<Value<'a>> = map.keys(budget).iter().flat_map(List::iter).collect();
                let mut cases = vec![(term.is_among(keys.iter().cloned())?.is_false, None)];
                for key in keys {
                    let found = map.get(&key, budget).ok().flatten().map(Symbol::Known);
                    cases.push((term.is_among(std::iter::once(key))?.is_true, found));
                }
                Ok(cases)
            }
            (of, key) => Err(format!("indexing {of} by {key}")),
        }
    }

    /// A column lies over what is stored.
    fn attribute(&mut self, key: &str) -> Partial<'a, Option<Symbol<'a>>> {
        let stored =
            self.row.stored.and_then(|stored| stored.get(key)).map(|json| Symbol::Known(json.into()));
        if let Some((null_key, reading)) = self.null_column
            && null_key == key
        {
            let is_null = matches!(reading, NullColumn::IsNull) && self.is_comparing_with_null;
            return just(is_null.then_some(Symbol::Known(Value::Null)));
        }
        match self.row.table.attributes.get(key) {
            Some(column) => {
                self.columns_read.push(key.to_owned());
                let (is_set, cases) = Term::attribute(key, column.kind);
                Ok(cases.into_iter().map(|(rows, it)| (rows, Some(it))).chain([(!is_set, stored)]).collect())
            }
            None if stored.is_some() || (self.row.is_stored)(key) => just(stored),
            None => Err(format!(
                "the attribute {}, which has no column and is stored for no resource of the section",
                quote(key)
            )),
        }
    }

    pub(super) fn is_in(&mut self, item: &Symbol<'a>, container: &Symbol<'a>) -> Partial<'a> {
        let truth = match (item, container) {
            (_, Symbol::Attributes | Symbol::Resource) => return self.has(container.clone(), item.clone()),
            (Symbol::Column(term), Symbol::Known(Value::List(list))) => term.is_among(list.iter())?,
            (Symbol::Column(term), Symbol::Known(Value::Map(map))) => {
                term.is_among(map.keys(&mut self.evaluator.budget).iter().flat_map(List::iter))?
            }
            (Symbol::Column(_), Symbol::Known(_)) => Truth::UNKNOWN,
            (_, Symbol::List(items)) => {
                // The search ends at the first item that is equal, or that fails.
                let mut rest = Truth::of(RowFilter::Never);
                for other in items.iter().rev() {
                    let Truth { is_true, is_false } =
                        Truth::from_cases(&self.binary(Operator::Equal(true), item, other)?);
                    rest = Truth {
                        is_true: is_true | (is_false.clone() & rest.is_true),
                        is_false: is_false & rest.is_false,
                    };
                }
                rest
            }
            _ => return Err(format!("looking for {item} in {container}")),
        };
        Ok(truth.into_cases())
    }
}
