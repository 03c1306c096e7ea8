//! Refuses text whose syntax tree would be too deep to walk, or even to drop, before that tree is
//! built.
//!
//! The parser limits its own recursion, but builds chains such as `a + b + c` and `x UNION y UNION
//! z` in a loop.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::error::{Error, ErrorKind, Result};

/// The parser's own limit, on parentheses, subqueries and prefix operators.
pub const MOST_RECURSION: usize = 200;
const MOST_LINKS: usize = 25_000;
const MOST_ARRAY_DIMENSIONS: usize = 32;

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
}

pub fn too_deep() -> Error {
    ErrorKind::StatementTooComplex.error("the statement is nested too deeply").with_hint(
        "Use IN for a long list of alternatives, or split the statement with CREATE TABLE AS.",
    )
}

pub fn check(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    let (mut dimensions, mut after_bracket) = (0, false);
    for token in tokens {
        match &token.token {
            Token::Whitespace(_) | Token::Number(..) | Token::SingleQuotedString(_) => continue,
            Token::LParen | Token::LBracket | Token::LBrace => {
                dimensions = if after_bracket { dimensions + 1 } else { 0 };
                level.links += 1;
                outer.push(std::mem::take(&mut level));
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                let depth = level.depth();
                level = outer.pop().unwrap_or_default();
                level.inner = level.inner.max(depth);
            }
            Token::SemiColon if outer.is_empty() => level = Level::default(),
            Token::Comma => {
                level.deepest_item = level.deepest_item.max(level.links + level.inner);
                (level.links, level.inner) = (0, 0);
            }
            Token::Word(word) => match word.keyword {
                Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT | Keyword::MINUS => {
                    level.set_operators += 1;
                    (level.deepest_item, level.links) =
                        (level.deepest_item.max(level.links + level.inner), 0);
                }
                Keyword::NoKeyword => {}
                _ => level.links += 1,
            },
            _ => level.links += 1,
        }
        after_bracket = token.token == Token::RBracket;
        if level.depth() > MOST_LINKS
            || outer.len() > MOST_RECURSION
            || dimensions > MOST_ARRAY_DIMENSIONS
        {
            return Err(too_deep());
        }
    }
    Ok(())
}
