//! Builds the index, and keeps it current.

mod background;
mod build;
mod one_file;

pub use background::keep_current;
pub use build::{Built, build, prune};
