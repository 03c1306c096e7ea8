//! What a name, a path or a `read_*` call in FROM refers to.
//!
//! Each has a key, and a statement loads each key once, so two mentions of a table read the same
//! files.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, FunctionArg, TableAlias};
use serde_json::Value as Json;

use super::call::argument_parts;
use super::relation::{Relation, folded, same_name};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::TEXT;
use crate::source::{Relation as Stored, ViewSettings, location_of_list, snapshot_of};
use crate::syntax::parse_query;

/// What the caller of the binder is asked to load.
#[derive(Debug, Clone, PartialEq)]
pub enum TableKey {
    /// A table of the catalog, by its stored name.
    Table(String),
    Files {
        location: String,
        format: Option<&'static str>,
        options: BTreeMap<String, String>,
        /// Per column, a type such as `jsonb` that the files are read as.
        declared_types: BTreeMap<String, String>,
    },
    /// A view in the schema `hyperspace`, unless there is none of this name.
    System { schema: Option<String>, name: String },
}

pub type Tables = Vec<(TableKey, Arc<dyn TableProvider>)>;

/// The schema, unless that is `public` or not given, and the name. A database may stand before
/// them.
pub fn relation_name(name: &ast::ObjectName) -> Result<(Option<String>, &str)> {
    let parts: Vec<&str> =
        name.0.iter().filter_map(|part| Some(part.as_ident()?.value.as_str())).collect();
    match parts[..] {
        [table] => Ok((None, table)),
        [schema, table] | [_, schema, table] => {
            Ok((Some(schema.to_lowercase()).filter(|schema| schema != "public"), table))
        }
        _ => Err(ErrorKind::SyntaxError
            .error(format!("improper qualified name (too many dotted names): {name}"))),
    }
}

/// The format that a function reads, if it is one that reads files.
pub fn reader(function: &str) -> Option<&'static str> {
    match function.trim_end_matches("_auto") {
        "read_parquet" | "parquet_scan" => Some("parquet"),
        "read_csv" => Some("csv"),
        "read_json" | "read_ndjson" => Some("json"),
        "delta_scan" => Some("delta"),
        _ => None,
    }
}

/// What a path is called without an alias: its last part that has no wildcard, less its extensions.
fn stem(path: &str) -> &str {
    let path = if path.starts_with("[\"") { "" } else { path };
    let stems = path.rsplit('/').filter_map(|part| part.split('.').next());
    stems
        .into_iter()
        .find(|stem| !stem.is_empty() && !stem.contains(['*', '?', '[']))
        .unwrap_or("files")
}

impl Binder<'_> {
    /// A table, a view, a WITH query or a path.
    pub(super) fn table(
        &mut self,
        name: &ast::ObjectName,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let mut relation = self.named_rows(name, alias)?;
        // Without an alias, a table goes by its name as it is written here.
        if let (None, Some(written)) = (alias, name.0.last().and_then(|part| part.as_ident())) {
            for column in relation.columns.iter_mut().filter(|it| it.is_in(&written.value)) {
                column.table = Some(folded(written));
            }
        }
        Ok(relation)
    }

    fn named_rows(
        &mut self,
        name: &ast::ObjectName,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let (schema, table) = relation_name(name)?;
        let quote = name.0.last().and_then(|part| part.as_ident()?.quote_style);
        if name.0.len() == 1
            && quote != Some('\'')
            && let Some(position) =
                self.common_tables.iter().rposition(|common| same_name(&common.name, table))
        {
            let relation = self.common_rows(position)?;
            return self.name_relation(relation, table, alias);
        }
        let stored =
            self.around.catalog.filter(|_| schema.is_none()).and_then(|catalog| catalog.get(table));
        let is_path = quote == Some('\'')
            || (stored.is_none() && quote.is_some() && table.contains(['/', '.']));
        match stored {
            _ if is_path => self.files(table.to_owned(), None, BTreeMap::new(), alias),
            Some(Stored::Table { name, .. }) => {
                self.scan(TableKey::Table(name.clone()), name, alias)
            }
            Some(Stored::View { name, sql, made_in }) => {
                let relation = self.view(name, sql, made_in.as_ref())?;
                self.name_relation(relation, name, alias)
            }
            None => {
                let schema = schema.or_else(|| (name.0.len() > 1).then(|| "public".to_owned()));
                let name = table.to_lowercase();
                match self.system_table(schema.as_deref(), &name, alias)? {
                    Some(relation) => Ok(relation),
                    None => self.scan(TableKey::System { schema, name }, table, alias),
                }
            }
        }
    }

    /// A view's query, which sees nothing of the query around it.
    pub fn view(
        &mut self,
        name: &str,
        sql: &str,
        made_in: Option<&ViewSettings>,
    ) -> Result<Relation> {
        if self.open_views.iter().any(|open| same_name(open, name)) {
            return Err(ErrorKind::InvalidObjectDefinition
                .error(format!("infinite recursion detected in view \"{name}\"")));
        }
        let query = parse_query(sql)?;
        self.open_views.push(name.to_owned());
        let around = (
            std::mem::take(&mut self.scope),
            std::mem::take(&mut self.outer),
            std::mem::take(&mut self.common_tables),
        );
        let outer_settings = std::mem::replace(&mut self.view_settings, made_in.cloned());
        let relation = self.query(&query);
        self.view_settings = outer_settings;
        (self.scope, self.outer, self.common_tables) = around;
        self.open_views.pop();
        relation
    }

    pub(super) fn scan(
        &mut self,
        key: TableKey,
        name: &str,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let Some((_, table)) = self.around.tables.iter().find(|(loaded, _)| *loaded == key) else {
            self.findings.missing = Some(key);
            return Err(unsupported("a table in this place"));
        };
        self.scan_of(table.clone(), name, alias)
    }

    pub(super) fn scan_of(
        &mut self,
        table: Arc<dyn TableProvider>,
        name: &str,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let snapshot = snapshot_of(&*table);
        let plan =
            LogicalPlanBuilder::scan(TableReference::bare(name), provider_as_source(table), None)?
                .build()?;
        let mut rows = Relation::of(plan);
        if let Some(snapshot) = snapshot {
            let declared = snapshot.declared_schema();
            for (position, column) in rows.columns.iter_mut().enumerate() {
                column.value = self.as_declared(column.value.clone(), declared.field(position))?;
                column.spelling = snapshot.spelling(position).map(str::to_owned);
            }
            if rows.columns.iter().any(|column| column.value.expr.try_as_col().is_none()) {
                rows = Relation::project(rows.plan, rows.columns)?;
            }
        }
        self.name_relation(rows, name, alias)
    }

    fn files(
        &mut self,
        location: String,
        format: Option<&'static str>,
        options: BTreeMap<String, String>,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let name = stem(&location).to_owned();
        let declared_types = BTreeMap::new();
        self.scan(TableKey::Files { location, format, options, declared_types }, &name, alias)
    }

    /// `read_csv('path', name => value, ...)` and its like.
    pub(super) fn read(
        &mut self,
        format: &'static str,
        arguments: &[FunctionArg],
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let (mut location, mut options) = (None, BTreeMap::new());
        for argument in arguments {
            let (name, value) = match argument_parts(argument) {
                (None, Some(ast::Expr::BinaryOp { left, op: BinaryOperator::Eq, right })) => {
                    (Some(left.to_string().to_lowercase()), Some(right.as_ref()))
                }
                parts => parts,
            };
            let value = self.option_value(value.ok_or_else(|| unsupported(argument))?)?;
            match (name, value) {
                (Some(name), Json::String(text)) => drop(options.insert(name, text)),
                (Some(name), value) => drop(options.insert(name, value.to_string())),
                (None, Json::String(path)) if location.is_none() => location = Some(path),
                (None, list @ Json::Array(_)) if location.is_none() => {
                    let paths = serde_json::from_value::<Vec<String>>(list).ok();
                    let paths = paths.filter(|paths| !paths.is_empty()).ok_or_else(|| {
                        ErrorKind::InvalidParameterValue.error("a list of paths must hold paths")
                    })?;
                    location = Some(location_of_list(&paths));
                }
                (None, _) => {
                    return Err(ErrorKind::InvalidParameterValue
                        .error(format!("expected one path and then named options, but found {argument}"))
                        .with_hint("A folder, a glob or a list such as ['a.csv', 'b.csv'] reads several files. Options are written as delim => ';'."));
                }
            }
        }
        let location = location
            .ok_or_else(|| ErrorKind::InvalidParameterValue.error("the path to read is missing"))?;
        self.files(location, Some(format), options, alias)
    }

    fn option_value(&mut self, value: &ast::Expr) -> Result<Json> {
        Ok(match value {
            ast::Expr::Array(list) => {
                list.elem.iter().map(|item| self.option_value(item)).collect::<Result<_>>()?
            }
            ast::Expr::Dictionary(members) => {
                let members = members.iter().map(|member| {
                    Ok((member.key.value.clone(), self.option_value(&member.value)?))
                });
                Json::Object(members.collect::<Result<_>>()?)
            }
            ast::Expr::Identifier(word) => word.value.clone().into(),
            value => {
                let value = self.within(Vec::new(), |binder| binder.expression(value))?;
                let value = self.cast(value, &TEXT)?;
                value
                    .text()
                    .ok_or_else(|| {
                        unsupported("a path or an option that is NULL, a parameter or a column")
                    })?
                    .into()
            }
        })
    }
}
