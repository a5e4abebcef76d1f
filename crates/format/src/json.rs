//! Just enough JSON for records: a reader that builds no tree, and a writer of objects.
//!
//! A general library would round numbers, merge repeated names and refuse the raw line breaks of
//! old trace producers, and each of those loses data. The tests hold this one to `serde_json`.

mod read;
mod string;
mod write;

pub(crate) use read::{Reader, Scalar};
pub use read::{array_items, value_length};
pub(crate) use string::Escape;
pub(crate) use write::ShortText;
pub use write::{Object, push_string};
