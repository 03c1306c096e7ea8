//! RANGE frames whose edges are computed for each row.
//!
//! DataFusion adds a frame's offset to the key by itself. Where that gives a local time which a
//! change of the clocks skips or repeats, it leaves the frame unbounded. So for such frames the
//! binder gives DataFusion no offsets, and passes each row's edges to a function of this file,
//! which narrows the frame and then computes the call that it wraps.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, make_comparator};
use datafusion::arrow::compute::{SortOptions, filter};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    Accumulator, PartitionEvaluator, Signature, Volatility, WindowFunctionDefinition, WindowUDF,
    WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::Column;

/// The arguments that follow the wrapped call's own: its FILTER, the key, and the two edges.
const ADDED_ARGUMENTS: usize = 4;

/// A call of an aggregate or window function between computed edges.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct BetweenEdges {
    pub function: WindowFunctionDefinition,
    pub returns: DataType,
    pub distinct: bool,
    /// How the rows are ordered by the key.
    pub order: SortOptions,
    /// Whether the start and the end are computed. If one is not, its argument is not read.
    pub computed: [bool; 2],
}

impl BetweenEdges {
    pub fn into_function(self) -> Arc<WindowUDF> {
        let distinct = if self.distinct { "_distinct" } else { "" };
        let name = format!("{}{distinct}_between_edges", self.function.name());
        let signature = Signature::variadic_any(Volatility::Immutable);
        Arc::new(Function { call: self, name, signature }.into())
    }
}

/// The call as DataFusion sees it.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    call: BetweenEdges,
    name: String,
    signature: Signature,
}

impl WindowUDFImpl for Function {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn field(&self, arguments: WindowUDFFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(Field::new(arguments.name(), self.call.returns.clone(), true)))
    }

    fn partition_evaluator(
        &self,
        arguments: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        let count = arguments.input_fields().len() - ADDED_ARGUMENTS;
        let fields = &arguments.input_fields()[..count];
        let ignores_nulls = arguments.ignore_nulls();
        let inner = match &self.call.function {
            WindowFunctionDefinition::WindowUDF(function) => {
                let exprs = &arguments.input_exprs()[..count];
                let own = PartitionEvaluatorArgs::new(exprs, fields, false, ignores_nulls);
                Inner::Window(function.partition_evaluator_factory(own)?)
            }
            WindowFunctionDefinition::AggregateUDF(function) => {
                let column = |(position, field): (usize, &FieldRef)| -> Arc<dyn PhysicalExpr> {
                    Arc::new(Column::new(field.name(), position))
                };
                let columns = fields.iter().enumerate().map(column).collect();
                let call = AggregateExprBuilder::new(function.clone(), columns)
                    .schema(Arc::new(Schema::new(fields.to_vec())))
                    .alias(&self.name)
                    .with_distinct(self.call.distinct)
                    .with_ignore_nulls(ignores_nulls)
                    .build()?;
                let of_none = call.default_value(&self.call.returns)?;
                Inner::Aggregate { state: call.create_sliding_accumulator()?, held: 0..0, of_none }
            }
        };
        Ok(Box::new(Partition { call: self.call.clone(), count, inner, row: 0, reached: [0, 0] }))
    }
}

/// What computes the wrapped call.
#[derive(Debug)]
enum Inner {
    Window(Box<dyn PartitionEvaluator>),
    /// `held` are the rows in the state, and `of_none` is the result for no rows.
    Aggregate {
        state: Box<dyn Accumulator>,
        held: Range<usize>,
        of_none: ScalarValue,
    },
}

/// Computes the call for the rows of one partition, in their order.
#[derive(Debug)]
struct Partition {
    call: BetweenEdges,
    /// How many arguments the wrapped call has.
    count: usize,
    inner: Inner,
    /// The row whose frame comes next.
    row: usize,
    /// The rows that the start and the end have come to. As in PostgreSQL, neither ever goes back.
    reached: [usize; 2],
}

impl Partition {
    /// Narrows the next row's frame to the rows whose keys lie between its edges.
    fn narrowed(&mut self, arguments: &[ArrayRef], frame: &Range<usize>) -> Result<Range<usize>> {
        let keys = &arguments[self.count + 1];
        let mut bounds = [frame.start, frame.end];

        // The start passes the keys before its edge, and the end also those at it.
        let passes = [Ordering::is_lt, Ordering::is_le];
        for side in (0..2).filter(|side| self.call.computed[*side]) {
            let edges = &arguments[self.count + 2 + side];
            let compare = make_comparator(keys, edges, self.call.order)?;
            let reached = &mut self.reached[side];
            while *reached < keys.len() && passes[side](compare(*reached, self.row)) {
                *reached += 1;
            }
            bounds[side] = *reached;
        }
        self.row += 1;
        Ok(bounds[0]..bounds[1].max(bounds[0]))
    }
}

impl PartitionEvaluator for Partition {
    fn uses_window_frame(&self) -> bool {
        true
    }

    fn evaluate(&mut self, arguments: &[ArrayRef], frame: &Range<usize>) -> Result<ScalarValue> {
        let frame = self.narrowed(arguments, frame)?;
        let own = &arguments[..self.count];
        let (state, held, of_none) = match &mut self.inner {
            Inner::Window(function) => return function.evaluate(own, &frame),
            Inner::Aggregate { state, held, of_none } => (state, held, of_none),
        };

        // Some rows enter at the end, and then some leave at the start.
        let passing = |rows: Range<usize>| -> Result<Option<Vec<ArrayRef>>> {
            let passes = arguments[self.count].as_boolean().slice(rows.start, rows.len());
            if passes.true_count() == 0 {
                return Ok(None);
            }
            let cut =
                |values: &ArrayRef| Ok(filter(&values.slice(rows.start, rows.len()), &passes)?);
            own.iter().map(cut).collect::<Result<_>>().map(Some)
        };
        if let Some(entering) = passing(held.end..frame.end)? {
            state.update_batch(&entering)?;
        }
        if let Some(leaving) = passing(held.start..frame.start)? {
            state.retract_batch(&leaving)?;
        }
        *held = frame;
        if held.start == held.end { Ok(of_none.clone()) } else { state.evaluate() }
    }
}
