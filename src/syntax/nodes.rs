//! Builders of the syntax tree's large nodes, with every clause empty.
//!
//! A few forms have no node of their own:
//!
//! | Form | Stands as |
//! |---|---|
//! | `BETWEEN SYMMETRIC`, `GROUP BY DISTINCT` | The word, as a `Prefixed` on what follows it |
//! | `ROW(a, b)` | A `Tuple` |
//! | `a LIKE ANY (b)` | `a ~~ ANY (b)` |
//! | `TABLE t`, `FROM t` | `SELECT * FROM t` |
//! | `SUMMARIZE query`, `ROWS FROM (calls)` | A function in FROM: [`SUMMARIZE`], [`ROWS_FROM`] |

use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList, FunctionArguments,
    GroupByExpr, Ident, ObjectName, Query, Select, SelectFlavor, SelectItem, SetExpr, TableAlias,
    TableAliasColumnDef, TableFactor, TableSampleKind, TableWithJoins,
};

/// The function in FROM whose one argument is the subquery to summarize.
pub const SUMMARIZE: &str = "summarize";
/// The function in FROM whose arguments are the calls to run side by side.
pub const ROWS_FROM: &str = "rows from";

pub fn query(body: SetExpr) -> Box<Query> {
    Box::new(Query {
        with: None,
        body: Box::new(body),
        order_by: None,
        limit_clause: None,
        fetch: None,
        locks: Vec::new(),
        for_clause: None,
        settings: None,
        format_clause: None,
        pipe_operators: Vec::new(),
    })
}

pub fn select() -> Box<Select> {
    Box::new(Select {
        select_token: AttachedToken::empty(),
        optimizer_hints: Vec::new(),
        distinct: None,
        select_modifiers: None,
        top: None,
        top_before_distinct: false,
        projection: Vec::new(),
        exclude: None,
        into: None,
        from: Vec::new(),
        lateral_views: Vec::new(),
        prewhere: None,
        selection: None,
        connect_by: Vec::new(),
        group_by: GroupByExpr::Expressions(Vec::new(), Vec::new()),
        cluster_by: Vec::new(),
        distribute_by: Vec::new(),
        sort_by: Vec::new(),
        having: None,
        named_window: Vec::new(),
        qualify: None,
        window_before_qualify: true,
        value_table_mode: None,
        flavor: SelectFlavor::Standard,
    })
}

/// The SELECT of these columns of an item of FROM, or of all if none is named.
pub fn select_from(relation: TableFactor, columns: &[String]) -> SetExpr {
    let item = |name| SelectItem::UnnamedExpr(Expr::Identifier(Ident::with_quote('"', name)));
    let mut select = select();
    select.projection = match columns {
        [] => vec![SelectItem::Wildcard(Default::default())],
        columns => columns.iter().map(item).collect(),
    };
    select.from = vec![TableWithJoins { relation, joins: Vec::new() }];
    SetExpr::Select(select)
}

pub fn table(
    name: ObjectName,
    alias: Option<TableAlias>,
    sample: Option<TableSampleKind>,
) -> TableFactor {
    TableFactor::Table {
        name,
        alias,
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample,
        index_hints: Vec::new(),
    }
}

pub fn alias(name: Ident, columns: Vec<TableAliasColumnDef>) -> TableAlias {
    TableAlias { explicit: true, name, columns, at: None }
}

pub fn named(name: &str) -> ObjectName {
    ObjectName::from(vec![Ident::new(name)])
}

pub fn function(name: ObjectName, args: FunctionArguments) -> Function {
    Function {
        name,
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args,
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    }
}

/// A call with nothing but its arguments.
pub fn call(name: &str, arguments: Vec<Expr>) -> Expr {
    let args = arguments.into_iter().map(argument).collect();
    let list = FunctionArgumentList { duplicate_treatment: None, args, clauses: Vec::new() };
    Expr::Function(function(named(name), FunctionArguments::List(list)))
}

pub fn argument(value: Expr) -> FunctionArg {
    FunctionArg::Unnamed(FunctionArgExpr::Expr(value))
}

pub fn prefixed(word: &str, value: Expr) -> Expr {
    Expr::Prefixed { prefix: Ident::new(word), value: Box::new(value) }
}

/// A key of GROUP BY or ORDER BY, where `(1)` is still a position and `(a)` still an alias.
pub fn without_parentheses(mut key: Expr) -> Expr {
    while let Expr::Nested(inner) = key {
        key = *inner;
    }
    key
}
