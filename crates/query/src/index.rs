//! The optional index: for each block of a file, its time range and a filter of its keys and values.
//!
//! It is a cache and never the truth. It can only rule blocks out; the rest are read and tested as
//! ever. If a file has changed in any way, or a checksum of its index fails, the file is read whole.
//!
//! An index file is a magic with the version, groups of filter rows, a table of the blocks, and the
//! table's length and CRC-32. A group covers up to 256 blocks. One of its rows holds the same bucket
//! of every block's filter, so looking up a value is one small read for each group.
//!
//! This module has the format and the lookup. [`crate::indexing`] writes the files.

pub(crate) mod file;
pub(crate) mod lookup;
pub(crate) mod table;
pub(crate) mod tokens;
