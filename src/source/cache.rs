//! A cache with a bound on its weight, which keeps what was used lately.

use std::collections::HashMap;
use std::hash::Hash;

use parking_lot::Mutex;

use crate::storage::PinnedFile;

/// Entries move to `recent` when used. When that holds half the budget, it replaces `older`.
pub(super) struct Cache<K, V> {
    budget: usize,
    generations: Mutex<Generations<K, V>>,
}

struct Generations<K, V> {
    recent: HashMap<K, (V, usize)>,
    older: HashMap<K, (V, usize)>,
    recent_weight: usize,
}

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    pub fn new(budget: usize) -> Self {
        Self {
            budget,
            generations: Mutex::new(Generations {
                recent: HashMap::new(),
                older: HashMap::new(),
                recent_weight: 0,
            }),
        }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        let mut generations = self.generations.lock();
        if let Some((value, _)) = generations.recent.get(key) {
            return Some(value.clone());
        }
        let (key, (value, weight)) = generations.older.remove_entry(key)?;
        generations.insert(key, value.clone(), weight, self.budget);
        Some(value)
    }

    pub fn insert(&self, key: K, value: V, weight: usize) {
        self.generations.lock().insert(key, value, weight, self.budget);
    }

    /// Two callers with one key get the same value.
    pub fn get_or_insert_default(&self, key: K, weight: usize) -> V
    where
        V: Default,
    {
        let mut generations = self.generations.lock();
        let known = generations.recent.get(&key).or_else(|| generations.older.get(&key));
        let value = known.map(|(value, _)| value.clone()).unwrap_or_default();
        generations.insert(key, value.clone(), weight, self.budget);
        value
    }

    pub fn remove(&self, key: &K) -> Option<V> {
        let mut generations = self.generations.lock();
        let older = generations.older.remove(key);
        let recent = generations.recent.remove(key);
        generations.recent_weight -= recent.as_ref().map_or(0, |(_, weight)| *weight);
        recent.or(older).map(|(value, _)| value)
    }

    pub fn clear(&self) {
        let mut generations = self.generations.lock();
        generations.recent.clear();
        generations.older.clear();
        generations.recent_weight = 0;
    }
}

impl<K: Hash + Eq, V> Generations<K, V> {
    fn insert(&mut self, key: K, value: V, weight: usize, budget: usize) {
        self.older.remove(&key);
        self.recent_weight -= self.recent.remove(&key).map_or(0, |(_, weight)| weight);
        if self.recent_weight + weight > budget / 2 && !self.recent.is_empty() {
            self.older = std::mem::take(&mut self.recent);
            self.recent_weight = 0;
        }
        self.recent_weight += weight;
        self.recent.insert(key, (value, weight));
    }
}

impl<K, V> std::fmt::Debug for Cache<K, V> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Cache({} bytes)", self.budget)
    }
}

/// A 128-bit hash. It serves as a key within one process, and is never stored.
pub(super) fn digest(value: impl Hash) -> u128 {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    value.hash(&mut hasher);
    hasher.digest128()
}

/// The key for what was learned from one version of a file, under whatever else bears on it.
pub(super) fn file_key(file: &PinnedFile, besides: impl Hash) -> u128 {
    digest((file.location.store_url(), file.location.path(), file.size, &file.e_tag, besides))
}
