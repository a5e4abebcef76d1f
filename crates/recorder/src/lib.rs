//! The journal, file outputs and crash recovery of Callbook.
//!
//! Messages are checked and encoded by an [`Intake`], synced to the [`Journal`] in groups, and only
//! then acknowledged. Each output follows the journal at its own pace. The disk and the clock are
//! passed in, so the tests run this very code through simulated power cuts.
//!
//! This crate is a part of the `callbook` program. Applications link `callbook-client`.

mod clock;
pub mod disk;
mod edr;
mod error;
mod intake;
pub mod journal;
mod logs;
mod recorder;
mod retention;
mod settings;
mod status;
mod trouble;
mod window;

#[cfg(test)]
mod simulation;

pub use clock::{Clock, SystemClock};
pub use error::Error;
pub use intake::{Batch, Intake, Tally};
pub use journal::Journal;
pub use recorder::Recorder;
pub use settings::{Levels, Retention, Settings, StreamSettings, TraceSettings};
pub use status::{OutputStatus, RejectedMessage, Status, StreamStatus};
pub use trouble::Trouble;
pub use window::Window;
