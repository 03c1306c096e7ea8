//! A whole query: its WITH list, its body, and its ORDER BY and LIMIT.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{self, SetExpr};

use super::call::last_name;
use super::once::repeatable;
use super::relation::{Attribute, Relation, Typed, find, rename, same_name};
use super::{Binder, CommonTable, TableKey};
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
            items.push(Attribute::new(field.name(), self.assign(value, field)?));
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
        for cte in &with.cte_tables {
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
            if mentions(query, &name) > 1 {
                relation.plan = repeatable(relation.plan)?;
            }
            let weight = self.relations - before;
            self.relations = before;
            self.common_tables.push(CommonTable { name, relation, weight, uses: 0 });
        }
        Ok(())
    }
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
