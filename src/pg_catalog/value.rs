//! The values of catalog queries. They are cheap to clone, and those of one SQL type order as that
//! type does.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::error::{ErrorKind, Result};

/// The most bytes in one string or array, or in the arguments of one call.
const MAX_VALUE_BYTES: usize = 32 << 20;

pub type Row = Arc<[Value]>;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Value {
    Bool(bool),
    /// Also an OID, and the microseconds of a timestamp or an interval.
    Int(i64),
    Float(Float),
    Text(Arc<str>),
    /// The elements and the first subscript. Also a record.
    Array(Arc<[Value]>, u8),
    Null,
}

impl Value {
    pub fn array(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect(), 1)
    }

    pub fn vector(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect(), 0)
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn is_true(&self) -> bool {
        matches!(self, Self::Bool(true))
    }

    // Planning has checked the types, so these give the type's zero only for NULL.

    pub fn int(&self) -> i64 {
        if let Self::Int(value) = self { *value } else { 0 }
    }

    pub fn float(&self) -> f64 {
        if let Self::Float(value) = self { value.0 } else { self.int() as f64 }
    }

    pub fn text(&self) -> &str {
        if let Self::Text(value) = self { value } else { "" }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::Array(items, _) = self { items } else { &[] }
    }

    pub fn first_subscript(&self) -> i64 {
        if let Self::Array(_, first) = self { i64::from(*first) } else { 1 }
    }

    /// About how many bytes it takes.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.text().len() + size(self.items())
    }
}

pub fn size(values: &[Value]) -> usize {
    values.iter().map(Value::size).sum()
}

/// Refuses a value of this many bytes, if it is too large.
pub fn check_size(bytes: usize) -> Result<()> {
    if bytes > MAX_VALUE_BYTES {
        let message =
            format!("a value in a catalog query is larger than {} MB", MAX_VALUE_BYTES >> 20);
        return Err(ErrorKind::ProgramLimitExceeded.error(message));
    }
    Ok(())
}

/// A float with one zero and one NaN, which is the largest value.
#[derive(Debug, Clone, Copy)]
pub struct Float(f64);

impl Ord for Float {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Float {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Float {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Float {}

impl Hash for Float {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

macro_rules! values_from {
    ($($source:ty => $convert:expr,)*) => {
        $(impl From<$source> for Value {
            fn from(value: $source) -> Self {
                $convert(value)
            }
        })*
    };
}

values_from! {
    bool => Self::Bool,
    i16 => |v| Self::Int(i64::from(v)),
    i32 => |v| Self::Int(i64::from(v)),
    u32 => |v| Self::Int(i64::from(v)),
    i64 => Self::Int,
    u64 => |v| Self::Int(i64::try_from(v).unwrap_or(i64::MAX)),
    usize => |v| Self::from(v as u64),
    f64 => |v: f64| Self::Float(Float(if v.is_nan() { f64::NAN } else { v + 0.0 })),
    char => |v: char| Self::from(v.to_string()),
    &str => |v| Self::Text(Arc::from(v)),
    &String => |v: &String| Self::from(v.as_str()),
    String => |v| Self::Text(Arc::from(v)),
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
