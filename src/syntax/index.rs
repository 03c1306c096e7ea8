//! The statements that make, change and describe indexes.

use datafusion::sql::sqlparser::ast::{Expr, Ident, ObjectName, Query, Statement};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;

use super::words::{Parsed, parenthesized, skip, take_word, word_at};

/// What an index is on.
#[derive(Debug, Clone, PartialEq)]
pub enum IndexTarget {
    Table(ObjectName),
    Path(String),
}

#[derive(Debug, Clone, PartialEq)]
pub struct CreateIndex {
    /// `None` asks for a name made from the table and the keys.
    pub name: Option<String>,
    pub if_not_exists: bool,
    pub target: IndexTarget,
    pub kind: Option<String>,
    pub keys: Vec<Expr>,
    pub include: Vec<String>,
    pub include_all: bool,
    pub options: Vec<(String, String)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum IndexStatement {
    Create(CreateIndex),
    Show {
        on: Option<IndexTarget>,
    },
    Describe {
        name: String,
    },
    Drop {
        names: Vec<String>,
        if_exists: bool,
    },
    Restore {
        name: String,
    },
    Vacuum {
        name: String,
    },
    Refresh {
        name: String,
        mode: Option<String>,
    },
    Optimize {
        name: String,
        mode: Option<String>,
    },
    Cancel {
        name: String,
    },
    /// An option without a value is reset.
    Alter {
        name: String,
        options: Vec<(String, Option<String>)>,
    },
    Recommend {
        query: Option<Box<Query>>,
        options: Vec<(String, String)>,
    },
    Explain {
        query: Box<Query>,
        verbose: bool,
        analyze: bool,
    },
}

impl IndexStatement {
    /// Parses an index statement, or leaves the parser where it was if none starts there.
    pub fn parse(parser: &mut Parser) -> Parsed<Option<Self>> {
        let verb = word_at(parser, 0);
        if verb == "explain" && word_at(parser, 1) == "hyperspace" {
            skip(parser, 2);
            return parse_explain(parser).map(Some);
        }
        let unique = verb == "create" && word_at(parser, 1) == "unique";
        let mut noun = 1 + usize::from(unique);
        noun += usize::from(word_at(parser, noun) == "hyperspace");
        let known = match verb.as_str() {
            "show" | "recommend" => word_at(parser, noun) == "indexes",
            "create" | "describe" | "desc" | "drop" | "delete" | "restore" | "vacuum"
            | "refresh" | "optimize" | "cancel" | "alter" => word_at(parser, noun) == "index",
            _ => false,
        };
        if !known {
            return Ok(None);
        }
        if unique {
            let message = "an index cannot be UNIQUE, since other programs may write its files";
            return Err(ParserError::ParserError(message.into()));
        }
        skip(parser, noun + 1);
        Ok(Some(match verb.as_str() {
            "create" => Self::Create(parse_create(parser)?),
            "show" => Self::Show {
                on: take_word(parser, "on").then(|| parse_target(parser)).transpose()?,
            },
            "recommend" => parse_recommend(parser)?,
            "drop" | "delete" => {
                take_word(parser, "concurrently");
                let if_exists = parser.parse_keywords(&[Keyword::IF, Keyword::EXISTS]);
                let names = parser.parse_comma_separated(parse_name)?;
                let _ = parser.parse_one_of_keywords(&[Keyword::CASCADE, Keyword::RESTRICT]);
                Self::Drop { names, if_exists }
            }
            "restore" => Self::Restore { name: parse_name(parser)? },
            "vacuum" => Self::Vacuum { name: parse_name(parser)? },
            "cancel" => Self::Cancel { name: parse_name(parser)? },
            "refresh" => Self::Refresh {
                name: parse_name(parser)?,
                mode: parse_mode(parser, &["full", "incremental", "quick"])?,
            },
            "optimize" => Self::Optimize {
                name: parse_name(parser)?,
                mode: parse_mode(parser, &["quick", "full"])?,
            },
            "alter" => parse_alter(parser)?,
            _ => Self::Describe { name: parse_name(parser)? },
        }))
    }

    /// The table or path that the statement names, which the engine opens for it.
    pub fn target(&self) -> Option<&IndexTarget> {
        match self {
            Self::Create(create) => Some(&create.target),
            Self::Show { on } => on.as_ref(),
            _ => None,
        }
    }

    /// The query that the statement is about, which the engine plans for it.
    pub fn query(&self) -> Option<Statement> {
        match self {
            Self::Explain { query, .. } | Self::Recommend { query: Some(query), .. } => {
                Some(Statement::Query(query.clone()))
            }
            _ => None,
        }
    }

    /// Whether a read-only user must be refused.
    pub fn writes(&self) -> bool {
        !matches!(
            self,
            Self::Show { .. }
                | Self::Describe { .. }
                | Self::Recommend { .. }
                | Self::Explain { .. }
        )
    }
}

/// An index's name. Clients that list it in `public` may qualify it so.
fn parse_name(parser: &mut Parser) -> Parsed<String> {
    let first = parser.parse_identifier()?;
    if first.value.eq_ignore_ascii_case("public") && parser.consume_token(&Token::Period) {
        return Ok(parser.parse_identifier()?.value);
    }
    Ok(first.value)
}

fn parse_target(parser: &mut Parser) -> Parsed<IndexTarget> {
    match parser.peek_token().token {
        Token::SingleQuotedString(path) => {
            parser.advance_token();
            Ok(IndexTarget::Path(path))
        }
        _ => parser.parse_object_name(false).map(IndexTarget::Table),
    }
}

fn parse_mode(parser: &mut Parser, modes: &[&str]) -> Parsed<Option<String>> {
    let word = word_at(parser, 0);
    if word.is_empty() {
        return Ok(None);
    }
    if !modes.contains(&word.as_str()) {
        return parser.expected(&modes.join(" or ").to_uppercase(), parser.peek_token());
    }
    parser.advance_token();
    Ok(Some(word))
}

fn parse_option(parser: &mut Parser) -> Parsed<(String, String)> {
    let name = parser.parse_identifier()?.value.to_lowercase();
    parser.expect_token(&Token::Eq)?;
    let sign = if parser.consume_token(&Token::Minus) { "-" } else { "" };
    let token = parser.next_token();
    match &token.token {
        Token::Number(value, _) | Token::SingleQuotedString(value) => {
            Ok((name, format!("{sign}{value}")))
        }
        Token::Word(word) => Ok((name, format!("{sign}{}", word.value))),
        _ => parser.expected("a value", token),
    }
}

fn parse_with(parser: &mut Parser) -> Parsed<Vec<(String, String)>> {
    if take_word(parser, "with") { parenthesized(parser, parse_option) } else { Ok(Vec::new()) }
}

fn parse_create(parser: &mut Parser) -> Parsed<CreateIndex> {
    take_word(parser, "concurrently");
    let if_not_exists = parser.parse_keywords(&[Keyword::IF, Keyword::NOT, Keyword::EXISTS]);
    let name = (word_at(parser, 0) != "on").then(|| parse_name(parser)).transpose()?;
    parser.expect_keyword_is(Keyword::ON)?;
    let target = parse_target(parser)?;
    let kind = take_word(parser, "using").then(|| parser.parse_identifier()).transpose()?;
    let keys = parenthesized(parser, |parser| {
        let key = parser.parse_expr()?;
        // An index is read in either direction, so the one that is asked for changes nothing.
        let _ = parser.parse_one_of_keywords(&[Keyword::ASC, Keyword::DESC]);
        Ok(key)
    })?;
    let mut included: Vec<Option<Ident>> = Vec::new();
    if take_word(parser, "include") {
        included = parenthesized(parser, |parser| {
            (!parser.consume_token(&Token::Mul)).then(|| parser.parse_identifier()).transpose()
        })?;
    }
    Ok(CreateIndex {
        name,
        if_not_exists,
        target,
        kind: kind.map(|kind| kind.value.to_lowercase()),
        keys,
        include_all: included.contains(&None),
        include: included.into_iter().flatten().map(|column| column.value).collect(),
        options: parse_with(parser)?,
    })
}

fn parse_alter(parser: &mut Parser) -> Parsed<IndexStatement> {
    let name = parse_name(parser)?;
    let options = if take_word(parser, "reset") {
        parenthesized(parser, |parser| Ok((parser.parse_identifier()?.value.to_lowercase(), None)))?
    } else {
        parser.expect_keyword_is(Keyword::SET)?;
        parenthesized(parser, |parser| {
            parse_option(parser).map(|(name, value)| (name, Some(value)))
        })?
    };
    Ok(IndexStatement::Alter { name, options })
}

fn parse_recommend(parser: &mut Parser) -> Parsed<IndexStatement> {
    if !take_word(parser, "for") {
        return Ok(IndexStatement::Recommend { query: None, options: parse_with(parser)? });
    }
    // The query parser would take a closing `WITH (...)` for a table hint, so the query's tokens
    // are cut off before it.
    let mut tokens = Vec::new();
    let mut depth = 0_i64;
    loop {
        let options_follow =
            word_at(parser, 0) == "with" && parser.peek_nth_token_ref(1).token == Token::LParen;
        match parser.peek_token_ref().token {
            Token::EOF | Token::SemiColon => break,
            _ if depth == 0 && options_follow => break,
            Token::LParen => depth += 1,
            Token::RParen => depth -= 1,
            _ => {}
        }
        tokens.push(parser.next_token());
    }
    let dialect = datafusion::sql::sqlparser::dialect::PostgreSqlDialect {};
    let mut inner = Parser::new(&dialect).with_tokens_with_locations(tokens);
    let query = inner.parse_query()?;
    inner.expect_token(&Token::EOF)?;
    Ok(IndexStatement::Recommend { query: Some(query), options: parse_with(parser)? })
}

fn parse_explain(parser: &mut Parser) -> Parsed<IndexStatement> {
    let mut verbose = take_word(parser, "verbose");
    let analyze = take_word(parser, "analyze");
    verbose |= take_word(parser, "verbose");
    Ok(IndexStatement::Explain { query: parser.parse_query()?, verbose, analyze })
}
