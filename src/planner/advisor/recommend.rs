//! RECOMMEND INDEXES: turns what the search finds into statements that run as they stand.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;

use super::search::{Gain, Hypothetical, Query, Search};
use super::workload::Record;
use crate::error::Result;
use crate::index::{Definition, Listing, Version};
use crate::kind::{Design, ScanProfile, kind_named};
use crate::planner::outline::Outline;
use crate::planner::scans::Scans;
use crate::planner::{Planner, rule};
use crate::source::{Relation, SourceDefinition, SourceRequest};
use crate::value::{quote_identifier, quote_text};

const UNUSED_DAYS: i64 = 30;

pub struct Advice {
    pub statement: String,
    pub reason: String,
    /// For the queries that it helps.
    pub speedup: f64,
    /// What it would take, or for a DROP, free.
    pub size_bytes: u64,
}

fn hypothetical(version: &Version) -> Option<Hypothetical> {
    let included = version.entry.columns.iter().map(|column| column.name.clone()).collect();
    let design = Design { keys: version.entry.definition.keys.clone(), included };
    Some(Hypothetical {
        location: version.entry.source.location.clone(),
        kind: kind_named(version.layout.name())?,
        design,
    })
}

impl Planner {
    /// The outline of an optimized query, as it would be planned if its sources had indexes.
    pub(super) async fn outline_for_advice(
        &self,
        plan: &LogicalPlan,
        state: &SessionState,
    ) -> Result<Outline> {
        let mut scans = Scans::of(plan, |_| true).await?;
        for need in
            scans.all.iter_mut().map(|scan| &mut scan.need).filter(|need| !need.filters.is_empty())
        {
            need.profile.unpruned =
                need.snapshot.share_after_pruning(state, &need.filters).await.unwrap_or(1.0);
        }
        self.measure(plan, &mut scans, state).await?;
        for profile in scans
            .all
            .iter_mut()
            .map(|scan| &mut scan.need.profile)
            .filter(|profile| profile.is_small())
        {
            // On a small source an index is used whatever could be skipped, so the advice leaves
            // that out too.
            profile.unpruned = 1.0;
        }
        let plan = if scans.is_worth_measuring(plan)? {
            rule::join_order::rewrite(plan.clone(), &scans, state)?
        } else {
            plan.clone()
        };
        Ok(Outline::of(&plan, &scans)?.0)
    }

    /// Advice for one optimized query.
    pub async fn advise_on(
        &self,
        plan: &LogicalPlan,
        budget: Option<u64>,
        state: &SessionState,
    ) -> Result<Vec<Advice>> {
        let query =
            Query { outline: Arc::new(self.outline_for_advice(plan, state).await?), runs: 1.0 };
        self.new_indexes(vec![query], budget, &*self.indexes.list().await?).await
    }

    /// Advice for everything that was run.
    pub async fn advise(&self, budget: Option<u64>) -> Result<Vec<Advice>> {
        self.outline_new_shapes(std::time::Duration::MAX).await;
        let record = self.workload.record().await?;
        let listing = self.indexes.list().await?;
        let mut shapes: Vec<_> = record.shapes.iter().collect();
        shapes.sort_by_key(|(id, shape)| (std::cmp::Reverse(shape.runs), **id));
        let queries = shapes.iter().filter_map(|(_, shape)| {
            Some(Query { outline: shape.outline.clone()?, runs: shape.runs as f64 })
        });
        let mut advice = self.new_indexes(queries.collect(), budget, &listing).await?;
        advice.extend(drops(&listing, &record));
        Ok(advice)
    }

    async fn new_indexes(
        &self,
        mut queries: Vec<Query>,
        budget: Option<u64>,
        listing: &Listing,
    ) -> Result<Vec<Advice>> {
        // Each source that a statement can name today, with that name and one of its scans.
        let mut sources: HashMap<String, Option<(String, ScanProfile)>> = HashMap::new();
        for scan in queries.iter().flat_map(|query| &query.outline.scans) {
            if !sources.contains_key(&scan.source.location) {
                sources.insert(
                    scan.source.location.clone(),
                    self.name_of(&scan.source).await?.map(|name| (name, scan.clone())),
                );
            }
        }
        queries.retain(|query| {
            query.outline.scans.iter().all(|scan| sources[&scan.source.location].is_some())
        });
        let source = |location: &String| sources.get(location).and_then(Option::as_ref);

        // Indexes on small sources are too slight to count against the budget.
        let counted = listing.active().filter(|version| {
            source(&version.entry.source.location).is_some_and(|(_, scan)| !scan.is_small())
        });
        let spent: u64 = counted.map(|version| version.entry.size_bytes()).sum();
        let source_bytes: u64 = sources.values().flatten().map(|(_, scan)| scan.bytes).sum();
        // No index is many times its source, and a budget beyond that would only hide how sizes
        // compare.
        let budget = budget
            .unwrap_or(source_bytes)
            .saturating_sub(spent)
            .min(source_bytes.saturating_mul(20));
        let existing: Vec<_> =
            listing.active().filter_map(|version| hypothetical(version)).collect();
        let search = Search::new(&queries, &existing, self.state.config().target_partitions());

        let mut taken: Vec<_> =
            listing.versions.iter().map(|version| version.name().to_lowercase()).collect();
        let mut advice = Vec::new();
        for (index, gain) in search.run(budget as f64).await {
            let Some((on, _)) = source(&index.location) else { continue };
            let name = Definition::free_name(on, &index.design.keys, |name| {
                taken.iter().any(|taken| taken == name)
            });
            taken.push(name.clone());
            let size_bytes = search.size(&index).max(1.0) as u64;
            let reason = reason(&index, &gain, &queries);
            let kind = index.kind.name().to_owned();
            let Design { keys, included } = index.design;
            let definition = Definition {
                name,
                kind,
                on: on.clone(),
                keys,
                included,
                include_all: false,
                buckets: None,
                refresh_every: None,
            };
            advice.push(Advice {
                statement: definition.sql(),
                reason,
                speedup: (gain.speedup * 10.0).round() / 10.0,
                size_bytes,
            });
        }
        Ok(advice)
    }

    /// A table or a path, as SQL, that reads the files as `source` does.
    async fn name_of(&self, source: &SourceDefinition) -> Result<Option<String>> {
        let sources = &self.indexes.sources;
        let Ok(wanted) = sources.snapshot(source, Duration::ZERO).await else { return Ok(None) };
        for relation in sources.catalog().await?.relations() {
            if let Relation::Table { name, source: other, .. } = relation
                && other.location == source.location
                && sources
                    .snapshot(other, Duration::ZERO)
                    .await
                    .is_ok_and(|table| table.fingerprint() == wanted.fingerprint())
            {
                return Ok(Some(quote_identifier(name)));
            }
        }
        let path = sources
            .open(
                &SourceRequest { location: source.location.clone(), ..SourceRequest::default() },
                Duration::ZERO,
            )
            .await;
        Ok(path
            .is_ok_and(|path| path.fingerprint() == wanted.fingerprint())
            .then(|| quote_text(&source.location)))
    }
}

fn reason(index: &Hypothetical, gain: &Gain, queries: &[Query]) -> String {
    let keys: Vec<_> = index.design.keys.iter().map(|key| key.text.as_str()).collect();
    let mut filtered = false;
    let mut ordered = false;
    for Query { outline, .. } in queries {
        for (number, scan) in outline
            .scans
            .iter()
            .enumerate()
            .filter(|(_, scan)| scan.source.location == index.location)
        {
            filtered |= scan.condition(keys[0]).is_some();
            ordered |= outline.orders_of(number).iter().any(|order| order[0] == keys[0]);
        }
    }
    let uses = match (filtered, ordered) {
        (true, true) => "filters, and joins, groups or sorts,",
        (false, true) => "joins, groups or sorts",
        _ => "filters",
    };
    let count = |number: f64, one: &str, many: &str| {
        format!("{number} {}", if number == 1.0 { one } else { many })
    };
    let shapes = count(gain.queries as f64, "query", "queries");
    let runs = count(gain.runs, "time", "times");
    format!("Serves {uses} by {}: it speeds up {shapes}, run {runs}.", keys.join(", "))
}

/// The indexes that another makes redundant, and those that no query has used for long.
fn drops(listing: &Listing, record: &Record) -> Vec<Advice> {
    let mut dropped: Vec<&str> = Vec::new();
    let mut advice = Vec::new();
    let mut newest_first: Vec<_> = listing.active().collect();
    newest_first.sort_by_key(|version| std::cmp::Reverse(version.entry.created_at));
    for version in newest_first {
        let entry = &version.entry;
        let covers = |other: &&Arc<Version>| {
            let keys = &other.entry.definition.keys;
            other.name() != version.name()
                && !dropped.contains(&other.name())
                && (&other.entry.source.location, &other.entry.definition.kind)
                    == (&entry.source.location, &entry.definition.kind)
                && if other.format.sorted {
                    keys.starts_with(&entry.definition.keys)
                } else {
                    *keys == entry.definition.keys
                }
                && entry.columns.iter().all(|column| other.entry.columns.contains(column))
        };
        let idle_days = (Utc::now()
            - record.uses.get(&entry.index_id).map_or(entry.created_at, |used| used.last_used_at))
        .num_days();
        let reason = match listing.active().find(covers) {
            Some(other) => {
                format!("Redundant: index {} has its keys and all its columns.", other.name())
            }
            None if idle_days >= UNUSED_DAYS => format!("Unused for {idle_days} days."),
            None => continue,
        };
        dropped.push(version.name());
        let statement = format!("DROP INDEX {}", quote_identifier(version.name()));
        advice.push(Advice { statement, reason, speedup: 1.0, size_bytes: entry.size_bytes() });
    }
    advice
}
