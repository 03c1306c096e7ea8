//! `clock_timestamp`, which reads the clock again for each row.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::TimestampMicrosecondArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::async_udf::{AsyncScalarUDF, AsyncScalarUDFImpl};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::class::instant;

/// The usual function, which has no argument.
pub const CLOCK: &str = "clock_time";
/// The one that takes its turn among the calls of `pg_sleep`, which come before all that is not
/// asynchronous. Its argument only tells one call from another.
pub const CLOCK_IN_TURN: &str = "clock_time_in_turn";

/// Either of the two.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Clock {
    name: &'static str,
    signature: Signature,
}

pub fn functions() -> [ScalarUDF; 2] {
    let usual = Clock { name: CLOCK, signature: Signature::nullary(Volatility::Volatile) };
    let in_turn = Clock { name: CLOCK_IN_TURN, signature: Signature::any(1, Volatility::Volatile) };
    [usual.into(), AsyncScalarUDF::new(Arc::new(in_turn)).into_scalar_udf()]
}

impl ScalarUDFImpl for Clock {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(instant("UTC"))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let times = (0..call.number_rows).map(|_| chrono::Utc::now().timestamp_micros());
        let times = TimestampMicrosecondArray::from_iter_values(times).with_timezone("UTC");
        Ok(ColumnarValue::Array(Arc::new(times)))
    }
}

#[async_trait]
impl AsyncScalarUDFImpl for Clock {
    async fn invoke_async_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.invoke_with_args(call)
    }
}
