//! Sorts the errors of DataFusion, Arrow, Parquet and the stores into PostgreSQL's conditions.
//!
//! The innermost cause decides, and its message is given without the wrappers' prefixes.

use std::error::Error as Cause;
use std::io;

use datafusion::arrow::error::ArrowError;
use datafusion::common::SchemaError;
use datafusion::error::DataFusionError;
use parquet::errors::ParquetError;

use super::Error;
use super::ErrorKind::{self, *};

/// Conditions that the libraries tell apart only by their words. The first match counts.
const PHRASES: &[(&str, ErrorKind)] = &[
    ("divide by zero", DivisionByZero),
    ("more than one row", CardinalityViolation),
    ("regular expression", InvalidRegularExpression),
    ("regex parse", InvalidRegularExpression),
    ("overflow", NumericValueOutOfRange),
    ("too large to store", NumericValueOutOfRange),
    ("too small to store", NumericValueOutOfRange),
    ("can't cast value", NumericValueOutOfRange),
    ("out of range", NumericValueOutOfRange),
    ("error parsing timestamp", InvalidDatetimeFormat),
    ("cannot cast string", InvalidTextRepresentation),
    ("negative substring", SubstringError),
    ("negative count", SubstringError),
    ("square root of a negative", InvalidArgumentForPowerFunction),
    ("raised to a", InvalidArgumentForPowerFunction),
    ("no function matches", UndefinedFunction),
    ("failed to coerce arguments", UndefinedFunction),
    ("cannot infer common argument type", UndefinedFunction),
    ("cannot coerce", UndefinedFunction),
    ("cannot be nested", GroupingError),
    ("cannot contain window", GroupingError),
    ("step cannot be zero", InvalidParameterValue),
    ("position must not be zero", InvalidParameterValue),
    ("date part '", InvalidParameterValue),
    ("unable to parse date from", DatetimeFieldOverflow),
    ("correlated", FeatureNotSupported),
    ("not supported", FeatureNotSupported),
    ("unsupported", FeatureNotSupported),
];

/// Our errors pass through DataFusion whole, and come out again by the conversion below.
impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        DataFusionError::External(Box::new(error))
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let causes = || {
            std::iter::successors(Some(&error as &(dyn Cause + 'static)), |&cause| cause.source())
        };
        if let Some(ours) = causes().find_map(|cause| cause.downcast_ref::<Error>()) {
            return ours.clone();
        }
        let root = error.find_root();
        let innermost = causes().filter_map(sort).last();
        innermost.or_else(|| sort(root)).unwrap_or_else(|| Internal.error(root.to_string()))
    }
}

fn sort(cause: &(dyn Cause + 'static)) -> Option<Error> {
    if let Some(error) = cause.downcast_ref::<DataFusionError>() {
        return sort_datafusion(error);
    }
    if let Some(error) = cause.downcast_ref::<ArrowError>() {
        return Some(sort_arrow(error));
    }
    if let Some(error) = cause.downcast_ref::<ParquetError>() {
        let kind =
            if matches!(error, ParquetError::NYI(_)) { FeatureNotSupported } else { DataCorrupted };
        return Some(kind.error(error.to_string()));
    }
    if let Some(error) = cause.downcast_ref::<object_store::Error>() {
        use object_store::Error::*;
        let kind = match error {
            NotFound { .. } => UndefinedFile,
            AlreadyExists { .. } => DuplicateFile,
            Precondition { .. } => SerializationFailure,
            PermissionDenied { .. } | Unauthenticated { .. } => InsufficientPrivilege,
            _ => IoError,
        };
        return Some(kind.error(error.to_string()));
    }
    None
}

fn sort_io(error: &io::Error) -> Error {
    if let Some(ours) = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>()) {
        return ours.clone();
    }
    let kind = match error.kind() {
        io::ErrorKind::NotFound => UndefinedFile,
        io::ErrorKind::AlreadyExists => DuplicateFile,
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            InsufficientPrivilege
        }
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => DiskFull,
        _ => IoError,
    };
    kind.error(error.to_string())
}

fn sort_datafusion(error: &DataFusionError) -> Option<Error> {
    Some(match error {
        DataFusionError::IoError(error) => sort_io(error),
        DataFusionError::ArrowError(error, _) => sort_arrow(error),
        DataFusionError::ParquetError(error) => return sort(error.as_ref()),
        DataFusionError::ObjectStore(error) => return sort(error.as_ref()),
        DataFusionError::SQL(error, _) => SyntaxError.error(error.to_string()),
        DataFusionError::NotImplemented(message)
            if message.contains("Subquery") || message.contains("Exists") =>
        {
            FeatureNotSupported
                .error("this form of subquery is not supported")
                .with_hint("Write it as a join.")
        }
        DataFusionError::NotImplemented(message) => FeatureNotSupported.error(message),
        DataFusionError::Plan(message) => by_phrase(message, DatatypeMismatch),
        DataFusionError::Execution(message) => by_phrase(message, DataException),
        DataFusionError::Configuration(message) => InvalidParameterValue.error(message),
        DataFusionError::Internal(message) => Internal.error(message),
        DataFusionError::ResourcesExhausted(message) => Error::out_of_memory(message),
        DataFusionError::SchemaError(error, _) => match error.as_ref() {
            SchemaError::FieldNotFound { field, .. } => {
                UndefinedColumn.error(format!("column \"{field}\" does not exist"))
            }
            SchemaError::AmbiguousReference { field } => {
                AmbiguousColumn.error(format!("column reference \"{}\" is ambiguous", field.name))
            }
            SchemaError::DuplicateQualifiedField { name, .. }
            | SchemaError::DuplicateUnqualifiedField { name } => {
                DuplicateColumn.error(format!("column \"{name}\" specified more than once"))
            }
        },
        _ => return None,
    })
}

fn sort_arrow(error: &ArrowError) -> Error {
    match error {
        ArrowError::DivideByZero => DivisionByZero.error("division by zero"),
        ArrowError::ArithmeticOverflow(message) => {
            NumericValueOutOfRange.error(format!("value out of range: {message}"))
        }
        ArrowError::IoError(_, error) => sort_io(error),
        ArrowError::NotYetImplemented(message) => FeatureNotSupported.error(message),
        ArrowError::MemoryError(message) => OutOfMemory.error(message),
        ArrowError::CsvError(message) | ArrowError::JsonError(message) => {
            BadCopyFileFormat.error(message)
        }
        ArrowError::ParquetError(message) => DataCorrupted.error(message),
        ArrowError::CastError(message) | ArrowError::ParseError(message) => {
            by_phrase(message, InvalidTextRepresentation)
        }
        ArrowError::ComputeError(message) | ArrowError::InvalidArgumentError(message) => {
            by_phrase(message, DataException)
        }
        ArrowError::OffsetOverflowError(_) => {
            ProgramLimitExceeded.error("a batch of values exceeds 2 GB")
        }
        other => by_phrase(&other.to_string(), Internal),
    }
}

fn by_phrase(message: &str, otherwise: ErrorKind) -> Error {
    let lower = message.to_lowercase();
    PHRASES
        .iter()
        .find(|(phrase, _)| lower.contains(phrase))
        .map_or(otherwise, |(_, kind)| *kind)
        .error(message)
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<object_store::Error> for Error {
    fn from(error: object_store::Error) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        DataFusionError::from(error).into()
    }
}
