//! One arm for each form of expression. Most hand over to the operators, the comparisons or a
//! function.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Case, Expr, Operator};
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, CastKind, CeilFloorKind, DateTimeField, TrimWhereField, UnaryOperator,
    Value,
};

use super::call::last_name;
use super::compare::{bare, comparison};
use super::dimensions::{are_ragged, with_dimensions_of};
use super::doubling::without_doubling;
use super::guards::deferred;
use super::logic::keep_lazy;
use super::relation::{Attribute, Typed, no_such_entry};
use super::{Binder, cast, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, read, type_name};

impl Binder<'_> {
    pub(super) fn expression(&mut self, expr: &ast::Expr) -> Result<Typed> {
        self.descend()?;
        let bound = match expr {
            ast::Expr::Nested(inner) => self.expression(inner),
            ast::Expr::Collate { expr, collation } => self.collate(expr, collation),
            ast::Expr::BinaryOp { left, op, right } => self.binary(expr, left, op, right),
            ast::Expr::Function(call) => self.call(call),
            ast::Expr::Value(value) => self.value(&value.value),
            _ => match self.named(expr)? {
                Some(column) => Ok(column.value),
                None => self.predicate(expr).transpose().unwrap_or_else(|| self.construct(expr)),
            },
        };
        self.depth -= 1;
        bound
    }

    pub(super) fn expressions<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Vec<Typed>> {
        exprs.into_iter().map(|expr| self.expression(expr)).collect()
    }

    /// An expression that must be true or false. `place` names it in an error.
    pub(super) fn truth(&mut self, expr: &ast::Expr, place: &str) -> Result<Expr> {
        let value = self.expression(expr)?;
        if !value.untyped && !matches!(value.class(), Class::Boolean | Class::Null) {
            let message = format!(
                "argument of {place} must be type boolean, not type {}",
                type_name(&value.ty)
            );
            return Err(ErrorKind::DatatypeMismatch.error(message));
        }
        Ok(self.cast(value, &DataType::Boolean)?.expr)
    }

    /// A column or a part of one, under its stored name. `None` for any other expression.
    pub(super) fn named(&mut self, expr: &ast::Expr) -> Result<Option<Attribute>> {
        match expr {
            ast::Expr::Identifier(name) => match self.column(std::slice::from_ref(name)) {
                Err(error) if name.quote_style.is_none() => {
                    let keyword = name.value.to_lowercase();
                    let is_keyword = keyword.starts_with("current_")
                        || ["user", "session_user"].contains(&keyword.as_str());
                    let value =
                        if is_keyword { self.session_function(&keyword, &[])? } else { None };
                    Ok(Some(Attribute::new(keyword, value.ok_or(error)?)))
                }
                found => found.map(Some),
            },
            ast::Expr::CompoundIdentifier(parts) => self.column(parts).map(Some),
            ast::Expr::CompoundFieldAccess { root, access_chain } => {
                self.access(root, access_chain).map(Some)
            }
            ast::Expr::QualifiedWildcard(table, _) => {
                let table = last_name(table);
                self.whole_row(&table)?.ok_or_else(|| no_such_entry(&table)).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn value(&mut self, value: &Value) -> Result<Typed> {
        Ok(match value {
            Value::Number(text, _) => Typed::constant(cast::number(text)?),
            Value::Boolean(truth) => Typed::constant(*truth),
            Value::Null => Typed { untyped: true, ..Typed::constant(ScalarValue::Null) },
            Value::Placeholder(id) => self.placeholder(id)?,
            Value::HexStringLiteral(digits) => {
                Typed::constant(read(&format!("\\x{digits}"), &DataType::Binary, "UTC")?)
            }
            Value::SingleQuotedByteStringLiteral(_) => return Err(unsupported("a bit string")),
            other => Typed::quoted(other.clone().into_string().ok_or_else(|| unsupported(other))?),
        })
    }

    /// The forms that are a function or a cast under another syntax.
    fn construct(&mut self, expr: &ast::Expr) -> Result<Typed> {
        use ast::Expr as Sql;
        let (name, operands): (&str, Vec<&Sql>) = match expr {
            Sql::Cast { kind, expr, data_type, array: false, format: None } => {
                let value = self.expression(expr)?;
                let data_type = with_dimensions_of(&value, data_type);
                return self.explicit_cast(
                    value,
                    &data_type,
                    matches!(kind, CastKind::TryCast | CastKind::SafeCast),
                );
            }
            Sql::TypedString(typed) => {
                let value = self.value(&typed.value.value)?;
                return self.explicit_cast(value, &typed.data_type, false);
            }
            Sql::Interval(interval) => return self.interval(interval),
            Sql::Case { operand, conditions, else_result, .. } => {
                return self.case(operand.as_deref(), conditions, else_result.as_deref());
            }
            Sql::Subquery(query) => return Ok(self.scalar_subquery(query)?.value),
            Sql::Extract { field, expr, .. } => {
                let arguments = vec![
                    Typed::quoted(field.to_string().trim_matches('\'')),
                    self.expression(expr)?,
                ];
                return self.function("extract", arguments);
            }
            Sql::Dictionary(members) => {
                let mut arguments = Vec::new();
                for member in members {
                    arguments.extend([
                        Typed::constant(member.key.value.as_str()),
                        self.expression(&member.value)?,
                    ]);
                }
                return self.function("named_struct", arguments);
            }
            Sql::UnaryOp { op, expr } => match (op, expr.as_ref()) {
                (
                    UnaryOperator::Minus,
                    Sql::Value(ast::ValueWithSpan { value: Value::Number(text, _), .. }),
                ) => {
                    return Ok(Typed::constant(cast::number(&format!("-{text}"))?));
                }
                (UnaryOperator::Plus, _) => return self.expression(expr),
                (UnaryOperator::Minus, _) => ("-", vec![expr]),
                (UnaryOperator::BitwiseNot, _) => ("~", vec![expr]),
                (UnaryOperator::PGAbs, _) => ("abs", vec![expr]),
                (UnaryOperator::PGSquareRoot, _) => ("sqrt", vec![expr]),
                (UnaryOperator::PGCubeRoot, _) => ("cbrt", vec![expr]),
                _ => return Err(unsupported(format!("the operator {op}"))),
            },
            Sql::AtTimeZone { timestamp, time_zone } => ("timezone", vec![time_zone, timestamp]),
            Sql::Ceil { expr, field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) } => {
                ("ceil", vec![expr])
            }
            Sql::Floor { expr, field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) } => {
                ("floor", vec![expr])
            }
            Sql::Position { expr, r#in } => ("strpos", vec![r#in, expr]),
            Sql::Substring { expr, substring_from: None, substring_for: Some(length), .. } => {
                let operands = self.expressions([expr.as_ref(), length])?;
                return self.expand(r#""substr"($1, 1, $2)"#, operands);
            }
            Sql::Substring { expr, substring_from, substring_for, shorthand, .. } => (
                if *shorthand { "substr" } else { "substring" },
                [Some(expr), substring_from.as_ref(), substring_for.as_ref()]
                    .into_iter()
                    .flatten()
                    .map(AsRef::as_ref)
                    .collect(),
            ),
            Sql::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "btrim",
                };
                (
                    name,
                    [expr.as_ref()]
                        .into_iter()
                        .chain(trim_what.as_deref())
                        .chain(trim_characters.iter().flatten())
                        .collect(),
                )
            }
            Sql::Overlay { expr, overlay_what, overlay_from, overlay_for } => (
                "overlay",
                [expr, overlay_what, overlay_from]
                    .into_iter()
                    .chain(overlay_for)
                    .map(AsRef::as_ref)
                    .collect(),
            ),
            Sql::Array(array) => {
                let elements = self.expressions(&array.elem)?;
                let may_be_grid = array.named && !are_ragged(&elements);
                let array = self.function("make_array", elements)?;
                return Ok(if may_be_grid { self.as_grid(array) } else { array });
            }
            Sql::Tuple(_) => {
                let members = self.named_members(expr)?;
                return self.row_of(members);
            }
            other => return Err(unsupported(format!("the expression {other}"))),
        };
        let arguments = self.expressions(operands)?;
        self.function(name, arguments)
    }

    fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Typed> {
        let operand = operand.map(|operand| self.expression(operand)).transpose()?;
        let mut tests: Vec<Box<Expr>> = Vec::new();
        for arm in arms {
            tests.push(Box::new(match &operand {
                Some(operand) => {
                    let (operand, value) = (self.copy(operand)?, self.expression(&arm.condition)?);
                    self.compare(operand, Operator::Eq, value)?
                }
                None => self.truth(&arm.condition, "CASE/WHEN")?,
            }));
        }
        // As in PostgreSQL, ELSE has the first say in the result's type.
        let mut results = self.expressions(arms.iter().map(|arm| &arm.result).chain(otherwise))?;
        results.rotate_right(usize::from(otherwise.is_some()));
        let mut results = self.unify(results, "CASE")?;
        results.rotate_left(usize::from(otherwise.is_some()));
        let description = results.first().map(Typed::description).unwrap_or_default();
        let ty = results.first().map_or(DataType::Null, |result| result.ty.clone());
        let results = results.into_iter().map(|result| deferred(result.expr).map(Box::new));
        let mut results = results.collect::<Result<Vec<_>>>()?.into_iter();
        for test in tests.iter_mut().skip(1) {
            **test = deferred(std::mem::take(test.as_mut()))?;
        }
        let arms = tests.into_iter().zip(&mut results).collect();
        let case = Case::new(None, arms, results.next());
        let case = if ty == DataType::Boolean { keep_lazy(case) } else { case };
        let case = without_doubling(case);
        Ok(self.fold(Typed::new(Expr::Case(case), ty))?.described(description))
    }

    fn binary(
        &mut self,
        whole: &ast::Expr,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Typed> {
        if matches!(op, BinaryOperator::And | BinaryOperator::Or) {
            return self.connect(whole, op);
        }
        let op = bare(op);
        if let Some(comparison) = comparison(&op) {
            return Ok(Typed::boolean(self.compare_rows(left, comparison, right)?));
        }
        if op == BinaryOperator::Overlaps {
            let ends = [self.row_members(left)?, self.row_members(right)?];
            return self.function("overlaps", ends.concat());
        }
        let operands = self.expressions([left, right])?;
        self.function(&op.to_string(), operands)
    }
}
