//! Search, call summaries, verification, index and export over EDR and trace files.
//!
//! A [`Reader`] cuts its files into blocks, works on them on every core, and merges the results in
//! file order. What it cannot read goes to its problem handler, and it carries on.
//!
//! This crate is a part of the `callbook` program, and knows nothing of the recorder.

pub mod calls;
pub mod export;
mod filter;
mod follow;
pub mod index;
mod latest;
pub mod panics;
mod problem;
mod reader;
mod record;
mod repair;
mod scan;
mod sorter;
pub mod source;
mod stats;
pub mod verify;
mod vocabulary;

pub use filter::{Condition, Filter, parse_time};
pub use problem::{Error, Problem, Severity};
pub use reader::Reader;
pub use record::{Found, Record, is_failure_event};
pub use repair::{Repaired, repair};
pub use sorter::Sorter;
pub use stats::{Bucket, Stats};
pub use vocabulary::nearest;
