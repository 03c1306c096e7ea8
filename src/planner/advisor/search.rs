//! Searches for the indexes that save a workload the most for their size. Each is judged by
//! planning as if it existed.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::kind::{Design, KINDS, Kind, ScanProfile};
use crate::planner::choose::choose;
use crate::planner::outline::Outline;

const MOST_INDEXES: usize = 12;
const MOST_CANDIDATES: usize = 600;
/// An index must make some query this many times faster.
const LEAST_SPEEDUP: f64 = 1.1;

/// An index on a source, real or not.
#[derive(Clone)]
pub struct Hypothetical {
    pub location: String,
    pub kind: &'static dyn Kind,
    pub design: Design,
}

pub struct Query {
    pub outline: Arc<Outline>,
    pub runs: f64,
}

/// What an index does for the queries that it helps, with the others in place.
pub struct Gain {
    pub saved: f64,
    pub speedup: f64,
    pub queries: usize,
    pub runs: f64,
}

pub struct Search<'a> {
    queries: &'a [Query],
    existing: &'a [Hypothetical],
    threads: usize,
    /// By source location.
    sizes: HashMap<&'a str, Size<'a>>,
}

/// What the queries' scans tell of a source's size.
#[derive(Default)]
struct Size<'a> {
    rows: f64,
    /// The bytes for each row, by column name.
    widths: HashMap<&'a str, f64>,
}

impl Hypothetical {
    /// One index that does the work of both, if the keys of one start with the other's.
    fn merged(&self, other: &Self) -> Option<Self> {
        let (long, short) = if self.design.keys.len() >= other.design.keys.len() {
            (self, other)
        } else {
            (other, self)
        };
        if self.location != other.location
            || self.kind.name() != other.kind.name()
            || !long.design.keys.starts_with(&short.design.keys)
        {
            return None;
        }
        let mut merged = long.clone();
        merged.design.included.extend(long.design.lacking(short.design.included.iter()).cloned());
        Some(merged)
    }
}

impl<'a> Search<'a> {
    pub fn new(queries: &'a [Query], existing: &'a [Hypothetical], threads: usize) -> Self {
        let mut sizes: HashMap<&str, Size> = HashMap::new();
        for scan in queries.iter().flat_map(|query| &query.outline.scans) {
            let size = sizes.entry(&scan.source.location).or_default();
            size.rows = size.rows.max(scan.rows);
            for column in &scan.columns {
                size.widths.entry(&column.name).or_insert(column.width);
            }
        }
        Self { queries, existing, threads, sizes }
    }

    pub fn size(&self, index: &Hypothetical) -> f64 {
        let Some(source) = self.sizes.get(index.location.as_str()) else { return 0.0 };
        let width = |name: &str| source.widths.get(name).copied().unwrap_or(4.0);
        source.rows * index.kind.bytes_per_row(&index.design, &width)
    }

    fn cost(&self, query: &Query, new: &[Hypothetical]) -> f64 {
        let estimates = |scan: &ScanProfile| {
            let on_it = self
                .existing
                .iter()
                .chain(new)
                .filter(|index| index.location == scan.source.location);
            on_it.filter_map(|index| index.kind.what_if(&index.design, scan)).collect()
        };
        choose(
            &query.outline,
            &query.outline.scans.iter().map(estimates).collect::<Vec<_>>(),
            self.threads,
        )
        .cost
    }

    fn costs(&self, new: &[Hypothetical]) -> Vec<f64> {
        self.queries.iter().map(|query| self.cost(query, new)).collect()
    }

    /// The gain of `new` over whatever gave the costs `before`, which differs from it only on one
    /// source.
    fn gain(&self, before: &[f64], new: &[Hypothetical], location: &str) -> Option<Gain> {
        let mut saved = 0.0;
        let mut helped = 0;
        let mut runs = 0.0;
        let mut sums = (0.0, 0.0);
        for (query, &before) in self.queries.iter().zip(before) {
            if query.outline.scans.iter().any(|scan| scan.source.location == location) {
                let after = self.cost(query, new);
                saved += query.runs * (before - after);
                if before >= after * LEAST_SPEEDUP {
                    (helped, runs, sums) = (
                        helped + 1,
                        runs + query.runs,
                        (sums.0 + query.runs * before, sums.1 + query.runs * after),
                    );
                }
            }
        }
        (helped > 0 && saved > 0.0).then(|| Gain {
            saved,
            speedup: sums.0 / f64::max(sums.1, 1.0),
            queries: helped,
            runs,
        })
    }

    fn candidates(&self) -> Vec<Hypothetical> {
        let mut by_source: HashMap<&str, Vec<_>> = HashMap::new();
        for Query { outline, .. } in self.queries {
            for (number, scan) in outline.scans.iter().enumerate() {
                by_source
                    .entry(&scan.source.location)
                    .or_default()
                    .push((scan, outline.orders_of(number)));
            }
        }
        let mut sources: Vec<_> = by_source.into_iter().collect();
        sources.sort_by_key(|(location, scans)| (std::cmp::Reverse(scans[0].0.bytes), *location));
        let mut all = Vec::new();
        for ((location, scans), &kind) in
            sources.iter().flat_map(|source| KINDS.iter().map(move |kind| (source, kind)))
        {
            let mut seen = HashSet::new();
            let designs =
                kind.propose(scans).into_iter().filter(|design| seen.insert(design.clone()));
            let single: Vec<_> = designs
                .take(MOST_CANDIDATES / 4)
                .map(|design| Hypothetical { location: (*location).to_owned(), kind, design })
                .collect();
            // One wide index for all the queries that want the same keys may win where none of
            // theirs does alone.
            for index in &single {
                let alike = single.iter().filter(|other| other.design.keys == index.design.keys);
                let mut wide =
                    alike.fold(index.clone(), |wide, other| wide.merged(other).unwrap_or(wide));
                wide.design.included.sort();
                all.extend(seen.insert(wide.design.clone()).then_some(wide));
            }
            all.extend(single);
        }
        all.truncate(MOST_CANDIDATES);
        all
    }

    /// The chosen indexes, those that save the most first.
    pub async fn run(&self, budget: f64) -> Vec<(Hypothetical, Gain)> {
        let candidates = self.candidates();
        let total_size =
            |indexes: &[Hypothetical]| indexes.iter().map(|index| self.size(index)).sum::<f64>();
        let mut chosen: Vec<Hypothetical> = Vec::new();
        for _ in 0..4 * MOST_INDEXES {
            let before = self.costs(&chosen);
            let used = total_size(&chosen);
            let mut best: Option<(f64, Vec<Hypothetical>)> = None;
            for candidate in &candidates {
                let mut next = chosen.clone();
                match next.iter_mut().find_map(|index| Some((index.merged(candidate)?, index))) {
                    Some((merged, index)) => *index = merged,
                    None => next.push(candidate.clone()),
                }
                let size = total_size(&next);
                if size <= budget
                    && next.len() <= MOST_INDEXES
                    && let Some(gain) = self.gain(&before, &next, &candidate.location)
                {
                    // Size counts for less where there is room, so that a tiny index does not win
                    // by being tiny.
                    let worth = gain.saved / (size - used + (budget - used) / 10.0).max(1.0);
                    best = best.filter(|(known, _)| *known >= worth).or(Some((worth, next)));
                }
                tokio::task::coop::consume_budget().await;
            }
            let Some((_, next)) = best else { break };
            chosen = next;
            // A later choice may leave an earlier one with nothing to do.
            if let Some(idle) = (0..chosen.len()).find(|&at| self.gain_of(&chosen, at).is_none()) {
                chosen.remove(idle);
            }
        }
        let mut found: Vec<_> = (0..chosen.len())
            .filter_map(|at| Some((chosen[at].clone(), self.gain_of(&chosen, at)?)))
            .collect();
        found.sort_by(|a, b| b.1.saved.total_cmp(&a.1.saved));
        found
    }

    fn gain_of(&self, chosen: &[Hypothetical], at: usize) -> Option<Gain> {
        let others = [&chosen[..at], &chosen[at + 1..]].concat();
        self.gain(&self.costs(&others), chosen, &chosen[at].location)
    }
}
