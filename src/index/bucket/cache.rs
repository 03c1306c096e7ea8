//! What was read from buckets and is worth keeping, within an eighth of the memory limit.
//!
//! A bucket's name is never used twice and its bytes never change, so nothing here goes stale.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use parking_lot::Mutex;

use super::{Format, OpenBucket, data_folder};
use crate::error::Result;
use crate::index::entry::Bucket;
use crate::storage::Location;

const MOST_BYTES: usize = 1 << 30;

#[derive(Debug)]
struct Item {
    value: Arc<dyn Any + Send + Sync>,
    size: usize,
    last_used: u64,
}

#[derive(Debug)]
struct Items {
    by_name: HashMap<String, Item>,
    clock: u64,
    reservation: MemoryReservation,
}

#[derive(Debug)]
pub struct BucketCache {
    items: Mutex<Items>,
    capacity: usize,
}

impl BucketCache {
    pub fn new(pool: &Arc<dyn MemoryPool>) -> Self {
        let capacity = match pool.memory_limit() {
            MemoryLimit::Finite(limit) => (limit / 8).min(MOST_BYTES),
            _ => MOST_BYTES,
        };
        let reservation = MemoryConsumer::new("index cache").register(pool);
        Self {
            items: Mutex::new(Items { by_name: HashMap::new(), clock: 0, reservation }),
            capacity,
        }
    }

    pub async fn open(
        &self,
        index: &Location,
        bucket: &Bucket,
        format: &Format,
    ) -> Result<Arc<OpenBucket>> {
        if let Some(open) = self.get(&bucket.file) {
            return Ok(open);
        }
        let open = Arc::new(
            OpenBucket::open(data_folder(index).join(&bucket.file), bucket, format).await?,
        );
        self.put(bucket.file.clone(), open.clone(), open.memory_size());
        Ok(open)
    }

    pub fn get<T: Any + Send + Sync>(&self, name: &str) -> Option<Arc<T>> {
        let items = &mut *self.items.lock();
        let item = items.by_name.get_mut(name)?;
        items.clock += 1;
        item.last_used = items.clock;
        item.value.clone().downcast().ok()
    }

    pub fn put(&self, name: String, value: Arc<dyn Any + Send + Sync>, size: usize) {
        let items = &mut *self.items.lock();
        if size > self.capacity / 2 || items.by_name.contains_key(&name) {
            return;
        }
        if items.reservation.size() + size > self.capacity {
            items.evict_down_to(self.capacity / 2);
        }
        if items.reservation.try_grow(size).is_ok() {
            items.by_name.insert(name, Item { value, size, last_used: items.clock });
        }
    }

    /// Forgets a file that was deleted.
    pub fn forget(&self, file: &str) {
        let items = &mut *self.items.lock();
        if let Some(item) = items.by_name.remove(file) {
            items.reservation.shrink(item.size);
        }
    }
}

impl Items {
    fn evict_down_to(&mut self, size: usize) {
        let mut names: Vec<_> =
            self.by_name.iter().map(|(name, item)| (item.last_used, name.clone())).collect();
        names.sort_unstable();
        for (_, name) in names {
            if self.reservation.size() <= size {
                break;
            }
            self.reservation.shrink(self.by_name.remove(&name).map_or(0, |item| item.size));
        }
    }
}
