//! How much one operator may hold, and the rows that it holds.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};

use crate::heap::weigh_batch;

/// A plan may have several operators at work, and each has copies beside what it holds.
const SHARES: usize = 8;
/// The size of the batches in a file, of which an operator has many open.
const PIECE: usize = 256 << 10;
/// What a key and a place in a hash table or a sort take for each row, roughly.
pub(super) const ROW_OVERHEAD: usize = 48;
/// What a column of a batch takes however few rows it has, roughly.
const COLUMN_OVERHEAD: usize = 256;

/// A pool's limit in bytes.
pub fn limit_of(pool: &dyn MemoryPool) -> usize {
    match pool.memory_limit() {
        MemoryLimit::Finite(limit) => limit,
        _ => usize::MAX,
    }
}

/// What an operator may use.
#[derive(Debug, Clone)]
pub struct Budget {
    pub bytes: usize,
    pub(super) batch_rows: usize,
    pool: Arc<dyn MemoryPool>,
}

impl Budget {
    pub fn new(pool: &Arc<dyn MemoryPool>, batch_rows: usize) -> Self {
        Self { bytes: limit_of(pool.as_ref()) / SHARES, batch_rows, pool: pool.clone() }
    }

    pub(super) fn piece(&self) -> usize {
        PIECE.min(self.bytes / 2)
    }

    pub(super) fn reservation(&self, name: &str) -> MemoryReservation {
        MemoryConsumer::new(name).register(&self.pool)
    }

    pub(super) fn holding(&self) -> Holding {
        let consumer = MemoryConsumer::new("a frugal operator").with_can_spill(true);
        Holding { batches: Vec::new(), memory: consumer.register(&self.pool), most: self.bytes }
    }
}

/// Batches in memory, counted in the pool.
pub(super) struct Holding {
    batches: Vec<RecordBatch>,
    memory: MemoryReservation,
    most: usize,
}

impl Holding {
    /// Adds a batch, and tells whether there is room for more. However full the pool is, there is
    /// for a part of the budget, so that work goes on.
    pub fn push(&mut self, batch: RecordBatch) -> bool {
        let overhead = batch.num_rows() * ROW_OVERHEAD + batch.num_columns() * COLUMN_OVERHEAD;
        let bytes = weigh_batch(&batch) + overhead;
        self.batches.push(batch);
        let is_granted = self.memory.try_grow(bytes).is_ok();
        if !is_granted {
            self.memory.grow(bytes);
        }
        self.memory.size() <= if is_granted { self.most } else { self.most / SHARES }
    }

    pub fn batches(&self) -> &[RecordBatch] {
        &self.batches
    }

    /// Takes the batches out, and counts them no more.
    pub fn take(&mut self) -> Vec<RecordBatch> {
        self.memory.free();
        std::mem::take(&mut self.batches)
    }
}
