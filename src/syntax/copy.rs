//! COPY, with its options in PostgreSQL's current and older forms, and in DuckDB's and
//! DataFusion's.

use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::tables::select_from;
use super::words::*;
use super::{Command, Options, Write};

pub fn parse(parser: &mut Parser) -> Parsed<Command> {
    let query = if parser.consume_token(&Token::LParen) {
        let query = parser.parse_query()?;
        parser.expect_token(&Token::RParen)?;
        query
    } else {
        let table = parser.parse_object_name(false)?;
        let columns = optional_names(parser)?;
        if take_word(parser, "from") {
            let path = parse_path(parser)?;
            return Ok(Command::Write(Write::CopyFrom {
                table,
                columns,
                path,
                options: parse_options(parser)?,
            }));
        }
        select_from(&table, &columns)?
    };
    expect_any(parser, &["to"])?;
    let (path, options) = (parse_path(parser)?, parse_options(parser)?);
    Ok(match path {
        Some(path) => Command::Write(Write::CopyToFile { query, path, options }),
        None => Command::CopyOut { query, options },
    })
}

/// `None` is the client.
fn parse_path(parser: &mut Parser) -> Parsed<Option<String>> {
    match take_any(parser, &["stdin", "stdout", "program"]) {
        Some("program") => unsupported("COPY with a PROGRAM is not supported"),
        Some(_) => Ok(None),
        None if word_at(parser, 0).is_empty() => parser.parse_literal_string().map(Some),
        None => parser.expected("a quoted path, STDIN or STDOUT", parser.peek_token()),
    }
}

fn parse_options(parser: &mut Parser) -> Parsed<Options> {
    let mut options = Options::new();
    while !at_end(parser) {
        if at_parenthesis(parser) {
            options.extend(parse_option_list(parser)?);
            continue;
        }
        let older = [
            "with",
            "options",
            "binary",
            "csv",
            "header",
            "delimiter",
            "null",
            "quote",
            "escape",
            "encoding",
            "force quote",
            "force not null",
            "force null",
            "stored as",
            "partitioned by",
        ];
        options.push(match expect_any(parser, &older)? {
            "with" | "options" => continue,
            format @ ("binary" | "csv") => ("format".to_owned(), vec![format.to_owned()]),
            "header" => ("header".to_owned(), Vec::new()),
            "stored as" => ("format".to_owned(), vec![plain_value(parser)?]),
            "partitioned by" => ("partition_by".to_owned(), parenthesized(parser, plain_value)?),
            name if name.starts_with("force") => {
                (name.replace(' ', "_"), parser.parse_comma_separated(star_or_value)?)
            }
            name => {
                take_word(parser, "as");
                (name.to_owned(), vec![plain_value(parser)?])
            }
        });
    }
    Ok(options)
}

fn star_or_value(parser: &mut Parser) -> Parsed<String> {
    if parser.consume_token(&Token::Mul) { Ok("*".to_owned()) } else { plain_value(parser) }
}

/// `(name [=] value, name (value, ...), name)`.
pub fn parse_option_list(parser: &mut Parser) -> Parsed<Options> {
    parenthesized(parser, |parser| {
        let name = dotted_name(parser)?;
        let _ = parser.consume_token(&Token::Eq) || parser.consume_token(&Token::RArrow);
        let values = match parser.peek_token_ref().token {
            Token::Comma | Token::RParen => Vec::new(),
            Token::LParen => parenthesized(parser, plain_value)?,
            _ => vec![star_or_value(parser)?],
        };
        Ok((name, values))
    })
}
