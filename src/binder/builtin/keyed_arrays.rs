//! The functions of arrays whose elements are not compared as they are held: JSON, `character(n)`,
//! and rows with either. Also those of `uuid[]`, whose elements have several spellings.

use datafusion::arrow::datatypes::DataType;
use pgwire::api::Type;

use crate::binder::Binder;
use crate::binder::relation::{Typed, description_of_call};
use crate::error::Result;
use crate::functions::{Class, TEXT};
use crate::value::{Leaf, PgType, holds_uuids};

/// For each of a function's first arguments, whether it is an array and not an element.
fn arrays_among(name: &str, arguments: &[Typed]) -> Option<&'static [bool]> {
    let may_be_array = |value: &Typed| value.untyped || value.class() == Class::List;
    let arrays: &[bool] = match (name, arguments) {
        ("@>" | "<@" | "&&" | "||" | "array_cat", [left, right]) => {
            match (may_be_array(left), may_be_array(right)) {
                (true, true) => &[true, true],
                (true, false) if name == "||" && !left.untyped => &[true, false],
                (false, true) if name == "||" && !right.untyped => &[false, true],
                _ => return None,
            }
        }
        ("array_prepend", [_, _]) => &[false, true],
        ("array_append" | "array_remove" | "array_positions", [_, _])
        | ("array_position", [_, _] | [_, _, _]) => &[true, false],
        ("array_replace", [_, _, _]) => &[true, false, false],
        _ => return None,
    };
    Some(arrays)
}

fn is_keyed(value: &Typed) -> bool {
    value.is_json() || value.has_characters() || value.has_keyed_leaf()
}

impl Typed {
    /// Whether this is an array of `uuid` held as text, and `other` may spell one in another way.
    pub fn would_respell(&self, other: &Typed) -> bool {
        self.label == Some(Type::UUID_ARRAY)
            && !holds_uuids(&self.ty)
            && other.untyped
            && other.label.is_none()
            && !other.expr.as_literal().is_some_and(|value| value.is_null())
    }
}

impl Binder<'_> {
    /// An untyped `uuid`, or an array of them, in the spelling that tables hold.
    pub fn respelled(&mut self, value: Typed, is_array: bool) -> Result<Typed> {
        if is_array {
            return self.cast_to_uuids(value);
        }
        self.expand("canonical_uuid($1::text)", vec![value])
    }

    /// `None` for any other call.
    pub(super) fn keyed_array_call(
        &mut self,
        name: &str,
        arguments: &[Typed],
    ) -> Result<Option<Typed>> {
        let Some(arrays) = arrays_among(name, arguments) else { return Ok(None) };
        let is_misspelled = |value: &Typed| arguments.iter().any(|own| own.would_respell(value));
        if arguments.iter().take(arrays.len()).any(is_misspelled) {
            let mut operands = arguments.to_vec();
            for (operand, is_array) in operands.iter_mut().zip(arrays) {
                if is_misspelled(operand) {
                    *operand = self.respelled(operand.clone(), *is_array)?;
                }
            }
            return self.function(name, operands).map(Some);
        }
        let Some(model) = arguments.iter().find(|value| is_keyed(value)) else { return Ok(None) };
        let mut operands = arguments.to_vec();
        for (operand, is_array) in operands.iter_mut().zip(arrays) {
            *operand = self.like_elements_of(model, operand.clone(), *is_array)?;
        }

        // The result has the operands' elements, or else only their keys are needed.
        let description = description_of_call("array_cat", &operands);
        let leaves = Typed::constant(Leaf::spell(&model.leaves()));
        let mut operands: Vec<Typed> = operands.into_iter().map(Typed::unlabelled).collect();
        let array = match name {
            "array_remove" | "array_replace" => {
                if !model.holds_rows() && model.label.is_some() {
                    operands[0] =
                        self.cast(operands[0].clone(), &DataType::new_list(TEXT, true))?;
                    for element in &mut operands[1..] {
                        *element = self.cast(element.clone(), &TEXT)?;
                    }
                }
                operands.push(leaves);
                self.library(&format!("pg_{name}"), operands)?
            }
            "||" | "array_cat" | "array_append" | "array_prepend" => {
                self.function(name, operands)?
            }
            _ => {
                for operand in operands.iter_mut().take(arrays.len()) {
                    *operand = self.keys_like(model, operand.clone())?;
                }
                return self.function(name, operands).map(Some);
            }
        };
        Ok(Some(array.described(description)))
    }

    /// A value as an element like those of `model`, or an array of them. `model` may be either.
    pub fn like_elements_of(
        &mut self,
        model: &Typed,
        value: Typed,
        is_array: bool,
    ) -> Result<Typed> {
        let Some(label) = model.label.as_ref().filter(|_| !model.holds_rows()) else {
            return Ok(value);
        };
        let element = label.element().unwrap_or_else(|| label.clone());
        let value = self.shown(value)?;
        if !is_array && !value.untyped && value.class() != Class::Text {
            return Ok(value);
        }
        match element {
            Type::JSON | Type::JSONB if is_array => self.cast_to_json_array(value, &element),
            Type::JSON => self.cast_to_json(value),
            Type::JSONB => self.cast_to_jsonb(value),
            _ if is_array => {
                let texts = self.assume(value, &DataType::new_list(TEXT, true))?;
                Ok(texts.labelled(element.array()))
            }
            _ => Ok(self.cast(value.unlabelled(), &TEXT)?.labelled(Some(element))),
        }
    }

    /// What Arrow compares as PostgreSQL does a value whose leaves are those of `model`.
    pub fn keys_like(&mut self, model: &Typed, value: Typed) -> Result<Typed> {
        if value.untyped || value.class() == Class::Null {
            return Ok(value);
        }
        let leaves = Typed::constant(Leaf::spell(&model.leaves()));
        self.library("leaf_keys", vec![value.unlabelled(), leaves])
    }

    /// The value with its own keyed leaves replaced, if it has any.
    pub fn with_leaf_keys(&mut self, value: Typed) -> Result<Typed> {
        if value.has_keyed_leaf() { self.keys_like(&value.clone(), value) } else { Ok(value) }
    }
}
