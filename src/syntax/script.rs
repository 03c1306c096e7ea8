//! Reads the statements of a text, and sends each to the code for its first word.

use std::sync::Arc;

use datafusion::sql::sqlparser::ast::{Expr, Query};

use super::lexer::{Kind, tokenize};
use super::reader::{Reader, read, unsupported};
use super::{Command, Source};
use crate::error::{ErrorKind, Result};

/// The statements of a text, or its first syntax error.
pub fn parse_script(text: &str) -> Result<Vec<Source>> {
    read(text, |reader| reader.script())
}

/// A text that must be one query, such as a view's.
pub fn parse_query(text: &str) -> Result<Box<Query>> {
    match <[Source; 1]>::try_from(parse_script(text)?) {
        Ok([Source { command: Command::Query(query), .. }]) => Ok(query),
        _ => Err(ErrorKind::SyntaxError.error("expected a query")),
    }
}

/// A text that must be one expression, such as an index's key.
pub fn parse_expression(text: &str) -> Result<Expr> {
    read(text, |reader| {
        let expr = reader.expression()?;
        if reader.at_end() { Ok(expr) } else { reader.expected("the end of the expression") }
    })
}

/// The same statement, with a cast around each parameter for whose number `type_of` names a type.
pub fn with_cast_parameters(
    source: &Source,
    type_of: impl Fn(usize) -> Option<String>,
) -> Result<Source> {
    let mut text = String::new();
    let mut copied = 0;
    for token in tokenize(&source.text)?.iter().filter(|token| token.kind == Kind::Parameter) {
        let written = &source.text[token.start..token.end];
        if let Some(ty) = written[1..].parse().ok().and_then(&type_of) {
            // The sign changes no value, but keeps the type's name from heading a column.
            text += &format!("{}(+{written}::{ty})", &source.text[copied..token.start]);
            copied = token.end;
        }
    }
    text += &source.text[copied..];
    let command = parse_script(&text)?.pop().map_or(Command::Empty, |cast| cast.command);
    Ok(Source { text: source.text.clone(), command })
}

impl Reader<'_> {
    pub fn script(&mut self) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        loop {
            while self.take(";") {}
            if self.at_end() {
                return Ok(sources);
            }
            let (command, text) = self.with_text(Self::command)?;
            if !self.at_end() {
                return self.expected("the end of the statement");
            }
            sources.push(Source { text: text.to_owned(), command });
        }
    }

    fn command(&mut self) -> Result<Command> {
        if let Some(statement) = self.index_statement()? {
            return Ok(Command::Index(statement));
        }
        if self.take_any(&["describe", "desc", "show columns from", "show columns in"]).is_some() {
            return self.query_or_table().map(Command::Describe);
        }
        if self.take("show tables") {
            return Ok(Command::ShowTables);
        }
        match self.key(0) {
            "(" | "select" | "with" | "values" | "table" | "from" | "summarize" => self.rows(),
            "explain" => self.explain(),
            "prepare" => self.prepare(),
            "create" => self.create().map(Command::Write),
            "drop" => self.drop_tables().map(Command::Write),
            "insert" => self.insert().map(Command::Write),
            "copy" => self.copy(),

            // Statements that PostgreSQL has and a lake does not.
            verb @ ("update" | "delete" | "merge" | "truncate" | "alter") => {
                let hint =
                    "Files are only ever added. Write the rows that you want with CREATE TABLE AS.";
                unsupported(&verb.to_uppercase()).map_err(|error| error.with_hint(hint))
            }
            verb @ ("call" | "cluster" | "comment" | "do" | "grant" | "import" | "listen"
            | "load" | "lock" | "notify" | "refresh" | "reindex" | "revoke") => {
                unsupported(&verb.to_uppercase())
            }
            "vacuum" => unsupported("VACUUM with a table or an option"),
            _ => self.session_command(),
        }
    }

    /// The statement under EXPLAIN or PREPARE, which is never another of those.
    fn inner_command(&mut self) -> Result<Command> {
        if matches!(self.key(0), "explain" | "prepare") {
            return self.expected("a query");
        }
        match self.command()? {
            command @ (Command::Query(_) | Command::Execute { .. }) => Ok(command),
            Command::Write(write) if write.query().is_some() => Ok(Command::Write(write)),
            _ => Err(ErrorKind::SyntaxError.error("only a query can be explained or prepared")),
        }
    }

    fn prepare(&mut self) -> Result<Command> {
        self.expect("prepare")?;
        let name = self.folded_name()?;
        let types = if self.at("(") { self.parenthesized(Self::data_type)? } else { Vec::new() };
        self.expect("as")?;
        let (command, text) = self.with_text(Self::inner_command)?;
        let source = Arc::new(Source { text: text.to_owned(), command });
        Ok(Command::Prepare { name, types, source })
    }

    fn explain(&mut self) -> Result<Command> {
        self.expect("explain")?;
        let mut analyze = false;
        let mut verbose = false;
        let mut format = None;
        if self.at("(") && !self.at_subquery() {
            for (name, values) in self.option_list()? {
                let value = values.concat().to_lowercase();
                let on = !["false", "off", "0"].contains(&value.as_str());
                match name.as_str() {
                    "analyze" | "analyse" => analyze = on,
                    "verbose" => verbose = on,
                    "format" => format = Some(value),
                    "costs" | "buffers" | "timing" | "summary" | "settings" | "wal" => {}
                    _ => {
                        let message = format!("unrecognized EXPLAIN option \"{name}\"");
                        return Err(ErrorKind::SyntaxError.error(message));
                    }
                }
            }
        }
        analyze |= self.take_any(&["analyze", "analyse"]).is_some();
        verbose |= self.take("verbose");
        if self.take("format") {
            format = Some(self.plain_value()?.to_lowercase());
        }
        Ok(Command::Explain { command: Box::new(self.inner_command()?), analyze, verbose, format })
    }
}
