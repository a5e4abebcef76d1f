//! Builds the catalogue, and keeps it current.

mod advice;
mod background;
mod block;
mod build;
mod plan;
mod prune;
mod retire;
mod segment;
#[cfg(test)]
mod tests;

pub use advice::is_worth_mentioning;
pub use background::keep_current;
pub use build::{Built, build};
pub use plan::Restraint;
pub use prune::prune;
