//! The statements that make, fill, describe and drop tables and views.

use datafusion::sql::sqlparser::ast::{Ident, ObjectName, Query, SetExpr};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::script::Text;
use super::words::*;
use super::{Command, CreateTable, Write, copy};

fn quoted(names: &[String]) -> String {
    names.iter().map(|name| Ident::with_quote('"', name).to_string()).collect::<Vec<_>>().join(", ")
}

/// The query that reads these columns of a table or path, or all if none is named.
pub fn select_from(table: &ObjectName, columns: &[String]) -> Parsed<Box<Query>> {
    let columns = if columns.is_empty() { "*".to_owned() } else { quoted(columns) };
    Parser::new(&PostgreSqlDialect {})
        .try_with_sql(&format!("SELECT {columns} FROM {table}"))?
        .parse_query()
}

fn parse_source(parser: &mut Parser) -> Parsed<Box<Query>> {
    if take_word(parser, "table") {
        select_from(&parser.parse_object_name(false)?, &[])
    } else {
        parser.parse_query()
    }
}

/// A query, or SELECT INTO, which is CREATE TABLE AS.
pub fn parse_rows(parser: &mut Parser) -> Parsed<Command> {
    let mut query = parse_source(parser)?;
    let mut first = &mut *query.body;
    while let SetExpr::SetOperation { left, .. } = first {
        first = left;
    }
    let into = match first {
        SetExpr::Select(select) => select.into.take(),
        _ => None,
    };
    match into {
        None => Ok(Command::Query(query)),
        Some(into) if into.temporary => unsupported("temporary tables are not supported"),
        Some(into) => Ok(Command::Write(Write::CreateTable(CreateTable {
            name: into.name,
            if_not_exists: false,
            columns: Vec::new(),
            has_constraints: false,
            query: Some(query),
        }))),
    }
}

pub fn parse_describe(parser: &mut Parser) -> Parsed<Command> {
    if at_parenthesis(parser) || ["select", "with", "values"].contains(&word_at(parser, 0).as_str())
    {
        return parser.parse_query().map(Command::Describe);
    }
    take_word(parser, "table");
    let mut query = select_from(&ObjectName::from(vec![Ident::new("t")]), &[])?;
    if let SetExpr::Select(select) = &mut *query.body {
        select.from[0].relation = parser.parse_table_factor()?;
    }
    Ok(Command::Describe(query))
}

pub fn parse_create(parser: &mut Parser, text: Text) -> Parsed<Write> {
    let replace = take_word(parser, "or replace");
    if take_any(parser, &["temp", "temporary", "local", "global"]).is_some() {
        return unsupported("temporary tables and views are not supported");
    }
    let Some(kind) = take_any(parser, &["table", "unlogged table", "external table", "view"])
    else {
        return match word_at(parser, 0).to_uppercase().as_str() {
            kind @ ("SCHEMA" | "DATABASE" | "FUNCTION" | "EXTENSION" | "SEQUENCE" | "TYPE"
            | "ROLE" | "USER" | "TRIGGER" | "MATERIALIZED") => {
                unsupported(&format!("CREATE {kind} is not supported"))
            }
            _ => parser.expected("TABLE, EXTERNAL TABLE, VIEW or INDEX", parser.peek_token()),
        };
    };
    let if_not_exists = take_word(parser, "if not exists");
    let name = parser.parse_object_name(false)?;
    if kind == "view" {
        let columns = optional_names(parser)?;
        expect_any(parser, &["as"])?;
        let mut sql = text.rest(parser).to_owned();
        parse_source(parser)?;
        if !columns.is_empty() {
            sql = format!("SELECT * FROM ({sql}) AS v ({})", quoted(&columns));
        }
        return Ok(Write::CreateView { name, sql, replace, if_not_exists });
    }
    if replace {
        return unsupported("CREATE OR REPLACE TABLE is not supported: drop the table first");
    }
    let only_names = matches!(parser.peek_nth_token_ref(2).token, Token::Comma | Token::RParen);
    let names = if only_names { optional_names(parser)? } else { Vec::new() };
    let (columns, constraints) = parser.parse_columns()?;
    let mut table = CreateTable {
        name,
        if_not_exists,
        columns,
        has_constraints: !constraints.is_empty(),
        query: None,
    };
    if kind == "external table" && names.is_empty() {
        return parse_external(parser, table);
    }
    if table.columns.is_empty() || word_at(parser, 0) == "as" {
        expect_any(parser, &["as"])?;
        let query = parse_source(parser)?;
        let no_data = take_any(parser, &["with no data", "with data"]) == Some("with no data");
        table.query =
            Some(if no_data || !names.is_empty() { wrap(query, &names, no_data)? } else { query });
    }
    Ok(Write::CreateTable(table))
}

/// A query with its columns renamed, or with no rows.
fn wrap(inner: Box<Query>, names: &[String], no_data: bool) -> Parsed<Box<Query>> {
    let names = if names.is_empty() { String::new() } else { format!("({})", quoted(names)) };
    let sql = format!(
        "WITH q {names} AS (SELECT 1) SELECT * FROM q {}",
        if no_data { "LIMIT 0" } else { "" }
    );
    let mut outer = Parser::new(&PostgreSqlDialect {}).try_with_sql(&sql)?.parse_query()?;
    if let Some(with) = &mut outer.with {
        with.cte_tables[0].query = inner;
    }
    Ok(outer)
}

fn parse_external(parser: &mut Parser, mut table: CreateTable) -> Parsed<Write> {
    let (mut format, mut location, mut partitioned_by, mut options) =
        (None, None, Vec::new(), Vec::new());
    while !at_end(parser) {
        match expect_any(
            parser,
            &["stored as", "location", "partitioned by", "options", "with header row"],
        )? {
            "stored as" => format = Some(plain_value(parser)?.to_lowercase()),
            "location" => location = Some(parser.parse_literal_string()?),
            "options" => options.extend(copy::parse_option_list(parser)?),
            "with header row" => options.push(("header".to_owned(), Vec::new())),
            _ if matches!(parser.peek_nth_token_ref(2).token, Token::Comma | Token::RParen) => {
                partitioned_by = optional_names(parser)?;
            }
            _ => {
                let (columns, _) = parser.parse_columns()?;
                partitioned_by = columns.iter().map(|column| column.name.value.clone()).collect();
                if !table.columns.is_empty() {
                    table.columns.extend(columns);
                }
            }
        }
    }
    match location {
        Some(location) => {
            Ok(Write::CreateExternalTable { table, format, location, partitioned_by, options })
        }
        None => parser.expected("LOCATION", parser.peek_token()),
    }
}

pub fn parse_drop(parser: &mut Parser) -> Parsed<Write> {
    let view = expect_any(parser, &["table", "external table", "view"])? == "view";
    let if_exists = take_word(parser, "if exists");
    let names = parser.parse_comma_separated(|parser| parser.parse_object_name(false))?;
    take_any(parser, &["cascade", "restrict"]);
    Ok(Write::Drop { view, names, if_exists })
}

pub fn parse_insert(parser: &mut Parser) -> Parsed<Write> {
    expect_any(parser, &["into"])?;
    let table = parser.parse_object_name(false)?;
    let columns = optional_names(parser)?;
    let query = parse_source(parser)?;
    if let Some(clause) = take_any(parser, &["returning", "on conflict"]) {
        return unsupported(&format!("INSERT with {} is not supported", clause.to_uppercase()));
    }
    Ok(Write::Insert { table, columns, query })
}
