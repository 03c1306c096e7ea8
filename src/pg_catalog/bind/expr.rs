//! Expressions. Most syntax becomes a call of a function from `functions`.

use std::sync::Arc;

use datafusion::sql::sqlparser::ast::{
    self, AccessExpr, BinaryOperator, Expr as Sql, Subscript, TrimWhereField,
};

use super::{Binder, Typed, common_type, unsupported};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::plan::{Expr, Subquery};
use crate::pg_catalog::types::Type;
use crate::pg_catalog::value::Value;
use crate::pg_catalog::{functions, names};

const MAX_PARAMETERS: usize = 65535;

fn boolean(expr: Expr) -> Typed {
    Typed { expr, ty: Type::BOOL }
}

/// The terms of a chain of one operator. A loop, since a chain of thousands is as deep as it is
/// long.
pub fn terms<'a>(expr: &'a Sql, operator: &BinaryOperator) -> Vec<&'a Sql> {
    let (mut pending, mut terms) = (vec![expr], Vec::new());
    while let Some(expr) = pending.pop() {
        match expr {
            Sql::BinaryOp { left, op, right } if op == operator => {
                pending.extend([&**right, &**left])
            }
            Sql::Nested(inner) => pending.push(inner),
            term => terms.push(term),
        }
    }
    terms
}

fn operator_name(operator: &BinaryOperator) -> String {
    match operator {
        BinaryOperator::PGCustomBinaryOperator(path) => path.last().cloned().unwrap_or_default(),
        operator => operator.to_string(),
    }
}

pub fn array_of(element: Type) -> Result<Type> {
    element.array().ok_or_else(|| unsupported(format!("an array of {element}")))
}

impl Binder {
    pub(super) fn expr(&mut self, expr: &Sql) -> Result<Typed> {
        self.descend()?;
        let bound = self.value(expr);
        self.depth -= 1;
        bound
    }

    pub(super) fn exprs(&mut self, exprs: &[&Sql]) -> Result<Vec<Typed>> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    fn apply(&mut self, name: &str, arguments: &[&Sql]) -> Result<Typed> {
        let arguments = self.exprs(arguments)?;
        self.scalar(name, arguments)
    }

    fn value(&mut self, expr: &Sql) -> Result<Typed> {
        match expr {
            Sql::Identifier(ident) => {
                let name = names::fold(ident);
                let is_function = ident.quote_style.is_none()
                    && matches!(&*name, "current_schema" | "current_role");
                if is_function { self.apply(&name, &[]) } else { self.column(None, &name) }
            }
            Sql::CompoundIdentifier(path) => self.path(&path.iter().collect::<Vec<_>>()),
            Sql::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain),
            Sql::Value(value) => self.literal(&value.value),
            // Every collation here compares bytes.
            Sql::Nested(inner) | Sql::Collate { expr: inner, .. } => self.expr(inner),
            Sql::Cast { expr, data_type, .. } => self.cast(expr, &data_type.to_string()),
            Sql::TypedString(typed) => {
                self.cast(&Sql::Value(typed.value.clone()), &typed.data_type.to_string())
            }
            Sql::Interval(ast::Interval { value, leading_field: None, .. }) => {
                self.cast(value, "interval")
            }
            Sql::Function(function) => self.function(function),
            Sql::UnaryOp { op: ast::UnaryOperator::Plus, expr } => self.expr(expr),
            Sql::UnaryOp { op, expr } => self.apply(&op.to_string(), &[expr]),
            Sql::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                let terms =
                    terms(expr, op).into_iter().map(|term| self.expect_type(term, Type::BOOL));
                Ok(boolean(Expr::Connective(
                    *op == BinaryOperator::Or,
                    terms.collect::<Result<_>>()?,
                )))
            }
            Sql::BinaryOp { left, op, right } => self.apply(&operator_name(op), &[left, right]),
            Sql::Position { expr, r#in } => self.apply("strpos", &[r#in, expr]),
            Sql::Substring { expr, substring_from, substring_for, .. } => {
                let first = Sql::value(ast::Value::Number("1".into(), false));
                let arguments = [
                    Some(&**expr),
                    substring_from.as_deref().or(Some(&first)),
                    substring_for.as_deref(),
                ];
                self.apply("substring", &arguments.into_iter().flatten().collect::<Vec<_>>())
            }
            Sql::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "btrim",
                };
                let characters =
                    trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                self.apply(name, &[&**expr].into_iter().chain(characters).collect::<Vec<_>>())
            }
            Sql::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Sql::Array(array) => {
                let items = self.exprs(&array.elem.iter().collect::<Vec<_>>())?;
                self.array(items)
            }
            Sql::Subquery(query) => self.subquery(Subquery::Scalar, query),
            _ => {
                let (test, negated) = self.predicate(expr)?;
                if negated { self.scalar("NOT", vec![test]) } else { Ok(test) }
            }
        }
    }

    /// A test, and whether it is negated.
    fn predicate(&mut self, expr: &Sql) -> Result<(Typed, bool)> {
        let constant = |value| Sql::value(value);
        Ok(match expr {
            Sql::IsNull(inner) | Sql::IsUnknown(inner) => {
                (self.apply("IS", &[inner, &constant(ast::Value::Null)])?, false)
            }
            Sql::IsNotNull(inner) | Sql::IsNotUnknown(inner) => {
                (self.apply("IS", &[inner, &constant(ast::Value::Null)])?, true)
            }
            Sql::IsTrue(inner)
            | Sql::IsNotTrue(inner)
            | Sql::IsFalse(inner)
            | Sql::IsNotFalse(inner) => {
                let wanted = constant(ast::Value::Boolean(matches!(
                    expr,
                    Sql::IsTrue(_) | Sql::IsNotTrue(_)
                )));
                (
                    self.apply("IS", &[inner, &wanted])?,
                    matches!(expr, Sql::IsNotTrue(_) | Sql::IsNotFalse(_)),
                )
            }
            Sql::IsDistinctFrom(left, right) => (self.apply("IS", &[left, right])?, true),
            Sql::IsNotDistinctFrom(left, right) => (self.apply("IS", &[left, right])?, false),
            Sql::Between { expr, negated, low, high } => {
                let (value, low, high) = (self.expr(expr)?, self.expr(low)?, self.expr(high)?);
                let tests = [
                    self.scalar(">=", vec![value.clone(), low])?.expr,
                    self.scalar("<=", vec![value, high])?.expr,
                ];
                (boolean(Expr::Connective(false, tests.into())), *negated)
            }
            Sql::Like { negated, any: false, expr: text, pattern, escape_char }
            | Sql::ILike { negated, any: false, expr: text, pattern, escape_char } => {
                let escape = escape_char.clone().map(Sql::Value);
                let arguments: Vec<_> = [&**text, &**pattern].into_iter().chain(&escape).collect();
                (
                    self.apply(
                        if matches!(expr, Sql::Like { .. }) { "~~" } else { "~~*" },
                        &arguments,
                    )?,
                    *negated,
                )
            }
            Sql::InList { expr, list, negated } => {
                let (value, items) =
                    (self.expr(expr)?, self.exprs(&list.iter().collect::<Vec<_>>())?);
                let ty = common_type(items.iter().chain([&value]).map(|item| item.ty))?.resolved();
                let items =
                    items.into_iter().map(|item| Ok(Typed { expr: self.convert(item, ty)?, ty }));
                let items = items.collect::<Result<_>>()?;
                let array = self.array(items)?;
                (self.quantified(true, "=", value, array)?, *negated)
            }
            Sql::AnyOp { left, compare_op, right, .. } | Sql::AllOp { left, compare_op, right } => {
                let value = self.expr(left)?;
                let array = match &**right {
                    Sql::Subquery(query) => self.subquery(Subquery::Array, query)?,
                    array => self.expr(array)?,
                };
                (
                    self.quantified(
                        matches!(expr, Sql::AnyOp { .. }),
                        &operator_name(compare_op),
                        value,
                        array,
                    )?,
                    false,
                )
            }
            Sql::InSubquery { expr, subquery, negated } => {
                let (value, mark) = (self.expr(expr)?, self.mark());
                let relation = self.single_column(subquery)?;
                let ty = common_type([value.ty, relation.columns[0].ty].into_iter())?;
                let plan = self.converted(mark, relation, &[ty])?.plan;
                (boolean(Expr::In(Arc::new(self.convert(value, ty)?), plan)), *negated)
            }
            Sql::Exists { subquery, negated } => {
                (self.subquery(Subquery::Exists, subquery)?, *negated)
            }
            _ => return Err(unsupported(expr)),
        })
    }

    fn literal(&mut self, value: &ast::Value) -> Result<Typed> {
        Ok(match value {
            ast::Value::Null => Typed::constant(Value::Null, Type::UNKNOWN),
            ast::Value::Boolean(value) => Typed::constant(*value, Type::BOOL),
            ast::Value::Number(digits, _) => match digits.parse::<i64>() {
                Ok(value) => Typed::constant(
                    value,
                    if i32::try_from(value).is_ok() { Type::INT4 } else { Type::INT8 },
                ),
                Err(_) => Typed::constant(
                    digits.parse::<f64>().map_err(|_| unsupported(digits))?,
                    Type::NUMERIC,
                ),
            },
            ast::Value::Placeholder(name) => {
                let number = name
                    .strip_prefix('$')
                    .and_then(|n| n.parse().ok())
                    .filter(|n| (1..=MAX_PARAMETERS).contains(n));
                let number = number.ok_or_else(|| {
                    ErrorKind::SyntaxError.error(format!("there is no parameter {name}"))
                })?;
                self.parameters.resize(self.parameters.len().max(number), Type::UNKNOWN);
                let open = Typed { expr: Expr::Parameter(number - 1), ty: Type::UNKNOWN };
                let ty = self.declared.get(number - 1).copied().unwrap_or(Type::UNKNOWN);
                Typed { expr: self.convert(open, ty)?, ty }
            }
            _ => Typed::constant(
                value.clone().into_string().ok_or_else(|| unsupported(value))?,
                Type::UNKNOWN,
            ),
        })
    }

    fn cast(&mut self, expr: &Sql, name: &str) -> Result<Typed> {
        // `char` without quotes is `character`, not the catalogs' one-byte type.
        let name = if name.starts_with("CHAR") { "bpchar" } else { name };
        let known = |ty: &Type| {
            !matches!(ty.element().unwrap_or(*ty), Type::DATE | Type::TIME | Type::TIMESTAMP)
        };
        let ty =
            Type::named(name).filter(known).ok_or_else(|| unsupported(format!("type {name}")))?;
        let value = self.expr(expr)?;
        Ok(Typed { expr: self.convert(value, ty)?, ty })
    }

    fn path(&mut self, path: &[&ast::Ident]) -> Result<Typed> {
        let mut parts = path.iter().rev().map(|ident| names::fold(ident));
        let name = parts.next().unwrap_or_default();
        self.column(parts.next().as_deref(), &name)
    }

    fn access(&mut self, root: &Sql, mut chain: &[AccessExpr]) -> Result<Typed> {
        let mut value = if let Sql::Identifier(first) = root {
            let mut path = vec![first];
            while let [AccessExpr::Dot(Sql::Identifier(next)), rest @ ..] = chain {
                path.push(next);
                chain = rest;
            }
            self.path(&path)?
        } else {
            self.expr(root)?
        };
        if chain.len() > 2 {
            return Err(unsupported("an array of several dimensions"));
        }
        for access in chain {
            value = match access {
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    let index = self.expr(index)?;
                    self.scalar("SUBSCRIPT", vec![value, index])?
                }
                AccessExpr::Subscript(Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: None,
                }) => {
                    let mut arguments = vec![value];
                    for (bound, open) in [(lower_bound, 0), (upper_bound, i32::MAX)] {
                        arguments.push(
                            bound
                                .as_ref()
                                .map_or(Ok(Typed::constant(open, Type::INT4)), |b| self.expr(b))?,
                        );
                    }
                    self.scalar("SLICE", arguments)?
                }
                AccessExpr::Dot(Sql::Identifier(field)) if value.ty == Type::RECORD => {
                    self.field(value, field)?
                }
                _ => return Err(unsupported(access)),
            };
        }
        Ok(value)
    }

    /// Only `_pg_expandarray` may return a record outside FROM, so its fields are those of every
    /// record.
    fn field(&mut self, record: Typed, field: &ast::Ident) -> Result<Typed> {
        let name = names::fold(field);
        let mut fields = functions::named("_pg_expandarray")
            .iter()
            .flat_map(|function| &function.fields)
            .zip(1..);
        let (field, position) =
            (fields.find(|(field, _)| field.name == name)).ok_or_else(|| {
                ErrorKind::UndefinedColumn.error(format!("the record has no field \"{name}\""))
            })?;
        let fields = Typed { expr: record.expr, ty: array_of(field.ty)? };
        self.scalar("SUBSCRIPT", vec![fields, Typed::constant(position, Type::INT4)])
    }

    fn case(
        &mut self,
        operand: Option<&Sql>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&Sql>,
    ) -> Result<Typed> {
        let operand = operand.map(|operand| self.expr(operand)).transpose()?;
        let (mut tests, mut results) = (Vec::new(), Vec::new());
        for arm in arms {
            tests.push(match &operand {
                Some(operand) => {
                    let candidate = self.expr(&arm.condition)?;
                    self.scalar("=", vec![operand.clone(), candidate])?.expr
                }
                None => self.expect_type(&arm.condition, Type::BOOL)?,
            });
            results.push(self.expr(&arm.result)?);
        }
        results.push(self.expr(otherwise.unwrap_or(&Sql::value(ast::Value::Null)))?);
        let (mut results, ty) = self.unify(results)?;
        let otherwise = results.pop().unwrap_or(Expr::Constant(Value::Null));
        Ok(Typed {
            expr: Expr::Case(tests.into_iter().zip(results).collect(), Arc::new(otherwise)),
            ty,
        })
    }

    fn array(&mut self, items: Vec<Typed>) -> Result<Typed> {
        let (items, element) = self.unify(items)?;
        let constant =
            |item: &Expr| if let Expr::Constant(value) = item { Some(value.clone()) } else { None };
        let constants = items.iter().map(constant).collect::<Option<Vec<_>>>();
        let expr = constants.map_or_else(
            || Expr::Array(items.into()),
            |values| Expr::Constant(Value::array(values)),
        );
        Ok(Typed { expr, ty: array_of(element)? })
    }
}
