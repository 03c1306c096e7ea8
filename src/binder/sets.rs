//! VALUES, UNION, INTERSECT and EXCEPT: the forms whose columns take one type across several rows
//! or queries.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, NullEquality, ScalarValue};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Union, Values};
use datafusion::sql::sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier};
use pgwire::api::Type;

use super::aggregate::forbid_aggregates;
use super::draws::repeats_draw;
use super::lift::query_of;
use super::relation::{Attribute, Relation, Typed, find, shared_form};
use super::{Binder, unsupported};
use crate::cures::fenced;
use crate::error::{ErrorKind, Result};

impl Binder<'_> {
    pub(super) fn body(&mut self, body: &SetExpr) -> Result<Relation> {
        self.descend()?;
        self.count_relations(1)?;
        let relation = match body {
            SetExpr::Select(select) => self.select(select, None),
            SetExpr::Query(query) => self.open_query(query, None),
            SetExpr::Values(values) => self.values(values, None),
            SetExpr::SetOperation { op, set_quantifier, .. } => {
                self.set_operation(body, *op, *set_quantifier)
            }
            _ => Err(unsupported("this statement inside a query")),
        };
        self.depth -= 1;
        relation
    }

    pub(super) fn values(
        &mut self,
        values: &ast::Values,
        targets: Option<&[&Field]>,
    ) -> Result<Relation> {
        let width = values.rows.first().map_or(0, |row| row.content.len());
        if values.rows.iter().any(|row| row.content.len() != width) {
            return Err(ErrorKind::SyntaxError.error("VALUES lists must all be the same length"));
        }
        let (mut rows, mut fields) =
            (vec![Vec::with_capacity(width); values.rows.len()], Vec::new());
        let mut columns = Vec::new();
        for position in 0..width {
            let target = targets.and_then(|targets| targets.get(position));
            let cells = values.rows.iter().map(|row| &row.content[position]);
            let cells = self.within(Vec::new(), |binder| {
                cells.map(|cell| binder.cell(cell, target.copied())).collect()
            })?;
            let cells = if target.is_some() { cells } else { self.unify(cells, "VALUES")? };
            let name = format!("column{}", position + 1);
            fields.push(Field::new(&name, cells[0].ty.clone(), true));
            columns.push(Attribute::new(name, cells[0].clone()));
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell.expr));
        }
        let is_odd = |expr: &Expr| {
            Ok(query_of(expr).is_some() || matches!(expr, Expr::OuterReferenceColumn(..)))
        };
        if rows
            .iter()
            .flatten()
            .any(|cell| cell.exists(is_odd).unwrap_or(false) || repeats_draw(cell))
        {
            return Ok(Relation::named_as(self.computed_rows(rows, &fields)?.plan, &columns));
        }
        let schema =
            Arc::new(DFSchema::from_unqualified_fields(fields.into(), Default::default())?);
        Ok(Relation::named_as(LogicalPlan::Values(Values { schema, values: rows }), &columns))
    }

    /// DataFusion computes VALUES while it plans, so rows that need a subquery or an outer row are
    /// each a query.
    pub(super) fn computed_rows(
        &mut self,
        rows: Vec<Vec<Expr>>,
        fields: &[Field],
    ) -> Result<Relation> {
        self.count_relations(rows.len())?;
        let mut inputs = Vec::new();
        for mut row in rows {
            let plan =
                self.lift(Relation::one_row()?.plan, &mut row.iter_mut().collect::<Vec<_>>())?;
            let cells = row.into_iter().zip(fields);
            let items = cells.map(|(cell, field)| {
                Attribute::new(field.name(), Typed::new(cell, field.data_type().clone()))
            });
            inputs.push(Arc::new(Relation::project(plan, items.collect())?.plan));
        }
        Ok(Relation::of(match &inputs[..] {
            [only] => only.as_ref().clone(),
            _ => LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?),
        }))
    }

    fn cell(&mut self, cell: &ast::Expr, target: Option<&Field>) -> Result<Typed> {
        let is_default = matches!(cell, ast::Expr::Identifier(word) if word.to_string().eq_ignore_ascii_case("default"));
        let value = if is_default && target.is_some() {
            Typed::constant(ScalarValue::Null)
        } else {
            self.expression(cell)?
        };
        forbid_aggregates(&value.expr, "VALUES")?;
        match target {
            Some(target) => self.assign_cell(value, target),
            None => Ok(value),
        }
    }

    /// A query with its columns as `types`.
    pub(super) fn converted(&mut self, relation: Relation, types: &[DataType]) -> Result<Relation> {
        let items = relation.columns.into_iter().zip(types).map(|(column, ty)| {
            let description = column.value.description();
            let value = self.cast(column.untyped.unwrap_or(column.value).unlabelled(), ty)?;
            Ok(Attribute::new(column.name, value.described(description)))
        });
        Relation::project(relation.plan, items.collect::<Result<_>>()?)
    }

    fn set_operation(
        &mut self,
        mut chain: &SetExpr,
        op: SetOperator,
        quantifier: SetQuantifier,
    ) -> Result<Relation> {
        // A chain of one kind of UNION is one node, however long.
        let mut bodies = Vec::new();
        while let SetExpr::SetOperation { left, op: own, set_quantifier, right } = chain
            && (bodies.is_empty()
                || (op, *own, *set_quantifier) == (SetOperator::Union, op, quantifier))
        {
            bodies.push(right.as_ref());
            chain = left;
        }
        let mut inputs = [chain]
            .into_iter()
            .chain(bodies.into_iter().rev())
            .map(|body| self.body(body))
            .collect::<Result<Vec<_>>>()?;
        if matches!(
            quantifier,
            SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName
        ) {
            align_by_name(&mut inputs)?;
        }
        let mut names = inputs[0].columns.clone();
        if inputs.iter().any(|input| input.columns.len() != names.len()) {
            return Err(ErrorKind::SyntaxError
                .error(format!("each {op} query must have the same number of columns")));
        }
        let shown = names.len();
        let all = matches!(quantifier, SetQuantifier::All | SetQuantifier::AllByName);
        let mut order = Vec::new();
        if all && op == SetOperator::Union {
            order = self.order_branches(&mut inputs)?;
            names.clone_from(&inputs[0].columns);
        }
        let mut types = Vec::new();
        for (position, name) in names.iter_mut().enumerate() {
            let columns = inputs.iter().map(|input| &input.columns[position]);
            let mut values: Vec<Typed> = columns
                .map(|column| column.untyped.as_ref().unwrap_or(&column.value).clone())
                .collect();
            if values.iter().any(Typed::is_json) {
                values = self.with_json_literals(values)?;
                for (input, value) in inputs.iter_mut().zip(&values) {
                    input.columns[position].untyped = None;
                    input.columns[position].value = value.clone();
                }
                let is_shared =
                    |label: &Type| values.iter().all(|value| value.label.as_ref() == Some(label));
                name.value.label = values[0].label.clone().filter(is_shared);
            } else {
                name.value.label = self.share_label(&mut values)?;
                for (input, value) in inputs.iter_mut().zip(&values) {
                    let column = &mut input.columns[position];
                    column.untyped.as_mut().unwrap_or(&mut column.value).clone_from(value);
                }
            }
            name.value.form = shared_form(&values);
            types.push(self.shared_type(&mut values, &op.to_string())?);
        }
        let mut plans = Vec::new();
        for mut input in inputs {
            input
                .columns
                .iter_mut()
                .zip(&names)
                .for_each(|(column, first)| column.name.clone_from(&first.name));
            plans.push(self.converted(input, &types)?);
        }
        let plan = match op {
            SetOperator::Union => LogicalPlan::Union(Union::try_new_with_loose_types(
                plans.into_iter().map(|input| Arc::new(input.plan)).collect(),
            )?),
            op => self.match_rows(
                plans,
                if op == SetOperator::Intersect { JoinType::LeftSemi } else { JoinType::LeftAnti },
                all,
            )?,
        };
        let mut result = Relation::named_as(plan, &names);
        if result.columns.len() > names.len() {
            result.columns.truncate(names.len());
            result = Relation::project(result.plan, result.columns)?;
        }
        if all { self.sorted(result, &order, shown) } else { self.distinct(result) }
    }

    /// The rows of the first query that the second has, or lacks. With `all`, the nth copy matches
    /// only an nth copy.
    fn match_rows(
        &mut self,
        inputs: Vec<Relation>,
        kind: JoinType,
        all: bool,
    ) -> Result<LogicalPlan> {
        let mut sides = Vec::new();
        for mut side in inputs {
            if all {
                let keys =
                    self.partition_keys(side.columns.iter().map(|column| column.value.clone()))?;
                let (plan, number) = self.number_rows(side.plan, keys, Vec::new())?;
                side.columns.push(number);
                side = Relation::project(plan, side.columns)?;
            }
            sides.push(self.with_match_keys(side)?);
        }
        let ((right, right_keys), (left, left_keys)) = (sides.swap_remove(1), sides.swap_remove(0));
        let keys = (left_keys, right_keys);
        let left = LogicalPlanBuilder::from(left);
        let rows = left.join_detailed(right, kind, keys, None, NullEquality::NullEqualsNull)?;
        Ok(fenced(rows.build()?)?)
    }
}

/// Gives every query the columns of all, in one order, with NULL for those that it lacks.
fn align_by_name(inputs: &mut [Relation]) -> Result<()> {
    let mut all: Vec<Attribute> = Vec::new();
    for column in inputs.iter().flat_map(|input| &input.columns) {
        if find(&all, None, &column.name)?.is_none() {
            all.push(Attribute::new(&column.name, Typed::constant(ScalarValue::Null)));
        }
    }
    for input in inputs {
        let own = |absent: &Attribute| {
            Ok(find(&input.columns, None, &absent.name)?
                .map_or(absent, |n| &input.columns[n])
                .clone())
        };
        input.columns = all.iter().map(own).collect::<Result<_>>()?;
    }
    Ok(())
}
