//! The functions and operators of `json` and `jsonb`.
//!
//! Both are text with a label, so that they nest in other JSON and reach clients under their own
//! names. Files have no such label, so plain text, structs, maps and lists are taken for JSON
//! wherever an operator has no other meaning for them.

mod build;
mod casts;
mod tables;

use datafusion::arrow::datatypes::DataType;
use pgwire::api::Type;

use self::casts::{is_normalized_here, source};
use super::definition::Definition;
use super::definition::Takes::Any;
use super::no_such_function;
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT, item_type};

/// Other names for the functions and operators below.
#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("row_to_json", &[Any], "to_json($1)"),
    ("array_to_json", &[Any], "to_json($1)"),
    ("row_to_json", &[Any, Any], "array_to_json($1, $2)"),
    ("array_to_json", &[Any, Any],
        "json_respaced(to_json($1), CASE WHEN $2 THEN E',\\n ' WHEN NOT $2 THEN ',' END)::json"),
    ("jsonb_set", &[Any, Any, Any], "jsonb_set($1, $2, $3, true)"),
    ("jsonb_insert", &[Any, Any, Any], "jsonb_insert($1, $2, $3, false)"),
    ("jsonb_exists", &[Any, Any], "$1 ? $2"),
    ("jsonb_exists_any", &[Any, Any], "$1 ?| $2"),
    ("jsonb_exists_all", &[Any, Any], "$1 ?& $2"),
    ("jsonb_contains", &[Any, Any], "$1::jsonb @> $2"),
    ("jsonb_contained", &[Any, Any], "$1::jsonb <@ $2"),
    ("jsonb_concat", &[Any, Any], "$1::jsonb || $2::jsonb"),
    ("jsonb_delete", &[Any, Any], "$1::jsonb - $2"),
    ("jsonb_delete_path", &[Any, Any], "$1 #- $2"),
];

/// The names by which a function's arguments may be given.
pub fn parameter_names(function: &str) -> Option<&'static [&'static str]> {
    match function {
        "jsonb_set" => Some(&["jsonb_in", "path", "replacement", "create_if_missing"]),
        "jsonb_insert" => Some(&["jsonb_in", "path", "replacement", "insert_after"]),
        _ => None,
    }
}

/// What a function takes as one of its arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
enum In {
    /// JSON text as it is, perhaps unchecked, for a kernel to which the spelling does not matter.
    Source,
    /// The same, but in the normal form for a function of `jsonb`.
    Document,
    Text,
    Texts,
    Integer,
    Boolean,
}

/// What a function's body gives. A part or new JSON is `jsonb` in a call of that family.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Out {
    /// A part of the first argument, spelled as it is there.
    Part,
    /// The same, to be given as plain text.
    PartAsText,
    /// JSON in any spelling.
    Json,
    /// JSON in the normal form.
    Jsonb,
    Other,
}

/// A name that begins with `json_` also stands for the one with `jsonb_`. `$1` is the first
/// argument, and the one after the last says whether the call is of the `jsonb` family.
#[rustfmt::skip]
const FUNCTIONS: &[(&str, &[In], Out, &str)] = {
    use In::*;
    use Out::*;
    &[
        ("->", &[Source, Text], Part, "json_member($1, $2)"),
        ("->", &[Source, Integer], Part, "json_element($1, $2, $3)"),
        ("->>", &[Source, Text], PartAsText, "json_member($1, $2)"),
        ("->>", &[Source, Integer], PartAsText, "json_element($1, $2, $3)"),
        ("#>", &[Source, Texts], Part, "json_at($1, $2)"),
        ("#>>", &[Source, Texts], PartAsText, "json_at($1, $2)"),
        ("?", &[Source, Text], Other, "json_has_key($1, $2)"),
        ("?|", &[Source, Texts], Other, "json_has_keys($1, $2, false)"),
        ("?&", &[Source, Texts], Other, "json_has_keys($1, $2, true)"),
        ("@>", &[Source, Source], Other, "json_covers($1, $2)"),
        ("<@", &[Source, Source], Other, "json_covers($2, $1)"),
        ("||", &[Source, Source], Jsonb, "json_joined($1, $2)"),
        ("-", &[Source, Text], Jsonb, "json_without_key($1, $2)"),
        ("-", &[Source, Integer], Jsonb, "json_without_element($1, $2)"),
        ("-", &[Source, Texts], Jsonb, "json_without_keys($1, $2)"),
        ("#-", &[Source, Texts], Jsonb, "json_without_path($1, $2)"),
        ("jsonb_set", &[Source, Texts, Source, Boolean], Jsonb, "json_with_set($1, $2, $3, $4)"),
        ("jsonb_insert", &[Source, Texts, Source, Boolean], Jsonb,
            "json_with_inserted($1, $2, $3, $4)"),
        ("jsonb_pretty", &[Source], Other, "json_indented($1)"),
        ("json_strip_nulls", &[Document], Json, "json_compact($1, true)"),
        ("json_typeof", &[Source], Other, "json_kind($1)"),
        ("json_array_length", &[Source], Other, "cardinality(json_elements($1))"),
        ("json_array_elements", &[Source], Part, "unnest(json_elements($1))"),
        ("json_array_elements_text", &[Source], PartAsText, "unnest(json_elements($1))"),
        ("json_object_keys", &[Document], Other, "unnest(json_keys($1))"),
        ("json_object", &[Texts], Json, "json_of_pairs($1)"),
        ("json_object", &[Texts, Texts], Json, "json_of_lists($1, $2)"),
        // DuckDB's.
        ("json_extract", &[Source, Text], Json, "json_compact(json_at_duckdb_path($1, $2), false)"),
        ("json_extract", &[Source, Integer], Json,
            "json_compact(json_element($1, $2, false), false)"),
        ("json_extract_string", &[Source, Text], Other, "json_text(json_extract($1, $2))"),
        ("json_extract_string", &[Source, Integer], Other, "json_text(json_extract($1, $2))"),
    ]
};

impl In {
    fn accepts(self, value: &Typed) -> bool {
        let class = value.class();
        is_open(value)
            || match self {
                Self::Source | Self::Document => class == Class::Text || value.ty.is_nested(),
                Self::Text => class == Class::Text && !value.is_json(),
                Self::Texts => item_type(&value.ty).is_some_and(|item| !item.is_nested()),
                Self::Integer => class == Class::Integer,
                Self::Boolean => class == Class::Boolean,
            }
    }
}

/// Whether a value takes the type that its place calls for.
fn is_open(value: &Typed) -> bool {
    value.untyped || value.class() == Class::Null
}

/// Whether an operator that other types have too is that of JSON, for these operands.
fn is_json_operator(name: &str, operands: &[Typed]) -> bool {
    let any = |test: fn(&Typed) -> bool| operands.iter().any(test);
    match name {
        "||" if operands.iter().all(Typed::is_json) => true,
        "||" => any(Typed::is_jsonb) && operands.iter().all(|own| own.is_json() || is_open(own)),
        "-" => operands.first().is_some_and(Typed::is_json),
        "@>" | "<@" if any(|own| own.class() == Class::List) => any(Typed::is_json),
        "@>" | "<@" => any(|own| !is_open(own)),
        _ => ["->", "->>", "#>", "#>>", "#-", "?", "?|", "?&"].contains(&name),
    }
}

/// The label of one of the two families.
fn family(is_jsonb: bool) -> Type {
    if is_jsonb { Type::JSONB } else { Type::JSON }
}

fn labeled(value: Typed, label: Type) -> Typed {
    Typed { label: Some(label), untyped: false, ..value }
}

impl Typed {
    pub fn is_jsonb(&self) -> bool {
        self.label == Some(Type::JSONB)
    }
}

impl Binder<'_> {
    pub(super) fn json_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        if is_json_operator(name, arguments) {
            let is_jsonb = arguments.first().is_some_and(Typed::is_jsonb);
            return self.json_operator(name, is_jsonb, arguments);
        }
        if !name.contains("json") {
            return self.call_with_json(name, arguments);
        }

        let is_jsonb = name.contains("jsonb");
        let is_scalar = |value: &Typed| !is_open(value) && value.class() != Class::List;
        let json = match (name.replace("jsonb", "json").as_str(), arguments) {
            ("to_json", [value]) => self.json_of(value.clone())?,
            ("json_build_array", _) => self.build_array(arguments)?,
            ("json_build_object", _) => self.build_object(arguments)?,
            // DuckDB's.
            ("json_object", [_, _, ..])
                if arguments.len() > 2 || arguments.iter().any(is_scalar) =>
            {
                self.build_json(arguments, true)?
            }
            ("json_extract_path" | "json_extract_path_text", [json, path @ ..])
                if !path.is_empty() && path.iter().all(|word| In::Text.accepts(word)) =>
            {
                let path = self.function("make_array", path.to_vec())?;
                let operator = if name.ends_with("text") { "#>>" } else { "#>" };
                return self.json_function(operator, is_jsonb, &[json.clone(), path]);
            }
            _ => return self.json_function(name, is_jsonb, arguments),
        };
        self.in_family(json, is_jsonb).map(Some)
    }

    /// The functions of any type that must know JSON from text.
    fn call_with_json(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        if !arguments.iter().any(Typed::is_json) {
            return Ok(None);
        }
        let choice = match (name, arguments.len()) {
            ("nullif", 2) => "CASE WHEN $1 = $2 THEN NULL ELSE $1 END",
            ("greatest", _) => "CASE WHEN $2 IS NULL OR $1 >= $2 THEN $1 ELSE $2 END",
            ("least", _) => "CASE WHEN $2 IS NULL OR $1 <= $2 THEN $1 ELSE $2 END",
            _ => return Ok(None),
        };
        let mut choices = self.unify(arguments.to_vec(), &name.to_uppercase())?;
        let first = choices.remove(0);
        let choose = |best, next| self.expand(choice, vec![best, next]);
        choices.into_iter().try_fold(first, choose).map(Some)
    }

    fn json_operator(
        &mut self,
        name: &str,
        is_jsonb: bool,
        operands: &[Typed],
    ) -> Result<Option<Typed>> {
        let mut operands = operands.to_vec();
        // A map's keys may be numbers, which are strings in JSON.
        if let ("->" | "->>", [Typed { ty: DataType::Map(..), .. }, key]) =
            (name, &mut operands[..])
        {
            *key = self.cast(key.clone(), &TEXT)?;
        }
        match self.json_function(name, is_jsonb, &operands)? {
            None if operands.iter().any(Typed::is_json) => Err(no_such_function(name, &operands)),
            found => Ok(found),
        }
    }

    /// Expands the first of `FUNCTIONS` that fits a call, if there is one.
    fn json_function(
        &mut self,
        name: &str,
        is_jsonb: bool,
        arguments: &[Typed],
    ) -> Result<Option<Typed>> {
        let shared_name = name.replace("jsonb_", "json_");
        let found = FUNCTIONS.iter().find(|(own, takes, ..)| {
            (*own == name || *own == shared_name)
                && takes.len() == arguments.len()
                && takes.iter().zip(arguments).all(|(takes, value)| takes.accepts(value))
        });
        let Some(&(_, takes, gives, body)) = found else { return Ok(None) };

        let mut converted = Vec::new();
        for (takes, value) in takes.iter().zip(arguments.iter().cloned()) {
            converted.push(match takes {
                In::Document if is_jsonb => self.cast_to_jsonb(value)?,
                In::Source | In::Document if value.is_json() => source(value),
                In::Source | In::Document => self.json_text_of(value)?,
                In::Text => self.cast(value, &TEXT)?,
                In::Texts => self.cast(value, &DataType::new_list(TEXT, true))?,
                In::Integer => self.cast(value, &DataType::Int64)?,
                In::Boolean => self.cast(value, &DataType::Boolean)?,
            });
        }
        converted.push(Typed::constant(is_jsonb));
        let value = self.expand(body, converted)?;

        // In `column::jsonb -> 'a'` only the part is brought into the normal form.
        let is_normal = arguments[0].is_jsonb() && !is_normalized_here(&arguments[0]);
        Ok(Some(match gives {
            Out::Part if is_normal => labeled(value, family(is_jsonb)),
            Out::Part | Out::Json => self.in_family(value, is_jsonb)?,
            Out::PartAsText if is_jsonb && !is_normal => {
                self.library("json_normal_text", vec![value])?
            }
            Out::PartAsText => self.library("json_text", vec![value])?,
            Out::Jsonb => labeled(value, Type::JSONB),
            Out::Other => value,
        }))
    }

    /// `json[step]`, where the step is a key or a position as the value calls for.
    pub fn json_subscript(&mut self, json: Typed, step: Typed) -> Result<Typed> {
        if !In::Text.accepts(&step) && !In::Integer.accepts(&step) {
            return Err(
                ErrorKind::DatatypeMismatch.error("a JSON subscript must be an integer or text")
            );
        }
        self.expand("$1 #> ARRAY[$2::text]", vec![json, step])
    }
}
