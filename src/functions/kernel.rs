//! A scalar function made of a name, a type and a plain Rust function over arrays.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, PrimitiveArray, StringViewArray};
use datafusion::arrow::datatypes::{ArrowPrimitiveType, DataType, Field, FieldRef};
use datafusion::common::{ScalarValue, plan_datafusion_err};
use datafusion::error::DataFusionError;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};

use super::room::Room;
use crate::error::{ErrorKind, Result};

type Run = fn(&Call) -> Result<ArrayRef>;
/// The result's type from the arguments' types and those that are constant. `None` refuses them.
type Typing = fn(&[&DataType], &[Option<&ScalarValue>]) -> Option<DataType>;
/// From the type of the only argument and a result: the first argument that gives that result, and
/// the first after it that does not.
type Preimage = fn(&DataType, &ScalarValue) -> Option<(ScalarValue, ScalarValue)>;

#[derive(Debug)]
enum Returns {
    Fixed(DataType),
    Computed(Typing),
}

#[derive(Debug)]
pub struct Kernel {
    name: &'static str,
    signature: Signature,
    room: Room,
    returns: Returns,
    run: Run,
    preimage: Option<Preimage>,
}

impl Kernel {
    /// The same function, with a bound on the size of its results.
    pub fn within(self, room: Room) -> Self {
        Self { room, ..self }
    }

    /// One whose arguments are converted to `takes`.
    pub fn fixed(name: &'static str, takes: &[DataType], returns: DataType, run: Run) -> Self {
        Self {
            name,
            signature: Signature::exact(takes.to_vec(), Volatility::Immutable),
            room: Room::UNLIMITED,
            returns: Returns::Fixed(returns),
            run,
            preimage: None,
        }
    }

    /// Lets the optimizer turn a comparison of the result into a range of the argument.
    pub fn with_preimage(self, preimage: Preimage) -> Self {
        Self { preimage: Some(preimage), ..self }
    }

    pub fn generic(name: &'static str, returns: Typing, run: Run) -> Self {
        Self {
            name,
            signature: Signature::variadic_any(Volatility::Immutable),
            room: Room::UNLIMITED,
            returns: Returns::Computed(returns),
            run,
            preimage: None,
        }
    }
}

/// The arguments for one batch.
pub struct Call<'a> {
    pub values: &'a [ColumnarValue],
    pub rows: usize,
    pub returns: &'a DataType,
    pub room: Room,
}

impl Call<'_> {
    pub fn array(&self, position: usize) -> Result<ArrayRef> {
        Ok(self.values[position].to_array(self.rows)?)
    }

    pub fn primitive<T: ArrowPrimitiveType>(&self, position: usize) -> Result<PrimitiveArray<T>> {
        Ok(self.array(position)?.as_primitive().clone())
    }

    pub fn texts(&self, position: usize) -> Result<StringViewArray> {
        Ok(self.values[position]
            .cast_to(&DataType::Utf8View, None)?
            .to_array(self.rows)?
            .as_string_view()
            .clone())
    }

    /// An argument that must be the same text in every row. `what` names it in an error.
    pub fn constant(&self, position: usize, what: &str) -> Result<&str> {
        let text = match &self.values[position] {
            ColumnarValue::Scalar(value) => value.try_as_str().flatten(),
            ColumnarValue::Array(_) => None,
        };
        text.ok_or_else(|| {
            ErrorKind::FeatureNotSupported
                .error(format!("{what} must be a constant that is not NULL"))
        })
    }
}

impl ScalarUDFImpl for Kernel {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType, DataFusionError> {
        let fields: Vec<FieldRef> =
            types.iter().map(|ty| Arc::new(Field::new("", ty.clone(), true))).collect();
        let arguments =
            ReturnFieldArgs { arg_fields: &fields, scalar_arguments: &vec![None; types.len()] };
        Ok(self.return_field_from_args(arguments)?.data_type().clone())
    }

    fn return_field_from_args(
        &self,
        arguments: ReturnFieldArgs,
    ) -> Result<FieldRef, DataFusionError> {
        let types: Vec<&DataType> =
            arguments.arg_fields.iter().map(|field| field.data_type()).collect();
        let ty = match &self.returns {
            Returns::Fixed(ty) => Some(ty.clone()),
            Returns::Computed(typing) => typing(&types, arguments.scalar_arguments),
        };
        let ty = ty.ok_or_else(|| {
            plan_datafusion_err!("no function matches {} with these arguments", self.name)
        })?;
        Ok(Arc::new(Field::new(self.name, ty, true)))
    }

    fn preimage(
        &self,
        arguments: &[Expr],
        result: &Expr,
        context: &SimplifyContext,
    ) -> Result<PreimageResult, DataFusionError> {
        let (Some(preimage), [argument], Some(result)) =
            (self.preimage, arguments, result.as_literal())
        else {
            return Ok(PreimageResult::None);
        };
        let Some((start, end)) = preimage(&context.get_data_type(argument)?, result) else {
            return Ok(PreimageResult::None);
        };
        let interval = Box::new(Interval::try_new(start, end)?);
        Ok(PreimageResult::Range { expr: argument.clone(), interval })
    }

    fn invoke_with_args(
        &self,
        arguments: ScalarFunctionArgs,
    ) -> Result<ColumnarValue, DataFusionError> {
        crate::interrupt::checkpoint()?;
        let constant = arguments.args.iter().all(|value| matches!(value, ColumnarValue::Scalar(_)))
            && arguments.number_rows > 0;
        let rows = if constant { 1 } else { arguments.number_rows };
        let returns = arguments.return_type();
        let result = (self.run)(&Call { values: &arguments.args, rows, returns, room: self.room })?;
        Ok(if constant {
            ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?)
        } else {
            ColumnarValue::Array(result)
        })
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
