//! The stages of a SELECT after its FROM: grouping, windows, set-returning calls, sorting, DISTINCT
//! and LIMIT.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::{Executor, Tuple};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::functions::Kind;
use crate::pg_catalog::plan::{Aggregate, Expr, Select, Slot, SortKey, Window};
use crate::pg_catalog::value::{Row, Value};

fn compare(keys: &[SortKey], a: &[Value], b: &[Value]) -> Ordering {
    let by = |(key, (a, b)): (&SortKey, (&Value, &Value))| {
        let reversed = if a.is_null() || b.is_null() { key.nulls_first } else { key.descending };
        if reversed { b.cmp(a) } else { a.cmp(b) }
    };
    keys.iter().zip(a.iter().zip(b)).map(by).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

impl Executor<'_> {
    pub(super) fn select(&mut self, select: &Select) -> Result<Vec<Row>> {
        let slots = &select.slots;
        // An aggregate over no rows must not see what the last run left here.
        self.slots[slots.clone()].fill(None);
        let (offset, limit) =
            (self.count(&select.offset)?.unwrap_or(0), self.count(&select.limit)?);
        let mut tuples = self.join(&select.from, slots)?;
        if let Some(keys) = &select.group_by {
            tuples = self.group(select, keys, tuples)?;
        }
        for (slot, window) in &select.windows {
            tuples = self.window(slots, *slot, window, tuples)?;
        }
        if !select.sets.1.is_empty() {
            tuples = self.expand(slots, &select.sets, &tuples)?;
        }
        let (mut rows, mut seen, mut skipped) = (Vec::new(), HashSet::new(), 0);
        for (_, tuple) in self.sort(slots, &select.order_by, tuples)? {
            if Some(rows.len()) == limit {
                break;
            }
            self.load(slots, &tuple);
            if let Some(keys) = &select.distinct_on
                && !seen.insert(self.held_values(keys)?)
            {
                continue;
            }
            if skipped < offset {
                skipped += 1;
            } else {
                rows.push(self.held_values(&select.outputs)?.into());
            }
        }
        Ok(rows)
    }

    fn count(&mut self, count: &Option<Expr>) -> Result<Option<usize>> {
        let negative =
            |_| ErrorKind::InvalidParameterValue.error("LIMIT and OFFSET must not be negative");
        let count = count
            .as_ref()
            .map(|count| self.value(count))
            .transpose()?
            .filter(|count| !count.is_null());
        count.map(|count| usize::try_from(count.int()).map_err(negative)).transpose()
    }

    /// The tuples in order, each with the values of its keys.
    fn sort(
        &mut self,
        slots: &Range<Slot>,
        keys: &[SortKey],
        tuples: Vec<Tuple>,
    ) -> Result<Vec<(Vec<Value>, Tuple)>> {
        let exprs: Vec<Expr> = keys.iter().map(|key| key.expr.clone()).collect();
        let mut keyed = self.keyed(slots, &exprs, tuples)?;
        keyed.sort_by(|a, b| compare(keys, &a.0, &b.0));
        Ok(keyed)
    }

    fn keyed(
        &mut self,
        slots: &Range<Slot>,
        keys: &[Expr],
        tuples: Vec<Tuple>,
    ) -> Result<Vec<(Vec<Value>, Tuple)>> {
        let key = |tuple: Tuple| {
            self.load(slots, &tuple);
            Ok((self.held_values(keys)?, tuple))
        };
        tuples.into_iter().map(key).collect()
    }

    /// The tuples with equal keys together, in order of first appearance.
    fn partition(
        &mut self,
        slots: &Range<Slot>,
        keys: &[Expr],
        tuples: Vec<Tuple>,
    ) -> Result<Vec<Vec<Tuple>>> {
        let (mut groups, mut positions) = (Vec::new(), HashMap::new());
        for (key, tuple) in self.keyed(slots, keys, tuples)? {
            let position = *positions.entry(key).or_insert(groups.len());
            groups.resize_with(groups.len().max(position + 1), Vec::new);
            groups[position].push(tuple);
        }
        Ok(groups)
    }

    fn group(&mut self, select: &Select, keys: &[Expr], tuples: Vec<Tuple>) -> Result<Vec<Tuple>> {
        let (slots, (slot, aggregates)) = (&select.slots, &select.aggregates);
        let groups =
            if keys.is_empty() { vec![tuples] } else { self.partition(slots, keys, tuples)? };
        let mut result = Vec::new();
        for group in groups {
            let values =
                aggregates.iter().map(|aggregate| self.aggregate(slots, aggregate, &group));
            let values = values.collect::<Result<Row>>()?;
            // Any of the group's tuples gives the values of its keys.
            group.iter().take(1).for_each(|tuple| self.load(slots, tuple));
            self.slots[*slot] = Some(values);
            if self.holds(select.having.as_slice())? {
                result.push(self.save(slots)?);
            }
        }
        Ok(result)
    }

    fn aggregate(
        &mut self,
        slots: &Range<Slot>,
        aggregate: &Aggregate,
        group: &[Tuple],
    ) -> Result<Value> {
        let (call, held) = (&aggregate.call, self.held);
        let mut rows = Vec::new();
        for (_, tuple) in self.sort(slots, &aggregate.order_by, group.to_vec())? {
            self.load(slots, &tuple);
            if self.holds(aggregate.filter.as_slice())? {
                rows.push(self.held_values(&call.arguments)?);
            }
        }
        if aggregate.distinct && aggregate.order_by.is_empty() {
            rows.sort();
        }
        let mut seen = HashSet::new();
        rows.retain(|row| {
            !(call.function.strict && row[0].is_null())
                && (!aggregate.distinct || seen.insert(row.clone()))
        });
        let columns =
            (0..call.arguments.len()).map(|i| Value::array(rows.iter().map(|row| row[i].clone())));
        let value = self.call(call, &columns.collect::<Vec<_>>())?;
        self.held = held;
        self.hold(value.size())?;
        Ok(value)
    }

    fn window(
        &mut self,
        slots: &Range<Slot>,
        slot: Slot,
        window: &Window,
        tuples: Vec<Tuple>,
    ) -> Result<Vec<Tuple>> {
        let (call, mut result) = (&window.aggregate.call, Vec::new());
        for partition in self.partition(slots, &window.partition_by, tuples)? {
            let (keys, tuples): (Vec<_>, Vec<_>) =
                self.sort(slots, &window.order_by, partition)?.into_iter().unzip();
            let mut start = 0;
            for (dense_rank, peers) in (1_usize..).zip(keys.chunk_by(|a, b| a == b)) {
                let end = start + peers.len();
                let total = match call.function.kind {
                    Kind::Window => None,
                    _ => Some(self.aggregate(slots, &window.aggregate, &tuples[..end])?),
                };
                for (number, tuple) in (start + 1..).zip(&tuples[start..end]) {
                    let ranks = [number, start + 1, dense_rank].map(Value::from);
                    let value = total.clone().map_or_else(|| self.call(call, &ranks), Ok)?;
                    self.load(slots, tuple);
                    self.slots[slot] = Some([value].into());
                    result.push(self.save(slots)?);
                }
                start = end;
            }
        }
        Ok(result)
    }

    fn expand(
        &mut self,
        slots: &Range<Slot>,
        (slot, sets): &(Slot, Vec<Expr>),
        tuples: &[Tuple],
    ) -> Result<Vec<Tuple>> {
        let mut result = Vec::new();
        for tuple in tuples {
            self.load(slots, tuple);
            for row in self.side_by_side(sets, false)? {
                self.slots[*slot] = Some(row);
                result.push(self.save(slots)?);
            }
        }
        Ok(result)
    }
}
