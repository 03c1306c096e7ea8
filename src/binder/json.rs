//! Building JSON. It is text that is marked as JSON, so that it nests in other JSON and reaches
//! clients as `json`.

use datafusion::common::ScalarValue;

use super::Binder;
use super::call::Modifiers;
use super::relation::{Attribute, Typed};
use crate::error::{ErrorKind, Result};
use crate::functions::TEXT;

/// The definitions whose text is JSON.
pub const GIVE_JSON: [&str; 4] = ["->", "#>", "to_json", "json_array_elements"];

pub fn as_json(value: Typed) -> Typed {
    Typed { json: true, ..value }
}

impl Binder<'_> {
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
    pub(super) fn build_json(&mut self, arguments: &[Typed], is_object: bool) -> Result<Typed> {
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
    pub(super) fn gather_json(
        &mut self,
        arguments: &[Typed],
        modifiers: Modifiers,
    ) -> Result<Typed> {
        if let ([value], false) = (arguments, arguments[0].json) {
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
    pub(super) fn json_members(&mut self, object: Typed, as_text: bool) -> Result<Vec<Attribute>> {
        let key = self.function("json_object_keys", vec![object.clone()])?;
        let value = self.function(if as_text { "->>" } else { "->" }, vec![object, key.clone()])?;
        Ok(vec![Attribute::new("key", key), Attribute::new("value", value)])
    }

    /// What a table's name means as a value: a struct of its columns, or a JSON object if one of
    /// them is JSON.
    pub(super) fn whole_row(&mut self, table: &str) -> Result<Option<Attribute>> {
        let columns: Vec<&Attribute> =
            self.scope.columns.iter().filter(|column| column.is_in(table)).collect();
        let parts = columns
            .iter()
            .flat_map(|column| [Typed::constant(column.name.as_str()), column.value.clone()]);
        let parts: Vec<Typed> = parts.collect();
        let row = match &parts[..] {
            [] => return Ok(None),
            _ if parts.iter().any(|part| part.json) => self.build_json(&parts, true)?,
            _ => self.library("named_struct", parts)?,
        };
        Ok(Some(Attribute::new(table, row)))
    }
}
