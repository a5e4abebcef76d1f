//! What every page shares.

use std::sync::Arc;

use callbook_query::Folders;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::status::Daemon;
use crate::verdict::Verdicts;

/// Queries that run at once. Any more wait their turn.
pub const MAX_QUERIES: usize = 2;

pub struct Site {
    pub folders: Folders,
    pub daemon: Option<Arc<dyn Daemon>>,
    pub turns: Arc<Semaphore>,
    pub verdicts: Mutex<Verdicts>,
}

impl Site {
    pub fn new(folders: Folders, daemon: Option<Arc<dyn Daemon>>) -> Arc<Self> {
        let turns = Arc::new(Semaphore::new(MAX_QUERIES));
        Arc::new(Self { folders, daemon, turns, verdicts: Mutex::default() })
    }
}
