//! The functions of JSON. It is text that is marked as JSON, so that it nests in other JSON and
//! reaches clients as `json`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::TableAlias;
use pgwire::api::Type;

use super::definition::Definition;
use super::definition::Takes::*;
use crate::binder::Binder;
use crate::binder::call::Modifiers;
use crate::binder::relation::{Attribute, Typed};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT};

/// The definitions whose text is JSON.
const GIVE_JSON: [&str; 4] = ["->", "#>", "to_json", "json_array_elements"];

/// The operators also read structs, maps and lists.
#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("->", &[Text, Any], "json_member($1, $2::text)"),
    ("->", &[Any, Any], "to_json($1) -> $2"),
    ("->>", &[Any, Any], "json_text($1 -> $2)"),
    ("#>", &[Text, List], "json_member($1, $2)"),
    ("#>", &[Any, List], "to_json($1) #> $2"),
    ("#>>", &[Any, List], "json_text($1 #> $2)"),
    ("to_json", &[Any], "df.to_json($1, current_setting('timezone'))"),
    ("?", &[Text, Text],
        "CASE json_typeof($1) WHEN 'array' THEN array_has(json_elements($1), to_json($2::text)) \
         WHEN 'object' THEN array_has(json_keys($1), $2) ELSE to_json($2::text) = $1 END"),
    ("json_typeof", &[Text],
        "CASE left(ltrim($1, E' \\t\\r\\n'), 1) WHEN '{' THEN 'object' WHEN '[' THEN 'array' \
         WHEN '\"' THEN 'string' WHEN 't' THEN 'boolean' WHEN 'f' THEN 'boolean' WHEN 'n' THEN 'null' \
         ELSE CASE WHEN $1 IS NOT NULL THEN 'number' END END"),
    ("json_object_keys", &[Text], "unnest(json_keys($1))"),
    ("to_jsonb", &[Any], "to_json($1)"),
    ("row_to_json", &[Any], "to_json($1)"),
    ("array_to_json", &[List], "to_json($1)"),
    ("json_array_length", &[Text], "cardinality(json_elements($1))"),
    ("json_array_elements", &[Text], "unnest(json_elements($1))"),
    ("json_array_elements_text", &[Text], "json_text(json_array_elements($1))"),
];

pub fn as_json(value: Typed) -> Typed {
    Typed { label: Some(Type::JSON), ..value }
}

impl Binder<'_> {
    pub(super) fn json_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let name = name.replace("jsonb_", "json_");
        let value = match (name.as_str(), arguments) {
            ("to_json", [value]) if value.is_json() => value.clone(),
            ("json_build_object" | "json_build_array", _) => {
                self.build_json(arguments, name.ends_with("object"))?
            }
            ("json_extract_path" | "json_extract_path_text", [json, path @ ..])
                if !path.is_empty() =>
            {
                let path = self.function("make_array", path.to_vec())?;
                let operator = if name.ends_with("text") { "#>>" } else { "#>" };
                self.function(operator, vec![json.clone(), path])?
            }
            (name, _) if name.starts_with("json_") || GIVE_JSON.contains(&name) => {
                let Some(value) = self.defined(name, arguments)? else { return Ok(None) };
                if GIVE_JSON.contains(&name) { as_json(value) } else { value }
            }
            _ => return Ok(None),
        };
        Ok(Some(value))
    }

    /// `CAST(value AS json)`, or `jsonb`.
    pub fn cast_to_json(&mut self, value: Typed) -> Result<Typed> {
        let is_plain_text = value.class() == Class::Text && !value.is_json();
        let value = self.cast(value, &TEXT)?;
        // A column is not parsed twice: whatever takes it apart checks it.
        if is_plain_text && value.literal().is_some() {
            return self.library("json_checked", vec![value]).map(as_json);
        }
        Ok(as_json(value))
    }

    /// `CAST(value AS jsonb)`.
    pub fn cast_to_jsonb(&mut self, value: Typed) -> Result<Typed> {
        self.cast_to_json(value)
    }

    /// What a cast to the type `_to` starts from.
    pub fn cast_from_json(&mut self, value: Typed, _to: &DataType) -> Result<Typed> {
        Ok(value)
    }

    /// Reads the untyped ones among some values as JSON, if another is JSON.
    pub fn with_json_literals(&mut self, values: Vec<Typed>) -> Result<Vec<Typed>> {
        if !values.iter().any(Typed::is_json) {
            return Ok(values);
        }
        let read = |value: Typed| if value.untyped { self.cast_to_json(value) } else { Ok(value) };
        values.into_iter().map(read).collect()
    }

    /// The columns of a function in FROM that makes rows of JSON. `None` for any other function.
    pub fn json_table(
        &mut self,
        name: &str,
        arguments: &[Typed],
        _alias: Option<&TableAlias>,
    ) -> Result<Option<Vec<Attribute>>> {
        match (name.replace("jsonb", "json").as_str(), arguments) {
            ("json_each" | "json_each_text", [object]) => {
                self.json_members(object.clone(), name.ends_with("text")).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// One element of an array, or with a name before it, one member of an object.
    fn json_item(&mut self, parts: &[Typed]) -> Result<Typed> {
        match parts {
            [_] => self.expand("coalesce(to_json($1)::text, 'null')", parts.to_vec()),
            _ => self.expand(
                "to_json($1::text) || ' : ' || coalesce(to_json($2)::text, 'null')",
                parts.to_vec(),
            ),
        }
    }

    /// `json_build_object` or `json_build_array`.
    pub fn build_json(&mut self, arguments: &[Typed], is_object: bool) -> Result<Typed> {
        if is_object && arguments.len() % 2 == 1 {
            return Err(ErrorKind::InvalidParameterValue
                .error("argument list must have even number of elements"));
        }
        let mut items = vec![Typed::constant(", "), Typed::constant(ScalarValue::Utf8(None))];
        for parts in arguments.chunks(1 + usize::from(is_object)) {
            items.push(self.json_item(parts)?);
        }
        let items = self.library("concat_ws", items)?;
        self.expand(if is_object { "'{' || $1 || '}'" } else { "'[' || $1 || ']'" }, vec![items])
            .map(as_json)
    }

    /// `json_agg`, or with two arguments `json_object_agg`.
    pub fn gather_json(&mut self, arguments: &[Typed], modifiers: Modifiers) -> Result<Typed> {
        if let ([value], false) = (arguments, arguments[0].is_json()) {
            let values = self.reduce("array_agg", vec![value.clone()], modifiers)?;
            return self.function("to_json", vec![values]);
        }
        let item = self.json_item(arguments)?;
        let items = self.reduce("string_agg", vec![item, Typed::constant(", ")], modifiers)?;
        let items = self.cast(items, &TEXT)?;
        let whole = if arguments.len() == 1 { "'[' || $1 || ']'" } else { "'{ ' || $1 || ' }'" };
        self.expand(whole, vec![items]).map(as_json)
    }

    /// The columns of `json_each` or `json_each_text`.
    pub fn json_members(&mut self, object: Typed, as_text: bool) -> Result<Vec<Attribute>> {
        let key = self.function("json_object_keys", vec![object.clone()])?;
        let value = self.function(if as_text { "->>" } else { "->" }, vec![object, key.clone()])?;
        Ok(vec![Attribute::new("key", key), Attribute::new("value", value)])
    }
}
