//! The one memory pool. A consumer that grows large is refused first, so it spills or fails while
//! small ones go on. For a large one, memory that [nobody has reserved](crate::heap) counts too.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::{Result, human_readable_size, resources_datafusion_err};
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};

use crate::heap;

#[derive(Debug)]
pub struct TieredPool {
    limit: usize,
    threads: usize,
    used: AtomicUsize,
}

impl TieredPool {
    pub fn new(limit: usize, threads: usize) -> Self {
        Self { limit, threads, used: AtomicUsize::new(0) }
    }

    /// How full the pool may get on behalf of a consumer of this size.
    fn ceiling(&self, size: usize, can_spill: bool) -> usize {
        let sixteenths = match can_spill {
            _ if size <= self.limit / 64 => 16,
            // One that can spill leaves room for those that cannot, and for its peers' fair share.
            true if size > self.limit / (4 * self.threads) => 11,
            _ => 15,
        };
        self.limit / 16 * sixteenths
    }

    /// The first sort to merge its spilled runs takes all the memory that it can get. Its peers,
    /// and the merge of them all, may go a little past the limit, since otherwise they would fail a
    /// query that is about to end.
    fn overdraft(&self, consumer: &str, size: usize) -> Option<usize> {
        let extra = match consumer.split('[').next()? {
            "ExternalSorterMerge" if size <= self.limit / (4 * self.threads) => self.limit / 4,
            "SortPreservingMergeExec" => self.limit / 2,
            _ => return None,
        };
        Some(self.limit.saturating_add(extra))
    }
}

impl MemoryPool for TieredPool {
    fn name(&self) -> &str {
        "tiered"
    }

    fn grow(&self, _: &MemoryReservation, additional: usize) {
        self.used.fetch_add(additional, Ordering::Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, freed: usize) {
        self.used.fetch_sub(freed, Ordering::Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        let (consumer, size) =
            (reservation.consumer(), reservation.size().saturating_add(additional));
        let ceiling = self
            .overdraft(consumer.name(), size)
            .unwrap_or_else(|| self.ceiling(size, consumer.can_spill()));
        let is_large = size > (self.limit / 64).max(heap::PORTION / 2);
        let real = if is_large { heap::in_use().saturating_sub(2 * heap::OVERHEAD) } else { 0 };
        let grown = |used: usize| {
            let fits = |total: &usize| real.max(*total) <= ceiling || additional == 0;
            used.checked_add(additional).filter(fits)
        };
        self.used.try_update(Ordering::Relaxed, Ordering::Relaxed, grown).map(drop).map_err(
            |used| {
                let [size, used, limit] =
                    [size, used.max(real), self.limit].map(human_readable_size);
                resources_datafusion_err!(
                    "{} needs {size}, with {used} in use of the limit of {limit}",
                    consumer.name()
                )
            },
        )
    }

    fn reserved(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}

impl fmt::Display for TieredPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", human_readable_size(self.reserved()), human_readable_size(self.limit))
    }
}

/// The limit where none is given.
pub fn default_limit() -> usize {
    available() / 10 * 7
}

/// The memory of the machine, or of the container if that is less.
fn available() -> usize {
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let (groups, information) = (read("/proc/self/cgroup"), read("/proc/meminfo"));
    let own_group = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let limits = std::path::Path::new(own_group)
        .ancestors()
        .map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let limits = limits.chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".to_owned()]);
    let kilobytes = information.lines().find_map(|line| {
        line.strip_prefix("MemTotal:")?.trim().strip_suffix(" kB")?.parse::<usize>().ok()
    });
    let machine =
        kilobytes.map(|kilobytes| kilobytes * 1024).or_else(asked_of_sysctl).unwrap_or(4 << 30);
    limits.filter_map(|path| read(&path).trim().parse().ok()).fold(machine, usize::min)
}

/// For macOS, which has no `/proc`.
fn asked_of_sysctl() -> Option<usize> {
    let output =
        std::process::Command::new("/usr/sbin/sysctl").args(["-n", "hw.memsize"]).output().ok()?;
    String::from_utf8(output.stdout).ok()?.trim().parse().ok()
}
