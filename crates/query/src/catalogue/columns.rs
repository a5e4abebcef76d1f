//! Columns of numbers and of texts. They are small, and any value is read without those before it.
//!
//! Each is written to the end of a buffer, and read from the start of a slice, which it shortens.
//! `None` means that the bytes are not such a column, or that it has no such place.

mod numbers;
mod texts;
mod words;

pub(crate) use numbers::{Numbers, Spans};
pub(crate) use texts::Texts;
pub(crate) use words::Words;
