//! Tests of the parts that need a backend around them. `cargo pgrx test` runs them.

#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

mod cache;
mod state;
mod storage;

use pgrx::{FromDatum, IntoDatum, Spi};

fn run(statements: &str) {
    Spi::run(statements).unwrap();
}

fn one<T: FromDatum + IntoDatum>(query: &str) -> T {
    Spi::get_one(query).unwrap().unwrap()
}

#[cfg(test)]
pub mod pg_test {
    pub fn setup(_options: Vec<&str>) {}

    pub fn postgresql_conf_options() -> Vec<&'static str> {
        Vec::new()
    }
}
