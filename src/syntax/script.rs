//! Splits a text into statements, and sends each to its parser.
//!
//! The grammar is PostgreSQL's. A statement that it rejects is tried as DuckDB's, for `* EXCLUDE`,
//! `{a: 1}` and the like.

use std::sync::Arc;

use datafusion::sql::sqlparser::ast::Query;
use datafusion::sql::sqlparser::dialect::{Dialect, DuckDbDialect, PostgreSqlDialect};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use super::index::IndexStatement;
use super::spelling::respelled;
use super::words::*;
use super::{Command, Source, copy, nesting, session, tables};
use crate::error::{Error, ErrorKind, Result};

/// Statements that PostgreSQL has and a lake does not.
const MISSING: &[&str] = &[
    "alter", "call", "cluster", "comment", "delete", "do", "grant", "import", "listen", "load",
    "lock", "merge", "notify", "refresh", "reindex", "revoke", "truncate", "update", "vacuum",
];

/// One statement's text, and where it starts in the whole.
#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    text: &'a str,
    start: Location,
}

impl<'a> Text<'a> {
    /// The part from `location` on.
    fn from(self, location: Location) -> Self {
        let mut here = self.start;
        let passed = self.text.char_indices().find(|&(_, character)| {
            let arrived = here >= location;
            here = if character == '\n' {
                Location::new(here.line + 1, 1)
            } else {
                Location::new(here.line, here.column + 1)
            };
            arrived
        });
        Self {
            text: &self.text[passed.map_or(self.text.len(), |(offset, _)| offset)..],
            start: location,
        }
    }

    fn until(self, location: Location) -> Self {
        Self { text: &self.text[..self.text.len() - self.from(location).text.len()], ..self }
    }

    /// What the parser has yet to read.
    pub fn rest(self, parser: &Parser) -> &'a str {
        self.from(parser.peek_token_ref().span.start).text
    }
}

/// The statements of a text, or its first syntax error.
pub fn parse_script(text: &str) -> Result<Vec<Source>> {
    let tokens = Tokenizer::new(&PostgreSqlDialect {}, text)
        .tokenize_with_location()
        .map_err(ParserError::from);
    let tokens = tokens.map_err(syntax_error)?;
    nesting::check(&tokens)?;
    let mut rest = Text { text, start: Location::new(1, 1) };
    let mut sources = Vec::new();
    for tokens in tokens.split(|token| token.token == Token::SemiColon) {
        let mut words = tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_)));
        let Some(first) = words.next() else { continue };
        rest = rest.from(first.span.start);
        let text = rest.until(words.next_back().unwrap_or(first).span.end);
        let command = parse_tokens(&PostgreSqlDialect {}, tokens, text).or_else(|error| {
            parse_tokens(&DuckDbDialect {}, tokens, text).map_err(|_| syntax_error(error))
        })?;
        sources.push(Source { text: text.text.to_owned(), command });
    }
    Ok(sources)
}

/// A text that must be one query, such as a view's.
pub fn parse_query(text: &str) -> Result<Box<Query>> {
    match <[Source; 1]>::try_from(parse_script(text)?) {
        Ok([Source { command: Command::Query(query), .. }]) => Ok(query),
        _ => Err(ErrorKind::SyntaxError.error("expected a query")),
    }
}

fn parse_tokens(dialect: &dyn Dialect, tokens: &[TokenWithSpan], text: Text) -> Parsed<Command> {
    let parser = Parser::new(dialect).with_recursion_limit(nesting::MOST_RECURSION);
    let mut parser = parser.with_tokens_with_locations(respelled(tokens));
    let command = parse_command(&mut parser, text)?;
    if at_end(&parser) {
        Ok(command)
    } else {
        parser.expected("end of statement", parser.peek_token())
    }
}

fn parse_command(parser: &mut Parser, text: Text) -> Parsed<Command> {
    if let Some(statement) = IndexStatement::parse(parser)? {
        return Ok(Command::Index(statement));
    }
    let verb = word_at(parser, 0);
    if at_parenthesis(parser)
        || ["select", "with", "values", "table", "from"].contains(&verb.as_str())
    {
        return tables::parse_rows(parser);
    }
    let first = parser.next_token();
    match verb.as_str() {
        "explain" => parse_explain(parser, text),
        "prepare" => {
            let name = folded_name(parser)?;
            let typed = at_parenthesis(parser);
            let types = if typed {
                parenthesized(parser, |parser| parser.parse_data_type())?
            } else {
                Vec::new()
            };
            expect_any(parser, &["as"])?;
            let source =
                Source { text: text.rest(parser).to_owned(), command: parse_inner(parser, text)? };
            Ok(Command::Prepare { name, types, source: Arc::new(source) })
        }
        "create" => tables::parse_create(parser, text).map(Command::Write),
        "drop" => tables::parse_drop(parser).map(Command::Write),
        "insert" => tables::parse_insert(parser).map(Command::Write),
        "describe" | "desc" => tables::parse_describe(parser),
        "show" if take_any(parser, &["columns from", "columns in"]).is_some() => {
            tables::parse_describe(parser)
        }
        "show" if take_word(parser, "tables") => Ok(Command::ShowTables),
        "copy" => copy::parse(parser),
        verb if MISSING.contains(&verb) => {
            unsupported(&format!("{} is not supported", verb.to_uppercase()))
        }
        verb => {
            session::parse(verb, parser)?.map_or_else(|| parser.expected("a statement", first), Ok)
        }
    }
}

/// The statement under EXPLAIN or PREPARE, which is never another of those.
fn parse_inner(parser: &mut Parser, text: Text) -> Parsed<Command> {
    let start = parser.peek_token();
    if !["explain", "prepare"].contains(&word_at(parser, 0).as_str()) {
        match parse_command(parser, text)? {
            command @ (Command::Query(_) | Command::Execute { .. }) => return Ok(command),
            Command::Write(write) if write.query().is_some() => return Ok(Command::Write(write)),
            _ => {}
        }
    }
    parser.expected("a query", start)
}

fn parse_explain(parser: &mut Parser, text: Text) -> Parsed<Command> {
    let (mut analyze, mut verbose, mut format) = (false, false, None);
    if at_parenthesis(parser)
        && !["select", "with", "values", ""].contains(&word_at(parser, 1).as_str())
    {
        for (name, values) in copy::parse_option_list(parser)? {
            let value = values.concat().to_lowercase();
            let on = !["false", "off", "0"].contains(&value.as_str());
            match name.as_str() {
                "analyze" | "analyse" => analyze = on,
                "verbose" => verbose = on,
                "format" => format = Some(value),
                "costs" | "buffers" | "timing" | "summary" | "settings" | "wal" => {}
                _ => {
                    return Err(ParserError::ParserError(format!(
                        "unrecognized EXPLAIN option \"{name}\""
                    )));
                }
            }
        }
    }
    analyze |= take_any(parser, &["analyze", "analyse"]).is_some();
    verbose |= take_word(parser, "verbose");
    if take_word(parser, "format") {
        format = Some(plain_value(parser)?.to_lowercase());
    }
    Ok(Command::Explain { command: Box::new(parse_inner(parser, text)?), analyze, verbose, format })
}

fn syntax_error(error: ParserError) -> Error {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return nesting::too_deep();
    };
    if let Some(message) = message.strip_prefix(UNSUPPORTED) {
        let error = ErrorKind::FeatureNotSupported.error(message);
        let changes_rows = ["UPDATE", "DELETE", "MERGE", "TRUNCATE", "ALTER"]
            .iter()
            .any(|verb| message.starts_with(verb));
        return match changes_rows {
            true => error.with_hint(
                "Files are only ever added. Write the rows that you want with CREATE TABLE AS.",
            ),
            false => error,
        };
    }
    let Some((expected, found)) =
        message.strip_prefix("Expected: ").and_then(|rest| rest.split_once(", found: "))
    else {
        return ErrorKind::SyntaxError.error(format!("syntax error: {message}"));
    };
    let (found, place) =
        found.rsplit_once(" at Line: ").map_or((found, String::new()), |(found, place)| {
            (found, format!(" at line {}", place.replace(" Column:", " column")))
        });
    let near = if found == "EOF" {
        "at end of input".to_owned()
    } else {
        format!("at or near \"{found}\"")
    };
    ErrorKind::SyntaxError
        .error(format!("syntax error {near}"))
        .with_hint(format!("Expected {expected}{place}."))
}
