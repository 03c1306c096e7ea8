//! The form in which a function or an operator is defined in SQL, and how a call is fitted to it.
//!
//! In a body, `$1` is the first argument, `df.name` is DataFusion's function, and `df."+"` its
//! operator.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::lit;

use super::no_such_function;
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::binder::types::usual_type;
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT, item_type};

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
    /// A value that has this class already, and not one that could be given it.
    Only(Class),
    /// An array whose elements share their type with the other arguments of this kind and the next.
    Array,
    Element,
    /// A numeric that shares its precision and scale with the other arguments of this kind.
    SharedNumeric,
}

impl Takes {
    /// The class that the argument is converted to, if any.
    pub fn class(self) -> Option<Class> {
        Some(match self {
            Self::Boolean => Class::Boolean,
            Self::Integer => Class::Integer,
            Self::Numeric | Self::SharedNumeric => Class::Numeric,
            Self::Float => Class::Float,
            Self::Text => Class::Text,
            Self::Bytes => Class::Bytes,
            Self::Date => Class::Date,
            Self::Time => Class::Time,
            Self::Timestamp => Class::Timestamp,
            Self::Instant => Class::Instant,
            Self::Interval => Class::Interval,
            Self::List => Class::List,
            Self::Any | Self::Only(_) | Self::Array | Self::Element => return None,
        })
    }

    /// Whether a value may stand in this place.
    pub fn accepts(self, value: &Typed) -> bool {
        use Class::*;
        let class = match (self, self.class()) {
            (Self::Only(class), _) => return !value.untyped && value.class() == class,
            (Self::Array, _) => List,
            (_, Some(class)) => class,
            (_, None) => return true,
        };
        let widens = matches!(
            (value.class(), class),
            (Null, _) | (Integer, Numeric | Float) | (Numeric, Float) | (Date, Timestamp)
        );
        value.untyped || widens || value.class() == class
    }
}

impl Binder<'_> {
    /// Converts the arguments of a call to what a definition that accepts them takes.
    pub(super) fn pass(
        &mut self,
        name: &str,
        takes: &[Takes],
        arguments: &[Typed],
    ) -> Result<Vec<Typed>> {
        let mut passed = Vec::new();
        for (takes, value) in takes.iter().zip(arguments) {
            passed.push(self.pass_as(value.clone(), takes.class())?);
        }
        if takes.contains(&Takes::Array) || takes.contains(&Takes::SharedNumeric) {
            self.share_type(takes, &mut passed).map_err(|error| match error.kind() {
                ErrorKind::DatatypeMismatch => no_such_function(name, arguments),
                _ => error,
            })?;
        }
        Ok(passed)
    }

    pub(super) fn pass_as(&mut self, value: Typed, class: Option<Class>) -> Result<Typed> {
        let Some((class, ty)) =
            class.and_then(|class| Some((class, usual_type(class, self.zone())?)))
        else {
            return Ok(value);
        };
        self.findings.uses_session |= class == Class::Instant;
        match class {
            Class::Numeric => self.numeric(value),
            Class::Integer | Class::Text | Class::List
                if value.class() == class && !value.untyped =>
            {
                Ok(value)
            }
            _ => self.cast(value, &ty),
        }
    }

    /// Gives one type to the arguments that share it, and to the elements of those that are arrays.
    fn share_type(&mut self, takes: &[Takes], values: &mut [Typed]) -> Result<()> {
        // An array is represented by a NULL of its elements' type.
        let samples = |values: &[Typed]| -> Vec<Typed> {
            let sample = |(takes, value): (&Takes, &Typed)| match takes {
                Takes::Array => item_type(&value.ty)
                    .map(|item| Typed::new(lit(ScalarValue::Null), item.clone())),
                Takes::Element | Takes::SharedNumeric => Some(value.clone()),
                _ => None,
            };
            takes.iter().zip(values).filter_map(sample).collect()
        };
        let or_text = |ty| if ty == DataType::Null { TEXT } else { ty };

        // A quoted array is read as one of the others' type, and may then turn out to widen that.
        let guess = or_text(self.shared_type(&mut samples(values), "")?);
        for (takes, value) in takes.iter().zip(&mut *values) {
            if *takes == Takes::Array {
                *value = self.assume(value.clone(), &DataType::new_list(guess.clone(), true))?;
            }
        }
        let shared = or_text(self.shared_type(&mut samples(values), "")?);

        for (takes, value) in takes.iter().zip(values) {
            let ty = match (takes, &value.ty) {
                (Takes::Array, DataType::List(item)) if *item.data_type() == shared => continue,
                (Takes::Array, _) => DataType::new_list(shared.clone(), true),
                (Takes::Element | Takes::SharedNumeric, _) => shared.clone(),
                _ => continue,
            };
            *value = self.cast(value.clone(), &ty)?;
        }
        Ok(())
    }
}
