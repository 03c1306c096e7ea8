//! FROM: tables, subqueries, functions and joins become a flat list of items and conditions.

use std::collections::BTreeSet;
use std::ops::Range;

use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, JoinConstraint, JoinOperator, TableFactor,
};

use super::expr::terms;
use super::query::rename;
use super::scope::{self, Visible};
use super::{Binder, MAX_COLUMNS, Mark, Typed, too_complex, unsupported};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::functions::Kind;
use crate::pg_catalog::plan::{Expr, Join, Slot, Source};
use crate::pg_catalog::types::{Column, Type};
use crate::pg_catalog::{names, tables};

#[derive(Clone)]
pub struct Item {
    pub source: Source,
    pub slots: Range<Slot>,
    /// The other slots that the source reads.
    pub reads: BTreeSet<Slot>,
    pub join: Join,
    /// The ON of an outer join.
    pub on: Vec<Condition>,
}

#[derive(Clone)]
pub struct Condition {
    pub expr: Expr,
    pub reads: BTreeSet<Slot>,
    /// For an equality, each side and the slots that it reads.
    pub sides: Option<[(Expr, BTreeSet<Slot>); 2]>,
}

/// Items that may be visited in any order that their reads allow, and the conditions on the result.
#[derive(Clone, Default)]
pub struct Joined {
    pub items: Vec<Item>,
    pub conditions: Vec<Condition>,
}

impl Joined {
    pub fn extend(&mut self, other: Self) {
        self.items.extend(other.items);
        self.conditions.extend(other.conditions);
    }
}

impl Binder {
    pub(super) fn tables(&mut self, tables: &ast::TableWithJoins) -> Result<Joined> {
        self.descend()?;
        let first_column = self.scope().columns.len();
        let mut left = self.factor(&tables.relation)?;
        for join in &tables.joins {
            let (keeps_left, keeps_right, constraint) = match &join.join_operator {
                JoinOperator::Join(on) | JoinOperator::Inner(on) | JoinOperator::CrossJoin(on) => {
                    (false, false, on)
                }
                JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (true, false, on),
                JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (false, true, on),
                JoinOperator::FullOuter(on) => (true, true, on),
                _ => return Err(unsupported("this kind of join")),
            };
            let left_columns = first_column..self.scope().columns.len();
            let right = self.factor(&join.relation)?;
            let on = match constraint {
                JoinConstraint::On(condition) => self.conditions(condition)?,
                JoinConstraint::Using(columns) => self.using(columns, left_columns)?,
                JoinConstraint::None => Vec::new(),
                JoinConstraint::Natural => return Err(unsupported("NATURAL JOIN")),
            };
            left = match (keeps_left, keeps_right) {
                (false, false) => {
                    left.extend(right);
                    left.conditions.extend(on);
                    left
                }
                (true, false) => self.outer_join(left, right, on, Join::Left)?,
                (false, true) => self.outer_join(right, left, on, Join::Left)?,
                (true, true) => {
                    let matched =
                        self.outer_join(left.clone(), right.clone(), on.clone(), Join::Left)?;
                    let unmatched = self.outer_join(right, left, on, Join::Anti)?;
                    Joined {
                        items: vec![self.nested(vec![matched, unmatched])?],
                        conditions: Vec::new(),
                    }
                }
            };
        }
        self.depth -= 1;
        Ok(left)
    }

    fn outer_join(
        &mut self,
        mut kept: Joined,
        other: Joined,
        on: Vec<Condition>,
        join: Join,
    ) -> Result<Joined> {
        let item = match &other.items[..] {
            [item] if other.conditions.is_empty() => item.clone(),
            _ => self.nested(vec![other])?,
        };
        kept.items.push(Item { join, on, ..item });
        Ok(kept)
    }

    /// One item that gives the rows of each of these joins of the same items.
    fn nested(&mut self, joins: Vec<Joined>) -> Result<Item> {
        let items = || joins.iter().flat_map(|joined| &joined.items);
        let slots = items().map(|item| item.slots.start).min().unwrap_or(0)
            ..items().map(|item| item.slots.end).max().unwrap_or(0);
        let conditions = joins
            .iter()
            .flat_map(|joined| &joined.conditions)
            .chain(items().flat_map(|item| &item.on));
        let reads = items()
            .flat_map(|item| &item.reads)
            .chain(conditions.flat_map(|condition| &condition.reads));
        let reads = reads.copied().filter(|slot| *slot < slots.start).collect();
        let pipelines =
            joins.into_iter().map(|joined| self.pipeline(joined)).collect::<Result<_>>()?;
        Ok(Item {
            source: Source::Joins(pipelines),
            slots,
            reads,
            join: Join::Inner,
            on: Vec::new(),
        })
    }

    pub(super) fn conditions(&mut self, condition: &ast::Expr) -> Result<Vec<Condition>> {
        let bind = |term: &ast::Expr| {
            let mark = self.mark();
            if let ast::Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = term {
                let left = (self.expr(left)?, self.reads_since(mark));
                let mark = self.mark();
                let right = (self.expr(right)?, self.reads_since(mark));
                return self.equality(left, right);
            }
            Ok(Condition {
                expr: self.expect_type(term, Type::BOOL)?,
                reads: self.reads_since(mark),
                sides: None,
            })
        };
        terms(condition, &BinaryOperator::And).into_iter().map(bind).collect()
    }

    fn equality(
        &mut self,
        left: (Typed, BTreeSet<Slot>),
        right: (Typed, BTreeSet<Slot>),
    ) -> Result<Condition> {
        let call = self.call("=", vec![left.0, right.0])?;
        let reads = &left.1 | &right.1;
        let sides = [(call.arguments[0].clone(), left.1), (call.arguments[1].clone(), right.1)];
        Ok(Condition { expr: Expr::Call(call), reads, sides: Some(sides) })
    }

    fn using(&mut self, columns: &[ast::ObjectName], left: Range<usize>) -> Result<Vec<Condition>> {
        let (mut conditions, mut merged) = (Vec::new(), Vec::new());
        for (_, name) in columns.iter().map(names::qualified) {
            let mut side = |range: Range<usize>| {
                let columns = &mut self.scope().columns;
                let end = range.end.min(columns.len());
                let columns = &mut columns[range.start..end];
                let missing = || {
                    ErrorKind::UndefinedColumn
                        .error(format!("column \"{name}\" of USING does not exist"))
                };
                let position = scope::find(columns, None, &name)?.ok_or_else(missing)?;
                columns[position].merged = true;
                let column = columns[position].clone();
                Result::<_>::Ok((self.read(&column), BTreeSet::from_iter(column.slots)))
            };
            let (a, b) = (side(left.clone())?, side(left.end..usize::MAX)?);
            let (values, ty) = self.unify(vec![a.0.clone(), b.0.clone()])?;
            let value = Typed { expr: Expr::Coalesce(values.into()), ty };
            merged.push(Visible {
                table: String::new(),
                name,
                value,
                slots: Vec::from_iter(&a.1 | &b.1),
                merged: false,
            });
            conditions.push(self.equality(a, b)?);
        }
        self.scope().columns.splice(left.start..left.start, merged);
        Ok(conditions)
    }

    fn factor(&mut self, factor: &TableFactor) -> Result<Joined> {
        let mark = self.mark();
        let (name, alias, (source, mut columns)) = match factor {
            TableFactor::Table { name, alias, args: None, sample: None, .. } => {
                (names::qualified(name).1, alias, self.table(name)?)
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(ast::TableFunctionArgs { args, .. }),
                with_ordinality,
                ..
            }
            | TableFactor::Function { name, alias, args, with_ordinality, .. } => {
                let (name, arguments) = (names::qualified(name).1, self.arguments(args)?);
                let sets = self.sets(&name, vec![arguments], alias, *with_ordinality)?;
                (name, alias, sets)
            }
            TableFactor::UNNEST { alias, array_exprs, with_ordinality, .. } => {
                let calls =
                    array_exprs.iter().map(|array| self.exprs(&[array])).collect::<Result<_>>()?;
                ("unnest".to_owned(), alias, self.sets("unnest", calls, alias, *with_ordinality)?)
            }
            TableFactor::Derived { lateral, subquery, alias, sample: None } => {
                let hidden =
                    if *lateral { Vec::new() } else { std::mem::take(&mut self.scope().columns) };
                let relation = self.query(subquery)?.resolved();
                self.scope().columns.extend(hidden);
                (String::new(), alias, (Source::Query(relation.plan), relation.columns))
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.tables(table_with_joins);
            }
            _ => return Err(unsupported(factor)),
        };
        if let Some(alias) = alias {
            rename(&mut columns, alias)?;
        }
        self.leaf(
            mark,
            source,
            &alias.as_ref().map_or(name, |alias| names::fold(&alias.name)),
            columns,
        )
    }

    /// Gives a source, which was bound since the mark, its slot, and makes its columns visible.
    pub(super) fn leaf(
        &mut self,
        mark: Mark,
        source: Source,
        table: &str,
        columns: Vec<Column>,
    ) -> Result<Joined> {
        let (reads, slot) = (self.reads_since(mark), self.slot()?);
        if self.scope().columns.len() + columns.len() > MAX_COLUMNS {
            return Err(too_complex());
        }
        self.scope().columns.extend(columns.into_iter().enumerate().map(
            |(i, Column { name, ty })| {
                let value = Typed { expr: Expr::Column(slot, i), ty };
                Visible { table: table.to_owned(), name, value, slots: vec![slot], merged: false }
            },
        ));
        let item = Item { source, slots: slot..slot + 1, reads, join: Join::Inner, on: Vec::new() };
        Ok(Joined { items: vec![item], conditions: Vec::new() })
    }

    fn table(&mut self, full_name: &ast::ObjectName) -> Result<(Source, Vec<Column>)> {
        let (schema, name) = names::qualified(full_name);
        if let Some(cte) = self.ctes.iter().rev().find(|cte| schema.is_none() && cte.name == name) {
            self.reads.extend(&cte.reads);
            return Ok((Source::Query(cte.relation.plan.clone()), cte.relation.columns.clone()));
        }
        let table = tables::find(schema.as_deref(), &name).ok_or_else(|| {
            ErrorKind::UndefinedTable.error(format!("relation \"{full_name}\" does not exist"))
        })?;
        self.reads_lake |= table.reads_lake();
        Ok((Source::Table(table), table.columns.clone()))
    }

    fn sets(
        &mut self,
        name: &str,
        calls: Vec<Vec<Typed>>,
        alias: &Option<ast::TableAlias>,
        with_ordinality: bool,
    ) -> Result<(Source, Vec<Column>)> {
        let heading = alias
            .as_ref()
            .filter(|_| calls.len() == 1)
            .map_or(name.to_owned(), |a| names::fold(&a.name));
        let (mut sets, mut columns) = (Vec::new(), Vec::new());
        for arguments in calls {
            let call = self.call(name, arguments)?;
            match &call.function.fields[..] {
                [] => columns.push(Column { name: heading.clone(), ty: call.result }),
                fields => columns.extend_from_slice(fields),
            }
            sets.push(match call.function.kind {
                Kind::Set => Expr::Call(call),
                Kind::Scalar => Expr::Array([Expr::Call(call)].into()),
                Kind::Aggregate | Kind::Window => {
                    return Err(unsupported(format!("{name}() in FROM")));
                }
            });
        }
        if with_ordinality {
            columns.push(Column { name: "ordinality".to_owned(), ty: Type::INT8 });
        }
        Ok((Source::Sets(sets.into()), columns))
    }
}
