//! Refuses text whose syntax tree would be too deep to walk, or even to drop, before that tree is
//! built.
//!
//! The reader limits its own recursion, but builds chains such as `a + b + c` and `x UNION y UNION
//! z` in a loop.

use super::lexer::{Kind, Token};
use super::names::is_operator_word;
use crate::error::{Error, ErrorKind, Result};

const MOST_BRACKETS: usize = 200;
/// The reader's own limit. A subquery opens two forms: an expression or a table, and a query.
pub const MOST_OPEN_FORMS: usize = 2 * MOST_BRACKETS + 10;
const MOST_LINKS: usize = 25_000;

/// What is known of one pair of brackets.
#[derive(Default)]
struct Level {
    /// Operators since the last comma.
    links: usize,
    /// Links that commas do not end.
    set_operators: usize,
    /// The deepest closed pair since the last comma.
    inner: usize,
    deepest_item: usize,
}

impl Level {
    fn depth(&self) -> usize {
        self.set_operators + self.deepest_item.max(self.links + self.inner)
    }

    fn end_item(&mut self) {
        self.deepest_item = self.deepest_item.max(self.links + self.inner);
        self.links = 0;
        self.inner = 0;
    }
}

pub fn too_deep() -> Error {
    ErrorKind::StatementTooComplex.error("the statement is nested too deeply").with_hint(
        "Use IN for a long list of alternatives, or split the statement with CREATE TABLE AS.",
    )
}

/// Checks the tokens of a text that is in lower case.
pub fn check(text: &str, tokens: &[Token]) -> Result<()> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    let mut after_link = false;
    for token in tokens {
        let key = &text[token.start..token.end];
        let is_link = token.kind == Kind::Operator || key == "::" || is_operator_word(key);
        match key {
            "(" | "[" | "{" => {
                level.links += 1;
                outer.push(std::mem::take(&mut level));
            }
            ")" | "]" | "}" => {
                let depth = level.depth();
                level = outer.pop().unwrap_or_default();
                level.inner = level.inner.max(depth);
            }
            ";" if outer.is_empty() => level = Level::default(),
            "," => level.end_item(),
            // After an operator, such a word is a column in the midst of a chain.
            "union" | "except" | "intersect" | "minus" => {
                level.set_operators += 1;
                if !after_link {
                    level.end_item();
                }
            }
            _ => level.links += usize::from(is_link),
        }
        after_link = is_link || matches!(key, "." | "from" | "zone" | "to" | "escape");
        if level.depth() > MOST_LINKS || outer.len() > MOST_BRACKETS {
            return Err(too_deep());
        }
    }
    Ok(())
}
