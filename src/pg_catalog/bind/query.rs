//! Whole queries: WITH, set operations, VALUES and subqueries.

use std::sync::Arc;

use datafusion::sql::sqlparser::ast::{self, SetExpr, SetQuantifier};

use super::expr::array_of;
use super::scope::Scope;
use super::{Binder, Cte, Mark, Relation, Typed, common_type, unsupported};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::names;
use crate::pg_catalog::plan::{Expr, Node, Plan, SetOperator, Subquery};
use crate::pg_catalog::types::{Column, Type};

/// Gives columns the names that an alias lists.
pub fn rename(columns: &mut [Column], alias: &ast::TableAlias) -> Result<()> {
    if alias.columns.len() > columns.len() {
        let message =
            format!("\"{}\" has {} columns, but more are named", alias.name.value, columns.len());
        return Err(ErrorKind::SyntaxError.error(message));
    }
    columns
        .iter_mut()
        .zip(&alias.columns)
        .for_each(|(column, new)| column.name = names::fold(&new.name));
    Ok(())
}

fn keeps_duplicates(quantifier: &SetQuantifier) -> Result<bool> {
    match quantifier {
        SetQuantifier::All => Ok(true),
        SetQuantifier::Distinct | SetQuantifier::None => Ok(false),
        other => Err(unsupported(other)),
    }
}

fn common_types(left: &[Column], right: &[Column]) -> Result<Vec<Type>> {
    if left.len() != right.len() {
        return Err(ErrorKind::SyntaxError
            .error("each side of a set operation must have the same number of columns"));
    }
    left.iter()
        .zip(right)
        .map(|(left, right)| common_type([left.ty, right.ty].into_iter()))
        .collect()
}

impl Binder {
    pub(super) fn query(&mut self, query: &ast::Query) -> Result<Relation> {
        self.descend()?;
        if !query.pipe_operators.is_empty() {
            return Err(unsupported("a pipe operator"));
        }
        let outer_ctes = self.ctes.len();
        for (cte, recursive) in query
            .with
            .iter()
            .flat_map(|with| with.cte_tables.iter().map(|cte| (cte, with.recursive)))
        {
            let mark = self.mark();
            let mut relation =
                if recursive { self.recursive(cte)? } else { self.query(&cte.query)? }.resolved();
            rename(&mut relation.columns, &cte.alias)?;
            self.ctes.push(Cte {
                name: names::fold(&cte.alias.name),
                relation,
                reads: self.reads_since(mark),
            });
        }
        let mark = self.mark();
        let relation = match &*query.body {
            SetExpr::Select(select) => self.select(select, Some(query))?,
            body if query.order_by.is_none()
                && query.limit_clause.is_none()
                && query.fetch.is_none() =>
            {
                self.body(body)?
            }
            body => {
                let relation = self.body(body)?.resolved();
                self.sorted(mark, relation, query)?
            }
        };
        self.ctes.truncate(outer_ctes);
        self.depth -= 1;
        Ok(relation)
    }

    fn body(&mut self, body: &SetExpr) -> Result<Relation> {
        self.descend()?;
        let mark = self.mark();
        let relation = match body {
            SetExpr::Select(select) => self.select(select, None)?,
            SetExpr::Query(query) => self.query(query)?,
            SetExpr::Values(values) => self.values(values)?,
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let (left, right) = (self.body(left)?, self.body(right)?);
                let operator = match op {
                    ast::SetOperator::Union => SetOperator::Union,
                    ast::SetOperator::Intersect => SetOperator::Intersect,
                    ast::SetOperator::Except | ast::SetOperator::Minus => SetOperator::Except,
                };
                self.set_operation(mark, operator, keeps_duplicates(set_quantifier)?, left, right)?
            }
            _ => return Err(unsupported("this statement")),
        };
        self.depth -= 1;
        Ok(relation)
    }

    fn set_operation(
        &mut self,
        mark: Mark,
        operator: SetOperator,
        all: bool,
        left: Relation,
        right: Relation,
    ) -> Result<Relation> {
        let types = common_types(&left.columns, &right.columns)?;
        let (left, right) =
            (self.converted(mark, left, &types)?, self.converted(mark, right, &types)?);
        Ok(self.relation(
            mark,
            Node::Set { operator, all, left: left.plan, right: right.plan },
            left.columns,
        ))
    }

    fn recursive(&mut self, cte: &ast::Cte) -> Result<Relation> {
        let query = &cte.query;
        let SetExpr::SetOperation { left, op: ast::SetOperator::Union, set_quantifier, right } =
            &*query.body
        else {
            return self.query(query);
        };
        if query.with.is_some() || query.order_by.is_some() || query.limit_clause.is_some() {
            return self.query(query);
        }
        let (mark, all) = (self.mark(), keeps_duplicates(set_quantifier)?);
        let mut start = self.body(left)?.resolved();
        rename(&mut start.columns, &cte.alias)?;
        let working = self.slot()?;
        let plan = Arc::new(Plan { node: Node::Working(working), cache: None });
        let relation = Relation { plan, columns: start.columns.clone() };
        self.ctes.push(Cte {
            name: names::fold(&cte.alias.name),
            relation,
            reads: [working].into(),
        });
        let step_mark = self.mark();
        let step = self.body(right)?;
        self.ctes.pop();
        if !self.reads_since(step_mark).contains(&working) {
            return self.set_operation(mark, SetOperator::Union, all, start, step);
        }
        common_types(&start.columns, &step.columns)?;
        let step = self.converted(
            step_mark,
            step,
            &start.columns.iter().map(|column| column.ty).collect::<Vec<_>>(),
        )?;
        Ok(self.relation(
            mark,
            Node::Recursive { working, all, start: start.plan, step: step.plan },
            start.columns,
        ))
    }

    fn values(&mut self, values: &ast::Values) -> Result<Relation> {
        let mark = self.mark();
        let width = values.rows.first().map_or(0, |row| row.content.len());
        if values.rows.iter().any(|row| row.content.len() != width) {
            return Err(ErrorKind::SyntaxError.error("VALUES lists must all be the same length"));
        }
        self.scopes.push(Scope::default());
        let (mut rows, mut columns) = (vec![Vec::new(); values.rows.len()], Vec::new());
        for i in 0..width {
            let cells =
                self.exprs(&values.rows.iter().map(|row| &row.content[i]).collect::<Vec<_>>())?;
            let (cells, ty) = self.unify(cells)?;
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
            columns.push(Column { name: format!("column{}", i + 1), ty });
        }
        self.scopes.pop();
        Ok(self.relation(mark, Node::Values(rows), columns))
    }

    pub(super) fn single_column(&mut self, query: &ast::Query) -> Result<Relation> {
        let relation = self.query(query)?.resolved();
        if relation.columns.len() != 1 {
            return Err(ErrorKind::SyntaxError.error("subquery must return only one column"));
        }
        Ok(relation)
    }

    pub(super) fn subquery(&mut self, kind: Subquery, query: &ast::Query) -> Result<Typed> {
        let relation = if matches!(kind, Subquery::Exists) {
            self.query(query)?
        } else {
            self.single_column(query)?
        };
        let ty = match kind {
            Subquery::Exists => Type::BOOL,
            Subquery::Scalar => relation.columns[0].ty,
            Subquery::Array => array_of(relation.columns[0].ty)?,
        };
        Ok(Typed { expr: Expr::Subquery(kind, relation.plan), ty })
    }
}
