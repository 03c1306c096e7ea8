//! The statements that touch only the session: settings, transactions, cursors and prepared
//! statements.

use super::lexer::Kind;
use super::reader::Reader;
use super::{Command, Cursor, Direction, Setting, Transaction};
use crate::error::Result;

#[rustfmt::skip]
const VERBS: [&str; 22] = [
    "set", "reset", "show", "begin", "start", "commit", "end", "rollback", "abort", "savepoint",
    "release", "declare", "fetch", "move", "close", "execute", "deallocate", "discard", "unlisten",
    "analyze", "analyse", "checkpoint",
];

/// The settings that have a name of several words.
const SETTING_PHRASES: [(&str, &str); 3] = [
    ("time zone", "timezone"),
    ("transaction isolation level", "transaction_isolation"),
    ("session authorization", "session_authorization"),
];

impl Reader<'_> {
    pub fn session_command(&mut self) -> Result<Command> {
        let Some(verb) = self.take_any(&VERBS) else { return self.expected("a statement") };
        Ok(match verb {
            "set" => Command::Setting(self.set()?),
            "reset" => Command::Setting(Setting::Reset(self.all_or(Self::setting_name)?)),
            "show" => Command::Setting(Setting::Show(self.all_or(Self::setting_name)?)),
            "declare" => Command::Cursor(self.declare()?),
            "fetch" | "move" => {
                let direction = self.fetch_direction()?;
                self.take_any(&["from", "in"]);
                let name = self.folded_name()?;
                Command::Cursor(Cursor::Fetch { name, direction, discard: verb == "move" })
            }
            "close" => Command::Cursor(Cursor::Close(self.all_or(Self::folded_name)?)),
            "execute" => {
                let name = self.folded_name()?;
                let arguments =
                    if self.at("(") { self.parenthesized(Self::expression)? } else { Vec::new() };
                Command::Execute { name, arguments }
            }
            "deallocate" => {
                self.take("prepare");
                Command::Deallocate(self.all_or(Self::folded_name)?)
            }
            "discard" => {
                match self.expect_any(&["all", "plans", "sequences", "temp", "temporary"])? {
                    "all" => Command::DiscardAll,
                    "plans" => Command::Nothing("DISCARD PLANS"),
                    "sequences" => Command::Nothing("DISCARD SEQUENCES"),
                    _ => Command::Nothing("DISCARD TEMP"),
                }
            }
            "unlisten" => {
                if !self.take("*") {
                    self.name()?;
                }
                Command::Nothing("UNLISTEN")
            }
            // Statistics come from the files as they are read, and every write is durable at once.
            "analyze" | "analyse" => {
                self.take("verbose");
                if !self.at_end() {
                    self.list(Self::object_name)?;
                }
                Command::Nothing("ANALYZE")
            }
            "checkpoint" => Command::Nothing("CHECKPOINT"),
            verb => Command::Transaction(self.transaction(verb)?),
        })
    }

    fn all_or(&mut self, name: fn(&mut Self) -> Result<String>) -> Result<Option<String>> {
        (!self.take("all")).then(|| name(self)).transpose()
    }

    fn setting_name(&mut self) -> Result<String> {
        match SETTING_PHRASES.into_iter().find(|(phrase, _)| self.take(phrase)) {
            Some((_, name)) => Ok(name.to_owned()),
            None => self.dotted_name(),
        }
    }

    fn set(&mut self) -> Result<Setting> {
        if self.take("session characteristics as transaction") {
            return Ok(Setting::Set { assignments: self.modes("default_")?, local: false });
        }
        let local =
            self.key(1) != "authorization" && self.take_any(&["local", "session"]) == Some("local");
        if self.take("transaction") {
            return Ok(Setting::Set { assignments: self.modes("")?, local: true });
        }
        let name = match self.take_any(&["names", "schema"]) {
            Some("names") => "client_encoding".to_owned(),
            Some(_) => "search_path".to_owned(),
            None => self.setting_name()?,
        };
        self.take_any(&["=", "to"]);
        let value = if self.take("default") || (name == "timezone" && self.take("local")) {
            None
        } else if name == "timezone" && self.take("interval") {
            let offset = self.plain_value()?;
            self.take_any(&["hour to minute", "hour"]);
            Some(format!("interval {offset}"))
        } else {
            Some(self.list(Self::setting_value)?.join(", "))
        };
        Ok(Setting::Set { assignments: vec![(name, value)], local })
    }

    /// A value, which may be a bare number with a unit, as in `256MB`.
    fn setting_value(&mut self) -> Result<String> {
        let value = self.plain_value()?;
        let has_unit = value.parse::<f64>().is_ok() && self.kind(0) == Kind::Word;
        Ok(if has_unit { value + &self.plain_value()? } else { value })
    }

    /// The modes of a transaction, as settings whose names start with `prefix`.
    fn modes(&mut self, prefix: &str) -> Result<Vec<(String, Option<String>)>> {
        let known = ["isolation level", "read only", "read write", "deferrable", "not deferrable"];
        let levels = ["serializable", "repeatable read", "read committed", "read uncommitted"];
        let mut modes = Vec::new();
        while !self.at_end() {
            let (name, value) = match self.expect_any(&known)? {
                "isolation level" => ("isolation", self.expect_any(&levels)?),
                "read only" => ("read_only", "on"),
                "read write" => ("read_only", "off"),
                "deferrable" => ("deferrable", "on"),
                _ => ("deferrable", "off"),
            };
            modes.push((format!("{prefix}transaction_{name}"), Some(value.to_owned())));
            self.take(",");
        }
        Ok(modes)
    }

    fn transaction(&mut self, verb: &str) -> Result<Transaction> {
        if verb == "savepoint" {
            return self.folded_name().map(Transaction::Savepoint);
        }
        self.take_any(&["transaction", "work"]);
        let savepoint = |reader: &mut Self| {
            reader.take("savepoint");
            reader.folded_name()
        };
        let chain = self.take_any(&["and chain", "and no chain"]) == Some("and chain");
        Ok(match verb {
            "begin" => Transaction::Begin { tag: "BEGIN", modes: self.modes("")? },
            "start" => Transaction::Begin { tag: "START TRANSACTION", modes: self.modes("")? },
            "commit" | "end" => Transaction::Commit { chain },
            "release" => Transaction::Release(savepoint(self)?),
            _ if self.take("to") => Transaction::RollbackTo(savepoint(self)?),
            _ => Transaction::Rollback { chain },
        })
    }

    fn declare(&mut self) -> Result<Cursor> {
        let name = self.folded_name()?;
        let mut binary = false;
        while let Some(option) =
            self.take_any(&["binary", "asensitive", "insensitive", "no scroll", "scroll"])
        {
            binary |= option == "binary";
        }
        self.expect("cursor")?;
        let hold = self.take_any(&["with hold", "without hold"]) == Some("with hold");
        self.expect("for")?;
        Ok(Cursor::Declare { name, query: self.query()?, binary, hold })
    }

    fn fetch_direction(&mut self) -> Result<Direction> {
        let words =
            ["next", "prior", "first", "last", "absolute", "relative", "forward", "backward"];
        let word = self.take_any(&words);
        let negative = self.take("-");
        let count = match self.kind(0) {
            Kind::Number => self.whole_number()?,
            _ if self.take("all") => u64::MAX,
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
}
