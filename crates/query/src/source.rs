//! From paths to blocks of whole records, whatever the compression and the encoding.

mod blocks;
mod decode;
pub mod habit;
mod inputs;
mod mapped;
mod sniff;

pub(crate) use blocks::Planned;
pub use blocks::{Blocks, Cut};
pub use decode::{Decoded, read_text};
pub use inputs::{Input, expand};
pub(crate) use mapped::Window;
pub(crate) use sniff::{Sniff, sniff};
