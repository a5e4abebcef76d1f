//! Acknowledged data that no longer reads back: it is reported and set aside, never just skipped.

use std::ops::Range;
use std::path::PathBuf;

use super::Journal;
use crate::disk::Mode;
use crate::error::Result;

impl Journal {
    pub(crate) fn damaged_dir(&self) -> PathBuf {
        self.settings().data_dir.join("damaged")
    }

    /// Whether this run has met any damage.
    pub(crate) fn is_damaged(&self) -> bool {
        !self.damage.lock().is_empty()
    }

    /// Keeps what is left of a stretch of the journal in `damaged/`, under a line that explains it.
    pub(super) fn set_aside(&self, stretch: &Range<u64>, remains: &[u8]) -> Result<()> {
        if self.damage.lock().contains(&stretch.start) {
            return Ok(());
        }
        let path = self.damaged_dir().join(format!("journal-{:020}.damaged", stretch.start));
        let finding = match stretch.end - stretch.start {
            0 => format!(
                "the state at position {} of the journal is damaged; producer counts may be lost",
                stretch.start
            ),
            bytes => format!(
                "{bytes} bytes from position {} of the journal are damaged or missing",
                stretch.start
            ),
        };
        self.store.ensure_folder(&self.damaged_dir())?;
        let file = self.store.open(&path, Mode::Update)?;
        file.write_at(
            &[
                format!("Callbook found that {finding}. What is left follows.\n").as_bytes(),
                remains,
            ]
            .concat(),
            0,
        )?;
        self.store.sync_file_system(&self.damaged_dir())?;
        if self.damage.lock().insert(stretch.start) {
            tracing::error!(
                "{finding}; any records there that had not reached their files are lost; see {}",
                path.display()
            );
        }
        Ok(())
    }
}
