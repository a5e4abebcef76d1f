//! A file that has been opened, before anything is undone.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::sync::Arc;

use crate::archive::{Member, Shelf};
use crate::stream::{FileAt, Stream};

#[derive(Debug, Clone)]
pub(crate) enum Raw {
    /// Any part of it can be read.
    File(Arc<File>),
    /// It can be read once. `start` has been taken from it already.
    Pipe {
        pipe: Arc<File>,
        start: Arc<[u8]>,
    },
    Member {
        member: Member,
        shelf: Arc<Shelf>,
    },
}

impl Raw {
    /// For a file whose kind is not known yet.
    pub fn of(mut file: File) -> io::Result<Self> {
        // Standard input can be a file that someone has begun to read.
        if file.metadata()?.is_file() && file.stream_position()? == 0 {
            return Ok(Self::File(Arc::new(file)));
        }
        Ok(Self::Pipe { pipe: Arc::new(file), start: Arc::default() })
    }

    /// A member's stream works only while this, or its input, is kept.
    pub fn stream(&self) -> io::Result<Stream> {
        Ok(match self {
            Self::File(file) => Box::new(FileAt { file: Arc::clone(file), offset: 0 }),
            Self::Pipe { pipe, start } => {
                let rest = UntilEnd { pipe: Arc::clone(pipe), has_ended: false };
                Box::new(Cursor::new(Arc::clone(start)).chain(rest))
            }
            Self::Member { member, shelf } => member.open(shelf)?,
        })
    }
}

/// A terminal goes on after its end of input, and would have to be ended again for each look.
struct UntilEnd {
    pipe: Arc<File>,
    has_ended: bool,
}

impl Read for UntilEnd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.has_ended || buffer.is_empty() {
            return Ok(0);
        }
        let bytes = self.pipe.read(buffer)?;
        self.has_ended = bytes == 0;
        Ok(bytes)
    }
}
