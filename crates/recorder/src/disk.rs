//! Everything that the recorder asks of a file system, so that a simulated one can stand in.

mod interface;
mod labels;
mod open_file;
mod pulse;
mod real;
mod salvage;
mod store;
mod together;

#[cfg(any(test, feature = "simulation"))]
pub use interface::{Disk, File};
pub use interface::{FileId, GroupRights, LabelWrite, Mode, Stat};
pub(crate) use open_file::OpenFile;
pub(crate) use pulse::{Pulse, StuckCall};
pub use real::RealDisk;
pub(crate) use salvage::SalvagedFile;
pub(crate) use store::Store;
