//! What an archive's format says about one thing in it.

use crate::compression::Compression;

pub(crate) struct Entry {
    /// Its path in the archive, with `/` between folders.
    pub name: String,
    pub kind: EntryKind,
}

pub(crate) enum EntryKind {
    File(Extent),
    /// A symbolic link, with its target if the format gives that.
    Link(Option<String>),
    /// Why the file cannot be opened.
    Locked(String),
    /// The archive is a spreadsheet or the like, whose parts are no files of their own.
    Document,
}

/// Where a file's bytes lie in its archive.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extent {
    pub offset: u64,
    pub stored_bytes: u64,
    /// The compression that the archive itself applied.
    pub compression: Option<Compression>,
    /// The file's size, as the archive declares it.
    pub bytes: u64,
    pub crc32: Option<u32>,
}
