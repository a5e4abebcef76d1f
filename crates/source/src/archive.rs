//! Archives, read as folders and unpacked nowhere.
//!
//! Each format's file only says where its entries lie. [`bytes`] reads any part of an archive, also
//! of one that is compressed or lies in another. To add a format, give it such a file and a variant
//! of [`Format`].

mod bytes;
mod entry;
mod tar;
mod window;
mod zip;

use std::io;
use std::sync::Arc;

pub(crate) use bytes::{Archive, MAX_DEPTH, Member, Origin, Shelf};
pub(crate) use entry::{Entry, EntryKind};

use bytes::ArchiveReader;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Tar,
    Zip,
}

impl Format {
    /// `head` is the start of a file, with its compression undone.
    pub fn of(head: &[u8]) -> Option<Self> {
        if zip::is_zip(head) {
            Some(Self::Zip)
        } else if tar::is_header(head) {
            Some(Self::Tar)
        } else {
            None
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Tar => "tar",
            Self::Zip => "zip",
        }
    }

    /// Shows `take` each entry, in the archive's own order. Those before an error have been shown.
    pub fn list(
        self,
        archive: &Arc<Archive>,
        shelf: &Arc<Shelf>,
        take: &mut dyn FnMut(Entry) -> io::Result<()>,
    ) -> io::Result<()> {
        let reader = ArchiveReader::new(archive, shelf);
        match self {
            Self::Tar => tar::list(reader, take),
            Self::Zip => zip::list(reader, take),
        }
    }
}
