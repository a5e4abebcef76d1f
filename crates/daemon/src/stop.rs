//! Ends the connections at a stop, and says whether all that they had sent was stored.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use crate::Daemon;
use callbook_network::listener::Listeners;
use callbook_query::render::count;

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// For connections that can lose nothing, such as producers and downloads.
const CONNECTION_PATIENCE: Duration = Duration::from_secs(6);
/// Plain lines are waited for as long as they keep moving. They are given up once they have not
/// moved for this long,
const SLOW_DISK_PATIENCE: Duration = Duration::from_secs(60);
/// or for this long if the journal says that it cannot store.
const FAILING_DISK_PATIENCE: Duration = Duration::from_secs(10);
/// A journal that holds senders back for an output's sake still stores its queue when it is closed.
/// So the queue grows by this much, to take in what the kernel holds.
const EXTRA_QUEUE_BYTES: usize = 256 << 20;

/// What plain senders, who are told nothing, have lost.
#[derive(Default)]
pub(crate) struct Losses {
    /// Messages that the journal gave up.
    pub plain_messages: AtomicU64,
    /// Senders that were cut while they were sending.
    pub interrupted_senders: AtomicU64,
}

/// It changes for as long as lines move towards the disk.
#[derive(PartialEq)]
struct Progress {
    stored_messages: u64,
    free_queue_bytes: usize,
    unread_connections: usize,
}

impl Progress {
    fn now(daemon: &Daemon, listeners: &Listeners) -> Self {
        Self {
            stored_messages: daemon.journal().messages().total(),
            free_queue_bytes: daemon.queue.available_permits(),
            unread_connections: listeners.unread(),
        }
    }
}

/// Returns how many connections could not be read to their end.
pub async fn end_connections(daemon: &Daemon, listeners: &Listeners) -> usize {
    // Those that were cut earlier, to make way for others, are not the stop's to report.
    daemon.losses.interrupted_senders.store(0, Relaxed);
    listeners.begin_stop();
    let began = Instant::now();
    let mut progress = Progress::now(daemon, listeners);
    let mut progress_at = began;
    let mut has_extra_queue = false;
    while tokio::time::timeout(CHECK_INTERVAL, listeners.ended()).await.is_err() {
        let is_failing = daemon.journal().failure().is_some();
        if is_failing && !has_extra_queue {
            daemon.queue.add_permits(EXTRA_QUEUE_BYTES);
            has_extra_queue = true;
        }
        let latest = Progress::now(daemon, listeners);
        if latest != progress {
            progress = latest;
            progress_at = Instant::now();
        }
        let patience = if is_failing { FAILING_DISK_PATIENCE } else { SLOW_DISK_PATIENCE };
        let has_read_all = progress.unread_connections == 0;
        if has_read_all && began.elapsed() > CONNECTION_PATIENCE {
            break;
        }
        if progress_at.elapsed() > patience {
            break;
        }
    }
    listeners.unread()
}

/// To be called once the recorder has stopped. It fails if anything that was received is lost.
pub fn report(daemon: &Daemon, unread_connections: usize) -> Result<()> {
    let losses = &daemon.losses;
    let interrupted = losses.interrupted_senders.load(Relaxed);
    if interrupted > 0 {
        tracing::warn!(
            "{} had not finished sending; what came after the stop was refused",
            count(interrupted, "plain sender")
        );
    }
    let mut lost = Vec::new();
    let messages = losses.plain_messages.load(Relaxed);
    if messages > 0 {
        lost.push(count(messages, "plain message"));
    }
    if unread_connections > 0 {
        lost.push(format!("what was unread on {}", count(unread_connections as u64, "connection")));
    }
    if !lost.is_empty() {
        bail!("received but not stored, and so lost: {}", lost.join(", and "));
    }
    Ok(())
}
