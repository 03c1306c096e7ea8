//! Casts to and from the types that only a label tells apart: `oid`, the `reg` types, `"char"`,
//! `name` and the vectors.
//!
//! A `regclass` is held as its OID, so it joins and sorts as one. It becomes a name when it is cast
//! to text, and in the rows that leave the query.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast;
use pgwire::api::Type;

use super::Binder;
use super::relation::{Attribute, Relation, Typed, is_sent, label_for, shared_label};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT, item_type};
use crate::value::{Leaf, PG_TYPE, PgType, held_as, holds_uuids};

fn is_text_or_texts(ty: &DataType) -> bool {
    Class::of(item_type(ty).unwrap_or(ty)) == Class::Text
}

impl Binder<'_> {
    /// A query whose rows go to a client.
    pub fn for_client(&mut self, query: &ast::Query) -> Result<Relation> {
        let rows = self.query(query)?;
        self.for_output(rows)
    }

    /// Rows as a client sees them. A struct is sent as JSON, so what is JSON in it stays that.
    pub fn for_output(&mut self, rows: Relation) -> Result<Relation> {
        self.with_shown_columns(rows, |value| value.has_leaf(Leaf::Json))
    }

    /// Rows as they are written to files, where a struct's member can only be text.
    pub fn for_files(&mut self, rows: Relation) -> Result<Relation> {
        self.with_shown_columns(rows, |value| value.has_leaf(Leaf::Json) && value.holds_rows())
    }

    /// Shows each column, and makes JSON of those that are wanted so and are no plain arrays.
    fn with_shown_columns(
        &mut self,
        rows: Relation,
        is_wanted_as_json: fn(&Typed) -> bool,
    ) -> Result<Relation> {
        let mut items = Vec::new();
        let mut is_changed = false;
        for Attribute { name, value, .. } in &rows.columns {
            let is_plain_array = item_type(&value.ty).is_some_and(|item| !item.is_nested());
            let shown = match is_wanted_as_json(value) && !is_plain_array {
                true => self.json_of(value.clone())?,
                false => self.shown(value.clone())?,
            };
            is_changed |= shown.expr != value.expr;
            items.push(Attribute::new(name, shown));
        }
        if is_changed { Relation::project(rows.plan, items) } else { Ok(rows) }
    }

    /// A value as PostgreSQL shows it: an object by its name, and a `character(n)` with its padding.
    pub(super) fn shown(&mut self, value: Typed) -> Result<Typed> {
        match (value.reg_type(), value.form.padding) {
            (Some(reg), _) => self.catalog_function(&format!("{}out", reg.name()), &[value]),
            (None, Some(length)) => {
                let mut description = value.description();
                description.form.padding = None;
                let arguments = vec![value.unlabelled(), Typed::constant(length)];
                Ok(self.function("rpad", arguments)?.described(description))
            }
            _ => Ok(value),
        }
    }

    /// What a cast to `to` starts from: the value's text, if its label decides how it is written.
    pub(super) fn cast_from_label(&mut self, value: Typed, to: &DataType) -> Result<Typed> {
        if value.is_binary_uuid() && Class::of(to) == Class::Text {
            self.uuid_text(value)
        } else if value.reg_type().is_some() && is_text_or_texts(to) {
            self.shown(value)
        } else if (value.holds_rows() || value.form.is_grid) && Class::of(to) == Class::Text {
            self.findings.uses_session |= self.around.catalog.is_some();
            self.converted_by("record_text", value, &TEXT)
        } else if value.form.members.is_some()
            && value.has_leaf(Leaf::Json)
            && Class::of(to) == Class::Text
        {
            self.json_of(value)
        } else if value.label == Some(Type::BPCHAR) {
            self.trimmed(value)
        } else if value.has_characters() && to.is_nested() {
            self.with_leaf_keys(value)
        } else if value.is_vector() && Class::of(to) == Class::Text {
            self.expand("array_to_string($1, ' ')", vec![value.unlabelled()])
        } else if value.label == Some(Type::CHAR) && Class::of(to) == Class::Integer {
            self.function("ascii", vec![value.unlabelled()])
        } else {
            Ok(value)
        }
    }

    /// Converts a value to one of PostgreSQL's types, and labels it so.
    pub(super) fn cast_as(&mut self, value: Typed, ty: &Type) -> Result<Typed> {
        if value.label.as_ref() == Some(ty) {
            return Ok(value);
        }
        let is_text = value.untyped || is_text_or_texts(&value.ty);
        let is_constant = value.literal().is_some();
        let element = ty.element().unwrap_or_else(|| ty.clone());
        let value = match *ty {
            _ if element.is_reg() && is_text => self.object_named(value, ty, &element)?,
            Type::INT2_VECTOR | Type::OID_VECTOR if is_text && value.class() != Class::List => {
                let numbers = "array_remove(string_to_array($1::text, ' '), '')";
                self.expand(numbers, vec![value])?
            }
            Type::CHAR if value.class() == Class::Integer => {
                self.expand("CASE $1 WHEN 0 THEN '' ELSE chr(nullif($1, 0)) END", vec![value])?
            }
            Type::CHAR => match value.text() {
                Some(text) => Typed::constant(text.chars().take(1).collect::<String>()),
                None => self.expand("left($1::text, 1)", vec![value])?,
            },
            Type::OID if !value.label.as_ref().is_some_and(PgType::is_oid) => {
                let check = if value.ty == DataType::Int64 { "oid" } else { "wrapped_oid" };
                let number = self.cast(value, &DataType::Int64)?;
                let checked = self.catalog_call(check, std::slice::from_ref(&number))?;
                self.now_if(is_constant, checked.unwrap_or(number))?
            }
            _ if is_sent(ty) && element != *ty => self.announced(value, &element)?,
            _ => value,
        };
        Ok(self.cast(value, &held_as(ty))?.labelled(label_for(ty)))
    }

    /// The OID for a name, or the OIDs for an array of names. `reg` says what they are names of.
    fn object_named(&mut self, names: Typed, ty: &Type, reg: &Type) -> Result<Typed> {
        let is_written_out = names.untyped && names.literal().is_some();
        let texts = if ty == reg { TEXT } else { DataType::new_list(TEXT, true) };
        let names = self.cast(names, &texts)?;
        let oids = self.catalog_function(&format!("{}in", reg.name()), &[names])?;
        self.now_if(is_written_out, oids)
    }

    /// Computes a constant at once, so that a wrong one is an error even if no row needs it.
    fn now_if(&mut self, is_constant: bool, value: Typed) -> Result<Typed> {
        if is_constant && self.will_run() { self.simplified(value) } else { Ok(value) }
    }

    /// Has the client send a parameter that has no type yet as an array of `element`.
    pub(super) fn announced(&mut self, value: Typed, element: &Type) -> Result<Typed> {
        if !matches!(&value.expr, Expr::Placeholder(parameter) if parameter.field.is_none()) {
            return Ok(value);
        }
        let item = Field::new_list_field(held_as(element), true)
            .with_metadata([(PG_TYPE.to_owned(), element.name().to_owned())].into());
        self.cast(value, &DataType::List(Arc::new(item)))
    }

    /// Prepares values that are to be compared or to share a column, and gives their label.
    ///
    /// An untyped value beside a `regclass` is a name, and is looked up. Beside text that has a
    /// type, it is the `regclass` that becomes a name.
    pub(super) fn share_label(&mut self, values: &mut [Typed]) -> Result<Option<Type>> {
        self.share_binary_uuid(values)?;
        if values.iter().any(|value| !value.untyped && value.class() == Class::Text) {
            for value in values.iter_mut().filter(|value| value.reg_type().is_some()) {
                *value = self.shown(value.clone())?;
            }
        }
        self.share_characters(values)?;
        let model =
            values.iter().find(|own| own.form.members.is_some() && own.has_leaf(Leaf::Json));
        let differs = |model: &Typed| {
            values.iter().any(|own| own.ty.is_nested() && own.differs_in_json(model))
        };
        if model.is_some_and(differs) {
            return Err(ErrorKind::DatatypeMismatch
                .error("rows cannot be matched, since a member is JSON in only some of them"));
        }

        let Some(label) = shared_label(values) else { return Ok(None) };
        if values.iter().any(|value| holds_uuids(&value.ty)) {
            return Ok(Some(label));
        }
        for value in values.iter_mut().filter(|value| value.untyped) {
            let is_null = value.literal().is_some_and(ScalarValue::is_null);
            *value = match (&label, value.text()) {
                (&(Type::JSON_ARRAY | Type::JSONB_ARRAY), _) if !is_null => {
                    let element = label.element().unwrap_or(Type::JSON);
                    self.cast_to_json_array(value.clone(), &element)?
                }
                (&Type::UUID, Some(_)) => {
                    let uuid = self.cast_to_uuid(value.clone())?;
                    self.now_if(true, uuid)?.labelled(Some(Type::UUID))
                }
                (&Type::UUID, None) if !is_null => self
                    .expand("canonical_uuid($1::text)", vec![value.clone()])?
                    .labelled(Some(Type::UUID)),
                (&Type::UUID_ARRAY, _) if !is_null => self.cast_to_uuids(value.clone())?,
                (&(Type::CHAR | Type::INT2_VECTOR | Type::OID_VECTOR), Some(_)) => {
                    self.cast_as(value.clone(), &label)?
                }
                _ if label.element().as_ref().unwrap_or(&label).is_reg() && !is_null => {
                    self.cast_as(value.clone(), &label)?
                }
                _ => continue,
            };
        }
        Ok(Some(label))
    }

    /// Gives the untyped array of `like = ANY (array)` its type, if `like` is a `uuid`, `jsonb` or
    /// of the catalogs'.
    pub(super) fn assume_array_like(&mut self, array: Typed, like: &Typed) -> Result<Typed> {
        if like.is_binary_uuid() {
            return self.as_binary_uuids(array);
        }
        if array.untyped && like.label == Some(Type::UUID) {
            return self.cast_to_uuids(array);
        }
        if array.untyped && like.is_jsonb() {
            return self.cast_to_json_array(array, &Type::JSONB);
        }
        let is_wanted = |label: &&Type| label.is_oid() || [Type::NAME, Type::CHAR].contains(label);
        match like.label.as_ref().filter(is_wanted).and_then(PgType::array) {
            Some(ty) if array.untyped => self.cast_as(array, &ty),
            _ => Ok(array),
        }
    }
}
