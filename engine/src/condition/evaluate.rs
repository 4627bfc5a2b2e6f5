//! Walks a compiled condition within a budget.

use jiff::tz::Offset;

use super::expr::{Expr, Item, Loop, Variable, With};
use super::inputs::{Failure, Inputs, Operand, fail};
use super::operators;
use super::value::{Budget, Evaluated, Map, Value, equal};

pub(super) fn holds<'a>(
    root: &'a Expr,
    inputs: &'a Inputs<'a>,
    steps_left: &'a mut u64,
) -> Result<bool, Failure> {
    Evaluator { inputs, locals: Vec::new(), budget: Budget(steps_left) }.test(root)
}

pub(super) struct Evaluator<'a> {
    pub(super) inputs: &'a Inputs<'a>,
    /// `None` for one that depends on an unknown name.
    pub(super) locals: Vec<Option<Value<'a>>>,
    pub(super) budget: Budget<'a>,
}

impl<'a> Evaluator<'a> {
    fn test(&mut self, expr: &'a Expr) -> Result<bool, Failure> {
        self.value(expr)?.into_bool()
    }

    pub(super) fn value(&mut self, expr: &'a Expr) -> Evaluated<'a> {
        self.budget.spend(1)?;
        match expr {
            Expr::Null => Ok(Value::Null),
            Expr::Bool(value) => Ok(Value::Bool(*value)),
            Expr::Int(value) => Ok(Value::Int(*value)),
            Expr::Double(value) => Ok(Value::Double(*value)),
            Expr::Text(text) => Ok(Value::borrowed(text)),
            Expr::Variable(variable) => self.variable(*variable),
            Expr::Local(level) => self.locals.get(*level).cloned().flatten().ok_or(Failure::UnknownName),
            Expr::List(items) => items
                .iter()
                .filter_map(|item| self.item(item).transpose())
                .collect::<Result<_, _>>()
                .map(Value::list),
            Expr::Map { entries, is_checked } => self.map(entries, *is_checked),
            Expr::Field(operand, field) => {
                operators::index(&self.value(operand)?, &Value::borrowed(field), &mut self.budget)
            }
            Expr::Has(operand, field) => match self.value(operand)? {
                it @ (Value::Map(_) | Value::Optional(_)) => Ok(Value::Bool(
                    operators::find(&it, &Value::borrowed(field), &mut self.budget)?.is_some(),
                )),
                other => fail(format!("{} has no fields", other.type_name())),
            },
            Expr::Logic { decisive, terms } => self.any_is(*decisive, terms.iter(), Self::test),
            Expr::Choice(parts) => {
                let holds = self.test(&parts[0])?;
                self.value(&parts[if holds { 1 } else { 2 }])
            }
            Expr::Binary(operator, args) => {
                operator.apply(&self.value(&args[0])?, &self.value(&args[1])?, &mut self.budget)
            }
            Expr::Call(function, args) => function.call(&self.values(args)?, &mut self.budget),
            Expr::Matches(text, pattern) => match self.value(text)? {
                Value::Text(text) => {
                    self.budget.spend(text.len() as u64 * pattern.steps_per_byte)?;
                    Ok(Value::Bool(pattern.regex.is_match(&text)))
                }
                other => fail(format!("matches does not apply to {}", other.type_name())),
            },
            Expr::Loop(range, body) => self.run(range, body),
            Expr::With(with, parts) => self.with(*with, parts),
        }
    }

    fn values(&mut self, exprs: &'a [Expr]) -> Result<Vec<Value<'a>>, Failure> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn item(&mut self, item: &'a Item) -> Result<Option<Value<'a>>, Failure> {
        let value = self.value(&item.value)?;
        if item.is_optional { value.into_optional() } else { Ok(Some(value)) }
    }

    fn map(&mut self, entries: &'a [(Expr, Item)], is_checked: bool) -> Evaluated<'a> {
        let mut built: Vec<(Value<'a>, Value<'a>)> = Vec::with_capacity(entries.len());
        for (key, item) in entries {
            let key = self.value(key)?;
            if !matches!(key, Value::Bool(_) | Value::Text(_)) && key.as_int().is_none() {
                return fail(format!("{} cannot be a key", key.type_name()));
            }
            for (other, _) in &built[..if is_checked { 0 } else { built.len() }] {
                if equal(&key, other, &mut self.budget)? {
                    return fail("a map has the same key twice");
                }
            }
            built.extend(self.item(item)?.map(|value| (key, value)));
        }
        Ok(Value::Map(Map::Built(built.into())))
    }

    fn with(&mut self, with: With, [first, second]: &'a [Expr; 2]) -> Evaluated<'a> {
        let first = self.value(first)?;
        if with == With::Bind {
            return self.given(first, second);
        }
        match (with, first.into_optional()?) {
            (With::OrValue, Some(value)) => Ok(value),
            (With::OrValue, None) => self.value(second),
            (With::Or, None) => self.value(second)?.into_optional().map(Value::optional),
            (With::OptMap, Some(value)) => self.given(value, second).map(Some).map(Value::optional),
            (With::OptFlatMap, Some(value)) => {
                self.given(value, second)?.into_optional().map(Value::optional)
            }
            (_, same) => Ok(Value::optional(same)),
        }
    }

    fn variable(&self, variable: Variable) -> Evaluated<'a> {
        let operand = match variable {
            Variable::Context => return Ok(Value::Map(Map::Json([self.inputs.context, None]))),
            Variable::Now => return Ok(Value::Time(Offset::UTC.to_datetime(self.inputs.now))),
            Variable::Subject => &self.inputs.subject,
            Variable::Action => &self.inputs.action,
            Variable::Resource => &self.inputs.resource,
        };
        match operand {
            Operand::Absent => Ok(Value::Null),
            Operand::Unknown => Err(Failure::UnknownName),
            Operand::Named(named) if variable == Variable::Action => Ok(Value::borrowed(named.name)),
            Operand::Named(named) => Ok(Value::Map(Map::Entity(named))),
        }
    }

    /// As CEL has it, a decisive term wins over an error in any other, whatever their order.
    fn any_is<T>(
        &mut self,
        decisive: bool,
        terms: impl Iterator<Item = T>,
        mut test: impl FnMut(&mut Self, T) -> Result<bool, Failure>,
    ) -> Evaluated<'a> {
        let mut failure = None;
        for term in terms {
            match test(self, term) {
                Ok(value) if value == decisive => return Ok(Value::Bool(decisive)),
                Ok(_) => {}
                Err(error) if self.budget.is_spent() => return Err(error),
                Err(Failure::UnknownName) => failure = Some(Failure::UnknownName),
                Err(error) => {
                    // Building an error costs many steps' time.
                    self.budget.spend(20)?;
                    failure.get_or_insert(error);
                }
            }
        }
        failure.map_or(Ok(Value::Bool(!decisive)), Err)
    }

    fn run(&mut self, range: &'a Expr, body: &'a Loop) -> Evaluated<'a> {
        let items = match self.value(range)? {
            Value::List(list) => list,
            Value::Map(map) => map.keys(&mut self.budget)?,
            other => return fail(format!("cannot loop over {}", other.type_name())),
        };
        match body {
            Loop::Quantifier { decisive, test } => {
                self.any_is(*decisive, items.iter(), |this, item| this.given(item, test)?.into_bool())
            }
            Loop::ExistsOne(test) => {
                let mut count = 0;
                for item in items.iter() {
                    count += usize::from(self.given(item, test)?.into_bool()?);
                }
                Ok(Value::Bool(count == 1))
            }
            Loop::Collect { test, item: result } => {
                let mut results = Vec::new();
                for item in items.iter() {
                    if test.as_ref().map_or(Ok(true), |test| self.given(item.clone(), test)?.into_bool())? {
                        results.push(self.given(item, result)?);
                    }
                }
                Ok(Value::list(results))
            }
        }
    }

    fn given(&mut self, local: Value<'a>, expr: &'a Expr) -> Evaluated<'a> {
        self.locals.push(Some(local));
        let value = self.value(expr);
        self.locals.pop();
        value
    }
}
