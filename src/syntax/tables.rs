//! The statements that make, fill and drop tables and views.

use datafusion::sql::sqlparser::ast::{
    Expr, Ident, LimitClause, ObjectName, Query, SetExpr, TableAliasColumnDef, TableFactor, Value,
};

use super::columns::Elements;
use super::reader::{Reader, unsupported};
use super::{Command, CreateTable, Write, nodes};
use crate::error::Result;

impl Reader<'_> {
    /// A query, or SELECT INTO, which is CREATE TABLE AS.
    pub fn rows(&mut self) -> Result<Command> {
        let mut query = self.query()?;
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
            Some(into) if into.temporary => unsupported("a temporary table"),
            Some(into) => Ok(Command::Write(Write::CreateTable(CreateTable {
                name: into.name,
                if_not_exists: false,
                columns: Vec::new(),
                has_constraints: false,
                query: Some(query),
            }))),
        }
    }

    pub fn create(&mut self) -> Result<Write> {
        self.expect("create")?;
        let replace = self.take("or replace");
        match self.key(0) {
            "temp" | "temporary" | "local" | "global" => {
                return unsupported("a temporary table or view");
            }
            kind @ ("schema" | "database" | "function" | "extension" | "sequence" | "type"
            | "role" | "user" | "trigger" | "materialized") => {
                return unsupported(&format!("CREATE {}", kind.to_uppercase()));
            }
            _ => {}
        }
        let Some(kind) = self.take_any(&["table", "unlogged table", "external table", "view"])
        else {
            return self.expected("TABLE, EXTERNAL TABLE, VIEW or INDEX");
        };
        let if_not_exists = self.take("if not exists");
        let name = self.object_name()?;
        if kind == "view" {
            return Ok(Write::CreateView { name, sql: self.view_text()?, replace, if_not_exists });
        }
        if replace {
            return unsupported("CREATE OR REPLACE TABLE")
                .map_err(|error| error.with_hint("Drop the table first."));
        }
        self.create_table(name, if_not_exists, kind == "external table")
    }

    /// What follows a view's name, as the text of one query.
    fn view_text(&mut self) -> Result<String> {
        let columns = self.optional_names()?;
        self.expect("as")?;
        let (_, sql) = self.with_text(Self::query)?;
        if columns.is_empty() {
            return Ok(sql.to_owned());
        }
        let quoted = |name: &String| format!("\"{}\"", name.replace('"', "\"\""));
        let columns: Vec<String> = columns.iter().map(quoted).collect();
        Ok(format!("SELECT * FROM ({sql}) AS v ({})", columns.join(", ")))
    }

    /// Whether the parentheses that are next hold names with no types.
    fn at_bare_names(&self) -> bool {
        matches!(self.key(2), "," | ")")
    }

    fn create_table(
        &mut self,
        name: ObjectName,
        if_not_exists: bool,
        is_external: bool,
    ) -> Result<Write> {
        let names = if self.at_bare_names() { self.optional_names()? } else { Vec::new() };
        let Elements { columns, has_constraints } = self.table_elements()?;
        let mut table = CreateTable { name, if_not_exists, columns, has_constraints, query: None };
        if is_external && names.is_empty() {
            return self.external_table(table);
        }
        if table.columns.is_empty() || self.at("as") {
            self.expect("as")?;
            let query = self.query()?;
            let no_data = self.take_any(&["with no data", "with data"]) == Some("with no data");
            let is_plain = !no_data && names.is_empty();
            table.query = Some(if is_plain { query } else { wrapped(query, &names, no_data) });
        }
        Ok(Write::CreateTable(table))
    }

    fn external_table(&mut self, mut table: CreateTable) -> Result<Write> {
        let mut format = None;
        let mut location = None;
        let mut partitioned_by = Vec::new();
        let mut options = Vec::new();
        while !self.at_end() {
            let clauses = ["stored as", "location", "partitioned by", "options", "with header row"];
            match self.expect_any(&clauses)? {
                "stored as" => format = Some(self.plain_value()?.to_lowercase()),
                "location" => location = Some(self.name()?),
                "options" => options.extend(self.option_list()?),
                "with header row" => options.push(("header".to_owned(), Vec::new())),
                _ if self.at_bare_names() => partitioned_by = self.optional_names()?,
                _ => {
                    let columns = self.table_elements()?.columns;
                    partitioned_by =
                        columns.iter().map(|column| column.name.value.clone()).collect();
                    if !table.columns.is_empty() {
                        table.columns.extend(columns);
                    }
                }
            }
        }
        let Some(location) = location else { return self.expected("LOCATION") };
        Ok(Write::CreateExternalTable { table, format, location, partitioned_by, options })
    }

    pub fn drop_tables(&mut self) -> Result<Write> {
        self.expect("drop")?;
        let view = self.expect_any(&["table", "external table", "view"])? == "view";
        let if_exists = self.take("if exists");
        let names = self.list(Self::object_name)?;
        self.take_any(&["cascade", "restrict"]);
        Ok(Write::Drop { view, names, if_exists })
    }

    pub fn insert(&mut self) -> Result<Write> {
        self.expect("insert into")?;
        let table = self.object_name()?;
        // Only RETURNING and ON CONFLICT could use an alias.
        self.after("as", Self::identifier)?;
        let columns = self.optional_names()?;
        let query = self.query()?;
        if let Some(clause) = self.take_any(&["returning", "on conflict"]) {
            return unsupported(&format!("INSERT with {}", clause.to_uppercase()));
        }
        Ok(Write::Insert { table, columns, query })
    }
}

/// A query with its columns renamed, or with no rows.
fn wrapped(subquery: Box<Query>, names: &[String], no_data: bool) -> Box<Query> {
    let column = |name| TableAliasColumnDef { name: Ident::with_quote('"', name), data_type: None };
    let alias = Some(nodes::alias(Ident::new("q"), names.iter().map(column).collect()));
    let rows = TableFactor::Derived { lateral: false, subquery, alias, sample: None };
    let mut query = nodes::query(nodes::select_from(rows, &[]));
    if no_data {
        let limit = Some(Expr::value(Value::Number("0".to_owned(), false)));
        let limit_by = Vec::new();
        query.limit_clause = Some(LimitClause::LimitOffset { limit, offset: None, limit_by });
    }
    query
}
