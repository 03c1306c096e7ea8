//! The items of FROM: tables, subqueries and functions, any of which may be lateral.

use datafusion::logical_expr::{Expr, JoinType};
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, JoinConstraint, TableAlias, TableFactor, TableSampleKind, TableWithJoins,
};

use super::call::last_name;
use super::dependent::outer_columns;
use super::files::reader;
use super::lift::needs_lifting;
use super::relation::{Attribute, Relation, Typed, rename};
use super::{Binder, unsupported};
use crate::error::Result;
use crate::functions::Class;

/// An item of FROM.
pub enum Item {
    Rows(Relation),
    /// The results of a function that reads the items before it, as expressions over those.
    Lateral(Vec<Attribute>),
}

/// A function's one column takes the name of its table.
fn headed(function: &str, values: Vec<Typed>, alias: Option<&TableAlias>) -> Vec<Attribute> {
    let heading = alias.filter(|_| values.len() == 1).map_or(function, |alias| &alias.name.value);
    values.into_iter().map(|value| Attribute::new(heading, value)).collect()
}

impl Binder<'_> {
    pub(super) fn from(&mut self, items: &[TableWithJoins]) -> Result<Relation> {
        let (depth, mut all) = (self.depth, None);
        for item in items {
            self.descend()?;
            all = Some(self.joined_tables(all, item)?);
        }
        self.depth = depth;
        all.map_or_else(Relation::one_row, Ok)
    }

    /// A table with its joins, after the items `before` it.
    fn joined_tables(
        &mut self,
        before: Option<Relation>,
        tables: &TableWithJoins,
    ) -> Result<Relation> {
        let visible = before.as_ref().map_or(&[][..], |before| &before.columns);
        let first = self.factor(&tables.relation, visible)?;
        let is_lateral = match &first {
            Item::Rows(rows) => before
                .as_ref()
                .is_some_and(|before| !outer_columns(&rows.plan, before.plan.schema()).is_empty()),
            Item::Lateral(_) => true,
        };
        let (before, mut left) = match (before, first) {
            (before, Item::Rows(rows)) if !is_lateral || before.is_none() => (before, rows),
            (before, item) => (
                None,
                self.join(
                    before.map_or_else(Relation::one_row, Ok)?,
                    item,
                    JoinType::Inner,
                    &JoinConstraint::None,
                )?,
            ),
        };
        for join in &tables.joins {
            self.descend()?;
            let (kind, constraint) = super::join::parts(&join.join_operator)?;
            let right = self.factor(&join.relation, &left.columns)?;
            left = self.join(left, right, kind, constraint)?;
        }
        match before {
            Some(before) => {
                self.join(before, Item::Rows(left), JoinType::Inner, &JoinConstraint::None)
            }
            None => Ok(left),
        }
    }

    fn factor(&mut self, factor: &TableFactor, before: &[Attribute]) -> Result<Item> {
        self.count_relations(1)?;
        Ok(Item::Rows(match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_ordinality,
                version: None,
                sample: None,
                with_hints,
                ..
            } if with_hints.is_empty() => match args {
                Some(args) => {
                    return self.table_function(
                        name,
                        &args.args,
                        alias.as_ref(),
                        *with_ordinality,
                        before,
                    );
                }
                None => self.table(name, alias.as_ref())?,
            },
            TableFactor::Table {
                name,
                alias,
                args: None,
                version: None,
                sample: Some(sample),
                ..
            } => {
                let rows = self.table(name, alias.as_ref())?;
                self.sampled(rows, sample)?
            }
            TableFactor::Function { name, args, with_ordinality, alias, .. } => {
                return self.table_function(name, args, alias.as_ref(), *with_ordinality, before);
            }
            TableFactor::UNNEST {
                alias, array_exprs, with_offset: false, with_ordinality, ..
            } => {
                let lists =
                    self.within(before.to_vec(), |binder| binder.expressions(array_exprs))?;
                let values = lists
                    .into_iter()
                    .map(|list| self.scalar_call("unnest", vec![list]))
                    .collect::<Result<_>>()?;
                return self.function_item(
                    "unnest",
                    headed("unnest", values, alias.as_ref()),
                    alias.as_ref(),
                    *with_ordinality,
                );
            }
            TableFactor::Derived { lateral, subquery: query, alias, sample: None } => {
                let visible = if *lateral { before.to_vec() } else { Vec::new() };
                let rows = self.within(visible, |binder| binder.query(query))?;
                self.name_relation(rows, "subquery", alias.as_ref())?
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let mut rows = self.joined_tables(None, table_with_joins)?;
                if let Some(alias) = alias {
                    rows.columns.retain(|column| !column.hidden);
                    rename(&mut rows.columns, &alias.name.value, Some(alias))?;
                }
                rows
            }
            other => return Err(unsupported(format!("{other} in FROM"))),
        }))
    }

    /// TABLESAMPLE, which keeps each row by chance whatever the method.
    fn sampled(&mut self, rows: Relation, sample: &TableSampleKind) -> Result<Relation> {
        let (TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample)) =
            sample;
        let percent = sample.quantity.as_ref().filter(|size| {
            size.unit != Some(ast::TableSampleUnit::Rows)
                && sample.name.is_some()
                && sample.seed.is_none()
        });
        let percent = &percent.ok_or_else(|| unsupported(sample))?.value;
        let percent = self.within(Vec::new(), |binder| binder.expression(percent))?;
        rows.filter(self.expand("random() * 100 < $1", vec![percent])?.expr)
    }

    fn table_function(
        &mut self,
        name: &ast::ObjectName,
        arguments: &[FunctionArg],
        alias: Option<&TableAlias>,
        numbered: bool,
        before: &[Attribute],
    ) -> Result<Item> {
        let name = last_name(name);
        if let Some(format) = reader(&name).filter(|_| !numbered) {
            return self.read(format, arguments, alias).map(Item::Rows);
        }
        let arguments =
            self.within(before.to_vec(), |binder| binder.call_arguments(&name, arguments))?;
        let is_series = ["generate_series", "range"].contains(&name.as_str());
        let can_stream =
            |value: &Typed| value.literal().is_some() && value.class() != Class::Numeric;
        if is_series && !numbered && arguments.iter().all(can_stream) {
            return self.series(&name, arguments, alias);
        }
        if let Some(columns) = self.json_table(&name, &arguments, alias)? {
            return self.function_item(&name, columns, alias, numbered);
        }
        if let Some(columns) = self.system_rows(&name, &arguments)? {
            return self.function_item(&name, columns, alias, numbered);
        }
        let mut value = self.scalar_call(&name, arguments)?;
        if is_series && value.class() == Class::List {
            value = self.scalar_call("unnest", vec![value])?;
        }
        self.function_item(&name, headed(&name, vec![value], alias), alias, numbered)
    }

    pub(super) fn function_item(
        &mut self,
        name: &str,
        mut columns: Vec<Attribute>,
        alias: Option<&TableAlias>,
        numbered: bool,
    ) -> Result<Item> {
        let table = alias.map_or(name, |alias| &alias.name.value);
        if numbered {
            let lists =
                columns.iter().filter_map(|column| super::window::expanded_list(&column.value));
            let lengths =
                lists.map(|list| self.library("cardinality", vec![list])).collect::<Result<_>>()?;
            let longest = self.function("greatest", lengths)?;
            columns.push(Attribute::new(
                "ordinality",
                self.expand("generate_series(1, $1::int8)", vec![longest])?,
            ));
        }
        rename(&mut columns, table, alias)?;
        let is_element = name.contains("_array_elements");
        columns[0].is_element = is_element;
        if columns
            .iter()
            .any(|column| column.value.expr.any_column_refs() || needs_lifting(&column.value.expr))
        {
            return Ok(Item::Lateral(columns));
        }
        let mut exprs: Vec<&mut Expr> =
            columns.iter_mut().map(|column| &mut column.value.expr).collect();
        let plan = self.expand_sets(Relation::one_row()?.plan, &mut exprs, false)?;
        let mut rows = self.name_relation(Relation::project(plan, columns)?, table, None)?;
        rows.columns[0].is_element = is_element;
        Ok(Item::Rows(rows))
    }
}
