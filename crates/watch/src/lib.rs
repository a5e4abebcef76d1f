//! Takes the records in other programs' files into the journal, each once.
//!
//! A *text* is what a file holds, with its compression and encoding undone. A text is known by its
//! lines, never by a name or an inode. Its *position* says how many of them the journal has.
//!
//! Invariants:
//! - A position is stored in the same frame as the records that it counts.
//! - Lines are passed over only if their hash is a position's, or if they are a first part of the
//!   lines that a position counts, as far as can be told.
//! - A file that may still grow is synced before its position is. A power cut cannot then leave the
//!   file shorter than its position.
//! - A file is deleted or moved only after all of it was read in one pass, and the journal has
//!   synced the position at its end.
//!
//! This crate is internal to the `callbook` program.

mod chain;
mod dispose;
mod events;
mod files;
mod gaps;
mod handles;
mod identify;
mod memory;
mod outbox;
mod pattern;
mod position;
mod problems;
mod provenance;
mod reading;
mod recognise;
mod sections;
mod service;
mod settings;
mod stamp;
mod status;
mod stillness;
mod taker;
mod tree;
mod unsynced;
mod vanished;
mod visit;
mod watcher;

#[cfg(test)]
mod simulation;

pub use pattern::{BadPattern, Pattern};
pub use service::Watching;
pub use settings::{After, Settings, Watch};
pub use status::{FileProblem, Status};
