//! Runs a function of single values over a batch. A row with a NULL argument gives NULL.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryBuilder, BooleanBuilder, Decimal128Builder, Float64Builder,
    Int64Builder, ListBuilder, StringViewBuilder,
};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
use datafusion::logical_expr::ColumnarValue;

use super::arithmetic::out_of_range;
use super::convert::convert;
use super::kernel::Call;
use super::room::Room;
use crate::error::Result;
use crate::interrupt::Steps;

/// The types in which a [`Row`] has its arguments, beside `TEXT` and decimals.
pub const INTEGER: DataType = DataType::Int64;
pub const FLOAT: DataType = DataType::Float64;
pub const BYTES: DataType = DataType::Binary;

/// What a row counts for on the way to a checkpoint. Its cost is not known, and may be high.
pub const STEPS_A_ROW: usize = 1 << 10;

/// An argument's values, of which a constant has only one.
pub struct Argument {
    pub values: ArrayRef,
    is_constant: bool,
}

impl Argument {
    pub fn of(call: &Call, position: usize) -> Result<Self> {
        Ok(match &call.values[position] {
            ColumnarValue::Scalar(value) => Self { values: value.to_array()?, is_constant: true },
            ColumnarValue::Array(values) => Self { values: values.clone(), is_constant: false },
        })
    }

    /// Where a row's value is in `values`.
    pub fn index(&self, row: usize) -> usize {
        if self.is_constant { 0 } else { row }
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.values.is_null(self.index(row))
    }
}

/// The arguments of one row, none of which is NULL. Each must be read as the type that the
/// function declares for it.
pub struct Row<'a> {
    arguments: &'a [Argument],
    number: usize,
    pub room: Room,
}

impl<'a> Row<'a> {
    fn at(&self, position: usize) -> (&'a ArrayRef, usize) {
        let argument = &self.arguments[position];
        (&argument.values, argument.index(self.number))
    }

    pub fn text(&self, position: usize) -> &'a str {
        let (values, index) = self.at(position);
        values.as_string_view().value(index)
    }

    pub fn bytes(&self, position: usize) -> &'a [u8] {
        let (values, index) = self.at(position);
        values.as_binary::<i32>().value(index)
    }

    pub fn integer(&self, position: usize) -> i64 {
        let (values, index) = self.at(position);
        values.as_primitive::<Int64Type>().value(index)
    }

    pub fn float(&self, position: usize) -> f64 {
        let (values, index) = self.at(position);
        values.as_primitive::<Float64Type>().value(index)
    }

    /// The elements of a `text[]`.
    pub fn texts(&self, position: usize) -> impl Iterator<Item = Option<&'a str>> + use<'a> {
        let (values, index) = self.at(position);
        let lists = values.as_list::<i32>();
        let texts = lists.values().as_string_view();
        let offsets = lists.value_offsets();
        let places = offsets[index] as usize..offsets[index + 1] as usize;
        places.map(move |place| texts.is_valid(place).then(|| texts.value(place)))
    }

    /// A decimal's digits, without its point.
    pub fn decimal(&self, position: usize) -> i128 {
        let (values, index) = self.at(position);
        values.as_primitive::<Decimal128Type>().value(index)
    }
}

/// One row's result, which must be of the class that the function returns.
pub enum Value<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f64),
    Decimal(i128),
    Text(Cow<'a, str>),
    Bytes(Cow<'a, [u8]>),
    List(Vec<Value<'a>>),
}

impl<'a> Value<'a> {
    pub fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self::Text(text.into())
    }

    pub fn bytes(bytes: impl Into<Cow<'a, [u8]>>) -> Self {
        Self::Bytes(bytes.into())
    }

    pub fn count(count: usize) -> Self {
        Self::Integer(count as i64)
    }

    fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            Self::List(items) => items.iter().map(|item| 1 + item.size()).sum(),
            _ => 0,
        }
    }
}

/// The results so far.
enum Results {
    Booleans(BooleanBuilder),
    Integers(Int64Builder),
    Floats(Float64Builder),
    Decimals(Decimal128Builder),
    Texts(StringViewBuilder),
    Bytes(BinaryBuilder),
    TextLists(ListBuilder<StringViewBuilder>),
    ListsOfTextLists(ListBuilder<ListBuilder<StringViewBuilder>>),
}

impl Results {
    fn new(ty: &DataType, rows: usize) -> Self {
        let lists = || ListBuilder::new(StringViewBuilder::new());
        match ty {
            DataType::Boolean => Self::Booleans(BooleanBuilder::with_capacity(rows)),
            DataType::Float64 => Self::Floats(Float64Builder::with_capacity(rows)),
            DataType::Decimal128(..) => {
                Self::Decimals(Decimal128Builder::with_capacity(rows).with_data_type(ty.clone()))
            }
            DataType::Utf8View => Self::Texts(StringViewBuilder::with_capacity(rows)),
            DataType::Binary => Self::Bytes(BinaryBuilder::with_capacity(rows, 0)),
            DataType::List(item) if item.data_type().is_nested() => {
                Self::ListsOfTextLists(ListBuilder::new(lists()))
            }
            DataType::List(_) => Self::TextLists(lists()),
            _ => Self::Integers(Int64Builder::with_capacity(rows)),
        }
    }

    fn push(&mut self, value: Value) {
        match (self, value) {
            (Self::Booleans(results), Value::Boolean(value)) => results.append_value(value),
            (Self::Integers(results), Value::Integer(value)) => results.append_value(value),
            (Self::Floats(results), Value::Float(value)) => results.append_value(value),
            (Self::Decimals(results), Value::Decimal(value)) => results.append_value(value),
            (Self::Texts(results), Value::Text(value)) => results.append_value(value),
            (Self::Bytes(results), Value::Bytes(value)) => results.append_value(value),
            (Self::TextLists(results), value) => push_texts(results, value),
            (Self::ListsOfTextLists(results), Value::List(lists)) => {
                lists.into_iter().for_each(|list| push_texts(results.values(), list));
                results.append(true);
            }
            (Self::Booleans(results), _) => results.append_null(),
            (Self::Integers(results), _) => results.append_null(),
            (Self::Floats(results), _) => results.append_null(),
            (Self::Decimals(results), _) => results.append_null(),
            (Self::Texts(results), _) => results.append_null(),
            (Self::Bytes(results), _) => results.append_null(),
            (Self::ListsOfTextLists(results), _) => results.append_null(),
        }
    }

    fn finish(self, ty: &DataType) -> Result<ArrayRef> {
        let results: ArrayRef = match self {
            Self::Booleans(mut results) => Arc::new(results.finish()),
            Self::Integers(mut results) => Arc::new(results.finish()),
            Self::Floats(mut results) => Arc::new(results.finish()),
            Self::Decimals(mut results) => {
                let results = results.finish();
                let fits = results.validate_decimal_precision(results.precision());
                fits.map_err(|_| out_of_range(ty))?;
                Arc::new(results)
            }
            Self::Texts(mut results) => Arc::new(results.finish()),
            Self::Bytes(mut results) => Arc::new(results.finish()),
            Self::TextLists(mut results) => Arc::new(results.finish()),
            Self::ListsOfTextLists(mut results) => Arc::new(results.finish()),
        };
        convert(&results, ty, "UTC")
    }
}

fn push_texts(lists: &mut ListBuilder<StringViewBuilder>, list: Value) {
    let Value::List(items) = list else { return lists.append_null() };
    for item in items {
        match item {
            Value::Text(text) => lists.values().append_value(text),
            _ => lists.values().append_null(),
        }
    }
    lists.append(true);
}

/// Computes each row of a call.
pub fn by_row(call: &Call, compute: for<'a> fn(&Row<'a>) -> Result<Value<'a>>) -> Result<ArrayRef> {
    let arguments = (0..call.values.len()).map(|position| Argument::of(call, position));
    let arguments = arguments.collect::<Result<Vec<_>>>()?;
    let nullable: Vec<&Argument> =
        arguments.iter().filter(|argument| argument.values.null_count() > 0).collect();

    let mut results = Results::new(call.returns, call.rows);
    let mut size = 0;
    let mut steps = Steps::default();
    for number in 0..call.rows {
        steps.take(STEPS_A_ROW)?;
        let value = match nullable.iter().any(|argument| argument.is_null(number)) {
            true => Value::Null,
            false => compute(&Row { arguments: &arguments, number, room: call.room })?,
        };
        size += value.size();
        call.room.for_batch(size)?;
        results.push(value);
    }
    results.finish(call.returns)
}

/// A kernel of fixed types that is computed [`by_row`].
macro_rules! row_kernel {
    ($name:literal, $takes:expr, $returns:expr, $compute:expr) => {
        $crate::functions::kernel::Kernel::fixed($name, &$takes, $returns, |call| {
            $crate::functions::rows::by_row(call, $compute)
        })
    };
}
pub(super) use row_kernel;
