//! `rejected/`: refused messages under their reasons, in files of bounded size.

use std::sync::Arc;

use super::interface::{Failure, Logs};
use super::rotating::{RotatingFile, Rotation};
use crate::disk::GroupRights;
use crate::error::Result;
use crate::file_output::Adoption;
use crate::journal::{Entry, Journal};
use crate::output::Output;
use crate::settings::Settings;

const FILE_COUNT: u32 = 4;

pub(crate) struct RejectedLog {
    file: RotatingFile,
}

impl RejectedLog {
    pub fn new(settings: &Settings) -> Self {
        let folder = settings.rejected_dir();
        Self { file: RotatingFile::new(folder, GroupRights::Read, "rejected", ".txt") }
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
        if let Entry::Rejected(lines) = entry {
            self.file.add(|out| out.extend_from_slice(lines));
        }
        Ok(())
    }

    fn flush(&mut self, journal: &Journal) -> Result<(), Failure> {
        let max_bytes = journal.settings().max_rejected_bytes / u64::from(FILE_COUNT);
        self.file.flush(&journal.store, Rotation { max_bytes, file_count: FILE_COUNT })
    }

    fn sync(&mut self, _: &Journal) -> Result<()> {
        self.file.make_durable()
    }

    fn take_back(&mut self) {
        self.file.take_back();
    }
}
