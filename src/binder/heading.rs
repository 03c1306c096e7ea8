//! The name of a result column that has no alias, as PostgreSQL chooses it.

use datafusion::sql::sqlparser::ast::{self, TrimWhereField};

use super::Binder;
use super::call::last_name;
use super::relation::Attribute;
use crate::error::Result;
use crate::value::TypeName;

const NAMELESS: &str = "?column?";

impl Binder<'_> {
    /// An item of a select list, with its heading.
    pub(super) fn item(&mut self, expr: &ast::Expr) -> Result<Attribute> {
        match expr {
            ast::Expr::Nested(inner) => return self.item(inner),
            ast::Expr::Subquery(query) => return self.scalar_subquery(query),
            _ => {}
        }
        if let Some(column) = self.named(expr)? {
            return Ok(column);
        }
        let value = self.expression(expr)?;
        let name = self.own_name(expr).or_else(|| weak_name(expr));
        Ok(Attribute::new(name.unwrap_or_else(|| NAMELESS.to_owned()), value))
    }

    /// A name that a cast around the expression keeps.
    fn own_name(&mut self, expr: &ast::Expr) -> Option<String> {
        use ast::Expr as Sql;
        let name = match expr {
            Sql::Nested(inner)
            | Sql::Cast { expr: inner, .. }
            | Sql::Collate { expr: inner, .. } => {
                return self.own_name(inner);
            }
            Sql::Case { else_result, .. } => return self.own_name(else_result.as_ref()?),
            Sql::Identifier(_) | Sql::CompoundIdentifier(_) => {
                return Some(self.named(expr).ok()??.name);
            }
            Sql::CompoundFieldAccess { root, .. } => return self.own_name(root),
            Sql::Function(call) => return Some(last_name(&call.name)),
            Sql::Extract { .. } => "extract",
            Sql::Substring { shorthand: true, .. } => "substr",
            Sql::Substring { .. } => "substring",
            Sql::Position { .. } => "position",
            Sql::Overlay { .. } => "overlay",
            Sql::Ceil { .. } => "ceil",
            Sql::Floor { .. } => "floor",
            Sql::AtTimeZone { .. } => "timezone",
            Sql::Trim { trim_where: Some(TrimWhereField::Leading), .. } => "ltrim",
            Sql::Trim { trim_where: Some(TrimWhereField::Trailing), .. } => "rtrim",
            Sql::Trim { .. } => "btrim",
            Sql::Exists { negated: false, .. } => "exists",
            Sql::Array(_) => "array",
            Sql::Tuple(_) => "row",
            _ => return None,
        };
        Some(name.to_owned())
    }
}

/// A name that the expression has only if nothing inside it gives one.
fn weak_name(expr: &ast::Expr) -> Option<String> {
    match expr {
        ast::Expr::Case { .. } => Some("case".to_owned()),
        ast::Expr::Interval(_) => Some("interval".to_owned()),
        ast::Expr::Cast { data_type, .. }
        | ast::Expr::TypedString(ast::TypedString { data_type, .. }) => {
            let name = TypeName::parse(&data_type.to_string()).ok()?;
            Some(name.base.name().to_owned())
        }
        _ => None,
    }
}
