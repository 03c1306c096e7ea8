//! What operators work on: constants, names, brackets and CASE, with their subscripts and fields.

use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, Array, BinaryOperator, CaseWhen, DataType, DictionaryField, Expr,
    FunctionArguments, Subscript, TimezoneInfo, TypedString, Value,
};

use super::lexer::Kind;
use super::nodes;
use super::reader::Reader;
use crate::error::Result;

impl Reader<'_> {
    pub fn operand(&mut self) -> Result<Expr> {
        let root = match self.kind(0) {
            Kind::Text | Kind::Number | Kind::Parameter => self.literal().map(Expr::value),
            Kind::Word => self.word_operand(),
            Kind::QuotedName => self.named_operand(),
            _ => self.bracketed(),
        };
        self.with_accesses(root?)
    }

    fn word_operand(&mut self) -> Result<Expr> {
        match (self.key(0), self.key(1)) {
            ("null" | "true" | "false", _) => Ok(self.keyword_constant()),
            ("case", _) if !self.at_column_named_case() => self.case(),
            ("array", "[") => {
                self.skip(1);
                self.array(true)
            }
            ("bool" | "boolean", "true" | "false") => {
                self.skip(1);
                Ok(self.keyword_constant())
            }
            ("row", "(") => self.row(),
            ("interval", _) if self.at_interval() => self.interval(),
            (
                "current_date" | "current_time" | "current_timestamp" | "localtime"
                | "localtimestamp" | "current_user" | "session_user" | "user" | "current_catalog",
                next,
            ) if next != "(" && next != "." => {
                let name = self.object_name()?;
                Ok(Expr::Function(nodes::function(name, FunctionArguments::None)))
            }
            _ if self.at_keyword() => self.expected("an expression"),
            _ => self.special_call().transpose().unwrap_or_else(|| self.named_operand()),
        }
    }

    fn keyword_constant(&mut self) -> Expr {
        Expr::value(match self.take_any(&["null", "true", "false"]) {
            Some("null") => Value::Null,
            truth => Value::Boolean(truth == Some("true")),
        })
    }

    /// A column, `table.*`, a call, or a type's name before a constant.
    fn named_operand(&mut self) -> Result<Expr> {
        if self.at_typed_constant() {
            let data_type = self.data_type()?;
            return self.typed_constant(data_type);
        }
        let mut path = self.path()?;
        if self.at("(") {
            return self.call(path.into());
        }
        Ok(if self.take(". *") {
            Expr::QualifiedWildcard(path.into(), AttachedToken::empty())
        } else if path.len() == 1 {
            Expr::Identifier(path.remove(0))
        } else {
            Expr::CompoundIdentifier(path)
        })
    }

    fn typed_constant(&mut self, data_type: DataType) -> Result<Expr> {
        let value = self.literal()?.into();
        Ok(Expr::TypedString(TypedString { data_type, value, uses_odbc_syntax: false }))
    }

    fn bracketed(&mut self) -> Result<Expr> {
        match self.key(0) {
            "(" if self.at_subquery() => self.subquery().map(Expr::Subquery),
            "(" => {
                let mut members = self.parenthesized(Self::expression)?;
                match members.len() {
                    1 => Ok(Expr::Nested(Box::new(members.remove(0)))),
                    _ => self.with_overlaps(members),
                }
            }
            "[" => self.array(false),
            "{" => self.braced(),
            _ => self.expected("an expression"),
        }
    }

    fn row(&mut self) -> Result<Expr> {
        self.expect("row (")?;
        let members = self.list_closed_by(")", Self::expression)?;
        self.with_overlaps(members)
    }

    /// The row of these members, or its test against a second.
    fn with_overlaps(&mut self, members: Vec<Expr>) -> Result<Expr> {
        if !self.at("overlaps") || !matches!(self.key(1), "(" | "row") {
            return Ok(Expr::Tuple(members));
        }
        if members.len() != 2 {
            return self.expected("two values before OVERLAPS");
        }
        self.skip(1);
        self.take("row");
        let others = self.in_parentheses(|reader| {
            let start = reader.expression()?;
            reader.expect(",")?;
            Ok(vec![start, reader.expression()?])
        })?;
        let left = Box::new(Expr::Tuple(members));
        let right = Box::new(Expr::Tuple(others));
        Ok(Expr::BinaryOp { left, op: BinaryOperator::Overlaps, right })
    }

    /// Elements in square brackets. `named` tells whether ARRAY stood before them.
    fn array(&mut self, named: bool) -> Result<Expr> {
        self.expect("[")?;
        Ok(Expr::Array(Array { elem: self.list_closed_by("]", Self::expression)?, named }))
    }

    /// DuckDB's `{name: value}`, or one of ODBC's escapes, such as `{d '2024-01-31'}`.
    fn braced(&mut self) -> Result<Expr> {
        self.expect("{")?;
        if self.key(1) == ":" || self.at("}") {
            let member = |reader: &mut Self| {
                let key = reader.identifier()?;
                reader.expect(":")?;
                Ok(DictionaryField { key, value: reader.boxed_expression()? })
            };
            return self.list_closed_by("}", member).map(Expr::Dictionary);
        }
        let value = match self.take_any(&["fn", "d", "t", "ts"]) {
            Some("fn") => self.expression(),
            Some("d") => self.typed_constant(DataType::Date),
            Some("t") => self.typed_constant(DataType::Time(None, TimezoneInfo::None)),
            Some(_) => self.typed_constant(DataType::Timestamp(None, TimezoneInfo::None)),
            None => self.expected("a name and a colon"),
        }?;
        self.expect("}")?;
        Ok(value)
    }

    fn at_column_named_case(&self) -> bool {
        matches!(self.key(1), "" | ";" | "," | ")" | "::" | "=" | "as" | "from" | "in" | "is")
    }

    fn case(&mut self) -> Result<Expr> {
        self.expect("case")?;
        let operand = (!self.at("when")).then(|| self.boxed_expression()).transpose()?;
        let mut conditions = Vec::new();
        while conditions.is_empty() || self.at("when") {
            self.expect("when")?;
            let condition = self.expression()?;
            self.expect("then")?;
            conditions.push(CaseWhen { condition, result: self.expression()? });
        }
        let else_result = self.after("else", Self::boxed_expression)?;
        self.expect("end")?;
        Ok(Expr::Case {
            case_token: AttachedToken::empty(),
            end_token: AttachedToken::empty(),
            operand,
            conditions,
            else_result,
        })
    }

    /// An operand with the subscripts and fields after it. A `.*` is left for the select list.
    fn with_accesses(&mut self, root: Expr) -> Result<Expr> {
        let mut steps = Vec::new();
        loop {
            if self.take("[") {
                steps.push(AccessExpr::Subscript(self.subscript()?));
            } else if self.key(1) != "*" && self.take(".") {
                steps.push(AccessExpr::Dot(Expr::Identifier(self.identifier()?)));
            } else {
                break;
            }
        }
        Ok(match root {
            root if steps.is_empty() => root,
            // In `t.a[1]` the root is `t`, and `.a` is a step like the others.
            Expr::CompoundIdentifier(mut path) => {
                let root = Box::new(Expr::Identifier(path.remove(0)));
                let fields = path.into_iter().map(|part| AccessExpr::Dot(Expr::Identifier(part)));
                Expr::CompoundFieldAccess { root, access_chain: fields.chain(steps).collect() }
            }
            root => Expr::CompoundFieldAccess { root: Box::new(root), access_chain: steps },
        })
    }

    /// What follows a `[`: an index, or the bounds of a slice.
    fn subscript(&mut self) -> Result<Subscript> {
        let mut lower_bound = None;
        if !self.take(":") {
            let index = self.expression()?;
            if self.expect_any(&["]", ":"])? == "]" {
                return Ok(Subscript::Index { index });
            }
            lower_bound = Some(index);
        }
        let upper_bound = (!self.at("]")).then(|| self.expression()).transpose()?;
        self.expect("]")?;
        Ok(Subscript::Slice { lower_bound, upper_bound, stride: None })
    }
}
