//! The calls that have a syntax of their own, such as `substring(a FROM 2)`.

use datafusion::sql::sqlparser::ast::{
    CastKind, CeilFloorKind, DateTimeField, Expr, ExtractSyntax, FunctionArguments, TrimWhereField,
    Value,
};

use super::nodes;
use super::operators::Level;
use super::reader::Reader;
use crate::error::Result;

impl Reader<'_> {
    /// Reads such a call, if one is next.
    pub fn special_call(&mut self) -> Result<Option<Expr>> {
        if self.take("collation for") {
            let value = self.in_parentheses(Self::expression)?;
            return Ok(Some(nodes::call("pg_collation_for", vec![value])));
        }
        let ahead = if self.at("pg_catalog .") { 2 } else { 0 };
        if self.key(ahead + 1) != "(" {
            return Ok(None);
        }
        let name = self.key(ahead);
        let inside: fn(&mut Self, &str) -> Result<Expr> = match name {
            "cast" | "try_cast" | "safe_cast" => Self::cast,
            "exists" | "array" => Self::call_of_query,
            "extract" => Self::extract,
            "substring" | "substr" => Self::substring,
            "position" => Self::position,
            "overlay" => Self::overlay,
            "trim" => Self::trim,
            "ceil" | "floor" => Self::rounding,
            "normalize" => Self::normalize,
            _ => return Ok(None),
        };
        self.skip(ahead + 1);
        self.in_parentheses(|reader| inside(reader, name)).map(Some)
    }

    /// The call, as an ordinary one whose first argument has been read.
    fn plain_call(&mut self, name: &str, first: Expr) -> Result<Expr> {
        let mut arguments = vec![first];
        arguments.extend(self.further_arguments()?);
        Ok(nodes::call(name, arguments))
    }

    fn further_arguments(&mut self) -> Result<Vec<Expr>> {
        if self.take(",") && !self.at(")") { self.list(Self::expression) } else { Ok(Vec::new()) }
    }

    fn cast(&mut self, name: &str) -> Result<Expr> {
        let kind = match name {
            "cast" => CastKind::Cast,
            "try_cast" => CastKind::TryCast,
            _ => CastKind::SafeCast,
        };
        let expr = self.boxed_expression()?;
        self.expect("as")?;
        Ok(Expr::Cast { kind, expr, data_type: self.data_type()?, array: false, format: None })
    }

    fn call_of_query(&mut self, name: &str) -> Result<Expr> {
        let subquery = self.query()?;
        if name == "exists" {
            return Ok(Expr::Exists { subquery, negated: false });
        }
        let arguments = FunctionArguments::Subquery(subquery);
        Ok(Expr::Function(nodes::function(nodes::named("ARRAY"), arguments)))
    }

    fn extract(&mut self, _: &str) -> Result<Expr> {
        let field = self.time_field()?;
        self.expect_any(&["from", ","])?;
        Ok(Expr::Extract { field, syntax: ExtractSyntax::From, expr: self.boxed_expression()? })
    }

    fn substring(&mut self, name: &str) -> Result<Expr> {
        let expr = self.boxed_expression()?;
        let special = self.at(",");
        let mut substring_from = None;
        let mut substring_for = None;
        if self.take("similar") {
            substring_from = Some(self.boxed_expression()?);
            self.expect("escape")?;
            substring_for = Some(self.boxed_expression()?);
        }
        // FROM and FOR come in either order.
        loop {
            if self.at(", )") {
                self.skip(1);
            } else if substring_from.is_none() && self.take_any(&["from", ","]).is_some() {
                substring_from = Some(self.boxed_expression()?);
            } else if substring_for.is_none() && self.take_any(&["for", ","]).is_some() {
                substring_for = Some(self.boxed_expression()?);
            } else {
                let shorthand = name == "substr";
                return Ok(Expr::Substring {
                    expr,
                    substring_from,
                    substring_for,
                    special,
                    shorthand,
                });
            }
        }
    }

    fn position(&mut self, name: &str) -> Result<Expr> {
        let sought = self.expression_above(Level::Pattern)?;
        match self.after("in", Self::boxed_expression)? {
            Some(text) => Ok(Expr::Position { expr: Box::new(sought), r#in: text }),
            None => self.plain_call(name, sought),
        }
    }

    fn overlay(&mut self, name: &str) -> Result<Expr> {
        let text = self.expression()?;
        let Some(overlay_what) = self.after("placing", Self::boxed_expression)? else {
            return self.plain_call(name, text);
        };
        self.expect("from")?;
        let overlay_from = self.boxed_expression()?;
        let overlay_for = self.after("for", Self::boxed_expression)?;
        Ok(Expr::Overlay { expr: Box::new(text), overlay_what, overlay_from, overlay_for })
    }

    /// `[side] [[characters] FROM] text [, characters]`.
    fn trim(&mut self, _: &str) -> Result<Expr> {
        let trim_where = self.take_any(&["both", "leading", "trailing"]).map(|side| match side {
            "both" => TrimWhereField::Both,
            "leading" => TrimWhereField::Leading,
            _ => TrimWhereField::Trailing,
        });
        let has_from = self.take("from");
        let mut expr = self.boxed_expression()?;
        let mut trim_what = None;
        if !has_from && self.take("from") {
            trim_what = Some(std::mem::replace(&mut expr, self.boxed_expression()?));
        }
        let trim_characters = Some(self.further_arguments()?).filter(|rest| !rest.is_empty());
        Ok(Expr::Trim { trim_where, trim_what, expr, trim_characters })
    }

    /// These two have nodes of their own, in whose spelling an index stores them.
    fn rounding(&mut self, name: &str) -> Result<Expr> {
        let value = self.expression()?;
        let field = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        match name {
            _ if self.at(",") => self.plain_call(name, value),
            "ceil" => Ok(Expr::Ceil { expr: Box::new(value), field }),
            _ => Ok(Expr::Floor { expr: Box::new(value), field }),
        }
    }

    /// The form is a bare word.
    fn normalize(&mut self, name: &str) -> Result<Expr> {
        let mut arguments = vec![self.expression()?];
        if let Some(form) = self.after(",", Self::name)? {
            arguments.push(Expr::value(Value::SingleQuotedString(form.to_uppercase())));
        }
        Ok(nodes::call(name, arguments))
    }
}
