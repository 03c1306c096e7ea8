//! EXPLAIN HYPERSPACE: the plan with indexes beside the plan without, and what became of each
//! index.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::{ExecutionPlan, displayable};
use futures::TryStreamExt;

use super::run::warn_of_damage;
use super::{PlanOptions, Planner};
use crate::error::{ErrorKind, Result};
use crate::exec::PickedScanExec;
use crate::notice::Notices;

/// How the lines that differ between the plans are marked.
pub struct Highlight {
    pub begin: String,
    pub end: String,
    /// What the other lines of a plan start with.
    pub margin: &'static str,
    pub escape_html: bool,
}

pub struct ExplainOptions {
    pub verbose: bool,
    pub analyze: bool,
    pub highlight: Highlight,
}

impl Highlight {
    fn text(&self, text: &str) -> String {
        if !self.escape_html {
            return text.to_owned();
        }
        [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")]
            .iter()
            .fold(text.to_owned(), |text, (from, to)| text.replace(from, to))
    }

    fn plan_line(&self, line: &str, differs: bool) -> String {
        if differs {
            format!("{}{}{}", self.begin, self.text(line), self.end)
        } else {
            format!("{}{}", self.margin, self.text(line))
        }
    }
}

impl Planner {
    pub async fn explain(
        &self,
        state: &SessionState,
        plan: &LogicalPlan,
        options: PlanOptions,
        explain: &ExplainOptions,
        notices: &Notices,
    ) -> Result<Vec<String>> {
        let plan = state.optimize(plan)?;
        let (mut with, mut with_lines, mut with_run);
        loop {
            with = self.plan_surely(state, &plan, options).await?;
            with_lines = lines_of(&with.physical);
            with_run = run_if(explain.analyze, &with.physical, state).await;
            if !with_run.as_ref().is_err_and(|error| error.kind() == ErrorKind::IndexCorrupted)
                || with.used.is_empty()
            {
                break;
            }
        }
        warn_of_damage(&with, notices);
        let without = state.query_planner().create_physical_plan(&plan, state).await?;
        let without_lines = lines_of(&without);
        let runs = [with_run?, run_if(explain.analyze, &without, state).await?];
        let marks = differing(&with_lines, &without_lines);

        let style = &explain.highlight;
        let mut lines = Vec::new();
        let plans = [("Plan with indexes:", with_lines), ("Plan without indexes:", without_lines)];
        for (((heading, plain), marks), run) in plans.into_iter().zip(marks).zip(runs) {
            lines.push(heading.to_owned());
            let marks = marks.into_iter().chain(std::iter::repeat(false));
            lines.extend(
                run.unwrap_or(plain)
                    .iter()
                    .zip(marks)
                    .map(|(line, differs)| style.plan_line(line, differs)),
            );
        }
        let mut rest = vec!["Indexes used:".to_owned()];
        rest.extend(
            with.used.iter().map(|version| format!("{}:{}", version.name(), version.location)),
        );
        rest.push("Indexes not used:".to_owned());
        rest.extend(with.refused.iter().map(|(version, why)| {
            format!("{}: {} {}", version.name(), why.code(), why.sentence(version.name()))
        }));
        if explain.verbose {
            rest.push("Physical operator stats:".to_owned());
            rest.extend(operator_counts([&with.physical, &without])?);
        }
        if with.used.is_empty() {
            let advice = self.advise_on(&plan, Some(u64::MAX), state).await.unwrap_or_default();
            rest.extend((!advice.is_empty()).then(|| "To speed this query up:".to_owned()));
            rest.extend(advice.into_iter().map(|advice| advice.statement));
        }
        lines.extend(rest.iter().map(|line| style.text(line)));
        Ok(lines)
    }
}

fn lines_of(plan: &Arc<dyn ExecutionPlan>) -> Vec<String> {
    displayable(&**plan).indent(false).to_string().lines().map(str::to_owned).collect()
}

/// Runs a plan, and gives its lines with what each operator measured, and then a line of totals.
async fn run_if(
    analyze: bool,
    plan: &Arc<dyn ExecutionPlan>,
    state: &SessionState,
) -> Result<Option<Vec<String>>> {
    if !analyze {
        return Ok(None);
    }
    let started = Instant::now();
    let count = |rows, batch: RecordBatch| std::future::ready(Ok(rows + batch.num_rows()));
    let rows = crate::cures::execute(plan.clone(), state.task_ctx())?.try_fold(0, count).await?;
    let milliseconds = started.elapsed().as_secs_f64() * 1000.0;
    let mut bytes = 0;
    plan.apply(|node| {
        bytes += node
            .metrics()
            .and_then(|metrics| metrics.sum_by_name("bytes_scanned"))
            .map_or(0, |read| read.as_usize());
        bytes += node.downcast_ref::<PickedScanExec>().map_or(0, |scan| scan.index_bytes);
        Ok(TreeNodeRecursion::Continue)
    })?;
    let measured = DisplayableExecutionPlan::with_metrics(&**plan).indent(false).to_string();
    let totals = format!("Total: time={milliseconds:.3} ms, rows={rows}, bytes_read={bytes}");
    Ok(Some(measured.lines().map(str::to_owned).chain([totals]).collect()))
}

/// For each line of each plan, whether it is outside their longest common subsequence. Indentation
/// does not count.
fn differing(a: &[String], b: &[String]) -> [Vec<bool>; 2] {
    let mut marks = [vec![true; a.len()], vec![true; b.len()]];
    let same = |i: usize, j: usize| a[i].trim_start() == b[j].trim_start();
    let mut common = vec![vec![0_u32; b.len() + 1]; a.len() + 1];
    for (i, j) in (0..a.len()).rev().flat_map(|i| (0..b.len()).rev().map(move |j| (i, j))) {
        common[i][j] = if same(i, j) {
            common[i + 1][j + 1] + 1
        } else {
            common[i + 1][j].max(common[i][j + 1])
        };
    }
    let mut i = 0;
    let mut j = 0;
    while i < a.len() && j < b.len() {
        if same(i, j) {
            (marks[0][i], marks[1][j]) = (false, false);
            (i, j) = (i + 1, j + 1);
        } else if common[i + 1][j] >= common[i][j + 1] {
            i += 1;
        } else {
            j += 1;
        }
    }
    marks
}

fn operator_counts(plans: [&Arc<dyn ExecutionPlan>; 2]) -> Result<Vec<String>> {
    let mut counts: BTreeMap<String, [i64; 2]> = BTreeMap::new();
    for (side, plan) in plans.into_iter().enumerate() {
        plan.apply(|node| {
            counts.entry(node.name().to_owned()).or_default()[side] += 1;
            Ok(TreeNodeRecursion::Continue)
        })?;
    }
    let width = counts.keys().map(String::len).max().unwrap_or(0);
    let line = |(name, [with, without]): (String, [i64; 2])| {
        format!("{name:width$}  with={with}  without={without}  difference={:+}", with - without)
    };
    Ok(counts.into_iter().map(line).collect())
}
