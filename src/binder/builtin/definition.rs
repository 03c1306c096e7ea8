//! The form in which a function or an operator is defined in SQL.
//!
//! In a body, `$1` is the first argument, `df.name` is DataFusion's function, and `df."+"` its
//! operator.

use crate::binder::relation::Typed;
use crate::functions::Class;

/// A name, what it takes, and a body.
pub type Definition = (&'static str, &'static [Takes], &'static str);

/// What a definition takes as one of its arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Takes {
    Boolean,
    Integer,
    Numeric,
    Float,
    Text,
    Bytes,
    Date,
    Time,
    Timestamp,
    Instant,
    Interval,
    List,
    Any,
}

impl Takes {
    /// The class that the argument is converted to, if any.
    pub fn class(self) -> Option<Class> {
        Some(match self {
            Self::Boolean => Class::Boolean,
            Self::Integer => Class::Integer,
            Self::Numeric => Class::Numeric,
            Self::Float => Class::Float,
            Self::Text => Class::Text,
            Self::Bytes => Class::Bytes,
            Self::Date => Class::Date,
            Self::Time => Class::Time,
            Self::Timestamp => Class::Timestamp,
            Self::Instant => Class::Instant,
            Self::Interval => Class::Interval,
            Self::List => Class::List,
            Self::Any => return None,
        })
    }

    /// Whether a value may stand in this place.
    pub fn accepts(self, value: &Typed) -> bool {
        use Class::*;
        let Some(class) = self.class() else { return true };
        let widens = matches!(
            (value.class(), class),
            (Null, _) | (Integer, Numeric | Float) | (Numeric, Float) | (Date, Timestamp)
        );
        value.untyped || widens || value.class() == class
    }
}
