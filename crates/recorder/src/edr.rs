//! The EDR output: follows the journal, and turns each stream's records into sealed files.
//!
//! Invariants:
//! - A file in progress is never trusted after a failure or a restart. It is written again from
//!   the journal, which keeps its records until it is sealed.
//! - A file is removed only if this run wrote it, or if the journal has every record in it.
//! - A stream takes its records strictly in the journal's order, so one position says which of them
//!   are in sealed files.
//! - A stream that fails stalls alone. When it is tried again the follower goes back for it, and
//!   the other streams pass over what they have.
//!
//! The folders are divided among *lanes*, each with a thread and a follower of its own, so that a
//! file system that hangs holds up only its own streams. `sealing` has the steps by which a file
//! gets its final name.

mod file;
mod lane;
mod leftovers;
mod progress;
mod proof;
mod resume;
mod sealing;
mod stream;

pub(crate) use lane::Lane;
pub(crate) use leftovers::clear_vacated;
