//! The columns and constraints of CREATE TABLE.

use datafusion::sql::sqlparser::ast::{Expr, Value};

use super::ColumnDefinition;
use super::lexer::Kind;
use super::names::sorts_by_bytes;
use super::operators::Level;
use super::reader::{Reader, unsupported};
use crate::error::Result;

/// What may follow a key or a check. Since those are not enforced, it has nothing to change.
const QUALIFIERS: [&str; 21] = [
    "deferrable",
    "not deferrable",
    "initially deferred",
    "initially immediate",
    "enforced",
    "not enforced",
    "not valid",
    "no inherit",
    "nulls distinct",
    "nulls not distinct",
    "match full",
    "match partial",
    "match simple",
    "on delete",
    "on update",
    "cascade",
    "restrict",
    "no action",
    "set null",
    "set default",
    "include",
];

/// What the parentheses after a table's name hold.
#[derive(Default)]
pub struct Elements {
    pub columns: Vec<ColumnDefinition>,
    /// Whether there are any keys or checks.
    pub has_constraints: bool,
}

impl Reader<'_> {
    /// The columns and constraints in parentheses, if those are next.
    pub fn table_elements(&mut self) -> Result<Elements> {
        let mut elements = Elements::default();
        if self.take("(") {
            self.list_closed_by(")", |reader| reader.table_element(&mut elements))?;
        }
        Ok(elements)
    }

    fn table_element(&mut self, elements: &mut Elements) -> Result<()> {
        let is_named = self.after("constraint", Self::identifier)?.is_some();
        let starts = ["primary key", "foreign key", "unique (", "unique nulls", "check ("];
        let is_named_key = self.at("unique") && self.key(2) == "(" && self.kind(3) != Kind::Number;
        if is_named || is_named_key || starts.iter().any(|start| self.at(start)) {
            elements.has_constraints = true;
            return self.constraint();
        }
        if self.at("like") && matches!(self.key(2), ")" | "," | "." | "including" | "excluding") {
            return unsupported("CREATE TABLE with LIKE");
        }

        let name = self.identifier()?;
        let data_type = self.data_type()?;
        let mut column = ColumnDefinition { name, data_type, not_null: false, refused: None };
        while !self.at(",") && !self.at(")") {
            self.after("constraint", Self::identifier)?;
            if matches!(self.key(0), "primary" | "unique" | "check" | "references") {
                column.not_null |= self.at("primary");
                elements.has_constraints = true;
                self.constraint()?;
            } else if self.take("not null") {
                column.not_null = true;
            } else if let (false, option) = self.with_text(Self::column_option)? {
                column.refused = Some(option.to_owned());
            }
        }
        elements.columns.push(column);
        Ok(())
    }

    /// Reads an option, and tells whether every column already is as it asks.
    fn column_option(&mut self) -> Result<bool> {
        match self.take_any(&["null", "comment", "collate", "default", "generated"]) {
            Some("null") => Ok(true),
            Some("comment") => self.string().map(|_| true),
            Some("collate") => Ok(sorts_by_bytes(&self.object_name()?)),
            Some("default") => {
                let default = self.expression_above(Level::Is)?;
                Ok(matches!(default, Expr::Value(constant) if constant.value == Value::Null))
            }
            Some(_) => unsupported("a GENERATED column"),
            None => self.expected("a constraint, a comma or a closing parenthesis"),
        }
    }

    /// A key or a check, of a column or of the table.
    fn constraint(&mut self) -> Result<()> {
        let kinds = ["primary key", "unique", "check", "foreign key", "references"];
        match self.expect_any(&kinds)? {
            "check" => drop(self.in_parentheses(Self::expression)?),
            "references" => drop(self.object_name()?),
            "foreign key" => {
                self.optional_names()?;
                self.expect("references")?;
                self.object_name()?;
            }
            // MySQL names a key here.
            _ if self.kind(0) == Kind::Word
                && self.key(1) == "("
                && !matches!(self.key(0), "check" | "default") =>
            {
                self.identifier()?;
            }
            _ => {}
        }
        loop {
            if self.at("(") {
                self.parenthesized(Self::index_key)?;
            } else if self.take_any(&QUALIFIERS).is_none() {
                return Ok(());
            }
        }
    }
}
