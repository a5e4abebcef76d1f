//! Opens a listed file, and decides what a failure to do so means.

use std::fs::Metadata;
use std::io::{self, ErrorKind};

use crate::blocks::Blocks;
use crate::decode::{Decoded, Reading};
use crate::input::Input;
use crate::problem::{Problem, Severity};
use crate::raw::Raw;

/// A file that is ready to be read.
pub struct Opened {
    /// Its content.
    pub blocks: Blocks,
    raw: Raw,
}

impl Opened {
    /// Opens a file, and looks at its start.
    pub fn of(input: &Input) -> io::Result<Self> {
        Self::new(input, Reading::Whole)
    }

    /// The same, for a file in which an earlier read found nothing to undo but compression.
    pub fn of_clean(input: &Input) -> io::Result<Self> {
        Self::new(input, Reading::Clean)
    }

    fn new(input: &Input, reading: Reading) -> io::Result<Self> {
        let raw = input.open()?;
        let blocks = Blocks::new(Decoded::open(input, raw.clone(), reading)?);
        Ok(Self { blocks, raw })
    }

    /// Opens a file that others may take away. `None` means that it is gone, and no loss.
    pub fn if_still_there(input: &Input) -> Result<Option<Self>, Problem> {
        let error = match Self::of(input) {
            Ok(opened) => return Ok(Some(opened)),
            Err(error) => error,
        };
        match error.kind() {
            ErrorKind::NotFound if input.is_in_archive() => {}
            ErrorKind::NotFound if !input.should_hold_records() => return Ok(None),
            ErrorKind::NotFound if !input.named => {
                let cause = "it was taken away before it could be read";
                return Err(Problem::new(Severity::Warning, &input.name, None, cause));
            }
            _ => {}
        }
        Err(Problem::of_read(&input.name, None, &error))
    }

    /// The file as it is now, if it is one on the disk and the system says.
    pub fn metadata(&self) -> Option<Metadata> {
        match &self.raw {
            Raw::File(file) => file.metadata().ok(),
            _ => None,
        }
    }
}
