//! The types of operators.

use cel::common::ast::{IdedExpr, operators as ops};

use super::super::expr::{Expr, Variable};
use super::super::inputs::ENTITY_FIELDS;
use super::super::operators::Operator;
use super::super::types::{Shape, Type};
use super::{Compiler, Lowered, Typed, typed};
use crate::Error;
use crate::base::text::quote;

/// What someone who wrote these operands may have meant.
pub(super) fn hint<'t>(operands: impl IntoIterator<Item = &'t Typed> + Clone) -> String {
    let has = |shape| operands.clone().into_iter().any(|Typed(_, of)| of.shape == shape);
    let of_one = |Typed(expr, of): &Typed| match (expr, of.shape) {
        (Expr::Variable(Variable::Subject), _) => Some("did you mean subject.name?"),
        (Expr::Variable(Variable::Resource), _) => Some("did you mean resource.name?"),
        (Expr::Call(function, _), _) if function.name == "getDayOfWeek" => {
            Some("days are numbers, from 0 for Sunday")
        }
        (Expr::Call(function, _), _) if function.name == "getMonth" => {
            Some("months are numbers, from 0 for January")
        }
        (_, Shape::Optional) => Some("did you mean .hasValue() or .orValue(…)?"),
        (_, Shape::Time) if has(Shape::Text) => Some("did you mean timestamp('…')?"),
        (_, Shape::Duration) if has(Shape::Text) => Some("did you mean duration('…')?"),
        (_, Shape::Ip) if has(Shape::Text) => Some("did you mean ip('…')?"),
        (_, Shape::List) if has(Shape::Text) => Some("did you mean `in`?"),
        _ => None,
    };
    let general = (has(Shape::Text) && (has(Shape::Int) || has(Shape::Double)))
        .then_some("quote the number, or convert with int(…)");
    operands
        .clone()
        .into_iter()
        .find_map(of_one)
        .or(general)
        .map(|hint| format!("; {hint}"))
        .unwrap_or_default()
}

fn arithmetic(sign: char, left: &Type, right: &Type) -> Option<Type> {
    use Shape::{Double, Duration, Dyn, Int, List, Text, Time};
    Some(Type::from(match (left.shape, sign, right.shape) {
        (Int, _, Int) => Int,
        (Int | Double, '%', Int | Double) => Int,
        (Int | Double, _, Int | Double) => Double,
        (Text, '+', Text) => Text,
        (List, '+', List) => return Some(left.or(right)),
        (Time, '+' | '-', Duration) | (Duration, '+', Time) => Time,
        (Time, '-', Time) | (Duration, '+' | '-', Duration) => Duration,
        (Dyn, _, other) | (other, _, Dyn)
            if [Dyn, Int, Double, Text, List, Time, Duration].contains(&other) =>
        {
            Dyn
        }
        _ => return None,
    }))
}

impl<'a> Compiler<'a> {
    pub(super) fn logic(&mut self, name: &str, args: &'a [IdedExpr]) -> Lowered {
        let sign = name.trim_matches('_');
        let mut terms = Vec::new();
        let mut place = 0;
        for (index, arg) in args.iter().enumerate() {
            let term = self.lower(arg)?;
            if index + 1 < args.len() {
                place = self.source.pass(sign);
            }
            terms.push(self.require(term, Shape::Bool, place, &format!("each side of `{sign}`"))?);
        }
        Ok(typed(Expr::Logic { decisive: name == ops::LOGICAL_OR, terms }, Shape::Bool))
    }

    pub(super) fn choice(&mut self, [test, yes, no]: &'a [IdedExpr; 3]) -> Lowered {
        let test = self.lower(test)?;
        let place = self.source.pass("?");
        let test = self.require(test, Shape::Bool, place, "what comes before `?`")?;
        let Typed(yes, one) = self.lower(yes)?;
        let Typed(no, other) = self.lower(no)?;
        Ok(Typed(Expr::Choice(Box::new([test, yes, no])), one.or(&other)))
    }

    pub(super) fn binary(
        &mut self,
        name: &str,
        operator: Operator,
        [left, right]: &'a [IdedExpr; 2],
    ) -> Lowered {
        let sign = match name {
            ops::OPT_SELECT | ops::OPT_INDEX => "?",
            ops::INDEX => "[",
            _ => name.trim_matches(['_', '@']),
        };
        let left = self.lower(left)?;
        let place = self.source.pass(sign);
        let right = self.lower(right)?;
        let one = &left.1;
        let other = &right.1;
        let is_ordered = |it: &Type| {
            matches!(
                it.shape,
                Shape::Dyn
                    | Shape::Bool
                    | Shape::Int
                    | Shape::Double
                    | Shape::Text
                    | Shape::Time
                    | Shape::Duration
            )
        };
        let bool_if = |holds: bool| holds.then(|| Shape::Bool.into());
        let result = match (operator, other.shape) {
            (Operator::Equal(_), _) => bool_if(one.may_equal(other)),
            (Operator::Order(_), _) => bool_if(one.may_equal(other) && is_ordered(one) && is_ordered(other)),
            (Operator::In, Shape::Dyn | Shape::List | Shape::Map | Shape::Entity) => {
                bool_if(one.may_equal(&other.part(0)))
            }
            (Operator::In, _) => None,
            (Operator::Index, _) => Some(self.member(place, one, &right)?),
            (Operator::OptionalIndex, _) => {
                self.needs.level_2 = true;
                let inner = if one.shape == Shape::Optional { one.part(0) } else { one.clone() };
                Some(Type::of(Shape::Optional, [self.member(place, &inner, &right)?]))
            }
            (Operator::Arithmetic(sign), _) => arithmetic(sign, one, other),
        };
        let Some(result) = result else {
            let fault = match (operator, other.shape) {
                (Operator::Equal(_), _) => {
                    format!("{one} and {other} are never equal{}", hint([&left, &right]))
                }
                (Operator::In, Shape::Text) => {
                    "`in` does not look into a string; did you mean .contains(…)?".to_owned()
                }
                (Operator::In, _) => format!("{one} is never in {other}{}", hint([&left])),
                _ => format!("`{sign}` does not apply to {one} and {other}{}", hint([&left, &right])),
            };
            return Err(self.source.fault(place, &fault));
        };
        Ok(Typed(Expr::Binary(operator, Box::new([left.0, right.0])), result))
    }

    /// The type of a field or an item.
    pub(super) fn member(&mut self, place: usize, of: &Type, key: &Typed) -> Result<Type, Error> {
        let fault = match (of.shape, key) {
            (Shape::Entity, Typed(Expr::Text(field), _)) => match &**field {
                "name" | "section" | "value" => return Ok(Shape::Text.into()),
                "attributes" => return Ok(Shape::Dyn.into()),
                "groups" if self.is_of_a_group => {
                    "a group's condition cannot read groups, since it decides them".to_owned()
                }
                "groups" => {
                    self.needs.groups = true;
                    self.needs.resource_groups = true;
                    self.needs.level_2 = true;
                    return Ok(Type::of(Shape::List, [Shape::Text.into()]));
                }
                _ => format!("unknown field {}; there are {}", quote(field), ENTITY_FIELDS.join(", ")),
            },
            (Shape::Optional, _) => {
                return Ok(Type::of(Shape::Optional, [self.member(place, &of.part(0), key)?]));
            }
            (Shape::Dyn | Shape::Map | Shape::Entity, Typed(_, key)) if key.may_equal(&of.part(0)) => {
                return Ok(of.part(1));
            }
            (Shape::List, Typed(_, key)) if key.may_equal(&Shape::Int.into()) => return Ok(of.part(0)),
            (_, Typed(Expr::Text(field), _)) => format!("{of} has no field {}", quote(field)),
            (_, Typed(_, index)) => format!("cannot index {of} by {index}{}", hint([key])),
        };
        Err(self.source.fault(place, &fault))
    }
}
