//! Names and aliases, and how they are told from keywords.
//!
//! Files have columns called `order`, `end` and `from`. So a word that PostgreSQL reserves is still
//! a name wherever the token after it leaves no doubt.

use datafusion::sql::sqlparser::ast::{Ident, ObjectName};

use super::lexer::Kind;
use super::reader::Reader;
use crate::error::Result;

/// The collations that put text in the order of its bytes, which is the only order here.
const BYTE_ORDERS: [&str; 7] =
    ["default", "c", "posix", "ucs_basic", "c.utf8", "c.utf-8", "binary"];

/// Whether text already sorts as a collation asks.
pub fn sorts_by_bytes(collation: &ObjectName) -> bool {
    let name = collation.0.last().and_then(|part| part.as_ident());
    name.is_some_and(|name| BYTE_ORDERS.contains(&name.value.to_ascii_lowercase().as_str()))
}

/// Whether texts are equal under a collation only if their bytes are. That holds for a plain
/// language, such as `en_US` or `de-x-icu`, but not for DuckDB's `nocase`.
pub fn equates_by_bytes(collation: &ObjectName) -> bool {
    let [.., last] = &collation.0[..] else { return false };
    let name = last.as_ident().map_or("", |name| name.value.as_str());
    let language = name.split(['_', '-']).next().unwrap_or_default();
    (language.len() == 2 || language == "und") && !name.contains("-u-") && !name.contains(".no")
}

/// Whether a word starts a clause that may follow a select list or FROM.
#[rustfmt::skip]
fn starts_clause(key: &str) -> bool {
    matches!(
        key,
        "from" | "into" | "where" | "group" | "having" | "window" | "order" | "limit" | "offset"
            | "fetch" | "for" | "union" | "intersect" | "except"
    )
}

fn starts_join(key: &str) -> bool {
    matches!(key, "join" | "inner" | "left" | "right" | "full" | "cross" | "natural")
}

/// Whether a word is an operator after an operand, or starts one.
#[rustfmt::skip]
pub fn is_operator_word(key: &str) -> bool {
    matches!(
        key,
        "and" | "or" | "not" | "is" | "isnull" | "notnull" | "in" | "between" | "like" | "ilike"
            | "similar" | "at" | "collate" | "operator"
    )
}

impl Reader<'_> {
    /// Any word or quoted name. A string serves too, as it must for a path.
    pub fn identifier(&mut self) -> Result<Ident> {
        match self.kind(0) {
            Kind::Word => {
                let name = Ident::new(self.written());
                self.skip(1);
                Ok(name)
            }
            Kind::QuotedName => Ok(Ident::with_quote('"', self.quoted_name()?)),
            Kind::Text => Ok(Ident::with_quote('\'', self.string()?)),
            _ => self.expected("a name"),
        }
    }

    /// The text of an [`identifier`](Self::identifier).
    pub fn name(&mut self) -> Result<String> {
        Ok(self.identifier()?.value)
    }

    /// Names with dots between them. A `.*` after them is left.
    pub fn path(&mut self) -> Result<Vec<Ident>> {
        let mut parts = vec![self.identifier()?];
        while self.key(1) != "*" && self.take(".") {
            parts.push(self.identifier()?);
        }
        Ok(parts)
    }

    pub fn object_name(&mut self) -> Result<ObjectName> {
        self.path().map(ObjectName::from)
    }

    /// A list of names in parentheses, if one is next and it is not a query.
    pub fn optional_names(&mut self) -> Result<Vec<String>> {
        if self.at("(") && !self.at_subquery() {
            self.parenthesized(Self::name)
        } else {
            Ok(Vec::new())
        }
    }

    /// The name of a cursor, savepoint or prepared statement. These also travel in the protocol, so
    /// they fold as in PostgreSQL.
    pub fn folded_name(&mut self) -> Result<String> {
        let name = self.identifier()?;
        Ok(if name.quote_style.is_some() { name.value } else { name.value.to_lowercase() })
    }

    /// The name of a setting or an option, which may have dots. In lower case.
    pub fn dotted_name(&mut self) -> Result<String> {
        let parts: Vec<String> = self.path()?.into_iter().map(|part| part.value).collect();
        Ok(parts.join(".").to_lowercase())
    }

    /// A word, string or signed number, as text.
    pub fn plain_value(&mut self) -> Result<String> {
        let sign = if self.take_any(&["-", "+"]) == Some("-") { "-" } else { "" };
        let value = match self.kind(0) {
            Kind::Number => self.literal()?.to_string(),
            Kind::Word | Kind::QuotedName | Kind::Text => self.name()?,
            _ => return self.expected("a value"),
        };
        Ok(format!("{sign}{value}"))
    }

    /// A number with no sign or fraction.
    pub fn whole_number(&mut self) -> Result<u64> {
        let Ok(number) = self.key(0).parse() else { return self.expected("a whole number") };
        self.skip(1);
        Ok(number)
    }

    /// Whether the next word is a keyword that ends a list, and not a name that looks like one.
    pub fn at_clause(&self) -> bool {
        match self.key(0) {
            "qualify" => !self.may_follow_operand(1) && !self.is_last_word_of_item(1),
            _ => self.at_keyword(),
        }
    }

    /// Whether the next word cannot be the name of a column or a table here.
    pub fn at_keyword(&self) -> bool {
        match self.key(0) {
            "select" => !matches!(self.key(1), "," | "::" | "=" | "as" | "from"),
            "group" | "order" => self.key(1) == "by",
            "limit" | "offset" => {
                matches!(self.kind(1), Kind::Number | Kind::Parameter) || self.key(1) == "all"
            }
            "fetch" => matches!(self.key(1), "first" | "next"),
            "window" => self.key(2) == "as" && self.key(3) == "(",
            "from" | "into" | "where" | "having" | "union" | "intersect" | "except" => {
                !self.may_follow_operand(1)
            }
            "join" | "on" | "using" | "as" | "and" | "or" | "in" | "is" | "when" | "then"
            | "else" => !self.may_follow_operand(1) && !self.is_last_word_of_item(1),
            _ => false,
        }
    }

    /// Whether a token stands where an alias in a select list would.
    fn is_last_word_of_item(&self, ahead: usize) -> bool {
        matches!(self.kind(ahead), Kind::Word | Kind::QuotedName)
            && matches!(self.key(ahead + 1), "," | "from")
    }

    /// Whether a token ends an item of a select list or of FROM.
    pub fn ends_item(&self, ahead: usize) -> bool {
        match self.key(ahead) {
            "" | ";" | "," | ")" | "]" | "}" | "on" | "using" | "qualify" => true,
            "left" | "right" => self.key(ahead + 1) != "(",
            key => starts_clause(key) || starts_join(key),
        }
    }

    /// Whether a token is one that comes after an operand, rather than at the start of one.
    pub fn may_follow_operand(&self, ahead: usize) -> bool {
        match self.key(ahead) {
            "." | ":" | "::" | "as" | "asc" | "desc" | "when" | "then" | "else" | "end" => true,
            "at" => self.key(ahead + 1) == "time",
            "operator" => self.key(ahead + 1) == "(",
            key => {
                self.kind(ahead) == Kind::Operator || is_operator_word(key) || self.ends_item(ahead)
            }
        }
    }

    /// The alias of an item of a select list, if it has one.
    pub fn column_alias(&mut self) -> Result<Option<Ident>> {
        let is_bare = match self.key(0) {
            "window" => !self.at_keyword(),
            "on" | "for" => self.ends_item(1),
            _ => self.at_bare_alias(),
        };
        (is_bare || self.take("as")).then(|| self.identifier()).transpose()
    }

    /// Whether a table's alias is next, without AS.
    pub fn at_table_alias(&self) -> bool {
        match self.key(0) {
            "using" | "outer" | "lateral" | "tablesample" => false,
            "semi" | "anti" | "asof" | "positional" => {
                self.key(1) != "join" && !self.at("asof left")
            }
            "sample" => self.ends_item(1) || self.key(1) == "(",
            key => !starts_join(key) && self.at_bare_alias(),
        }
    }

    fn at_bare_alias(&self) -> bool {
        match self.key(0) {
            "as" | "on" | "with" | "select" | "returning" => false,
            "qualify" => self.ends_item(1),
            "minus" => !self.at_minus(),
            key => {
                matches!(self.kind(0), Kind::Word | Kind::QuotedName | Kind::Text)
                    && !starts_clause(key)
            }
        }
    }
}
