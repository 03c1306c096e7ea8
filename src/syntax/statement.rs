//! Every statement that the engine runs.

use std::sync::Arc;

use datafusion::sql::sqlparser::ast::{DataType, Expr, Ident, ObjectName, Query};

use super::index::IndexStatement;

/// A statement and the text that it came from.
#[derive(Debug)]
pub struct Source {
    pub text: String,
    pub command: Command,
}

#[derive(Debug)]
pub enum Command {
    Empty,
    Query(Box<Query>),
    Explain {
        command: Box<Command>,
        analyze: bool,
        verbose: bool,
        format: Option<String>,
    },
    Describe(Box<Query>),
    ShowTables,
    Index(IndexStatement),
    Write(Write),
    CopyOut {
        query: Box<Query>,
        options: Options,
    },
    Setting(Setting),
    Transaction(Transaction),
    Cursor(Cursor),
    Prepare {
        name: String,
        types: Vec<DataType>,
        source: Arc<Source>,
    },
    Execute {
        name: String,
        arguments: Vec<Expr>,
    },
    /// `None` is ALL.
    Deallocate(Option<String>),
    DiscardAll,
    /// Has nothing to do here, such as UNLISTEN, and answers with this tag.
    Nothing(&'static str),
}

/// A statement that changes the lake.
#[derive(Debug)]
pub enum Write {
    CreateTable(CreateTable),
    CreateExternalTable {
        table: CreateTable,
        format: Option<String>,
        location: String,
        partitioned_by: Vec<String>,
        options: Options,
    },
    CreateView {
        name: ObjectName,
        sql: String,
        replace: bool,
        if_not_exists: bool,
    },
    Drop {
        view: bool,
        names: Vec<ObjectName>,
        if_exists: bool,
    },
    Insert {
        table: ObjectName,
        columns: Vec<String>,
        query: Box<Query>,
    },
    /// From the client if there is no path.
    CopyFrom {
        table: ObjectName,
        columns: Vec<String>,
        path: Option<String>,
        options: Options,
    },
    CopyToFile {
        query: Box<Query>,
        path: String,
        options: Options,
    },
}

#[derive(Debug)]
pub struct CreateTable {
    pub name: ObjectName,
    pub if_not_exists: bool,
    pub columns: Vec<ColumnDefinition>,
    /// Whether it declares keys or checks.
    pub has_constraints: bool,
    pub query: Option<Box<Query>>,
}

/// A column of CREATE TABLE.
#[derive(Debug)]
pub struct ColumnDefinition {
    pub name: Ident,
    pub data_type: DataType,
    pub not_null: bool,
    /// The text of an option that no column can have, such as a default.
    pub refused: Option<String>,
}

/// Lower-case names, each with its value, a list of values, or none.
pub type Options = Vec<(String, Vec<String>)>;

#[derive(Debug)]
pub enum Setting {
    /// No value is DEFAULT.
    Set {
        assignments: Vec<(String, Option<String>)>,
        local: bool,
    },
    /// `None` is ALL.
    Reset(Option<String>),
    Show(Option<String>),
}

#[derive(Debug)]
pub enum Transaction {
    /// With the settings that its modes stand for.
    Begin {
        tag: &'static str,
        modes: Vec<(String, Option<String>)>,
    },
    Commit {
        chain: bool,
    },
    Rollback {
        chain: bool,
    },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
}

#[derive(Debug)]
pub enum Cursor {
    Declare {
        name: String,
        query: Box<Query>,
        binary: bool,
        hold: bool,
    },
    /// `discard` is MOVE.
    Fetch {
        name: String,
        direction: Direction,
        discard: bool,
    },
    /// `None` is ALL.
    Close(Option<String>),
}

#[derive(Debug, Clone, Copy)]
pub enum Direction {
    Forward(u64),
    /// The one row that many ahead.
    Relative(u64),
    /// The one row at that position, counted from 1.
    Absolute(u64),
    Backward,
}

impl Command {
    /// Whether running it changes the lake. Queries cannot, since no plan that they bind to holds a
    /// write.
    pub fn writes(&self) -> bool {
        match self {
            Self::Write(_) => true,
            Self::Index(statement) => statement.writes(),
            Self::Explain { command, analyze, .. } => *analyze && command.writes(),
            _ => false,
        }
    }
}

impl Write {
    /// The query whose rows it writes.
    pub fn query(&self) -> Option<&Query> {
        match self {
            Self::CreateTable(table) => table.query.as_deref(),
            Self::Insert { query, .. } | Self::CopyToFile { query, .. } => Some(query),
            _ => None,
        }
    }
}
