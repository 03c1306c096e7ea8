//! Keeps operators from taking much memory in one step.
//!
//! DataFusion sizes batches by rows. With a text of a megabyte in each row, `text || id` takes
//! 8 GB at once. So does a join that repeats such a value, and neither tells the pool. Nor does a
//! window that holds all its input. Here a batch is cut before it is computed on, and where that
//! cannot be done, room is asked for first.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, LikeExpr, Literal,
};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::{PhysicalExpr, PhysicalExprRef, ScalarFunctionExpr};
use datafusion::physical_plan::WindowExpr;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use futures::{StreamExt, TryStreamExt, stream};

use super::Plan;
use super::stage::{Batches, Stage, StageExec};
use crate::heap::{PORTION, longest_list, portions, weigh, weigh_batch, weigh_value, widest};
use crate::interrupt::{checkpoint, make_room, note_wide_rows};

/// A constant of fewer bytes adds little to a row.
const LONG_CONSTANT: usize = 256;
/// A result is built in a buffer that doubles, and may then be converted.
const COPIES: usize = 3;

/// The input of an operator, behind whatever guard that operator needs.
pub fn guarded(operator: &Plan, input: Plan) -> Result<Plan> {
    let like = input.clone();
    if let Some(window) = operator.downcast_ref::<WindowAggExec>() {
        let constants = Operands::constants_of(window.window_expr());
        return Ok(StageExec::like(&like, input, Held(constants)));
    }
    if let Some(window) = operator.downcast_ref::<BoundedWindowAggExec>() {
        return Ok(StageExec::like(&like, input, Operands::constants_of(window.window_expr())));
    }

    let unnest = operator.downcast_ref::<UnnestExec>();
    let is_join = operator.is::<HashJoinExec>()
        || operator.is::<NestedLoopJoinExec>()
        || operator.is::<CrossJoinExec>();
    if is_join || unnest.is_some() {
        let lists = unnest.map_or(&[][..], UnnestExec::list_column_indices);
        let expanded: Vec<_> = lists.iter().map(|list| list.index_in_input_schema).collect();
        let schema = input.schema();
        let is_copied = |column: &usize| {
            let ty = schema.field(*column).data_type();
            varies_in_size(ty) && !is_view(ty) && !expanded.contains(column)
        };
        let copied: Vec<_> = (0..schema.fields().len()).filter(is_copied).collect();
        return Ok(match copied.is_empty() {
            true => input,
            false => StageExec::like(&like, input, Repeated { copied, expanded }),
        });
    }

    if !(operator.is::<ProjectionExec>()
        || operator.is::<FilterExec>()
        || operator.is::<AggregateExec>())
    {
        return Ok(input);
    }
    let mut operands: Option<Operands> = None;
    operator.apply_expressions(&mut |expr| {
        if is_costly(expr)? {
            operands.get_or_insert_default().add(expr, &input.schema());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(match operands {
        Some(operands) => StageExec::like(&like, input, operands),
        None => input,
    })
}

/// Whether an expression calls functions, or copies a long constant. Plain arithmetic is never slow
/// or large enough to matter.
fn is_costly(expr: &PhysicalExprRef) -> Result<bool> {
    if may_give_long_constant(expr) {
        return Ok(true);
    }
    expr.exists(|part| {
        let operator = part.downcast_ref::<BinaryExpr>().map(BinaryExpr::op);
        Ok(part.is::<ScalarFunctionExpr>()
            || part.is::<LikeExpr>()
            || (part.is::<CaseExpr>() && may_give_long_constant(part))
            || operator == Some(&Operator::StringConcat))
    })
}

/// Whether an expression's value may be a long constant, of which each row then gets a copy. A view
/// needs none.
fn may_give_long_constant(expr: &PhysicalExprRef) -> bool {
    if expr.is::<CaseExpr>() || expr.is::<CastExpr>() {
        return expr.children().into_iter().any(may_give_long_constant);
    }
    is_long_constant(expr) && expr.data_type(&Schema::empty()).is_ok_and(|ty| !is_view(&ty))
}

/// The value of a subquery counts too, since its size is not known yet.
fn is_long_constant(expr: &PhysicalExprRef) -> bool {
    match expr.downcast_ref::<Literal>() {
        Some(constant) => constant.value().size() > LONG_CONSTANT,
        None => {
            expr.is::<ScalarSubqueryExpr>()
                && expr.data_type(&Schema::empty()).is_ok_and(|ty| varies_in_size(&ty))
        }
    }
}

fn is_view(ty: &DataType) -> bool {
    matches!(ty, DataType::Utf8View | DataType::BinaryView)
}

pub(super) fn varies_in_size(ty: &DataType) -> bool {
    ty.primitive_width().is_none() && !matches!(ty, DataType::Boolean | DataType::Null)
}

/// The columns and constants of varying size that expressions read, once for each use.
#[derive(Debug, Default)]
struct Operands(Vec<PhysicalExprRef>);

/// The bytes that the long constants among window calls' arguments take for these rows.
pub fn weigh_constants(calls: &[Arc<dyn WindowExpr>], batch: &RecordBatch) -> usize {
    Operands::constants_of(calls).weigh(batch)
}

impl Operands {
    fn constants_of(calls: &[Arc<dyn WindowExpr>]) -> Self {
        let mut constants = Self::default();
        for argument in calls.iter().flat_map(|call| call.expressions()) {
            if may_give_long_constant(&argument) {
                constants.add(&argument, &Schema::empty());
            }
        }
        constants
    }

    fn add(&mut self, expr: &PhysicalExprRef, schema: &Schema) {
        let parts = expr.children();
        let counts = if let Some(constant) = expr.downcast_ref::<Literal>() {
            constant.value().size() > LONG_CONSTANT
        } else if let Some(column) = expr.downcast_ref::<Column>() {
            schema.fields().get(column.index()).is_some_and(|own| varies_in_size(own.data_type()))
        } else {
            // Such as the value of a subquery.
            parts.is_empty()
                && !expr.is::<ScalarFunctionExpr>()
                && expr.data_type(schema).is_ok_and(|ty| varies_in_size(&ty))
        };
        if counts {
            self.0.push(expr.clone());
        }
        parts.into_iter().for_each(|part| self.add(part, schema));
    }

    fn weigh(&self, batch: &RecordBatch) -> usize {
        let of_one = |operand: &PhysicalExprRef| match operand.evaluate(batch) {
            Ok(ColumnarValue::Array(values)) => weigh(&values),
            Ok(ColumnarValue::Scalar(value)) => weigh_value(&value) * batch.num_rows(),
            // The operator itself will report it.
            Err(_) => 0,
        };
        self.0.iter().map(of_one).sum()
    }

    fn cut(&self, batch: RecordBatch) -> Vec<RecordBatch> {
        let parts = portions(batch, PORTION, &|part| self.weigh(part));
        if parts.len() > 1 {
            note_wide_rows();
        }
        parts
    }

    /// Fails if the statement should stop, or if a part is one row that is too large.
    fn admit(&self, part: &RecordBatch) -> Result<()> {
        checkpoint()?;
        if part.num_rows() == 1 {
            make_room(self.weigh(part) * COPIES, "computing on one row")?;
        }
        Ok(())
    }
}

impl Stage for Operands {
    fn name(&self) -> &'static str {
        "PortionExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, _: Arc<TaskContext>) -> Batches {
        let this = self.clone();
        let parts = inputs.remove(0).map_ok(move |batch| stream::iter(this.cut(batch)).map(Ok));
        let admitted = move |part: Result<RecordBatch>| {
            let part = part?;
            self.admit(&part).map(|()| part)
        };
        parts.try_flatten().map(admitted).boxed()
    }
}

/// The guard of an operator that may fill a batch with copies of one row.
#[derive(Debug)]
struct Repeated {
    copied: Vec<usize>,
    /// The lists for whose every item it does so.
    expanded: Vec<usize>,
}

impl Stage for Repeated {
    fn name(&self) -> &'static str {
        "RoomForCopiesExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, context: Arc<TaskContext>) -> Batches {
        let batch_rows = context.session_config().batch_size();
        let checked = move |batch: Result<RecordBatch>| -> Result<RecordBatch> {
            let batch = batch?;
            let row: usize = self.copied.iter().map(|&column| widest(batch.column(column))).sum();
            let items = self.expanded.iter().map(|&column| longest_list(batch.column(column)));
            let copies = match items.max() {
                Some(items) => (items * batch.num_rows()).min(items.max(batch_rows)),
                None => batch_rows,
            };
            if row.saturating_mul(copies) > PORTION {
                note_wide_rows();
                make_room(row.saturating_mul(2 * copies), "repeating a long value")?;
            }
            Ok(batch)
        };
        inputs.remove(0).map(checked).boxed()
    }
}

/// The guard of an operator that keeps all its input, and then copies it into one batch.
#[derive(Debug)]
struct Held(Operands);

impl Stage for Held {
    fn name(&self) -> &'static str {
        "ReserveExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, context: Arc<TaskContext>) -> Batches {
        let memory = MemoryConsumer::new("WindowAggExec").register(context.memory_pool());
        let reserved = move |batch: Result<RecordBatch>| -> Result<RecordBatch> {
            let batch = batch?;
            checkpoint()?;
            memory.try_grow(2 * weigh_batch(&batch) + self.0.weigh(&batch))?;
            Ok(batch)
        };
        inputs.remove(0).map(reserved).boxed()
    }
}

/// The same expression, computed on a part of a batch at a time where need be. For a scan, which
/// has no input to guard.
pub fn in_portions(expr: PhysicalExprRef) -> Result<PhysicalExprRef> {
    let operands = OnceLock::new();
    Ok(if is_costly(&expr)? { Arc::new(Portioned { expr, operands }) } else { expr })
}

#[derive(Debug)]
struct Portioned {
    expr: PhysicalExprRef,
    operands: OnceLock<Operands>,
}

impl PartialEq for Portioned {
    fn eq(&self, other: &Self) -> bool {
        self.expr.eq(&other.expr)
    }
}

impl Eq for Portioned {}

impl Hash for Portioned {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.expr.hash(state);
    }
}

impl fmt::Display for Portioned {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.expr, f)
    }
}

impl PhysicalExpr for Portioned {
    fn return_field(&self, schema: &Schema) -> Result<FieldRef> {
        self.expr.return_field(schema)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let operands = self.operands.get_or_init(|| {
            let mut operands = Operands::default();
            operands.add(&self.expr, batch.schema_ref());
            operands
        });
        let parts = operands.cut(batch.clone());
        if parts.len() == 1 {
            operands.admit(batch)?;
            return self.expr.evaluate(batch);
        }

        let mut results: Vec<ArrayRef> = Vec::new();
        for part in &parts {
            operands.admit(part)?;
            results.push(self.expr.evaluate(part)?.into_array(part.num_rows())?);
        }
        let bytes = results.iter().map(|values| weigh(values)).sum();
        make_room(bytes, "a batch of long values")?;
        Ok(ColumnarValue::Array(concat(&results.iter().map(AsRef::as_ref).collect::<Vec<_>>())?))
    }

    fn children(&self) -> Vec<&PhysicalExprRef> {
        vec![&self.expr]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<PhysicalExprRef>,
    ) -> Result<PhysicalExprRef> {
        in_portions(children.remove(0))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.expr.fmt_sql(f)
    }
}
