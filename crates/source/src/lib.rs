//! From paths to blocks of whole records, however they were packed and saved.
//!
//! A [`Lister`] lists the files. [`Opened`] undoes how one was saved, and [`Blocks`] cuts it up.
//! [`Follower`] does that again and again, for files that grow.
//!
//! This crate is internal to the `callbook` program. Its API may change in any release.

mod archive;
mod block;
mod blocks;
mod by_product;
mod clean;
mod clock;
mod code_page;
mod compression;
mod copies;
mod cut;
mod decode;
mod digest;
mod encoding;
mod follow;
mod glance;
mod growing;
mod inner_path;
mod input;
mod kept_listing;
mod ledger;
mod likeness;
mod listing;
mod look;
mod mapped;
mod messages;
mod nuls;
mod open;
mod order;
mod problem;
mod raw;
mod rewrite;
mod sniff;
mod stamp;
mod stream;
pub mod symptom;
mod text_file;
mod threads;
mod trailing_blanks;
mod walk;

pub use block::{Block, OpenedFile};
pub use blocks::Blocks;
pub use clean::{Naming, unpasted};
pub use clock::{advance_clock, skip_clock_over};
pub use code_page::{Encoding, UnknownEncoding};
pub use cut::{Cut, Planned};
pub use follow::{Follower, Listener};
pub use glance::KnownStart;
pub use growing::{Growing, Holdings};
pub use input::{CopyError, Input};
pub use kept_listing::KeptListing;
pub use ledger::{LineShift, Remark};
pub use likeness::looks_like_damaged_record;
pub use listing::{Choices, CopiedFile, KnownStarts, Lister, Listing, Memory};
pub use look::{PassedOver, known_start};
pub use mapped::Window;
pub use messages::{LineBreaks, Messages, Place, Sink};
pub use nuls::{Piece, first_piece};
pub use open::Opened;
pub use problem::{Problem, Severity};
pub use sniff::{NoRecords, Sniff, sniff};
pub use stamp::Stamp;
pub use text_file::read_text;
pub use trailing_blanks::{footer_vouches, has_padded_lines};
pub use walk::{Links, walk};
