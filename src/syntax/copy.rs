//! COPY, with its options in PostgreSQL's current and older forms, and in DuckDB's and
//! DataFusion's.

use super::lexer::Kind;
use super::reader::{Reader, unsupported};
use super::{Command, Options, Write, nodes};
use crate::error::Result;

/// The options that stand outside parentheses, and the words that may come before options.
const OLDER_OPTIONS: [&str; 15] = [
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

impl Reader<'_> {
    pub fn copy(&mut self) -> Result<Command> {
        self.expect("copy")?;
        let query = if self.at("(") {
            self.subquery()?
        } else {
            let table = self.object_name()?;
            let columns = self.optional_names()?;
            if self.take("from") {
                let path = self.copy_path()?;
                let options = self.copy_options()?;
                return Ok(Command::Write(Write::CopyFrom { table, columns, path, options }));
            }
            nodes::query(nodes::select_from(nodes::table(table, None, None), &columns))
        };
        self.expect("to")?;
        let path = self.copy_path()?;
        let options = self.copy_options()?;
        Ok(match path {
            Some(path) => Command::Write(Write::CopyToFile { query, path, options }),
            None => Command::CopyOut { query, options },
        })
    }

    /// `None` is the client.
    fn copy_path(&mut self) -> Result<Option<String>> {
        match self.take_any(&["stdin", "stdout", "program"]) {
            Some("program") => unsupported("COPY with a PROGRAM"),
            Some(_) => Ok(None),
            None if matches!(self.kind(0), Kind::Text | Kind::QuotedName) => self.name().map(Some),
            None => self.expected("a quoted path, STDIN or STDOUT"),
        }
    }

    fn copy_options(&mut self) -> Result<Options> {
        let mut options = Options::new();
        while !self.at_end() {
            if self.at("(") {
                options.extend(self.option_list()?);
                continue;
            }
            let (name, values) = match self.expect_any(&OLDER_OPTIONS)? {
                "with" | "options" => continue,
                format @ ("binary" | "csv") => ("format", vec![format.to_owned()]),
                "header" => ("header", Vec::new()),
                "stored as" => ("format", vec![self.plain_value()?]),
                "partitioned by" => ("partition_by", self.parenthesized(Self::plain_value)?),
                name if name.starts_with("force") => (name, self.list(Self::star_or_value)?),
                name => {
                    self.take("as");
                    (name, vec![self.plain_value()?])
                }
            };
            options.push((name.replace(' ', "_"), values));
        }
        Ok(options)
    }

    fn star_or_value(&mut self) -> Result<String> {
        if self.take("*") { Ok("*".to_owned()) } else { self.plain_value() }
    }

    /// `(name [=] value, name (value, ...), name)`.
    pub fn option_list(&mut self) -> Result<Options> {
        self.parenthesized(|reader| {
            let name = reader.dotted_name()?;
            reader.take_any(&["=", "=>"]);
            let values = match reader.key(0) {
                "," | ")" => Vec::new(),
                "(" => reader.parenthesized(Self::plain_value)?,
                _ => vec![reader.star_or_value()?],
            };
            Ok((name, values))
        })
    }
}
