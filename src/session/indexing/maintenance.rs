//! What a server does between statements: it keeps indexes with `refresh_every` fresh and compact,
//! and saves its workload. As it starts, it removes what killed processes were writing.
//!
//! Several servers may do the same work at once. One commits, and the others find nothing left to
//! do.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Indexing;
use crate::error::{ErrorKind, Result};
use crate::index::Version;
use crate::index::operation::{OptimizeScope, RefreshMode};
use crate::notice::Notices;

const TICK: Duration = Duration::from_millis(500);
/// On an object store each look at the indexes is paid for, so one with no schedule is looked at
/// seldom.
const REMOTE_TICK: Duration = Duration::from_secs(5);
const SAVE_EVERY: Duration = Duration::from_secs(10);
const LONGEST_BACKOFF: Duration = Duration::from_secs(3600);
/// The search for leftovers at the start gives up after this many folders. VACUUM goes on.
const MOST_FOLDERS: usize = 20_000;
const MOST_RUNS: usize = 8;
const MOST_DEAD_SHARE: f64 = 0.2;

#[derive(Default)]
struct Schedule {
    last_turn: Option<Instant>,
    failures: u32,
    /// Outdated files are left for one period, so that queries on other servers can finish with
    /// them.
    vacuum_due: bool,
}

impl Schedule {
    fn is_due(&self, period: Duration) -> bool {
        let wait =
            period.saturating_mul(1 << self.failures.min(16)).min(period.max(LONGEST_BACKOFF));
        self.last_turn.is_none_or(|at| at.elapsed() >= wait)
    }
}

impl Indexing {
    /// Works until the future is dropped.
    pub async fn maintain(self: Arc<Self>) {
        self.serving.store(true, Ordering::Relaxed);
        let saving = async {
            loop {
                tokio::time::sleep(SAVE_EVERY).await;
                self.save_workload().await;
            }
        };
        let refreshing = async {
            let mut schedules = HashMap::new();
            loop {
                let is_idle = schedules.is_empty() && !self.indexes.is_local();
                tokio::time::sleep(if is_idle { REMOTE_TICK } else { TICK }).await;
                self.take_turns(&mut schedules).await;
            }
        };
        tokio::join!(saving, refreshing, self.indexes.sources.remove_leftovers(MOST_FOLDERS));
    }

    pub(super) async fn save_workload(&self) {
        if let Err(error) = self.planner.save_workload().await {
            tracing::debug!(%error, "could not save the workload record");
        }
    }

    async fn take_turns(&self, schedules: &mut HashMap<String, Schedule>) {
        let scheduled = |version: &Arc<Version>| {
            Some((version.name().to_owned(), version.entry.definition.refresh_period()?))
        };
        let Ok(periods) = self
            .indexes
            .list()
            .await
            .map(|listing| listing.active().filter_map(scheduled).collect::<Vec<_>>())
        else {
            return;
        };
        schedules.retain(|name, _| periods.iter().any(|(known, _)| known == name));
        for (name, period) in periods {
            let schedule = schedules.entry(name.clone()).or_default();
            if !schedule.is_due(period) || !self.indexes.operations.running(Some(&name)).is_empty()
            {
                continue;
            }
            match self.tend(&name, schedule).await {
                Err(error) if error.kind() != ErrorKind::SerializationFailure => {
                    schedule.failures += 1;
                    tracing::warn!(%error, index = name, failures = schedule.failures, "could not maintain an index");
                }
                _ => schedule.failures = 0,
            }
            schedule.last_turn = Some(Instant::now());
        }
    }

    async fn tend(&self, name: &str, schedule: &mut Schedule) -> Result<()> {
        let (indexes, caller) = (&self.indexes, self.caller(&Notices::discard(), true));
        if schedule.vacuum_due {
            indexes.vacuum(&caller, name, true).await?;
            schedule.vacuum_due = false;
        }
        let before = indexes.get(name).await?;
        let snapshot = indexes.sources.snapshot(&before.entry.source, Duration::ZERO).await;
        // A source that cannot be read is left to fail the refresh, where the failure shows.
        if before.damage().is_some() {
            indexes.refresh(&caller, name, RefreshMode::Full).await?;
        } else if !snapshot.is_ok_and(|snapshot| before.changes(&*snapshot).is_empty()) {
            indexes.refresh(&caller, name, RefreshMode::Incremental).await?;
        }
        if let Some(scope) = untidiness(&*indexes.get(name).await?) {
            indexes.optimize(&caller, name, scope).await?;
        }
        let after = indexes.get(name).await?;
        schedule.vacuum_due =
            before.entry.buckets().any(|old| after.entry.buckets().all(|new| new.file != old.file));
        Ok(())
    }
}

/// What is worth merging. The largest run is left alone until the others have grown to a good part
/// of it.
fn untidiness(version: &Version) -> Option<OptimizeScope> {
    let (entry, dead_ids) = (&version.entry, version.dead_ids().len());
    let dead_share = match version.layout.copies_rows() {
        true => version.dead_rows() as f64 / version.stored_rows().max(1.0),
        false => dead_ids as f64 / (dead_ids + entry.files.len()).max(1) as f64,
    };
    let largest = entry
        .runs
        .iter()
        .map(|run| run.buckets.iter().map(|bucket| bucket.size).sum::<u64>())
        .max()?;
    match (dead_share > MOST_DEAD_SHARE, entry.runs.len() > MOST_RUNS) {
        (false, false) => None,
        (false, true) if entry.size_bytes() - largest < largest / 4 => {
            Some(OptimizeScope::AllButLargestRun)
        }
        _ => Some(OptimizeScope::Full),
    }
}
