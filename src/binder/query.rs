//! A whole query: its WITH list, its body, and its ORDER BY and LIMIT.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{self, SetExpr};

use super::call::last_name;
use super::once::{draws_by_chance, is_volatile, repeatable};
use super::relation::{Attribute, Relation, Typed, find, rename, same_name};
use super::{Binder, CommonTable, TableKey, unsupported};
use crate::cures::fenced;
use crate::error::{ErrorKind, Result};
use crate::functions::Class;

impl Binder<'_> {
    pub fn query(&mut self, query: &ast::Query) -> Result<Relation> {
        let mut relation = self.open_query(query, None)?;
        for untyped in relation.columns.iter_mut().filter_map(|column| column.untyped.take()) {
            self.settle(untyped)?;
        }
        Ok(relation)
    }

    /// The rows that an INSERT adds to `table`, in its columns' order and types. `targets` are the
    /// positions that the query fills. With `partial` it may fill only the first of them.
    pub fn rows_for(
        &mut self,
        query: &ast::Query,
        table: &Schema,
        targets: &[usize],
        partial: bool,
    ) -> Result<Relation> {
        let fields: Vec<&Field> = targets.iter().map(|&n| table.field(n)).collect();
        let source = self.open_query(query, Some(&fields))?;
        self.stored(source, table, targets, partial)
    }

    /// The same for the rows of a file, whose text is read as the columns' types. JSON's members go
    /// by name.
    pub fn rows_of_file(
        &mut self,
        file: TableKey,
        table: &Schema,
        targets: &[usize],
        by_name: bool,
    ) -> Result<Relation> {
        let mut source = self.scan(file, "file", None)?;
        if by_name {
            let absent = Attribute::new("", Typed::constant(ScalarValue::Null));
            let named = |&n: &usize| {
                Ok(find(&source.columns, None, table.field(n).name())?
                    .map_or(&absent, |n| &source.columns[n])
                    .clone())
            };
            source.columns = targets.iter().map(named).collect::<Result<_>>()?;
        }
        if source.columns.len() != targets.len() {
            let message = format!(
                "the file has {} columns, but {} are copied",
                source.columns.len(),
                targets.len()
            );
            return Err(ErrorKind::BadCopyFileFormat.error(message));
        }
        source
            .columns
            .iter_mut()
            .for_each(|column| column.value.untyped = column.value.class() == Class::Text);
        self.stored(source, table, targets, false)
    }

    fn stored(
        &mut self,
        source: Relation,
        table: &Schema,
        targets: &[usize],
        partial: bool,
    ) -> Result<Relation> {
        if source.columns.len() > targets.len() {
            return Err(
                ErrorKind::SyntaxError.error("INSERT has more expressions than target columns")
            );
        }
        if source.columns.len() < targets.len() && !partial {
            return Err(
                ErrorKind::SyntaxError.error("INSERT has more target columns than expressions")
            );
        }
        let mut items = Vec::new();
        for (position, field) in table.fields().iter().enumerate() {
            let given = targets
                .iter()
                .position(|&target| target == position)
                .and_then(|n| source.columns.get(n));
            let value = given.map_or(Typed::constant(ScalarValue::Null), |column| {
                column.untyped.as_ref().unwrap_or(&column.value).clone()
            });
            items.push(Attribute::new(field.name(), self.assign_column(value, field)?));
        }
        Relation::project(source.plan, items)
    }

    /// A query whose untyped columns are still open. `targets` are the columns that its VALUES will
    /// be stored in.
    pub(super) fn open_query(
        &mut self,
        query: &ast::Query,
        targets: Option<&[&Field]>,
    ) -> Result<Relation> {
        self.descend()?;
        self.count_relations(1)?;
        let visible = self.common_tables.len();
        self.with(query)?;
        let relation = match query.body.as_ref() {
            SetExpr::Select(select) => self.select(select, query.order_by.as_ref())?,
            body => {
                let relation = match body {
                    SetExpr::Values(values) => self.values(values, targets)?,
                    body => self.body(body)?,
                };
                self.order_result(relation, query.order_by.as_ref())?
            }
        };
        let relation = self.limit(relation, query)?;
        self.common_tables.truncate(visible);
        self.depth -= 1;
        Ok(relation)
    }

    /// Sorts what is no SELECT, and so has only its own columns to sort by.
    pub(super) fn order_result(
        &mut self,
        mut relation: Relation,
        order: Option<&ast::OrderBy>,
    ) -> Result<Relation> {
        let (shown, mut items) = (relation.columns.len(), relation.columns.clone());
        let order = self.within(items.clone(), |binder| binder.order(order, &mut items))?;
        if items.len() > shown {
            relation = Relation::project(relation.plan, items)?;
        }
        self.sorted(relation, &order, shown)
    }

    /// Brings the items of a query's WITH into reach.
    pub(super) fn with(&mut self, query: &ast::Query) -> Result<()> {
        let Some(with) = &query.with else { return Ok(()) };
        let first = self.common_tables.len();
        for cte in in_binding_order(with)? {
            let name = cte.alias.name.value.clone();
            if self.common_tables[first..].iter().any(|known| same_name(&known.name, &name)) {
                return Err(ErrorKind::DuplicateAlias
                    .error(format!("WITH query name \"{name}\" specified more than once")));
            }
            let before = self.relations;
            let recursive =
                if with.recursive { self.recursive(&cte.alias, &cte.query)? } else { None };
            let mut relation = recursive.map_or_else(|| self.query(&cte.query), Ok)?;
            rename(&mut relation.columns, &name, Some(&cte.alias))?;
            let is_shared = mentions(query, &name) > mentions(&cte.query, &name) + 1;
            if is_shared || cte.materialized == Some(ast::CteAsMaterialized::Materialized) {
                relation.plan = fenced(relation.plan)?;
            }
            if is_shared {
                relation.plan = repeatable(relation.plan)?;
                if is_volatile(&relation.plan) {
                    return Err(unsupported(
                        "reading twice a WITH query that has outer columns and a volatile function",
                    ));
                }
            }
            let weight = self.relations - before;
            self.relations = before;
            self.common_tables.push(CommonTable {
                name,
                relation,
                weight,
                uses: 0,
                is_round: false,
            });
        }
        Ok(())
    }

    /// The rows of the WITH query at a position, for one mention of it.
    pub(super) fn common_rows(&mut self, position: usize) -> Result<Relation> {
        let common = &mut self.common_tables[position];
        common.uses += 1;
        let (mut relation, weight) = (common.relation.clone(), common.weight);
        self.count_relations(weight)?;

        // A subquery is run for each outer row, and a recursive query's step for each round.
        let is_rerun = self.outer.iter().chain([&self.scope]).any(|it| !it.columns.is_empty())
            || self.common_tables[position..].iter().any(|later| later.is_round);
        if is_rerun && draws_by_chance(&relation.plan) {
            relation.plan = repeatable(relation.plan)?;
        }
        Ok(relation)
    }
}

/// The items of a WITH, each after those that it reads. Only with RECURSIVE may one read a later one.
fn in_binding_order(with: &ast::With) -> Result<Vec<&ast::Cte>> {
    let items = &with.cte_tables;
    if !with.recursive {
        return Ok(items.iter().collect());
    }
    let is_named = |item: &ast::Cte, name: &str| same_name(&item.alias.name.value, name);
    let mut pending = Vec::new();
    for (position, item) in items.iter().enumerate() {
        let mut reads = Vec::new();
        let _ = ast::visit_relations(&item.query, |table| {
            let name = last_name(table);
            let mut own_items = item.query.with.iter().flat_map(|own| &own.cte_tables);
            if table.0.len() == 1
                && !is_named(item, &name)
                && !own_items.any(|it| is_named(it, &name))
            {
                reads.extend(items.iter().position(|other| is_named(other, &name)));
            }
            ControlFlow::<()>::Continue(())
        });
        pending.push((position, reads));
    }

    let mut is_bound = vec![false; items.len()];
    let mut ordered = Vec::new();
    while !pending.is_empty() {
        let ready = pending.iter().position(|(_, reads)| reads.iter().all(|&n| is_bound[n]));
        let ready = ready.ok_or_else(|| unsupported("mutual recursion between WITH items"))?;
        let (position, _) = pending.remove(ready);
        is_bound[position] = true;
        ordered.push(&items[position]);
    }
    Ok(ordered)
}

/// How often a query names a table.
pub fn mentions(query: &ast::Query, table: &str) -> usize {
    let mut count = 0;
    let _ = ast::visit_relations(query, |name| {
        count += usize::from(same_name(&last_name(name), table));
        ControlFlow::<()>::Continue(())
    });
    count
}
