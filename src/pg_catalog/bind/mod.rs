//! From the syntax tree to a `Plan`: resolves names, checks types, infers parameters and orders
//! joins.
//!
//! What is not supported is refused, never ignored. The depth and the size of a plan are bounded.

mod call;
mod expr;
mod from;
mod join_order;
mod query;
mod scope;
mod select;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;

use datafusion::sql::sqlparser::ast;

use self::scope::Scope;
use super::cast;
use super::catalog::Catalog;
use super::plan::{Expr, Node, Plan, Slot};
use super::types::{Column, Type};
use super::value::Value;
use crate::error::{Error, ErrorKind, Result};

const MAX_DEPTH: usize = 200;
const MAX_SLOTS: usize = 2000;
const MAX_COLUMNS: usize = 1664;

/// A whole statement, ready to run.
pub struct Bound {
    pub plan: Arc<Plan>,
    pub columns: Vec<Column>,
    pub parameters: Vec<Type>,
    pub slots: usize,
    /// Whether it needs the lake's tables and indexes listed.
    pub reads_lake: bool,
}

pub fn bind(query: &ast::Query, declared: Vec<Type>) -> Result<Bound> {
    let mut binder = Binder { parameters: declared.clone(), declared, ..Binder::default() };
    let Relation { plan, columns } = binder.query(query)?.resolved();
    Ok(Bound {
        plan,
        columns,
        parameters: binder.parameters,
        slots: binder.slots,
        reads_lake: binder.reads_lake,
    })
}

#[derive(Clone)]
struct Typed {
    expr: Expr,
    ty: Type,
}

impl Typed {
    fn constant(value: impl Into<Value>, ty: Type) -> Self {
        Self { expr: Expr::Constant(value.into()), ty }
    }
}

/// A query and its columns.
#[derive(Clone)]
struct Relation {
    plan: Arc<Plan>,
    columns: Vec<Column>,
}

impl Relation {
    fn resolved(mut self) -> Self {
        self.columns.iter_mut().for_each(|column| column.ty = column.ty.resolved());
        self
    }
}

struct Cte {
    name: String,
    relation: Relation,
    /// The slots from outside that it reads.
    reads: BTreeSet<Slot>,
}

#[derive(Default)]
struct Binder {
    /// Innermost last.
    scopes: Vec<Scope>,
    ctes: Vec<Cte>,
    declared: Vec<Type>,
    parameters: Vec<Type>,
    slots: usize,
    caches: usize,
    depth: usize,
    /// Every slot that was read, in order, so that what any part depends on is a stretch of this
    /// list.
    reads: Vec<Slot>,
    reads_lake: bool,
}

/// Where binding stood when some part began.
#[derive(Clone, Copy)]
struct Mark {
    slot: Slot,
    read: usize,
}

fn unsupported(what: impl Display) -> Error {
    ErrorKind::FeatureNotSupported.error(format!("{what} is not supported in a catalog query"))
}

fn too_complex() -> Error {
    ErrorKind::StatementTooComplex.error("the catalog query is too complex")
}

fn common_type(mut types: impl Iterator<Item = Type>) -> Result<Type> {
    types.try_fold(Type::UNKNOWN, |a, b| {
        a.common(b).ok_or_else(|| {
            ErrorKind::DatatypeMismatch.error(format!("types {a} and {b} cannot be matched"))
        })
    })
}

impl Binder {
    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH { Err(too_complex()) } else { Ok(()) }
    }

    fn slot(&mut self) -> Result<Slot> {
        self.slots += 1;
        if self.slots > MAX_SLOTS { Err(too_complex()) } else { Ok(self.slots - 1) }
    }

    fn cache(&mut self) -> usize {
        self.caches += 1;
        self.caches
    }

    fn mark(&self) -> Mark {
        Mark { slot: self.slots, read: self.reads.len() }
    }

    /// The slots that were read since the mark and that existed before it.
    fn reads_since(&self, mark: Mark) -> BTreeSet<Slot> {
        self.reads[mark.read..].iter().copied().filter(|slot| *slot < mark.slot).collect()
    }

    fn relation(&mut self, mark: Mark, node: Node, columns: Vec<Column>) -> Relation {
        let cache = self.reads_since(mark).is_empty().then(|| self.cache());
        Relation { plan: Arc::new(Plan { node, cache }), columns }
    }

    fn note_type(&mut self, ty: Type) {
        self.reads_lake |= ty.element().unwrap_or(ty) == Type::REGCLASS;
    }

    /// Casts, and gives an open parameter the type of its first use.
    fn convert(&mut self, value: Typed, to: Type) -> Result<Expr> {
        let Typed { expr, ty: from } = value;
        if !cast::exists(from, to) {
            return Err(cast::no_cast(from, to));
        }
        self.note_type(to);
        let names_objects = |ty: Type| ty.element().unwrap_or(ty).is_reg();
        match &expr {
            _ if from == to || (from.is_string() && to == Type::TEXT) => return Ok(expr),
            Expr::Parameter(i) if self.parameters[*i] == Type::UNKNOWN => self.parameters[*i] = to,
            Expr::Constant(value) if !names_objects(from) && !names_objects(to) => {
                return cast::cast(value, from, to, &Catalog::default()).map(Expr::Constant);
            }
            _ => {}
        }
        Ok(Expr::Cast(Arc::new(expr), from, to))
    }

    /// Converts values to the one type that suits them all.
    fn unify(&mut self, values: Vec<Typed>) -> Result<(Vec<Expr>, Type)> {
        let ty = common_type(values.iter().map(|value| value.ty))?.resolved();
        Ok((values.into_iter().map(|value| self.convert(value, ty)).collect::<Result<_>>()?, ty))
    }

    /// An expression that must have this type, as in WHERE or LIMIT.
    fn expect_type(&mut self, expr: &ast::Expr, ty: Type) -> Result<Expr> {
        let value = self.expr(expr)?;
        if !value.ty.converts_to(ty) {
            return Err(ErrorKind::DatatypeMismatch
                .error(format!("argument must be type {ty}, not type {}", value.ty)));
        }
        self.convert(value, ty)
    }
}
