//! Whose turn it is to be looked at. There are three rounds, each with a fixed share of a look.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use crate::position::Outlook;
use crate::stamp::Stamp;

/// How many paths each round has in one look. Looks are a tenth of a second apart.
const LIVELY_TURNS: usize = 100;
const GROWING_TURNS: usize = 50;
const ANY_TURNS: usize = 50;
const LIVELY_FOR: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct Rota {
    /// What has changed lately, and when.
    lively: HashMap<Arc<Path>, Duration>,
    /// Folders, logs and unfinished files, which may change after any silence.
    growing: HashSet<Arc<Path>>,
    /// Those that have not had their turn in each round.
    lively_round: Vec<Arc<Path>>,
    growing_round: Vec<Arc<Path>>,
    any_round: Vec<Arc<Path>>,
}

impl Rota {
    pub fn note_change(&mut self, path: &Arc<Path>, stamp: Stamp, is_new: bool, now: Duration) {
        if !is_new || stamp.age_secs() < LIVELY_FOR.as_secs() {
            self.lively.insert(Arc::clone(path), now);
        }
    }

    pub fn set_outlook(&mut self, path: &Arc<Path>, outlook: Outlook) {
        if outlook == Outlook::MayGrow {
            self.growing.insert(Arc::clone(path));
        } else {
            self.growing.remove(path);
        }
        if matches!(outlook, Outlook::Rests | Outlook::Complete) {
            self.lively.remove(path);
        }
    }

    pub fn remove(&mut self, path: &Path) {
        self.lively.remove(path);
        self.growing.remove(path);
    }

    /// Some of them may have gone since their round began.
    pub fn next_turns(
        &mut self,
        now: Duration,
        all_files: impl FnOnce() -> Vec<Arc<Path>>,
    ) -> HashSet<Arc<Path>> {
        if self.lively_round.is_empty() {
            self.lively.retain(|_, changed_at| now - *changed_at < LIVELY_FOR);
            // A table keeps its size, and going through it costs that.
            self.lively.shrink_to(2 * self.lively.len());
            self.lively_round.extend(self.lively.keys().cloned());
        }
        if self.growing_round.is_empty() {
            self.growing.shrink_to(2 * self.growing.len());
            self.growing_round.extend(self.growing.iter().cloned());
        }
        if self.any_round.is_empty() {
            self.any_round = all_files();
        }
        let mut turns = HashSet::default();
        for (round, count) in [
            (&mut self.lively_round, LIVELY_TURNS),
            (&mut self.growing_round, GROWING_TURNS),
            (&mut self.any_round, ANY_TURNS),
        ] {
            turns.extend(round.drain(round.len().saturating_sub(count)..));
        }
        // A round that began with a backlog must not keep a live log waiting.
        self.lively_round.truncate(2 * self.lively.len());
        turns
    }
}
