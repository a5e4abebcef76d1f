//! Which output folders are ours to write to.
//!
//! A path proves nothing: the folder there may be a bare mount point, a replacement, or in use by
//! another data folder. So each folder gets a *label* for each host name that writes there, and the
//! journal keeps a *claim* that says what the label may show.
//!
//! | What is at the path | Means | So |
//! |---|---|---|
//! | Our label, or no label on the very same folder | All is well | It is labelled for this run |
//! | Nothing, another folder, or an older copy of ours | Not mounted, or replaced | The output stalls |
//! | The label of another data folder | Two nodes have one name | We do not start |
//! | Our label, with a run or a count that we do not know | This data folder is a clone or an old copy | We do not start |
//!
//! `callbook adopt` overrides the last three. Invariants:
//! - A claim is noted before its label is written, so a label is never ahead of its own journal.
//! - The label counts a file before the file is renamed, so an old copy of the journal always
//!   learns that its unsealed records may have been sealed since.
//! - The label is read again before each file is made or renamed, and before traces are written.

mod finding;
mod held;
mod label;
mod settle;
mod vacated;
mod watch;
mod withhold;

pub(crate) use finding::{inspect, is_provably_ours};
pub(crate) use held::{HeldFolder, Tenant};
pub(crate) use vacated::{Vacated, vacated_folders};
pub(crate) use watch::FolderWatch;
