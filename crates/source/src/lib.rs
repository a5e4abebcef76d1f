//! From paths to blocks of whole records, whatever the compression and the encoding.
//!
//! [`expand`] lists the files. [`Decoded`] undoes how one was saved, and [`Blocks`] cuts it up.
//! [`Follower`] does all three again and again, for files that grow.
//!
//! This crate is internal to the `callbook` program. Its API may change in any release.

mod block;
mod blocks;
mod clock;
mod compression;
mod cut;
mod decode;
mod encoding;
mod follow;
mod input;
mod mapped;
mod open;
mod problem;
mod sniff;
pub mod symptom;
mod walk;

pub use block::{Block, OpenedFile};
pub use blocks::Blocks;
pub use clock::{advance_clock, skip_clock_over};
pub use cut::{Cut, Planned};
pub use decode::{Decoded, read_text};
pub use follow::{Follower, Listener};
pub use input::{CopyError, Input};
pub use mapped::Window;
pub use open::open_blocks;
pub use problem::{Problem, Severity};
pub use sniff::{Sniff, sniff};
pub use walk::expand;
