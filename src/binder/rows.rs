//! Rows as values: `(a, b)`, `ROW(a, b)`, and a table's name where a value belongs.
//!
//! A table's row is NULL where an outer join found no match, which its columns alone do not tell: a
//! real row may be all NULL too. So where a query uses such a row, the table gets a column that is
//! always true, which the join turns to NULL with the rest.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, TableReference};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, lit};
use datafusion::sql::sqlparser::ast;
use pgwire::api::Type;

use super::Binder;
use super::call::last_name;
use super::compare::balanced;
use super::plans::{projected, with_columns};
use super::relation::{
    Attribute, Relation, Typed, description_of_call, find, from_outside, no_such_entry,
};
use crate::error::Result;

/// The name of the hidden column that tells whether a table has a row.
pub fn presence(table: &str) -> String {
    format!("{} has a row", table.to_lowercase())
}

/// What a row constructor calls the member at a position, which counts from 0.
pub fn member_name(position: usize) -> String {
    format!("f{}", position + 1)
}

/// Whether an expression is a row constructor.
pub fn is_row(expr: &ast::Expr) -> bool {
    match expr {
        ast::Expr::Nested(inner) => is_row(inner),
        _ => matches!(expr, ast::Expr::Tuple(_)),
    }
}

impl Binder<'_> {
    /// The members of a row constructor, or else the expression's one value.
    pub(super) fn row_members(&mut self, expr: &ast::Expr) -> Result<Vec<Typed>> {
        let members = match expr {
            ast::Expr::Nested(inner) if is_row(inner) => return self.row_members(inner),
            ast::Expr::Tuple(members) => members,
            _ => return Ok(vec![self.expression(expr)?]),
        };
        let mut values = Vec::new();
        for member in members {
            match member {
                ast::Expr::QualifiedWildcard(table, _) => values.extend(self.spread(table)?),
                member => values.push(self.expression(member)?),
            }
        }
        Ok(values)
    }

    /// The values that `table.*` stands for in a row.
    fn spread(&self, table: &ast::ObjectName) -> Result<Vec<Typed>> {
        let table = last_name(table);
        let (columns, _) = self.columns_of(&table)?.ok_or_else(|| no_such_entry(&table))?;
        Ok(columns.into_iter().map(|column| column.value).collect())
    }

    /// What IS NULL tests: the members of a row, or else one value.
    pub(super) fn tested_for_null(&mut self, expr: &ast::Expr) -> Result<Vec<Typed>> {
        if let ast::Expr::Nested(inner) = expr {
            return self.tested_for_null(inner);
        }
        if let ast::Expr::QualifiedWildcard(table, _) = expr {
            return self.spread(table);
        }
        if let ast::Expr::Identifier(name) = expr
            && !self.is_column(&name.value)
            && let Some((columns, _)) = self.columns_of(&name.value)?
        {
            return Ok(columns.into_iter().map(|column| column.value).collect());
        }
        let mut values = self.row_members(expr)?;

        // A definition's own test asks only whether there is a value.
        if let [row] = &values[..]
            && let DataType::Struct(members) = &row.ty
            && row.holds_rows()
            && !is_row(expr)
            && self.arguments.is_none()
        {
            let mut tested = Vec::new();
            for member in members {
                let row = self.copy(row)?;
                let parts = vec![self.copy(&row)?, self.field(row, member.name())?.value];
                tested.push(self.expand("CASE WHEN $1 IS NOT NULL THEN $2 END", parts)?);
            }
            values = tested;
        }
        Ok(values)
    }

    /// Whether a bare name is that of a column in reach.
    pub(super) fn is_column(&self, name: &str) -> bool {
        let has = |columns: &[Attribute]| !matches!(find(columns, None, name), Ok(None));
        has(&self.scope.outputs)
            || self.outer.iter().chain([&self.scope]).any(|scope| has(&scope.columns))
    }

    /// The columns of the innermost table of this name, and whether it has a row, if that may vary.
    pub(super) fn columns_of(
        &self,
        table: &str,
    ) -> Result<Option<(Vec<Attribute>, Option<Typed>)>> {
        let scopes = [&self.scope].into_iter().chain(self.outer.iter().rev());
        for (level, scope) in scopes.enumerate() {
            let reached = |column: &Attribute| -> Result<Attribute> {
                let mut column = column.clone();
                if level > 0 {
                    column.value = from_outside(column.value, &scope.columns)?;
                }
                Ok(column)
            };
            let columns = scope.columns.iter().filter(|column| column.is_in(table));
            let columns = columns.map(reached).collect::<Result<Vec<_>>>()?;
            if !columns.is_empty() {
                let name = presence(table);
                let marker = scope.columns.iter().find(|own| own.hidden && own.name == name);
                return Ok(Some((columns, marker.map(reached).transpose()?.map(|own| own.value))));
            }
        }
        Ok(None)
    }

    /// The members of a row constructor, under the names `f1`, `f2` and so on.
    pub(super) fn named_members(&mut self, row: &ast::Expr) -> Result<Vec<Attribute>> {
        let members = self.row_members(row)?.into_iter().enumerate();
        Ok(members.map(|(position, value)| Attribute::new(member_name(position), value)).collect())
    }

    /// A row as one value: a struct of its members.
    pub(super) fn row_of(&mut self, members: Vec<Attribute>) -> Result<Typed> {
        let mut parts = Vec::new();
        for member in members {
            parts.extend([Typed::constant(member.name), self.shown(member.value)?]);
        }
        let description = description_of_call("named_struct", &parts);
        let row = self.library("named_struct", parts)?;
        Ok(row.described(description).labelled(Some(Type::RECORD)))
    }

    /// What a table's name means as a value.
    pub(super) fn whole_row(&mut self, table: &str) -> Result<Option<Attribute>> {
        let Some((columns, has_row)) = self.columns_of(table)? else { return Ok(None) };
        let mut row = self.row_of(columns)?;
        if let Some(has_row) = has_row {
            row = self.expand("CASE WHEN $1 THEN $2 END", vec![has_row, row])?;
        }
        Ok(Some(Attribute::new(table, row)))
    }

    /// Gives `from` the hidden columns that `whole_row` needs for the rows which `select` uses.
    pub(super) fn mark_rows(
        &mut self,
        mut from: Relation,
        select: &ast::Select,
    ) -> Result<Relation> {
        let is_outer_join = |node: &LogicalPlan| matches!(node, LogicalPlan::Join(join) if join.join_type.is_outer());
        if !from.plan.exists(|node| Ok(is_outer_join(node)))? {
            return Ok(from);
        }
        for table in possible_rows(select) {
            // A table that is a join in brackets has several qualifiers in the plan.
            let columns = from.columns.iter().filter(|column| column.is_in(&table));
            let qualifiers =
                columns.filter_map(|own| own.value.expr.try_as_col()?.relation.clone());
            let mut markers = Vec::new();
            for qualifier in qualifiers.collect::<BTreeSet<_>>() {
                let name = self.qualifier("__present");
                from.plan = with_marker(from.plan, &qualifier, &name)?;
                markers.push(Expr::Column(Column::new_unqualified(name)));
            }
            if !markers.is_empty() {
                let has_row = Typed::boolean(balanced(markers, Operator::Or));
                let marker = Attribute::new(presence(&table), has_row);
                from.columns.push(Attribute { hidden: true, ..marker });
            }
        }
        Ok(from)
    }
}

/// The bare names in a SELECT, and those before a `.*` that is an argument.
fn possible_rows(select: &ast::Select) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    let _ = ast::visit_expressions(select, |expr| {
        match expr {
            ast::Expr::Identifier(name) => drop(names.insert(name.value.to_lowercase())),
            ast::Expr::QualifiedWildcard(table, _) => drop(names.insert(last_name(table))),
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
    names
}

/// The plan of FROM with a true column `name` beside the columns of one of its tables.
fn with_marker(plan: LogicalPlan, table: &TableReference, name: &str) -> Result<LogicalPlan> {
    let has_table =
        |plan: &LogicalPlan| plan.schema().iter().any(|(qualifier, _)| qualifier == Some(table));
    match plan {
        LogicalPlan::Projection(list) if has_table(&list.input) => {
            let rows = with_marker(Arc::unwrap_or_clone(list.input), table, name)?;
            let marker = Expr::Column(Column::new_unqualified(name));
            projected(rows, list.expr.into_iter().chain([marker]).collect())
        }
        LogicalPlan::Join(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Unnest(_)
        | LogicalPlan::Window(_) => {
            let marked = plan.map_children(|input| match has_table(&input) {
                true => Ok(Transformed::yes(with_marker(input, table, name)?)),
                false => Ok(Transformed::no(input)),
            });
            Ok(marked?.data.recompute_schema()?)
        }
        rows => with_columns(rows, vec![lit(true).alias(name)]),
    }
}
