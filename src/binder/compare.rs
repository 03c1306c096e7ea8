//! Comparisons and the other predicates.
//!
//! A column that is compared with constants stays bare whenever the constants are exactly values of
//! its type.

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, UnaryOperator};

use super::builtin::no_such_function;
use super::call::last_name;
use super::cast::{exactly_as, nearest_bound};
use super::dimensions::depth;
use super::patterns::equated;
use super::relation::Typed;
use super::rows::is_row;
use super::subquery::exists;
use super::types::{common, with_all_digits};
use super::{Binder, unsupported};
use crate::error::{Error, ErrorKind, Result};
use crate::functions::{Class, TEXT, has_nested_key, item_type};

/// An operator without the `OPERATOR(...)` that it may be written in.
pub fn bare(op: &BinaryOperator) -> BinaryOperator {
    match op {
        BinaryOperator::PGCustomBinaryOperator(path) => {
            crate::syntax::binary_operator(path.last().map_or("", String::as_str))
        }
        op => op.clone(),
    }
}

pub fn comparison(op: &BinaryOperator) -> Option<Operator> {
    Some(match op {
        BinaryOperator::Eq => Operator::Eq,
        BinaryOperator::NotEq => Operator::NotEq,
        BinaryOperator::Lt => Operator::Lt,
        BinaryOperator::LtEq => Operator::LtEq,
        BinaryOperator::Gt => Operator::Gt,
        BinaryOperator::GtEq => Operator::GtEq,
        _ => return None,
    })
}

/// Joins conditions by AND or OR.
pub fn balanced(mut terms: Vec<Expr>, op: Operator) -> Expr {
    if terms.len() <= 1 {
        return terms.pop().unwrap_or(lit(op == Operator::And));
    }
    let right = terms.split_off(terms.len().div_ceil(2));
    binary_expr(balanced(terms, op), op, balanced(right, op))
}

pub fn negate_if(negated: bool, expr: Expr) -> Expr {
    if negated { !expr } else { expr }
}

/// The members of a row constructor, or the expression itself.
pub fn members(expr: &ast::Expr) -> &[ast::Expr] {
    if let ast::Expr::Tuple(members) = expr { members } else { std::slice::from_ref(expr) }
}

impl Binder<'_> {
    /// `None` if the expression is no predicate.
    pub(super) fn predicate(&mut self, expr: &ast::Expr) -> Result<Option<Typed>> {
        use ast::Expr as Sql;
        Ok(Some(Typed::boolean(match expr {
            Sql::UnaryOp { op: UnaryOperator::Not, expr } => !self.truth(expr, "NOT")?,
            Sql::IsNull(expr) => self.null_test(expr, Expr::is_null)?,
            Sql::IsNotNull(expr) => self.null_test(expr, Expr::is_not_null)?,
            Sql::IsTrue(expr) => self.truth(expr, "IS TRUE")?.is_true(),
            Sql::IsNotTrue(expr) => self.truth(expr, "IS NOT TRUE")?.is_not_true(),
            Sql::IsFalse(expr) => self.truth(expr, "IS FALSE")?.is_false(),
            Sql::IsNotFalse(expr) => self.truth(expr, "IS NOT FALSE")?.is_not_false(),
            Sql::IsUnknown(expr) => self.truth(expr, "IS UNKNOWN")?.is_null(),
            Sql::IsNotUnknown(expr) => self.truth(expr, "IS NOT UNKNOWN")?.is_not_null(),
            Sql::IsDistinctFrom(left, right) => {
                self.compare_rows(left, Operator::IsDistinctFrom, right)?
            }
            Sql::IsNotDistinctFrom(left, right) => {
                self.compare_rows(left, Operator::IsNotDistinctFrom, right)?
            }
            Sql::Between { expr, negated, low, high } if is_row(expr) => {
                let mut within = |low: &Sql, high: &Sql| -> Result<Expr> {
                    let above = self.compare_rows(expr, Operator::GtEq, low)?;
                    Ok(above.and(self.compare_rows(expr, Operator::LtEq, high)?))
                };
                let test = match low.as_ref() {
                    Sql::Prefixed { value: low, .. } => within(low, high)?.or(within(high, low)?),
                    low => within(low, high)?,
                };
                negate_if(*negated, test)
            }
            Sql::Between { expr, negated, low, high } => {
                if let Sql::Prefixed { value: low, .. } = low.as_ref() {
                    let symmetric = "$1 BETWEEN $2 AND $3 OR $1 BETWEEN $3 AND $2";
                    let operands = self.expressions([expr.as_ref(), low, high])?;
                    let test = self.expand(symmetric, operands)?.expr;
                    return Ok(Some(Typed::boolean(negate_if(*negated, test))));
                }
                let (value, low, high) =
                    (self.expression(expr)?, self.expression(low)?, self.expression(high)?);
                let again = self.copy(&value)?;
                let (above, below) = (
                    self.compare(value, Operator::GtEq, low)?,
                    self.compare(again, Operator::LtEq, high)?,
                );
                negate_if(*negated, above.and(below))
            }
            Sql::InList { expr, list, negated } if is_row(expr) => {
                let tests = list.iter().map(|row| self.compare_rows(expr, Operator::Eq, row));
                negate_if(*negated, balanced(tests.collect::<Result<_>>()?, Operator::Or))
            }
            Sql::InList { expr, list, negated } => {
                let (value, list) = (self.expression(equated(expr))?, self.expressions(list)?);
                let list = self.as_reals_beside(&value, list)?;
                self.in_list(value, list, *negated)?
            }
            Sql::Like { negated, expr: value, pattern, escape_char, .. }
            | Sql::ILike { negated, expr: value, pattern, escape_char, .. } => {
                let value = self.expression(equated(value))?;
                let pattern = self.expression(equated(pattern))?;
                let escape = self.escape(escape_char.as_ref())?;
                let any_case = matches!(expr, Sql::ILike { .. });
                let like = self.like(value, pattern, escape, any_case, *negated)?;
                self.fold(Typed::boolean(like))?.expr
            }
            Sql::SimilarTo { negated, expr, pattern, escape_char } => {
                negate_if(*negated, self.similar_to(expr, pattern, escape_char.as_ref())?)
            }
            Sql::AnyOp { left, compare_op, right, .. } => {
                self.quantified(left, &bare(compare_op), right, false)?
            }
            Sql::AllOp { left, compare_op, right } => {
                self.quantified(left, &bare(compare_op), right, true)?
            }
            Sql::InSubquery { expr, subquery, negated } => {
                self.in_subquery(expr, subquery, *negated)?
            }
            Sql::Exists { subquery, negated } => exists(self.inner_query(subquery)?.plan, *negated),
            _ => return Ok(None),
        })))
    }

    /// A row is NULL if all its members are, and not NULL if none is.
    fn null_test(&mut self, row: &ast::Expr, test: fn(Expr) -> Expr) -> Result<Expr> {
        let tests = self.tested_for_null(row)?.into_iter().map(|member| test(member.expr));
        Ok(balanced(tests.collect(), Operator::And))
    }

    pub(super) fn compare_rows(
        &mut self,
        left: &ast::Expr,
        op: Operator,
        right: &ast::Expr,
    ) -> Result<Expr> {
        let (left, right) = match (left, right) {
            (row, ast::Expr::Subquery(query)) if is_row(row) => {
                let members = self.row_members(row)?;
                let others = self.row_subquery(query, members.len())?;
                (members, others)
            }
            _ if is_row(left) && is_row(right) => {
                (self.row_members(left)?, self.row_members(right)?)
            }
            _ if matches!(op, Operator::Eq | Operator::NotEq) => {
                (vec![self.expression(equated(left))?], vec![self.expression(equated(right))?])
            }
            _ => (vec![self.expression(left)?], vec![self.expression(right)?]),
        };
        if left.len() != right.len() {
            return Err(
                ErrorKind::SyntaxError.error("unequal number of entries in row expressions")
            );
        }
        let pairs = left.into_iter().zip(right);
        let strict = match op {
            Operator::Lt | Operator::LtEq => Operator::Lt,
            Operator::Gt | Operator::GtEq => Operator::Gt,
            _ => {
                let tests = pairs
                    .map(|(left, right)| self.compare(left, op, right))
                    .collect::<Result<_>>()?;
                let all = matches!(op, Operator::Eq | Operator::IsNotDistinctFrom);
                return Ok(balanced(tests, if all { Operator::And } else { Operator::Or }));
            }
        };
        let (depth, mut test) = (self.depth, None);
        for (left, right) in pairs.rev() {
            self.descend()?;
            test = Some(match test {
                None => self.compare(left, op, right)?,
                Some(rest) => {
                    let (again, other) = (self.copy(&left)?, self.copy(&right)?);
                    self.compare(left, strict, right)?
                        .or(self.compare(again, Operator::Eq, other)?.and(rest))
                }
            });
        }
        self.depth = depth;
        Ok(test.unwrap_or(lit(true)))
    }

    pub(super) fn compare(&mut self, left: Typed, op: Operator, right: Typed) -> Result<Expr> {
        let flipped = left.untyped || (left.literal().is_some() && !right.untyped);
        let (value, other) = if flipped { (right, left) } else { (left, right) };
        let from_value = if flipped { op.swap() } else { Some(op) };
        if let (Some(op), Some(moment), None) = (from_value, other.literal(), value.literal())
            && let Some((op, bound)) = nearest_bound(op, moment, &value.ty, self.zone())
        {
            self.findings.uses_session = true;
            return Ok(binary_expr(value.expr, op, lit(bound)));
        }
        let (value, mut others) = self.comparable(value, vec![other], &op.to_string())?;
        let other = others.swap_remove(0);
        let test =
            if flipped { binary_expr(other, op, value) } else { binary_expr(value, op, other) };
        Ok(self.fold(Typed::boolean(test))?.expr)
    }

    /// Converts a value and those that it is compared with to one type: its own, if they are all
    /// exactly of that.
    pub(super) fn comparable(
        &mut self,
        value: Typed,
        mut others: Vec<Typed>,
        op: &str,
    ) -> Result<(Expr, Vec<Expr>)> {
        if Self::compares_as_jsonb(&value, &others, op) {
            return self.jsonb_comparable(value, others, op);
        }
        others.insert(0, value);
        self.trim_characters(&mut others)?;
        self.share_label(&mut others)?;
        if let Some(model) = others.iter().find(|own| own.has_keyed_leaf()).cloned() {
            for other in &mut others {
                let typed = self.assume(other.clone(), &model.ty)?;
                *other = self.keys_like(&model, typed)?;
            }
        }
        let value = others.remove(0);

        let hint =
            others.iter().find(|other| !other.untyped).map_or(TEXT, |other| other.ty.clone());
        let value = self.assume(value, &hint)?;
        let mut others = others
            .into_iter()
            .map(|other| self.assume(other, &value.ty))
            .collect::<Result<Vec<_>>>()?;
        let mut shared = value.ty.clone();
        for other in &mut others {
            self.findings.uses_session |=
                (other.class() == Class::Instant) != (value.class() == Class::Instant);
            if let Some(fitted) =
                other.literal().and_then(|constant| exactly_as(constant, &value.ty, self.zone()))
            {
                *other = Typed::constant(fitted);
            } else {
                shared = common(&shared, &other.ty, self.zone())
                    .ok_or_else(|| no_such_function(op, &[value.clone(), other.clone()]))?;
            }
        }
        let shared = with_all_digits(shared, others.iter().chain([&value]).map(|own| &own.ty));
        let mut convert = |value: Typed| {
            // The optimizer widens a parameter itself, and a lookup is known by its bare column.
            let is_parameter = matches!(value.expr, Expr::Placeholder(_));
            let value = if is_parameter { value } else { self.cast(value, &shared)? };
            Ok::<_, Error>(self.comparand(value)?.expr)
        };
        let is_lookup = matches!(&others[..], [Typed { expr: Expr::Placeholder(_), .. }]);
        let value = if is_lookup && !shared.is_nested() { value.expr } else { convert(value)? };
        Ok((value, others.into_iter().map(convert).collect::<Result<_>>()?))
    }

    /// What compares as a value does in PostgreSQL. Arrow would put `1 day` after `36 hours`, and
    /// `{1,NULL}` before `{1,2}`.
    pub(super) fn comparand(&mut self, value: Typed) -> Result<Typed> {
        match value.class() {
            Class::Interval => self.expand("interval_span($1::interval)", vec![value]),
            _ if value.is_json() => self.jsonb_key(value),
            _ if value.is_spaced() => self.trimmed(value),
            _ if has_nested_key(&value.ty) => {
                let value = self.with_leaf_keys(value)?;
                self.library("nested_key", vec![value])
            }
            _ => Ok(value),
        }
    }

    /// What sorts and partitions rows as a value does in PostgreSQL.
    pub(super) fn sort_key(&mut self, value: Typed) -> Result<Expr> {
        let value = self.comparand(value)?;
        Ok(self.with_one_zero(value)?.expr)
    }

    /// The items of an IN list that read no column share a type with its value, if there are
    /// several. Beside a `real` that is `real`, so `r IN (0.1, 1)` finds what `r = 0.1` does not.
    fn as_reals_beside(&mut self, value: &Typed, list: Vec<Typed>) -> Result<Vec<Typed>> {
        let is_fixed = |item: &Typed| !item.expr.any_column_refs();
        let fixed = || list.iter().filter(|item| is_fixed(item));
        if value.ty != DataType::Float32
            || fixed().count() < 2
            || fixed().any(|item| item.ty == DataType::Float64)
        {
            return Ok(list);
        }
        let narrowed = list.into_iter().map(|item| match item.class() {
            Class::Integer | Class::Numeric if is_fixed(&item) => self.cast(item, &value.ty),
            _ => Ok(item),
        });
        narrowed.collect()
    }

    fn in_list(&mut self, value: Typed, list: Vec<Typed>, negated: bool) -> Result<Expr> {
        if list.is_empty() {
            return Ok(lit(negated));
        }
        let is_float = |value: &Typed| value.class() == Class::Float;
        if list.iter().chain([&value]).any(is_float)
            && list.iter().any(|item| item.literal().is_none())
        {
            // A list would tell the two zeros apart, and an equality does not.
            let mut tests = Vec::new();
            for item in list {
                let value = self.copy(&value)?;
                tests.push(self.compare(value, Operator::Eq, item)?);
            }
            return Ok(negate_if(negated, balanced(tests, Operator::Or)));
        }
        let (value, mut list) = self.comparable(value, list, "=")?;
        // DataFusion looks floats up by their bits, which differ between the two zeros.
        let other_zeros = list.iter().filter_map(|item| match item.as_literal()? {
            ScalarValue::Float64(Some(zero @ 0.0)) => Some(lit(-zero)),
            ScalarValue::Float32(Some(zero @ 0.0)) => Some(lit(-zero)),
            _ => None,
        });
        list.extend(other_zeros.collect::<Vec<_>>());
        Ok(Expr::InList(InList::new(Box::new(value), list, negated)))
    }

    /// The elements of an array whose length is known, or else the array.
    fn elements(&mut self, array: Typed, item: &DataType) -> Result<Result<Vec<Typed>, Typed>> {
        let array = self.assume(array, &DataType::new_list(item.clone(), true))?;
        let Some(item) = item_type(&array.ty) else {
            return Err(
                ErrorKind::WrongObjectType.error("op ANY/ALL (array) requires array on right side")
            );
        };
        Ok(Ok(match &array.expr {
            Expr::Literal(ScalarValue::List(list), _) if list.is_null(0) => {
                vec![Typed { untyped: true, ..Typed::constant(ScalarValue::Null) }]
            }
            Expr::Literal(ScalarValue::List(list), _) => {
                let values = list.value(0);
                let values = (0..values.len())
                    .map(|n| ScalarValue::try_from_array(&values, n).map(Typed::constant));
                let untyped = Class::of(item) == Class::Text;
                values.map(|value| Ok(Typed { untyped, ..value? })).collect::<Result<_>>()?
            }
            Expr::ScalarFunction(call) if call.name() == "make_array" => {
                call.args.iter().map(|element| Typed::new(element.clone(), item.clone())).collect()
            }
            _ => return Ok(Err(array)),
        }))
    }

    /// In `ANY ((query))` the query gives the values one by one, unless it gives an array.
    fn without_spare_parentheses<'e>(&mut self, values: &'e ast::Expr) -> Result<&'e ast::Expr> {
        let ast::Expr::Nested(inner) = values else { return Ok(values) };
        let ast::Expr::Subquery(query) = inner.as_ref() else { return Ok(values) };
        let columns = self.query(query)?.columns;
        let is_array = matches!(&columns[..], [only] if only.value.class() == Class::List);
        Ok(if is_array { values } else { inner })
    }

    /// `left op ANY (right)`, or `ALL`.
    fn quantified(
        &mut self,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
        all: bool,
    ) -> Result<Expr> {
        let right = self.without_spare_parentheses(right)?;
        let compared = comparison(op);
        let is_membership = compared == Some(if all { Operator::NotEq } else { Operator::Eq });
        match (right, compared) {
            (ast::Expr::Subquery(query), _) if is_membership => {
                return self.in_subquery(left, query, all);
            }
            // As a join, `= ANY (ARRAY(query))` does not go through all the elements for each row.
            (ast::Expr::Function(call), _)
                if is_membership && !is_row(left) && last_name(&call.name) == "array" =>
            {
                if let ast::FunctionArguments::Subquery(query) = &call.args {
                    return self.in_subquery(left, query, all);
                }
            }
            (ast::Expr::Subquery(query), Some(op)) => {
                return self.compare_with_rows(left, op, query, all);
            }
            _ => {}
        }
        let mut value = self.expression(left)?;
        let array = match right {
            ast::Expr::Subquery(query) => self.array_subquery(query)?,
            array => self.expression(array)?,
        };
        let array = self.assume_array_like(array, &value)?;
        let mut array = self.flattened(array, depth(&value.ty) + 1)?;
        if array.would_respell(&value) {
            value = self.respelled(value, false)?;
        }
        if array.has_keyed_leaf() && compared.is_some() {
            value = self.like_elements_of(&array, value, false)?;
            value = self.keys_like(&array, value)?;
            array = self.with_leaf_keys(array)?;
        }
        let value = self.assume(value, item_type(&array.ty).unwrap_or(&TEXT))?;
        match self.elements(array, &value.ty)? {
            Ok(elements) if is_membership => self.in_list(value, elements, all),
            Ok(elements) => {
                let tests =
                    elements.into_iter().map(|element| match (self.copy(&value)?, compared) {
                        (value, Some(op)) => self.compare(value, op, element),
                        (value, None) => match self
                            .function(&op.to_string(), vec![value, element])?
                        {
                            test if test.class() == Class::Boolean => Ok(test.expr),
                            _ => Err(ErrorKind::WrongObjectType
                                .error("op ANY/ALL (array) requires operator to yield boolean")),
                        },
                    });
                Ok(balanced(
                    tests.collect::<Result<_>>()?,
                    if all { Operator::And } else { Operator::Or },
                ))
            }
            Err(array) if compared.is_none() => self.match_each(value, &op.to_string(), array, all),
            Err(array) => {
                // ALL holds where the opposite comparison holds for none.
                let wanted = if all { compared.and_then(|op| op.negate()) } else { compared };
                let wanted = wanted.ok_or_else(|| unsupported(format!("{op} ANY of a column")))?;
                let mut again = vec![self.copy(&value)?, self.copy(&array)?];

                // A `real` and an exact number are compared as `double precision`.
                let item = item_type(&array.ty).unwrap_or(&value.ty);
                if common(&value.ty, item, self.zone()) == Some(DataType::Float64) {
                    again[0] = self.cast(again[0].clone(), &DataType::Float64)?;
                }
                let found = self.function(&format!("{wanted} any"), again)?;
                Ok(negate_if(all, self.unless_unknown(found, value, array)?))
            }
        }
    }

    /// The outcome of ANY, given whether an element was `found`. If none was, a NULL leaves it open.
    pub(super) fn unless_unknown(
        &mut self,
        found: Typed,
        value: Typed,
        array: Typed,
    ) -> Result<Expr> {
        // DataFusion's search cannot compare structs, or find NULL among bytes of a fixed length.
        let search = match item_type(&array.ty) {
            Some(DataType::Struct(_) | DataType::FixedSizeBinary(_)) => "array_position($1, NULL)",
            _ => "df.array_position($1, NULL)",
        };
        let first_null = self.expand(search, vec![array.clone()])?;
        let body = "CASE WHEN $1 THEN true WHEN cardinality($3) = 0 THEN false \
                    WHEN $2 IS NULL OR $3 IS NULL OR $4 IS NOT NULL THEN NULL ELSE false END";
        Ok(self.expand(body, vec![found, value, array, first_null])?.expr)
    }
}
