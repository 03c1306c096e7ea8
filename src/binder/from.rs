//! The items of FROM: tables, subqueries and functions, any of which may be lateral.
//!
//! A lateral item sees two sorts of column. Those of the rows that it is joined to are plain ones.
//! Those from further left, as `a` is to `f` in `a, b JOIN f(a.x) ON ...`, are outer ones: the join
//! of `b` and `f` is then itself lateral to `a`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::JoinType;
use datafusion::sql::sqlparser::ast::{
    JoinConstraint, TableFactor, TableSampleKind, TableWithJoins,
};

use super::call::last_name;
use super::dependent::outer_columns;
use super::join::parts;
use super::relation::{Attribute, Relation, from_outside, rename};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};

/// An item of FROM.
pub enum Item {
    Rows(Relation),
    /// The results of a function that reads the items before it, as expressions over those.
    Lateral(Vec<Attribute>),
}

/// Some values, as they are seen from where the columns of `rows` are outer ones.
pub fn as_outer(values: &[Attribute], rows: &[Attribute]) -> Result<Vec<Attribute>> {
    let outer = |own: &Attribute| {
        Ok(Attribute { value: from_outside(own.value.clone(), rows)?, ..own.clone() })
    };
    values.iter().map(outer).collect()
}

/// Whether an item has the right to read those before it.
fn may_be_lateral(factor: &TableFactor) -> bool {
    match factor {
        TableFactor::Table { .. } => false,
        TableFactor::Derived { lateral, .. } => *lateral,
        TableFactor::NestedJoin { table_with_joins: tables, .. } => {
            may_be_lateral(&tables.relation) || joins_laterally(tables)
        }
        _ => true,
    }
}

fn joins_laterally(tables: &TableWithJoins) -> bool {
    tables.joins.iter().any(|join| may_be_lateral(&join.relation))
}

/// Whether `a, b JOIN c` has the rows of `(a CROSS JOIN b) JOIN c`.
fn is_associative(tables: &TableWithJoins) -> bool {
    tables.joins.iter().all(|join| {
        parts(&join.join_operator).is_ok_and(|(kind, constraint)| {
            matches!(kind, JoinType::Inner | JoinType::Left)
                && matches!(constraint, JoinConstraint::On(_) | JoinConstraint::None)
        })
    })
}

impl Binder<'_> {
    pub(super) fn from(&mut self, items: &[TableWithJoins]) -> Result<Relation> {
        let depth = self.depth;
        let mut all = None;
        for item in items {
            self.descend()?;
            all = Some(self.joined_tables(all, item, Vec::new())?);
        }
        self.depth = depth;
        all.map_or_else(Relation::one_row, Ok)
    }

    /// A table with its joins, after the items `before` it. `outer` are the columns further left.
    fn joined_tables(
        &mut self,
        mut before: Option<Relation>,
        tables: &TableWithJoins,
        mut outer: Vec<Attribute>,
    ) -> Result<Relation> {
        let beside = before.as_ref().map_or(&[][..], |before| &before.columns);
        let first = self.factor(&tables.relation, &outer, beside)?;
        let reads = |before: &Relation| match &first {
            Item::Rows(rows) => !outer_columns(&rows.plan, before.plan.schema()).is_empty(),
            Item::Lateral(_) => true,
        };

        // A lateral table is cheapest if it is joined at once to the rows that it reads.
        let mut left = match before.take_if(|before| reads(before) && is_associative(tables)) {
            Some(before) => self.join(before, first, JoinType::Inner, &JoinConstraint::None)?,
            None => {
                let beside = before.as_ref().map_or(&[][..], |before| &before.columns);
                if joins_laterally(tables) {
                    outer.extend(as_outer(beside, beside)?);
                }
                self.rows_of(first, beside)?
            }
        };
        for join in &tables.joins {
            self.descend()?;
            let (kind, constraint) = parts(&join.join_operator)?;
            let right = self.factor(&join.relation, &outer, &left.columns)?;
            left = self.join(left, right, kind, constraint)?;
        }
        match before {
            Some(before) => {
                self.join(before, Item::Rows(left), JoinType::Inner, &JoinConstraint::None)
            }
            None => Ok(left),
        }
    }

    /// An item as rows of its own, to which the columns `beside` it are outer ones.
    pub(super) fn rows_of(&mut self, item: Item, beside: &[Attribute]) -> Result<Relation> {
        match item {
            Item::Rows(rows) => Ok(rows),
            Item::Lateral(results) => self.function_rows(&results, beside),
        }
    }

    /// One item, which is about to be joined to the columns `beside` it.
    fn factor(
        &mut self,
        factor: &TableFactor,
        outer: &[Attribute],
        beside: &[Attribute],
    ) -> Result<Item> {
        self.count_relations(1)?;
        let visible = if may_be_lateral(factor) { [outer, beside].concat() } else { Vec::new() };
        Ok(Item::Rows(match factor {
            TableFactor::Table { name, alias, sample, .. } => {
                let rows = self.table(name, alias.as_ref())?;
                self.sampled(rows, sample.as_ref())?
            }
            TableFactor::Function { name, args, with_ordinality, alias, .. } => {
                let name = last_name(name);
                return self.table_function(
                    &name,
                    args,
                    alias.as_ref(),
                    *with_ordinality,
                    &visible,
                );
            }
            TableFactor::UNNEST { alias, array_exprs, with_ordinality, .. } => {
                return self.unnest_item(array_exprs, alias.as_ref(), *with_ordinality, &visible);
            }
            TableFactor::Derived { subquery, alias, sample, .. } => {
                let rows = self.within(visible, |binder| binder.query(subquery))?;
                let rows = self.name_relation(rows, "subquery", alias.as_ref())?;
                self.sampled(rows, sample.as_ref())?
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let outer = as_outer(&visible, beside)?;
                let mut rows = self.joined_tables(None, table_with_joins, outer)?;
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
    fn sampled(&mut self, rows: Relation, sample: Option<&TableSampleKind>) -> Result<Relation> {
        let Some(TableSampleKind::AfterTableAlias(sample)) = sample else { return Ok(rows) };
        let percent = &sample.quantity.as_ref().ok_or_else(|| unsupported(sample))?.value;
        let percent = self.within(Vec::new(), |binder| binder.expression(percent))?;
        let percent = self.cast(percent, &DataType::Float64)?;
        if let Some(ScalarValue::Float64(percent)) = percent.literal()
            && !percent.is_some_and(|percent| (0.0..=100.0).contains(&percent))
        {
            let message = "sample percentage must be between 0 and 100";
            return Err(ErrorKind::InvalidTablesampleArgument.error(message));
        }
        let is_kept = self.expand("random() * 100 < $1", vec![percent])?;
        self.filtered(rows, is_kept.expr)
    }
}
