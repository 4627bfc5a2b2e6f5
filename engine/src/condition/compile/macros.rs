//! What binds a variable, or evaluates an operand only if it is needed.

use cel::common::ast::{self, ComprehensionExpr, IdedExpr, operators as ops};

use super::super::expr::{Expr, Loop, With};
use super::super::types::{Shape, Type};
use super::{Compiler, Lowered, Typed};
use crate::Error;

fn call(parsed: &IdedExpr) -> Option<(&str, &[IdedExpr])> {
    let ast::Expr::Call(call) = &parsed.expr else { return None };
    Some((&call.func_name, &call.args))
}

fn appended(step: &IdedExpr) -> Option<&IdedExpr> {
    let (ops::ADD, [_, IdedExpr { expr: ast::Expr::List(list), .. }]) = call(step)? else { return None };
    list.elements.first()
}

impl<'a> Compiler<'a> {
    /// The parser expands each macro to a fold. Read back as a loop, `map` need not copy its result at each step.
    pub(super) fn comprehension(&mut self, fold: &'a ComprehensionExpr) -> Lowered {
        let Typed(range, of) = self.lower(&fold.iter_range)?;
        let place = self.source.pass(&fold.iter_var);
        if !(of.shape.fits(Shape::List) || of.shape.fits(Shape::Map)) {
            return Err(self.source.fault(place, &format!("cannot loop over {of}")));
        }
        self.locals.push((&fold.iter_var, of.part(0)));
        let (body, result) = match (call(&fold.loop_step), appended(&fold.loop_step)) {
            (_, Some(item)) => self.collect(None, item, fold)?,
            (Some((name @ (ops::LOGICAL_OR | ops::LOGICAL_AND), [_, test])), _) => (
                Loop::Quantifier { decisive: name == ops::LOGICAL_OR, test: self.test(place, test)? },
                Shape::Bool.into(),
            ),
            (Some((ops::CONDITIONAL, [test, step, _])), _) => match (self.test(place, test)?, appended(step))
            {
                (test, Some(item)) => self.collect(Some(test), item, fold)?,
                (test, None) => (Loop::ExistsOne(test), Shape::Bool.into()),
            },
            _ => return Err(self.source.fault(place, "this comprehension is not supported")),
        };
        self.locals.pop();
        Ok(Typed(Expr::Loop(Box::new(range), Box::new(body)), result))
    }

    fn test(&mut self, place: usize, test: &'a IdedExpr) -> Result<Expr, Error> {
        let test = self.lower(test)?;
        self.require(test, Shape::Bool, place, "a macro's test")
    }

    fn collect(
        &mut self,
        test: Option<Expr>,
        item: &'a IdedExpr,
        fold: &ComprehensionExpr,
    ) -> Result<(Loop, Type), Error> {
        let Typed(item, of) = match (&item.expr, self.locals.last()) {
            // That of `filter` is not in the text.
            (ast::Expr::Ident(name), Some((_, of))) if *name == fold.iter_var => {
                Typed(Expr::Local(self.locals.len() - 1), of.clone())
            }
            _ => self.lower(item)?,
        };
        Ok((Loop::Collect { test, item }, Type::of(Shape::List, [of])))
    }

    pub(super) fn with_variable(
        &mut self,
        with: With,
        place: usize,
        variable: &'a IdedExpr,
        value: Typed,
        body: &'a IdedExpr,
    ) -> Lowered {
        self.needs.level_2 = true;
        let ast::Expr::Ident(name) = &variable.expr else {
            return Err(self.source.fault(place, "its first operand must be a name for the value"));
        };
        let (of, wanted) = if with == With::Bind {
            (value.1.clone(), Shape::Dyn)
        } else {
            (value.1.part(0), Shape::Optional)
        };
        let value = self.require(value, wanted, place, "its receiver")?;
        self.locals.push((name, of));
        let body = self.lower(body)?;
        self.locals.pop();
        let result =
            if with == With::OptMap { Type::of(Shape::Optional, [body.1.clone()]) } else { body.1.clone() };
        let body = self.require(
            body,
            if with == With::OptFlatMap { Shape::Optional } else { Shape::Dyn },
            place,
            "its result",
        )?;
        Ok(Typed(Expr::With(with, Box::new([value, body])), result))
    }

    pub(super) fn otherwise(
        &mut self,
        with: With,
        place: usize,
        value: Typed,
        other: &'a IdedExpr,
    ) -> Lowered {
        self.needs.level_2 = true;
        let other = self.lower(other)?;
        let (result, wanted) = if with == With::Or {
            (value.1.or(&other.1), Shape::Optional)
        } else {
            (value.1.part(0).or(&other.1), Shape::Dyn)
        };
        let parts = [
            self.require(value, Shape::Optional, place, "its receiver")?,
            self.require(other, wanted, place, "its operand")?,
        ];
        Ok(Typed(Expr::With(with, Box::new(parts)), result))
    }
}
