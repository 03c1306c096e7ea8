//! `pg_sleep`, which waits without holding a thread and ends as soon as its query is cancelled.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::{AsArray, StringArray};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, not_impl_err};
use datafusion::logical_expr::async_udf::{AsyncScalarUDF, AsyncScalarUDFImpl};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

#[derive(Debug, PartialEq, Eq, Hash)]
struct Sleep(Signature);

pub fn function() -> ScalarUDF {
    AsyncScalarUDF::new(Arc::new(Sleep(Signature::exact(
        vec![DataType::Float64],
        Volatility::Volatile,
    ))))
    .into_scalar_udf()
}

impl ScalarUDFImpl for Sleep {
    fn name(&self) -> &str {
        "pg_sleep"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        not_impl_err!("pg_sleep is not supported in this place")
    }
}

#[async_trait]
impl AsyncScalarUDFImpl for Sleep {
    async fn invoke_async_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let waits = call.args[0].to_array(call.number_rows)?;
        let seconds: f64 = waits
            .as_primitive::<Float64Type>()
            .iter()
            .flatten()
            .map(|seconds| seconds.max(0.0))
            .sum();
        tokio::time::sleep(Duration::from_secs_f64(seconds.min(1e9))).await;
        Ok(ColumnarValue::Array(Arc::new(StringArray::from(vec![""; call.number_rows]))))
    }
}
