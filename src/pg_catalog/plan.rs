//! A catalog query with its names resolved and its types checked.
//!
//! Every FROM item of the statement has its own *slot*, which holds its current row. A column is a
//! slot and a position, so a correlated subquery simply reads the slots of the queries around it.
//! Children are shared, so a clone is shallow.

use std::ops::Range;
use std::sync::Arc;

use super::functions::Function;
use super::tables::Table;
use super::types::Type;
use super::value::Value;

pub type Slot = usize;

#[derive(Clone)]
pub enum Expr {
    Constant(Value),
    Parameter(usize),
    Column(Slot, usize),
    Cast(Arc<Expr>, Type, Type),
    Call(Call),
    /// AND if the value that decides it is false, OR if it is true.
    Connective(bool, Arc<[Expr]>),
    Case(Arc<[(Expr, Expr)]>, Arc<Expr>),
    Coalesce(Arc<[Expr]>),
    Array(Arc<[Expr]>),
    /// `value op ANY (array)` if the result that decides it is true, else `ALL`. The call has those
    /// two arguments.
    Quantified(bool, Call),
    Subquery(Subquery, Arc<Plan>),
    In(Arc<Expr>, Arc<Plan>),
}

#[derive(Clone)]
pub struct Call {
    pub function: &'static Function,
    pub arguments: Arc<[Expr]>,
    pub result: Type,
}

#[derive(Clone, Copy)]
pub enum Subquery {
    Scalar,
    Exists,
    Array,
}

pub struct Plan {
    pub node: Node,
    /// Set if it reads no slot from outside, and so need run only once.
    pub cache: Option<usize>,
}

pub enum Node {
    Select(Box<Select>),
    Values(Vec<Vec<Expr>>),
    Set {
        operator: SetOperator,
        all: bool,
        left: Arc<Plan>,
        right: Arc<Plan>,
    },
    /// `step` runs on its own last rows, which it finds under `working`, until it gives no more.
    Recursive {
        working: Slot,
        all: bool,
        start: Arc<Plan>,
        step: Arc<Plan>,
    },
    Working(Slot),
}

#[derive(Clone, Copy, PartialEq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

/// The clauses, in the order in which they apply. Aggregates, windows and set-returning calls each
/// fill a slot.
#[derive(Default)]
pub struct Select {
    pub from: Pipeline,
    pub slots: Range<Slot>,
    pub group_by: Option<Vec<Expr>>,
    pub aggregates: (Slot, Vec<Aggregate>),
    pub having: Option<Expr>,
    pub windows: Vec<(Slot, Window)>,
    pub sets: (Slot, Vec<Expr>),
    pub outputs: Vec<Expr>,
    pub order_by: Vec<SortKey>,
    pub distinct_on: Option<Vec<Expr>>,
    pub offset: Option<Expr>,
    pub limit: Option<Expr>,
}

pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

pub struct Aggregate {
    pub call: Call,
    pub distinct: bool,
    pub filter: Option<Expr>,
    pub order_by: Vec<SortKey>,
}

pub struct Window {
    pub aggregate: Aggregate,
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortKey>,
}

/// Nested loops, outermost first.
#[derive(Default)]
pub struct Pipeline {
    /// The conditions that depend on none of the steps.
    pub guards: Vec<Expr>,
    pub steps: Vec<Step>,
}

pub struct Step {
    pub source: Source,
    pub slots: Range<Slot>,
    pub join: Join,
    /// Set if the source's rows are the same each time, so that they are hashed once by `keys`.
    pub cache: Option<usize>,
    /// Pairs that must be equal: one side reads only this step, and the other only what came
    /// before.
    pub keys: Vec<(Expr, Expr)>,
    /// What else a row needs in order to match.
    pub conditions: Vec<Expr>,
    /// Checked after an outer join has added its NULLs.
    pub filters: Vec<Expr>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Join {
    Inner,
    Left,
    /// Only the rows with no match: the second half of a full join.
    Anti,
}

#[derive(Clone)]
pub enum Source {
    Table(&'static Table),
    Query(Arc<Plan>),
    /// Arrays, read side by side, and then the row's number. The elements of a record become
    /// columns.
    Sets(Arc<[Expr]>),
    /// The rows of each of these joins in turn.
    Joins(Arc<[Pipeline]>),
}
