//! The files that wait to be deleted or moved.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Watcher;
use crate::dispose::{Disposed, dispose};
use crate::outbox::BatchNumber;
use crate::settings::After;
use crate::stamp::Stamp;
use crate::visit::OpenFile;

/// Whoever brought the file may still set its times or its owner, and would miss it.
const GRACE: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(30);

/// A file is in these once for each time that it was read, until it is found changed.
#[derive(Default)]
pub(super) struct Disposals {
    waiting: VecDeque<Disposal>,
    failed: VecDeque<Disposal>,
    pub deleted_files: u64,
    pub moved_files: u64,
}

struct Disposal {
    path: Arc<Path>,
    watch: usize,
    as_read: Stamp,
    /// The one with the position at the file's end.
    batch: BatchNumber,
    not_before: Duration,
}

impl Disposals {
    pub fn add(&mut self, open: &OpenFile, batch: BatchNumber, now: Duration) {
        self.waiting.push_back(Disposal {
            path: Arc::clone(&open.path),
            watch: open.watch,
            as_read: open.stamp,
            batch,
            not_before: now + GRACE,
        });
    }
}

impl Watcher {
    /// Returns false if none was due.
    pub(super) fn dispose_of_one(&mut self, now: Duration) -> bool {
        let is_due = |it: &mut Disposal| it.not_before <= now && self.outbox.is_synced(it.batch);
        let Disposals { waiting, failed, .. } = &mut self.disposals;
        let Some(mut disposal) =
            waiting.pop_front_if(is_due).or_else(|| failed.pop_front_if(is_due))
        else {
            return false;
        };
        let watch = &self.settings.watches[disposal.watch];
        match dispose(&disposal.path, disposal.as_read, watch) {
            Ok(Disposed::Deleted) => self.disposals.deleted_files += 1,
            Ok(Disposed::Moved) => self.disposals.moved_files += 1,
            Ok(Disposed::Left) => return true,
            Ok(Disposed::OnlyCopied(error)) => {
                let cause =
                    format!("it is taken and copied, but Callbook cannot remove it: {error}");
                self.problems.set(&disposal.path, cause, now);
                return true;
            }
            Err(error) => {
                let cause = match &watch.after {
                    After::MoveTo(folder) => format!("cannot move it to {}", folder.display()),
                    _ => "cannot delete it".to_owned(),
                };
                let cause = format!("its records are taken, but Callbook {cause}: {error}");
                self.problems.set(&disposal.path, cause, now);
                disposal.not_before = now + RETRY_INTERVAL;
                self.disposals.failed.push_back(disposal);
                return true;
            }
        }
        // If its folder has been away since it was read, it counts as unread again.
        self.files.set_read(&disposal.path, disposal.as_read.bytes, Vec::new(), now);
        let changes = self.tree.look_at_file(&disposal.path, now);
        self.apply(changes, now);
        true
    }
}
