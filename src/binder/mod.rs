//! A query's syntax tree to a logical plan, by PostgreSQL's rules for types and DuckDB's for names.
//!
//! The plan is plain: constants are folded, and take the type of the column that they are compared
//! with wherever that is exact. It only reads, and holds nothing that depends on the session.
//! Binding does no I/O: it stops at the first table that it was not given, and the caller loads
//! that and binds again.

mod access;
mod aggregate;
mod branch_order;
mod builtin;
mod call;
mod cast;
mod catalogs;
mod characters;
mod compare;
mod declared;
mod dependent;
mod dimensions;
mod distinct;
mod doubling;
mod draws;
mod explicit_cast;
mod expression;
mod files;
mod floats;
mod frame;
mod from;
mod guards;
mod heading;
mod join;
mod labelled_cast;
mod lift;
mod limit;
mod listed_order;
mod logic;
mod once;
mod outer_aggregate;
mod patterns;
mod plans;
mod query;
mod recursive;
mod relation;
mod repeated_keys;
mod rows;
mod select;
mod select_list;
mod series;
mod sets;
mod source_order;
mod subquery;
mod summary;
mod table_function;
mod time_cast;
mod types;
mod uuids;
mod window;

use std::collections::{HashMap, HashSet};

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast;

pub use builtin::function_names;
pub use cast::constant_as;
pub use catalogs::{SystemCatalogs, SystemFunction, SystemTable};
pub use declared::holds_bare_numerics;
pub use files::{TableKey, Tables, relation_name};
use relation::{Attribute, Typed};
pub use relation::{Relation, same_name};
pub use types::{NUMERIC_PLACES, column_type, named_type};

use crate::error::{Error, ErrorKind, Result};
use crate::source::{Catalog, ViewSettings};
use crate::syntax::too_deep;
use crate::value::TextStyle;
use crate::value::temporal::{DateOrder, Locale};

const MOST_DEPTH: usize = 600;
/// Views and WITH queries are copied to where they are used, so a short text can stand for a huge
/// plan.
const MOST_RELATIONS: usize = 5_000;
/// The same goes for operands that a rewrite mentions twice.
const MOST_COPIED_NODES: usize = 2_000_000;

/// The settings of the session in which a statement is bound.
pub trait SessionSettings: Sync {
    /// The time zone, as Arrow names it.
    fn zone(&self) -> &str;

    /// How a date such as `01/02/03` is read.
    fn date_order(&self) -> DateOrder {
        DateOrder::default()
    }

    /// How a cast to text writes floats and bytes.
    fn text_style(&self) -> TextStyle {
        TextStyle::default()
    }

    fn locale(&self) -> Locale<'_> {
        Locale { zone: self.zone(), order: self.date_order(), style: self.text_style() }
    }

    /// What SHOW gives for a setting.
    fn setting(&self, name: &str, shared: &SessionState) -> Result<String>;
}

/// Stands in for a session while an index's key is bound. A key that reads from it is refused
/// afterwards.
struct NoSession;

impl SessionSettings for NoSession {
    fn zone(&self) -> &str {
        "UTC"
    }

    fn setting(&self, _: &str, _: &SessionState) -> Result<String> {
        Ok(self.zone().to_owned())
    }
}

/// What a statement is bound in.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub state: &'a SessionState,
    pub settings: &'a dyn SessionSettings,
    pub catalog: Option<&'a Catalog>,
    pub tables: &'a Tables,
    pub system: Option<&'a dyn SystemCatalogs>,
    pub database: &'a str,
    pub pid: i32,
    /// When the transaction began, in microseconds.
    pub now: i64,
}

/// What stands for `$1`, `$2` and so on.
#[derive(Clone)]
pub enum Parameters {
    /// To describe a statement. Binding fills in the types that it infers.
    Types(Vec<Option<DataType>>),
    Values(Vec<ScalarValue>),
}

impl Parameters {
    pub fn types(&self) -> Vec<Option<DataType>> {
        match self {
            Self::Types(types) => types.clone(),
            Self::Values(values) => values.iter().map(|value| Some(value.data_type())).collect(),
        }
    }
}

/// What binding learns beside the plan.
#[derive(Default)]
pub struct Findings {
    /// The table to load before binding again.
    pub missing: Option<TableKey>,
    /// Whether the plan holds the time, a setting or the like as a constant.
    pub uses_session: bool,
    /// Whether the plan reads a table of the system catalogs.
    pub reads_catalogs: bool,
    /// Whether a number of VALUES is stored in a bare `numeric` column with fewer places than it has.
    pub rounds_numeric: bool,
    /// The positions of the parameters that are held as bytes, and that the client sends as `uuid`.
    pub uuid_parameters: Vec<usize>,
    /// The calls of `set_config`: name, value, and whether it is local.
    pub assignments: Vec<(String, String, bool)>,
}

/// The names that one SELECT can see.
#[derive(Default)]
struct Scope {
    columns: Vec<Attribute>,
    /// Output columns, for the clauses that may name them.
    outputs: Vec<Attribute>,
    windows: Vec<ast::NamedWindowDefinition>,
    /// The aggregates of these columns that subqueries hold, each with the column that stands for
    /// it there. `None` while a clause is bound that can have no aggregate.
    aggregates: Option<Vec<(Column, Expr)>>,
    /// How many aggregates of these rows the text has named so far. One makes the query grouped
    /// even if no plan computes it, as in `pg_typeof(sum(x))`.
    named_aggregates: usize,
    /// The computed values that `rank(value) WITHIN GROUP` and its kin place among a group's rows.
    ranked: Vec<Expr>,
    /// The subqueries of the select list and of the clauses after WHERE, each with its rows.
    subqueries: Vec<(ast::Query, Relation)>,
}

/// A WITH query that is in reach.
struct CommonTable {
    name: String,
    relation: Relation,
    /// How many relations each use adds.
    weight: usize,
    uses: usize,
    /// Whether these are the last round's rows of a recursive query whose step is being bound.
    is_round: bool,
}

/// The binding of one statement. Each file of this folder adds the methods for one part of SQL.
pub struct Binder<'a> {
    around: Surroundings<'a>,
    pub parameters: Parameters,
    pub findings: Findings,
    scope: Scope,
    outer: Vec<Scope>,
    common_tables: Vec<CommonTable>,
    open_views: Vec<String>,
    /// Those of the innermost of these views.
    view_settings: Option<ViewSettings>,
    /// When the binding began, in microseconds.
    began: i64,
    /// The arguments of the definition that is being expanded.
    arguments: Option<Vec<Typed>>,
    qualifiers: HashSet<String>,
    definitions: HashMap<&'static str, std::sync::Arc<ast::Expr>>,
    depth: usize,
    relations: usize,
    copied_nodes: usize,
}

impl<'a> Binder<'a> {
    pub fn new(around: Surroundings<'a>, parameters: Parameters) -> Self {
        Self {
            around,
            parameters,
            findings: Findings::default(),
            scope: Scope::default(),
            outer: Vec::new(),
            common_tables: Vec::new(),
            open_views: Vec::new(),
            view_settings: None,
            began: chrono::Utc::now().timestamp_micros(),
            arguments: None,
            qualifiers: HashSet::new(),
            definitions: HashMap::new(),
            depth: 0,
            relations: 0,
            copied_nodes: 0,
        }
    }

    /// The value of an argument of EXECUTE, as `wanted` if it has no type of its own. NULL while
    /// only describing.
    pub fn argument(&mut self, expr: &ast::Expr, wanted: &DataType) -> Result<ScalarValue> {
        let value = self.expression(expr)?;
        let value = self.assume(value, wanted)?;
        if let Parameters::Types(_) = self.parameters {
            return Ok(ScalarValue::Null);
        }
        self.simplified(value)?
            .literal()
            .cloned()
            .ok_or_else(|| unsupported(format!("the argument {expr}")))
    }

    fn descend(&mut self) -> Result<()> {
        crate::interrupt::checkpoint()?;
        self.depth += 1;
        if self.depth > MOST_DEPTH { Err(too_deep()) } else { Ok(()) }
    }

    fn count_relations(&mut self, count: usize) -> Result<()> {
        self.relations += count;
        if self.relations > MOST_RELATIONS { Err(too_deep()) } else { Ok(()) }
    }

    /// A second mention of a value.
    fn copy(&mut self, value: &Typed) -> Result<Typed> {
        value.expr.apply(|_| {
            self.copied_nodes += 1;
            Ok(TreeNodeRecursion::Continue)
        })?;
        if self.copied_nodes > MOST_COPIED_NODES { Err(too_deep()) } else { Ok(value.clone()) }
    }

    /// A qualifier that no other relation of the plan has, so that no column there can be taken for
    /// another.
    fn qualifier(&mut self, wish: &str) -> String {
        relation::unique(wish, "_", &mut self.qualifiers)
    }

    /// Binds with `columns` as the innermost scope.
    fn within<T>(
        &mut self,
        columns: Vec<Attribute>,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.outer.push(std::mem::replace(&mut self.scope, Scope { columns, ..Scope::default() }));
        let bound = bind(self);
        self.scope = self.outer.pop().unwrap_or_default();
        bound
    }
}

/// An expression over the unqualified columns of `schema`, as a query with the default settings
/// would bind it.
pub fn bind_expression(state: &SessionState, schema: &Schema, expr: &ast::Expr) -> Result<Expr> {
    let (settings, tables) = (NoSession, Tables::default());
    let around = Surroundings {
        state,
        settings: &settings,
        catalog: None,
        tables: &tables,
        system: None,
        database: "",
        pid: 0,
        now: 0,
    };
    let mut binder = Binder::new(around, Parameters::Values(Vec::new()));
    let columns = schema.fields().iter().map(|field| {
        let column = Expr::Column(Column::new_unqualified(field.name()));
        let value = Typed::new(column, field.data_type().clone());
        Ok(Attribute::new(field.name(), binder.as_declared(value, field)?))
    });
    let columns = columns.collect::<Result<_>>()?;
    let value = binder.within(columns, |binder| binder.expression(expr))?;
    if binder.findings.uses_session {
        return Err(ErrorKind::InvalidObjectDefinition
            .error(format!("{expr} depends on the session or the time")));
    }
    Ok(value.expr)
}

fn unsupported(what: impl std::fmt::Display) -> Error {
    ErrorKind::FeatureNotSupported.error(format!("{what} is not supported"))
}
