//! The folders that a long-running program answers questions about.

use std::path::PathBuf;

use callbook_source::{Input, Problem};

use crate::scope::Settings;

/// Paths that are listed anew for each question.
#[derive(Debug, Clone, Default)]
pub struct Folders {
    /// Files or folders.
    pub paths: Vec<PathBuf>,
    /// How to read them.
    pub settings: Settings,
    /// This process is also recording into them, and that work comes first.
    pub is_recording: bool,
}

impl Folders {
    /// The files that are there now. Links could lead out of the folders, and are not followed.
    pub fn list(&self, on_problem: &dyn Fn(Problem)) -> Vec<Input> {
        let mut paths = self.paths.clone();
        if self.is_recording {
            // The recorder makes its folders when the first record comes.
            paths.retain(|path| path.exists());
        }
        callbook_source::expand(&paths, false, on_problem)
    }
}
