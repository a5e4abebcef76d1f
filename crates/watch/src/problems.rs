//! The files that a person should look at.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use callbook_format::text::printable;
use callbook_source::symptom::NO_FOOTER;

use crate::stamp::age_secs;
use crate::status::FileProblem;

const NAMED_FILES: usize = 20;
const LOGGED_PER_PERIOD: u32 = 100;
const LOG_PERIOD: Duration = Duration::from_secs(60);
/// A writer that has not closed its file after so long has probably died.
const NO_FOOTER_SECS: u64 = 3600;

#[derive(Default)]
pub(crate) struct Problems {
    causes: BTreeMap<Arc<Path>, String>,
    /// When each file that awaits its footer was last written.
    unclosed: BTreeMap<Arc<Path>, i64>,
    logged: u32,
    period_start: Duration,
}

impl Problems {
    pub fn set(&mut self, path: &Arc<Path>, cause: String, now: Duration) {
        if self.causes.get(path) == Some(&cause) {
            return;
        }
        self.log(path, &cause, now);
        self.causes.insert(Arc::clone(path), cause);
        self.unclosed.remove(path);
    }

    /// Says it once, unless too much has been said lately.
    pub fn log(&mut self, path: &Path, cause: &str, now: Duration) {
        if now - self.period_start >= LOG_PERIOD {
            self.period_start = now;
            self.logged = 0;
        }
        self.logged = self.logged.saturating_add(1);
        if self.logged <= LOGGED_PER_PERIOD {
            let name = path.to_string_lossy();
            tracing::warn!("watch: {}: {}", printable(&name), printable(cause));
        }
    }

    pub fn set_unclosed(&mut self, path: &Arc<Path>, modified_ns: i64) {
        self.causes.remove(path);
        self.unclosed.insert(Arc::clone(path), modified_ns);
    }

    pub fn clear(&mut self, path: &Path) {
        self.causes.remove(path);
        self.unclosed.remove(path);
    }

    /// Turns the footers that are overdue into problems.
    pub fn find_overdue(&mut self, now: Duration) {
        let is_overdue =
            |_: &Arc<Path>, modified_ns: &mut i64| age_secs(*modified_ns) >= NO_FOOTER_SECS;
        let overdue: Vec<_> = self.unclosed.extract_if(.., is_overdue).collect();
        for (path, _) in overdue {
            self.set(&path, NO_FOOTER.to_owned(), now);
        }
    }

    pub fn count(&self) -> u64 {
        self.causes.len() as u64
    }

    pub fn first_few(&self) -> Vec<FileProblem> {
        let mut named = Vec::new();
        for (path, cause) in self.causes.iter().take(NAMED_FILES) {
            named.push(FileProblem {
                file: path.to_string_lossy().into_owned(),
                cause: cause.clone(),
            });
        }
        named
    }
}
