//! `rejected/`: refused messages under their reasons, in files of bounded size. Records
//! that have no other copy are in a file of their own, which only a person removes.

use std::sync::Arc;

use super::interface::{Failure, Logs};
use super::rotating::{RotatingFile, Rotation};
use crate::disk::GroupRights;
use crate::error::Result;
use crate::file_output::Adoption;
use crate::journal::{Entry, Journal};
use crate::output::Output;
use crate::settings::{Settings, UNDELIVERED_STEM};

const FILE_COUNT: u32 = 4;
const NEVER: Rotation = Rotation { max_bytes: u64::MAX, file_count: 1 };

pub(crate) struct RejectedLog {
    file: RotatingFile,
    only_copies: RotatingFile,
}

impl RejectedLog {
    pub fn new(settings: &Settings) -> Self {
        let folder = settings.rejected_dir();
        Self {
            file: RotatingFile::new(folder.clone(), GroupRights::Read, "rejected", ".txt"),
            only_copies: RotatingFile::new(folder, GroupRights::Read, UNDELIVERED_STEM, ".txt"),
        }
    }
}

impl Logs for RejectedLog {
    const OUTPUT: Output = Output::REJECTED;

    /// It is in the data folder, whose lock says that it is ours.
    fn check_folder(&mut self, _: &Arc<Journal>, _: bool) -> Result<(), Failure> {
        Ok(())
    }

    fn adopt(&mut self, _: &Arc<Journal>, _: &Adoption, _: &mut Vec<String>) -> Result<()> {
        Ok(())
    }

    fn add(&mut self, _: &Journal, entry: Entry<'_>) -> Result<()> {
        match entry {
            Entry::Rejected(lines) => self.file.add(|out| out.extend_from_slice(lines)),
            Entry::OnlyCopy(lines) => self.only_copies.add(|out| out.extend_from_slice(lines)),
            _ => {}
        }
        Ok(())
    }

    fn flush(&mut self, journal: &Journal) -> Result<(), Failure> {
        let max_bytes = journal.settings().max_rejected_bytes / u64::from(FILE_COUNT);
        self.only_copies.flush(&journal.store, NEVER)?;
        self.file.flush(&journal.store, Rotation { max_bytes, file_count: FILE_COUNT })
    }

    fn sync(&mut self, _: &Journal) -> Result<()> {
        self.only_copies.make_durable()?;
        self.file.make_durable()
    }

    fn take_back(&mut self) {
        self.only_copies.take_back();
        self.file.take_back();
    }
}
