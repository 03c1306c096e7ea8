//! Makes aggregates of a small summary of rows, such as their count and their sum.
//!
//! A summary says how a row is added, how two are merged and what results it gives. This file adds
//! what DataFusion asks for beside that: groups, FILTER, DISTINCT, and a state that travels between
//! partitions as bytes. A row in which an argument is NULL is passed over.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, LargeBinaryArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

/// What is kept of the rows so far. The default is that of no rows.
pub trait Summary: Debug + Default + Copy + Send + Sync + 'static {
    /// The aggregates that are computed from it.
    const NAMES: &'static [&'static str];

    /// The arguments for a batch.
    type Columns;

    /// The type of an aggregate's result, or `None` if it does not take such arguments.
    fn return_type(name: &str, arguments: &[DataType]) -> Option<DataType>;

    fn columns(arguments: &[ArrayRef]) -> Self::Columns;

    fn add(&mut self, columns: &Self::Columns, row: usize) -> Result<()>;

    fn merge(&mut self, other: &Self) -> Result<()>;

    fn pack(&self, out: &mut Vec<u8>);

    /// Reads what `pack` wrote.
    fn unpack(bytes: &mut &[u8]) -> Self;

    /// An aggregate's result for each summary. `argument` is the type of its first argument.
    fn results(name: &str, summaries: &[Self], argument: &DataType) -> Result<ArrayRef>;
}

/// Takes the next bytes of a packed summary.
pub fn next<const COUNT: usize>(bytes: &mut &[u8]) -> [u8; COUNT] {
    let (first, rest) = bytes.split_first_chunk().unwrap_or((&[0; COUNT], &[]));
    *bytes = rest;
    *first
}

/// The aggregates of one kind of summary.
pub fn functions<S: Summary>() -> impl Iterator<Item = AggregateUDF> {
    S::NAMES.iter().map(|name| {
        let signature = Signature::variadic_any(Volatility::Immutable);
        Function::<S> { name, signature, summary: PhantomData }.into()
    })
}

/// One aggregate.
#[derive(Debug)]
struct Function<S> {
    name: &'static str,
    signature: Signature,
    summary: PhantomData<S>,
}

impl<S: Summary> Function<S> {
    fn groups(&self, arguments: &AccumulatorArgs) -> Groups<S> {
        let argument = arguments.expr_fields[0].data_type().clone();
        Groups { name: self.name, argument, summaries: Vec::new() }
    }
}

impl<S: Summary> AggregateUDFImpl for Function<S> {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        match S::return_type(self.name, types) {
            Some(ty) => Ok(ty),
            None => plan_err!("no function matches {} with these arguments", self.name),
        }
    }

    fn default_value(&self, ty: &DataType) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&S::results(self.name, &[S::default()], ty)?, 0)
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let ty = match arguments.is_distinct {
            true => DataType::new_list(DataType::LargeBinary, true),
            false => DataType::LargeBinary,
        };
        Ok(vec![Arc::new(Field::new(format!("{}[summary]", arguments.name), ty, true))])
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let mut only = self.groups(&arguments);
        only.summaries.push(S::default());
        if !arguments.is_distinct {
            return Ok(Box::new(only));
        }
        let fields = arguments.expr_fields.iter().map(|field| field.data_type().clone());
        let converter = RowConverter::new(fields.map(SortField::new).collect())?;
        Ok(Box::new(Distinct { empty: only, converter, rows: BTreeSet::new() }))
    }

    fn groups_accumulator_supported(&self, arguments: AccumulatorArgs) -> bool {
        !arguments.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.groups(&arguments)))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

impl<S> PartialEq for Function<S> {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl<S> Eq for Function<S> {}

impl<S> Hash for Function<S> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// The summary of each group. As an `Accumulator` it has just one.
#[derive(Debug, Clone)]
struct Groups<S> {
    name: &'static str,
    argument: DataType,
    summaries: Vec<S>,
}

/// Adds each row that counts to the summary of its group.
fn add_rows<S: Summary>(
    summaries: &mut [S],
    values: &[ArrayRef],
    filter: Option<&BooleanArray>,
    group_of: impl Fn(usize) -> usize,
) -> Result<()> {
    let passed = filter.map(|filter| NullBuffer::new(filter.values().clone()));
    let nulls = values.iter().map(|values| values.nulls()).chain(filter.map(Array::nulls));
    let counted = nulls.fold(passed, |all, own| NullBuffer::union(all.as_ref(), own));

    let columns = S::columns(values);
    for row in 0..values[0].len() {
        if counted.as_ref().is_none_or(|counted| counted.is_valid(row)) {
            summaries[group_of(row)].add(&columns, row)?;
        }
    }
    Ok(())
}

fn packed<S: Summary>(summaries: &[S]) -> ArrayRef {
    Arc::new(LargeBinaryArray::from_iter_values(summaries.iter().map(|summary| {
        let mut bytes = Vec::with_capacity(size_of::<S>());
        summary.pack(&mut bytes);
        bytes
    })))
}

impl<S: Summary> GroupsAccumulator for Groups<S> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.summaries.resize(count, S::default());
        add_rows(&mut self.summaries, values, filter, |row| groups[row])
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.summaries.resize(count, S::default());
        for (state, &group) in states[0].as_binary::<i64>().iter().zip(groups) {
            self.summaries[group].merge(&S::unpack(&mut state.unwrap_or_default()))?;
        }
        Ok(())
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        S::results(self.name, &emit.take_needed(&mut self.summaries), &self.argument)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![packed(&emit.take_needed(&mut self.summaries))])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut summaries = vec![S::default(); values[0].len()];
        add_rows(&mut summaries, values, filter, |row| row)?;
        Ok(vec![packed(&summaries)])
    }

    fn size(&self) -> usize {
        self.summaries.capacity() * size_of::<S>()
    }
}

impl<S: Summary> Accumulator for Groups<S> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        add_rows(&mut self.summaries, values, None, |_| 0)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        GroupsAccumulator::merge_batch(self, states, &vec![0; states[0].len()], 1)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&S::results(self.name, &self.summaries, &self.argument)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&packed(&self.summaries), 0)?])
    }

    fn size(&self) -> usize {
        size_of::<Self>() + size_of::<S>()
    }
}

/// Keeps each different row, and summarizes them in sorted order when a result is asked for.
#[derive(Debug)]
struct Distinct<S> {
    empty: Groups<S>,
    converter: RowConverter,
    rows: BTreeSet<Vec<u8>>,
}

impl<S: Summary> Accumulator for Distinct<S> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let rows = self.converter.convert_columns(values)?;
        self.rows.extend(rows.iter().map(|row| row.data().to_vec()));
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for rows in states[0].as_list::<i32>().iter().flatten() {
            self.rows.extend(rows.as_binary::<i64>().iter().flatten().map(<[u8]>::to_vec));
        }
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let parser = self.converter.parser();
        let values = self.converter.convert_rows(self.rows.iter().map(|row| parser.parse(row)))?;
        let mut all = self.empty.clone();
        Accumulator::update_batch(&mut all, &values)?;
        Accumulator::evaluate(&mut all)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let rows = Arc::new(LargeBinaryArray::from_iter_values(&self.rows));
        Ok(vec![SingleRowListArrayBuilder::new(rows).build_list_scalar()])
    }

    fn size(&self) -> usize {
        // Every row has the same width.
        let row = size_of::<Vec<u8>>() + self.rows.first().map_or(0, Vec::len);
        size_of::<Self>() + self.converter.size() + self.rows.len() * row
    }
}
