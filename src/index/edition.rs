//! Keeps an index from serving keys that an earlier release computed wrongly.
//!
//! A computed key is evaluated when the index is built. If a later release corrects a function, the
//! stored values no longer match what a query computes. So the columns of such a key are stored
//! with a mark that names the edition of the functions. To an index with another mark, or none,
//! they look like columns that are now read another way: it is passed over, and its next refresh
//! builds it again.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, DateTimeField};
use pgwire::api::Type;

use super::{Definition, KeyDefinition};
use crate::value::{TypeName, holds_uuids};

/// Raise this in a release that corrects the result of a scalar function, an operator or a cast.
const EDITION: u32 = 2;

/// The functions whose results no release has changed. Keys made of them need no mark, so they
/// outlive an upgrade.
const UNCHANGED: [&str; 16] = [
    "abs",
    "btrim",
    "coalesce",
    "date",
    "date_trunc",
    "left",
    "length",
    "lower",
    "ltrim",
    "md5",
    "replace",
    "reverse",
    "right",
    "rtrim",
    "split_part",
    "upper",
];

/// What follows the reading of a source column in an index's entry.
pub fn mark(definition: &Definition, column: &Field) -> String {
    let ty = column.data_type();
    let is_corrected = ty.is_floating()
        || matches!(ty, DataType::Interval(_) | DataType::Duration(_))
        || holds_uuids(ty);
    let mut keys = definition.keys.iter().filter(|key| key.may_compute_from(column.name()));
    if keys.any(|key| is_corrected || !is_unchanged(key)) {
        format!(" for a key of edition {EDITION}")
    } else {
        String::new()
    }
}

fn is_unchanged(key: &KeyDefinition) -> bool {
    let check = |part: &ast::Expr| {
        if is_unchanged_part(part) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    key.parsed().is_ok_and(|expr| ast::visit_expressions(&expr, check).is_continue())
}

/// Whether a cast trims or cuts a value in a way that the first edition did not.
fn is_cut(name: &TypeName) -> bool {
    matches!(name.base, Type::BPCHAR | Type::CHAR | Type::OID)
        || (name.dimensions > 0 && !name.size.is_empty())
}

fn is_unchanged_part(part: &ast::Expr) -> bool {
    use BinaryOperator::{Divide, Minus, Modulo, Multiply, Plus, StringConcat};
    use DateTimeField::{Day, Hour, Month, Quarter};
    use ast::Expr as Sql;
    match part {
        Sql::Identifier(_) | Sql::CompoundIdentifier(_) | Sql::CompoundFieldAccess { .. } => true,
        Sql::Value(_) | Sql::Nested(_) | Sql::Trim { .. } => true,
        // Anything but a number may be a regular expression.
        Sql::Substring { substring_from, .. } => substring_from.as_deref().is_none_or(|from| {
            matches!(from, Sql::Value(ast::ValueWithSpan { value: ast::Value::Number(..), .. }))
        }),
        Sql::UnaryOp { op, .. } => *op == ast::UnaryOperator::Minus,
        Sql::BinaryOp { op, .. } => {
            matches!(op, Plus | Minus | Multiply | Divide | Modulo | StringConcat)
        }
        Sql::Extract { field, .. } => matches!(field, Quarter | Month | Day | Hour),
        Sql::Cast { data_type, kind, .. } => {
            let name = data_type.to_string().to_lowercase();
            let is_time = name.starts_with("time") || name.starts_with("date");
            let is_tried = matches!(kind, ast::CastKind::TryCast | ast::CastKind::SafeCast);
            let changed = ["float", "real", "double", "json", "interval"];
            !(changed.iter().any(|word| name.contains(word))
                || TypeName::parse(&name).is_ok_and(|name| is_cut(&name))
                || is_tried
                || is_time && name.contains('('))
        }
        Sql::Function(call) => UNCHANGED.contains(&call.name.to_string().to_lowercase().as_str()),
        _ => false,
    }
}
