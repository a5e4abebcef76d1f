//! Acknowledged data that no longer reads back: it is reported and set aside, never just skipped.

use std::ops::Range;

use super::Journal;
use crate::disk::{GroupRights, Mode};
use crate::error::Result;

impl Journal {
    /// Keeps what is left of a stretch of the journal in `damaged/`, under a line that explains it.
    pub(super) fn set_aside(&self, stretch: &Range<u64>, remains: &[u8]) -> Result<()> {
        if self.damage.lock().contains(&stretch.start) {
            return Ok(());
        }
        // Segments also go missing when the whole data folder is moved, which does them no harm.
        self.home.check_in_place()?;
        let folder = self.settings().damaged_dir();
        let path = folder.join(format!("journal-{:020}.damaged", stretch.start));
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
        let mut content =
            format!("Callbook found that {finding}. What is left follows.\n").into_bytes();
        content.extend_from_slice(remains);
        self.store.ensure_folder(&folder, GroupRights::Read)?;
        self.store.open(&path, Mode::Update)?.write_at(&content, 0)?;
        self.store.sync_file_system(&folder)?;
        if self.damage.lock().insert(stretch.start) {
            tracing::error!(
                "{finding}; any records there that had not reached their files are lost; see {}",
                path.display()
            );
        }
        Ok(())
    }
}
