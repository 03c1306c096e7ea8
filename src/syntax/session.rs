//! The statements that touch only the session: settings, transactions, cursors and prepared
//! statements.

use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::words::*;
use super::{Command, Cursor, Direction, Setting, Transaction};

/// Parses what follows `verb`, if that starts such a statement.
pub fn parse(verb: &str, parser: &mut Parser) -> Parsed<Option<Command>> {
    Ok(Some(match verb {
        "set" => Command::Setting(parse_set(parser)?),
        "reset" => Command::Setting(Setting::Reset(all_or(parser, setting_name)?)),
        "show" => Command::Setting(Setting::Show(all_or(parser, setting_name)?)),
        "begin" | "start" | "commit" | "end" | "rollback" | "abort" | "savepoint" | "release" => {
            Command::Transaction(parse_transaction(verb, parser)?)
        }
        "declare" => Command::Cursor(parse_declare(parser)?),
        "fetch" | "move" => {
            let direction = parse_direction(parser)?;
            take_any(parser, &["from", "in"]);
            Command::Cursor(Cursor::Fetch {
                name: folded_name(parser)?,
                direction,
                discard: verb == "move",
            })
        }
        "close" => Command::Cursor(Cursor::Close(all_or(parser, folded_name)?)),
        "execute" => {
            let name = folded_name(parser)?;
            let given = at_parenthesis(parser);
            let arguments = if given {
                parenthesized(parser, |parser| parser.parse_expr())?
            } else {
                Vec::new()
            };
            Command::Execute { name, arguments }
        }
        "deallocate" => {
            take_word(parser, "prepare");
            Command::Deallocate(all_or(parser, folded_name)?)
        }
        "discard" => match expect_any(parser, &["all", "plans", "sequences", "temp", "temporary"])?
        {
            "all" => Command::DiscardAll,
            "plans" => Command::Nothing("DISCARD PLANS"),
            "sequences" => Command::Nothing("DISCARD SEQUENCES"),
            _ => Command::Nothing("DISCARD TEMP"),
        },
        "unlisten" => {
            parser.advance_token();
            Command::Nothing("UNLISTEN")
        }
        // Statistics come from the files as they are read, and every write is durable at once.
        "analyze" | "analyse" => {
            take_word(parser, "verbose");
            if !at_end(parser) {
                parser.parse_comma_separated(|parser| parser.parse_object_name(false))?;
            }
            Command::Nothing("ANALYZE")
        }
        "checkpoint" => Command::Nothing("CHECKPOINT"),
        _ => return Ok(None),
    }))
}

fn all_or(parser: &mut Parser, name: fn(&mut Parser) -> Parsed<String>) -> Parsed<Option<String>> {
    (!take_word(parser, "all")).then(|| name(parser)).transpose()
}

fn setting_name(parser: &mut Parser) -> Parsed<String> {
    const PHRASES: [(&str, &str); 3] = [
        ("time zone", "timezone"),
        ("transaction isolation level", "transaction_isolation"),
        ("session authorization", "session_authorization"),
    ];
    match PHRASES.iter().find(|(phrase, _)| take_word(parser, phrase)) {
        Some((_, name)) => Ok((*name).to_owned()),
        None => dotted_name(parser),
    }
}

fn parse_set(parser: &mut Parser) -> Parsed<Setting> {
    if take_word(parser, "session characteristics as transaction") {
        return Ok(Setting::Set { assignments: parse_modes(parser, "default_")?, local: false });
    }
    let local = word_at(parser, 1) != "authorization"
        && take_any(parser, &["local", "session"]) == Some("local");
    if take_word(parser, "transaction") {
        return Ok(Setting::Set { assignments: parse_modes(parser, "")?, local: true });
    }
    let name = match take_any(parser, &["names", "schema"]) {
        Some("names") => "client_encoding".to_owned(),
        Some(_) => "search_path".to_owned(),
        None => setting_name(parser)?,
    };
    let _ = parser.consume_token(&Token::Eq) || take_word(parser, "to");
    let value =
        if take_word(parser, "default") || (name == "timezone" && take_word(parser, "local")) {
            None
        } else if name == "timezone" && take_word(parser, "interval") {
            let offset = plain_value(parser)?;
            take_any(parser, &["hour to minute", "hour"]);
            Some(format!("interval {offset}"))
        } else {
            Some(parser.parse_comma_separated(setting_value)?.join(", "))
        };
    Ok(Setting::Set { assignments: vec![(name, value)], local })
}

/// A value, which may be a bare number with a unit, as in `256MB`.
fn setting_value(parser: &mut Parser) -> Parsed<String> {
    let value = plain_value(parser)?;
    let has_unit = value.parse::<f64>().is_ok() && !word_at(parser, 0).is_empty();
    Ok(if has_unit { value + &plain_value(parser)? } else { value })
}

fn parse_modes(parser: &mut Parser, prefix: &str) -> Parsed<Vec<(String, Option<String>)>> {
    let mut modes = Vec::new();
    while !at_end(parser) {
        let mode = expect_any(
            parser,
            &["isolation level", "read only", "read write", "deferrable", "not deferrable"],
        )?;
        let (name, value) = match mode {
            "isolation level" => {
                let levels =
                    ["serializable", "repeatable read", "read committed", "read uncommitted"];
                ("isolation", expect_any(parser, &levels)?)
            }
            "read only" => ("read_only", "on"),
            "read write" => ("read_only", "off"),
            "deferrable" => ("deferrable", "on"),
            _ => ("deferrable", "off"),
        };
        modes.push((format!("{prefix}transaction_{name}"), Some(value.to_owned())));
        let _ = parser.consume_token(&Token::Comma);
    }
    Ok(modes)
}

fn parse_transaction(verb: &str, parser: &mut Parser) -> Parsed<Transaction> {
    if verb == "savepoint" {
        return folded_name(parser).map(Transaction::Savepoint);
    }
    take_any(parser, &["transaction", "work"]);
    let savepoint = |parser: &mut Parser| {
        take_word(parser, "savepoint");
        folded_name(parser)
    };
    let chain = take_any(parser, &["and chain", "and no chain"]) == Some("and chain");
    Ok(match verb {
        "begin" => Transaction::Begin { tag: "BEGIN", modes: parse_modes(parser, "")? },
        "start" => Transaction::Begin { tag: "START TRANSACTION", modes: parse_modes(parser, "")? },
        "commit" | "end" => Transaction::Commit { chain },
        "release" => Transaction::Release(savepoint(parser)?),
        _ if take_word(parser, "to") => Transaction::RollbackTo(savepoint(parser)?),
        _ => Transaction::Rollback { chain },
    })
}

fn parse_declare(parser: &mut Parser) -> Parsed<Cursor> {
    let name = folded_name(parser)?;
    let mut binary = false;
    while let Some(option) =
        take_any(parser, &["binary", "asensitive", "insensitive", "no scroll", "scroll"])
    {
        binary |= option == "binary";
    }
    expect_any(parser, &["cursor"])?;
    let hold = take_any(parser, &["with hold", "without hold"]) == Some("with hold");
    expect_any(parser, &["for"])?;
    let query = parser.parse_query()?;
    Ok(Cursor::Declare { name, query, binary, hold })
}

fn parse_direction(parser: &mut Parser) -> Parsed<Direction> {
    let word = take_any(
        parser,
        &["next", "prior", "first", "last", "absolute", "relative", "forward", "backward"],
    );
    let negative = parser.consume_token(&Token::Minus);
    let count = match parser.peek_token().token {
        Token::Number(..) => parser.parse_literal_uint()?,
        _ if take_word(parser, "all") => u64::MAX,
        _ => 1,
    };
    Ok(match word {
        Some("prior" | "last" | "backward") => Direction::Backward,
        _ if negative => Direction::Backward,
        Some("first" | "absolute") => Direction::Absolute(count),
        Some("relative") => Direction::Relative(count),
        _ => Direction::Forward(count),
    })
}
