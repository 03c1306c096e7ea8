//! WITH RECURSIVE: a start, and a step that is run on each round's new rows until there are none.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::TableReference;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::sql::sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier, TableAlias};

use super::distinct::has_spellings;
use super::query::mentions;
use super::relation::{Attribute, Relation, Typed, rename};
use super::types::common;
use super::{Binder, CommonTable, unsupported};
use crate::cures::SharedRound;
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT, type_name};

/// The digits of a recursive query's numeric columns, and the least of them that follow the point.
const DIGITS: u8 = 38;
const LEAST_PLACES: i8 = 10;

impl Binder<'_> {
    /// The query of the WITH item `alias`. `None` if it does not read itself after all.
    pub(super) fn recursive(
        &mut self,
        alias: &TableAlias,
        query: &ast::Query,
    ) -> Result<Option<Relation>> {
        if mentions(query, &alias.name.value) == 0 {
            return Ok(None);
        }
        let visible = self.common_tables.len();
        self.with(query)?;
        let rows = match query.body.as_ref() {
            SetExpr::Query(inner) => self.recursive(alias, inner)?,
            SetExpr::SetOperation { op: SetOperator::Union, set_quantifier, left, right } => {
                self.recursion(alias, left, *set_quantifier, right)?
            }
            _ => None,
        };
        let rows = rows.map(|rows| {
            let sorted = self.order_result(rows, query.order_by.as_ref())?;
            self.limit(sorted, query)
        });
        self.common_tables.truncate(visible);
        rows.transpose()
    }

    fn recursion(
        &mut self,
        alias: &TableAlias,
        start: &SetExpr,
        quantifier: SetQuantifier,
        step: &SetExpr,
    ) -> Result<Option<Relation>> {
        // The start decides the names and the types.
        let name = alias.name.value.clone();
        let mut start = self.body(start)?;
        rename(&mut start.columns, &name, Some(alias))?;
        let types: Vec<_> = start.columns.iter().map(|column| widened(&column.value)).collect();
        let start = self.converted(start, &types)?;

        // The step knows the last round's rows by the query's own name.
        let work = self.qualifier(&name);
        let scan = last_round(&work, &start.plan)?;
        let relation = Relation::named_as(scan, &start.columns);
        self.common_tables.push(CommonTable { name, relation, weight: 1, uses: 0, is_round: true });
        let step = self.body(step)?;
        match self.common_tables.pop().map_or(0, |own| own.uses) {
            0 => return Ok(None),
            1 => {}
            _ => {
                let message = format!(
                    "recursive reference to query \"{}\" must not appear more than once",
                    alias.name.value
                );
                return Err(ErrorKind::InvalidRecursion.error(message));
            }
        }

        let is_distinct = match quantifier {
            SetQuantifier::All => false,
            SetQuantifier::Distinct | SetQuantifier::None => true,
            other => return Err(unsupported(format!("UNION {other} in a recursive query"))),
        };
        let step = self.fitted_step(step, &types, &alias.name.value)?;
        let plan = recursive_query(work, start.plan, step.plan, is_distinct)?;
        let rows = Relation::named_as(plan, &start.columns);
        // The recursion itself tells `1 day` from `24 hours`.
        if is_distinct && rows.columns.iter().any(|column| has_spellings(&column.value)) {
            return self.distinct(rows).map(Some);
        }
        Ok(Some(rows))
    }

    /// The step's columns as the start's types. A value that this would change is an error.
    fn fitted_step(&mut self, step: Relation, types: &[DataType], name: &str) -> Result<Relation> {
        if step.columns.len() != types.len() {
            let message = "each UNION query must have the same number of columns";
            return Err(ErrorKind::SyntaxError.error(message));
        }
        let mut items = Vec::new();
        for (position, (column, ty)) in step.columns.into_iter().zip(types).enumerate() {
            let value = column.untyped.unwrap_or(column.value);
            let mut fitted = self.cast(value.clone(), ty)?;
            let overall = common(&value.ty, ty, self.zone()).filter(|_| !value.untyped);
            if overall.as_ref().is_some_and(|overall| is_wider(overall, ty)) {
                let message = format!(
                    "recursive query \"{name}\" column {} has type {} in non-recursive term but \
                     type {} overall",
                    position + 1,
                    type_name(ty),
                    type_name(&value.ty),
                );
                let parts = vec![fitted, value, Typed::constant(message)];
                fitted = self.expand("unless_mismatched($1, $1 <> $2, $3)", parts)?;
            }
            items.push(Attribute::new(column.name, fitted));
        }
        Relation::project(step.plan, items)
    }
}

/// Whether a cast from `overall` to `ty` may round. Among integers it fails by itself, and numerics
/// are rounded to the column's places everywhere.
fn is_wider(overall: &DataType, ty: &DataType) -> bool {
    match Class::of(ty) {
        Class::Float | Class::List => overall != ty,
        class => Class::of(overall) != class,
    }
}

/// The type of a recursive query's column, which must also hold what later rounds compute.
fn widened(start: &Typed) -> DataType {
    match start.ty {
        DataType::Decimal128(_, scale) => DataType::Decimal128(DIGITS, scale.max(LEAST_PLACES)),
        DataType::Null | DataType::Utf8 => TEXT,
        _ => start.ty.clone(),
    }
}

/// The plan of the recursive query `name`.
pub fn recursive_query(
    name: String,
    start: LogicalPlan,
    mut step: LogicalPlan,
    is_distinct: bool,
) -> Result<LogicalPlan> {
    let is_round = |node: &LogicalPlan| match node {
        LogicalPlan::TableScan(scan) => scan.table_name.table() == name,
        _ => false,
    };
    let mut readers = 0;
    step.apply(|node| {
        readers += usize::from(is_round(node));
        Ok(TreeNodeRecursion::Continue)
    })?;
    if readers > 1 {
        let shared = step.transform_up(|mut node| {
            let is_reader = is_round(&node);
            if let LogicalPlan::TableScan(scan) = &mut node
                && is_reader
            {
                let table = SharedRound { name: name.clone(), schema: scan.source.schema() };
                scan.source = provider_as_source(Arc::new(table));
            }
            Ok(Transformed::new_transformed(node, is_reader))
        });
        step = shared?.data;
    }
    Ok(LogicalPlanBuilder::from(start).to_recursive_query(name, step, is_distinct)?.build()?)
}

/// The scan by which the step of the recursive query `name` reads the round before.
pub fn last_round(name: &str, start: &LogicalPlan) -> Result<LogicalPlan> {
    let fields = start.schema().fields().iter();
    let fields: Vec<_> = fields.map(|field| Field::clone(field).with_nullable(true)).collect();
    let table = Arc::new(CteWorkTable::new(name, Arc::new(Schema::new(fields))));
    Ok(LogicalPlanBuilder::scan(TableReference::bare(name), provider_as_source(table), None)?
        .build()?)
}
