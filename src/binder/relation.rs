//! Bound values and relations, and how names find them.
//!
//! A name matches in any letter case. Among columns of one table that differ only in case, the
//! exact spelling wins, and so it does among the tables of a query.

mod form;
mod label;

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, ScalarValue, TableReference};
use datafusion::logical_expr::{
    Expr, Filter, LogicalPlan, LogicalPlanBuilder, Projection, SubqueryAlias,
};
use datafusion::sql::sqlparser::ast::{Ident, TableAlias};
use pgwire::api::Type;

pub use form::{Description, Form, shared_form};
pub use label::{description_of_call, is_sent, label_for, shared_label};

use super::dimensions::depth;
use super::rows::member_name;
use super::{Binder, Scope};
use crate::error::{Error, ErrorKind, Result};
use crate::functions::{Class, with_one_nan};
use crate::value::{PG_TYPE, TypeName, holds_uuids};

/// What a plan calls the one column of `range` or `generate_series`.
pub const SERIES_FIELD: &str = "series:value";

/// A bound expression, with its type.
#[derive(Debug, Clone)]
pub struct Typed {
    pub expr: Expr,
    pub ty: DataType,
    /// A quoted literal, NULL or a parameter, which takes the type that its place calls for.
    pub untyped: bool,
    /// PostgreSQL's type, where that says more than Arrow's, as `json` does of text.
    pub label: Option<Type>,
    pub form: Form,
}

impl Typed {
    pub fn new(expr: Expr, ty: DataType) -> Self {
        Self { expr, ty, untyped: false, label: None, form: Form::default() }
    }

    pub fn constant(value: impl Into<ScalarValue>) -> Self {
        let value = with_one_nan(value.into());
        let ty = value.data_type();
        Self::new(Expr::Literal(value, None), ty)
    }

    pub fn quoted(text: impl Into<String>) -> Self {
        Self { untyped: true, ..Self::constant(text.into()) }
    }

    pub fn boolean(expr: Expr) -> Self {
        Self::new(expr, DataType::Boolean)
    }

    pub fn is_json(&self) -> bool {
        matches!(self.label, Some(Type::JSON | Type::JSONB))
    }

    pub fn class(&self) -> Class {
        Class::of(&self.ty)
    }

    pub fn literal(&self) -> Option<&ScalarValue> {
        self.expr.as_literal()
    }

    pub fn text(&self) -> Option<&str> {
        self.literal()?.try_as_str()?
    }
}

/// A column as SQL sees it.
#[derive(Debug, Clone)]
pub struct Attribute {
    pub table: Option<String>,
    pub name: String,
    pub value: Typed,
    /// A side's own copy of a USING column, which only a qualified name finds.
    pub hidden: bool,
    /// The one column of `json_array_elements`, which also answers to `value`.
    pub is_element: bool,
    /// The untyped constant or parameter that a query's column holds in every row, until its type
    /// is settled.
    pub untyped: Option<Typed>,
    /// On the first column of a system table, the table's OID.
    pub table_oid: Option<u32>,
    /// How its file spells a column that was numbered: `X`, for the `X_1` beside `x`.
    pub spelling: Option<String>,
}

impl Attribute {
    pub fn new(name: impl Into<String>, value: Typed) -> Self {
        Self {
            table: None,
            name: name.into(),
            value,
            hidden: false,
            is_element: false,
            untyped: None,
            table_oid: None,
            spelling: None,
        }
    }

    /// Whether this is a numbered column that its file calls exactly `name`, and no alias has since
    /// called anything else.
    fn is_spelled(&self, name: &str) -> bool {
        self.spelling.as_deref() == Some(name)
            && self.name.strip_prefix(name).is_some_and(|number| number.starts_with('_'))
    }

    pub fn is_in(&self, table: &str) -> bool {
        self.table.as_ref().is_some_and(|own| same_name(own, table))
    }

    fn is_exactly_in(&self, table: &str) -> bool {
        self.table.as_deref() == Some(table)
    }
}

/// A plan and its columns. For a query these are the plan's fields, one for one, under names that
/// may repeat.
#[derive(Debug, Clone)]
pub struct Relation {
    pub plan: LogicalPlan,
    pub(super) columns: Vec<Attribute>,
}

impl Relation {
    pub(super) fn of(plan: LogicalPlan) -> Self {
        let columns = plan.schema().iter().map(|(qualifier, field)| {
            let column = Expr::Column(Column::from((qualifier, field)));
            Attribute::new(field.name(), Typed::new(column, field.data_type().clone()))
        });
        Self { columns: columns.collect(), plan }
    }

    /// The first fields of `plan`, under the names of `like`.
    pub(super) fn named_as(plan: LogicalPlan, like: &[Attribute]) -> Self {
        let mut relation = Self::of(plan);
        for (column, like) in relation.columns.iter_mut().zip(like) {
            column.name.clone_from(&like.name);
            column.spelling.clone_from(&like.spelling);
            column.value = column.value.clone().described(like.value.description());
        }
        relation
    }

    pub(super) fn one_row() -> Result<Self> {
        Ok(Self::of(LogicalPlanBuilder::empty(true).build()?))
    }

    pub(super) fn project(plan: LogicalPlan, items: Vec<Attribute>) -> Result<Self> {
        let mut taken = HashSet::new();
        let mut exprs = Vec::new();
        let mut columns = Vec::new();
        for Attribute { name, mut value, spelling, .. } in items {
            let field = unique(&name, ":", &mut taken);
            let expr = std::mem::take(&mut value.expr);
            let is_named = matches!(&expr, Expr::Column(column) if column.name == field);
            exprs.push(if is_named { expr } else { expr.alias(field) });
            columns.push(Attribute { spelling, ..Attribute::new(name, value) });
        }
        let plan = LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(plan))?);
        Ok(Self::named_as(plan, &columns))
    }

    pub(super) fn filter(self, condition: Expr) -> Result<Self> {
        Ok(Self {
            plan: LogicalPlan::Filter(Filter::try_new(condition, Arc::new(self.plan))?),
            ..self
        })
    }

    /// For each column, the type that a table which is made of it should remember.
    pub fn declared_types(&self) -> Vec<Option<TypeName>> {
        self.columns.iter().map(|column| column.value.declared_type()).collect()
    }

    /// The columns as a client is told of them.
    pub fn schema(&self) -> SchemaRef {
        let fields = self.columns.iter().zip(self.plan.schema().fields());
        let fields = fields.map(|(column, field)| {
            let field = Field::clone(field).with_name(&column.name).with_nullable(true);
            let is_told = |label: &&Type| {
                (is_sent(label) && depth(&column.value.ty) <= 1) || holds_uuids(field.data_type())
            };
            if let Some(label) = column.value.label.as_ref().filter(is_told) {
                field.with_metadata([(PG_TYPE.to_owned(), label.name().to_owned())].into())
            } else {
                field
            }
        });
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }
}

pub fn same_name(left: &str, right: &str) -> bool {
    left.eq_ignore_ascii_case(right)
        || (!left.is_ascii() && left.to_lowercase() == right.to_lowercase())
}

/// `wish`, or if that is taken, `wish` with a number.
pub fn unique(wish: &str, separator: &str, taken: &mut HashSet<String>) -> String {
    let (mut name, mut number) = (wish.to_owned(), taken.len());
    while !taken.insert(name.clone()) {
        number += 1;
        name = format!("{wish}{separator}{number}");
    }
    name
}

/// A name as PostgreSQL takes it: in lower case, unless it is quoted.
pub fn folded(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_ascii_lowercase() }
}

/// The columns of the table `table`, a name that is [`folded`].
pub fn columns_in<'a>(columns: &'a [Attribute], table: &str) -> Vec<&'a Attribute> {
    let has_exact = has_table(columns, table);
    let is_wanted = if has_exact { Attribute::is_exactly_in } else { Attribute::is_in };
    columns.iter().filter(|column| is_wanted(column, table)).collect()
}

/// Whether a table is spelled exactly so.
fn has_table(columns: &[Attribute], table: &str) -> bool {
    columns.iter().any(|column| column.is_exactly_in(table))
}

/// The position of the one column that a name means.
pub fn find(columns: &[Attribute], table: Option<&str>, name: &str) -> Result<Option<usize>> {
    let has_exact = table.is_some_and(|table| has_table(columns, table));
    let is_visible = |column: &Attribute| match table {
        None => !column.hidden,
        Some(table) if has_exact => column.is_exactly_in(table),
        Some(table) => column.is_in(table),
    };
    let mut found: Vec<usize> = (0..columns.len())
        .filter(|&n| same_name(&columns[n].name, name) && is_visible(&columns[n]))
        .collect();
    // A file's own spelling beats a name of the same table that matches only in another case.
    for (n, twin) in columns.iter().enumerate().filter(|(_, column)| column.is_spelled(name)) {
        let is_beside = |other: usize| columns[other].table == twin.table;
        if is_visible(twin) && !found.iter().any(|&n| is_beside(n) && columns[n].name == name) {
            found.retain(|&other| !is_beside(other));
            found.push(n);
        }
    }
    let Some(&first) = found.first() else { return Ok(None) };
    if found.iter().all(|&n| columns[n].value.expr == columns[first].value.expr) {
        return Ok(Some(first));
    }
    if found.iter().all(|&n| columns[n].table == columns[first].table) {
        found.retain(|&n| columns[n].name == name);
        if let [only] = found[..] {
            return Ok(Some(only));
        }
    }
    Err(ErrorKind::AmbiguousColumn.error(format!("column reference \"{name}\" is ambiguous")))
}

/// A value of an enclosing query, as a subquery refers to it.
pub fn from_outside(value: Typed, columns: &[Attribute]) -> Result<Typed> {
    let expr = value.expr.transform_up(|expr| {
        let Expr::Column(column) = &expr else { return Ok(Transformed::no(expr)) };
        let ty = columns
            .iter()
            .find(|known| known.value.expr == expr)
            .map_or(&value.ty, |known| &known.value.ty);
        let field = Arc::new(Field::new(&column.name, ty.clone(), true));
        Ok(Transformed::yes(Expr::OuterReferenceColumn(field, column.clone())))
    });
    Ok(Typed { expr: expr?.data, ..value })
}

impl Binder<'_> {
    /// Gives a query's result the table name `name`, or that of `alias`.
    pub(super) fn name_relation(
        &mut self,
        inner: Relation,
        name: &str,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let name = alias.map_or(name, |alias| &alias.name.value);
        let qualifier = self.qualifier(name);
        let plan = match inner.plan {
            LogicalPlan::TableScan(scan) if scan.table_name.table() == qualifier => {
                LogicalPlan::TableScan(scan)
            }
            plan => LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(
                Arc::new(plan),
                TableReference::bare(qualifier),
            )?),
        };
        let mut relation = Relation::named_as(plan, &inner.columns);
        rename(&mut relation.columns, name, alias)?;
        Ok(relation)
    }

    /// The scopes in reach, from the outermost.
    fn scopes(&self) -> impl Iterator<Item = &Scope> {
        self.outer.iter().chain([&self.scope])
    }

    /// A column, or a field inside one.
    pub(super) fn column(&mut self, written: &[Ident]) -> Result<Attribute> {
        let parts: Vec<&str> = written.iter().map(|part| part.value.as_str()).collect();
        // The column is the last part that it can be, after a table and perhaps that table's schema
        // and database. So `a.b` is a column of any table `a` in reach, before it is a member of a
        // column `a`.
        for position in (0..parts.len().min(4)).rev() {
            let table = position.checked_sub(1).map(|before| folded(&written[before]));
            let table = table.as_deref();
            let exact = table.filter(|table| self.scopes().any(|it| has_table(&it.columns, table)));
            for level in 0..=self.outer.len() {
                let scope =
                    if level == 0 { &self.scope } else { &self.outer[self.outer.len() - level] };
                if exact.is_some_and(|table| !has_table(&scope.columns, table)) {
                    continue;
                }
                let mut found =
                    find(&scope.columns, table, parts[position])?.map(|n| &scope.columns[n]);
                if found.is_none() && position == 0 && level == 0 {
                    found = find(&scope.outputs, None, parts[0])?.map(|n| &scope.outputs[n]);
                }
                let Some(mut column) = found.cloned() else { continue };
                if column.is_spelled(parts[position]) {
                    parts[position].clone_into(&mut column.name);
                }
                if level > 0 {
                    column.value = from_outside(column.value, &scope.columns)?;
                }
                column.value = self.copy(&column.value)?;
                return parts[position + 1..]
                    .iter()
                    .try_fold(column, |column, name| self.field(column.value, name));
            }
        }
        let found = match (self.series_value(&parts), &parts[..]) {
            (None, [table]) => self.whole_row(table)?,
            (found, _) => found,
        };
        if found.is_none()
            && let Some(oid) = self.table_oid(&parts)?
        {
            return Ok(oid);
        }
        found.ok_or_else(|| self.no_such_column(&parts))
    }

    /// The column `tableoid` of a system table, which `*` leaves out.
    fn table_oid(&mut self, parts: &[&str]) -> Result<Option<Attribute>> {
        let Some((name, table)) = parts.split_last() else { return Ok(None) };
        let is_wanted = |column: &&Attribute| {
            same_name(name, "tableoid")
                && column.table_oid.is_some()
                && table.last().is_none_or(|table| column.is_in(table))
        };
        let Some(first) = self.scope.columns.iter().find(is_wanted) else { return Ok(None) };
        // The first column is NULL only in a row that an outer join did not match.
        let parts = vec![first.value.clone(), Typed::constant(first.table_oid.map(i64::from))];
        let oid = self.expand("CASE WHEN $1 IS NOT NULL THEN $2 END", parts)?;
        Ok(Some(Attribute::new("tableoid", oid.labelled(Some(Type::OID)))))
    }

    /// Where nothing else has that name, the column of a series answers to `value`, as it does in
    /// DataFusion.
    fn series_value(&self, parts: &[&str]) -> Option<Attribute> {
        let (name, table) = parts.split_last().filter(|(name, _)| same_name(name, "value"))?;
        let mut series = self.scope.columns.iter().filter(|column| {
            (matches!(&column.value.expr, Expr::Column(field) if field.name == SERIES_FIELD)
                || column.is_element)
                && table.last().is_none_or(|table| column.is_in(table))
        });
        let only = series.next().filter(|_| series.next().is_none())?;
        Some(Attribute { name: (*name).to_owned(), ..only.clone() })
    }

    /// A member of a struct.
    pub(super) fn field(&mut self, value: Typed, name: &str) -> Result<Attribute> {
        let stored = match &value.ty {
            DataType::Map(..) => Some(name),
            DataType::Struct(fields) => {
                let names = || fields.iter().map(|field| field.name().as_str());
                names()
                    .find(|own| *own == name)
                    .or_else(|| names().find(|own| same_name(own, name)))
                    .or_else(|| {
                        // A row's `f1` also answers to `c0`, as it does in DataFusion.
                        let position: usize = name.strip_prefix('c')?.parse().ok()?;
                        let own = names().nth(position)?;
                        (own == member_name(position) && value.holds_rows()).then_some(own)
                    })
            }
            _ => None,
        };
        let Some(stored) = stored.map(str::to_owned) else {
            return Err(
                ErrorKind::UndefinedColumn.error(format!("field \"{name}\" does not exist"))
            );
        };
        let description = match &value.ty {
            DataType::Struct(fields) => {
                fields.find(&stored).map(|(n, _)| value.description().member(n))
            }
            _ => None,
        };
        let member = self.library("get_field", vec![value, Typed::constant(stored.as_str())])?;
        Ok(Attribute::new(stored, member.described(description.unwrap_or_default())))
    }

    fn no_such_column(&self, parts: &[&str]) -> Error {
        let mut scopes = self.scopes();
        match parts {
            [.., table, _] if scopes.all(|scope| columns_in(&scope.columns, table).is_empty()) => {
                no_such_entry(table)
            }
            _ => {
                let error = ErrorKind::UndefinedColumn
                    .error(format!("column \"{}\" does not exist", parts.join(".")));
                let names: Vec<&str> =
                    self.scope.columns.iter().map(|column| column.name.as_str()).collect();
                match names.len() {
                    0 => error,
                    1..=30 => error.with_hint(format!("The columns are {}.", names.join(", "))),
                    _ => error.with_hint("DESCRIBE lists a table's columns."),
                }
            }
        }
    }
}

pub fn no_such_entry(table: &str) -> Error {
    ErrorKind::UndefinedTable.error(format!("missing FROM-clause entry for table \"{table}\""))
}

/// Puts columns in the table `name`, and gives them the names that `alias` lists.
pub fn rename(columns: &mut [Attribute], name: &str, alias: Option<&TableAlias>) -> Result<()> {
    let names = alias.map_or(&[][..], |alias| &alias.columns);
    if names.len() > columns.len() {
        let (available, given) = (columns.len(), names.len());
        let message = format!(
            "table \"{name}\" has {available} columns available but {given} columns specified"
        );
        return Err(ErrorKind::InvalidColumnReference.error(message));
    }
    let table = alias.map_or_else(|| name.to_ascii_lowercase(), |alias| folded(&alias.name));
    columns.iter_mut().for_each(|column| column.table = Some(table.clone()));
    columns.iter_mut().zip(names).for_each(|(column, new)| column.name.clone_from(&new.name.value));
    Ok(())
}
