//! From a condition's text to a tree whose every name is resolved and whose size is bounded.

use cel::common::ast::{
    self, CallExpr, ComprehensionExpr, EntryExpr, IdedExpr, LiteralValue, operators as ops,
};
use cel::parser::PrattParser;
use regex::RegexBuilder;

use super::expr::{Expr, Loop, Program, Variable};
use super::functions::Function;
use super::inputs::ENTITY_FIELDS;
use super::operators::Operator;
use crate::base::text::{quote, suggestion};
use crate::{Error, limits};

const VARIABLES: [(&str, Variable); 5] = [
    ("subject", Variable::Subject),
    ("action", Variable::Action),
    ("resource", Variable::Resource),
    ("context", Variable::Context),
    ("now", Variable::Now),
];
const MOST_PATTERNS: usize = 8;

pub(super) fn compile(source: &str) -> Result<Program, Error> {
    if source.len() > limits::CONDITION_BYTES {
        return Err(Error::too_large("a condition", source.len(), limits::CONDITION_BYTES, "bytes"));
    }
    if source.trim().is_empty() {
        return Err(Error::invalid("the condition is empty"));
    }
    limit_brackets(source)?;
    let parser =
        PrattParser::new().max_recursion_depth(limits::CONDITION_DEPTH as u16).error_recovery_limit(1);
    let parsed = parser.parse(source).map_err(|errors| match errors.errors.first() {
        Some(first) => {
            at(first.pos.0.max(1) as usize, first.pos.1.max(1) as usize, &crate::printable(&first.msg))
        }
        None => at(1, 1, "it does not parse"),
    })?;
    let mut compiler = Compiler { source, locals: Vec::new(), depth: 0, patterns: 0, reads_the_clock: false };
    let root = compiler.lower(&parsed)?;
    Ok(Program { source: source.to_owned(), root, reads_the_clock: compiler.reads_the_clock })
}

fn at(line: usize, column: usize, message: &str) -> Error {
    Error::invalid(format!("in the condition at {line}:{column}: {message}"))
}

fn at_offset(source: &str, offset: usize, message: &str) -> Error {
    let (line, column) = crate::base::text::end_of(&source[..offset]);
    at(line as usize, column as usize, message)
}

fn outside_strings(source: &str) -> impl Iterator<Item = (usize, char)> + '_ {
    let (mut open_quote, mut is_escaped) = (None, false);
    source.char_indices().filter(move |&(_, c)| {
        let is_outside = open_quote.is_none();
        match open_quote {
            None if c == '"' || c == '\'' => open_quote = Some(c),
            Some(open) if c == open && !is_escaped => open_quote = None,
            _ => {}
        }
        is_escaped = c == '\\' && !is_escaped;
        is_outside
    })
}

/// Parentheses leave no trace in the tree, so their depth is counted in the text.
fn limit_brackets(source: &str) -> Result<(), Error> {
    let mut depth = 0usize;
    for (offset, c) in outside_strings(source) {
        depth = (depth + usize::from("([{".contains(c))).saturating_sub(usize::from(")]}".contains(c)));
        if depth > limits::CONDITION_DEPTH {
            return Err(at_offset(
                source,
                offset,
                &format!("brackets may nest at most {} deep", limits::CONDITION_DEPTH),
            ));
        }
    }
    Ok(())
}

struct Compiler<'a> {
    source: &'a str,
    locals: Vec<&'a str>,
    depth: usize,
    patterns: usize,
    reads_the_clock: bool,
}

impl<'a> Compiler<'a> {
    fn lower(&mut self, parsed: &'a IdedExpr) -> Result<Expr, Error> {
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
            ast::Expr::List(list) => {
                list.elements.iter().map(|item| self.lower(item)).collect::<Result<_, _>>().map(Expr::List)
            }
            ast::Expr::Map(map) => map
                .entries
                .iter()
                .map(|entry| self.entry(&entry.expr))
                .collect::<Result<_, _>>()
                .map(Expr::Map),
            ast::Expr::Struct(message) => Err(self.fault(&message.type_name, "messages are not supported")),
            ast::Expr::Unspecified => Err(at(1, 1, "it does not parse")),
        };
        self.depth -= 1;
        lowered
    }

    fn literal(&self, literal: &LiteralValue) -> Result<Expr, Error> {
        Ok(match literal {
            LiteralValue::Null => Expr::Null,
            LiteralValue::Boolean(value) => Expr::Bool(*value.inner()),
            LiteralValue::Int(value) => Expr::Int(*value.inner()),
            LiteralValue::Double(value) => Expr::Double(*value.inner()),
            LiteralValue::String(value) => Expr::Text(value.inner().to_owned()),
            LiteralValue::UInt(value) => {
                return Err(self.fault(&format!("{}u", value.inner()), "unsigned numbers are not supported"));
            }
            LiteralValue::Bytes(_) => return Err(self.fault("b", "bytes are not supported")),
        })
    }

    fn variable(&mut self, name: &str) -> Result<Expr, Error> {
        if let Some(level) = self.locals.iter().rposition(|local| *local == name) {
            return Ok(Expr::Local(level));
        }
        let Some((_, variable)) = VARIABLES.iter().find(|(known, _)| *known == name) else {
            return Err(self.unknown("variable", name, VARIABLES.map(|(known, _)| known)));
        };
        self.reads_the_clock |= *variable == Variable::Now;
        Ok(Expr::Variable(*variable))
    }

    fn select(&mut self, select: &'a ast::SelectExpr) -> Result<Expr, Error> {
        let operand = Box::new(self.lower(&select.operand)?);
        let is_entity = matches!(*operand, Expr::Variable(Variable::Subject | Variable::Resource));
        if is_entity && !ENTITY_FIELDS.contains(&select.field.as_str()) {
            let message =
                format!("unknown field {}; there are {}", quote(&select.field), ENTITY_FIELDS.join(", "));
            return Err(self.fault(&select.field, &message));
        }
        Ok(if select.test { Expr::Has } else { Expr::Field }(operand, select.field.clone()))
    }

    fn entry(&mut self, entry: &'a EntryExpr) -> Result<(Expr, Expr), Error> {
        match entry {
            EntryExpr::MapEntry(entry) => Ok((self.lower(&entry.key)?, self.lower(&entry.value)?)),
            EntryExpr::StructField(field) => Err(self.fault(&field.field, "messages are not supported")),
        }
    }

    fn call(&mut self, call: &'a CallExpr) -> Result<Expr, Error> {
        let name = call.func_name.as_str();
        let operands = call.target.as_deref().into_iter().chain(&call.args);
        let mut args = operands.map(|arg| self.lower(arg)).collect::<Result<Vec<_>, _>>()?;
        let count = args.len();
        let wrong_count = |this: &Self| this.fault(name, &format!("{name} does not take {count} operands"));
        match name {
            ops::LOGICAL_OR | ops::LOGICAL_AND => {
                Ok(Expr::Logic { decisive: name == ops::LOGICAL_OR, terms: args })
            }
            ops::CONDITIONAL => args.try_into().map(Expr::Choice).map_err(|_| wrong_count(self)),
            "matches" => match (args.pop(), args.pop(), count) {
                (Some(Expr::Text(pattern)), Some(text), 2) => self.matches(text, &pattern),
                _ => Err(self.fault(name, "matches takes one pattern, written as a literal")),
            },
            _ => match (Operator::named(name), Function::named(name)) {
                (Some(operator), _) => {
                    args.try_into().map(|args| Expr::Binary(operator, args)).map_err(|_| wrong_count(self))
                }
                (_, Some(function)) if function.takes(count) => {
                    let text = if let Some(Expr::Text(text)) = args.last() { Some(&**text) } else { None };
                    function.try_on_literal(count, text).map_err(|message| self.fault(name, &message))?;
                    Ok(Expr::Call(function, args))
                }
                (_, Some(_)) => Err(wrong_count(self)),
                _ => Err(self.unknown("function", name, Function::names())),
            },
        }
    }

    /// A search costs up to the pattern's compiled size for each byte, so that size is found by trial.
    fn matches(&mut self, text: Expr, pattern: &str) -> Result<Expr, Error> {
        self.patterns += 1;
        if self.patterns > MOST_PATTERNS {
            return Err(
                self.fault("matches", &format!("a condition may have at most {MOST_PATTERNS} patterns"))
            );
        }
        for kibibytes in [2, 8, 32, 128, 512] {
            match RegexBuilder::new(pattern).size_limit(kibibytes << 10).nest_limit(16).build() {
                Ok(pattern) => {
                    return Ok(Expr::Matches {
                        text: Box::new(text),
                        pattern,
                        steps_per_byte: kibibytes as u64,
                    });
                }
                Err(regex::Error::CompiledTooBig(_)) => {}
                Err(error) => {
                    let cause = error.to_string().lines().last().unwrap_or_default().replace("error: ", "");
                    return Err(self.fault("matches", &format!("bad pattern: {cause}")));
                }
            }
        }
        Err(self.fault("matches", "the pattern is too complex"))
    }

    /// The parser expands each macro to a fold. Read back as a loop, `map` need not copy its result at each step.
    fn comprehension(&mut self, fold: &'a ComprehensionExpr) -> Result<Expr, Error> {
        fn call(parsed: &IdedExpr) -> Option<(&str, &[IdedExpr])> {
            let ast::Expr::Call(call) = &parsed.expr else { return None };
            Some((&call.func_name, &call.args))
        }
        fn appended(step: &IdedExpr) -> Option<&IdedExpr> {
            let (ops::ADD, [_, IdedExpr { expr: ast::Expr::List(list), .. }]) = call(step)? else {
                return None;
            };
            list.elements.first()
        }
        let range = self.lower(&fold.iter_range)?;
        self.locals.push(&fold.iter_var);
        let body = match (call(&fold.loop_step), appended(&fold.loop_step)) {
            (_, Some(item)) => Loop::Collect { test: None, item: self.lower(item)? },
            (Some((name @ (ops::LOGICAL_OR | ops::LOGICAL_AND), [_, test])), _) => {
                Loop::Quantifier { decisive: name == ops::LOGICAL_OR, test: self.lower(test)? }
            }
            (Some((ops::CONDITIONAL, [test, step, _])), _) => match appended(step) {
                Some(item) => Loop::Collect { test: Some(self.lower(test)?), item: self.lower(item)? },
                None => Loop::ExistsOne(self.lower(test)?),
            },
            _ => return Err(self.fault(&fold.iter_var, "this comprehension is not supported")),
        };
        self.locals.pop();
        Ok(Expr::Loop(Box::new(range), Box::new(body)))
    }

    fn unknown<'n>(&self, what: &str, name: &str, known: impl IntoIterator<Item = &'n str>) -> Error {
        self.fault(name, &format!("unknown {what} {}{}", quote(name), suggestion(name, known)))
    }

    /// The parser keeps no positions in its tree, so this points at the word's first use outside a string.
    fn fault(&self, word: &str, message: &str) -> Error {
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        let found = outside_strings(self.source).find(|(offset, _)| {
            let (before, rest) = self.source.split_at(*offset);
            !before.ends_with(is_word)
                && rest.strip_prefix(word).is_some_and(|rest| !rest.starts_with(is_word))
        });
        at_offset(self.source, found.map_or(0, |(offset, _)| offset), message)
    }
}
