//! Makes the two zeros of a float one value in the keys of groups and joins, also inside an array
//! or a struct. The same goes for the NaNs in a file's structs, which a scan leaves as they are.
//!
//! DataFusion does so itself only for a key that is a plain float.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, make_array};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::common::tree_node::Transformed;
use datafusion::common::utils::normalize_float_zero;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, GroupingSet, LogicalPlan, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};

/// Whether a type is a float, or has one at any depth.
pub fn holds_floats(ty: &DataType) -> bool {
    match ty {
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => holds_floats(item.data_type()),
        DataType::Struct(members) => members.iter().any(|member| holds_floats(member.data_type())),
        _ => ty.is_floating(),
    }
}

/// The same values, with 0.0 for each -0.0 at any depth, and with NaN for each -NaN.
pub fn without_negative_zeros(values: &ArrayRef) -> Result<ArrayRef> {
    // Adding a zero drops the sign of a zero.
    if let Some(floats) = values.as_primitive_opt::<Float64Type>() {
        let plain = |float: f64| if float.is_nan() { f64::NAN } else { float + 0.0 };
        return Ok(Arc::new(floats.unary::<_, Float64Type>(plain)));
    }
    if let Some(floats) = values.as_primitive_opt::<Float32Type>() {
        let plain = |float: f32| if float.is_nan() { f32::NAN } else { float + 0.0 };
        return Ok(Arc::new(floats.unary::<_, Float32Type>(plain)));
    }
    if !values.data_type().is_nested() || !holds_floats(values.data_type()) {
        return Ok(normalize_float_zero(values));
    }
    let data = values.to_data();
    let inner = data
        .child_data()
        .iter()
        .map(|inner| Ok(without_negative_zeros(&make_array(inner.clone()))?.to_data()));
    let inner = inner.collect::<Result<_>>()?;
    Ok(make_array(data.into_builder().child_data(inner).build()?))
}

/// That as the function `one_zero`.
#[derive(Debug, PartialEq, Eq, Hash)]
struct OneZero(Signature);

pub fn function() -> Arc<ScalarUDF> {
    static FUNCTION: LazyLock<Arc<ScalarUDF>> =
        LazyLock::new(|| Arc::new(OneZero(Signature::any(1, Volatility::Immutable)).into()));
    FUNCTION.clone()
}

impl ScalarUDFImpl for OneZero {
    fn name(&self) -> &str {
        "one_zero"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(ColumnarValue::Array(without_negative_zeros(
            &arguments.args[0].to_array(arguments.number_rows)?,
        )?))
    }
}

/// The rule that puts the function around such keys.
pub fn one_zero_in_keys(mut plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut changed = false;
    match &mut plan {
        LogicalPlan::Aggregate(groups) => {
            let keys = groups.group_expr.iter_mut().flat_map(|key| match key {
                Expr::GroupingSet(GroupingSet::GroupingSets(sets)) => {
                    sets.iter_mut().flatten().collect()
                }
                key => vec![key],
            });
            for key in keys {
                if let Some(plain) = as_key(key, groups.input.schema())? {
                    let (relation, name) = key.qualified_name();
                    *key = plain.alias_qualified(relation, name);
                    changed = true;
                }
            }
        }
        LogicalPlan::Join(join) => {
            for (left, right) in &mut join.on {
                for (key, side) in [(left, &join.left), (right, &join.right)] {
                    if let Some(plain) = as_key(key, side.schema())? {
                        *key = plain;
                        changed = true;
                    }
                }
            }
        }
        _ => {}
    }
    Ok(Transformed::new_transformed(plan, changed))
}

/// What stands in for a key, if anything has to.
fn as_key(key: &Expr, schema: &DFSchema) -> Result<Option<Expr>> {
    let ty = key.get_type(schema)?;
    if !ty.is_nested() || !holds_floats(&ty) {
        return Ok(None);
    }
    let key = key.clone().unalias();
    let is_done = matches!(&key, Expr::ScalarFunction(call) if call.func == function());
    Ok((!is_done).then(|| function().call(vec![key])))
}
