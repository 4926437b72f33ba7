//! Gives each name in a formula its meaning, and checks the arguments of its functions. Nothing is known of the inputs yet.

mod arguments;
mod builder;
mod gist;
mod resolve;
mod scope;
mod terms;

pub use self::terms::Formula;
pub(crate) use self::terms::{Operation, Term, TermId};
