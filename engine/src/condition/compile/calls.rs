//! Finding what a call means.

use cel::common::ast::{self, CallExpr, operators as ops};

use super::super::expr::{Expr, Item, With};
use super::super::functions::{self, Function, does_not_apply, time};
use super::super::inputs::Failure;
use super::super::operators::Operator;
use super::super::pattern::Pattern;
use super::super::types::{Shape, Type};
use super::super::value::{Budget, Value};
use super::operators::hint;
use super::{Compiler, Lowered, Typed, typed};
use crate::Error;

const MOST_PATTERNS: usize = 8;
const NAMESPACES: [&str; 5] = ["cel", "ip", "math", "optional", "sets"];
const MACROS: [&str; 13] = [
    "all",
    "cel.bind",
    "dyn",
    "exists",
    "exists_one",
    "filter",
    "has",
    "map",
    "matches",
    "optFlatMap",
    "optMap",
    "or",
    "orValue",
];

impl<'a> Compiler<'a> {
    pub(super) fn call(&mut self, call: &'a CallExpr) -> Lowered {
        let name = call.func_name.as_str();
        match (name, Operator::named(name), call.args.first_chunk(), call.args.first_chunk()) {
            (ops::LOGICAL_OR | ops::LOGICAL_AND, ..) => self.logic(name, &call.args),
            (ops::CONDITIONAL, _, _, Some(args)) => self.choice(args),
            (_, Some(operator), Some(args), _) => self.binary(name, operator, args),
            _ => self.named_call(call),
        }
    }

    fn named_call(&mut self, call: &'a CallExpr) -> Lowered {
        let (name, receiver) = match call.target.as_deref() {
            Some(ast::IdedExpr { expr: ast::Expr::Ident(space), .. })
                if NAMESPACES.contains(&&**space) && self.locals.iter().all(|(local, _)| local != space) =>
            {
                (format!("{space}.{}", call.func_name), None)
            }
            target => (call.func_name.clone(), target.map(|target| self.lower(target)).transpose()?),
        };
        let place = self.source.pass(name.trim_end_matches('_'));
        let mut args: Vec<Typed> = match (&*name, receiver, &call.args[..]) {
            ("cel.bind", None, [variable, value, body]) => {
                let value = self.lower(value)?;
                return self.with_variable(With::Bind, place, variable, value, body);
            }
            ("optMap", Some(value), [variable, body]) => {
                return self.with_variable(With::OptMap, place, variable, value, body);
            }
            ("optFlatMap", Some(value), [variable, body]) => {
                return self.with_variable(With::OptFlatMap, place, variable, value, body);
            }
            ("or", Some(value), [other]) => return self.otherwise(With::Or, place, value, other),
            ("orValue", Some(value), [other]) => return self.otherwise(With::OrValue, place, value, other),
            (_, receiver, args) => receiver
                .into_iter()
                .map(Ok)
                .chain(args.iter().map(|arg| self.lower(arg)))
                .collect::<Result<_, _>>()?,
        };
        match &*name {
            "matches" => self.matches(place, args),
            "dyn" if args.len() == 1 => {
                self.needs.level_2 = true;
                Ok(typed(args.remove(0).0, Shape::Dyn))
            }
            "math.greatest" | "math.least" => self.extreme(place, &name, args),
            _ => self.function(place, &name, args),
        }
    }

    fn function(&mut self, place: usize, name: &str, args: Vec<Typed>) -> Lowered {
        let mut forms: Vec<_> = functions::all().filter(|form| form.name == name).collect();
        let Some(name) = forms.first().map(|form| form.name) else {
            return Err(if MACROS.contains(&name) {
                self.source.fault(place, &format!("{name} does not take these {} operands", args.len()))
            } else {
                self.unknown(place, "function", name, functions::all().map(|form| form.name).chain(MACROS))
            });
        };
        forms.retain(|form| {
            form.takes.len() == args.len()
                && args.iter().zip(form.takes).all(|(arg, wanted)| arg.1.shape.fits(*wanted))
        });
        let item = |index: usize| args[index].1.part(0);
        let result = match name {
            _ if forms.is_empty() => None,
            "split" => Some(Type::of(Shape::List, [Shape::Text.into()])),
            "optional.of" | "optional.ofNonZeroValue" => Some(Type::of(Shape::Optional, [args[0].1.clone()])),
            "value" => Some(item(0)),
            "join" if !item(0).shape.fits(Shape::Text) => None,
            "math.greatest" | "math.least" => Some(item(0)).filter(|item| item.may_equal(&Shape::Int.into())),
            _ if name.starts_with("sets.") && !item(0).may_equal(&item(1)) => None,
            _ => Some(Type::of_any(forms.iter().map(|form| form.gives.into()))),
        };
        let Some(result) = result else {
            return Err(self
                .source
                .fault(place, &(does_not_apply(name, args.iter().map(|arg| &arg.1)) + &hint(&args))));
        };
        self.needs.level_2 |= forms.iter().all(|form| form.level > 1);
        let function = Function { name, forms };
        self.try_on_literal(place, &function, &args)?;
        Ok(Typed(Expr::Call(function, args.into_iter().map(|arg| arg.0).collect()), result))
    }

    /// Catches a misspelt date, duration, address or time zone when it is written, rather than at each check.
    fn try_on_literal(&mut self, place: usize, function: &Function, args: &[Typed]) -> Result<(), Error> {
        let (last, text) = match args.last() {
            Some(Typed(Expr::Text(text), _)) => (Value::borrowed(text), &**text),
            Some(Typed(Expr::Int(number), _)) => (Value::Int(*number), ""),
            _ => return Ok(()),
        };
        let args = match function.forms.first().map(|form| form.takes) {
            Some([_]) if !function.name.ends_with('_') => vec![last],
            Some([Shape::Time, _]) => vec![Value::Time(time::EPOCH), last],
            Some([Shape::Cidr, _]) => vec![Value::Cidr([0; 4].into(), 0), last],
            _ => return Ok(()),
        };
        match function.call(&args, &mut Budget(&mut { u64::MAX })) {
            Err(Failure::Error(message)) => return Err(self.source.fault(place, &message)),
            Ok(value) => {
                self.needs.level_2 |=
                    time::is_beyond_the_first_release(&value, if args.len() > 1 { text } else { "" });
            }
            Err(_) => {}
        }
        Ok(())
    }

    /// It takes numbers, or one list of them.
    fn extreme(&mut self, place: usize, name: &str, args: Vec<Typed>) -> Lowered {
        if args.len() < 2 {
            return self.function(place, name, args);
        }
        let of = Type::of(Shape::List, [Type::of_any(args.iter().map(|arg| arg.1.clone()))]);
        let items = args.into_iter().map(|Typed(value, _)| Item { value, is_optional: false });
        self.function(place, name, vec![Typed(Expr::List(items.collect()), of)])
    }

    fn matches(&mut self, place: usize, args: Vec<Typed>) -> Lowered {
        self.patterns += 1;
        let Ok([text, Typed(Expr::Text(pattern), _)]) = <[Typed; 2]>::try_from(args) else {
            return Err(self.source.fault(place, "matches takes one pattern, written as a literal"));
        };
        if !text.1.shape.fits(Shape::Text) {
            return Err(self
                .source
                .fault(place, &format!("matches does not apply to {}{}", text.1, hint([&text]))));
        }
        if self.patterns > MOST_PATTERNS {
            return Err(self
                .source
                .fault(place, &format!("a condition may have at most {MOST_PATTERNS} patterns")));
        }
        let compiled = Pattern::new(&pattern).map_err(|message| self.source.fault(place, &message))?;
        self.needs.level_2 |= !Pattern::suits_the_first_release(&pattern);
        Ok(typed(Expr::Matches(Box::new(text.0), compiled), Shape::Bool))
    }
}
