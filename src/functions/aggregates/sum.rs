//! The sum of `bigint` or `numeric` values, as a `numeric`. It never wraps: a total beyond 38
//! digits is an error.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Decimal128Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, Int64Type};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, EmitTo, GroupsAccumulator, ReversedUDAF, Signature, Volatility,
};
use datafusion::physical_expr::NullState;

use crate::functions::arithmetic::out_of_range;
use crate::functions::class::digits;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct ExactSum(Signature);

impl Default for ExactSum {
    fn default() -> Self {
        Self(Signature::any(1, Volatility::Immutable))
    }
}

impl AggregateUDFImpl for ExactSum {
    fn name(&self) -> &str {
        "exact_sum"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        match types {
            [ty @ (DataType::Int64 | DataType::Decimal128(..))] => {
                Ok(DataType::Decimal128(38, digits(ty).1))
            }
            _ => plan_err!("no function matches exact_sum with these arguments"),
        }
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Arc::new(Field::new(
            format!("{}[sum]", arguments.name),
            arguments.return_type().clone(),
            true,
        ))])
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if arguments.is_distinct {
            return plan_err!("exact_sum with DISTINCT is not supported");
        }
        Ok(Box::new(Total { ty: arguments.return_type().clone(), sum: 0, count: 0 }))
    }

    fn groups_accumulator_supported(&self, arguments: AccumulatorArgs) -> bool {
        !arguments.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Totals {
            ty: arguments.return_type().clone(),
            sums: Vec::new(),
            seen: NullState::new(),
        }))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }
}

/// Adds without a branch, and remembers an overflow.
#[inline]
fn add(sum: &mut i128, value: i128, overflowed: &mut bool) {
    let (total, overflow) = sum.overflowing_add(value);
    *sum = total;
    *overflowed |= overflow;
}

fn checked(overflowed: bool, ty: &DataType) -> Result<()> {
    if overflowed { Err(out_of_range(ty).into()) } else { Ok(()) }
}

#[derive(Debug)]
struct Total {
    ty: DataType,
    sum: i128,
    count: usize,
}

impl Total {
    /// The sum and the number of the values that are not NULL.
    fn of(&self, values: &ArrayRef) -> Result<(i128, usize)> {
        let (mut sum, mut overflowed) = (0, false);
        match (values.as_primitive_opt::<Int64Type>(), values.null_count()) {
            (Some(values), 0) => sum = values.values().iter().map(|&value| i128::from(value)).sum(),
            (Some(values), _) => sum = values.iter().flatten().map(i128::from).sum(),
            (None, 0) => values
                .as_primitive::<Decimal128Type>()
                .values()
                .iter()
                .for_each(|&value| add(&mut sum, value, &mut overflowed)),
            (None, _) => values
                .as_primitive::<Decimal128Type>()
                .iter()
                .flatten()
                .for_each(|value| add(&mut sum, value, &mut overflowed)),
        }
        checked(overflowed, &self.ty).map(|()| (sum, values.len() - values.null_count()))
    }
}

impl Accumulator for Total {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let ((sum, count), mut overflowed) = (self.of(&values[0])?, false);
        add(&mut self.sum, sum, &mut overflowed);
        self.count += count;
        checked(overflowed, &self.ty)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (sum, count) = self.of(&values[0])?;
        self.sum = self.sum.checked_sub(sum).ok_or_else(|| out_of_range(&self.ty))?;
        self.count -= count;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        checked(self.sum.unsigned_abs() >= 10_u128.pow(38), &self.ty)?;
        ScalarValue::new_primitive::<Decimal128Type>((self.count > 0).then_some(self.sum), &self.ty)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}

struct Totals {
    ty: DataType,
    sums: Vec<i128>,
    seen: NullState,
}

impl GroupsAccumulator for Totals {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.sums.resize(count, 0);
        let (sums, mut overflowed) = (&mut self.sums[..], false);
        match values[0].as_primitive_opt::<Int64Type>() {
            Some(values) => self.seen.accumulate(groups, values, filter, count, |group, value| {
                sums[group] += i128::from(value)
            }),
            None => {
                let values = values[0].as_primitive::<Decimal128Type>();
                self.seen.accumulate(groups, values, filter, count, |group, value| {
                    add(&mut sums[group], value, &mut overflowed)
                });
            }
        }
        checked(overflowed, &self.ty)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.update_batch(states, groups, None, count)
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let sums = emit.take_needed(&mut self.sums);
        checked(sums.iter().any(|sum| sum.unsigned_abs() >= 10_u128.pow(38)), &self.ty)?;
        Ok(Arc::new(
            Decimal128Array::new(sums.into(), self.seen.build(emit))
                .with_data_type(self.ty.clone()),
        ))
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.evaluate(emit)?])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let sums = match values[0].as_primitive_opt::<Int64Type>() {
            Some(values) => values.values().iter().map(|&value| i128::from(value)).collect(),
            None => values[0].as_primitive::<Decimal128Type>().values().clone(),
        };
        let passed = filter.and_then(|filter| {
            NullBuffer::union(Some(&NullBuffer::new(filter.values().clone())), filter.nulls())
        });
        let nulls = NullBuffer::union(values[0].nulls(), passed.as_ref());
        Ok(vec![Arc::new(Decimal128Array::new(sums, nulls).with_data_type(self.ty.clone()))])
    }

    fn size(&self) -> usize {
        self.sums.capacity() * size_of::<i128>() + self.seen.size()
    }
}
