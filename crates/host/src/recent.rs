//! A map that forgets, so that peers cannot fill memory.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use tokio::time::Instant;

/// Keeps what was put in it during this generation and the one before.
pub struct Recent<K, V> {
    limit: usize,
    age: Duration,
    generation: u64,
    began: Instant,
    /// The newer comes first.
    maps: [HashMap<K, V>; 2],
}

impl<K: Eq + Hash, V> Recent<K, V> {
    /// A generation lasts for `age`, or until it has `limit` entries.
    pub fn new(limit: usize, age: Duration) -> Self {
        Self { limit, age, generation: 0, began: Instant::now(), maps: Default::default() }
    }

    /// What each generation has for `key`, the newer first.
    pub fn all(&mut self, key: &K) -> impl Iterator<Item = &V> {
        self.generation();
        self.maps.iter().filter_map(|map| map.get(key))
    }

    /// The latest value for `key`.
    pub fn get(&mut self, key: &K) -> Option<&V> {
        self.all(key).next()
    }

    /// The entries of this generation.
    pub fn newer(&mut self) -> &mut HashMap<K, V> {
        self.generation();
        &mut self.maps[0]
    }

    /// Forgets `key` now.
    pub fn remove(&mut self, key: &K) {
        self.maps.iter_mut().for_each(|map| drop(map.remove(key)));
    }

    /// Forgets what is old, and gives the number of this generation.
    pub fn generation(&mut self) -> u64 {
        let elapsed = self.began.elapsed();
        let is_over = elapsed >= self.age || self.maps[0].len() >= self.limit;
        for _ in 0..u8::from(is_over) + u8::from(elapsed / 2 >= self.age) {
            self.maps[1] = std::mem::take(&mut self.maps[0]);
            (self.generation, self.began) = (self.generation + 1, Instant::now());
        }
        self.generation
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_forgets_by_number_and_by_age() {
        let mut recent = Recent::new(2, Duration::from_secs(1));
        (0..5).for_each(|key| _ = recent.newer().insert(key, ()));
        assert_eq!([1, 2, 4].map(|key| recent.get(&key).is_some()), [false, true, true]);
        tokio::time::advance(Duration::from_secs(2)).await;
        assert_eq!(recent.get(&4), None);
    }
}
