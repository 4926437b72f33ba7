//! What every part needs: messages, limits, cancelling, and a checked cursor over untrusted bytes.

#![forbid(unsafe_code)]

pub mod captioned;
pub mod codec;
pub mod error;
pub mod interrupt;
pub mod limits;
mod warning;

pub use self::error::{Error, Mistake, Result, Setting};
pub use self::warning::{Among, Warning};
