//! When `send` gives up on a daemon that confirms nothing.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use callbook_client::delivery::Progress;

use crate::terminal;

/// How often progress is checked.
pub const STEP: Duration = Duration::from_millis(100);
/// A longer gap between two checks means that we were suspended, which is not the daemon's fault.
const LONGEST_STEP: Duration = Duration::from_secs(1);
/// The default limit if connections fail and none has worked yet. The address is likely wrong.
const FIRST_CONTACT_LIMIT: Duration = Duration::from_secs(5);
const DEFAULT_LIMIT: Duration = Duration::from_secs(300);
/// Even `--timeout 0` gives a daemon this long to answer.
const SHORTEST_SILENCE: Duration = Duration::from_secs(1);
/// A failure or a silence that ends sooner is not worth a word.
const NOTICE_OF_FAILURE: Duration = Duration::from_secs(1);
const NOTICE_OF_SILENCE: Duration = Duration::from_secs(5);

pub struct Patience {
    timeout: Option<Duration>,
    /// The daemon's count at the last check, if it had given one.
    acked: Option<u64>,
    checked_at: Instant,
    /// How long the daemon has owed an answer while its count stood still.
    waited: Duration,
    has_noticed: bool,
}

impl Patience {
    pub fn new(timeout_secs: Option<u32>) -> Self {
        Self {
            timeout: timeout_secs.map(|secs| Duration::from_secs(secs.into())),
            acked: None,
            checked_at: Instant::now(),
            waited: Duration::ZERO,
            has_noticed: false,
        }
    }

    /// Fails when it is time to give up. `is_held_up` means that no more input can be taken.
    pub fn check(&mut self, progress: &Progress, is_held_up: bool) -> Result<()> {
        let step = self.checked_at.elapsed().min(LONGEST_STEP);
        self.checked_at = Instant::now();
        let was_welcomed = progress.resumed_from.is_some();
        let acked = if was_welcomed { Some(progress.acked) } else { None };
        let is_owed_nothing = was_welcomed && progress.unconfirmed == 0;
        if is_owed_nothing || acked != self.acked {
            self.acked = acked;
            self.waited = Duration::ZERO;
            self.has_noticed = false;
            return Ok(());
        }
        self.waited += step;

        let cause = &progress.cause_of_delay;
        let limit = self.limit(progress);
        // Giving up on a pipe loses what was read from it, so by default that is put off.
        let may_give_up = is_held_up || self.timeout.is_some();
        if may_give_up && self.waited >= limit {
            bail!("gave up after {} s: {cause}", self.waited.as_secs());
        }
        let notice_after = if progress.has_failed { NOTICE_OF_FAILURE } else { NOTICE_OF_SILENCE };
        if self.waited >= notice_after && !self.has_noticed {
            self.has_noticed = true;
            let bound = if may_give_up { "up to" } else { "at least" };
            terminal::say(format_args!("{cause}; trying for {bound} {} s", limit.as_secs()));
        }
        Ok(())
    }

    fn limit(&self, progress: &Progress) -> Duration {
        match self.timeout {
            Some(timeout) if progress.has_failed => timeout,
            Some(timeout) => timeout.max(SHORTEST_SILENCE),
            None if progress.has_failed && progress.resumed_from.is_none() => FIRST_CONTACT_LIMIT,
            None => DEFAULT_LIMIT,
        }
    }
}
