//! Functions in FROM, with their aliases and WITH ORDINALITY.

use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArguments, TableAlias};

use super::call::{argument_parts, last_name};
use super::files::reader;
use super::from::{Item, as_outer};
use super::lift::needs_lifting;
use super::relation::{Attribute, Relation, Typed, rename};
use super::window::{expanded_list, returns_set};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::Class;
use crate::syntax::{ROWS_FROM, SUMMARIZE};

/// A function's one column takes the name of its table.
fn headed(function: &str, values: Vec<Typed>, alias: Option<&TableAlias>) -> Vec<Attribute> {
    let heading = alias.filter(|_| values.len() == 1).map_or(function, |alias| &alias.name.value);
    values.into_iter().map(|value| Attribute::new(heading, value)).collect()
}

fn is_series(function: &str) -> bool {
    ["generate_series", "range"].contains(&function)
}

impl Binder<'_> {
    /// A call whose arguments may read the columns `before` it.
    pub(super) fn table_function(
        &mut self,
        name: &str,
        arguments: &[FunctionArg],
        alias: Option<&TableAlias>,
        numbered: bool,
        before: &[Attribute],
    ) -> Result<Item> {
        let mut definitions = alias.iter().flat_map(|alias| &alias.columns);
        if definitions.any(|column| column.data_type.is_some()) && !name.contains("_record") {
            let message =
                "a column definition list is only allowed for functions returning \"record\"";
            return Err(ErrorKind::SyntaxError.error(message));
        }
        if let Some(format) = reader(name) {
            if numbered {
                return Err(unsupported(format!("{name} WITH ORDINALITY")));
            }
            return self.read(format, arguments, alias).map(Item::Rows);
        }
        if let (SUMMARIZE, [only], false) = (name, arguments, numbered)
            && let (_, Some(ast::Expr::Subquery(query))) = argument_parts(only)
        {
            let summary = self.summary(query)?;
            return self.name_relation(summary, name, alias).map(Item::Rows);
        }
        if name == ROWS_FROM {
            let columns =
                self.within(before.to_vec(), |binder| binder.side_by_side(arguments, alias))?;
            return self.function_item(name, columns, alias, numbered);
        }

        let arguments =
            self.within(before.to_vec(), |binder| binder.call_arguments(name, arguments))?;
        let can_stream =
            |value: &Typed| value.literal().is_some() && value.class() != Class::Numeric;
        if is_series(name) && !numbered && arguments.iter().all(can_stream) {
            return self.series(name, arguments, alias);
        }
        let columns = self.function_columns(name, arguments, alias)?;
        self.function_item(name, columns, alias, numbered)
    }

    pub(super) fn unnest_item(
        &mut self,
        lists: &[ast::Expr],
        alias: Option<&TableAlias>,
        numbered: bool,
        before: &[Attribute],
    ) -> Result<Item> {
        let lists = self.within(before.to_vec(), |binder| binder.expressions(lists))?;
        let values = lists.into_iter().map(|list| self.scalar_call("unnest", vec![list]));
        let columns = headed("unnest", values.collect::<Result<_>>()?, alias);
        self.function_item("unnest", columns, alias, numbered)
    }

    /// The results of a call, each of which may be a set.
    fn function_columns(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        alias: Option<&TableAlias>,
    ) -> Result<Vec<Attribute>> {
        if let Some(columns) = self.json_table(name, &arguments, alias)? {
            return Ok(columns);
        }
        if let Some(columns) = self.system_rows(name, &arguments)? {
            return Ok(columns);
        }
        let mut value = self.scalar_call(name, arguments)?;
        if is_series(name) && value.class() == Class::List {
            value = self.scalar_call("unnest", vec![value])?;
        }
        Ok(headed(name, vec![value], alias))
    }

    /// The same for a call that stands as an expression, with nothing around its arguments.
    pub(super) fn columns_of_call(
        &mut self,
        call: &ast::Expr,
        alias: Option<&TableAlias>,
    ) -> Result<Vec<Attribute>> {
        match call {
            ast::Expr::Function(ast::Function {
                name,
                args: FunctionArguments::List(list),
                filter: None,
                null_treatment: None,
                over: None,
                within_group,
                ..
            }) if within_group.is_empty()
                && list.clauses.is_empty()
                && list.duplicate_treatment.is_none() =>
            {
                let name = last_name(name);
                let arguments = self.call_arguments(&name, &list.args)?;
                self.function_columns(&name, arguments, alias)
            }
            other => Err(unsupported(format!("{other} as a set of rows"))),
        }
    }

    /// ROWS FROM. The shorter results are padded with NULL.
    fn side_by_side(
        &mut self,
        calls: &[FunctionArg],
        alias: Option<&TableAlias>,
    ) -> Result<Vec<Attribute>> {
        let mut columns = Vec::new();
        for call in calls.iter().filter_map(|call| argument_parts(call).1) {
            columns.extend(self.columns_of_call(call, alias.filter(|_| calls.len() == 1))?);
        }
        for column in columns.iter_mut().filter(|column| !returns_set(&column.value.expr)) {
            let only = self.function("make_array", vec![column.value.clone()])?;
            column.value = self.scalar_call("unnest", vec![only])?;
        }
        Ok(columns)
    }

    /// Names a function's results, and numbers them if asked to.
    pub(super) fn function_item(
        &mut self,
        name: &str,
        mut columns: Vec<Attribute>,
        alias: Option<&TableAlias>,
        numbered: bool,
    ) -> Result<Item> {
        if numbered {
            let ordinality = self.ordinality(&columns)?;
            columns.push(Attribute::new("ordinality", ordinality));
        }
        rename(&mut columns, name, alias)?;
        columns[0].is_element = name.contains("_array_elements");

        let reads_rows = |expr: &Expr| expr.any_column_refs() || needs_lifting(expr);
        if columns.iter().any(|column| reads_rows(&column.value.expr)) {
            return Ok(Item::Lateral(columns));
        }
        self.function_rows(&columns, &[]).map(Item::Rows)
    }

    /// The numbers from 1 to the length of the longest set among some columns.
    fn ordinality(&mut self, columns: &[Attribute]) -> Result<Typed> {
        let lists = columns.iter().filter_map(|column| expanded_list(&column.value));
        let lengths = lists.map(|list| self.library("array_length", vec![list]));
        let lengths = lengths.collect::<Result<Vec<_>>>()?;
        if lengths.is_empty() {
            return Ok(Typed::constant(1_i64));
        }
        let longest = self.function("greatest", lengths)?;
        self.expand("generate_series(1, $1::int8)", vec![longest])
    }

    /// A function's results as rows of their own, to which the columns `before` are outer ones.
    pub(super) fn function_rows(
        &mut self,
        results: &[Attribute],
        before: &[Attribute],
    ) -> Result<Relation> {
        let mut columns = as_outer(results, before)?;
        let mut exprs: Vec<_> = columns.iter_mut().map(|column| &mut column.value.expr).collect();
        let plan = self.lift(Relation::one_row()?.plan, &mut exprs)?;
        let plan = self.expand_sets(plan, &mut exprs, false)?;

        let table = results[0].table.as_deref().unwrap_or_default();
        let mut rows = self.name_relation(Relation::project(plan, columns)?, table, None)?;
        for (column, result) in rows.columns.iter_mut().zip(results) {
            column.table.clone_from(&result.table);
            column.is_element = result.is_element;
        }
        Ok(rows)
    }
}
