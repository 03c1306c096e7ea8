//! The names that a SELECT can see, and the calls that it has met which run in later stages.

use super::{Binder, Typed};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::plan::{Aggregate, Expr, Slot, Window};

#[derive(Clone)]
pub struct Visible {
    /// Empty for the column that `USING` makes of two.
    pub table: String,
    pub name: String,
    pub value: Typed,
    pub slots: Vec<Slot>,
    /// Whether `USING` has replaced it, so that only its table's name reaches it.
    pub merged: bool,
}

#[derive(Default)]
pub struct Scope {
    pub columns: Vec<Visible>,
    /// `None` in the clauses that allow no aggregates, windows or set-returning calls.
    pub stages: Option<Stages>,
}

pub struct Stages {
    pub aggregates: (Slot, Vec<Aggregate>),
    pub windows: Vec<(Slot, Window)>,
    pub sets: (Slot, Vec<Expr>),
}

impl Visible {
    pub fn belongs_to(&self, table: Option<&str>) -> bool {
        table.map_or(!self.merged, |table| self.table == table)
    }
}

/// The position of the one column with this name.
pub fn find(columns: &[Visible], table: Option<&str>, name: &str) -> Result<Option<usize>> {
    let mut found =
        (0..columns.len()).filter(|i| columns[*i].name == name && columns[*i].belongs_to(table));
    match (found.next(), found.next()) {
        (_, Some(_)) => {
            Err(ErrorKind::AmbiguousColumn
                .error(format!("column reference \"{name}\" is ambiguous")))
        }
        (first, None) => Ok(first),
    }
}

impl Binder {
    pub(super) fn scope(&mut self) -> &mut Scope {
        if self.scopes.is_empty() {
            self.scopes.push(Scope::default());
        }
        let innermost = self.scopes.len() - 1;
        &mut self.scopes[innermost]
    }

    pub(super) fn stages(&mut self, function: &str) -> Result<&mut Stages> {
        let misplaced =
            || ErrorKind::GroupingError.error(format!("{function}() is not allowed here"));
        self.scope().stages.as_mut().ok_or_else(misplaced)
    }

    pub(super) fn read(&mut self, column: &Visible) -> Typed {
        self.reads.extend(&column.slots);
        self.note_type(column.value.ty);
        column.value.clone()
    }

    pub(super) fn column(&mut self, table: Option<&str>, name: &str) -> Result<Typed> {
        for scope in self.scopes.iter().rev() {
            if let Some(position) = find(&scope.columns, table, name)? {
                let column = scope.columns[position].clone();
                return Ok(self.read(&column));
            }
        }
        let Some(table) = table else {
            return Err(
                ErrorKind::UndefinedColumn.error(format!("column \"{name}\" does not exist"))
            );
        };
        self.columns_of(table)?;
        Err(ErrorKind::UndefinedColumn.error(format!("column {table}.{name} does not exist")))
    }

    pub(super) fn columns_of(&self, table: &str) -> Result<Vec<Visible>> {
        let of = |scope: &Scope| {
            scope.columns.iter().filter(|column| column.table == table).cloned().collect::<Vec<_>>()
        };
        (self.scopes.iter().rev().map(of).find(|columns| !columns.is_empty())).ok_or_else(|| {
            ErrorKind::UndefinedTable
                .error(format!("missing FROM-clause entry for table \"{table}\""))
        })
    }
}
