//! Remembers what was worked out from an argument, across rows and statements, within a memory bound.
//!
//! An entry is found by the argument's bytes as they were passed, so a hit needs no decoding. A
//! value in a TOAST table also gets an alias by its pointer, so that a hit needs no fetch either.
//! One entry that is larger than the bound is kept too, but only until the transaction ends.

use std::cell::{Cell, RefCell};
use std::panic::AssertUnwindSafe;
use std::rc::Rc;

use lru::LruCache;
use mrcube_core::Result;
use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, PgXactCallbackEvent};
use rustc_hash::FxBuildHasher;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::pg::{ToastName, Varlena, memory};

static SIZE_KILOBYTES: GucSetting<i32> = GucSetting::<i32>::new(32 * 1024);

pub(crate) fn define_setting() {
    GucRegistry::define_int_guc(
        c"mrcube.cache_size",
        c"Sets the memory in which each backend keeps plans.",
        c"Other caches are sized by it too, and together take up to about twice as much again.",
        &SIZE_KILOBYTES,
        64,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_KB,
    );
}

/// `mrcube.cache_size`, in bytes. Any user may raise it, so it counts for no more than `mrcube.memory_limit`.
pub(crate) fn size_setting() -> usize {
    (SIZE_KILOBYTES.get() as usize * 1024).min(memory::limit().unwrap_or(usize::MAX))
}

/// What an entry costs beside its key and value: its place in the table, and the allocator's share
/// of a dozen small blocks.
const OVERHEAD: usize = 1024;

enum Held<V> {
    Value(Rc<V>),
    Alias(std::rc::Weak<V>, u64),
}

struct Entry<V> {
    hash: u64,
    /// Compared on every hit, so that a collision of hashes is only a miss.
    key: [Box<[u8]>; 2],
    held: Held<V>,
    bytes: usize,
}

struct Entries<V> {
    by_hash: LruCache<u64, Entry<V>, FxBuildHasher>,
    bytes: usize,
}

impl<V> Entries<V> {
    fn new() -> Self {
        Self { by_hash: LruCache::unbounded_with_hasher(FxBuildHasher), bytes: 0 }
    }
}

/// Something that a value is worked out from.
pub(crate) trait Key {
    /// A short name that nothing with other contents has, if the contents are costly to get.
    fn alias(&self) -> Option<ToastName>;

    fn contents(&mut self) -> Result<&[u8]>;
}

impl Key for Varlena<'_> {
    fn alias(&self) -> Option<ToastName> {
        self.toast_name()
    }

    fn contents(&mut self) -> Result<&[u8]> {
        if self.inline_form().is_none() {
            *self = self.fetched();
        }
        Ok(self.inline_form().unwrap_or_default())
    }
}

impl Key for &[u8] {
    fn alias(&self) -> Option<ToastName> {
        None
    }

    fn contents(&mut self) -> Result<&[u8]> {
        Ok(self)
    }
}

pub(crate) struct Cache<V> {
    /// `None` at first, and after a change that failed.
    entries: RefCell<Option<Entries<V>>>,
    oversized: Rc<RefCell<Option<Entry<V>>>>,
    last_hash: Cell<u64>,
    most_bytes: fn() -> usize,
    size_of: fn(&V) -> usize,
}

/// `kind` keeps the names of TOAST values apart from contents.
fn hash(kind: u64, key: [&[u8]; 2]) -> u64 {
    xxh3_64_with_seed(key[1], xxh3_64(key[0])) << 1 | kind
}

impl<V: 'static> Cache<V> {
    pub fn new(most_bytes: fn() -> usize, size_of: fn(&V) -> usize) -> Self {
        Self { entries: RefCell::new(None), oversized: Rc::default(), last_hash: Cell::new(0), most_bytes, size_of }
    }

    /// What `make` gives for `argument`. `context` must hold everything else that it depends on.
    pub fn get<K: Key>(
        &self,
        context: &[u8],
        mut argument: K,
        make: impl FnOnce(&mut K) -> Result<V>,
    ) -> Result<Rc<V>> {
        let name = argument.alias();
        let alias = name.as_ref().map(|name| ([context, name], hash(1, [context, name])));
        if let Some(value) = alias.and_then(|(key, hash)| self.find(hash, key)) {
            return Ok(value);
        }
        let key = [context, argument.contents()?];
        // Most calls repeat the last argument, and comparing it is quicker than hashing it.
        let found = self.find(self.last_hash.get(), key).or_else(|| {
            self.last_hash.set(hash(0, key));
            self.find(self.last_hash.get(), key)
        });
        let own_hash = self.last_hash.get();
        let value = match found {
            Some(value) => value,
            None => {
                let value = Rc::new(make(&mut argument)?);
                self.insert(
                    own_hash,
                    [context, argument.contents()?],
                    Held::Value(value.clone()),
                    (self.size_of)(&value),
                );
                value
            }
        };
        if let Some((key, hash)) = alias {
            self.insert(hash, key, Held::Alias(Rc::downgrade(&value), own_hash), 0);
        }
        Ok(value)
    }

    fn find(&self, hash: u64, key: [&[u8]; 2]) -> Option<Rc<V>> {
        let mut entries = self.entries.borrow_mut();
        let by_hash = &mut entries.get_or_insert_with(Entries::new).by_hash;
        let oversized = self.oversized.borrow();
        let oversized = oversized.as_ref().filter(|entry| entry.hash == hash);
        match &oversized
            .or_else(|| by_hash.get(&hash))
            .filter(|entry| *entry.key[0] == *key[0] && *entry.key[1] == *key[1])?
            .held
        {
            Held::Value(value) => Some(value.clone()),
            Held::Alias(value, owner) => {
                let (value, owner) = (value.upgrade(), *owner);
                by_hash.promote(&owner);
                value
            }
        }
    }

    fn insert(&self, hash: u64, key: [&[u8]; 2], held: Held<V>, value_bytes: usize) {
        let bytes = OVERHEAD + key[0].len() + key[1].len() + value_bytes;
        let entry = Entry { hash, key: key.map(Box::from), held, bytes };
        if bytes > (self.most_bytes)() {
            if self.oversized.replace(Some(entry)).is_none() {
                self.release_oversized_later();
            }
            return;
        }
        // Running out of memory can leave an LruCache half-changed, so it is then dropped.
        let mut entries = self.entries.take().unwrap_or_else(Entries::new);
        let replaced = entries.by_hash.put(hash, entry);
        entries.bytes = entries.bytes + bytes - replaced.map_or(0, |entry| entry.bytes);
        while entries.bytes > (self.most_bytes)()
            && let Some((_, oldest)) = entries.by_hash.pop_lru()
        {
            entries.bytes -= oldest.bytes;
        }
        self.entries.replace(Some(entries));
    }

    fn release_oversized_later(&self) {
        for end in [PgXactCallbackEvent::Commit, PgXactCallbackEvent::Abort, PgXactCallbackEvent::Prepare] {
            let oversized = AssertUnwindSafe(self.oversized.clone());
            pgrx::register_xact_callback(end, move || {
                drop(oversized.take());
                memory::trim();
            });
        }
    }
}
