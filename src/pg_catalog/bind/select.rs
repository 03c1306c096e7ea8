//! One SELECT: its outputs and their names, grouping, DISTINCT, ORDER BY and LIMIT.

use datafusion::sql::sqlparser::ast::{
    self, Expr as Sql, SelectItem, SelectItemQualifiedWildcardKind, SetExpr,
};

use super::from::Joined;
use super::scope::{self, Scope, Stages};
use super::{Binder, MAX_COLUMNS, Mark, Relation, Typed, too_complex, unsupported};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::names;
use crate::pg_catalog::plan::{Expr, Node, Select, SortKey, Source};
use crate::pg_catalog::types::{Column, Type};

pub struct Output {
    name: String,
    value: Typed,
}

/// The heading that PostgreSQL gives an expression.
fn heading(expr: &Sql) -> Option<String> {
    match expr {
        Sql::Identifier(name) => Some(names::fold(name)),
        Sql::CompoundIdentifier(path) => path.last().map(names::fold),
        Sql::CompoundFieldAccess { root, access_chain } => {
            let field = |access: &ast::AccessExpr| {
                if let ast::AccessExpr::Dot(name) = access { heading(name) } else { None }
            };
            access_chain.iter().rev().find_map(field).or_else(|| heading(root))
        }
        Sql::Function(function) => Some(names::qualified(&function.name).1),
        Sql::Nested(inner) | Sql::Collate { expr: inner, .. } => heading(inner),
        Sql::Cast { expr, data_type, .. } => heading(expr).or_else(|| {
            Type::named(&data_type.to_string())?.definition().map(|d| d.name.to_owned())
        }),
        Sql::Case { else_result, .. } => {
            else_result.as_deref().and_then(heading).or(Some("case".to_owned()))
        }
        Sql::Subquery(query) => match &*query.body {
            SetExpr::Select(select) => match select.projection.first()? {
                SelectItem::UnnamedExpr(expr) => heading(expr),
                SelectItem::ExprWithAlias { alias, .. } => Some(names::fold(alias)),
                _ => None,
            },
            _ => None,
        },
        Sql::Array(_) => Some("array".to_owned()),
        Sql::Exists { .. } => Some("exists".to_owned()),
        Sql::Substring { shorthand, .. } => {
            Some(if *shorthand { "substr" } else { "substring" }.to_owned())
        }
        Sql::Trim { .. } => Some("btrim".to_owned()),
        _ => None,
    }
}

impl Binder {
    /// `query` has the ORDER BY and LIMIT that belong to it.
    pub(super) fn select(
        &mut self,
        sql: &ast::Select,
        query: Option<&ast::Query>,
    ) -> Result<Relation> {
        let ast::GroupByExpr::Expressions(group_by, modifiers) = &sql.group_by else {
            return Err(unsupported("GROUP BY ALL"));
        };
        if sql.into.is_some() || sql.top.is_some() || sql.qualify.is_some() || !modifiers.is_empty()
        {
            return Err(unsupported("this form of SELECT"));
        }
        let mark = self.mark();
        self.scopes.push(Scope::default());
        let mut joined = Joined::default();
        for tables in &sql.from {
            joined.extend(self.tables(tables)?);
        }
        if let Some(condition) = &sql.selection {
            joined.conditions.extend(self.conditions(condition)?);
        }
        let mut select = Select { from: self.pipeline(joined)?, ..Select::default() };

        let (aggregates, sets) = ((self.slot()?, Vec::new()), (self.slot()?, Vec::new()));
        self.scope().stages = Some(Stages { aggregates, windows: Vec::new(), sets });
        let outputs = self.outputs(&sql.projection)?;
        select.having =
            sql.having.as_ref().map(|having| self.expect_type(having, Type::BOOL)).transpose()?;
        select.distinct_on = match &sql.distinct {
            None | Some(ast::Distinct::All) => None,
            Some(ast::Distinct::Distinct) => {
                Some(outputs.iter().map(|output| output.value.expr.clone()).collect())
            }
            Some(ast::Distinct::On(keys)) => {
                Some(keys.iter().map(|key| self.key(key, &outputs)).collect::<Result<_>>()?)
            }
        };
        if let Some(query) = query {
            self.order_and_limit(query, &outputs, &mut select)?;
        }
        if let Some(stages) = self.scope().stages.take() {
            (select.aggregates, select.windows, select.sets) =
                (stages.aggregates, stages.windows, stages.sets);
        }
        if !group_by.is_empty() && !select.sets.1.is_empty() {
            return Err(unsupported("a set-returning call beside GROUP BY"));
        }
        if !group_by.is_empty() || select.having.is_some() || !select.aggregates.1.is_empty() {
            select.group_by = Some(
                group_by.iter().map(|key| self.group_key(key, &outputs)).collect::<Result<_>>()?,
            );
        }
        Ok(self.finish(mark, mark.slot, select, outputs))
    }

    fn finish(
        &mut self,
        mark: Mark,
        first_slot: usize,
        mut select: Select,
        outputs: Vec<Output>,
    ) -> Relation {
        self.scopes.pop();
        let column =
            |output: Output| (Column { name: output.name, ty: output.value.ty }, output.value.expr);
        let columns;
        (columns, select.outputs) = outputs.into_iter().map(column).unzip();
        select.slots = first_slot..self.slots;
        self.relation(mark, Node::Select(Box::new(select)), columns)
    }

    /// Begins `SELECT * FROM relation`, which was bound since the mark.
    fn select_all(
        &mut self,
        mark: Mark,
        relation: Relation,
    ) -> Result<(usize, Select, Vec<Output>)> {
        self.scopes.push(Scope::default());
        let slot = self.slots;
        let joined = self.leaf(mark, Source::Query(relation.plan), "", relation.columns)?;
        let select = Select { from: self.pipeline(joined)?, ..Select::default() };
        Ok((slot, select, self.outputs(&[SelectItem::Wildcard(Default::default())])?))
    }

    pub(super) fn sorted(
        &mut self,
        mark: Mark,
        relation: Relation,
        query: &ast::Query,
    ) -> Result<Relation> {
        let (slot, mut select, outputs) = self.select_all(mark, relation)?;
        self.order_and_limit(query, &outputs, &mut select)?;
        Ok(self.finish(mark, slot, select, outputs))
    }

    pub(super) fn converted(
        &mut self,
        mark: Mark,
        relation: Relation,
        types: &[Type],
    ) -> Result<Relation> {
        if relation.columns.iter().zip(types).all(|(column, ty)| column.ty == *ty) {
            return Ok(relation);
        }
        let (slot, select, mut outputs) = self.select_all(mark, relation)?;
        for (output, ty) in outputs.iter_mut().zip(types) {
            output.value = Typed { expr: self.convert(output.value.clone(), *ty)?, ty: *ty };
        }
        Ok(self.finish(mark, slot, select, outputs))
    }

    fn outputs(&mut self, items: &[SelectItem]) -> Result<Vec<Output>> {
        let mut outputs = Vec::new();
        for item in items {
            let mut expanded = Vec::new();
            match item {
                SelectItem::UnnamedExpr(expr) => {
                    let value = self.expr(expr)?;
                    outputs.push(Output {
                        name: heading(expr).unwrap_or_else(|| "?column?".to_owned()),
                        value,
                    });
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    outputs.push(Output { name: names::fold(alias), value: self.expr(expr)? });
                }
                SelectItem::Wildcard(_) => {
                    expanded.extend(self.scope().columns.iter().filter(|c| !c.merged).cloned())
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(table),
                    _,
                ) => {
                    expanded = self.columns_of(&names::qualified(table).1)?;
                }
                _ => return Err(unsupported(item)),
            }
            outputs.extend(
                expanded
                    .into_iter()
                    .map(|column| Output { value: self.read(&column), name: column.name }),
            );
            if outputs.len() > MAX_COLUMNS {
                return Err(too_complex());
            }
        }
        Ok(outputs)
    }

    /// An output, by position or name, or else an expression.
    fn key(&mut self, key: &Sql, outputs: &[Output]) -> Result<Expr> {
        let output = match key {
            Sql::Identifier(name) => outputs.iter().find(|output| output.name == names::fold(name)),
            Sql::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. })
                if !outputs.is_empty() =>
            {
                let output = digits
                    .parse::<usize>()
                    .ok()
                    .and_then(|position| outputs.get(position.checked_sub(1)?));
                let missing = || {
                    ErrorKind::UndefinedColumn
                        .error(format!("position {digits} is not in select list"))
                };
                Some(output.ok_or_else(missing)?)
            }
            _ => None,
        };
        output.map_or_else(|| Ok(self.expr(key)?.expr), |output| Ok(output.value.expr.clone()))
    }

    /// As `key`, but an input column comes before an output of the same name.
    fn group_key(&mut self, key: &Sql, outputs: &[Output]) -> Result<Expr> {
        let is_input = match key {
            Sql::Identifier(name) => {
                scope::find(&self.scope().columns, None, &names::fold(name))?.is_some()
            }
            _ => false,
        };
        self.key(key, if is_input { &[] } else { outputs })
    }

    pub(super) fn sort_keys(
        &mut self,
        keys: &[ast::OrderByExpr],
        outputs: &[Output],
    ) -> Result<Vec<SortKey>> {
        let bind = |key: &ast::OrderByExpr| {
            let descending = key.options.asc == Some(false);
            let nulls_first = key.options.nulls_first.unwrap_or(descending);
            Ok(SortKey { expr: self.key(&key.expr, outputs)?, descending, nulls_first })
        };
        keys.iter().map(bind).collect()
    }

    fn order_and_limit(
        &mut self,
        query: &ast::Query,
        outputs: &[Output],
        select: &mut Select,
    ) -> Result<()> {
        match query.order_by.as_ref().map(|order| &order.kind) {
            None => {}
            Some(ast::OrderByKind::Expressions(keys)) => {
                select.order_by = self.sort_keys(keys, outputs)?
            }
            Some(ast::OrderByKind::All(_)) => return Err(unsupported("ORDER BY ALL")),
        }
        let (mut limit, offset) = match &query.limit_clause {
            None => (None, None),
            Some(ast::LimitClause::LimitOffset { limit, offset, .. }) => {
                (limit.as_ref(), offset.as_ref().map(|o| &o.value))
            }
            Some(ast::LimitClause::OffsetCommaLimit { offset, limit }) => {
                (Some(limit), Some(offset))
            }
        };
        let one = Sql::value(ast::Value::Number("1".into(), false));
        match &query.fetch {
            Some(fetch) if fetch.with_ties || fetch.percent => return Err(unsupported(fetch)),
            Some(fetch) => limit = fetch.quantity.as_ref().or(Some(&one)),
            None => {}
        }
        select.limit = limit.map(|limit| self.expect_type(limit, Type::INT8)).transpose()?;
        select.offset = offset.map(|offset| self.expect_type(offset, Type::INT8)).transpose()?;
        Ok(())
    }
}
