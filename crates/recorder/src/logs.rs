//! The outputs that append to plain logs: traces, and refused messages.
//!
//! Both are at-least-once. They write as records come, and now and then sync and note how far they
//! are; after a crash they go on from that note, so what came after it is repeated.

mod application;
mod interface;
mod output;
mod rejected;
mod rotating;
mod traces;
mod unsynced;

pub(crate) use application::{ARCHIVE, LOG_SUFFIX};
pub(crate) use output::LogOutput;
pub(crate) use rejected::RejectedLog;
pub(crate) use traces::TraceLogs;
