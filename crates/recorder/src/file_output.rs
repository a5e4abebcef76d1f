//! What every output that writes files can do, so that one loop can drive them all.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::output::Output;

pub(crate) trait FileOutput: Send + 'static {
    const OUTPUT: Output;

    /// Takes its folders, where it can. The first step does this too.
    fn prepare(&mut self);

    /// Does a bounded amount of work, and says whether more is waiting.
    fn step(&mut self) -> Result<bool>;

    /// Writes out and syncs everything that the journal has for it.
    fn finish(&mut self) -> Result<()>;

    /// A fault that the output is waiting out, although its steps succeed.
    fn fault(&self) -> Option<&str>;

    /// Takes the folders that need a person's word, and adds to `report` what that involved.
    fn adopt(&mut self, adoption: &Adoption, report: &mut Vec<String>) -> Result<()>;
}

/// What a person has decided, where Callbook could not tell.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub struct Adoption {
    /// The output folders to use as they are now. With none, all that need it.
    pub folders: Vec<PathBuf>,
    /// The names of files that were being sealed, are missing, and did reach the collector.
    pub collected: Vec<String>,
    /// The names of those that did not.
    pub write_again: Vec<String>,
    /// Only the clock is meant: it is right, however it has jumped.
    pub clock: bool,
    /// Only forwarding is meant: it goes on, whatever the centre has or lacks.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub forward: bool,
}

impl Adoption {
    pub(crate) fn covers(&self, folder: &Path) -> bool {
        self.folders.is_empty() || self.folders.iter().any(|chosen| chosen == folder)
    }
}
