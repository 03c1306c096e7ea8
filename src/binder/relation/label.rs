//! Labels: PostgreSQL's types that Arrow lacks, and how they pass from values to results.
//!
//! An `oid` is held as a 64-bit integer, and `name` and `json` as text. The plan knows only those
//! Arrow types. The binder keeps PostgreSQL's type beside each value, so that it can pick the right
//! cast or operator, and tell the client. A value that is computed has no label, unless it is one
//! of the values that went in: `max(oid)` is an `oid`, but `oid + 1` is a `bigint`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use pgwire::api::Type;

use super::Typed;
use crate::binder::Binder;
use crate::error::Result;
use crate::functions::{Class, item_type};
use crate::value::{PgType, held_as, unmarked_type};

/// The functions that give their first argument's value in some row.
const PICK_A_VALUE: [&str; 10] = [
    "min",
    "max",
    "any_value",
    "arg_min",
    "arg_max",
    "first_value",
    "last_value",
    "nth_value",
    "lag",
    "lead",
];

/// The functions that give some of the elements of their first argument.
const PICK_ELEMENTS: [&str; 6] =
    ["array_slice", "array_remove", "array_distinct", "array_reverse", "array_sort", "trim_array"];

/// The functions that put arrays and elements together.
const JOIN_ELEMENTS: [&str; 4] = ["||", "array_cat", "array_append", "array_prepend"];

/// The functions of subscripts, for an array whose first is 0.
const FROM_ZERO: [(&str, &str); 5] = [
    ("[]", "$1[$2::int8 + 1]"),
    ("array_lower", "array_lower($1, $2) - 1"),
    ("array_upper", "array_upper($1, $2) - 1"),
    ("array_position", "array_position($1, $2) - 1"),
    ("generate_subscripts", "generate_subscripts($1, $2) - 1"),
];

/// The functions to which the trailing spaces of a `character(n)` count.
const SEE_PADDING: [&str; 12] = [
    "~",
    "~*",
    "!~",
    "!~*",
    "concat",
    "concat_ws",
    "format",
    "json_build_array",
    "json_build_object",
    "octet_length",
    "to_json",
    "to_jsonb",
];

/// The functions that choose among their arguments, or ask for their type.
const KEEP_TYPES: [&str; 9] =
    ["coalesce", "nullif", "greatest", "least", "ifnull", "nvl", "if", "make_array", "pg_typeof"];

/// Whether a function takes a `regclass` and its like as an OID. Any other is given the name.
fn takes_oids(name: &str) -> bool {
    let is_operator = !name.starts_with(char::is_alphabetic);
    let is_of_arrays = name.starts_with("array_") && !name.starts_with("array_to_");
    is_operator || is_of_arrays || KEEP_TYPES.contains(&name) || PICK_ELEMENTS.contains(&name)
}

/// The types that clients are sent as what holds them, `text` or `bigint`, or as JSON.
const UNSENT: [Type; 9] = [
    Type::RECORD,
    Type::VARCHAR,
    Type::BPCHAR,
    Type::UUID,
    Type::XID,
    Type::PG_NODE_TREE,
    Type::ACLITEM,
    Type::INET,
    Type::PG_LSN,
];

/// How PostgreSQL's value differs from the one that is held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// A `character(n)`. It is held without its trailing spaces, which count only where it is shown.
    Padded(i64),
    /// An array whose first subscript is 0, because it was cast from a vector.
    FromZero,
}

/// The label of a value of the type `ty`. `None` if Arrow's type says as much.
pub fn label_for(ty: &Type) -> Option<Type> {
    (unmarked_type(&held_as(ty)) != *ty).then(|| ty.clone())
}

/// Whether clients are told of a label. They get a `reg` type as text.
pub fn is_sent(label: &Type) -> bool {
    let element = label.element().unwrap_or_else(|| label.clone());
    !element.is_reg() && !UNSENT.contains(&element)
}

impl Typed {
    /// Takes the label and the form of the value that this one is a copy of.
    pub(super) fn describe_as(&mut self, original: &Self) {
        self.label = original.label.clone().filter(|label| holds(&self.ty, label));
        self.form = original.form;
    }

    /// The value as Arrow knows it.
    pub fn unlabelled(self) -> Self {
        Self { label: None, form: Form::Plain, ..self }
    }

    /// Whether it is an `int2vector` or an `oidvector`.
    pub fn is_vector(&self) -> bool {
        matches!(self.label, Some(Type::INT2_VECTOR | Type::OID_VECTOR))
    }

    /// Whether it is a row or an array of rows, and not a struct of a file.
    pub fn holds_rows(&self) -> bool {
        self.ty.is_nested() && matches!(self.label, Some(Type::RECORD | Type::RECORD_ARRAY))
    }

    /// Which of the `reg` types it is, or is an array of.
    pub fn reg_type(&self) -> Option<Type> {
        let label = self.label.as_ref()?;
        Some(label.element().unwrap_or_else(|| label.clone())).filter(PgType::is_reg)
    }

    pub fn counts_from_zero(&self) -> bool {
        self.is_vector() || self.form == Form::FromZero
    }

    /// The value under `label`, if there is one and the value's Arrow type can hold it.
    pub fn labelled(self, label: Option<Type>) -> Self {
        match label {
            Some(label) if holds(&self.ty, &label) => Self { label: Some(label), ..self },
            _ => self,
        }
    }

    /// What is known of an array's elements, or any other value itself.
    fn as_element(&self) -> Self {
        let Some(item) = item_type(&self.ty) else { return self.clone() };
        let label = self.label.as_ref().and_then(PgType::element);
        Self { ty: item.clone(), label, ..self.clone() }
    }
}

/// Whether values of the type `label` are held in the Arrow type `ty`.
fn holds(ty: &DataType, label: &Type) -> bool {
    match (label.element(), item_type(ty)) {
        (Some(element), Some(item)) => holds(item, &element),
        (None, None) if matches!(ty, DataType::Struct(_)) => *label == Type::RECORD,
        (None, None) => Class::of(ty) == Class::of(&held_as(label)),
        _ => false,
    }
}

/// The label of a result that may be any of `values`, as in CASE, VALUES or UNION.
pub fn shared_label(values: &[Typed]) -> Option<Type> {
    if let Some(json) = values.iter().find(|value| value.is_json()) {
        return json.label.clone();
    }
    let mut shared = values.iter().find_map(|value| value.label.clone())?;
    for value in values.iter().filter(|value| !value.untyped && value.class() != Class::Null) {
        match &value.label {
            Some(own) if *own == shared => {}
            Some(own) if own.is_oid() && shared.is_oid() => shared = Type::OID,
            None if shared.is_oid() && value.class() == Class::Integer => {}
            _ => return None,
        }
    }
    Some(shared)
}

/// The form of such a result.
pub fn shared_form(values: &[Typed]) -> Form {
    let present = values.iter().filter(|value| !value.literal().is_some_and(ScalarValue::is_null));
    let mut forms = present.map(|value| value.form);
    let first = forms.next().unwrap_or(Form::Plain);
    if forms.all(|form| form == first) { first } else { Form::Plain }
}

/// The label that a function, an aggregate or an operator takes over from its arguments.
pub fn label_of_call(name: &str, arguments: &[Typed]) -> Option<Type> {
    if arguments.iter().all(|value| value.label.is_none()) {
        return None;
    }
    let first = arguments.first()?;
    let has_array = arguments.iter().any(|value| value.class() == Class::List);
    match name {
        "unnest" | "[]" => first.label.as_ref()?.element(),
        "array_agg" if !has_array => first.label.as_ref()?.array(),
        "make_array" if !has_array => shared_label(arguments)?.array(),
        _ if PICK_A_VALUE.contains(&name) => first.label.clone(),
        _ if PICK_ELEMENTS.contains(&name) => first.label.as_ref()?.element()?.array(),
        _ if JOIN_ELEMENTS.contains(&name) && has_array => {
            let elements: Vec<Typed> = arguments.iter().map(Typed::as_element).collect();
            shared_label(&elements)?.array()
        }
        _ => None,
    }
}

impl Binder<'_> {
    /// A call that sees its arguments as they are shown, such as `upper(regclass)`. `None` for any
    /// other.
    pub fn shown_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let is_shown = |value: &Typed| match value.form {
            Form::Padded(_) => SEE_PADDING.contains(&name),
            _ => value.reg_type().is_some() && !takes_oids(name),
        };
        if !arguments.iter().any(is_shown) {
            return Ok(None);
        }
        let show = |it: &Typed| if is_shown(it) { self.shown(it.clone()) } else { Ok(it.clone()) };
        let arguments = arguments.iter().map(show).collect::<Result<_>>()?;
        self.function(name, arguments).map(Some)
    }

    /// A call that passes a label on, or counts subscripts from 0. `None` for any other.
    pub fn labelled_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let label = label_of_call(name, arguments);
        let counts_from_zero = arguments.first().is_some_and(Typed::counts_from_zero);
        let shifted = FROM_ZERO.iter().find(|(own, _)| counts_from_zero && *own == name);
        if label.is_none() && shifted.is_none() {
            return Ok(None);
        }

        let mut arguments = arguments.to_vec();
        if name == "make_array" {
            arguments = self.unify(arguments, "ARRAY")?;
        }
        let arguments: Vec<Typed> = arguments.into_iter().map(Typed::unlabelled).collect();
        let value = match shifted {
            Some((_, body)) if arguments.len() == 2 => self.expand(body, arguments)?,
            _ => self.function(name, arguments)?,
        };
        Ok(Some(value.labelled(label)))
    }

    /// A bound of a slice of `array`, as if the array counted from 1.
    pub fn bound_from_one(&mut self, array: &Typed, bound: Typed) -> Result<Typed> {
        match array.counts_from_zero() {
            true => self.expand("$1::int8 + 1", vec![bound]),
            false => Ok(bound),
        }
    }
}
