//! Items of a select list that have one value, and are still separate keys of grouping sets.
//!
//! A key stands for an item: the one that it names, or else the first that has its value. So in
//! `SELECT x AS a, x AS b ... GROUP BY a, ROLLUP (b)` the totals have a NULL in `b` alone.

use std::collections::BTreeSet;

use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::ast;

use super::Binder;
use super::relation::Attribute;
use crate::cures::opaque;
use crate::error::Result;

/// Adds the keys that an element of GROUP BY holds, at any depth.
fn add_keys<'e>(element: &'e ast::Expr, keys: &mut Vec<&'e ast::Expr>) {
    use ast::Expr as Sql;
    match element {
        Sql::GroupingSets(lists) | Sql::Rollup(lists) | Sql::Cube(lists) => {
            lists.iter().flatten().for_each(|inner| add_keys(inner, keys));
        }
        Sql::Tuple(members) => keys.extend(members),
        Sql::Prefixed { value, .. } => add_keys(value, keys),
        key => keys.push(key),
    }
}

fn makes_sets(element: &ast::Expr) -> bool {
    use ast::Expr as Sql;
    match element {
        Sql::Prefixed { value, .. } => makes_sets(value),
        _ => matches!(element, Sql::GroupingSets(_) | Sql::Rollup(_) | Sql::Cube(_)),
    }
}

impl Binder<'_> {
    /// Sets apart each item that is a key, and has the value of an earlier item that is one too.
    pub(super) fn tell_repeated_keys_apart(
        &mut self,
        elements: &[ast::Expr],
        items: &mut [Attribute],
    ) -> Result<()> {
        if !elements.iter().any(makes_sets) {
            return Ok(());
        }
        let mut keys = Vec::new();
        elements.iter().for_each(|element| add_keys(element, &mut keys));

        let mut positions = BTreeSet::new();
        let mut unnamed = Vec::new();
        for key in keys {
            match self.named_item(key, items)? {
                Some(position) => positions.extend([position]),
                None => unnamed.push(key),
            }
        }
        let first_with = |value: &Expr| items.iter().position(|item| item.value.expr == *value);
        if positions.iter().all(|&own| first_with(&items[own].value.expr) == Some(own)) {
            return Ok(());
        }
        for key in unnamed {
            positions.extend(first_with(&self.expression(key)?.expr));
        }

        let mut seen = Vec::new();
        for position in positions {
            if seen.contains(&items[position].value.expr) {
                self.set_apart(items, position)?;
            } else {
                seen.push(items[position].value.expr.clone());
            }
        }
        Ok(())
    }

    /// Makes an item's expression differ from every other, with no change to its value.
    pub(super) fn set_apart(&mut self, items: &mut [Attribute], position: usize) -> Result<()> {
        let mut value = self.settle(items[position].value.clone())?;
        value.expr = opaque(value.expr);
        if let Expr::ScalarFunction(call) = &mut value.expr {
            call.args.push(lit(position as i64));
        }
        items[position].value = value;
        self.scope.outputs[position] = items[position].clone();
        Ok(())
    }
}
