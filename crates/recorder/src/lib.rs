//! The journal, file outputs and crash recovery of Callbook.
//!
//! Messages are checked and encoded by an [`Intake`], synced to the [`Journal`] in groups, and only
//! then acknowledged. Each output follows the journal at its own pace. The disk and the clock are
//! passed in, so the tests run this very code through simulated power cuts.
//!
//! This crate is internal to the `callbook` program. Applications link `callbook-client`.

mod board;
mod clock;
mod disk;
mod edr;
mod error;
mod file_output;
mod folders;
mod home;
mod housekeeping;
mod intake;
pub mod journal;
mod lasting_fault;
mod logs;
mod manifest;
mod output;
mod permissions;
mod recorder;
mod retention;
mod seal;
mod settings;
mod status;
mod stored_path;
mod survey;
mod window;
mod worker;

#[cfg(any(test, feature = "simulation"))]
pub mod simulation;

pub use error::{Error, FolderProblem};
pub use file_output::Adoption;
pub use intake::Intake;
pub use journal::{Batch, Journal};
pub use lasting_fault::LastingFault;
pub use output::{Contents, Kinds, Output};
pub use recorder::Recorder;
pub use settings::{Levels, OutputSettings, Retention, Settings, StreamSettings, TraceSettings};
pub use status::{OutputStatus, RejectedMessage, Status, StreamStatus, Tally, Usage};
pub use window::Window;
