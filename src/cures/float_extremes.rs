//! `min` and `max` of floats by group, with NaN above every number.
//!
//! DataFusion's grouped forms compare as IEEE does, so with a NaN the result depends on the order
//! of the rows. They also start from the largest finite number, and so miss an infinity.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array};
use datafusion::arrow::compute::{cast, not, nullif, prep_null_mask_filter};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions_aggregate::min_max::{MaxAccumulator, MinAccumulator};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, Expr, ExprSchemable, GroupsAccumulator,
    LogicalPlan, Signature, Volatility,
};
use datafusion::physical_expr::NullState;

use super::simplify::rewrite_named;

/// Puts our functions in place of DataFusion's, in every aggregate that has groups.
pub fn use_total_order(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = match &plan {
        LogicalPlan::Aggregate(aggregate) if !aggregate.group_expr.is_empty() => {
            aggregate.input.schema().clone()
        }
        _ => return Ok(Transformed::no(plan)),
    };
    let replace = |expr: Expr| match expr {
        Expr::AggregateFunction(mut call)
            if matches!(call.func.name(), "min" | "max")
                && call.params.args[0].get_type(&schema)?.is_floating() =>
        {
            let [min, max] = functions();
            call.func = if call.func.name() == "min" { min } else { max };
            Ok(Transformed::yes(Expr::AggregateFunction(call)))
        }
        _ => Ok(Transformed::no(expr)),
    };
    rewrite_named(plan, |expr| expr.transform_up(replace))
}

pub fn functions() -> [Arc<AggregateUDF>; 2] {
    let signature =
        Signature::uniform(1, vec![DataType::Float32, DataType::Float64], Volatility::Immutable);
    [Ordering::Less, Ordering::Greater]
        .map(|wins| Arc::new(Extreme { wins, signature: signature.clone() }.into()))
}

/// One of the two functions.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Extreme {
    /// How a value compares with the one that it replaces.
    wins: Ordering,
    signature: Signature,
}

impl AggregateUDFImpl for Extreme {
    fn name(&self) -> &str {
        if self.wins.is_lt() { "float_min" } else { "float_max" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(match self.wins {
            Ordering::Less => Box::new(MinAccumulator::try_new(arguments.return_type())?),
            _ => Box::new(MaxAccumulator::try_new(arguments.return_type())?),
        })
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        let ty = arguments.return_type().clone();
        Ok(Box::new(Extremes { wins: self.wins, ty, best: Vec::new(), seen: NullState::new() }))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

/// The best value of each group so far.
struct Extremes {
    wins: Ordering,
    ty: DataType,
    best: Vec<f64>,
    seen: NullState,
}

impl GroupsAccumulator for Extremes {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        let worst = if self.wins.is_lt() { f64::NAN } else { f64::NEG_INFINITY };
        self.best.resize(count, worst);
        let values = cast(&values[0], &DataType::Float64)?;
        self.seen.accumulate(
            groups,
            values.as_primitive::<Float64Type>(),
            filter,
            count,
            |group, value| {
                if value.total_cmp(&self.best[group]) == self.wins {
                    self.best[group] = value;
                }
            },
        );
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.update_batch(states, groups, None, count)
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let best =
            Float64Array::new(emit.take_needed(&mut self.best).into(), self.seen.build(emit));
        Ok(cast(&best, &self.ty)?)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.evaluate(emit)?])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let Some(filter) = filter else { return Ok(values.to_vec()) };
        let passed =
            if filter.null_count() > 0 { prep_null_mask_filter(filter) } else { filter.clone() };
        Ok(vec![nullif(&values[0], &not(&passed)?)?])
    }

    fn size(&self) -> usize {
        self.best.capacity() * size_of::<f64>() + self.seen.size()
    }
}
