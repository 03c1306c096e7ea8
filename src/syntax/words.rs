//! Small steps over the tokens, shared by the statement parsers. Words are matched by spelling, so
//! none is reserved.

use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

pub type Parsed<T> = Result<T, ParserError>;

/// Opens the message of a parser error that is about a missing feature, and not about syntax.
pub const UNSUPPORTED: &str = "unsupported: ";

pub fn unsupported<T>(message: &str) -> Parsed<T> {
    Err(ParserError::ParserError(format!("{UNSUPPORTED}{message}")))
}

/// The unquoted word `n` tokens ahead, in lower case, or nothing.
pub fn word_at(parser: &Parser, n: usize) -> String {
    match &parser.peek_nth_token_ref(n).token {
        Token::Word(word) if word.quote_style.is_none() => word.value.to_ascii_lowercase(),
        _ => String::new(),
    }
}

pub fn skip(parser: &mut Parser, tokens: usize) {
    (0..tokens).for_each(|_| parser.advance_token());
}

/// Takes the next words if they are all those of `phrase`.
pub fn take_word(parser: &mut Parser, phrase: &str) -> bool {
    let found = phrase.split(' ').enumerate().all(|(n, word)| word_at(parser, n) == word);
    if found {
        skip(parser, phrase.split(' ').count());
    }
    found
}

pub fn take_any<'a>(parser: &mut Parser, phrases: &[&'a str]) -> Option<&'a str> {
    phrases.iter().copied().find(|phrase| take_word(parser, phrase))
}

pub fn expect_any<'a>(parser: &mut Parser, phrases: &[&'a str]) -> Parsed<&'a str> {
    match take_any(parser, phrases) {
        Some(phrase) => Ok(phrase),
        None => parser.expected(&phrases.join(" or ").to_uppercase(), parser.peek_token()),
    }
}

pub fn at_end(parser: &Parser) -> bool {
    matches!(parser.peek_token_ref().token, Token::EOF | Token::SemiColon)
}

pub fn at_parenthesis(parser: &Parser) -> bool {
    parser.peek_token_ref().token == Token::LParen
}

pub fn parenthesized<T>(
    parser: &mut Parser,
    item: impl FnMut(&mut Parser) -> Parsed<T>,
) -> Parsed<Vec<T>> {
    parser.expect_token(&Token::LParen)?;
    let items = parser.parse_comma_separated(item)?;
    parser.expect_token(&Token::RParen)?;
    Ok(items)
}

/// A list of names in parentheses, if one is next and it is not a query.
pub fn optional_names(parser: &mut Parser) -> Parsed<Vec<String>> {
    let is_query = ["select", "with", "values"].contains(&word_at(parser, 1).as_str());
    if !at_parenthesis(parser) || is_query || parser.peek_nth_token_ref(1).token == Token::LParen {
        return Ok(Vec::new());
    }
    parenthesized(parser, |parser| Ok(parser.parse_identifier()?.value))
}

/// The name of a cursor, savepoint or prepared statement. These also travel in the protocol, so
/// they fold as in PostgreSQL.
pub fn folded_name(parser: &mut Parser) -> Parsed<String> {
    let name = parser.parse_identifier()?;
    Ok(if name.quote_style.is_some() { name.value } else { name.value.to_lowercase() })
}

/// A word, string or signed number, as text.
pub fn plain_value(parser: &mut Parser) -> Parsed<String> {
    let sign = if parser.consume_token(&Token::Minus) { "-" } else { "" };
    let _ = parser.consume_token(&Token::Plus);
    let token = parser.next_token();
    match &token.token {
        Token::Number(value, _)
        | Token::SingleQuotedString(value)
        | Token::EscapedStringLiteral(value) => Ok(format!("{sign}{value}")),
        Token::Word(word) => Ok(format!("{sign}{}", word.value)),
        _ => parser.expected("a value", token),
    }
}

/// Values joined by dots, as in the name of a setting or an option. In lower case.
pub fn dotted_name(parser: &mut Parser) -> Parsed<String> {
    let mut name = parser.parse_identifier()?.value;
    while parser.consume_token(&Token::Period) {
        name = format!("{name}.{}", parser.parse_identifier()?.value);
    }
    Ok(name.to_lowercase())
}
