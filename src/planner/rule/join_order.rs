//! Orders inner joins so that the rows between them are few, going by the counts that indexes and
//! samples give.
//!
//! This is System R's dynamic programming, over sets of inputs:
//!
//! 1. Take a tree of inner joins apart into its inputs, equalities and filters.
//! 2. Estimate the rows of each set of inputs. That does not depend on the order within the set.
//! 3. From the small sets up, find each one's cheapest split into two that an equality connects.
//! 4. Build the tree that the splits of the whole set describe.
//!
//! In `a JOIN b JOIN c`, let `{a, b}` have a million rows and `{b, c}` ten. Then `{a, b, c}` is
//! split into `{b, c}` and `{a}`, and the million are never made.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, JoinConstraint, JoinType, NullEquality};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};

use crate::cures::column_pruning;
use crate::error::Result;
use crate::planner::outline::{Builder, origin};
use crate::planner::scans::Scans;

/// Every order of this many inputs is weighed. Larger joins keep the order in which they were
/// written.
const MOST_INPUTS: usize = 10;
/// A row on the build side of a hash join, against a row that a join gives.
const BUILD_WEIGHT: f64 = 3.0;
/// A condition that is no equality is taken to keep one pair in this many.
const FILTER_DIVISOR: f64 = 2.0;

pub fn rewrite(plan: LogicalPlan, scans: &Scans, state: &SessionState) -> Result<LogicalPlan> {
    let reordered = reorder(plan, scans)?;
    if !reordered.transformed {
        return Ok(reordered.data);
    }
    Ok(column_pruning().optimize(reordered.data, state, |_, _| {})?)
}

fn reorder(
    plan: LogicalPlan,
    scans: &Scans,
) -> datafusion::common::Result<Transformed<LogicalPlan>> {
    if matches!(plan, LogicalPlan::Join(_)) {
        let mut graph = Graph::default();
        graph.add(&plan, scans)?;
        if (3..=MOST_INPUTS).contains(&graph.inputs.len()) {
            graph.inputs = graph
                .inputs
                .into_iter()
                .map(|input| reorder(input, scans).data())
                .collect::<Result<_, _>>()?;
            if let Some(joined) = graph.best_tree(scans)? {
                return Ok(Transformed::yes(LogicalPlan::Projection(Projection::new_from_schema(
                    Arc::new(joined),
                    plan.schema().clone(),
                ))));
            }
        }
    }
    plan.map_subqueries(|subquery| reorder(subquery, scans))?
        .transform_sibling(|plan| plan.map_children(|input| reorder(input, scans)))
}

/// Inner joins taken apart. A set of inputs is a bit mask.
#[derive(Default)]
struct Graph {
    inputs: Vec<LogicalPlan>,
    equalities: Vec<(Expr, Expr)>,
    filters: Vec<Expr>,
}

/// Whether a join means the same wherever its conditions are checked.
fn is_plain(join: &Join) -> bool {
    let mut exprs = join.on.iter().flat_map(|(left, right)| [left, right]).chain(&join.filter);
    join.null_equality == NullEquality::NullEqualsNothing
        && !join.null_aware
        && !exprs.any(Expr::is_volatile)
}

impl Graph {
    fn add(&mut self, plan: &LogicalPlan, scans: &Scans) -> Result<()> {
        match plan {
            LogicalPlan::Join(join) if join.join_type == JoinType::Inner && is_plain(join) => {
                self.add(&join.left, scans)?;
                self.add(&join.right, scans)?;
                self.equalities.extend(join.on.iter().cloned());
                self.filters
                    .extend(join.filter.clone().into_iter().flat_map(split_conjunction_owned));
            }
            LogicalPlan::Join(join) if join.join_type == JoinType::LeftSemi && is_plain(join) => {
                match Self::with_semi_join(join, scans)? {
                    Some(mut graph) => {
                        self.inputs.append(&mut graph.inputs);
                        self.equalities.append(&mut graph.equalities);
                        self.filters.append(&mut graph.filters);
                    }
                    None => self.inputs.push(plan.clone()),
                }
            }
            LogicalPlan::Projection(projection)
                if matches!(*projection.input, LogicalPlan::Join(_))
                    && projection.expr.iter().all(|expr| matches!(expr, Expr::Column(_))) =>
            {
                self.add(&projection.input, scans)?;
            }
            _ => self.inputs.push(plan.clone()),
        }
        Ok(())
    }

    /// The graph below a semi join, with the semi join moved down to the one input that it tests,
    /// if it drops most of that.
    fn with_semi_join(join: &Join, scans: &Scans) -> Result<Option<Self>> {
        let mut graph = Self::default();
        graph.add(&join.left, scans)?;
        let tested = join.on.iter().fold(0, |set, (left, _)| set | graph.inputs_of(left));
        if join.filter.is_some()
            || !(2..=MOST_INPUTS).contains(&graph.inputs.len())
            || tested.count_ones() != 1
        {
            return Ok(None);
        }
        let input = &mut graph.inputs[tested.ilog2() as usize];
        let semi = joined(
            input.clone(),
            LogicalPlan::clone(&join.right),
            join.on.clone(),
            None,
            JoinType::LeftSemi,
        )?;
        let rows =
            |plan: &LogicalPlan| Builder::new(scans).trace(plan).map(|traced| traced.node.rows);
        if rows(&semi)? > rows(input)? / 2.0 {
            return Ok(None);
        }
        *input = semi;
        Ok(Some(graph))
    }

    /// The set of inputs whose columns an expression uses.
    fn inputs_of(&self, expr: &Expr) -> usize {
        let columns = expr.column_refs();
        let has_any =
            |input: &LogicalPlan| columns.iter().any(|column| input.schema().has_column(column));
        self.inputs
            .iter()
            .take(MOST_INPUTS)
            .enumerate()
            .filter(|(_, input)| has_any(input))
            .fold(0, |set, (at, _)| set | 1 << at)
    }

    /// `None` if the inputs do not all connect by equalities, or if a name would become ambiguous.
    fn best_tree(&self, scans: &Scans) -> Result<Option<LogicalPlan>> {
        let all =
            self.inputs.iter().try_fold(DFSchema::empty(), |all, input| all.join(input.schema()));
        let Ok(schema) = all else { return Ok(None) };
        let mut builder = Builder::new(scans);
        let mut sizes = Vec::new();
        let mut origins = Vec::new();
        for input in &self.inputs {
            let mut traced = builder.trace(input)?;
            sizes.push(traced.node.rows);
            origins.append(&mut traced.origins);
        }

        // The equalities between each two sets of inputs, which are judged together.
        let mut edges: Vec<([usize; 2], Vec<_>)> = Vec::new();
        for (left, right) in &self.equalities {
            let mut sides =
                [left, right].map(|expr| (self.inputs_of(expr), origin(expr, &schema, &origins)));
            sides.sort_by_key(|(set, _)| *set);
            let sets = sides.map(|(set, _)| set);
            let key = sides.map(|(_, col)| col);
            match edges.iter_mut().find(|(known, _)| *known == sets) {
                Some((_, keys)) => keys.push(key),
                None => edges.push((sets, vec![key])),
            }
        }

        // A set has the product of its inputs' rows, divided by each condition that lies within it.
        let size = |set: usize| {
            (0..sizes.len()).filter(|at| set >> at & 1 == 1).map(|at| sizes[at]).product::<f64>()
        };
        let divisors = edges.iter().map(|(sets, keys)| {
            (sets[0] | sets[1], builder.outline.join_divisor(keys, sets.map(size)))
        });
        let divisors: Vec<_> = divisors
            .chain(self.filters.iter().map(|filter| (self.inputs_of(filter), FILTER_DIVISOR)))
            .collect();
        let divisor = |set: usize| {
            divisors
                .iter()
                .filter(|(needs, _)| needs & !set == 0)
                .map(|(_, by)| by)
                .product::<f64>()
        };
        let rows: Vec<f64> =
            (0..1 << sizes.len()).map(|set| (size(set) / divisor(set)).max(1.0)).collect();

        // For each set: the least cost of joining it, and the part of it that is then on the left.
        let mut best: Vec<Option<(f64, usize)>> = vec![None; rows.len()];
        for set in 1..rows.len() {
            // `(left - 1) & set` steps through the subsets of `set`.
            let splits =
                std::iter::successors(Some(set), |&left| (left > 0).then(|| (left - 1) & set))
                    .filter_map(|left| {
                        let right = set ^ left;
                        let (left_cost, _) = best[left]?;
                        let (right_cost, _) = best[right]?;
                        let spans = |a: usize, b: usize| a & !left == 0 && b & !right == 0;
                        let connected = rows[left] <= rows[right]
                            && edges.iter().any(|([a, b], _)| spans(*a, *b) || spans(*b, *a));
                        connected.then(|| {
                            (left_cost + right_cost + rows[set] + BUILD_WEIGHT * rows[left], left)
                        })
                    });
            best[set] = if set.is_power_of_two() {
                Some((0.0, 0))
            } else {
                splits.min_by(|a, b| a.0.total_cmp(&b.0))
            };
        }
        best[rows.len() - 1].map(|_| self.tree(rows.len() - 1, &best)).transpose()
    }

    /// The joins of a set, by the splits in `best`.
    fn tree(&self, set: usize, best: &[Option<(f64, usize)>]) -> Result<LogicalPlan> {
        let Some((_, left)) = best[set].filter(|_| !set.is_power_of_two()) else {
            return Ok(self.inputs[set.ilog2() as usize].clone());
        };
        let right = set ^ left;
        // A condition goes to the lowest join that has all its inputs. One that needs no input goes
        // to the top.
        let is_below = |needs: usize, part: usize| needs & !part == 0 && !part.is_power_of_two();
        let is_due = |needs: usize| match needs {
            0 => set == best.len() - 1,
            _ => needs & !set == 0 && !is_below(needs, left) && !is_below(needs, right),
        };
        let mut filters: Vec<_> =
            self.filters.iter().filter(|filter| is_due(self.inputs_of(filter))).cloned().collect();

        // An equality is a key of this join if it has one side on the left and one on the right.
        let mut on = Vec::new();
        for (a, b) in self
            .equalities
            .iter()
            .filter(|(a, b)| is_due(self.inputs_of(a) | self.inputs_of(b)))
            .cloned()
        {
            let within = |expr: &Expr, part: usize| self.inputs_of(expr) & !part == 0;
            if within(&a, left) && within(&b, right) {
                on.push((a, b));
            } else if within(&b, left) && within(&a, right) {
                on.push((b, a));
            } else {
                filters.push(a.eq(b));
            }
        }
        joined(
            self.tree(left, best)?,
            self.tree(right, best)?,
            on,
            conjunction(filters),
            JoinType::Inner,
        )
    }
}

fn joined(
    left: LogicalPlan,
    right: LogicalPlan,
    on: Vec<(Expr, Expr)>,
    filter: Option<Expr>,
    join_type: JoinType,
) -> Result<LogicalPlan> {
    let left = Arc::new(left);
    let right = Arc::new(right);
    Ok(LogicalPlan::Join(Join::try_new(
        left,
        right,
        on,
        filter,
        join_type,
        JoinConstraint::On,
        NullEquality::NullEqualsNothing,
        false,
    )?))
}
