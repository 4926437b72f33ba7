//! Keeps what steps with the same stations share.

use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

/// Once it holds more, it starts afresh.
const MOST_BYTES: usize = 32 << 20;

/// Threads may share it.
pub(crate) struct Memo<K, V>(Mutex<Kept<K, V>>);

struct Kept<K, V> {
    values: FxHashMap<K, Arc<V>>,
    bytes: usize,
}

impl<K: Hash + Eq, V> Memo<K, V> {
    pub fn new() -> Self {
        Self(Mutex::new(Kept { values: FxHashMap::default(), bytes: 0 }))
    }

    fn locked(&self) -> MutexGuard<'_, Kept<K, V>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `make` gives a value, and about how many bytes that and its key take.
    pub fn get<E>(&self, key: K, make: impl FnOnce(&K) -> Result<(V, usize), E>) -> Result<Arc<V>, E> {
        if let Some(found) = self.locked().values.get(&key) {
            return Ok(found.clone());
        }
        let (value, bytes) = make(&key)?;
        let (value, mut kept) = (Arc::new(value), self.locked());
        if kept.bytes + bytes > MOST_BYTES {
            *kept = Kept { values: FxHashMap::default(), bytes: 0 };
        }
        kept.bytes += bytes;
        kept.values.insert(key, value.clone());
        Ok(value)
    }
}
