//! What the binder knows of a value beside its Arrow type and its label.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use pgwire::api::Type;

use super::Typed;
use super::label::holds;
use crate::binder::dimensions::{depth, innermost};
use crate::value::{Leaf, PgType, TypeName, unmarked_type};

/// How PostgreSQL's value differs from the one that is held.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Form {
    /// The length of a `character(n)` that is held without its trailing spaces, so that it can be
    /// compared as it is. Any other `character` value holds its spaces.
    pub padding: Option<i64>,
    /// Whether an array's first subscript is 0, because it was cast from a vector.
    pub is_from_zero: bool,
    /// Whether a list of lists is one array of several dimensions, as in PostgreSQL.
    pub is_grid: bool,
    /// The type of a column or a cast with its length or precision, which a new table takes over.
    pub declared: Option<Arc<TypeName>>,
    /// The members of a struct, or of the structs in an array, if any of them is described.
    pub members: Option<Arc<[Description]>>,
}

/// A value's label and form.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Description {
    pub label: Option<Type>,
    pub form: Form,
}

impl Description {
    /// That of the values of a declared type.
    pub fn of_declared(name: &TypeName) -> Self {
        let is_text =
            name.is_json() || matches!(name.base, Type::BPCHAR | Type::VARCHAR | Type::UUID);
        let is_padded = name.base == Type::BPCHAR && name.dimensions == 0;
        let form = Form {
            padding: name.length().filter(|_| is_padded),
            is_grid: name.dimensions > 1,
            declared: Some(Arc::new(name.clone())),
            ..Form::default()
        };
        Self { label: name.postgres_type().filter(|_| is_text), form }
    }

    /// That of a struct with these members.
    pub fn of_struct<'a>(members: impl Iterator<Item = &'a Typed>) -> Self {
        let members: Arc<[Self]> = members.map(Typed::description_of_result).collect();
        let is_described = members.iter().any(|member| !member.is_plain());
        let members = is_described.then_some(members);
        Self { label: None, form: Form { members, ..Form::default() } }
    }

    /// Whether it says nothing.
    pub fn is_plain(&self) -> bool {
        *self == Self::default()
    }

    /// That of an array of such values.
    pub fn of_array(&self) -> Self {
        let label = self.label.as_ref().map(|own| own.element().unwrap_or_else(|| own.clone()));
        let form = Form { members: self.form.members.clone(), ..Form::default() };
        Self { label: label.and_then(|element| element.array()), form }
    }

    /// Adds the innermost parts of a value of the type `ty`. `None` is a part that is always NULL.
    fn add_leaves(&self, ty: &DataType, leaves: &mut Vec<Option<Leaf>>) {
        let ty = innermost(ty);
        let DataType::Struct(fields) = ty else {
            let label = self.label.as_ref().map(|own| own.element().unwrap_or_else(|| own.clone()));
            return leaves.push(match label {
                _ if ty.is_null() => None,
                Some(Type::JSON | Type::JSONB) => Some(Leaf::Json),
                Some(Type::BPCHAR) => Some(Leaf::Character),
                _ => Some(Leaf::Other),
            });
        };
        for (position, field) in fields.iter().enumerate() {
            self.member(position).add_leaves(field.data_type(), leaves);
        }
    }

    /// That of a struct's member.
    pub fn member(&self, position: usize) -> Self {
        let member = self.form.members.as_ref().and_then(|members| members.get(position));
        member.cloned().unwrap_or_default()
    }
}

impl Typed {
    pub fn description(&self) -> Description {
        Description { label: self.label.clone(), form: self.form.clone() }
    }

    /// That of a function's result which is this value. It has no declared length or precision.
    pub fn description_of_result(&self) -> Description {
        Description {
            label: self.label.clone(),
            form: Form { declared: None, ..self.form.clone() },
        }
    }

    /// That of what one subscript takes from an array.
    pub fn description_of_element(&self) -> Description {
        let label = match depth(&self.ty) {
            0 | 1 => self.label.as_ref().and_then(PgType::element),
            _ => self.label.clone(),
        };
        Description { label, form: Form { members: self.form.members.clone(), ..Form::default() } }
    }

    /// The value under a description, as far as its Arrow type can hold that.
    pub fn described(self, description: Description) -> Self {
        let Description { label, mut form } = description;
        form.is_grid &= depth(&self.ty) > 1;
        Self { label: label.filter(|label| holds(&self.ty, label)), form, ..self }
    }

    /// Whether it is a `character` that holds its trailing spaces, though they do not count.
    pub fn is_spaced(&self) -> bool {
        self.label == Some(Type::BPCHAR) && self.form.padding.is_none()
    }

    /// Whether it is a `character`, or an array of them.
    pub fn has_characters(&self) -> bool {
        matches!(self.label, Some(Type::BPCHAR | Type::BPCHAR_ARRAY))
    }

    fn known_leaves(&self) -> Vec<Option<Leaf>> {
        let mut leaves = Vec::new();
        self.description().add_leaves(&self.ty, &mut leaves);
        leaves
    }

    /// Its innermost parts, in the order in which they are shown.
    pub fn leaves(&self) -> Vec<Leaf> {
        self.known_leaves().into_iter().map(|leaf| leaf.unwrap_or(Leaf::Other)).collect()
    }

    /// Whether it is an array or a struct with such a part.
    pub fn has_leaf(&self, leaf: Leaf) -> bool {
        let is_described = self.label.is_some() || self.form.members.is_some();
        self.ty.is_nested() && is_described && self.leaves().contains(&leaf)
    }

    /// Whether it is an array or a struct with a part that does not compare as its text does.
    pub fn has_keyed_leaf(&self) -> bool {
        self.has_leaf(Leaf::Json) || self.has_leaf(Leaf::Character)
    }

    /// Whether one of two structs has JSON where the other has something else.
    pub fn differs_in_json(&self, other: &Self) -> bool {
        let mut pairs = self.known_leaves().into_iter().zip(other.known_leaves());
        pairs.any(|pair| match pair {
            (Some(own), Some(other)) => (own == Leaf::Json) != (other == Leaf::Json),
            _ => false,
        })
    }

    /// The type of a table's column that is made from this value, if it may say more than Arrow's.
    pub fn declared_type(&self) -> Option<TypeName> {
        let dimensions = depth(&self.ty);
        if let Some(name) = self.form.declared.as_deref() {
            return Some(TypeName { dimensions, ..name.clone() });
        }
        let element = innermost(&self.ty);
        let base = match self.label.as_ref().map(|own| own.element().unwrap_or_else(|| own.clone()))
        {
            Some(base @ (Type::JSON | Type::JSONB | Type::BPCHAR | Type::UUID)) => base,
            _ if self.form.is_grid && !element.is_nested() => unmarked_type(element),
            _ => return None,
        };
        Some(TypeName {
            base,
            held_as: element.clone(),
            size: Vec::new(),
            fields: None,
            dimensions,
        })
    }
}

/// The form of a result that may be any of `values`, as in CASE, VALUES or UNION.
pub fn shared_form(values: &[Typed]) -> Form {
    let present = values.iter().filter(|value| !value.literal().is_some_and(ScalarValue::is_null));
    let forms: Vec<&Form> = present.map(|value| &value.form).collect();
    let all = || values.iter().map(|value| &value.form);
    let padding = forms.first().and_then(|first| first.padding);
    let declared = all().next().and_then(|first| first.declared.clone());

    // A member that is NULL in one struct may be described in another.
    let structs: Vec<&Arc<[Description]>> = all().filter_map(|own| own.members.as_ref()).collect();
    let member = |position| {
        let mut members = structs.iter().filter_map(|members| members.get(position));
        members.find(|member: &&Description| !member.is_plain()).cloned().unwrap_or_default()
    };
    Form {
        padding: padding.filter(|_| forms.iter().all(|form| form.padding == padding)),
        is_from_zero: !forms.is_empty() && forms.iter().all(|form| form.is_from_zero),
        is_grid: all().any(|form| form.is_grid),
        declared: declared.filter(|name| all().all(|form| form.declared.as_ref() == Some(name))),
        members: structs.first().map(|first| (0..first.len()).map(member).collect()),
    }
}
