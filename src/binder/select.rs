//! One SELECT, in SQL's order: FROM, WHERE, grouping, HAVING, windows, the select list, DISTINCT
//! and ORDER BY.

use std::sync::Arc;

use datafusion::logical_expr::utils::find_aggregate_exprs;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort, SortExpr, lit};
use datafusion::sql::sqlparser::ast::{
    self, Distinct, ExcludeSelectItem, OrderByKind, SelectItem, SelectItemQualifiedWildcardKind,
    Value,
};

use super::aggregate::forbid_aggregates;
use super::call::last_name;
use super::relation::{Attribute, Relation, find, no_such_entry};
use super::window::{ordered, returns_set};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};

/// The output column that a number in ORDER BY or GROUP BY stands for.
pub fn position(key: &ast::Expr, count: usize, place: &str) -> Result<Option<usize>> {
    let ast::Expr::Value(ast::ValueWithSpan { value: Value::Number(number, _), .. }) = key else {
        return Ok(None);
    };
    match number.parse::<usize>() {
        Ok(position) if (1..=count).contains(&position) => Ok(Some(position - 1)),
        _ => Err(ErrorKind::InvalidColumnReference
            .error(format!("{place} position {number} is not in select list"))),
    }
}

impl Binder<'_> {
    /// Untyped items stay so in the result's columns, for a set operation or an INSERT to settle.
    pub(super) fn select(
        &mut self,
        select: &ast::Select,
        order: Option<&ast::OrderBy>,
    ) -> Result<Relation> {
        let has_foreign_clause =
            select.top.is_some() || select.prewhere.is_some() || select.exclude.is_some();
        let foreign_lists = [
            select.lateral_views.len(),
            select.connect_by.len(),
            select.cluster_by.len(),
            select.distribute_by.len(),
            select.sort_by.len(),
        ];
        if select.into.is_some() {
            return Err(ErrorKind::SyntaxError.error("SELECT ... INTO is not allowed here"));
        }
        if has_foreign_clause || foreign_lists != [0; 5] {
            return Err(unsupported("a clause of this SELECT"));
        }
        let from = self.from(&select.from)?;
        self.within(from.columns.clone(), |binder| binder.select_from(from, select, order))
    }

    /// The condition of WHERE or ON.
    pub(super) fn condition(&mut self, condition: &ast::Expr, place: &str) -> Result<Expr> {
        let condition = self.truth(condition, place)?;
        if returns_set(&condition) {
            return Err(unsupported(format!("a set-returning function in {place}")));
        }
        if !["HAVING", "QUALIFY"].contains(&place) {
            forbid_aggregates(&condition, place)?;
        }
        Ok(condition)
    }

    fn select_from(
        &mut self,
        mut from: Relation,
        select: &ast::Select,
        order: Option<&ast::OrderBy>,
    ) -> Result<Relation> {
        self.scope.windows.clone_from(&select.named_window);
        if let Some(condition) = &select.selection {
            let condition = self.condition(condition, "WHERE")?;
            from = self.filtered(from, condition)?;
        }
        let mut items = self.select_list(select)?;
        let (shown, untyped) = (
            items.len(),
            items
                .iter()
                .map(|item| item.value.untyped.then(|| item.value.clone()))
                .collect::<Vec<_>>(),
        );
        self.scope.outputs.clone_from(&items);
        let grouping = self.grouping(&select.group_by, &items)?;
        let mut having =
            select.having.as_ref().map(|having| self.condition(having, "HAVING")).transpose()?;
        let mut qualify = select
            .qualify
            .as_ref()
            .map(|qualify| self.condition(qualify, "QUALIFY"))
            .transpose()?;
        let order = self.order(order, &mut items)?;
        let distinct_on = match &select.distinct {
            Some(Distinct::On(keys)) => {
                keys.iter().map(|key| self.output(key, &mut items, shown)).collect::<Result<_>>()?
            }
            _ => Vec::new(),
        };

        let mut plan = from.plan;
        let mut exprs: Vec<&mut Expr> = items
            .iter_mut()
            .map(|item| &mut item.value.expr)
            .chain(&mut qualify)
            .chain(&mut having)
            .collect();
        if grouping.is_some()
            || select.having.is_some()
            || !find_aggregate_exprs(exprs.iter().map(|expr| &**expr)).is_empty()
        {
            plan = self.group(plan, grouping.unwrap_or_else(|| vec![Vec::new()]), &mut exprs)?;
        }
        if let Some(having) = exprs.pop_if(|_| select.having.is_some()) {
            forbid_aggregates(having, "HAVING")?;
            plan = self.filtered(Relation::of(plan), std::mem::take(having))?.plan;
        }
        plan = self.lift(plan, &mut exprs)?;
        plan = self.compute_windows(plan, &mut exprs)?;
        if let Some(qualify) = exprs.pop_if(|_| select.qualify.is_some()) {
            plan = Relation::of(plan).filter(std::mem::take(qualify))?.plan;
        }
        plan = self.expand_sets(plan, &mut exprs, false)?;
        let mut result = Relation::project(plan, items)?;

        if select.distinct == Some(Distinct::Distinct) {
            if result.columns.len() > shown {
                let message =
                    "for SELECT DISTINCT, ORDER BY expressions must appear in select list";
                return Err(ErrorKind::InvalidColumnReference.error(message));
            }
            result = self.distinct(result)?;
        }
        if !distinct_on.is_empty() {
            let partition_by =
                self.partition_keys(distinct_on.iter().map(|&n| result.columns[n].value.clone()))?;
            let keys = self.keys_of(&result, &order)?;
            let (plan, number) = self.number_rows(result.plan, partition_by, keys)?;
            result = Relation { plan, columns: result.columns }
                .filter(number.value.expr.eq(lit(1_i64)))?;
        }
        let mut result = self.sorted(result, &order, shown)?;
        for (column, untyped) in result.columns.iter_mut().zip(untyped) {
            column.untyped = untyped;
        }
        Ok(result)
    }

    fn select_list(&mut self, select: &ast::Select) -> Result<Vec<Attribute>> {
        let mut items = Vec::new();
        if select.flavor == ast::SelectFlavor::FromFirstNoSelect {
            return self.wildcard(None, &Default::default());
        }
        for item in &select.projection {
            match item {
                SelectItem::UnnamedExpr(expr) => items.push(self.item(expr)?),
                SelectItem::ExprWithAlias { expr, alias } => {
                    items.push(Attribute::new(&alias.value, self.expression(expr)?))
                }
                SelectItem::Wildcard(_) if select.from.is_empty() => {
                    return Err(ErrorKind::SyntaxError
                        .error("SELECT * with no tables specified is not valid"));
                }
                SelectItem::Wildcard(options) => items.extend(self.wildcard(None, options)?),
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(table),
                    options,
                ) => {
                    items.extend(self.wildcard(Some(&last_name(table)), options)?);
                }
                other => return Err(unsupported(other)),
            }
        }
        items.iter_mut().for_each(|item| item.table = None);
        Ok(items)
    }

    fn wildcard(
        &mut self,
        table: Option<&str>,
        options: &ast::WildcardAdditionalOptions,
    ) -> Result<Vec<Attribute>> {
        let shown = self
            .scope
            .columns
            .iter()
            .filter(|column| table.map_or(!column.hidden, |table| column.is_in(table)));
        let mut columns: Vec<Attribute> =
            shown.map(|column| Attribute { hidden: false, ..column.clone() }).collect();
        if let (Some(name), true) = (table, columns.is_empty()) {
            let parent = self.column(&[name.into()]).map_err(|_| no_such_entry(name))?.value;
            let datafusion::arrow::datatypes::DataType::Struct(fields) = &parent.ty else {
                return Err(no_such_entry(name));
            };
            columns = fields
                .iter()
                .map(|field| self.field(parent.clone(), field.name()))
                .collect::<Result<_>>()?;
        }
        if options.opt_ilike.is_some()
            || options.opt_rename.is_some()
            || options.opt_alias.is_some()
        {
            return Err(unsupported(format!("*{options}")));
        }
        let mut left_out: Vec<String> = match &options.opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => vec![last_name(name)],
            Some(ExcludeSelectItem::Multiple(names)) => names.iter().map(last_name).collect(),
            None => Vec::new(),
        };
        if let Some(except) = &options.opt_except {
            left_out.extend(
                [&except.first_element]
                    .into_iter()
                    .chain(&except.additional_elements)
                    .map(|name| name.value.clone()),
            );
        }
        let position = |columns: &[Attribute], name: &str| {
            find(columns, None, name)?.ok_or_else(|| {
                ErrorKind::UndefinedColumn.error(format!("column \"{name}\" does not exist"))
            })
        };
        for name in left_out {
            columns.remove(position(&columns, &name)?);
        }
        for replacement in options.opt_replace.iter().flat_map(|replace| &replace.items) {
            let position = position(&columns, &replacement.column_name.value)?;
            columns[position].value = self.expression(&replacement.expr)?;
        }
        Ok(columns)
    }

    /// The keys of ORDER BY, as positions in `items`. One that is not among them is added.
    pub(super) fn order(
        &mut self,
        order: Option<&ast::OrderBy>,
        items: &mut Vec<Attribute>,
    ) -> Result<Vec<(usize, ast::OrderByOptions)>> {
        let shown = items.len();
        match order.map(|order| &order.kind) {
            None => Ok(Vec::new()),
            Some(OrderByKind::All(options)) => Ok((0..shown).map(|n| (n, *options)).collect()),
            Some(OrderByKind::Expressions(keys)) => match &keys[..] {
                [key] if matches!(&key.expr, ast::Expr::Identifier(word) if word.to_string().eq_ignore_ascii_case("all")) => {
                    Ok((0..shown).map(|n| (n, key.options)).collect())
                }
                keys => keys
                    .iter()
                    .map(|key| Ok((self.output(&key.expr, items, shown)?, key.options)))
                    .collect(),
            },
        }
    }

    fn output(
        &mut self,
        key: &ast::Expr,
        items: &mut Vec<Attribute>,
        shown: usize,
    ) -> Result<usize> {
        let named = match key {
            ast::Expr::Identifier(name) => find(&items[..shown], None, &name.value)?,
            key => position(key, shown, "ORDER BY")?,
        };
        if let Some(position) = named {
            return Ok(position);
        }
        let key = self.item(key)?;
        Ok(items.iter().position(|item| item.value.expr == key.value.expr).unwrap_or_else(|| {
            items.push(key);
            items.len() - 1
        }))
    }

    fn keys_of(
        &mut self,
        relation: &Relation,
        order: &[(usize, ast::OrderByOptions)],
    ) -> Result<Vec<SortExpr>> {
        order
            .iter()
            .map(|(n, options)| {
                Ok(ordered(self.sort_key(relation.columns[*n].value.clone())?, options))
            })
            .collect()
    }

    /// Sorts a relation, and keeps its first `shown` columns.
    pub(super) fn sorted(
        &mut self,
        mut relation: Relation,
        order: &[(usize, ast::OrderByOptions)],
        shown: usize,
    ) -> Result<Relation> {
        if !order.is_empty() {
            let expr = self.keys_of(&relation, order)?;
            relation.plan =
                LogicalPlan::Sort(Sort { expr, input: Arc::new(relation.plan), fetch: None });
        }
        if relation.plan.schema().fields().len() == shown {
            return Ok(relation);
        }
        relation.columns.truncate(shown);
        Relation::project(relation.plan, relation.columns)
    }
}
