//! Expressions: operands joined by operators, with PostgreSQL's precedence.
//!
//! This is precedence climbing. To read an expression *above* a level, read an operand, and then
//! take each operator that binds more tightly than that level. Its right side is an expression above
//! its own level, so `a - b - c` is `(a - b) - c`, and `a + b * c` is `a + (b * c)`.

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CastKind, Expr, NormalizationForm, UnaryOperator, Value,
};

use super::lexer::Kind;
use super::nodes;
use super::reader::{Reader, unsupported};
use crate::error::{ErrorKind, Result};

/// How tightly an operator binds, from the loosest. See "Operator Precedence" in PostgreSQL's
/// manual. It refuses to chain comparisons, as in `a = b = c`. Here they too group from the left.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Lowest,
    Or,
    And,
    Not,
    Is,
    Comparison,
    /// BETWEEN, IN, LIKE, ILIKE and SIMILAR TO.
    Pattern,
    /// Every operator that has no level of its own, such as `||` and `->`.
    Other,
    Sum,
    Product,
    Power,
    TimeZone,
    Collate,
    Sign,
    Cast,
}

fn level_of(symbol: &str) -> Level {
    match symbol {
        "=" | "==" | "<>" | "!=" | "<" | "<=" | ">" | ">=" => Level::Comparison,
        "+" | "-" => Level::Sum,
        "*" | "/" | "%" => Level::Product,
        "^" => Level::Power,
        _ => Level::Other,
    }
}

/// The operator that a symbol stands for.
pub fn binary_operator(symbol: &str) -> BinaryOperator {
    use BinaryOperator::*;
    match symbol {
        "or" => Or,
        "and" => And,
        "=" | "==" => Eq,
        "<>" | "!=" => NotEq,
        "<" => Lt,
        "<=" => LtEq,
        ">" => Gt,
        ">=" => GtEq,
        "+" => Plus,
        "-" => Minus,
        "*" => Multiply,
        "/" => Divide,
        "%" => Modulo,
        "^" => PGExp,
        "||" => StringConcat,
        "~~" => PGLikeMatch,
        "~~*" => PGILikeMatch,
        "!~~" => PGNotLikeMatch,
        "!~~*" => PGNotILikeMatch,
        // The binder knows the rest by their symbols.
        _ => Custom(symbol.to_owned()),
    }
}

fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) }
}

fn prefix(symbol: &str, operand: Expr) -> Result<Expr> {
    let op = match symbol {
        "+" => UnaryOperator::Plus,
        "-" => UnaryOperator::Minus,
        "~" => UnaryOperator::BitwiseNot,
        "@" => UnaryOperator::PGAbs,
        "|/" => UnaryOperator::PGSquareRoot,
        "||/" => UnaryOperator::PGCubeRoot,
        _ => {
            let message = format!("operator does not exist: {symbol} before an operand");
            return Err(ErrorKind::UndefinedFunction.error(message));
        }
    };
    // The tree would print `- -a` as a comment.
    let operand = match operand {
        Expr::UnaryOp { .. } => Expr::Nested(Box::new(operand)),
        operand => operand,
    };
    Ok(Expr::UnaryOp { op, expr: Box::new(operand) })
}

impl<'a> Reader<'a> {
    pub fn expression(&mut self) -> Result<Expr> {
        self.expression_above(Level::Lowest)
    }

    pub fn boxed_expression(&mut self) -> Result<Box<Expr>> {
        self.expression().map(Box::new)
    }

    pub fn expression_above(&mut self, floor: Level) -> Result<Expr> {
        self.nested(|reader| {
            let mut left = reader.prefixed_operand()?;
            while let Some(level) = reader.next_level().filter(|level| *level > floor) {
                left = reader.operation(left, level)?;
            }
            Ok(left)
        })
    }

    /// An operand, or an operator that stands before one.
    fn prefixed_operand(&mut self) -> Result<Expr> {
        let level = match self.key(0) {
            "not" => return self.negation(),
            "+" | "-" => Level::Sign,
            "operator" if self.key(1) == "(" => Level::Other,
            key if self.kind(0) == Kind::Operator && level_of(key) == Level::Other => Level::Other,
            _ => return self.operand(),
        };
        let symbol = self.symbol()?;
        prefix(symbol, self.expression_above(level)?)
    }

    fn negation(&mut self) -> Result<Expr> {
        self.skip(1);
        Ok(match self.expression_above(Level::Not)? {
            Expr::Exists { subquery, negated: false } => Expr::Exists { subquery, negated: true },
            operand => Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(operand) },
        })
    }

    /// An operator's symbol, bare or in `OPERATOR(pg_catalog.symbol)`.
    pub fn symbol(&mut self) -> Result<&'a str> {
        let is_spelled_out = self.take("operator (");
        if is_spelled_out && self.key(1) == "." {
            let schema = self.folded_name()?;
            if schema != "pg_catalog" {
                let message = format!("schema \"{schema}\" has no operators");
                return Err(ErrorKind::UndefinedFunction.error(message));
            }
            self.skip(1);
        }
        if self.kind(0) != Kind::Operator {
            return self.expected("an operator");
        }
        let symbol = self.key(0);
        self.skip(1);
        if is_spelled_out {
            self.expect(")")?;
        }
        Ok(symbol)
    }

    /// The level of the operator that is next, if one is.
    fn next_level(&self) -> Option<Level> {
        Some(match self.key(0) {
            "or" => Level::Or,
            "and" => Level::And,
            "is" | "isnull" | "notnull" => Level::Is,
            "not" if self.key(1) == "null" => Level::Is,
            "not" if self.is_pattern_word(1) => Level::Pattern,
            "operator" if self.key(1) == "(" => Level::Other,
            "at" if self.key(1) == "time" => Level::TimeZone,
            "collate" => Level::Collate,
            "::" => Level::Cast,
            key if self.kind(0) == Kind::Operator => level_of(key),
            _ if self.is_pattern_word(0) => Level::Pattern,
            _ => return None,
        })
    }

    fn is_pattern_word(&self, ahead: usize) -> bool {
        match self.key(ahead) {
            "between" | "in" | "like" | "ilike" => true,
            "similar" => self.key(ahead + 1) == "to",
            _ => false,
        }
    }

    /// The operator that is next, which is of this level, and what it takes after it.
    fn operation(&mut self, left: Expr, level: Level) -> Result<Expr> {
        match level {
            Level::Or | Level::And => {
                let op = binary_operator(self.expect_any(&["or", "and"])?);
                Ok(binary(left, op, self.expression_above(level)?))
            }
            Level::Is => self.test(Box::new(left)),
            Level::Pattern => self.pattern_test(left),
            Level::TimeZone | Level::Collate | Level::Cast => self.conversion(Box::new(left)),
            _ => self.symbolic_operation(left, level),
        }
    }

    fn symbolic_operation(&mut self, left: Expr, level: Level) -> Result<Expr> {
        let is_spelled_out = self.at("operator");
        let mut op = binary_operator(self.symbol()?);
        if is_spelled_out {
            // It must be printed so too, or it would be read back with another precedence.
            op = BinaryOperator::PGCustomBinaryOperator(vec!["pg_catalog".into(), op.to_string()]);
        }
        if self.at_quantifier() {
            return self.quantified(left, op);
        }
        Ok(binary(left, op, self.expression_above(level)?))
    }

    /// `::type`, COLLATE or AT TIME ZONE.
    fn conversion(&mut self, expr: Box<Expr>) -> Result<Expr> {
        Ok(match self.expect_any(&["::", "collate", "at time zone"])? {
            "::" => {
                let data_type = self.data_type()?;
                let kind = CastKind::DoubleColon;
                Expr::Cast { kind, expr, data_type, array: false, format: None }
            }
            "collate" => Expr::Collate { expr, collation: self.object_name()? },
            _ => {
                let time_zone = Box::new(self.expression_above(Level::TimeZone)?);
                Expr::AtTimeZone { timestamp: expr, time_zone }
            }
        })
    }

    /// IS and its short forms.
    fn test(&mut self, value: Box<Expr>) -> Result<Expr> {
        let negated = match self.expect_any(&["is not", "is", "isnull", "notnull", "not null"])? {
            "is not" => true,
            "is" => false,
            "isnull" => return Ok(Expr::IsNull(value)),
            _ => return Ok(Expr::IsNotNull(value)),
        };
        let form = self.take_any(&["nfc", "nfd", "nfkc", "nfkd"]).map(|form| match form {
            "nfc" => NormalizationForm::NFC,
            "nfd" => NormalizationForm::NFD,
            "nfkc" => NormalizationForm::NFKC,
            _ => NormalizationForm::NFKD,
        });
        if form.is_some() || self.at("normalized") {
            self.expect("normalized")?;
            return Ok(Expr::IsNormalized { expr: value, form, negated });
        }
        if self.take("distinct") {
            self.expect("from")?;
            let test = if negated { Expr::IsNotDistinctFrom } else { Expr::IsDistinctFrom };
            return Ok(test(value, Box::new(self.expression_above(Level::Is)?)));
        }
        let test = match (self.expect_any(&["null", "true", "false", "unknown"])?, negated) {
            ("null", false) => Expr::IsNull,
            ("null", true) => Expr::IsNotNull,
            ("true", false) => Expr::IsTrue,
            ("true", true) => Expr::IsNotTrue,
            ("false", false) => Expr::IsFalse,
            ("false", true) => Expr::IsNotFalse,
            (_, false) => Expr::IsUnknown,
            (_, true) => Expr::IsNotUnknown,
        };
        Ok(test(value))
    }

    fn pattern_test(&mut self, value: Expr) -> Result<Expr> {
        let negated = self.take("not");
        match self.expect_any(&["between", "in", "like", "ilike", "similar to"])? {
            "between" => self.between(Box::new(value), negated),
            "in" => self.membership(Box::new(value), negated),
            word @ ("like" | "ilike") if self.at_quantifier() => {
                let not = if negated { "!" } else { "" };
                let symbol = if word == "like" { "~~" } else { "~~*" };
                let test = self.quantified(value, binary_operator(&format!("{not}{symbol}")))?;
                self.with_escape(test)
            }
            word => self.pattern(value, word, negated),
        }
    }

    fn between(&mut self, expr: Box<Expr>, negated: bool) -> Result<Expr> {
        let is_symmetric = self.take_any(&["symmetric", "asymmetric"]) == Some("symmetric");
        let mut low = self.expression_above(Level::Not)?;
        if is_symmetric {
            low = nodes::prefixed("SYMMETRIC", low);
        }
        self.expect("and")?;
        let high = self.expression_above(Level::Pattern)?;
        Ok(Expr::Between { expr, negated, low: Box::new(low), high: Box::new(high) })
    }

    fn membership(&mut self, expr: Box<Expr>, negated: bool) -> Result<Expr> {
        Ok(match self.at_subquery() {
            true => Expr::InSubquery { expr, subquery: self.subquery()?, negated },
            false => Expr::InList { expr, list: self.parenthesized(Self::expression)?, negated },
        })
    }

    /// What follows LIKE, ILIKE or SIMILAR TO.
    fn pattern(&mut self, value: Expr, word: &str, negated: bool) -> Result<Expr> {
        let mut pattern = self.expression_above(Level::Pattern)?;
        let mut escape_char = None;

        // The tree has a place only for an escape that is a string. Any other goes into a call that
        // gives the pattern.
        match self.after("escape", |reader| reader.expression_above(Level::Pattern))? {
            None => {}
            Some(Expr::Value(text)) if matches!(text.value, Value::SingleQuotedString(_)) => {
                escape_char = Some(text);
            }
            Some(escape) if word == "similar to" => {
                let op = binary_operator(if negated { "!~" } else { "~" });
                let pattern = nodes::call("similar_to_escape", vec![pattern, escape]);
                return Ok(binary(value, op, pattern));
            }
            Some(escape) => pattern = nodes::call("like_escape", vec![pattern, escape]),
        }

        let expr = Box::new(value);
        let pattern = Box::new(pattern);
        Ok(match word {
            "like" => Expr::Like { negated, any: false, expr, pattern, escape_char },
            "ilike" => Expr::ILike { negated, any: false, expr, pattern, escape_char },
            _ => Expr::SimilarTo { negated, expr, pattern, escape_char },
        })
    }

    /// `LIKE ANY (ARRAY[...])` by the ESCAPE that may follow it, which then holds for each pattern.
    fn with_escape(&mut self, mut test: Expr) -> Result<Expr> {
        let Some(escape) = self.after("escape", Self::literal)? else { return Ok(test) };
        let (Expr::AnyOp { right, .. } | Expr::AllOp { right, .. }) = &mut test else {
            return Ok(test);
        };
        let Expr::Array(patterns) = right.as_mut() else {
            return unsupported("ESCAPE after anything but ARRAY[...]");
        };
        for pattern in &mut patterns.elem {
            let written = std::mem::replace(pattern, Expr::value(Value::Null));
            *pattern = nodes::call("like_escape", vec![written, Expr::value(escape.clone())]);
        }
        Ok(test)
    }

    fn at_quantifier(&self) -> bool {
        matches!(self.key(0), "any" | "some" | "all") && matches!(self.key(1), "(" | "array")
    }

    /// ANY, SOME or ALL, and the query or array after it.
    fn quantified(&mut self, left: Expr, compare_op: BinaryOperator) -> Result<Expr> {
        let word = self.expect_any(&["any", "some", "all"])?;
        let right = match (self.at_subquery(), self.key(1)) {
            // In a second pair of parentheses, a query may also give the array.
            (true, "(") => Expr::Nested(Box::new(Expr::Subquery(self.subquery()?))),
            (true, _) => Expr::Subquery(self.subquery()?),
            (false, _) if self.at("array") => self.operand()?,
            (false, _) => self.in_parentheses(Self::expression)?,
        };
        let left = Box::new(left);
        let right = Box::new(right);
        Ok(match word {
            "all" => Expr::AllOp { left, compare_op, right },
            _ => Expr::AnyOp { left, compare_op, right, is_some: word == "some" },
        })
    }
}
