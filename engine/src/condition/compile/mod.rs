//! From a condition's text to a tree whose names are resolved, whose types agree and whose size is bounded.

mod calls;
mod macros;
mod operators;

use cel::common::ast::{self, EntryExpr, IdedExpr, LiteralValue};
use cel::parser::PrattParser;

use super::expr::{Expr, Item, Needs, Variable};
use super::source::{Source, at};
use super::types::{Shape, Type};
use crate::base::text::{quote, suggestion};
use crate::{Error, limits};

const VARIABLES: [(&str, Variable, Shape); 5] = [
    ("subject", Variable::Subject, Shape::Entity),
    ("action", Variable::Action, Shape::Text),
    ("resource", Variable::Resource, Shape::Entity),
    ("context", Variable::Context, Shape::Dyn),
    ("now", Variable::Now, Shape::Time),
];

pub(super) fn compile(text: &str, is_of_a_group: bool) -> Result<(Expr, Needs), Error> {
    if text.len() > limits::CONDITION_BYTES {
        return Err(Error::too_large("a condition", text.len(), limits::CONDITION_BYTES, "bytes"));
    }
    if text.trim().is_empty() {
        return Err(Error::invalid("the condition is empty"));
    }
    let source = Source::new(text);
    source.limit_brackets()?;
    let parser =
        PrattParser::new().max_recursion_depth(limits::CONDITION_DEPTH as u16).error_recovery_limit(1);
    let parsed = parser.enable_optional_syntax(true).enable_ident_escape_syntax(true).parse(text);
    let parsed = parsed.map_err(|errors| match errors.errors.first() {
        Some(first) => {
            at(first.pos.0.max(1) as usize, first.pos.1.max(1) as usize, &crate::printable(&first.msg))
        }
        None => at(1, 1, "it does not parse"),
    })?;
    let needs = Needs { level_2: source.has_backticks(), ..Needs::default() };
    let mut compiler = Compiler { source, is_of_a_group, locals: Vec::new(), depth: 0, patterns: 0, needs };
    let root = compiler.lower(&parsed)?;
    Ok((compiler.require(root, Shape::Bool, 0, "a condition")?, compiler.needs))
}

struct Compiler<'a> {
    source: Source<'a>,
    is_of_a_group: bool,
    locals: Vec<(&'a str, Type)>,
    depth: usize,
    patterns: usize,
    needs: Needs,
}

struct Typed(Expr, Type);

type Lowered = Result<Typed, Error>;

fn typed(expr: Expr, shape: Shape) -> Typed {
    Typed(expr, shape.into())
}

impl<'a> Compiler<'a> {
    /// In the order of the text, so that `source` can follow.
    fn lower(&mut self, parsed: &'a IdedExpr) -> Lowered {
        self.depth += 1;
        if self.depth > limits::CONDITION_DEPTH {
            return Err(at(1, 1, &format!("operations may nest at most {} deep", limits::CONDITION_DEPTH)));
        }
        let lowered = match &parsed.expr {
            ast::Expr::Literal(literal) => self.literal(literal),
            ast::Expr::Ident(name) => self.variable(name),
            ast::Expr::Select(select) => self.select(select),
            ast::Expr::Call(call) => self.call(call),
            ast::Expr::Comprehension(comprehension) => self.comprehension(comprehension),
            ast::Expr::List(list) => self.list(list),
            ast::Expr::Map(map) => self.map(map),
            ast::Expr::Struct(message) => Err(self.fault(&message.type_name, "messages are not supported")),
            ast::Expr::Unspecified => Err(at(1, 1, "it does not parse")),
        };
        self.depth -= 1;
        lowered
    }

    fn literal(&mut self, literal: &LiteralValue) -> Lowered {
        Ok(match literal {
            LiteralValue::Null => typed(Expr::Null, Shape::Null),
            LiteralValue::Boolean(value) => typed(Expr::Bool(*value.inner()), Shape::Bool),
            LiteralValue::Int(value) => typed(Expr::Int(*value.inner()), Shape::Int),
            LiteralValue::Double(value) => typed(Expr::Double(*value.inner()), Shape::Double),
            LiteralValue::String(value) => typed(Expr::Text(value.inner().to_owned()), Shape::Text),
            LiteralValue::UInt(value) => {
                return Err(self.fault(&format!("{}u", value.inner()), "unsigned numbers are not supported"));
            }
            LiteralValue::Bytes(_) => return Err(self.fault("b", "bytes are not supported")),
        })
    }

    fn variable(&mut self, name: &str) -> Lowered {
        let place = self.source.pass(name);
        if let Some(level) = self.locals.iter().rposition(|(local, _)| *local == name) {
            return Ok(Typed(Expr::Local(level), self.locals[level].1.clone()));
        }
        let Some((_, variable, shape)) = VARIABLES.iter().find(|(known, ..)| *known == name) else {
            return Err(self.unknown(place, "variable", name, VARIABLES.map(|(known, ..)| known)));
        };
        self.needs.resource |= *variable == Variable::Resource;
        self.needs.clock |= *variable == Variable::Now;
        Ok(typed(Expr::Variable(*variable), *shape))
    }

    fn select(&mut self, select: &'a ast::SelectExpr) -> Lowered {
        let Typed(operand, of) = self.lower(&select.operand)?;
        let place = self.source.pass(&select.field);
        let field = select.field.clone();
        let before = self.needs.resource_groups;
        let found = self.member(place, &of, &typed(Expr::Text(field.clone()), Shape::Text))?;
        if matches!(operand, Expr::Variable(Variable::Subject)) {
            self.needs.resource_groups = before;
        }
        Ok(if select.test {
            typed(Expr::Has(Box::new(operand), field), Shape::Bool)
        } else {
            Typed(Expr::Field(Box::new(operand), field), found)
        })
    }

    fn item(&mut self, parsed: &'a IdedExpr, is_optional: bool) -> Result<(Item, Type), Error> {
        self.needs.level_2 |= is_optional;
        let place = if is_optional { self.source.pass("") } else { 0 };
        let item = self.lower(parsed)?;
        let (of, wanted) =
            if is_optional { (item.1.part(0), Shape::Optional) } else { (item.1.clone(), Shape::Dyn) };
        Ok((Item { value: self.require(item, wanted, place, "an item with `?`")?, is_optional }, of))
    }

    fn list(&mut self, list: &'a ast::ListExpr) -> Lowered {
        let items = list
            .elements
            .iter()
            .enumerate()
            .map(|(index, item)| self.item(item, list.optional_indices.contains(&index)));
        let (items, types): (Vec<_>, Vec<_>) = items.collect::<Result<_, _>>()?;
        Ok(Typed(Expr::List(items), Type::of(Shape::List, [Type::of_any(types)])))
    }

    fn map(&mut self, map: &'a ast::MapExpr) -> Lowered {
        let place = self.source.pass("{");
        let mut entries = Vec::new();
        let mut types = (Vec::new(), Vec::new());
        let mut literals = foldhash::HashSet::default();
        for entry in &map.entries {
            let EntryExpr::MapEntry(entry) = &entry.expr else {
                return Err(self.source.fault(place, "messages are not supported"));
            };
            let Typed(key, key_type) = self.lower(&entry.key)?;
            let (item, item_type) = self.item(&entry.value, entry.optional)?;
            let literal = match (&key, key_type.shape) {
                (Expr::Bool(it), _) => Some(it.to_string()),
                (Expr::Int(it), _) => Some(it.to_string()),
                (Expr::Text(it), _) => Some(format!("{it:?}")),
                (_, Shape::Bool | Shape::Int | Shape::Text | Shape::Dyn) => None,
                _ => return Err(self.source.fault(place, &format!("{key_type} cannot be a key"))),
            };
            if let Some(repeated) = literal.and_then(|literal| literals.replace(literal)) {
                return Err(self.source.fault(place, &format!("the map has the key {repeated} twice")));
            }
            entries.push((key, item));
            types.extend([(key_type, item_type)]);
        }
        Ok(Typed(
            Expr::Map { is_checked: literals.len() == entries.len(), entries },
            Type::of(Shape::Map, [types.0, types.1].map(Type::of_any)),
        ))
    }

    fn require(
        &self,
        Typed(expr, of): Typed,
        wanted: Shape,
        place: usize,
        what: &str,
    ) -> Result<Expr, Error> {
        if !of.shape.fits(wanted) {
            let hint = match (of.shape, wanted) {
                (Shape::Optional, _) => "; did you mean .hasValue() or .orValue(…)?",
                (_, Shape::Bool) => "; compare it with something",
                _ => "",
            };
            return Err(self
                .source
                .fault(place, &format!("{what} must be {}, and this is {of}{hint}", wanted.name())));
        }
        Ok(expr)
    }

    fn unknown<'n>(
        &self,
        place: usize,
        what: &str,
        name: &str,
        known: impl IntoIterator<Item = &'n str>,
    ) -> Error {
        self.source.fault(place, &format!("unknown {what} {}{}", quote(name), suggestion(name, known)))
    }

    fn fault(&mut self, word: &str, message: &str) -> Error {
        let place = self.source.pass(word);
        self.source.fault(place, message)
    }
}
