//! A map that forgets, so that peers cannot fill memory.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use tokio::time::Instant;

/// Keeps the latest `limit` entries for at least `age`, and at most twice as many for twice as long.
pub(super) struct Recent<K, V> {
    limit: usize,
    age: Duration,
    began: Instant,
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
}

impl<K: Eq + Hash, V> Recent<K, V> {
    pub(super) fn new(limit: usize, age: Duration) -> Self {
        Self { limit, age, began: Instant::now(), newer: HashMap::new(), older: HashMap::new() }
    }

    pub(super) fn get(&mut self, key: &K) -> Option<&V> {
        self.forget_old();
        self.newer.get(key).or_else(|| self.older.get(key))
    }

    pub(super) fn insert(&mut self, key: K, value: V) {
        self.forget_old();
        self.newer.insert(key, value);
    }

    pub(super) fn remove(&mut self, key: &K) {
        self.newer.remove(key);
        self.older.remove(key);
    }

    fn forget_old(&mut self) {
        let elapsed = self.began.elapsed();
        if elapsed >= self.age || self.newer.len() >= self.limit {
            let newer = std::mem::take(&mut self.newer);
            self.older = if elapsed / 2 < self.age { newer } else { HashMap::new() };
            self.began = Instant::now();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_forgets_by_number_and_by_age() {
        let mut recent = Recent::new(2, Duration::from_secs(1));
        (0..5).for_each(|key| recent.insert(key, ()));
        assert_eq!([1, 2, 4].map(|key| recent.get(&key).is_some()), [false, true, true]);
        tokio::time::advance(Duration::from_secs(2)).await;
        assert_eq!(recent.get(&4), None);
    }
}
