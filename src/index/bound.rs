//! The rows that an index is made from: source columns, then computed keys, then each row's file id
//! and row number.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, DFSchema};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Volatility, table_scan};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::sql::sqlparser::ast;

use super::entry::SourceColumn;
use super::{Definition, KeyDefinition, edition, key};
use crate::cures::simplified;
use crate::error::{Error, ErrorKind, Result};
use crate::source::Snapshot;

/// Binds a computed key as a query's expression would be bound, over unqualified columns.
pub type BindKey = fn(&SessionState, &Schema, &ast::Expr) -> Result<Expr>;

/// A definition bound to one snapshot.
pub struct BoundDefinition {
    pub columns: Vec<SourceColumn>,
    /// Where `columns` are in the snapshot.
    pub source_positions: Vec<usize>,
    /// The computed keys, over `columns`.
    pub computed: Vec<Arc<dyn PhysicalExpr>>,
    pub schema: SchemaRef,
    pub key_columns: Vec<usize>,
}

impl BoundDefinition {
    pub fn bind(
        definition: &Definition,
        snapshot: &dyn Snapshot,
        state: &SessionState,
        bind: BindKey,
    ) -> Result<Self> {
        let source = snapshot.schema();
        let declared = snapshot.declared_schema();
        let keys = definition
            .keys
            .iter()
            .map(|key| key_expr(key, &declared, state, bind))
            .collect::<Result<Vec<_>>>()?;
        let mut names: Vec<String> = Vec::new();
        for key in &keys {
            let mut used: Vec<_> =
                key.column_refs().into_iter().map(|column| column.name.clone()).collect();
            used.sort();
            names.extend(used);
        }
        match definition.include_all {
            true => names.extend(source.fields().iter().map(|field| field.name().clone())),
            false => names.extend(definition.included.iter().cloned()),
        }
        let positions = positions_by_name(&source);
        let mut seen = HashSet::new();
        let mut source_positions = Vec::new();
        for name in &names {
            let position = *positions.get(name.as_str()).ok_or_else(|| missing_column(name))?;
            if seen.insert(position) {
                source_positions.push(position);
            }
        }

        let input = source.project(&source_positions)?;
        let input_schema = DFSchema::try_from(input.clone())?;
        let mut fields: Vec<Field> = input
            .fields()
            .iter()
            .map(|field| Field::new(field.name(), field.data_type().clone(), true))
            .collect();
        let mut computed = Vec::new();
        let mut key_columns = Vec::new();
        for (key, expr) in definition.keys.iter().zip(keys) {
            let position = match &expr {
                Expr::Column(column) => input.index_of(&column.name)?,
                _ => {
                    let physical = state.create_physical_expr(expr, &input_schema)?;
                    let position = add_field(&mut fields, "_key", physical.data_type(&input)?);
                    computed.push(physical);
                    position
                }
            };
            if !key::is_sortable(fields[position].data_type()) {
                return Err(ErrorKind::DatatypeMismatch
                    .error(format!(
                        "{} cannot be a key, since values of its type have no order",
                        key.text
                    ))
                    .with_hint(
                        "INCLUDE it, or index an expression that takes one value out of it.",
                    ));
            }
            key_columns.push(position);
        }
        add_field(&mut fields, "_file", DataType::UInt32);
        add_field(&mut fields, "_row", DataType::Int64);
        let column = |&at: &usize| SourceColumn {
            name: source.field(at).name().clone(),
            reading: snapshot.reading(at) + &edition::mark(definition, source.field(at)),
        };
        let columns = source_positions.iter().map(column).collect();
        Ok(Self {
            columns,
            source_positions,
            computed,
            schema: Arc::new(Schema::new(fields)),
            key_columns,
        })
    }
}

/// Adds a field under a name that no other has.
fn add_field(fields: &mut Vec<Field>, name: &str, data_type: DataType) -> usize {
    let mut name = name.to_owned();
    while fields.iter().any(|field| *field.name() == name) {
        name.push('_');
    }
    fields.push(Field::new(name, data_type, true));
    fields.len() - 1
}

fn missing_column(name: &str) -> Error {
    ErrorKind::UndefinedColumn
        .error(format!("the source no longer has column \"{name}\""))
        .with_hint("Drop the index and create it again without that column.")
}

/// A key in the form that the optimizer gives the same expression in a query, with unqualified
/// columns.
pub fn key_expr(
    key: &KeyDefinition,
    source: &Schema,
    state: &SessionState,
    bind: BindKey,
) -> Result<Expr> {
    if !key.computed {
        return Ok(Expr::Column(Column::new_unqualified(&key.text)));
    }
    let scan = table_scan(Some("source"), source, None)?;
    let schema = scan.schema().clone();
    let expr = bind(state, source, &key.parsed()?)?;
    check_repeatable(&key.text, &expr, &schema)?;
    let plan = scan.project([expr])?.build()?;
    let plan: LogicalPlan =
        state.analyzer().execute_and_check(plan, state.config_options(), |_, _| {})?;
    let context = SimplifyContext::builder()
        .with_schema(schema)
        .with_config_options(state.config_options().clone());
    let expr = plan.expressions().remove(0).unalias_nested().data;
    Ok(unnormalize_col(simplified(expr, &ExprSimplifier::new(context.build()))?.data))
}

/// Refuses an expression that could give another value for the same row later, or on another
/// connection.
fn check_repeatable(text: &str, expr: &Expr, schema: &DFSchema) -> Result<()> {
    let refuse = |why: &str, hint: &str| {
        Err(ErrorKind::InvalidObjectDefinition
            .error(format!("{text} cannot be a key, since {why}"))
            .with_hint(hint))
    };
    let zoned = |expr: &Expr| matches!(expr.get_type(schema), Ok(DataType::Timestamp(_, Some(_))));
    let is_field =
        |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if call.name() == "get_field");
    let varies = |expr: &Expr| match expr {
        Expr::ScalarFunction(call) => {
            call.func.signature().volatility != Volatility::Immutable
                || ["to_timestamp", "from_unixtime", "current_", "age"]
                    .iter()
                    .any(|name| call.name().starts_with(name))
        }
        Expr::AggregateFunction(_)
        | Expr::WindowFunction(_)
        | Expr::Placeholder(_)
        | Expr::ScalarVariable(..) => true,
        Expr::ScalarSubquery(_)
        | Expr::Exists(_)
        | Expr::InSubquery(_)
        | Expr::SetComparison(_) => true,
        Expr::Unnest(_) => true,
        _ => false,
    };
    if expr.exists(|expr| Ok(varies(expr)))? {
        let why = "its value depends on the time, on chance, on a setting or on other rows";
        return refuse(why, "A key must be an immutable function of its row.");
    }
    if !is_field(expr) && expr.exists(|expr| Ok(zoned(expr)))? {
        let why = "its value depends on the connection's time zone";
        return refuse(why, "Index the timestamptz column itself, and filter it by a range.");
    }
    if !expr.any_column_refs() {
        return refuse("it uses no column", "Name a column without single quotes.");
    }
    Ok(())
}

/// Where each name first occurs. `Schema::index_of` would search the schema for each.
pub(super) fn positions_by_name(schema: &Schema) -> HashMap<&str, usize> {
    schema
        .fields()
        .iter()
        .enumerate()
        .rev()
        .map(|(at, field)| (field.name().as_str(), at))
        .collect()
}
