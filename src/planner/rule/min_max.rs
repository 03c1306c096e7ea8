//! `min` and `max` of a key are its first and its last row: each becomes an ORDER BY with LIMIT 1.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Aggregate, Expr, Filter, LogicalPlan, Sort, Union};

use crate::error::Result;
use crate::planner::outline::{Builder, Op, origin};
use crate::planner::scans::{Scans, has_node};

pub fn rewrite(plan: LogicalPlan, scans: &Scans) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        let LogicalPlan::Aggregate(aggregate) = &node else { return Ok(Transformed::no(node)) };
        Ok(match ends(aggregate, scans)? {
            Some(input) => {
                let mut aggregate = aggregate.clone();
                aggregate.input = Arc::new(input);
                Transformed::yes(LogicalPlan::Aggregate(aggregate))
            }
            None => Transformed::no(node),
        })
    });
    Ok(rewritten?.data)
}

/// The few input rows that give the same result, if indexes can find them.
fn ends(aggregate: &Aggregate, scans: &Scans) -> Result<Option<LogicalPlan>> {
    let end = |expr: &Expr| match expr.clone().unalias() {
        Expr::AggregateFunction(call)
            if matches!(call.func.name(), "min" | "max") && call.params.filter.is_none() =>
        {
            Some((call.params.args.first()?.clone(), call.func.name() == "max"))
        }
        _ => None,
    };
    let wanted = aggregate.aggr_expr.iter().map(end).collect::<Option<Vec<_>>>();
    let Some(wanted) =
        wanted.filter(|wanted| aggregate.group_expr.is_empty() && !wanted.is_empty())
    else {
        return Ok(None);
    };
    let mut builder = Builder::new(scans);
    let input = &aggregate.input;
    let traced = builder.trace(&aggregate.input)?;
    let (Op::Scan(_), [position]) = (&traced.node.op, builder.positions.as_slice()) else {
        return Ok(None);
    };
    let scan = &scans.all[*position];
    // Each end reads the input again, so a filter must keep the same rows each time.
    let is_volatile = |node: &LogicalPlan| node.expressions().iter().any(Expr::is_volatile);
    if has_node(input, is_volatile)? {
        return Ok(None);
    }
    let mut inputs = Vec::new();
    for (key, descending) in wanted {
        let Some(col) = origin(&key, input.schema(), &traced.origins) else { return Ok(None) };
        let name = &scan.need.profile.columns[col.column].name;
        let mut orders = scan.offers.iter().filter_map(|(_, offer)| offer.estimate.sorted.as_ref());
        if !orders.any(|sorted| {
            sorted.columns.iter().take(sorted.constant + 1).any(|column| column == name)
        }) {
            return Ok(None);
        }
        let present = Arc::new(LogicalPlan::Filter(Filter::try_new(
            key.clone().is_not_null(),
            input.clone(),
        )?));
        inputs.push(Arc::new(LogicalPlan::Sort(Sort {
            expr: vec![key.sort(!descending, descending)],
            input: present,
            fetch: Some(1),
        })));
    }
    Ok(Some(match inputs.as_slice() {
        [only] => LogicalPlan::clone(only),
        _ => LogicalPlan::Union(Union { inputs, schema: input.schema().clone() }),
    }))
}
