//! Orders the items of a FROM so that each can be looked up by a hash of its equalities, and checks
//! every condition as early as it can be. There are no statistics: an item that joins to what came
//! before goes ahead of one that does not.

use std::collections::BTreeSet;

use super::from::{Condition, Item, Joined};
use super::{Binder, too_complex};
use crate::error::Result;
use crate::pg_catalog::plan::{Expr, Join, Pipeline, Slot, Step};

const MAX_ITEMS: usize = 64;
const MAX_ITEMS_TIMES_CONDITIONS: usize = 100_000;

/// The sides of an equality by which `item` can be looked up while the `pending` slots have no rows
/// yet.
fn key<'a>(
    condition: &'a Condition,
    item: &Item,
    pending: &BTreeSet<Slot>,
) -> Option<[&'a (Expr, BTreeSet<Slot>); 2]> {
    let [a, b] = condition.sides.as_ref()?;
    [[a, b], [b, a]].into_iter().find(|[own, other]| {
        !own.1.is_empty()
            && own.1.iter().all(|slot| item.slots.contains(slot))
            && other.1.is_disjoint(pending)
    })
}

/// How good a next step the item is, or `None` if it must wait.
fn merit(item: &Item, conditions: &[Condition], pending: &BTreeSet<Slot>) -> Option<u8> {
    let mut needs = item.reads.iter().chain(item.on.iter().flat_map(|condition| &condition.reads));
    if needs.any(|slot| pending.contains(slot) && !item.slots.contains(slot)) {
        return None;
    }
    if item.join != Join::Inner {
        return Some(2);
    }
    let keys = conditions.iter().filter_map(|condition| key(condition, item, pending));
    Some(keys.map(|[_, other]| if other.1.is_empty() { 1 } else { 3 }).max().unwrap_or(0))
}

fn take_ready(conditions: &mut Vec<Condition>, pending: &BTreeSet<Slot>) -> Vec<Condition> {
    conditions.extract_if(.., |condition| condition.reads.is_disjoint(pending)).collect()
}

fn exprs(conditions: Vec<Condition>) -> Vec<Expr> {
    conditions.into_iter().map(|condition| condition.expr).collect()
}

impl Binder {
    pub(super) fn pipeline(&mut self, joined: Joined) -> Result<Pipeline> {
        let Joined { mut items, mut conditions } = joined;
        if items.len() > MAX_ITEMS || items.len() * conditions.len() > MAX_ITEMS_TIMES_CONDITIONS {
            return Err(too_complex());
        }
        let mut pending: BTreeSet<Slot> =
            items.iter().flat_map(|item| item.slots.clone()).collect();
        let mut pipeline =
            Pipeline { guards: exprs(take_ready(&mut conditions, &pending)), steps: Vec::new() };
        while !items.is_empty() {
            let merits = items
                .iter()
                .enumerate()
                .filter_map(|(i, item)| Some((merit(item, &conditions, &pending)?, i)));
            let (_, best) = merits.rev().max_by_key(|(merit, _)| *merit).ok_or_else(too_complex)?;
            let mut item = items.remove(best);
            let before = pending.clone();
            pending.retain(|slot| !item.slots.contains(slot));
            let ready = take_ready(&mut conditions, &pending);
            let (matching, filters) = if item.join == Join::Inner {
                (ready, Vec::new())
            } else {
                (std::mem::take(&mut item.on), ready)
            };
            let cache = item.reads.is_empty().then(|| self.cache());
            let (mut keys, mut rest) = (Vec::new(), Vec::new());
            for condition in matching {
                match key(&condition, &item, &before).filter(|_| cache.is_some()) {
                    Some([own, other]) => keys.push((own.0.clone(), other.0.clone())),
                    None => rest.push(condition.expr),
                }
            }
            let Item { source, slots, join, .. } = item;
            pipeline.steps.push(Step {
                source,
                slots,
                join,
                cache,
                keys,
                conditions: rest,
                filters: exprs(filters),
            });
        }
        Ok(pipeline)
    }
}
