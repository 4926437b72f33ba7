//! The language of expressions.

pub(crate) mod operation;
pub(crate) mod parse;
