//! Evaluates an expression on the rows now in the slots, with SQL's three-valued logic.

use std::collections::HashSet;
use std::rc::Rc;

use super::Executor;
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::cast;
use crate::pg_catalog::plan::{Call, Expr, Plan, Subquery};
use crate::pg_catalog::types::Type;
use crate::pg_catalog::value::{self, Value, check_size};

/// AND or OR: the deciding value if any term has it, else NULL if any term is NULL.
fn decide(deciding: bool, terms: &mut dyn Iterator<Item = Result<Value>>) -> Result<Value> {
    let mut result = Value::Bool(!deciding);
    for term in terms {
        match term? {
            Value::Null => result = Value::Null,
            term if term.is_true() == deciding => return Ok(term),
            _ => {}
        }
    }
    Ok(result)
}

impl Executor<'_> {
    pub(super) fn value(&mut self, expr: &Expr) -> Result<Value> {
        self.descend()?;
        let value = match expr {
            Expr::Constant(value) => value.clone(),
            Expr::Column(slot, i) => {
                self.slots[*slot].as_ref().and_then(|row| row.get(*i)).cloned().into()
            }
            Expr::Parameter(i) => (self.parameters.get(*i).cloned()).ok_or_else(|| {
                ErrorKind::SyntaxError.error(format!("there is no parameter ${}", i + 1))
            })?,
            Expr::Cast(inner, from, to) => {
                let value = self.value(inner)?;
                self.sized(cast::cast(&value, *from, *to, &self.context.catalog)?)?
            }
            Expr::Call(call) => {
                let arguments = self.values(&call.arguments)?;
                self.call(call, &arguments)?
            }
            Expr::Connective(deciding, terms) => {
                decide(*deciding, &mut terms.iter().map(|term| self.value(term)))?
            }
            Expr::Case(arms, otherwise) => self.case(arms, otherwise)?,
            Expr::Coalesce(values) => values
                .iter()
                .map(|value| self.value(value))
                .find(|v| !matches!(v, Ok(Value::Null)))
                .transpose()?
                .into(),
            Expr::Array(items) => Value::array(self.values(items)?),
            Expr::Quantified(any, call) => {
                match (self.value(&call.arguments[0])?, self.value(&call.arguments[1])?) {
                    (_, Value::Null) => Value::Null,
                    (value, array) => decide(
                        *any,
                        &mut array
                            .items()
                            .iter()
                            .map(|item| self.call(call, &[value.clone(), item.clone()])),
                    )?,
                }
            }
            Expr::Subquery(kind, plan) => self.subquery(*kind, plan)?,
            Expr::In(value, plan) => self.is_in(value, plan)?,
        };
        self.depth -= 1;
        Ok(value)
    }

    /// The values, which together may be no larger than one value.
    pub(super) fn values(&mut self, exprs: &[Expr]) -> Result<Vec<Value>> {
        let (mut values, mut bytes) = (Vec::with_capacity(exprs.len()), 0);
        for expr in exprs {
            let value = self.value(expr)?;
            bytes += value.size();
            check_size(bytes)?;
            values.push(value);
        }
        self.work(bytes / 64)?;
        Ok(values)
    }

    /// As `values`, for a caller that keeps them.
    pub(super) fn held_values(&mut self, exprs: &[Expr]) -> Result<Vec<Value>> {
        let values = self.values(exprs)?;
        self.hold(value::size(&values))?;
        Ok(values)
    }

    pub(super) fn holds(&mut self, conditions: &[Expr]) -> Result<bool> {
        for condition in conditions {
            if !self.value(condition)?.is_true() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn sized(&mut self, value: Value) -> Result<Value> {
        let bytes = value.size();
        check_size(bytes)?;
        self.work(1 + bytes / 64)?;
        Ok(value)
    }

    pub(super) fn call(&mut self, call: &Call, arguments: &[Value]) -> Result<Value> {
        if call.function.strict && arguments.iter().any(Value::is_null) {
            return self.sized(Value::Null);
        }
        match (call.function.body)(self.context, arguments)? {
            // Integers are computed in 64 bits whatever their type.
            Value::Int(value) if call.result != Type::INT8 => {
                cast::integer(Some(value), call.result)
            }
            value => self.sized(value),
        }
    }

    fn case(&mut self, arms: &[(Expr, Expr)], otherwise: &Expr) -> Result<Value> {
        for (test, result) in arms {
            if self.value(test)?.is_true() {
                return self.value(result);
            }
        }
        self.value(otherwise)
    }

    fn subquery(&mut self, kind: Subquery, plan: &Plan) -> Result<Value> {
        let held = self.held;
        let rows = self.query(plan)?;
        self.held = held;
        match (kind, &rows[..]) {
            (Subquery::Exists, rows) => Ok((!rows.is_empty()).into()),
            (Subquery::Array, rows) => {
                self.sized(Value::array(rows.iter().map(|row| row[0].clone())))
            }
            (Subquery::Scalar, []) => Ok(Value::Null),
            (Subquery::Scalar, [row]) => Ok(row[0].clone()),
            (Subquery::Scalar, _) => Err(ErrorKind::CardinalityViolation
                .error("more than one row returned by a subquery used as an expression")),
        }
    }

    fn is_in(&mut self, value: &Expr, plan: &Plan) -> Result<Value> {
        let (value, held) = (self.value(value)?, self.held);
        let set = match plan.cache.and_then(|id| self.sets.get(&id)) {
            Some(set) => set.clone(),
            None => {
                Rc::new(self.query(plan)?.iter().map(|row| row[0].clone()).collect::<HashSet<_>>())
            }
        };
        self.held = held;
        self.sets.extend(plan.cache.map(|id| (id, set.clone())));
        Ok(match () {
            () if set.is_empty() => false.into(),
            () if !value.is_null() && set.contains(&value) => true.into(),
            () if value.is_null() || set.contains(&Value::Null) => Value::Null,
            () => false.into(),
        })
    }
}
