//! A whole query: its WITH list, its body, and its ORDER BY and LIMIT.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{ScalarValue, TableReference};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use datafusion::sql::sqlparser::ast::{self, LimitClause, SetExpr, SetOperator, SetQuantifier};

use super::call::last_name;
use super::once::repeatable;
use super::relation::{Attribute, Relation, Typed, find, rename, same_name};
use super::{Binder, CommonTable, TableKey, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT};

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
        if query.for_clause.is_some()
            || query.settings.is_some()
            || !query.pipe_operators.is_empty()
        {
            return Err(unsupported("a clause of this query"));
        }
        self.descend()?;
        self.count_relations(1)?;
        let visible = self.common_tables.len();
        if let Some(with) = &query.with {
            self.with(with, query)?;
        }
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

    fn order_result(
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

    fn with(&mut self, with: &ast::With, query: &ast::Query) -> Result<()> {
        let first = self.common_tables.len();
        for cte in &with.cte_tables {
            let name = cte.alias.name.value.clone();
            if self.common_tables[first..].iter().any(|known| same_name(&known.name, &name)) {
                return Err(ErrorKind::DuplicateAlias
                    .error(format!("WITH query name \"{name}\" specified more than once")));
            }
            let before = self.relations;
            let recursive = if with.recursive { self.recursive(cte)? } else { None };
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

    /// `None` if the query does not read itself after all.
    fn recursive(&mut self, cte: &ast::Cte) -> Result<Option<Relation>> {
        let SetExpr::SetOperation { op: SetOperator::Union, set_quantifier, left, right } =
            cte.query.body.as_ref()
        else {
            return Ok(None);
        };
        let name = cte.alias.name.value.clone();
        let mut start = self.body(left)?;
        rename(&mut start.columns, &name, Some(&cte.alias))?;
        let types: Vec<DataType> =
            start.columns.iter().map(|column| widened(&column.value)).collect();
        let start = self.converted(start, &types)?;
        let fields = start
            .plan
            .schema()
            .fields()
            .iter()
            .map(|field| Field::clone(field).with_nullable(true));
        let work = self.qualifier(&name);
        let table =
            Arc::new(CteWorkTable::new(&work, Arc::new(Schema::new(fields.collect::<Vec<_>>()))));
        let scan = LogicalPlanBuilder::scan(
            TableReference::bare(work.as_str()),
            provider_as_source(table),
            None,
        )?
        .build()?;
        self.common_tables.push(CommonTable {
            name,
            relation: Relation::named_as(scan, &start.columns),
            weight: 1,
            uses: 0,
        });
        let step = self.body(right)?;
        if self.common_tables.pop().is_none_or(|own| own.uses == 0) {
            return Ok(None);
        }
        if step.columns.len() != types.len() {
            return Err(ErrorKind::SyntaxError
                .error("each UNION query must have the same number of columns"));
        }
        let step = self.converted(step, &types)?;
        let plan = LogicalPlanBuilder::from(start.plan).to_recursive_query(
            work,
            step.plan,
            *set_quantifier != SetQuantifier::All,
        )?;
        Ok(Some(Relation::named_as(plan.build()?, &start.columns)))
    }

    fn limit(&mut self, relation: Relation, query: &ast::Query) -> Result<Relation> {
        let (mut limit, offset) = match &query.limit_clause {
            None => (None, None),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
            Some(other) => return Err(unsupported(other)),
        };
        let one = ast::Expr::value(ast::Value::Number("1".into(), false));
        match &query.fetch {
            Some(fetch) if fetch.with_ties || fetch.percent => return Err(unsupported(fetch)),
            Some(fetch) => limit = Some(fetch.quantity.as_ref().unwrap_or(&one)),
            None => {}
        }
        let (limit, offset) = (self.row_count(limit, "LIMIT")?, self.row_count(offset, "OFFSET")?);
        if limit.is_none() && offset.is_none() {
            return Ok(relation);
        }
        let plan = LogicalPlanBuilder::from(relation.plan).limit_by_expr(offset, limit)?.build()?;
        Ok(Relation { plan, columns: relation.columns })
    }

    fn row_count(&mut self, count: Option<&ast::Expr>, place: &str) -> Result<Option<Expr>> {
        let Some(count) = count else { return Ok(None) };
        let count = self.within(Vec::new(), |binder| binder.expression(count))?;
        let count = self.cast(count, &DataType::Int64)?;
        match count.literal() {
            Some(ScalarValue::Int64(Some(..0))) => Err(ErrorKind::InvalidRowCountInLimitClause
                .error(format!("{place} must not be negative"))),
            // DataFusion sizes buffers by a limit, and no result is this long.
            Some(ScalarValue::Int64(Some(0x1_0000_0000_0000..))) if place == "LIMIT" => Ok(None),
            Some(ScalarValue::Int64(None)) => Ok(None),
            _ => Ok(Some(count.expr)),
        }
    }
}

/// How often a query names a table.
fn mentions(query: &ast::Query, table: &str) -> usize {
    let mut count = 0;
    let _ = ast::visit_relations(query, |name| {
        count += usize::from(same_name(&last_name(name), table));
        ControlFlow::<()>::Continue(())
    });
    count
}

/// The type of a recursive query's column, which must also hold what later rounds compute.
fn widened(start: &Typed) -> DataType {
    match start.ty {
        DataType::Decimal128(_, scale) => DataType::Decimal128(38, scale.max(10)),
        DataType::Null | DataType::Utf8 => TEXT,
        _ => start.ty.clone(),
    }
}
