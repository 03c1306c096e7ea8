//! GROUP BY, and the plan node that computes a SELECT's aggregates.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::{find_aggregate_exprs, find_window_exprs};
use datafusion::logical_expr::{Aggregate, Expr, GroupingSet, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self, GroupByExpr};

use super::dependent::outer_columns;
use super::lift::query_of;
use super::logic::unguarded;
use super::relation::{Attribute, Typed, find, unique};
use super::window::returns_set;
use super::{Binder, unsupported};
use crate::error::{Error, ErrorKind, Result};
use crate::syntax::too_deep;

const MOST_GROUPING_SETS: usize = 4096;

/// The keys of each grouping set. A plain GROUP BY has one set.
pub type Grouping = Vec<Vec<Typed>>;

impl Binder<'_> {
    /// `None` if there is no GROUP BY.
    pub(super) fn grouping(
        &mut self,
        clause: &GroupByExpr,
        items: &mut [Attribute],
    ) -> Result<Option<Grouping>> {
        let elements = match clause {
            GroupByExpr::Expressions(elements, modifiers) if modifiers.is_empty() => elements,
            GroupByExpr::All(modifiers) if modifiers.is_empty() => {
                let keys = items
                    .iter()
                    .map(|item| &item.value)
                    .filter(|item| forbid_aggregates(&item.expr, "").is_ok());
                return Ok(Some(vec![keys.cloned().collect()]));
            }
            other => return Err(unsupported(other)),
        };
        self.tell_repeated_keys_apart(elements, items)?;
        let mut sets: Grouping = vec![Vec::new()];
        for element in elements {
            let element = match element {
                ast::Expr::Prefixed { value, .. } => value,
                element => element,
            };
            let choices = self.grouping_element(element, items)?;
            if sets.len() * choices.len() > MOST_GROUPING_SETS {
                return Err(too_deep());
            }
            sets = sets
                .iter()
                .flat_map(|set| choices.iter().map(|choice| [&set[..], choice].concat()))
                .collect();
        }
        // GROUP BY DISTINCT drops the sets that have the same keys as an earlier one.
        if let Some(ast::Expr::Prefixed { .. }) = elements.first() {
            let mut seen = Vec::new();
            sets.retain(|set| {
                let keys: HashSet<Expr> = set.iter().map(|key| key.expr.clone()).collect();
                let is_new = !seen.contains(&keys);
                seen.push(keys);
                is_new
            });
        }
        Ok((!elements.is_empty()).then_some(sets))
    }

    fn grouping_element(
        &mut self,
        element: &ast::Expr,
        items: &mut [Attribute],
    ) -> Result<Grouping> {
        let mut bind = |lists: &[Vec<ast::Expr>]| -> Result<Grouping> {
            lists
                .iter()
                .map(|keys| keys.iter().map(|key| self.optional_key(key, items)).collect())
                .collect()
        };
        Ok(match element {
            ast::Expr::GroupingSets(sets) => {
                let mut all = Vec::new();
                for set in sets {
                    all.extend(match &set[..] {
                        [inner @ (ast::Expr::Rollup(_) | ast::Expr::Cube(_))] => {
                            self.grouping_element(inner, items)?
                        }
                        keys => vec![
                            keys.iter()
                                .map(|key| self.optional_key(key, items))
                                .collect::<Result<_>>()?,
                        ],
                    });
                    if all.len() > MOST_GROUPING_SETS {
                        return Err(too_deep());
                    }
                }
                all
            }
            ast::Expr::Rollup(parts) | ast::Expr::Cube(parts) if parts.len() > 12 => {
                return Err(too_deep());
            }
            ast::Expr::Rollup(parts) => {
                let parts = bind(parts)?;
                (0..=parts.len()).rev().map(|count| parts[..count].concat()).collect()
            }
            ast::Expr::Cube(parts) => {
                let parts = bind(parts)?;
                let chosen =
                    |mask: usize| parts.iter().enumerate().filter(move |(n, _)| mask >> n & 1 == 0);
                (0..1 << parts.len())
                    .map(|mask| chosen(mask).flat_map(|(_, keys)| keys.clone()).collect())
                    .collect()
            }
            keys => vec![
                super::compare::members(keys)
                    .iter()
                    .map(|key| self.group_key(key, items))
                    .collect::<Result<_>>()?,
            ],
        })
    }

    /// A key that some grouping sets leave out. There its item is NULL, even if it is a constant.
    fn optional_key(&mut self, key: &ast::Expr, items: &mut [Attribute]) -> Result<Typed> {
        let position = self.named_item(key, items)?;
        let is_constant =
            |item: &Attribute| matches!(item.value.expr, Expr::Literal(..) | Expr::Placeholder(_));
        if let Some(position) = position.filter(|&position| is_constant(&items[position])) {
            self.set_apart(items, position)?;
        }
        self.group_key(key, items)
    }

    /// The item that a key of GROUP BY names by its alias or its number.
    pub(super) fn named_item(&self, key: &ast::Expr, items: &[Attribute]) -> Result<Option<usize>> {
        match key {
            ast::Expr::Identifier(name)
                if !matches!(find(&self.scope.columns, None, &name.value), Ok(Some(_))) =>
            {
                find(items, None, &name.value)
            }
            key => super::select::position(key, items.len(), "GROUP BY"),
        }
    }

    /// Refuses to rank a value that reads a key which some grouping sets leave out. There the key
    /// is NULL, but the rows are compared with the value before they are grouped.
    pub(super) fn check_ranked_values(&self, sets: &Grouping) -> Result<()> {
        for value in &self.scope.ranked {
            for key in sets.iter().flatten() {
                let has_key = |set: &Vec<Typed>| set.iter().any(|own| own.expr == key.expr);
                if value.exists(|part| Ok(*part == key.expr))? && !sets.iter().all(has_key) {
                    return Err(unsupported("the rank of a key that a grouping set leaves out"));
                }
            }
        }
        Ok(())
    }

    fn group_key(&mut self, key: &ast::Expr, items: &mut [Attribute]) -> Result<Typed> {
        let key = match super::select::position(key, items.len(), "GROUP BY")? {
            Some(position) => items[position].value.clone(),
            None => self.expression(key)?,
        };
        forbid_aggregates(&key.expr, "GROUP BY")?;
        self.settle(key)
    }

    /// Groups `plan`, and makes `exprs` read the keys and aggregates from the result.
    pub(super) fn group(
        &mut self,
        mut plan: LogicalPlan,
        sets: Grouping,
        exprs: &mut [&mut Expr],
    ) -> Result<LogicalPlan> {
        let mut sets = self.group_by_meaning(sets, exprs)?;
        if sets.iter().flatten().any(returns_set) {
            let mut all: Vec<&mut Expr> =
                sets.iter_mut().flatten().chain(exprs.iter_mut().map(|expr| &mut **expr)).collect();
            plan = self.expand_sets(plan, &mut all, false)?;
        }
        let calls = find_aggregate_exprs(exprs.iter().map(|expr| &**expr));
        let keys = without_repeats(sets.concat());
        let (mut own_keys, mut own_calls) = (keys.clone(), calls.clone());
        plan =
            self.lift(plan, &mut own_keys.iter_mut().chain(&mut own_calls).collect::<Vec<_>>())?;
        plan = self.with_distinct_intervals(plan, &own_keys, sets.len(), &mut own_calls)?;
        let (mut taken, input) = (HashSet::new(), plan.schema().clone());
        let named_keys = distinctly_named(&own_keys, &mut taken);
        // `grouping` finds its arguments among the keys, aliases and all.
        for call in &mut own_calls {
            if let Expr::AggregateFunction(call) = call
                && call.func.name() == "grouping"
            {
                for argument in &mut call.params.args {
                    if let Some(position) = own_keys.iter().position(|key| key == argument) {
                        argument.clone_from(&named_keys[position]);
                    }
                }
            }
        }
        let mut named_calls = distinctly_named(&own_calls, &mut taken);
        if keys.is_empty() && calls.is_empty() {
            named_calls.push(datafusion::functions_aggregate::count::count_all());
        }
        let group_by = if sets.len() == 1 {
            named_keys
        } else {
            let named = |key: Expr| {
                keys.iter().position(|known| *known == key).map_or(key, |n| named_keys[n].clone())
            };
            let sets =
                sets.into_iter().map(|set| without_repeats(set).into_iter().map(named).collect());
            vec![Expr::GroupingSet(GroupingSet::GroupingSets(sets.collect()))]
        };
        let plan =
            LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(plan), group_by, named_calls)?);
        let columns = plan.schema().columns();
        let results = [&columns[..keys.len()], &columns[columns.len() - calls.len()..]].concat();
        if keys.iter().any(|key| key.try_as_col().is_none()) {
            unguard_keys(exprs, &keys, &calls)?;
        }
        replace(exprs, &[keys, calls].concat(), &results)?;
        let mut read: Vec<Column> =
            exprs.iter().flat_map(|expr| expr.column_refs()).cloned().collect();
        for expr in exprs.iter() {
            expr.apply(|expr| {
                read.extend(
                    query_of(expr).iter().flat_map(|query| outer_columns(&query.subquery, &input)),
                );
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        match read.iter().find(|column| !results.contains(column)) {
            Some(column) => Err(ErrorKind::GroupingError.error(format!(
                "column \"{}\" must appear in the GROUP BY clause or be used in an aggregate function",
                column.flat_name()
            ))),
            None => Ok(plan),
        }
    }
}

/// A key that HAVING repeats may have been given guards there. It needs none, since it is computed
/// before.
fn unguard_keys(exprs: &mut [&mut Expr], keys: &[Expr], calls: &[Expr]) -> Result<()> {
    for expr in exprs {
        let plain = std::mem::take(*expr).transform_down(|part| {
            if keys.contains(&part) || calls.contains(&part) {
                return Ok(Transformed::new(part, false, TreeNodeRecursion::Jump));
            }
            Ok(match unguarded(&part).filter(|plain| keys.contains(plain)) {
                Some(key) => Transformed::new(key, true, TreeNodeRecursion::Jump),
                None => Transformed::no(part),
            })
        });
        **expr = plain?.data;
    }
    Ok(())
}

pub fn without_repeats(exprs: Vec<Expr>) -> Vec<Expr> {
    exprs.into_iter().fold(Vec::new(), |mut distinct, expr| {
        if !distinct.contains(&expr) {
            distinct.push(expr);
        }
        distinct
    })
}

pub fn misplaced_aggregate(place: &str) -> Error {
    ErrorKind::GroupingError.error(format!("aggregate functions are not allowed in {place}"))
}

pub fn forbid_aggregates(expr: &Expr, place: &str) -> Result<()> {
    if !find_aggregate_exprs([expr]).is_empty() {
        return Err(misplaced_aggregate(place));
    }
    if !find_window_exprs([expr]).is_empty() {
        return Err(
            ErrorKind::WindowingError.error(format!("window functions are not allowed in {place}"))
        );
    }
    Ok(())
}

pub fn field_names(plan: &LogicalPlan) -> HashSet<String> {
    plan.schema().field_names().into_iter().collect()
}

/// DataFusion names a column by its expression, but leaves casts out. This aliases those whose
/// names would clash.
pub fn distinctly_named(exprs: &[Expr], taken: &mut HashSet<String>) -> Vec<Expr> {
    taken.extend(exprs.iter().filter_map(Expr::try_as_col).map(Column::flat_name));
    let named = exprs.iter().cloned().map(|expr| match expr {
        Expr::Column(_) => expr,
        Expr::Cast(_) | Expr::TryCast(_) => expr.alias(unique("cast", ":", taken)),
        _ => {
            let own = expr.schema_name().to_string();
            let name = unique(&own, ":", taken);
            if name == own { expr } else { expr.alias(name) }
        }
    });
    named.collect()
}

/// Puts each of `columns` where the matching one of `computed` stands. Constants stay, since one
/// may be an argument that has to be constant.
pub fn replace(exprs: &mut [&mut Expr], computed: &[Expr], columns: &[Column]) -> Result<()> {
    for expr in exprs {
        let replaced = std::mem::take(*expr).transform_down(|expr| {
            Ok(
                match computed
                    .iter()
                    .position(|known| *known == expr && expr.as_literal().is_none())
                {
                    Some(n) => Transformed::new(
                        Expr::Column(columns[n].clone()),
                        true,
                        TreeNodeRecursion::Jump,
                    ),
                    None => Transformed::no(expr),
                },
            )
        });
        **expr = replaced?.data;
    }
    Ok(())
}
