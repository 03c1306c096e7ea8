//! Runs the nested loops of a FROM. A source that does not change is hashed once, which also serves
//! correlated subqueries.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use super::{Executor, Tuple};
use crate::error::Result;
use crate::pg_catalog::plan::{Expr, Join, Pipeline, Slot, Source, Step};
use crate::pg_catalog::value::{self, Row, Value};

/// A step's tuples, by the values of its keys.
pub type Lookup = HashMap<Vec<Value>, Vec<Tuple>>;

impl Executor<'_> {
    pub(super) fn load(&mut self, slots: &Range<Slot>, tuple: &Tuple) {
        self.slots[slots.clone()].clone_from_slice(tuple);
    }

    pub(super) fn save(&mut self, slots: &Range<Slot>) -> Result<Tuple> {
        self.hold(slots.len() * size_of::<Option<Row>>())?;
        Ok(self.slots[slots.clone()].into())
    }

    /// What the slots hold for each row of the join.
    pub(super) fn join(&mut self, pipeline: &Pipeline, slots: &Range<Slot>) -> Result<Vec<Tuple>> {
        let mut tuples = Vec::new();
        if self.holds(&pipeline.guards)? {
            self.visit(&pipeline.steps, slots, &mut tuples)?;
        }
        Ok(tuples)
    }

    fn visit(
        &mut self,
        steps: &[Step],
        slots: &Range<Slot>,
        tuples: &mut Vec<Tuple>,
    ) -> Result<()> {
        let Some((step, rest)) = steps.split_first() else {
            tuples.push(self.save(slots)?);
            return Ok(());
        };
        self.descend()?;
        let lookup = self.lookup(step)?;
        let mut matched = false;
        if !lookup.is_empty() {
            let key =
                step.keys.iter().map(|(_, other)| self.value(other)).collect::<Result<Vec<_>>>()?;
            for tuple in lookup.get(&key).into_iter().flatten() {
                self.work(1)?;
                self.load(&step.slots, tuple);
                if self.holds(&step.conditions)? {
                    matched = true;
                    if step.join != Join::Anti && self.holds(&step.filters)? {
                        self.visit(rest, slots, tuples)?;
                    }
                }
            }
        }
        if !matched && step.join != Join::Inner {
            self.slots[step.slots.clone()].fill(None);
            if self.holds(&step.filters)? {
                self.visit(rest, slots, tuples)?;
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn lookup(&mut self, step: &Step) -> Result<Rc<Lookup>> {
        if let Some(lookup) = step.cache.and_then(|id| self.lookups.get(&id)) {
            return Ok(lookup.clone());
        }
        let (held, mut lookup) = (self.held, Lookup::new());
        let keys: Vec<Expr> = step.keys.iter().map(|(own, _)| own.clone()).collect();
        for tuple in self.tuples(step)? {
            self.load(&step.slots, &tuple);
            let key = self.held_values(&keys)?;
            if !key.iter().any(Value::is_null) {
                lookup.entry(key).or_default().push(tuple);
            }
        }
        let lookup = Rc::new(lookup);
        if let Some(id) = step.cache {
            self.lookups.insert(id, lookup.clone());
            self.keep(held);
        }
        Ok(lookup)
    }

    fn tuples(&mut self, step: &Step) -> Result<Vec<Tuple>> {
        let rows = match &step.source {
            Source::Table(table) => self
                .tables
                .entry(table.oid)
                .or_insert_with(|| Rc::new(table.rows(&self.context.catalog)))
                .clone(),
            Source::Query(plan) => self.query(plan)?,
            Source::Sets(sets) => Rc::new(self.side_by_side(sets, true)?),
            Source::Joins(pipelines) => {
                let parts = pipelines.iter().map(|pipeline| self.join(pipeline, &step.slots));
                return Ok(parts.collect::<Result<Vec<_>>>()?.concat());
            }
        };
        Ok(rows.iter().map(|row| Tuple::from([Some(row.clone())])).collect())
    }

    /// A row for each position in the longest of some arrays, ending with the position.
    pub(super) fn side_by_side(&mut self, sets: &[Expr], spread_records: bool) -> Result<Vec<Row>> {
        let arrays = self.values(sets)?;
        let length = arrays.iter().map(|array| array.items().len()).max().unwrap_or(0);
        let row = |i: usize| {
            let mut row = Vec::new();
            for (set, array) in sets.iter().zip(&arrays) {
                match (set, array.items().get(i)) {
                    (Expr::Call(call), Some(record))
                        if spread_records && !call.function.fields.is_empty() =>
                    {
                        row.extend_from_slice(record.items());
                    }
                    (_, item) => row.push(item.cloned().into()),
                }
            }
            row.push((i + 1).into());
            self.hold(value::size(&row))?;
            Ok(row.into())
        };
        (0..length).map(row).collect()
    }
}
