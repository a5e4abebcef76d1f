//! What records mean, and the calls that they add up to. Nothing here touches a file.
//!
//! This is the only crate that knows the name of an event or of a field: see [`meaning`].
//!
//! This crate is internal to the `callbook` program. Its API may change in any release.

mod call;
pub mod keys;
pub mod link;
pub mod meaning;
mod outcome;
pub mod party;
mod record;
mod summary;
pub mod trace_fields;
mod zone;

pub use call::{Call, Member, Place};
pub use outcome::Outcome;
pub use record::{Concern, Record};
pub use summary::{Origin, Summary};
pub use zone::{ZoneCheck, ZoneShift};
