//! Subscripts, slices and the members of structs.

use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast::{self, AccessExpr, Subscript};

use super::relation::{Attribute, Typed, description_of_call, find};
use super::{Binder, dimensions, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::Class;

impl Binder<'_> {
    pub(super) fn access(
        &mut self,
        root: &ast::Expr,
        mut chain: &[AccessExpr],
    ) -> Result<Attribute> {
        let mut found = if let ast::Expr::Identifier(first) = root {
            let mut parts = vec![first.clone()];
            while let [AccessExpr::Dot(ast::Expr::Identifier(part)), rest @ ..] = chain {
                parts.push(part.clone());
                chain = rest;
            }
            self.column(&parts)?
        } else if let [AccessExpr::Dot(ast::Expr::Identifier(name)), rest @ ..] = chain
            && let Some(mut columns) = self.spread_row(root)?
        {
            chain = rest;
            let missing = || format!("field \"{}\" does not exist", name.value);
            let position = find(&columns, None, &name.value)?;
            columns
                .swap_remove(position.ok_or_else(|| ErrorKind::UndefinedColumn.error(missing()))?)
        } else {
            self.item(root)?
        };
        // In PostgreSQL these are the bounds of several dimensions, and not steps in turn.
        if chain.windows(2).any(|pair| {
            matches!(
                pair,
                [AccessExpr::Subscript(Subscript::Slice { .. }), AccessExpr::Subscript(_)]
            )
        }) {
            return Err(unsupported("a slice of several dimensions")
                .with_hint("To take a part of a slice, put the slice in parentheses."));
        }
        let depth = self.depth;
        // How many more subscripts it takes to reach an element of a grid.
        let mut lacking = 0;
        for step in chain {
            self.descend()?;
            let value = found.value;
            let is_index = matches!(step, AccessExpr::Subscript(Subscript::Index { .. }));
            if lacking > 0 && !is_index {
                return Err(unsupported("a slice of several dimensions"));
            }
            if value.form.is_grid && is_index {
                lacking = dimensions::depth(&value.ty);
            }
            lacking = lacking.saturating_sub(1);
            found.value = match step {
                AccessExpr::Dot(ast::Expr::Identifier(name)) => {
                    let member = self.field(value, &name.value)?;
                    found.name = member.name;
                    member.value
                }
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    let index = self.expression(index)?;
                    match (&value.ty, index.text()) {
                        (DataType::Struct(_), Some(name)) => self.field(value, name)?.value,
                        (DataType::Map(..), _) => self.expand(
                            "df.array_element(map_extract($1, $2), 1)",
                            vec![value, index],
                        )?,
                        _ if value.is_json() => self.json_subscript(value, index)?,
                        // JSON that is stored is plain text.
                        (_, Some(_)) if value.class() == Class::Text => {
                            self.json_subscript(value, index)?
                        }
                        _ => self.function("[]", vec![value, index])?,
                    }
                }
                AccessExpr::Subscript(Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: None,
                }) => {
                    let mut arguments = vec![value];
                    for (bound, otherwise) in [(lower_bound, 1), (upper_bound, i32::MAX)] {
                        let bound = match bound {
                            Some(bound) => {
                                let bound = self.expression(bound)?;
                                self.bound_from_one(&arguments[0], bound)?
                            }
                            None => Typed::constant(otherwise),
                        };
                        arguments.push(bound);
                    }
                    if arguments[0].is_json() {
                        return Err(ErrorKind::DatatypeMismatch
                            .error("a JSON subscript does not support slices"));
                    }
                    let description = description_of_call("array_slice", &arguments);
                    let slice = "CASE WHEN $2::int8 IS NOT NULL AND $3::int8 IS NOT NULL THEN \
                                 array_slice($1, greatest($2::int8, 1), greatest($3::int8, 0)) END";
                    self.expand(slice, arguments)?.described(description)
                }
                other => return Err(unsupported(other)),
            };
        }
        // With too few subscripts there is no element.
        for _ in 0..lacking {
            found.value = self.function("[]", vec![found.value, Typed::constant(0)])?;
        }
        self.depth = depth;
        Ok(found)
    }
}
