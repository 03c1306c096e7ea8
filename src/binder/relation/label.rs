//! Labels: PostgreSQL's types that Arrow lacks, and how they pass from values to results.
//!
//! An `oid` is held as a 64-bit integer, and `name` and `json` as text. The plan knows only those
//! Arrow types. The binder keeps PostgreSQL's type beside each value, so that it can pick the right
//! cast or operator, and tell the client. A value that is computed has no label, unless it is one
//! of the values that went in: `max(oid)` is an `oid`, but `oid + 1` is a `bigint`.

use datafusion::arrow::datatypes::DataType;
use pgwire::api::Type;

use super::{Description, Form, Typed, shared_form};
use crate::binder::Binder;
use crate::binder::dimensions::innermost;
use crate::error::Result;
use crate::functions::{Class, item_type};
use crate::value::{PgType, held_as, holds_uuids, unmarked_type};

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
const PICK_ELEMENTS: [&str; 7] = [
    "flatten",
    "array_slice",
    "array_remove",
    "array_distinct",
    "array_reverse",
    "array_sort",
    "trim_array",
];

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
const SEE_PADDING: [&str; 18] = [
    "~~",
    "~~*",
    "!~~",
    "!~~*",
    "~",
    "~*",
    "!~",
    "!~*",
    "concat",
    "concat_ws",
    "format",
    "json_build_array",
    "json_build_object",
    "jsonb_build_array",
    "jsonb_build_object",
    "octet_length",
    "to_json",
    "to_jsonb",
];

/// The functions that choose among their arguments, or ask for their type.
const KEEP_TYPES: [&str; 9] =
    ["coalesce", "nullif", "greatest", "least", "ifnull", "nvl", "if", "make_array", "pg_typeof"];

/// The functions that make a struct of their arguments.
const MAKE_STRUCTS: [&str; 2] = ["named_struct", "struct"];

/// Whether a function chooses among its arguments, or puts them in an array or a struct.
fn passes_values_on(name: &str) -> bool {
    let is_of_arrays = name.starts_with("array_") && !name.starts_with("array_to_");
    is_of_arrays || KEEP_TYPES.contains(&name) || MAKE_STRUCTS.contains(&name)
}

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
    /// The value as Arrow knows it.
    pub fn unlabelled(self) -> Self {
        Self { label: None, form: Form::default(), ..self }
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
        self.is_vector() || self.form.is_from_zero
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
        if item_type(&self.ty).is_none() {
            return self.clone();
        }
        let label = self.label.as_ref().and_then(PgType::element);
        Self { ty: innermost(&self.ty).clone(), label, ..self.clone() }
    }
}

/// Whether values of the type `label` are held in the Arrow type `ty`.
pub(super) fn holds(ty: &DataType, label: &Type) -> bool {
    match (label.element(), item_type(ty)) {
        // These keep their label in any number of dimensions.
        (Some(element @ (Type::JSON | Type::JSONB | Type::BPCHAR | Type::RECORD)), Some(item)) => {
            holds(innermost(item), &element)
        }
        (Some(element), Some(item)) => holds(item, &element),
        (None, None) if holds_uuids(ty) && *label == Type::UUID => true,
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

/// What the result of a function, an aggregate or an operator takes over from its arguments.
pub fn description_of_call(name: &str, arguments: &[Typed]) -> Description {
    let is_plain = |value: &Typed| value.label.is_none() && value.form == Form::default();
    let Some(first) = arguments.first().filter(|_| !arguments.iter().all(is_plain)) else {
        return Description::default();
    };
    let array_of = |elements: &[Typed], is_grid| {
        let shared = Description { label: shared_label(elements), form: shared_form(elements) };
        let Description { label, form } = shared.of_array();
        Description { label, form: Form { is_grid, ..form } }
    };
    let has_array = arguments.iter().any(|value| value.class() == Class::List);
    let has_grid = arguments.iter().any(|value| value.form.is_grid);
    match name {
        "unnest" | "[]" => first.description_of_element(),
        "array_agg" | "array_fill" | "array_repeat" => first.description().of_array(),
        "make_array" => array_of(arguments, false),
        "named_struct" => Description::of_struct(arguments.iter().skip(1).step_by(2)),
        "struct" => Description::of_struct(arguments.iter()),
        _ if PICK_A_VALUE.contains(&name) => first.description_of_result(),
        _ if PICK_ELEMENTS.contains(&name) => array_of(&arguments[..1], has_grid),
        _ if JOIN_ELEMENTS.contains(&name) && has_array => {
            let elements: Vec<Typed> = arguments.iter().map(Typed::as_element).collect();
            array_of(&elements, has_grid)
        }
        _ => Description::default(),
    }
}

impl Binder<'_> {
    /// A call that sees its arguments as they are shown, such as `upper(regclass)`. `None` for any
    /// other.
    pub fn shown_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let has_array = arguments.iter().any(|value| value.class() == Class::List);
        let keeps_characters = passes_values_on(name) || (name == "||" && has_array);
        let is_shown = |value: &Typed| match value.label {
            Some(Type::BPCHAR) => !keeps_characters,
            Some(Type::BPCHAR_ARRAY) => name == "array_to_string",
            _ if value.is_binary_uuid() => {
                SEE_PADDING.contains(&name) && !name.contains('~') && name != "octet_length"
            }
            _ => value.reg_type().is_some() && !takes_oids(name),
        };
        if !arguments.iter().any(is_shown) {
            return Ok(None);
        }
        let show = |value: &Typed| match value.label {
            _ if !is_shown(value) => Ok(value.clone()),
            Some(Type::UUID) => self.uuid_text(value.clone()),
            Some(Type::BPCHAR) if !SEE_PADDING.contains(&name) => self.trimmed(value.clone()),
            _ => Ok(self.shown(value.clone())?.unlabelled()),
        };
        let arguments = arguments.iter().map(show).collect::<Result<_>>()?;
        self.function(name, arguments).map(Some)
    }

    /// A call that passes a label on, or counts subscripts from 0. `None` for any other.
    pub fn labelled_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        if arguments.iter().all(|value| value.description().is_plain()) {
            return Ok(None);
        }

        // Inside an array or a struct, a `character(n)` holds its padding.
        let mut arguments = arguments.to_vec();
        if !PICK_A_VALUE.contains(&name) {
            for value in arguments.iter_mut().filter(|value| value.form.padding.is_some()) {
                *value = self.shown(value.clone())?;
            }
        }
        if name == "make_array" {
            arguments = self.unify(arguments, "ARRAY")?;
        }

        let description = description_of_call(name, &arguments);
        let counts_from_zero = arguments.first().is_some_and(Typed::counts_from_zero);
        let shifted = FROM_ZERO.iter().find(|(own, _)| counts_from_zero && *own == name);
        if description.is_plain() && shifted.is_none() {
            return Ok(None);
        }
        let arguments: Vec<Typed> = arguments.into_iter().map(Typed::unlabelled).collect();
        let value = match shifted {
            Some((_, body)) if arguments.len() == 2 => self.expand(body, arguments)?,
            _ => self.function(name, arguments)?,
        };
        Ok(Some(value.described(description)))
    }

    /// A bound of a slice of `array`, as if the array counted from 1.
    pub fn bound_from_one(&mut self, array: &Typed, bound: Typed) -> Result<Typed> {
        match array.counts_from_zero() {
            true => self.expand("$1::int8 + 1", vec![bound]),
            false => Ok(bound),
        }
    }
}
