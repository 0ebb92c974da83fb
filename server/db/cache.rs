//! A bounded cache of database reads that the change feed keeps true.

use std::hash::Hash;
use std::sync::Arc;

use quick_cache::Equivalent;
use smallvec::SmallVec;

use super::feed::Slot;
use super::{Db, EVERYTHING, Tx};
use crate::error::Fault;

pub struct Cache<K, V> {
    db: Db,
    entries: quick_cache::sync::Cache<K, Entry<V>>,
}

struct Entry<V> {
    value: Arc<V>,
    /// Taken before the read began, so that a slow read cannot bring back what was revoked meanwhile.
    tick: u64,
    slots: SmallVec<[Slot; 8]>,
}

impl<V> Clone for Entry<V> {
    fn clone(&self) -> Self {
        Self { value: Arc::clone(&self.value), tick: self.tick, slots: SmallVec::from_slice(&self.slots) }
    }
}

impl<K: Eq + Hash + Clone, V: Send + Sync + 'static> Cache<K, V> {
    pub fn new(db: &Db, capacity: usize) -> Self {
        Self { db: db.clone(), entries: quick_cache::sync::Cache::new(capacity) }
    }

    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Arc<V>> {
        let feed = &self.db.shared.feed;
        let entry =
            self.entries.get(key).filter(|entry| feed.unchanged_since(entry.tick, &entry.slots) && feed.is_trusted());
        entry.map(|entry| entry.value)
    }

    /// Reads a value and keeps it until something that the read [watches](Tx::watch) is touched. Errors are not kept.
    pub async fn fill<E>(
        &self,
        key: K,
        read: impl FnOnce(&mut Tx) -> Result<V, E> + Send + 'static,
    ) -> Result<Arc<V>, E>
    where
        E: From<Fault> + Send + 'static,
    {
        let feed = &self.db.shared.feed;
        let tick = feed.tick();
        let (value, watched) =
            self.db.read(|tx| read(tx).map(|value| (Arc::new(value), std::mem::take(&mut tx.watched)))).await?;
        let slots = watched.iter().map(String::as_str).chain([EVERYTHING]).map(|subject| feed.slot(subject)).collect();
        self.entries.insert(key, Entry { value: Arc::clone(&value), tick, slots });
        Ok(value)
    }
}
