//! The text of a formula, read into flat code. No name is looked up here.

mod code;
mod grammar;
mod names;

pub(crate) use self::code::{Code, Operator, Parameter, Role, Statement, Token};
pub(crate) use self::grammar::{expression, formula, position};
pub use self::names::{Identifier, Name};
