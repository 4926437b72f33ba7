//! The names that are defined at some place in a formula. A function keeps those of its own place, so it cannot call itself.

use std::rc::Rc;

use crate::indices::Index;
use crate::syntax::{Code, Parameter};

/// A function that is written in the language, whose names stand for values of the type `V`.
pub(super) struct Definition<V> {
    pub parameters: Vec<Parameter>,
    pub code: Code,
    pub scope: Scope<V>,
    /// Unless the formula itself defines it.
    pub index: Option<Index>,
}

/// The last definition, which leads to those before it. So a copy is cheap.
pub(super) struct Scope<V>(Option<Rc<Entry<V>>>);

struct Entry<V> {
    name: String,
    meaning: Meaning<V>,
    earlier: Scope<V>,
}

/// A value and a function may have the same name.
enum Meaning<V> {
    Value(V),
    Function(Rc<Definition<V>>),
}

impl<V> Clone for Scope<V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V> Default for Scope<V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<V> Scope<V> {
    fn with(&self, name: String, meaning: Meaning<V>) -> Self {
        Self(Some(Rc::new(Entry { name, meaning, earlier: self.clone() })))
    }

    pub fn with_value(&self, name: String, value: V) -> Self {
        self.with(name, Meaning::Value(value))
    }

    pub fn with_function(&self, name: String, definition: Definition<V>) -> Self {
        self.with(name, Meaning::Function(definition.into()))
    }

    fn meanings(&self, name: &str) -> impl Iterator<Item = &Meaning<V>> {
        let entries = std::iter::successors(self.0.as_deref(), |entry| entry.earlier.0.as_deref());
        entries.filter(move |entry| entry.name == name).map(|entry| &entry.meaning)
    }

    pub fn value(&self, name: &str) -> Option<&V> {
        self.meanings(name).find_map(|meaning| if let Meaning::Value(value) = meaning { Some(value) } else { None })
    }

    pub fn function(&self, name: &str) -> Option<Rc<Definition<V>>> {
        self.meanings(name)
            .find_map(|meaning| if let Meaning::Function(found) = meaning { Some(found.clone()) } else { None })
    }
}
