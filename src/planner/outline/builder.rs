//! Makes the outline of a logical plan, from the leaves up.

use datafusion::common::tree_node::{TreeNodeRecursion, TreeNodeVisitor};
use datafusion::common::{DFSchema, JoinType, NullEquality};
use datafusion::logical_expr::expr::{Cast, TryCast};
use datafusion::logical_expr::{Expr, ExprSchemable, FetchType, Join, LogicalPlan, Sort};

use super::{Col, Gives, JoinNode, Node, Op, Outline, Side};
use crate::error::Result;
use crate::index::key::cast_keeps_order;
use crate::planner::scans::{FILTER_SHARE, Scans, has_node};

/// The size of an input that is not in the lake.
const UNKNOWN_ROWS: f64 = 1000.0;
/// The share of pairs that a join's filter is taken to keep.
const JOIN_FILTER_SHARE: f64 = 0.5;

/// A node, and where each of its output columns comes from.
pub struct Traced {
    pub node: Node,
    pub origins: Vec<Option<Col>>,
}

impl Outline {
    /// Also gives the position in `scans` of each of the outline's scans.
    pub fn of(plan: &LogicalPlan, scans: &Scans) -> Result<(Self, Vec<usize>)> {
        let mut builder = Builder::new(scans);
        // A recursive query runs its plan again and again, which the joins planned here do not
        // allow for.
        builder.plain_joins_only =
            has_node(plan, |node| matches!(node, LogicalPlan::RecursiveQuery(_)))?;
        let root = builder.trace(plan)?.node;
        builder.outline.roots.push(root);
        Ok((builder.outline, builder.positions))
    }
}

pub struct Builder<'a> {
    scans: &'a Scans,
    pub outline: Outline,
    pub positions: Vec<usize>,
    joins: usize,
    plain_joins_only: bool,
    stack: Vec<Traced>,
}

/// The scan column that an expression is, as it is or widened.
pub fn origin(expr: &Expr, schema: &DFSchema, origins: &[Option<Col>]) -> Option<Col> {
    match expr {
        Expr::Column(column) => *origins.get(schema.maybe_index_of_column(column)?)?,
        Expr::Alias(alias) => origin(&alias.expr, schema, origins),
        Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) => {
            origin(expr, schema, origins).filter(|_| {
                expr.get_type(schema).is_ok_and(|from| cast_keeps_order(&from, field.data_type()))
            })
        }
        _ => None,
    }
}

impl<'a> Builder<'a> {
    pub fn new(scans: &'a Scans) -> Self {
        Self {
            scans,
            outline: Outline::default(),
            positions: Vec::new(),
            joins: 0,
            plain_joins_only: false,
            stack: Vec::new(),
        }
    }

    /// Adds a plan's scans to the outline, and gives its node.
    pub fn trace(&mut self, plan: &LogicalPlan) -> Result<Traced> {
        plan.visit_with_subqueries(self)?;
        Ok(self.stack.pop().unwrap_or_else(|| other(Vec::new(), UNKNOWN_ROWS)))
    }

    fn node(&mut self, plan: &LogicalPlan, mut inputs: Vec<Traced>) -> Traced {
        let total: f64 = inputs.iter().map(|input| input.node.rows).sum();
        match (plan, inputs.len()) {
            (LogicalPlan::TableScan(node), _) => {
                let Some(position) = self.scans.position_of(node) else {
                    return other(inputs, UNKNOWN_ROWS);
                };
                let scan = self.positions.len();
                let profile = self.scans.all[position].need.profile.clone();
                let origins =
                    (0..profile.columns.len()).map(|column| Some(Col { scan, column })).collect();
                let node =
                    Node { op: Op::Scan(scan), rows: (profile.rows * profile.share).max(1.0) };
                self.positions.push(position);
                self.outline.scans.push(profile);
                Traced { node, origins }
            }
            (LogicalPlan::SubqueryAlias(_), 1) => inputs.remove(0),
            (LogicalPlan::Filter(_), 1) => {
                let mut input = inputs.remove(0);
                // A scan's size already allows for the filters above it.
                if !matches!(input.node.op, Op::Scan(_)) {
                    input.node.rows *= FILTER_SHARE;
                }
                input
            }
            (LogicalPlan::Projection(projection), 1) => {
                let Traced { node, origins } = inputs.remove(0);
                Traced {
                    node,
                    origins: projection
                        .expr
                        .iter()
                        .map(|expr| origin(expr, projection.input.schema(), &origins))
                        .collect(),
                }
            }
            (LogicalPlan::Aggregate(group), 1)
                if !group.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_))) =>
            {
                let Traced { node, origins } = inputs.remove(0);
                let keys: Vec<_> = group
                    .group_expr
                    .iter()
                    .map(|key| origin(key, group.input.schema(), &origins))
                    .collect();
                let count = |key: &Option<Col>| {
                    key.and_then(|key| self.outline.distinct(key)).unwrap_or(total * FILTER_SHARE)
                };
                let rows = keys.iter().map(count).product::<f64>().min(total).max(1.0);
                Traced {
                    origins: keys.clone(),
                    node: Node { op: Op::Group { input: Box::new(node), keys }, rows },
                }
            }
            (LogicalPlan::Sort(sort), 1) => sorted(sort, inputs.remove(0)),
            (LogicalPlan::Join(join), 2) => {
                let right = inputs.remove(1);
                let left = inputs.remove(0);
                self.join(join, left, right)
            }
            (LogicalPlan::Limit(limit), _) => match limit.get_fetch_type() {
                Ok(FetchType::Literal(Some(rows))) => other(inputs, total.min(rows as f64)),
                _ => other(inputs, total),
            },
            (LogicalPlan::Values(values), _) => other(inputs, values.values.len() as f64),
            (_, 0) => other(inputs, UNKNOWN_ROWS),
            _ => other(inputs, total),
        }
    }

    fn join(&mut self, join: &Join, left: Traced, right: Traced) -> Traced {
        let number = self.joins;
        self.joins += 1;
        let key = |(l, r): &(Expr, Expr)| {
            [
                origin(l, join.left.schema(), &left.origins),
                origin(r, join.right.schema(), &right.origins),
            ]
        };
        let keys: Vec<_> = join.on.iter().map(key).collect();
        let sizes = [left.node.rows, right.node.rows];
        let gives = match join.join_type {
            JoinType::Inner => Gives::Pairs,
            JoinType::Left => Gives::Outer(Some(Side::Left)),
            JoinType::Right => Gives::Outer(Some(Side::Right)),
            JoinType::Full => Gives::Outer(None),
            JoinType::LeftSemi => Gives::Matched(Side::Left),
            JoinType::RightSemi => Gives::Matched(Side::Right),
            JoinType::LeftAnti | JoinType::LeftMark => Gives::Unmatched(Side::Left),
            JoinType::RightAnti | JoinType::RightMark => Gives::Unmatched(Side::Right),
        };

        // Its size follows from the number of matching pairs.
        let pairs = sizes[0] * sizes[1] / self.outline.join_divisor(&keys, sizes)
            * if join.filter.is_some() { JOIN_FILTER_SHARE } else { 1.0 };
        let (rows, origins) = match gives {
            Gives::Pairs => (pairs, [left.origins, right.origins].concat()),
            Gives::Outer(side) => (
                pairs.max(side.map_or(sizes[0] + sizes[1], |side| sizes[side as usize])),
                [left.origins, right.origins].concat(),
            ),
            Gives::Matched(side) | Gives::Unmatched(side) => {
                let all = sizes[side as usize];
                let rows = if matches!(gives, Gives::Matched(_)) {
                    pairs.min(all)
                } else {
                    (all - pairs).max(all * FILTER_SHARE)
                };
                (rows, if side == Side::Left { left.origins } else { right.origins })
            }
        };

        // The rules know only joins by plain equality. Any other is left to DataFusion.
        let same_types = |(l, r): &(Expr, Expr)| {
            l.get_type(join.left.schema()).ok() == r.get_type(join.right.schema()).ok()
        };
        let by_equality = join.null_equality == NullEquality::NullEqualsNothing
            && !join.null_aware
            && join.on.iter().all(same_types);
        if self.plain_joins_only || !by_equality || keys.is_empty() {
            return Traced {
                node: Node { op: Op::Other(vec![left.node, right.node]), rows: rows.max(1.0) },
                origins: Vec::new(),
            };
        }
        let op =
            Op::Join(JoinNode { number, gives, inputs: Box::new([left.node, right.node]), keys });
        Traced { node: Node { op, rows: rows.max(1.0) }, origins }
    }
}

/// A node that nothing is known to pass through unchanged.
fn other(inputs: Vec<Traced>, rows: f64) -> Traced {
    Traced {
        node: Node { op: Op::Other(inputs.into_iter().map(|input| input.node).collect()), rows },
        origins: Vec::new(),
    }
}

fn sorted(sort: &Sort, input: Traced) -> Traced {
    let descending = sort.expr.first().is_some_and(|key| !key.asc);
    let as_an_index =
        sort.expr.iter().take_while(|key| key.asc != descending && key.nulls_first == descending);
    let keys: Vec<_> = as_an_index
        .map_while(|key| origin(&key.expr, sort.input.schema(), &input.origins))
        .collect();
    let whole = keys.len() == sort.expr.len();
    let limit = sort.fetch.map(|rows| rows as f64);
    let rows = limit.map_or(input.node.rows, |limit| limit.min(input.node.rows));
    Traced {
        node: Node {
            op: Op::Sort { input: Box::new(input.node), keys, whole, descending, limit },
            rows,
        },
        origins: Vec::new(),
    }
}

impl TreeNodeVisitor<'_> for Builder<'_> {
    type Node = LogicalPlan;

    fn f_up(&mut self, plan: &LogicalPlan) -> datafusion::common::Result<TreeNodeRecursion> {
        let inputs = self.stack.split_off(self.stack.len().saturating_sub(plan.inputs().len()));
        if matches!(plan, LogicalPlan::Subquery(_)) {
            self.outline.roots.extend(inputs.into_iter().map(|input| input.node));
        } else {
            let mut traced = self.node(plan, inputs);
            // A join lays its inputs' origins end to end, so each must have one for every column.
            traced.origins.resize(plan.schema().fields().len(), None);
            self.stack.push(traced);
        }
        Ok(TreeNodeRecursion::Continue)
    }
}
