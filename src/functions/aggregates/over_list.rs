//! An aggregate for windows that collects its frame in a list, and gives a function of that list.
//!
//! `array_agg` with the function outside it would give the same, but hold a list for every row.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::array_agg::ArrayAggAccumulator;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, ScalarFunctionArgs, ScalarUDF,
    Signature, Volatility,
};

/// The aggregate `function(array_agg(value), constants...)`.
pub fn over_list(function: Arc<ScalarUDF>, constants: Vec<ScalarValue>) -> Arc<AggregateUDF> {
    let shown: Vec<String> = constants.iter().map(ToString::to_string).collect();
    let name = format!("{}[{}]", function.name(), shown.join(", "));
    let signature = Signature::any(1, Volatility::Immutable);
    Arc::new(OverList { name, signature, function, constants }.into())
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct OverList {
    name: String,
    signature: Signature,
    function: Arc<ScalarUDF>,
    constants: Vec<ScalarValue>,
}

impl AggregateUDFImpl for OverList {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let mut types = vec![DataType::new_list(types[0].clone(), true)];
        types.extend(self.constants.iter().map(ScalarValue::data_type));
        self.function.return_type(&types)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Frame {
            call: self.clone(),
            result: Arc::new(Field::new("", arguments.return_type().clone(), true)),
            options: Arc::default(),
            rows: ArrayAggAccumulator::try_new(arguments.expr_fields[0].data_type(), false)?,
        }))
    }
}

/// The rows in a frame.
#[derive(Debug)]
struct Frame {
    call: OverList,
    result: FieldRef,
    options: Arc<ConfigOptions>,
    rows: ArrayAggAccumulator,
}

impl Accumulator for Frame {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.rows.update_batch(values)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.rows.retract_batch(values)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let values = [self.rows.evaluate()?].into_iter().chain(self.call.constants.clone());
        let args: Vec<ColumnarValue> = values.map(ColumnarValue::Scalar).collect();
        let field = |value: &ColumnarValue| Arc::new(Field::new("", value.data_type(), true));
        let result = self.call.function.invoke_with_args(ScalarFunctionArgs {
            arg_fields: args.iter().map(field).collect(),
            args,
            number_rows: 1,
            return_field: self.result.clone(),
            config_options: self.options.clone(),
        })?;
        ScalarValue::try_from_array(&result.into_array(1)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.rows.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.rows.merge_batch(states)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.rows.size()
    }
}
