//! The folders that a long-running program answers questions about.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use callbook_source::{KeptListing, Links, Lister, Listing, Memory, Problem};

use crate::settings::Settings;

/// Paths whose files may change from one question to the next.
#[derive(Debug, Clone, Default)]
pub struct Folders {
    /// Files or folders.
    pub paths: Vec<PathBuf>,
    /// How to read them.
    pub settings: Settings,
    /// This process is also recording into them, and that work comes first.
    pub is_recording: bool,
    /// What the last listing saw. Start with the default.
    pub memory: Arc<Memory>,
    /// Spares the listing while nothing changes. Start with the default.
    pub kept_listing: Arc<KeptListing>,
}

impl Folders {
    /// The files that are there now. A link is followed only if it stays inside the folders.
    pub fn list(&self, cancelled: &Arc<AtomicBool>, on_problem: &dyn Fn(Problem)) -> Listing {
        let mut paths = self.paths.clone();
        if self.is_recording {
            // The recorder makes its folders when the first record comes.
            paths.retain(|path| path.exists());
        }
        let memory = Some(Arc::clone(&self.memory));
        let lister = Lister {
            links: Links::WithinPaths,
            memory,
            cancelled: Arc::clone(cancelled),
            ..self.settings.lister()
        };
        self.kept_listing.list(&lister, &paths, on_problem)
    }
}
