//! Opens a listed file, and decides what a failure to do so means.

use std::fs::Metadata;
use std::io::{self, ErrorKind};

use crate::blocks::Blocks;
use crate::decode::Decoded;
use crate::input::Input;
use crate::problem::{Problem, Severity};

/// The file's blocks, and the file as it is now. `None` means that it is passed over in silence.
pub fn open_blocks(input: &Input) -> Result<Option<(Blocks, Metadata)>, Problem> {
    let error = match open(input) {
        Ok(opened) => return Ok(Some(opened)),
        Err(error) => error,
    };
    match error.kind() {
        ErrorKind::NotFound if !input.should_hold_records() => Ok(None),
        ErrorKind::NotFound if !input.named => {
            let cause = "it was taken away before it could be read";
            Err(Problem::new(Severity::Warning, &input.name, None, cause))
        }
        ErrorKind::Unsupported if !input.should_hold_records() => {
            // A spreadsheet is a zip archive too, but there are no files of records in it.
            if input.name.ends_with(".xlsx") {
                return Ok(None);
            }
            Err(Problem::new(Severity::Warning, &input.name, None, error))
        }
        _ => Err(Problem::of_read(&input.name, None, &error)),
    }
}

fn open(input: &Input) -> io::Result<(Blocks, Metadata)> {
    let file = input.open()?;
    let metadata = file.metadata()?;
    Ok((Blocks::new(Decoded::open(file)?), metadata))
}
