//! A catalog function as DataFusion calls it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::session::SIGNALS;
use super::{Call, Function};
use crate::pg_catalog::catalog::Catalog;
use crate::pg_catalog::cell::{Cell, from_array, to_array};
use crate::value::held_as;

/// A function together with the catalog that its statement sees.
struct CatalogUdf {
    function: &'static Function,
    catalog: Arc<Catalog>,
    signature: Signature,
}

/// The function, answering from `catalog`. The binder converts the arguments.
pub fn over(function: &'static Function, catalog: Arc<Catalog>) -> Arc<ScalarUDF> {
    let acts = SIGNALS.contains(&function.name);
    let volatility = if acts { Volatility::Volatile } else { Volatility::Stable };
    let signature = match function.takes.len() {
        0 => Signature::nullary(volatility),
        count => Signature::any(count, volatility),
    };
    Arc::new(CatalogUdf { function, catalog, signature }.into())
}

impl ScalarUDFImpl for CatalogUdf {
    fn name(&self) -> &str {
        self.function.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(held_as(&self.function.gives))
    }

    fn invoke_with_args(&self, given: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let is_constant = given.number_rows > 0
            && self.signature.volatility != Volatility::Volatile
            && given.args.iter().all(|value| matches!(value, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { given.number_rows };
        let mut columns = Vec::new();
        for value in &given.args {
            columns.push(from_array(&value.to_array(rows)?)?);
        }

        let mut results = Vec::with_capacity(rows);
        for row in 0..rows {
            let arguments: Vec<&Cell> = columns.iter().map(|column| &column[row]).collect();
            let is_null = self.function.is_strict && arguments.iter().any(|cell| cell.is_null());
            let call =
                Call { catalog: &self.catalog, function: self.function, arguments: &arguments };
            results.push(if is_null { Cell::Null } else { (self.function.body)(&call)? });
        }

        let results = to_array(&results, given.return_type())?;
        Ok(if is_constant {
            ColumnarValue::Scalar(ScalarValue::try_from_array(&results, 0)?)
        } else {
            ColumnarValue::Array(results)
        })
    }
}

impl fmt::Debug for CatalogUdf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.function.name)
    }
}

impl PartialEq for CatalogUdf {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.function, other.function) && Arc::ptr_eq(&self.catalog, &other.catalog)
    }
}

impl Eq for CatalogUdf {}

impl Hash for CatalogUdf {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.function.name.hash(state);
    }
}
