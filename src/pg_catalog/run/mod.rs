//! Evaluates a `Plan`, row by row. Its time, memory and depth are all bounded, and it stops once it
//! is abandoned.

mod expr;
mod join;
mod memory;
mod select;

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use tokio::sync::oneshot::{self, error::TryRecvError};

use super::functions::Context;
use super::plan::{Node, Plan, SetOperator, Slot};
use super::value::{self, Row, Value};
use crate::error::{Error, ErrorKind, Result};

const MAX_STEPS: usize = 200_000_000;
const MAX_DEPTH: usize = 1000;

type Rows = Rc<Vec<Row>>;
/// The rows in a range of slots. `None` is the row of NULLs that an outer join adds.
type Tuple = Box<[Option<Row>]>;

pub struct Executor<'a> {
    context: &'a Context,
    parameters: &'a [Value],
    abandoned: oneshot::Receiver<()>,
    slots: Vec<Option<Row>>,
    working: HashMap<Slot, Rows>,
    tables: HashMap<u32, Rows>,
    results: HashMap<usize, Rows>,
    sets: HashMap<usize, Rc<HashSet<Value>>>,
    lookups: HashMap<usize, Rc<join::Lookup>>,
    steps: usize,
    depth: usize,
    /// Bytes held by the operators now running, and by the caches above.
    held: usize,
    cached: usize,
    claim: memory::Claim,
}

fn too_large(what: &str) -> Error {
    (ErrorKind::ProgramLimitExceeded.error(format!("the catalog query takes too much {what}")))
        .with_hint("Look for a join with no condition, or a recursion with no end.")
}

impl<'a> Executor<'a> {
    pub fn new(
        context: &'a Context,
        parameters: &'a [Value],
        slots: usize,
        abandoned: oneshot::Receiver<()>,
    ) -> Self {
        Self {
            context,
            parameters,
            abandoned,
            slots: vec![None; slots],
            working: HashMap::new(),
            tables: HashMap::new(),
            results: HashMap::new(),
            sets: HashMap::new(),
            lookups: HashMap::new(),
            steps: 0,
            depth: 0,
            held: 0,
            cached: 0,
            claim: memory::Claim::default(),
        }
    }

    fn work(&mut self, steps: usize) -> Result<()> {
        let before = self.steps;
        self.steps += steps;
        if before / 256 == self.steps / 256 {
            Ok(())
        } else if self.abandoned.try_recv() != Err(TryRecvError::Empty) {
            Err(ErrorKind::QueryCanceled.error("the query was canceled"))
        } else if self.steps > MAX_STEPS {
            Err(too_large("work"))
        } else {
            Ok(())
        }
    }

    fn hold(&mut self, bytes: usize) -> Result<()> {
        self.held += bytes + size_of::<Row>();
        if self.claim.covers(self.held + self.cached) {
            self.work(1 + bytes / 256)
        } else {
            Err(too_large("memory"))
        }
    }

    /// Moves what was held since `held` was read into the caches' account.
    fn keep(&mut self, held: usize) {
        self.cached += self.held - held;
        self.held = held;
    }

    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(
                ErrorKind::StatementTooComplex.error("the catalog query is nested too deeply")
            );
        }
        self.work(1)
    }

    pub fn query(&mut self, plan: &Plan) -> Result<Rows> {
        if let Some(rows) = plan.cache.and_then(|id| self.results.get(&id)) {
            return Ok(rows.clone());
        }
        self.descend()?;
        let held = self.held;
        let rows = match &plan.node {
            Node::Select(select) => Rc::new(self.select(select)?),
            Node::Values(rows) => Rc::new(
                rows.iter().map(|row| Ok(self.held_values(row)?.into())).collect::<Result<_>>()?,
            ),
            Node::Set { operator, all, left, right } => {
                let (left, right) = (self.query(left)?, self.query(right)?);
                Rc::new(combine(*operator, *all, &left, &right))
            }
            Node::Recursive { working, all, start, step } => {
                Rc::new(self.recurse(*working, *all, start, step)?)
            }
            Node::Working(slot) => self.working.get(slot).cloned().unwrap_or_default(),
        };
        // Only the result outlives the operator.
        self.held = held;
        rows.iter().try_for_each(|row| self.hold(value::size(row)))?;
        if let Some(id) = plan.cache {
            self.results.insert(id, rows.clone());
            self.keep(held);
        }
        self.depth -= 1;
        Ok(rows)
    }

    fn recurse(&mut self, working: Slot, all: bool, start: &Plan, step: &Plan) -> Result<Vec<Row>> {
        let (mut result, mut seen, mut found) = (Vec::new(), HashSet::new(), self.query(start)?);
        loop {
            let new: Vec<Row> =
                found.iter().filter(|row| all || seen.insert(Row::clone(row))).cloned().collect();
            if new.is_empty() {
                return Ok(result);
            }
            result.extend_from_slice(&new);
            self.working.insert(working, Rc::new(new));
            found = self.query(step)?;
        }
    }
}

fn combine(operator: SetOperator, all: bool, left: &[Row], right: &[Row]) -> Vec<Row> {
    let mut seen = HashSet::new();
    if operator == SetOperator::Union {
        return left.iter().chain(right).filter(|row| all || seen.insert(*row)).cloned().collect();
    }
    let mut unmatched: HashMap<&Row, usize> = HashMap::new();
    right.iter().for_each(|row| *unmatched.entry(row).or_default() += 1);
    let mut matches = |row: &Row| {
        unmatched.get_mut(row).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
    };
    let distinct = left.iter().filter(|row| all || seen.insert(*row));
    distinct.filter(|row| matches(row) == (operator == SetOperator::Intersect)).cloned().collect()
}
