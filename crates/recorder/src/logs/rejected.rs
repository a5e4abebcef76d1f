//! `rejected/`: refused messages under their reasons, in files of bounded size.

use super::rotating::RotatingFile;
use super::{Failure, Logs};
use crate::Settings;
use crate::error::Result;
use crate::journal::{Entry, Journal, Output};

const FILE_COUNT: u32 = 4;

pub(crate) struct RejectedLog(RotatingFile);

impl RejectedLog {
    pub fn new(settings: &Settings) -> Self {
        Self(RotatingFile::new(settings.rejected_dir(), "rejected", ".txt"))
    }
}

impl Logs for RejectedLog {
    const OUTPUT: Output = Output::Rejected;

    fn add(&mut self, _: &Journal, entry: Entry<'_>) -> Result<()> {
        if let Entry::Rejected(lines) = entry {
            self.0.add(|out| out.extend_from_slice(lines));
        }
        Ok(())
    }

    fn flush(&mut self, journal: &Journal) -> Result<(), Failure> {
        self.0.flush(
            &journal.store,
            journal.settings().max_rejected_bytes / u64::from(FILE_COUNT),
            FILE_COUNT,
        )
    }

    fn sync(&mut self, _: &Journal) -> Result<()> {
        self.0.sync()
    }

    fn take_back(&mut self) {
        self.0.take_back();
    }
}
