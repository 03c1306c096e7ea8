//! JSON that is made from SQL values.

use pgwire::api::Type;

use super::labeled;
use crate::binder::Binder;
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::error::{ErrorKind, Result};
use crate::value::Leaf;

impl Binder<'_> {
    /// `to_json(value)`.
    pub fn json_of(&mut self, value: Typed) -> Result<Typed> {
        if value.is_json() {
            return self.cast_to_json(value);
        }
        let value = self.settle(value)?;
        let leaves = Leaf::spell(&value.leaves());
        let style = self.around.settings.text_style().name().unwrap_or_default();
        let settings = [self.zone().to_owned(), style, leaves].map(Typed::constant);
        self.findings.uses_session = true;
        let json = self.library("to_json", [value].into_iter().chain(settings).collect())?;
        Ok(labeled(json, Type::JSON))
    }

    /// An object of names and values in turn, or an array, spaced as `row_to_json` does.
    pub(super) fn build_json(&mut self, items: &[Typed], is_object: bool) -> Result<Typed> {
        self.built(",", if is_object { ":" } else { "" }, items)
    }

    /// `json_build_array`.
    pub(super) fn build_array(&mut self, elements: &[Typed]) -> Result<Typed> {
        self.built(", ", "", elements)
    }

    /// `json_build_object`.
    pub(super) fn build_object(&mut self, items: &[Typed]) -> Result<Typed> {
        self.built(", ", " : ", items)
    }

    /// An object, or if `colon` is empty, an array.
    fn built(&mut self, comma: &str, colon: &str, items: &[Typed]) -> Result<Typed> {
        if !colon.is_empty() {
            if items.len() % 2 == 1 {
                return Err(ErrorKind::InvalidParameterValue
                    .error("argument list must have even number of elements"));
            }
            items.iter().step_by(2).try_for_each(check_key)?;
        }

        let mut arguments = vec![Typed::constant(comma), Typed::constant(colon)];
        for item in items {
            arguments.push(self.json_of(item.clone())?);
        }
        Ok(labeled(self.library("json_built", arguments)?, Type::JSON))
    }

    /// `json_agg` or `jsonb_agg`.
    pub fn gather_array(
        &mut self,
        value: Typed,
        is_jsonb: bool,
        modifiers: Modifiers,
    ) -> Result<Typed> {
        let body = match &value {
            _ if value.is_json() => "json_array_of($1::text[], ', ')",
            // PostgreSQL starts a line for each array or row.
            _ if value.ty.is_nested() => {
                r"df.replace(json_respaced(to_json($1), E', \n '), E'\n null', 'null')"
            }
            _ => "json_respaced(to_json($1), ', ')",
        };
        let values = self.collect(value, modifiers)?;
        let json = self.expand(body, vec![values])?;
        self.in_family(json, is_jsonb)
    }

    /// `json_object_agg` or `jsonb_object_agg`.
    pub fn gather_object(
        &mut self,
        [key, value]: [Typed; 2],
        is_jsonb: bool,
        modifiers: Modifiers,
    ) -> Result<Typed> {
        check_key(&key)?;
        // A NULL key is an error only once its row has passed any FILTER.
        let member = self.expand(
            "to_json(json_text(to_json($1)))::text || ' : ' || coalesce(to_json($2)::text, 'null')",
            vec![key, value],
        )?;
        let members = self.collect(member, modifiers)?;
        let json = self.expand("json_object_of($1::text[])", vec![members])?;
        self.in_family(json, is_jsonb)
    }
}

fn check_key(key: &Typed) -> Result<()> {
    if key.is_json() || key.ty.is_nested() {
        return Err(ErrorKind::InvalidParameterValue
            .error("key value must be scalar, not array, composite, or json"));
    }
    Ok(())
}
